"""The robust null: each segment's biphase is independent of the others', whatever its amplitude.

With W one segment's mean of T over the window, ``Z = |sum W|² / sum |W|²`` then has a mean of 1
and tails no heavier than a Gaussian sum's. Two things widen it. Segments that overlap share their
phases, which multiplies Z by an *inflation*. And where W keeps to one line in the complex plane,
as near zero frequency or under clicks, the sum has one degree of freedom and not two. The
*realness* ``|sum W²| / sum |W|²`` measures that.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.settings import Settings
from ...base.types import Vector
from .beta import Law

FEWEST_SEGMENTS = 20
"""Z never passes the number of segments, and a discovery among thousands of points needs 12."""

_CHANCE_REALNESS = 8.0
"""Over the number of segments, the mean square that the realness has by chance."""
_COSINES = np.cos(np.linspace(0, np.pi, 13))[:-1]
_WEIGHTS = np.r_[0.5, np.ones(11), 0.5][:-1] / 12


def effective_segments(settings: Settings, count: int, pairs: Vector, power: int = 1) -> float:
    """How many independent segments these amount to, for a product of `power` samples at a time."""
    energy = settings.taper_sum(2 * power)
    shared = sum(n * (both**power).sum() for n, _, both in settings.overlaps(pairs))
    return float(count / (1 + 2 * shared / energy / max(1, count)))


class RobustLaw:
    """At some points."""

    def __init__(
        self, count: float, alone: Vector, gaussian: Vector, under_clicks: Vector, nu: Vector
    ) -> None:
        """`alone` is N for one of `count` segments. Then come the inflations for two signals."""
        self._count = count
        self._alone = alone
        self._when_gaussian = gaussian
        self._under_clicks = under_clicks
        self._least_realness = np.sqrt(1 / nu - 1)

    @classmethod
    def of_segments(
        cls, many: Law, one: Law, effective: float, bins: Sequence[Vector]
    ) -> RobustLaw:
        """`many` is the Gaussian law of all the segments, and `one` that of one."""
        terms, nu = many.at(bins).shape
        alone = one.at(bins).shape[0]
        under_clicks = np.asarray(many.count / effective)
        return cls(many.count, alone, many.count * alone / terms, under_clicks, nu)

    @classmethod
    def of_wavelets(cls, law: Law, bins: Sequence[Vector]) -> RobustLaw:
        """A click's product lasts exactly as long as that of noise stays correlated."""
        terms = np.minimum(law.at(bins).terms, law.count)
        inflation = law.count / terms
        return cls(law.count, np.ones(terms.shape), inflation, inflation, np.ones(terms.shape))

    def excess(self, z: Vector, coherence: Vector) -> Vector:
        """``sum |W|²`` over what a stationary Gaussian signal of the same power would give."""
        with np.errstate(all="ignore"):
            return np.asarray(self._count * self._alone * coherence / z)

    def inflation(self, excess: Vector) -> Vector:
        """What is in excess may come from clicks, whose products overlap more than noise's do."""
        more = np.maximum(self._under_clicks - self._when_gaussian, 0)
        return np.asarray(self._when_gaussian + more * (1 - 1 / np.fmax(excess, 1)))

    def _realness(self, z: Vector, squared: Vector) -> Vector:
        """Less what the mean itself and chance contribute."""
        realness = np.maximum(np.sqrt(squared, dtype=float) - z / self._count, 0)
        by_chance = _CHANCE_REALNESS / self._count * (1 - realness)
        realness = np.sqrt(np.maximum(realness * realness - by_chance, 0))
        return np.asarray(np.clip(realness, self._least_realness, 1))

    def pvalues(self, z: Vector, squared_realness: Vector, excess: Vector) -> Vector:
        return _tail(z / self.inflation(excess), self._realness(z, squared_realness))

    def threshold(
        self, level: float, z: Vector, squared_realness: Vector, excess: Vector
    ) -> Vector:
        """Of Z. The logarithm of the tail is nearly straight, so the secant method is quick."""
        realness = self._realness(z, squared_realness)
        target = np.log(level)
        found = np.full(realness.shape, -target)
        for _ in range(8):
            here, near = (np.log(_tail(found * k, realness)) for k in (1, 1 + 1e-6))
            found = np.maximum(found + (target - here) * found * 1e-6 / (near - here), found / 10)
        return np.asarray(found * self.inflation(excess))


def _tail(z: Vector, realness: Vector) -> Vector:
    """The mean over angles of ``exp(-z / (1 + realness cos(angle)))``, by the trapezoid rule."""
    z, realness = np.broadcast_arrays(z, realness)
    p = np.exp(-z)
    uneven = realness > 0
    z = -z[uneven]
    realness = realness[uneven]
    total = np.exp(z / np.maximum(1 - realness, 1e-300)) * _WEIGHTS[0]
    for cosine, weight in zip(_COSINES, _WEIGHTS, strict=True):
        total += weight * np.exp(z / (1 + realness * cosine))
    p[uneven] = np.minimum(total, 1)
    return np.asarray(p)
