"""The backends, and the choice among them. Neither CuPy nor Numba is imported before its turn."""

from __future__ import annotations

import os
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from typing import TypeVar, cast

from ..base import locks
from ..base.limits import available_cores
from ..base.types import Array
from . import lost_time
from .numpy import NumpyBackend
from .protocol import Backend, CompilerError, NoDeviceError, NotCompiledError

NAMES = ("auto", "cuda", "cpu", "numpy")

Result = TypeVar("Result")

is_last_call = ContextVar("is_last_call", default=False)
"""Set by a program that will soon end, and so gains nothing from kernels that are kept loaded."""

# Work is counted in products. These are models: no GPU has been timed.
_PRODUCTS_A_SECOND = {"numpy": 3e8, "cpu": 1.5e9}
"""On one core. NumPy gains little from more."""
_GPU_CALL_SECONDS = 3e-3
_GPU_START_SECONDS = 2.0
_COMPILER_SECONDS = 1.5
_NUMBA_IMPORT_SECONDS = 0.5
"""The longest job that goes to NumPy, rather than wait for each."""
_MOST_UNCOMPILED_SECONDS = 8.0
"""About the compiler's own time. Once jobs of one kind have taken this long, it pays."""
_LEAST_LOST_A_RUN = _MOST_UNCOMPILED_SECONDS / 8.5
"""What a job counts for in each process, so that a script compiles on its tenth run."""
_SMALL_CALL_SECONDS = 0.02
"""A smaller job never repays the compiler, however often its script is run."""
_COPIED_BYTES_A_SECOND = 5e9
"""Between a card and pageable memory."""
_CALL_SECONDS = 2e-3
_kinds_met: set[str] = set()
_seconds_spent: dict[Hashable, float] = defaultdict(float)
_broken: set[str] = set()


def check_name(name: str | None) -> str:
    """The backend that was asked for. ``GPUHOS_BACKEND`` stands in for ``"auto"``."""
    label = "backend"
    if name is None or (isinstance(name, str) and name == "auto"):
        label = "GPUHOS_BACKEND"
        name = os.environ.get("GPUHOS_BACKEND") or "auto"
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"{label}={name!r} is unknown; use one of {', '.join(map(repr, NAMES))}")
    return name


def create(
    name: str,
    workers: int | None = None,
    device_array: Array | None = None,
    *,
    patient: bool = True,
) -> Backend:
    """The named backend, or a `RuntimeError` that says what is missing."""
    if name == "cuda":
        return cast("Backend", locks.imported(f"{__name__}.cuda").CudaBackend(device_array))
    if name == "numpy":
        return NumpyBackend(workers or available_cores())
    try:
        module = locks.imported(f"{__name__}.cpu")
    except ImportError as error:
        raise RuntimeError(
            f"backend='cpu' needs Numba, which failed to import ({error}); "
            "run `pip install numba`, or use backend='numpy'"
        ) from error
    return cast("Backend", module.CpuBackend(workers or available_cores(), patient=patient))


def core_seconds(work: float) -> float:
    """A model of how long so many products take the cpu backend on one core."""
    return work / _PRODUCTS_A_SECOND["cpu"]


def give_up_compiling(error: CompilerError, workers: int) -> Backend:
    """Say why, once, and give the backend that ``"auto"`` takes from now on."""
    if "cpu" not in _broken:
        _broken.add("cpu")
        warnings.warn(f"gpuhos is using NumPy: {error}", RuntimeWarning, stacklevel=2)
    return create("numpy", workers)


def run_on(
    name: str,
    job: Callable[[Backend], Result],
    *,
    work: float,
    kind: Hashable,
    workers: int | None = None,
    device_array: Array | None = None,
    moved_bytes: int = 0,
    is_double: bool = True,
) -> Result:
    """Run `job` on the named backend, or on the best one for about `work` products.

    Starting CUDA and compiling each cost seconds, once. ``"auto"`` pays that for a job that repays
    it, or when smaller jobs have added up to as much, in this process or in earlier ones. Jobs of
    one `kind` use the same kernels. A GPU would have to copy `moved_bytes`.
    """
    if device_array is not None and name not in ("auto", "cuda"):
        raise ValueError(
            f"backend={name!r} cannot read an array on a GPU; "
            "use backend='cuda', or copy the array to the host first"
        )
    if name != "auto" or device_array is not None:
        return job(create("cuda" if name == "auto" else name, workers, device_array))
    workers = workers or available_cores()
    gain = core_seconds(work) / workers - moved_bytes / _COPIED_BYTES_A_SECOND
    if _is_worth_a_gpu(gain):
        # Another process may have filled the card, or this one may be a fork.
        with suppress(MemoryError, NoDeviceError):
            if gain > _card_seconds(work, is_double):
                return job(create("cuda"))
    return _run_on_the_host(job, work, repr(kind), workers)


def _run_on_the_host(
    job: Callable[[Backend], Result], work: float, kind: str, workers: int
) -> Result:
    seconds = work / _PRODUCTS_A_SECOND["numpy"] + _CALL_SECONDS
    spares_import = is_last_call.get() and "numba" not in sys.modules
    is_quick = spares_import and seconds < _NUMBA_IMPORT_SECONDS
    if is_quick or "cpu" in _broken or not _usable("cpu"):
        return job(create("numpy", workers))
    if seconds > _COMPILER_SECONDS or lost_time.total(kind) > _MOST_UNCOMPILED_SECONDS:
        try:
            result = job(create("cpu", workers))
        except CompilerError as error:
            return job(give_up_compiling(error, workers))
        lost_time.forget(kind)
        return result
    with suppress(NotCompiledError):
        return job(create("cpu", workers, patient=False))
    is_first_of_a_run = kind not in _kinds_met and seconds > _SMALL_CALL_SECONDS
    _kinds_met.add(kind)
    lost_time.add(kind, max(seconds, _LEAST_LOST_A_RUN if is_first_of_a_run else 0))
    return job(create("numpy", workers))


def prefers_gpu(work: float) -> bool:
    """Whether ``"auto"`` would send so many products to a GPU."""
    return _is_worth_a_gpu(work / (available_cores() * _PRODUCTS_A_SECOND["cpu"]))


def _card_seconds(work: float, is_double: bool) -> float:
    """A model. Most consumer cards are 32 or 64 times slower in double precision."""
    from .cuda import CudaBackend

    return work / CudaBackend.products_a_second(is_double)


def _is_worth_a_gpu(seconds: float) -> bool:
    """For a job that takes the cpu backend this long."""
    if seconds < _GPU_CALL_SECONDS:
        return False
    _seconds_spent["without a GPU"] += seconds
    has_started = sys.modules.get("cupy") is not None
    return (has_started or _seconds_spent["without a GPU"] > _GPU_START_SECONDS) and _usable("cuda")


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
    except NoDeviceError:
        return False
    except Exception as error:  # a broken install can raise anything
        instead = "the CPU" if name == "cuda" else "NumPy"
        warnings.warn(f"gpuhos is using {instead}: {error}", RuntimeWarning, stacklevel=2)
        return False
    return True
