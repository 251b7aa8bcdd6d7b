"""Hinich's tests of Gaussianity and linearity (J. Time Series Analysis 3, 1982).

The bispectrum of the whole series is averaged over square cells that tile the principal domain.
Normalised by the power spectrum, each cell gives a noncentral chi-squared with two degrees of
freedom. The noncentrality is zero for a Gaussian series, and alike in all cells for a linear one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from . import checks, estimates
from .engine.options import parse_settings
from .results.base import on_host
from .settings import Vector

_SHORTEST = 128
_WIDTH_EXPONENT = 0.6


class TestResult(NamedTuple):
    """Numbers, or arrays over the input's other axes."""

    statistic: Any
    pvalue: Any


TestResult.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect


def gaussianity_test(
    x: ArrayLike, *, smooth: int | None = None, axis: int | str = -1, backend: str = "auto"
) -> TestResult:
    """Test that the bispectrum is zero. A small p-value rejects Gaussianity.

    The statistic is the sum over P cells, chi-squared with 2P degrees of freedom. `smooth` is a
    cell's width in bins; by default, ``n ** 0.6``. A series that is not Gaussian but has no
    third cumulant, such as uniform noise, passes.
    """
    cells, _ = _cells(x, smooth, axis, backend, diagonal=True)
    statistic = cells.sum(axis=-1)
    return TestResult(statistic, special.chdtrc(2 * cells.shape[-1], statistic))


def linearity_test(
    x: ArrayLike, *, smooth: int | None = None, axis: int | str = -1, backend: str = "auto"
) -> TestResult:
    """Test that the normalised bispectrum is constant. A small p-value rejects linearity.

    The statistic is the scatter of the P cells' amplitudes, relative to what one noncentral law
    would give: chi-squared with P - 1 degrees of freedom. Hinich took the interquartile range,
    which has less power. Heavy tails widen the cells' law even in a linear series, so that is
    allowed for, from the residuals of an autoregression. The arguments are `gaussianity_test`'s.
    """
    cells, width = _cells(x, smooth, axis, backend, diagonal=False)
    signal = estimates.signal_of(x, {"axis": axis})
    rows = (signal.read(np.array([row]), 0, signal.length)[0] for row in range(signal.rows))
    excess = np.reshape([_excess_scatter(on_host(row)) for row in rows], signal.shape)
    cells = cells / (1 + excess * width / signal.length)[..., None]

    centre = (cells.mean(axis=-1) - 2).clip(0)
    bessel = (1 + centre / 2) * special.i0e(centre / 4) + centre / 2 * special.i1e(centre / 4)
    rice_variance = 2 + centre - np.pi / 2 * bessel**2
    freedom = cells.shape[-1] - 1
    statistic = freedom * np.sqrt(cells).var(axis=-1, ddof=1) / rice_variance
    return TestResult(statistic, special.chdtrc(freedom, statistic))


def _excess_scatter(series: Vector) -> float:
    """The share by which a cell's variance passes the Gaussian one, in units of width / n.

    Products that share a bin are correlated through the innovations' kurtosis k and skewness g.
    Each of the two box-shaped legs adds ``k - g² / 2``, and the closing, triangular one 2/3 of it.
    """
    if np.ptp(series) == 0:
        return 0
    x = series - series.mean(dtype=float)
    x /= abs(x).max()
    lags = round(math.log(len(x)) * 2)
    covariance = np.array([x[k:] @ x[: len(x) - k] for k in range(lags + 1)])
    residuals = np.convolve(
        x, np.r_[1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:])], "valid"
    )
    residuals /= residuals.std()
    return max(0.0, float(8 / 3 * (np.mean(residuals**4) - 3 - np.mean(residuals**3) ** 2 / 2)))


def _cells(
    x: ArrayLike, smooth: int | None, axis: int | str, backend: str, *, diagonal: bool
) -> tuple[Vector, int]:
    """Each cell's statistic, and their width. Those on the diagonal have half the noncentrality."""
    signal = estimates.signal_of(x, {"axis": axis})
    parse_settings({}, 1, 3, signal)  # refuses a transposed signal
    n = signal.length
    if signal.dtype.kind == "c":
        raise TypeError(f"x has dtype {signal.dtype}; the test needs a real series")
    if n < _SHORTEST:
        raise ValueError(f"x is too short: it has {n} samples; the test needs at least {_SHORTEST}")
    widest = n // 12
    width = min(widest, round(math.pow(n, _WIDTH_EXPONENT))) if smooth is None else smooth
    width = checks.integer("smooth", width, 2, widest, f" for {n} samples")
    options = {"window": "boxcar", "nperseg": n, "smooth": width, "step": width, "dtype": float}
    options |= {"axis": axis, "backend": backend}
    values = on_host(
        estimates.coherence(estimates.own_source(x, 1, 3, options), options, "haubrich").values
    )
    i, j = np.indices(values.shape[-2:])
    inside = (j > 0) & (j < i + diagonal) & ((i + j + 1) * width <= n // 2 + 1)
    terms = np.where(i == j, width**2 / 2, width**2)  # a cell on the diagonal holds each term twice
    return (2 * terms * values)[..., inside], width
