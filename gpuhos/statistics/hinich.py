"""Hinich's tests of Gaussianity and linearity (J. Time Series Analysis 3, 1982).

The bispectrum of the whole series is averaged over square cells that tile the principal domain.
Normalised by the power spectrum, each cell gives a noncentral chi-squared with two degrees of
freedom. The noncentrality is zero for a Gaussian series, and alike in all cells for a linear one.

That law needs a spectrum that is flat across a cell. So the series is first whitened, which keeps
both properties, and cells that a filter has emptied are left out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import special

from ..base.types import Vector

_MOST_LAGS = 64
_FLOOR = 1e-7
"""Of the mean power: weaker bands are not raised to the common level."""
_LEAST_POWER = 0.4
"""Of the common level, for a cell that is kept."""


class Whitened(NamedTuple):
    series: Vector
    """``[trial, time]``, of unit variance. The first `lags` samples of each trial are zero."""
    lags: int


def whitened(series: Vector) -> Whitened:
    """The residuals of the autoregression that Schwarz's criterion chooses."""
    trials, n = series.shape
    if np.ptp(series) == 0:
        return Whitened(np.zeros(series.shape), 0)
    x = series / abs(series).max().astype(float)
    x -= x.mean(axis=1, keepdims=True)
    taper = np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2  # or the ends would fill in weak bands
    tapered = x * taper
    covariance = np.array(
        [
            np.vecdot(tapered[:, k:], tapered[:, : n - k]).sum()
            for k in range(min(_MOST_LAGS, n // 12) + 1)
        ]
    )
    if not covariance[0] > 0:
        return Whitened(x / (x.std() or 1), 0)
    covariance[0] *= 1 + _FLOOR
    worth = trials * (taper**2).sum() ** 2 / (taper**4).sum()
    weights = best = np.ones(1)
    error = covariance[0]
    least = worth * math.log(covariance[0])
    for lags in range(1, len(covariance)):  # Levinson's recursion
        reflection = -(weights @ covariance[lags:0:-1]) / error
        weights = np.r_[weights, 0] + reflection * np.r_[0, weights[::-1]]
        error *= 1 - reflection**2
        if (score := worth * math.log(error) + lags * math.log(worth)) < least:
            best, least = weights, score
    residuals = np.array([np.convolve(trial, best, "valid") for trial in x])
    residuals = (residuals - residuals.mean()) / (residuals.std() or 1)
    return Whitened(np.pad(residuals, ((0, 0), (len(best) - 1, 0))), len(best) - 1)


def cells(values: Vector, white: Whitened, width: int, *, diagonal: bool) -> Vector:
    """Each usable cell's statistic, from the Haubrich bicoherence of cells `width` bins wide."""
    trials, n = white.series.shape
    i, j = np.indices(values.shape)
    inside = (j > 0) & (j < i + diagonal) & ((i + j + 1) * width <= n // 2 + 1)
    if white.lags:
        power = np.r_[0, np.cumsum((abs(scipy.fft.rfft(white.series)) ** 2).sum(axis=0))]
        edges = np.r_[0, np.arange(-(width // 2) + width, n // 2 + 1, width), n // 2 + 1]
        levels = np.diff(power[edges]) / np.diff(edges)
        # The common level is that of the bands which hold the power.
        has_power = (
            levels > _LEAST_POWER * (1 - 1 / math.sqrt(width)) * (levels @ levels) / levels.sum()
        )
        has_power = np.r_[has_power, np.ones(values.shape[1] + 1, bool)]
        inside &= has_power[i] & has_power[j] & has_power[i + j]
    terms = np.where(i == j, width**2 / 2, width**2)  # a cell on the diagonal holds each term twice
    return np.asarray((2 * trials * terms * values)[inside] * (1 - white.lags / n) ** 2)


def gaussianity(statistics: Vector) -> tuple[float, float]:
    total = float(statistics.sum()) if len(statistics) else math.nan
    return total, special.chdtrc(2 * len(statistics), total)


def linearity(statistics: Vector, white: Whitened, width: int) -> tuple[float, float]:
    """The scatter of the cells' amplitudes, relative to what one noncentral law would give.

    Products that share a bin are correlated through the innovations' kurtosis k and skewness g.
    Each of the two box-shaped legs adds ``k - g² / 2`` to a cell's variance, in units of
    width / n, and the closing, triangular one 2/3 of it.
    """
    if len(statistics) < 2:
        return math.nan, math.nan
    residuals = white.series[:, white.lags :]
    excess = max(0.0, 8 / 3 * (np.mean(residuals**4) - 3 - np.mean(residuals**3) ** 2 / 2))
    statistics = statistics / (1 + excess * width / white.series.shape[1])
    centre = np.maximum(statistics.mean() - 2, 0)
    bessel = (1 + centre / 2) * special.i0e(centre / 4) + centre / 2 * special.i1e(centre / 4)
    rice_variance = 2 + centre - np.pi / 2 * bessel**2
    freedom = len(statistics) - 1
    statistic = freedom * np.sqrt(statistics).var(ddof=1) / rice_variance
    return statistic, special.chdtrc(freedom, statistic)
