"""The launch that adds one tally's sums to another's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

from ...base.types import Array
from .launches import launch, thread_each
from .sources import struct

_PAIRS = 5


def added(cupy: Any, pairs: Sequence[tuple[Array, Array]]) -> Iterator[Array]:
    """The sum of each pair of like arrays, real or complex, in double precision."""
    for first in range(0, len(pairs), _PAIRS):
        some = pairs[first : first + _PAIRS]
        flat = [cupy.ascontiguousarray(a).reshape(-1).view(float) for pair in some for a in pair]
        spare = _PAIRS - len(some)
        sizes = [a.size for a in flat[::2]] + [0] * spare
        # A complex array must start on an even place.
        *starts, total = accumulate((size + size % 2 for size in sizes), initial=0)
        out = cupy.empty(total)
        places = struct(
            **{f"start{k}": start for k, start in enumerate(starts) if k},
            **{f"size{k}": size for k, size in enumerate(sizes)},
        )
        launch(cupy, "add_pairs", "d", thread_each(total), *flat, *flat[:2] * spare, out, places)
        for (like, _), start, size in zip(some, starts, sizes, strict=False):
            yield out[start : start + size].view(like.dtype).reshape(like.shape)
