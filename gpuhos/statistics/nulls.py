"""The nulls, as tests of a whole result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..base.types import Vector
from .evidence import BLOCK_FIELDS
from .laws.blocks import Blocks, effective_blocks
from .laws.robust import RobustLaw
from .planes import Index, Planes
from .summits import summits

_SAMPLE_POINTS = 400
_OWN_EXCESS_NOISE = 3
"""A point's own excess is too noisy to use until it is so many times its plane's."""
_FEWEST_TO_COMPARE = 1.5
"""Independent segments. With one, Z is 1 whatever the signal."""
_SKIRT_Z = 5
"""Noise passes it at under 1% of the points, and no discovery in a plane has less."""
_TAIL = 0.2
"""Below this p-value, a law with nu under 1 has the heavier tail."""


def benjamini_hochberg(pvalues: Vector, tests: int, level: float) -> Vector:
    """Which of these p-values, the least of so many `tests`, are discoveries."""
    ranked = np.sort(pvalues[pvalues <= level])
    passed = np.flatnonzero(ranked * tests <= level * np.arange(1, len(ranked) + 1))
    return np.asarray(pvalues <= (ranked[passed[-1]] if len(passed) else -1))


class GaussianNull:
    """Stationary Gaussian noise. `values` are Kim-Powers bicoherence."""

    def __init__(self, planes: Planes, values: Vector) -> None:
        self.planes = planes
        self.values = self._where_testable(values)

    def _where_testable(self, statistic: Vector) -> Vector:
        """The correction for counts does not fit a leg at zero frequency."""
        if not self.planes.settings.poisson:
            return statistic
        return np.where(
            self.planes.has_leg_near_zero(np.ix_(*self.planes.bins), 0), np.nan, statistic
        )

    def scores(self) -> tuple[Vector, Vector]:
        """A statistic, and a factor for each plane. Their product is roughly ``-log p``."""
        return self.values, self.planes.usual_terms

    def unbiased_share(self) -> Vector:
        """At each point, what turns the Kim-Powers value b² into (N b² - 1) / (N - 1)."""
        shares = np.empty(self.values.shape)
        for kind, index, bins in self.planes.blocks():
            terms = self.planes.laws[kind].at(bins).terms
            with np.errstate(all="ignore"):
                shares[index] = (terms - 1 / self.values[index]) / (terms - 1)
        return shares

    def _pvalues(self, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        return self.planes.laws[kind].at(bins).pvalues(self.values[index])

    def _threshold(self, level: float, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        return np.asarray(self.planes.laws[kind].at(bins).threshold(level) + 0 * self.values[index])

    def _screen(self) -> tuple[Vector, Vector]:
        """A cheap bound: ``-log p`` is at most ``-log(1 - statistic)`` times each plane's slope."""
        mirrors = math.factorial(len(self.planes.bins))
        return self.values, mirrors * self.planes.usual_terms

    def _least(self, p: float, slopes: Vector) -> Vector:
        """The least statistic that could have so small a p-value."""
        return np.asarray(-np.expm1(np.log(p) / slopes))

    def pvalues(self) -> Vector:
        out = np.empty(self.values.shape)
        for kind, index, bins in self.planes.blocks():
            out[index] = self._pvalues(kind, index, bins)
        return out

    def pvalues_at(self, where: Sequence[Vector]) -> Vector:
        out = np.empty(len(where[0]))
        for kind, some, index, bins in self.planes.points(where):
            out[some] = self._pvalues(kind, index, bins)
        return out

    def threshold(self, level: float) -> Vector:
        out = np.empty(self.values.shape)
        for kind, index, bins in self.planes.blocks():
            out[index] = self._threshold(level, kind, index, bins)
        return out

    def discoveries(self, level: float, family: slice) -> Vector:
        """Flat indices into these planes, by Benjamini and Hochberg's rule.

        Only points that a cheap bound cannot rule out have their p-values worked out.
        """
        statistic, slopes = (array[family] for array in self._screen())
        flat = statistic.reshape(len(statistic), -1)
        size = statistic[0].size
        tests = self.tests(family)
        least = self._least(level, slopes) * (level <= _TAIL)
        found = np.flatnonzero(flat >= least[:, None].astype(flat.dtype))
        before = 2 * tests
        while tests and level <= _TAIL and 0 < len(found) < 0.8 * before:
            before = len(found)
            least = self._least(level * min(1, len(found) / tests), slopes)
            found = found[
                flat.ravel()[found] >= (least[found // size] if len(least) > 1 else least)
            ]
        plane, *rest = np.unravel_index(found, statistic.shape)
        pvalues = self.pvalues_at([plane + family.start, *rest])
        return np.asarray(found[benjamini_hochberg(pvalues, tests, level)])

    def tests(self, family: slice) -> int:
        """The points that have a p-value."""
        settings = self.planes.settings
        values = self.values[family]
        if settings.order > 3 or settings.wavelet or self.lacking[family].any():
            return int(self._has_pvalue[family].sum())
        return values.size - int(np.count_nonzero(np.isnan(values)))

    @cached_property
    def _has_pvalue(self) -> Vector:
        return np.asarray(np.isfinite(self.pvalues()))

    @cached_property
    def lacking(self) -> Vector:
        """The planes with too few terms for any p-value."""
        return np.array([law.has_too_few for law in self.planes.laws])[self.planes.kinds]


class CountsNull(GaussianNull):
    """For ``poisson=True``, with `events` counts in each plane's mean segment.

    The corrected product has a variance of n³, and the denominator a mean of n³ + n².
    """

    def __init__(self, planes: Planes, values: Vector, events: Vector) -> None:
        self._gains = (1 + 1 / events.clip(1e-9)).reshape(-1, 1, 1).astype(values.dtype)
        super().__init__(planes, np.minimum(values * self._gains, 1))

    def threshold(self, level: float) -> Vector:
        return np.asarray(super().threshold(level) / self._gains)


class RobustNull(GaussianNull):
    """See `laws.robust`. Unless `is_kim_powers`, the `values` serve only to scale a threshold."""

    def __init__(
        self, planes: Planes, values: Vector, evidence: Mapping[str, Vector], is_kim_powers: bool
    ) -> None:
        if not is_kim_powers:
            values = np.where(np.isnan(evidence["z"]), np.nan, values)
        super().__init__(planes, values)
        self.z = self._where_testable(evidence["z"])
        self._evidence = evidence
        self._is_kim_powers = is_kim_powers
        self.effective_segments = planes.effective_segments(planes.settings.order)

    @cached_property
    def lacking(self) -> Vector:
        return np.asarray(self.effective_segments < _FEWEST_TO_COMPARE)

    def scores(self) -> tuple[Vector, Vector]:
        return self.z, self.effective_segments / self.planes.counts.clip(1)

    def _law(self, kind: int, bins: Sequence[Vector]) -> RobustLaw:
        planes = self.planes
        if planes.settings.wavelet:
            return RobustLaw.of_wavelets(planes.laws[kind], bins)
        first = int(np.argmax(planes.kinds == kind))
        effective = np.nan if self.lacking[first] else self.effective_segments[first]
        one = planes.law_of_one_segment(kind)
        return RobustLaw.of_segments(planes.laws[kind], one, effective, bins)

    @cached_property
    def usual_excess(self) -> Vector:
        """For each plane, the median over a sample of its points."""
        planes = self.planes
        medians = np.full(len(self.values), np.inf)  # unknown, so the larger inflation is taken
        if not self._is_kim_powers:
            return medians
        per_axis = _SAMPLE_POINTS ** (1 / len(planes.bins))
        sample = [slice(None, None, max(1, int(len(bins) / per_axis))) for bins in planes.bins]
        bins = np.ix_(*(axis[part] for axis, part in zip(planes.bins, sample, strict=True)))
        for kind in range(len(planes.laws)):
            alike = np.flatnonzero(planes.kinds == kind)
            z, values = (array[:, *sample][alike] for array in (self.z, self.values))
            excess = np.sort(self._law(kind, bins).excess(z, values).reshape(len(alike), -1))
            medians[alike] = excess[np.arange(len(alike)), np.isfinite(excess).sum(axis=1) // 2]
        return medians

    def _of_planes(self, values: Vector, index: Index) -> Vector:
        """A number for each plane, shaped to broadcast over the points at `index`."""
        is_box = isinstance(index[1], slice)
        return values[index[0]].reshape((-1,) + (1,) * (len(self.planes.bins) if is_box else 0))

    def _measures(self, law: RobustLaw, index: Index) -> tuple[Vector, Vector, Vector]:
        """Z, the squared realness and the excess."""
        z = self.z[index].astype(float)
        local = law.excess(z, self.values[index]) / _OWN_EXCESS_NOISE
        excess = np.fmax(self._of_planes(self.usual_excess, index), local)
        return z, self._evidence["squared_realness"][index], excess

    def _pvalues(self, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        law = self._law(kind, bins)
        return law.pvalues(*self._measures(law, index))

    def _threshold(self, level: float, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        law = self._law(kind, bins)
        z, *others = self._measures(law, index)
        with np.errstate(all="ignore"):
            needed = law.threshold(level, z, *others)
            return np.where((z == 0) & ~np.isnan(needed), 1, needed * self.values[index] / z)

    def unbiased_share(self) -> Vector:
        """Whatever the amplitudes, random phases give |sum W|² a mean of sum |W|², inflated."""
        shares = np.empty(self.values.shape)
        for kind, index, bins in self.planes.blocks():
            law = self._law(kind, bins)
            z, _, excess = self._measures(law, index)
            inflation = law.inflation(excess)
            terms = self._of_planes(self.planes.counts, index) / inflation
            with np.errstate(all="ignore"):
                shares[index] = (1 - inflation / z) * terms / (terms - 1)
        return shares

    def _screen(self) -> tuple[Vector, Vector]:
        return self.z, np.full(len(self.z), 2.0)  # overlap never halves the variance

    def _least(self, p: float, slopes: Vector) -> Vector:
        return np.asarray(-np.log(p) / slopes)


class BlockNull(RobustNull):
    """See `laws.blocks`."""

    def _where_testable(self, statistic: Vector) -> Vector:
        """A leg near zero gives the power times whatever repeats in each segment, as a trend
        does."""
        settings = self.planes.settings
        reach = 0 if settings.wavelet else settings.main_lobe
        is_near = self.planes.has_leg_near_zero(np.ix_(*self.planes.bins), reach)
        return np.where(is_near, np.nan, statistic)

    @cached_property
    def effective_blocks(self) -> Vector:
        return effective_blocks(self._evidence["block_counts"])

    @cached_property
    def lacking(self) -> Vector:
        few_blocks = self.effective_blocks < _FEWEST_TO_COMPARE
        return np.asarray(few_blocks | (self.effective_segments < _FEWEST_TO_COMPARE))

    def _blocks(self, index: Index) -> Blocks:
        measures = (self._evidence[name][index].astype(float) for name in BLOCK_FIELDS)
        return Blocks(self._of_planes(self.effective_blocks, index), *measures)

    def _at_summits(self, index: Index, z: Vector) -> tuple[Vector, tuple[Vector, ...]]:
        """Which of these points stand out of the noise, and the summit of Z above each.

        On a narrow mode's skirts, noise hides the drift of the biphase, which its summit shows.
        """
        stands_out = z > _SKIRT_Z
        places = np.nonzero(stands_out)
        if isinstance(index[1], slice):
            points = (np.asarray(index[0])[places[0]], places[1] + index[1].start, *places[2:])
        else:
            points = tuple(np.asarray(axis)[places] for axis in index)
        return stands_out, summits(self.z, points, self.planes.lobe_steps)

    def _by_blocks(
        self, law: RobustLaw, index: Index, test: Callable[[Blocks, Vector], Vector]
    ) -> Vector:
        """The larger of a point's own result, and that of its summit."""
        z, _, excess = self._measures(law, index)
        inflation = np.broadcast_to(law.inflation(excess), z.shape)
        results = test(self._blocks(index), inflation)
        stands_out, tops = self._at_summits(index, z)
        of_summits = test(self._blocks(tops), inflation[stands_out])
        results[stands_out] = np.fmax(results[stands_out], of_summits)
        return results

    def _pvalues(self, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        by_blocks = self._by_blocks(self._law(kind, bins), index, Blocks.pvalues)
        return np.asarray(np.maximum(super()._pvalues(kind, index, bins), by_blocks))

    def _threshold(self, level: float, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        def shortfall(blocks: Blocks, inflation: Vector) -> Vector:
            return blocks.shortfall(level, inflation)

        by_blocks = self._by_blocks(self._law(kind, bins), index, shortfall) * self.values[index]
        return np.asarray(np.maximum(super()._threshold(level, kind, index, bins), by_blocks))

    def phase_errors(self) -> Vector:
        return self._blocks((np.arange(len(self.values)), slice(None))).phase_error()


class SurrogateNull:
    """Whatever the surrogates keep of the signal. A family is tested by its largest value."""

    def __init__(self, values: Vector, ranks: Vector, maxima: Vector) -> None:
        self.values = values
        self._ranks = ranks
        self._maxima = maxima
        self.count = maxima.shape[1]

    def pvalues(self) -> Vector:
        return self.pvalues_at(())

    def pvalues_at(self, where: Sequence[Vector]) -> Vector:
        index = tuple(where)
        return np.where(
            np.isnan(self.values[index]), np.nan, (1 + self._ranks[index]) / (1 + self.count)
        )

    def _bar(self, level: float, family: slice) -> float:
        allowed = math.floor(level * (1 + self.count) + 1e-9)
        if not allowed:
            raise ValueError(
                f"level={level:g} is below what {self.count} surrogates can show; "
                f"use a higher level, or count={math.ceil(1 / level) - 1} or more"
            )
        return float(np.sort(self._maxima[family].max(axis=0))[-allowed])

    def threshold(self, level: float) -> Vector:
        bars = [self._bar(level, slice(k, k + 1)) for k in range(len(self.values))]
        return np.asarray(np.reshape(bars, (-1, *[1] * (self.values.ndim - 1))) + 0 * self.values)

    def discoveries(self, level: float, family: slice) -> Vector:
        return np.flatnonzero(self.values[family] > self._bar(level, family))
