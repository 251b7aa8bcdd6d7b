"""Named NVTX ranges, which a profiler such as Nsight Systems shows."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import nvtx

_GREEN = 0x76B900  # a named colour would need matplotlib


def stage(name: str) -> AbstractContextManager[Any]:
    annotation: AbstractContextManager[Any] = nvtx.annotate(name, color=_GREEN, domain="gpuhos")
    return annotation
