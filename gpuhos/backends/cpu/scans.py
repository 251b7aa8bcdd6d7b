"""Window sums by blocked scans, alone and fused with one segment's triple products.

An axis is cut into blocks of the window's width. The window at i is the suffix of i's block
from i, plus the prefix of the next block up to i + width - 1. Nothing is subtracted, so a large
value spoils only the windows that hold it. Running sums are kept in double precision.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..protocol import Array
from .jit import helper, kernel
from .views import line

_STRIP = 1024
"""Columns scanned at a time, so that their running sums stay in cache."""
_NAN = complex(np.nan, np.nan)

# The lines of scratch that `_smoothed_triples` uses. Groups and checkpoints follow them.
_ZERO, _PREFIX, _RUNNING, _GROUP = 0, 1, 3, 5


def sum_windows(array: Array, width: int, out: Array) -> None:
    """Window sums along the middle axis of ``array[outer, n, inner]``; `inner` is contiguous."""
    if array.shape[2] == 1:
        _sum_along(array[..., 0], width, out[..., 0])
    else:
        array, out = array.view(array.real.dtype), out.view(out.real.dtype)
        _sum_across(array, width, np.empty(min(_STRIP, array.shape[2])), out)


def smooth_triples(
    factors: Sequence[Array], closing: Array, width: int, spans: Sequence[Array], out: Array
) -> None:
    """`Backend.smoothed_products`; row i is wanted from ``spans[0][i]`` to ``spans[1][i]``."""
    group = min(width, max(8, math.isqrt(width)))
    strip = min(out.shape[2], width * max(4, _STRIP // width))
    lines = np.zeros((_GROUP + group + width // group + 2, 2, strip + width - 1))
    a, b, c = (np.stack([f.real, f.imag], axis=1, dtype=float) for f in (*factors, closing))
    _smoothed_triples(a, b, c, width, group, *spans, lines, np.empty(lines.shape[2], complex), out)


@helper
def _scan_line(values: Array, width: int, out: Array) -> None:
    """Each block's backward scan runs beside the last one's forward scan, to hide latency."""
    n, w, one = np.uintp(len(out)), np.uintp(width), np.uintp(1)  # unsigned: no wrap-around tests
    zero = out.dtype.type(0) * 1.0
    for block in range(np.uintp(0), n + w, w):
        suffix = prefix = zero
        if w <= block and block + w <= n:
            for t in range(one, w):
                suffix += values[block + w - t]
                out[block + w - t] = suffix
                prefix += values[block + t - one]
                out[block + t - w] += prefix
            out[block] = suffix + values[block]
            continue
        if block < n:
            for t in range(one, w + one):
                suffix += values[block + w - t]
                if block + w - t < n:
                    out[block + w - t] = suffix
        if block >= w:
            for t in range(one, min(w, n + w - block)):
                prefix += values[block + t - one]
                out[block + t - w] += prefix


@kernel
def _sum_along(array: Array, width: int, out: Array) -> None:
    for i in range(len(out)):
        _scan_line(line(array, (i, 0), array.shape[1]), width, line(out, (i, 0), out.shape[1]))


@kernel
def _sum_across(array: Array, width: int, scratch: Array, out: Array) -> None:
    outer, n, inner = out.shape
    for o in range(outer):
        for block in range(0, n, width):
            for first in range(0, inner, len(scratch)):
                count = min(len(scratch), inner - first)
                running = line(scratch, (0,), count)
                running.fill(0)
                for i in range(block + width - 1, block - 1, -1):
                    values = line(array, (o, i, first), count)
                    sums = line(out, (o, min(i, n - 1), first), count)
                    for k in range(count):
                        running[k] += values[k]
                        sums[k] = running[k]
                running.fill(0)
                for i in range(block + 1, min(block + width, n)):
                    values = line(array, (o, i + width - 1, first), count)
                    sums = line(out, (o, i, first), count)
                    for k in range(count):
                        running[k] += values[k]
                        sums[k] += running[k]


@helper
def _planes(array: Array, index: int, start: int, count: int) -> tuple[Array, Array]:
    return line(array, (index, 0, start), count), line(array, (index, 1, start), count)


@helper
def _extend(terms: tuple[Array, ...], row: int, source: int, target: int) -> Any:
    """``lines[target] = lines[source] + a[row] * conj(c[row + column])``; returns `target`."""
    a, c, channel, first, count, lines = terms
    ar, ai = a[channel, 0, row], a[channel, 1, row]
    cr, ci = _planes(c, channel, row + first, count)
    (sr, si), (tr, ti) = _planes(lines, source, 0, count), _planes(lines, target, 0, count)
    for k in range(count):
        tr[k] = sr[k] + ar * cr[k] + ai * ci[k]
        ti[k] = si[k] + ai * cr[k] - ar * ci[k]
    return target


@kernel
def _smoothed_triples(
    a: Array,
    b: Array,
    c: Array,
    width: int,
    group: int,
    starts: Array,
    stops: Array,
    lines: Array,
    columns: Array,
    out: Array,
) -> None:
    """b factors out of the sums down the columns, which are then scanned along each row.

    A block's suffixes would fill `width` lines. Only every `group`-th is kept, as a checkpoint
    from which the others are made again, so the scratch grows as the square root of the width.
    """
    channels, rows, length = out.shape
    strip, checkpoints = lines.shape[2] - width + 1, _GROUP + group
    for channel in range(channels):
        for top in range(0, rows, width):
            height = min(width, rows - top)
            start, stop = length, 0
            for i in range(top, top + height):
                row = line(out, (channel, i, 0), length)
                row[: starts[i]].fill(_NAN)
                row[stops[i] :].fill(_NAN)
                if starts[i] < stops[i]:
                    start, stop = min(start, starts[i]), max(stop, stops[i])

            for first in range(start, stop, strip):
                terms = a, c, channel, first, min(strip, stop - first) + width - 1, lines
                prefix: Any = np.intp(_ZERO)
                suffix = prefix
                for r in range(width - 1, group - 1, -1):
                    kept = checkpoints + r // group if r % group == 0 else _RUNNING + r % 2
                    suffix = _extend(terms, top + r, suffix, kept)

                for r in range(height):
                    if r % group == 0:
                        suffix = checkpoints + r // group + 1 if r + group < width else _ZERO
                        for t in range(min(group, width - r) - 1, -1, -1):
                            suffix = _extend(terms, top + r + t, suffix, _GROUP + t)
                    if r > 0:
                        prefix = _extend(terms, top + r + width - 1, prefix, _PREFIX + r % 2)

                    left, right = max(first, starts[top + r]), min(first + strip, stops[top + r])
                    if left >= right:
                        continue
                    count = right - left + width - 1
                    br, bi = _planes(b, channel, left, count)
                    sr, si = _planes(lines, _GROUP + r % group, left - first, count)
                    pr, pi = _planes(lines, prefix, left - first, count)
                    sums = line(columns, (0,), count)
                    for k in range(count):
                        sums[k] = complex(br[k], bi[k]) * complex(sr[k] + pr[k], si[k] + pi[k])
                    _scan_line(sums, width, line(out, (channel, top + r, left), right - left))
