"""The sums of W in each block of the record, and of |W|² and W², for a few points at a time.

They are ``sums[row, point]``, and stay in the first-level cache. Where a chunk is the whole record,
the measures of `AcrossPhase` are made from them there, so no plane is ever written for a block.

The results go to four `totals`: W ``[channel, block, f1, f2]``, |W|², W², and the measures
``[measure, channel, f1, f2]``. The first may have one block, and the last may be empty.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from ...base.types import Array
from .jit import inlined
from .llvm.simd import prefetch
from .llvm.vectors import LANES, fetch, spread, store
from .llvm.views import address, aligned, line

Totals: TypeAlias = tuple[Array, Array, Array, Array]
Place: TypeAlias = tuple[int, int, int]

_REAL, _IMAG, ENERGY, SQUARE_REAL, SQUARE_IMAG = range(5)
_BLOCK_VARIANCE, _SEGMENT_VARIANCE, _BLOCK_CORRELATION = range(5, 8)
BLOCKS = 8
"""The row of the first block's real part. Its imaginary part follows, and then the next block."""

NO_MEASURES = np.empty((0, 0, 0, 0))


def new_sums(blocks: int, points: int) -> Array:
    """`points` must be a multiple of `LANES`."""
    return aligned((BLOCKS + 2 * blocks, points), float)


@inlined
def join_blocks(sums: Array, wants_measures: bool) -> None:
    """Fill in the blocks' total, and perhaps the measures."""
    pitch = sums.strides[0]
    for point in range(0, sums.shape[1], LANES):
        top = address(sums, (0, point))
        x = y = spread(0.0)
        for row in range(BLOCKS, len(sums), 2):
            x = x + fetch(sums, top + row * pitch)
            y = y + fetch(sums, top + (row + 1) * pitch)
        store(sums, top + _REAL * pitch, x)
        store(sums, top + _IMAG * pitch, y)
        if not wants_measures:
            continue

        squares = successive = previous = spread(0.0)
        for row in range(BLOCKS, len(sums), 2):
            across = fetch(sums, top + (row + 1) * pitch) * x - fetch(sums, top + row * pitch) * y
            squares = squares + across * across
            successive = successive + across * previous
            previous = across
        inverse = spread(1.0) / (x * x + y * y)
        along = fetch(sums, top + SQUARE_REAL * pitch) * (x * x - y * y)
        along = (along + fetch(sums, top + SQUARE_IMAG * pitch) * (x + x) * y) * inverse
        energy = fetch(sums, top + ENERGY * pitch)
        store(sums, top + _BLOCK_VARIANCE * pitch, squares * inverse * inverse)
        store(sums, top + _SEGMENT_VARIANCE * pitch, (energy - along) * inverse * spread(0.5))
        store(sums, top + _BLOCK_CORRELATION * pitch, successive / squares)


@inlined
def prefetch_line(place: Place, totals: Totals) -> None:
    """Each pair's totals lie far from the last one's, so the processor cannot foresee them."""
    channel, i, j = place
    total, energy, square, measures = totals
    for block in range(total.shape[1]):
        prefetch(address(total, (channel, block, i, j)))
    prefetch(address(energy, place))
    prefetch(address(square, place))
    for k in range(len(measures)):
        prefetch(address(measures, (k, channel, i, j)))


@inlined
def add_line(sums: Array, first: int, count: int, place: Place, totals: Totals) -> None:
    """Add `count` points' sums, from the `first`, to the totals along f2 from `place`."""
    channel, i, j = place
    total, energy, square, measures = totals
    is_by_blocks = total.shape[1] > 1
    for block in range((len(sums) - BLOCKS) // 2 if is_by_blocks else 1):
        row = BLOCKS + 2 * block if is_by_blocks else _REAL
        _add_complex(sums, row, first, line(total, (channel, block, i, j), count))
    _add_complex(sums, SQUARE_REAL, first, line(square, place, count))
    energies = line(energy, place, count)
    for k in range(count):
        energies[k] += sums[ENERGY, np.uintp(first + k)]
    for measure in range(len(measures)):
        out = line(measures, (measure, channel, i, j), count)
        for k in range(count):
            out[k] = sums[np.uintp(_BLOCK_VARIANCE + measure), np.uintp(first + k)]


@inlined
def _add_complex(sums: Array, row: int, first: int, out: Array) -> None:
    real = line(sums, (row, first), len(out))
    imag = line(sums, (row + 1, first), len(out))
    for k in range(len(out)):
        out[k] += complex(real[k], imag[k])
