"""SciPy's FFT, and a way to share one very long transform among threads."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from ...base.slicing import slices
from ...base.types import Array

_LONG = 1 << 19
"""From here a transform outgrows the caches, and two rounds of short ones are faster."""
_LEAST_SIDE = 16


def spectrum(segments: Array, nfft: int, each: Callable[..., None], batch_bytes: int) -> Array:
    """The DFT along the last axis, one-sided if real. `each` maps a task over threads."""
    if segments.dtype.kind == "c":
        return scipy.fft.fft(segments, nfft, overwrite_x=True)
    if segments.shape[-1] != nfft or not (rows := _short_side(nfft)):
        return scipy.fft.rfft(segments, nfft, overwrite_x=True)
    out = np.empty((*segments.shape[:-1], nfft // 2 + rows), np.promote_types(segments.dtype, "F"))
    for index in np.ndindex(segments.shape[:-1]):
        _in_two_rounds(segments[index].reshape(rows, -1), out[index], each, batch_bytes)
    return out[..., : nfft // 2 + 1]


@lru_cache(maxsize=64)
def _short_side(n: int) -> int:
    """An even divisor near the square root, with an even cofactor; 0 if it would not pay."""
    sides = range(math.isqrt(n) // 2 * 2, _LEAST_SIDE, -2) if n >= _LONG else ()
    return next((side for side in sides if n % (2 * side) == 0), 0)


def _in_two_rounds(x: Array, out: Array, each: Callable[..., None], batch_bytes: int) -> None:
    """Cooley and Tukey's split: down the columns of ``x[p, q]``, a twiddle, and along the rows.

    Row u then holds the bins ``u + rows * v``. Its far half, mirrored, is row ``rows - u``.
    """
    rows, columns = x.shape
    half = x.shape[1] // 2
    middle = np.empty((rows // 2 + 1, columns), out.dtype)
    table = out.reshape(half + 1, rows)
    width = max(8, min(64, batch_bytes // (16 * columns)))
    near = _twiddles(np.arange(len(middle)), np.arange(width), x.size, out.dtype)

    def down(some: slice) -> None:
        part = scipy.fft.rfft(x[:, some], axis=0)
        part *= near[:, : part.shape[1]]
        far = _twiddles(np.arange(len(middle)), [some.start], x.size, out.dtype)
        np.multiply(part, far, out=middle[:, some])

    def along(some: slice) -> None:
        part = scipy.fft.fft(middle[some], overwrite_x=True)
        table[:, some] = part[:, : half + 1].T
        low = max(1, some.start)
        high = min(some.stop, rows // 2)
        mirrored = part[low - some.start : high - some.start, : half - 1 : -1]
        np.conj(mirrored.T, out=table[:half, rows - low : rows - high : -1])

    each(down, slices(columns, width))
    each(along, slices(len(middle), width))


def _twiddles(u: Any, q: Any, n: int, dtype: Any) -> Array:
    return np.exp(-2j * np.pi / n * np.outer(u, q)).astype(dtype)
