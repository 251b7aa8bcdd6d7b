"""Window sums by blocked scans.

An axis is cut into blocks of the window's width. The window at i is the suffix of i's block
from i, plus the prefix of the next block up to i + width - 1. Nothing is subtracted, so a large
value spoils only the windows that hold it. Running sums are kept in double precision.
"""

from __future__ import annotations

import numpy as np

from ...base.types import Array
from .jit import helper, kernel
from .llvm.views import line

_STRIP = 1024
"""Columns scanned at a time, so that their running sums stay in cache."""


def sum_windows(array: Array, width: int, out: Array) -> None:
    """Window sums along the middle axis of ``array[outer, n, inner]``; `inner` is contiguous."""
    if array.shape[2] == 1:
        _sum_along(array[..., 0], width, out[..., 0])
    else:
        array = array.view(array.real.dtype)
        out = out.view(out.real.dtype)
        _sum_across(array, width, np.empty(min(_STRIP, array.shape[2])), out)


@helper
def _scan_line(values: Array, width: int, out: Array) -> None:
    """Each block's backward scan runs beside the last one's forward scan, to hide latency."""
    n = np.uintp(len(out))
    w = np.uintp(width)
    one = np.uintp(1)  # unsigned: no wrap-around tests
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
