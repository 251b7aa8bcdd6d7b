"""How Kim-Powers bicoherence scatters when the signal is stationary and Gaussian.

The mean product is then nearly a complex Gaussian, and the bicoherence follows
``Beta(nu, nu * (N - 1))``. N counts the independent terms. `nu` is 1, but falls to 1/2 near zero
frequency, where the product is real.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ...base.settings import Settings
from ...base.types import Vector

_FEWEST_APART = 1.9
"""Independent terms. The law is exact for two that are apart, and N may round to just under 2."""
_FEWEST_RUN_TOGETHER = 2.5
"""Where terms overlap the law is a fit, which in simulations holds its level from here."""
_NEARLY_APART = 1.1
"""Terms count as apart while there are no more than so many for each independent one."""


class Law:
    """N and nu at some points, for `count` terms. A subclass derives them.

    Legs with equal entries in `signals` are the same signal; others are taken as independent.
    `pairs` is as in `Settings.overlaps`, and `redundancy` as in `Planes`.
    """

    def __init__(
        self,
        settings: Settings,
        count: int,
        pairs: Vector,
        signals: Sequence[int],
        redundancy: float,
    ) -> None:
        self._redundancy = redundancy
        self._settings = settings
        self._signals = signals
        self.count = max(1, count)
        self._ndim = settings.order - 1
        self._bins: Sequence[Vector] = ()
        self._tables: dict[object, tuple[Vector, ...]] = {}

    def at(self, bins: Sequence[Vector]) -> Self:
        """The law at the points with these bins, one array for each axis. They broadcast."""
        law = copy(self)
        law._bins = bins
        vars(law).pop("shape", None)
        return law

    @property
    def usual_terms(self) -> float:
        """N away from every mirror image, and at its largest."""
        raise NotImplementedError

    @cached_property
    def shape(self) -> tuple[Vector, Vector]:
        """N and nu."""
        raise NotImplementedError

    @property
    def has_too_few(self) -> bool:
        return self.usual_terms < self._fewest

    @property
    def _fewest(self) -> float:
        """The law is exact for terms that are apart. It needs more of those that run together."""
        return (
            _FEWEST_APART if self.count < _NEARLY_APART * self.usual_terms else _FEWEST_RUN_TOGETHER
        )

    @property
    def terms(self) -> Vector:
        """N, or NaN where there are too few."""
        terms = np.maximum(self.shape[0], 1 + 1e-9)
        return terms * np.nan if self.has_too_few else terms

    def pvalues(self, coherence: Vector) -> Vector:
        rest = (1 - coherence.astype(float)).clip(np.finfo(coherence.dtype).epsneg, 1)
        terms = self.terms
        nu = self.shape[1]
        p = rest ** (terms - 1)
        skewed = (nu < 1) & (rest == rest)
        if skewed.any():
            skewed_terms, nu = (np.broadcast_to(a, p.shape)[skewed] for a in (terms, nu))
            p[skewed] = special.betainc(nu * (skewed_terms - 1), nu, rest[skewed])
        return np.where(np.isnan(rest + terms), np.nan, p)

    def threshold(self, level: float) -> Vector:
        terms = self.terms
        nu = self.shape[1]
        values = 1 - level ** (1 / (terms - 1))
        skewed = nu < 1
        values[skewed] = 1 - special.betaincinv((nu * (terms - 1))[skewed], nu[skewed], level)
        return np.asarray(values)

    def _are_alike(self, a: int, b: int, *, conjugated: bool) -> bool:
        """Whether leg a can equal leg b, or its conjugate. A complex signal allows only one."""
        same = self._signals[a] == self._signals[b]
        return bool(same and (self._settings.is_real or conjugated == (b == self._ndim)))
