"""Named NVTX ranges, which a profiler such as Nsight Systems shows. They need the nvtx package."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

_GREEN = 0x76B900  # a named colour would need matplotlib


@cache
def stage(name: str) -> AbstractContextManager[Any]:
    try:
        import nvtx
    except ImportError:
        return nullcontext()
    annotation: AbstractContextManager[Any] = nvtx.annotate(name, color=_GREEN, domain="gpuhos")
    return annotation
