"""The block null's sums and measures, from a panel that holds the whole record.

Each lane is a segment, as in `many_segments`. A small tile of points is taken through every block
before the next is begun, so that its sums can be finished by `block_sums`.
"""

from __future__ import annotations

import numpy as np

from ...base.types import Array
from .block_sums import BLOCKS, ENERGY, SQUARE_IMAG, SQUARE_REAL, add_line, join_blocks
from .fft import PAIR_BYTES, get_pair
from .jit import inlined, kernel
from .llvm.vectors import lane_sum, spread
from .llvm.views import address, line
from .many_segments import wanted_columns

HEIGHT = 4
WIDTH = 8
"""A tile's rows and columns. The slots under one of its columns fit the first-level cache."""


@inlined
def _add_point(panel: Array, slots: tuple[int, int, int], pieces: Array, sums: Array) -> None:
    """The `slots` are addresses in one block of the panel, and `sums` are one point's."""
    a, b, c = slots
    zero = rr = ii = ri = spread(panel.dtype.type(0))
    at = 0
    for piece in range(np.uintp(len(pieces))):
        real = imag = zero
        stop = pieces[piece, 1] * PAIR_BYTES
        while True:
            ar, ai = get_pair(panel, a + at)
            br, bi = get_pair(panel, b + at)
            cr, ci = get_pair(panel, c + at)
            pr = ar * br - ai * bi
            pi = ar * bi + ai * br
            wr = pr * cr + pi * ci
            wi = pi * cr - pr * ci
            real = real + wr
            imag = imag + wi
            rr = rr + wr * wr
            ii = ii + wi * wi
            ri = ri + wr * wi
            at += PAIR_BYTES
            if at == stop:
                break
        row = np.uintp(BLOCKS + 2 * pieces[piece, 0])
        sums[row] += lane_sum(real)
        sums[row + np.uintp(1)] += lane_sum(imag)
    sums[ENERGY] += lane_sum(rr + ii)
    sums[SQUARE_REAL] += lane_sum(rr - ii)
    sums[SQUARE_IMAG] += lane_sum(ri + ri)


@kernel
def add_planes(
    panel: Array,
    legs: Array,
    firsts: Array,
    pieces: Array,
    edges: Array,
    starts: Array,
    stops: Array,
    sums: Array,
    total: Array,
    energy: Array,
    square: Array,
    measures: Array,
) -> None:
    """Leg d reads row ``legs[c, d]`` from slot ``firsts[d]``.

    Block k of the panel holds the `pieces` from ``edges[k]``. Each is a block of the record, and
    the vector at which its share of that block of the panel ends.
    """
    totals = total, energy, square, measures
    channels, rows, _ = energy.shape
    pitch = panel.strides[2]
    for channel in range(channels):
        for top in range(0, rows, HEIGHT):
            bottom = min(rows, top + HEIGHT)
            start, stop = wanted_columns(starts, stops, top, bottom)
            for left in range(start, stop, WIDTH):
                line(sums, (0, 0), sums.size).fill(0)
                for k in range(panel.shape[1]):
                    a = address(panel, (legs[channel, 0], k, 0, 0)) + firsts[0] * pitch
                    b = address(panel, (legs[channel, 1], k, 0, 0)) + firsts[1] * pitch
                    c = address(panel, (legs[channel, 2], k, 0, 0)) + firsts[2] * pitch
                    held = pieces[edges[k] : edges[k + 1]]
                    for j in range(left, left + WIDTH):
                        for i in range(top, bottom):
                            if starts[i] <= j < stops[i]:
                                slots = a + i * pitch, b + j * pitch, c + (i + j) * pitch
                                point = (i - top) * WIDTH + j - left
                                _add_point(panel, slots, held, sums[:, point])
                join_blocks(sums, True)
                for i in range(top, bottom):
                    count = min(WIDTH, stops[i] - left)
                    if count > 0:
                        add_line(sums, (i - top) * WIDTH, count, (channel, i, left), totals)
