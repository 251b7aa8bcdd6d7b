"""The Gaussian law of a product of wavelet coefficients, summed over time.

A leg at f has a Gaussian spectrum of width s = f / cycles, so the product's correlation in time is
``exp(-pi² t² sum(s²))``. A span T therefore holds ``T sqrt(pi sum(s²))`` independent terms. Two
legs of one signal whose spectra overlap add a mirror term to the variance and to the denominator.
"""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np

from ...base.types import Vector
from .beta import Law

_FEWEST = 3


class WaveletLaw(Law):
    @property
    def _terms_per_bin(self) -> float:
        settings = self._settings
        cycles, _, _, step = settings.morlet
        span = self.count * step / self._redundancy
        return float(span / settings.bins(settings.fs) * np.sqrt(np.pi) / cycles)

    @property
    def usual_terms(self) -> float:
        return min(self.count, self._terms_per_bin * self._settings.nfft / np.sqrt(2))  # type: ignore[no-any-return]

    @property
    def terms(self) -> Vector:
        return np.where(self.shape[0] < _FEWEST, np.nan, self.shape[0])

    @cached_property
    def shape(self) -> tuple[Vector, Vector]:
        cycles = self._settings.morlet.cycles
        first, second = np.broadcast_arrays(*self._bins)
        # The closing leg counts backwards, so that the legs add up to zero.
        legs = [np.where(k == 0, np.nan, k) for k in (first, second, -first - second)]
        spread = sum(k * k for k in legs)
        variance = np.ones(first.shape)
        denominator = np.ones(first.shape)
        for a, b in combinations(range(3), 2):
            if not self._are_alike(a, b, conjugated=False):
                continue
            u = legs[a]
            v = legs[b]
            w = legs[3 - a - b]
            both = u * u + v * v
            apart = abs(u) - abs(v) if self._settings.is_real else u - v
            shared = 2 * abs(u * v) / both * np.exp(-(cycles**2) * apart**2 / both)
            centre = u * v * (u + v) / both
            width = 4 * (u * v) ** 2 / both + w * w
            detuned = np.exp(-(cycles**2) * (2 * centre + w) ** 2 / width)
            variance += (u * v > 0) * shared * np.sqrt(spread / width) * detuned
            denominator += shared * (b == 1)
        terms = self._terms_per_bin * np.sqrt(spread) * denominator / variance
        return terms, np.ones(terms.shape)
