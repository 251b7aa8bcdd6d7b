"""Window sums of one segment's triple products, which are made where they are used.

b factors out of the sums down the columns, which are then scanned along each row; see `scans`.
A block's suffixes would fill a line for each of its rows. Only those between groups of rows are
kept, as checkpoints, so the scratch grows as the square root of the width.

Complex vectors are pairs of real ones, and lines of them are ``[line, real or imaginary, k]``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Array
from .jit import helper, kernel
from .llvm.vectors import LANES, interleave, load, spread, store
from .llvm.views import address, aligned, line

Pair: TypeAlias = tuple[Any, Any]

_STRIP = 1024
"""Columns scanned at a time, so that their running sums stay in cache."""
_NAN = complex(np.nan, np.nan)


def smooth_triples(
    factors: Sequence[Array], closing: Array, width: int, spans: Sequence[Array], out: Array
) -> None:
    """`Backend.smoothed_products`; row i is wanted from ``spans[0][i]`` to ``spans[1][i]``."""
    group = min(width, max(8, math.isqrt(width)))
    strip = min(out.shape[2], width * max(4, _STRIP // width))
    reach = ceil_div(strip + width - 1, LANES) * LANES
    checkpoints = aligned((ceil_div(width, group) + 1, 2, reach), float)
    suffixes = aligned((group, 2, LANES), float)
    columns = aligned((group, reach + LANES), complex)  # each row ends in zeros
    a, b, c = map(_planes, (*factors, closing))
    _smoothed_triples(a, b, c, width, strip, *spans, checkpoints, suffixes, columns, out)


def _planes(values: Array) -> Array:
    planes = np.zeros((len(values), 2, values.shape[1] + LANES))
    planes[:, 0, :-LANES], planes[:, 1, :-LANES] = values.real, values.imag
    return planes


@helper
def _get(lines: Array, n: int, k: int) -> Pair:
    return load(address(lines, (n, 0, k)), LANES), load(address(lines, (n, 1, k)), LANES)


@helper
def _put(lines: Array, n: int, k: int, values: Pair) -> None:
    store(lines, address(lines, (n, 0, k)), values[0])
    store(lines, address(lines, (n, 1, k)), values[1])


@helper
def _with_row(sums: Pair, terms: tuple[Array, ...], row: int, k: int) -> Pair:
    """``sums + a[row] * conj(c[row + column])``, for the vector of columns from k."""
    a, c, left = terms
    ar = spread(a[0, 0, np.uintp(row)])
    ai = spread(a[0, 1, np.uintp(row)])
    cr, ci = _get(c, 0, row + left + k)
    return sums[0] + ar * cr + ai * ci, sums[1] + ai * cr - ar * ci


@helper
def _sum_down(
    terms: tuple[Array, ...], b: Array, block: tuple[int, ...], g: int, scratch: tuple[Array, ...]
) -> None:
    """For the rows of group g: ``columns[row] = b * (suffix + prefix)``."""
    top, width, height, count = block
    checkpoints, suffixes, columns = scratch
    first = g * len(columns)
    for k in range(0, count, LANES):
        suffix = _get(checkpoints, g + 1, k)
        for t in range(min(len(columns), width - first) - 1, -1, -1):
            suffix = _with_row(suffix, terms, top + first + t, k)
            _put(suffixes, t, 0, suffix)
        prefix = _get(checkpoints, 0, k)
        br, bi = _get(b, 0, terms[2] + k)
        for t in range(min(len(columns), height - first)):
            if first + t > 0:
                prefix = _with_row(prefix, terms, top + first + t + width - 1, k)
            sr, si = _get(suffixes, t, 0)
            sr = sr + prefix[0]
            si = si + prefix[1]
            product = interleave(br * sr - bi * si, br * si + bi * sr)
            store(columns, address(columns, (t, k)), product)
        _put(checkpoints, 0, k, prefix)


@helper
def _mark_checkpoints(
    terms: tuple[Array, ...], block: tuple[int, ...], group: int, checkpoints: Array
) -> None:
    """Line g becomes the suffix from group g on. Line 0 is kept for the running prefix."""
    top, width, _, count = block
    for g in range(len(checkpoints) - 2, 0, -1):
        for k in range(0, count, LANES):
            suffix = _get(checkpoints, g + 1, k)
            for r in range(g * group, min((g + 1) * group, width)):
                suffix = _with_row(suffix, terms, top + r, k)
            _put(checkpoints, g, k, suffix)
    for k in range(0, count, LANES):
        _put(checkpoints, 0, k, (spread(0.0), spread(0.0)))


@helper
def _sum_along(columns: Array, width: int, out: Array) -> None:
    """Scan the rows, using up `columns`. Two go at a time, to hide the latency of their sums.

    A complex number is a vector of 2 lanes and 16 bytes.
    """
    rows, count = out.shape
    if width == 1:
        for k in range(count):
            store(out, address(out, (0, k)), load(address(columns, (0, k)), 2))
        return
    zero = load(address(columns, (0, columns.shape[1] - 1)), 2)
    for upper in range(0, rows, 2):
        lower = min(upper + 1, rows - 1)
        for block in range(0, count, width):
            p = address(columns, (upper, block))
            q = address(columns, (lower, block))
            x = y = zero
            for t in range(16 * (width - 1), -1, -16):
                x = x + load(p + t, 2)
                y = y + load(q + t, 2)
                store(columns, p + t, x)
                store(columns, q + t, y)
            u = address(out, (upper, block))
            v = address(out, (lower, block))
            x = y = zero
            for t in range(0, 16 * min(width, count - block), 16):
                store(out, u, x + load(p + t, 2))
                store(out, v, y + load(q + t, 2))
                u = u + out.itemsize
                v = v + out.itemsize
                x = x + load(p + 16 * width + t, 2)
                y = y + load(q + 16 * width + t, 2)


@kernel
def _smoothed_triples(
    a: Array,
    b: Array,
    c: Array,
    width: int,
    strip: int,
    starts: Array,
    stops: Array,
    checkpoints: Array,
    suffixes: Array,
    columns: Array,
    out: Array,
) -> None:
    channels, rows, length = out.shape
    group = len(columns)
    for channel in range(channels):
        for top in range(0, rows, width):
            height = min(width, rows - top)
            start = length
            stop = 0
            for i in range(top, top + height):
                if starts[i] < stops[i]:
                    start = min(start, starts[i])
                    stop = max(stop, stops[i])

            for first in range(start, stop, strip):
                terms = a[channel:], c[channel:], first
                block = top, width, height, min(strip, stop - first) + width - 1
                _mark_checkpoints(terms, block, group, checkpoints)
                for r in range(0, height, group):
                    scratch = checkpoints, suffixes, columns
                    _sum_down(terms, b[channel:], block, r // group, scratch)
                    band = out[channel, top + r : top + min(r + group, height)]
                    _sum_along(columns, width, band[:, first : min(first + strip, stop)])

            for i in range(top, top + height):
                row = line(out, (channel, i, 0), length)
                row[: starts[i]].fill(_NAN)
                row[stops[i] :].fill(_NAN)
