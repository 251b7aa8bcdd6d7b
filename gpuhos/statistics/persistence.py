"""Which bins keep their phase: from one segment to a later one, or from trial to trial.

For pairs (a, b) of one bin's values, R is the sum of a conj(b). With independent phases its size
is about the root of the sum of |a b|², however the loudness varies. Their ratio is a *score*.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..backends.spectra import LAGGED_IMAG, LAGGED_POWER, LAGGED_REAL, LAGGED_SQUARES
from ..base.settings import MOST_NEAR_PAIRS, WAVELET_LAGS
from ..base.types import Vector
from .planes import Planes

_ACROSS_TRIALS, _NEAR = range(2)
_LASTING_SCORE = 1.7
"""Noise passes it at one bin in 18, and so at all three legs of one point in 6000."""
_PLAIN_SCORE = 2.7
"""Noise passes it at one bin in 1500, and so has no such triad in any plane."""
_LASTING_CORRELATION = 0.15
"""Three legs with less add under 1% to the variance of their product's mean."""
_EVOKED_SCORE = 1.3
"""Of the real part, whose variance is a half. Noise passes it at one bin in 30."""
_ALONE_SCORE = 2.2
"""The same where one bin is enough. Noise passes it at one bin in 1000."""
_DRIFT_CORRELATION = 0.5
_UNSTEADY = 3
"""A bin is transient if `_apparent_pairs` is wrong by this factor.

Steady noise is then warned of in under 1% of planes.
"""
_STEADIEST_SHARE = 0.1
"""A chirp is assumed to leave at least this share of the bins alone."""
_WAVELET_SPAN = 4
"""Standard deviations of a wavelet's envelope. Noise is correlated by 0.02 across them."""


