"""What stays on a device between calls: a few constants and FFT plans.

Each thread keeps its own, by device and stream, so that nothing is used before it has arrived and
no two transforms share a workspace. CuPy's own cache of plans is the user's, and is left alone.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any

from ...base import locks
from ...base.types import Array, Vector

_MOST_CONSTANTS = 64
_LARGEST_CONSTANT = 1 << 20
MOST_PLANS = 4
_FORWARD = -1
"""CUFFT_FORWARD."""


class _Cache(threading.local):
    def __init__(self) -> None:
        self.constants: dict[Hashable, Any] = {}
        self.plans: dict[Hashable, Any] = {}


_cache = _Cache()


def forget() -> None:
    _cache.constants.clear()
    _cache.plans.clear()


def constant(cupy: Any, place: Hashable, values: Vector, spare_bytes: int) -> Array:
    if values.nbytes > min(_LARGEST_CONSTANT, spare_bytes):
        return cupy.asarray(values.copy())
    key = place, values.dtype.char, values.shape, values.tobytes()
    return _recent(_cache.constants, key, lambda: cupy.asarray(values.copy()), _MOST_CONSTANTS)


def transform(cupy: Any, place: Hashable, array: Array, out: Array, spare_bytes: int) -> None:
    """The forward DFT along the last axis of a contiguous array. `out` may be that array.

    The plans that stay afterwards hold at most `spare_bytes`.
    """
    plans = _cache.plans
    length = array.shape[-1]

    def make() -> Any:
        kind = "C2C" if array.dtype.kind == "c" else "R2C"
        planner = locks.imported("cupyx.scipy.fftpack").get_fft_plan
        return planner(array.reshape(-1, length), axes=1, value_type=kind)

    plan = _recent(plans, (place, length, array.dtype.char, array.size), make, MOST_PLANS)
    plan.fft(array, out, _FORWARD)
    while sum(kept.work_area.mem.size for kept in plans.values() if kept.work_area) > spare_bytes:
        del plans[next(iter(plans))]


def _recent(store: dict[Hashable, Any], key: Hashable, make: Callable[[], Any], most: int) -> Any:
    """A dict keeps its order, so its first item is the one longest unused."""
    if (found := store.pop(key, None)) is None:
        if len(store) >= most:
            del store[next(iter(store))]
        found = make()
    store[key] = found
    return found
