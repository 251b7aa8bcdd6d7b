"""The sums over segments of W, |W|² and W², where W is a segment's products under a window.

Each lane is a segment, as in `many_segments`. The kernel walks down one column of windows at a
time. It sums each row of products across the window once, and keeps the last rows in a ring, which
stays in the first-level cache.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...base.slicing import ceil_div, slices
from ...base.types import Array
from ..protocol import Backend
from ..spectra import Window
from . import sharing
from .fft import PAIR_BYTES, Pair, get_pair, put_pair
from .jit import helper, kernel
from .llvm.vectors import VECTOR_BYTES, fetch, lane_sum, spread
from .llvm.views import address, aligned
from .many_segments import Piece

MOST_UNROLLED = 5
"""Each width up to this has a kernel of its own, whose loops over the window are unrolled."""


def add(
    backend: Backend,
    pieces: list[Piece],
    legs: Array,
    firsts: Array,
    depth: int,
    window: Window,
    noise: tuple[Array, Array] | None,
) -> None:
    """Share the columns out among threads. The `noise` of counts is their units and events."""
    precision = pieces[0].table.dtype
    lanes = VECTOR_BYTES // precision.itemsize
    weights = window.weights.astype(precision)
    width = len(weights)
    units, events = noise or (np.zeros(1, precision), np.zeros((1, 1), precision))
    add_windows = _kernel(width if width <= MOST_UNROLLED else 0, window.has_counts)

    starts, stops = window.region.column_spans(np, window.shape)
    work = (stops - starts).clip(0)
    segments = lanes * sum(piece.vectors for piece in pieces)
    tasks = sharing.task_count(backend.workers, work.sum() * len(legs) * segments * width)
    groups = slices(len(legs), ceil_div(len(legs), tasks))
    bands = sharing.balanced(work, ceil_div(tasks, len(groups)), len(work))

    def add_band(task: tuple[slice, slice]) -> None:
        group, columns = task
        # The second leg and the closing one move with the columns.
        slots = firsts + columns.start * window.step * np.array([0, 1, 1])
        ring = aligned((width, pieces[0].table.strides[2]), np.uint8, np.empty)
        windows = weights, window.step, starts[columns], stops[columns]
        for table, vectors, totals, first in pieces:
            spectra = table, legs[group], slots, vectors, depth
            outs = (total[group, :, columns] for total in totals)
            add_windows(*spectra, *windows, units, events[:, first * lanes :], ring, *outs)

    backend.map(add_band, [(group, band) for group in groups for band in bands])


@helper
def _power(z: Pair) -> Array:
    return z[0] * z[0] + z[1] * z[1]


@cache
def _kernel(fixed_width: int, has_counts: bool) -> Callable[..., None]:
    """Leg d reads row ``legs[c, d]`` from slot ``firsts[d]``. A `fixed_width` of 0 takes any.

    Column j has the windows from row ``starts[j]`` to ``stops[j]``. `ring` has a slot for each of
    the window's rows. For counts, ``events[row, segment]`` is laid out as the panel's lanes are.
    """

    def add_windows(
        panel: Array,
        legs: Array,
        firsts: Array,
        vectors: int,
        depth: int,
        weights: Array,
        step: int,
        starts: Array,
        stops: Array,
        units: Array,
        events: Array,
        ring: Array,
        total: Array,
        energy: Array,
        square: Array,
    ) -> None:
        width = fixed_width if fixed_width else len(weights)
        pitch = panel.strides[2]
        zero = spread(panel.dtype.type(0))
        oldest = address(ring, (0, 0))
        end = oldest + width * pitch
        for channel in range(len(total)):
            row = legs[channel, 0]
            unit = spread(units[row]) if has_counts else zero
            for block in range(panel.shape[1]):
                a = address(panel, (row, block, 0, 0)) + firsts[0] * pitch
                b = address(panel, (legs[channel, 1], block, 0, 0)) + firsts[1] * pitch
                c = address(panel, (legs[channel, 2], block, 0, 0)) + firsts[2] * pitch
                counts = address(events, (row * has_counts, 0)) + block * depth * VECTOR_BYTES
                filled = min(depth, vectors - block * depth)
                for j in range(len(starts)):
                    if starts[j] >= stops[j]:
                        continue
                    second = b + j * step * pitch
                    newest = oldest
                    i = starts[j]
                    for u in range(i * step, (stops[j] - 1) * step + width):
                        if u < i * step:  # a row between two windows
                            continue
                        ends_window = u == i * step + width - 1
                        closing = c + (u + j * step) * pitch
                        real = imag = real_squares = imag_squares = crossed = zero
                        for vector in range(filled):
                            at = vector * PAIR_BYTES
                            re = im = noise = zero
                            for v in range(width):
                                weight = spread(weights[v])
                                y = get_pair(panel, second + v * pitch + at)
                                z = get_pair(panel, closing + v * pitch + at)
                                re = re + weight * (y[0] * z[0] + y[1] * z[1])
                                im = im + weight * (y[1] * z[0] - y[0] * z[1])
                                if has_counts:
                                    noise = noise + weight * (_power(y) + _power(z))
                            x = get_pair(panel, a + u * pitch + at)
                            re, im = x[0] * re - x[1] * im, x[0] * im + x[1] * re
                            if has_counts:
                                re = re - unit * (_power(x) + noise)
                            put_pair(panel, newest + at, (re, im))
                            if not ends_window:
                                continue

                            weight = spread(weights[width - 1])
                            re = re * weight
                            im = im * weight
                            earlier = newest
                            for v in range(width - 1):
                                earlier = oldest if earlier + pitch == end else earlier + pitch
                                weight = spread(weights[v])
                                y = get_pair(panel, earlier + at)
                                re = re + weight * y[0]
                                im = im + weight * y[1]
                            if has_counts:
                                count = fetch(panel, counts + vector * VECTOR_BYTES)
                                re = re + (count + count)
                            real = real + re
                            imag = imag + im
                            real_squares = real_squares + re * re
                            imag_squares = imag_squares + im * im
                            crossed = crossed + re * im
                        newest = oldest if newest + pitch == end else newest + pitch
                        if ends_window:
                            difference = lane_sum(real_squares - imag_squares)
                            total[channel, i, j] += complex(lane_sum(real), lane_sum(imag))
                            energy[channel, i, j] += lane_sum(real_squares + imag_squares)
                            square[channel, i, j] += complex(difference, 2 * lane_sum(crossed))
                            i += 1

    return kernel(add_windows, f"_{fixed_width}{has_counts:d}")
