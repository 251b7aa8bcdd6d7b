"""How a record's segments are cut into blocks, for ``null="blocks"`` and the weighted delay.

A block's length is a power of two. A stream that outgrows its blocks can then join them in pairs,
and ends with the very blocks that one call on the whole record has.
"""

from __future__ import annotations

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Vector

MOST_BLOCKS = 16
"""A record has from 9 to 16. More would be too short to outlast a narrow mode's memory."""


def block_length(segments: int) -> int:
    return 1 << (ceil_div(max(1, segments), MOST_BLOCKS) - 1).bit_length()


def runs_of(first: int, count: int, length: int) -> list[tuple[int, slice]]:
    """For `count` segments from the record's `first`: each block, and which of them it holds."""
    blocks = range(first // length, (first + count - 1) // length + 1)
    return [
        (block, slice(max(0, block * length - first), min(count, (block + 1) * length - first)))
        for block in blocks
    ]


def blocks_within(segments: int, first: int, total: int) -> Vector:
    """Where the blocks of a part of `segments`, from the `first` of `total`, have their middles."""
    length = block_length(segments)
    starts = np.arange(0, segments, length)
    middles = (starts + np.minimum(starts + length, segments) - 1) // 2
    return np.asarray((first + middles) // block_length(total))