class Persistence:
    def __init__(self, planes: Planes, lagged: Sequence[Vector]) -> None:
        """``lagged[leg][plane, bin, lag, column]``. One array alone serves every leg."""
        self._planes = planes
        self._lagged = lagged

    def _sums(self, leg: int, planes: Vector, bins: Vector, lags: Vector | int) -> Vector:
        """``[column, point]``."""
        axes = self._planes.bins
        leg = leg if len(self._lagged) > 1 else 0
        first = axes[leg][0] if leg < len(axes) else sum(axis[0] for axis in axes)
        sums = self._lagged[leg]
        index = ((bins - first) // self._planes.settings.step).clip(0, sums.shape[1] - 1)
        return np.asarray(sums[planes, index, lags].T)

    def _near_lags(self, bins: Vector) -> Vector | int:
        settings = self._planes.settings
        if not settings.wavelet:
            return _NEAR
        cycles, _, _, step = settings.morlet
        deviation = cycles * settings.bins(settings.fs) / (2 * np.pi * abs(bins).clip(1) * step)
        return np.asarray(_NEAR + np.searchsorted(WAVELET_LAGS[:-1], _WAVELET_SPAN * deviation))

    def _keeps_phase(self, leg: int, planes: Vector, bins: Vector, least: Vector | float) -> Vector:
        """`least` is of the squared score."""
        sums = self._sums(leg, planes, bins, self._near_lags(bins))
        size = np.hypot(sums[LAGGED_REAL], sums[LAGGED_IMAG])
        is_sure = size**2 > least * sums[LAGGED_SQUARES]
        return np.asarray(is_sure & (size > _LASTING_CORRELATION * sums[LAGGED_POWER]))

    def lasts(self, where: Sequence[Vector]) -> Vector:
        """At each point, whether every leg keeps its phase beyond a segment."""
        # The more points a plane has to look into, the surer each must be.
        least = _LASTING_SCORE**2 + np.log(np.bincount(where[0])[where[0]]) / 2
        lasts = np.ones(len(where[0]), bool)
        for leg, bins in enumerate(self._planes.leg_bins(self._planes.bins_at(where))):
            lasts &= self._keeps_phase(leg, where[0], bins, least)
        return lasts

    def has_triad(self, values: Vector) -> Vector:
        """For each plane, whether any point that has a value plainly `lasts`."""
        axes = self._planes.bins
        planes = np.arange(len(values))
        found = np.zeros(len(values), bool)
        plain = [
            self._keeps_phase(leg, planes[None], bins[:, None], _PLAIN_SCORE**2) & (bins != 0)
            for leg, bins in enumerate(axes)
        ]
        for plane in np.flatnonzero(np.all([leg.any(axis=1) for leg in plain], axis=0)).tolist():
            index = np.ix_(*(np.flatnonzero(leg[plane]) for leg in plain))
            closing = np.asarray(sum(bins[k] for bins, k in zip(axes, index, strict=True)))
            closing = closing[np.isfinite(values[plane][index]) & (closing != 0)]
            found[plane] = self._keeps_phase(
                len(axes), planes[plane], closing, _PLAIN_SCORE**2
            ).any()
        return found

    def is_transient(self, where: Sequence[Vector]) -> Vector:
        """At each point, whether two legs have most of their power in a short stretch of time."""
        counts = self._planes.counts
        apart = counts // (self._planes.settings.neighbours + 1)
        too_few = np.minimum(apart, MOST_NEAR_PAIRS) / _UNSTEADY
        # Gaps break pairs too, but they do so in every bin.
        by_bin = np.sort(_apparent_pairs(self._lagged[0][:, :, _NEAR].T), axis=0)
        has_whole_pairs = by_bin[int(_STEADIEST_SHARE * len(by_bin))] <= counts
        too_many = np.where(has_whole_pairs, counts * _UNSTEADY, np.inf)

        planes = where[0]
        brief_legs = np.zeros(len(planes), int)
        for leg, bins in enumerate(self._planes.leg_bins(self._planes.bins_at(where))):
            pairs = _apparent_pairs(self._sums(leg, planes, bins, _NEAR))
            brief_legs += (pairs < too_few[planes]) | (pairs > too_many[planes])
        return brief_legs >= 2

    def is_evoked(self, where: Sequence[Vector]) -> Vector:
        """At each point, whether trials agree in every leg, or in one that is near zero."""
        settings = self._planes.settings
        in_every_leg = np.ones(len(where[0]), bool)
        near_zero = np.zeros(len(where[0]), bool)
        for leg, bins in enumerate(self._planes.leg_bins(self._planes.bins_at(where))):
            sums = self._sums(leg, where[0], bins, _ACROSS_TRIALS)
            score = sums[LAGGED_REAL] / np.sqrt(sums[LAGGED_SQUARES])
            in_every_leg &= score > _EVOKED_SCORE
            near_zero |= (score > _ALONE_SCORE) & (abs(bins) <= settings.main_lobe)
        return in_every_leg | near_zero

    def of_lowest_bins(self) -> Vector:
        """For each plane, whether the two lowest bins are the same in segment after segment."""
        settings = self._planes.settings
        planes = np.arange(len(self._planes.counts))
        padding = math.ceil(settings.nfft / settings.nperseg)
        lowest = padding, 2 * padding
        leg = len(self._planes.bins) - 1 if len(self._lagged) > 1 else 0
        repeats = np.full(len(planes), np.isin(lowest, self._planes.bins[leg]).all())
        for k in lowest:
            sums = self._sums(leg, planes, np.full(len(planes), k), _NEAR)
            repeats &= sums[LAGGED_REAL] > _DRIFT_CORRELATION * sums[LAGGED_POWER]
            repeats &= sums[LAGGED_REAL] > _ALONE_SCORE * np.sqrt(sums[LAGGED_SQUARES])
        return repeats


def _apparent_pairs(sums: Vector) -> Vector:
    """For steady noise, this is the number of pairs in ``sums[column, ...]``.

    A loud stretch lowers it if it holds whole pairs, and raises it if it is too short for that.
    """
    return np.asarray(sums[LAGGED_POWER] ** 2 / sums[LAGGED_SQUARES])
