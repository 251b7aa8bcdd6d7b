"""The backends, and the choice among them. Neither CuPy nor Numba is imported before its turn."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import cache
from importlib.util import find_spec
from typing import TypeVar

from .protocol import Array, Backend, NotCompiledError
from .threads import available_cores
from .vectorised import NumpyBackend

NAMES = ("auto", "cuda", "cpu", "numpy")

Result = TypeVar("Result")

_WORTH_A_GPU = 2e7
"""Products. The CPU does fewer in about the time that launches and transfers would take."""
_SMALL = 5e6
"""Products that NumPy does in tens of milliseconds, where compiling would take seconds."""
_WORTH_COMPILING = 5e8
_CALL_OVERHEAD = 5e5
_uncompiled_work: dict[Hashable, float] = defaultdict(float)


def check_name(name: str | None) -> str:
    """The backend that was asked for. ``GPUHOS_BACKEND`` stands in for ``"auto"``."""
    label = "backend"
    if name is None or (isinstance(name, str) and name == "auto"):
        label, name = "GPUHOS_BACKEND", os.environ.get("GPUHOS_BACKEND") or "auto"
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"{label}={name!r} is unknown; use one of {', '.join(map(repr, NAMES))}")
    return name


def create(name: str, workers: int | None = None, device_array: Array | None = None) -> Backend:
    """The named backend, or a `RuntimeError` that says what is missing."""
    if name == "cuda":
        from .cuda import CudaBackend

        return CudaBackend(device_array)
    if name == "numpy":
        return NumpyBackend(workers or available_cores())
    try:
        from .cpu import CpuBackend
    except ImportError as error:
        raise RuntimeError(
            f"backend='cpu' needs Numba, which failed to import ({error}); "
            "run `pip install numba`, or use backend='numpy'"
        ) from error
    return CpuBackend(workers or available_cores())


def run_on(
    name: str,
    job: Callable[[Backend], Result],
    *,
    work: float,
    kind: Hashable,
    workers: int | None = None,
    device_array: Array | None = None,
) -> Result:
    """Run `job` on the named backend, or on the best one for about `work` products.

    Jobs of one `kind` use the same kernels. Until those are compiled, ``"auto"`` gives small jobs
    to NumPy; it compiles once they have added up to about the compiler's own time.
    """
    if device_array is not None and name not in ("auto", "cuda"):
        raise ValueError(
            f"backend={name!r} cannot read an array on a GPU; "
            "use backend='cuda', or copy the array to the host first"
        )
    if name == "auto":
        if device_array is not None or (work >= _WORTH_A_GPU and _usable("cuda")):
            name = "cuda"
        elif not _usable("cpu"):
            name = "numpy"
        elif work < _SMALL and _uncompiled_work[kind] < _WORTH_COMPILING:
            if not _uncompiled_work[kind]:
                from .cpu import CpuBackend

                try:
                    return job(CpuBackend(1, patient=False))
                except NotCompiledError:
                    pass
            _uncompiled_work[kind] += work + _CALL_OVERHEAD
            name = "numpy"
        else:
            name = "cpu"
            _uncompiled_work.pop(kind, None)
    return job(create(name, workers, device_array))


@cache
def _usable(name: str) -> bool:
    """Whether a backend works. If its package is there but broken, this says why, once."""
    try:
        if find_spec("cupy" if name == "cuda" else "numba") is None:
            return False
    except ImportError:
        return False
    try:
        backend = create(name)
        if name == "cuda":
            from .cuda import self_test

            self_test(backend)
    except Exception as error:  # a broken install can raise anything
        instead = "the CPU" if name == "cuda" else "NumPy"
        warnings.warn(f"gpuhos is using {instead}: {error}", RuntimeWarning, stacklevel=2)
        return False
    return True
