"""The nulls, as tests of a whole result. Its channels and frames are flattened into *planes*."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..base.settings import Settings
from ..base.slicing import boxes
from ..base.types import Vector
from .laws import robust
from .laws.beta import Law
from .laws.segments import SegmentLaw
from .laws.wavelets import WaveletLaw

Index: TypeAlias = tuple[Vector | slice, ...]
"""Into ``[plane, frequency, ...]``: a box, or a list of points."""

_BLOCK_POINTS = 1 << 16
_SAMPLE_POINTS = 400
_TAIL = 0.2
"""Below this p-value, a law with nu under 1 has the heavier tail."""


@dataclass(frozen=True, eq=False)
class Planes:
    """What the laws depend on. Planes that agree in all of it are of one *kind*."""

    settings: Settings
    bins: Sequence[Vector]
    counts: Vector
    pairs: Vector
    signals: Vector

    @cached_property
    def _kinds(self) -> tuple[Vector, Vector]:
        if np.isnan(self.pairs).any():
            raise ValueError(
                "this stream began in gpuhos 0.1.0, which did not count the overlaps that its gaps "
                "or merges left, so it has no statistics; feed the samples to a new Accumulator"
            )
        alike = (self.signals[:, :, None] == self.signals[:, None]).argmax(axis=2)
        keys = np.column_stack([self.counts, self.pairs, alike])
        if (keys == keys[0]).all():
            return np.zeros(1, int), np.zeros(len(keys), int)
        _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return firsts, kinds.ravel()

    @property
    def kinds(self) -> Vector:
        return self._kinds[1]

    @cached_property
    def laws(self) -> list[Law]:
        """For each kind."""
        return [self.law(k, int(self.counts[k]), self.pairs[k]) for k in self._kinds[0]]

    def law(self, plane: int, count: int, pairs: Vector) -> Law:
        make = WaveletLaw if self.settings.wavelet else SegmentLaw
        signals = self.signals[plane].tolist()
        key = "law", count, pairs.tobytes(), *map(signals.index, signals)
        return self.settings.kept(key, lambda: make(self.settings, count, pairs, signals))

    def worth(self, power: int) -> Vector:
        """For each plane; see `robust.worth`."""
        each = [
            robust.worth(self.settings, self.counts[k], self.pairs[k], power)
            for k in self._kinds[0]
        ]
        return np.array(each)[self.kinds]

    def testable(self, statistic: Vector) -> Vector:
        """For counts, NaN where a window holds a leg at zero, which the correction does not fit."""
        if not self.settings.poisson:
            return statistic
        (first, second), widths = np.ix_(*self.bins), self.settings.kernel.widths
        legs = (first, widths[:1]), (second, widths[1:]), (first + second, widths)
        has_zero = [
            (sum(w // 2 for w in own) - k) % self.settings.nfft <= sum(w - 1 for w in own)
            for k, own in legs
        ]
        return np.where(has_zero[0] | has_zero[1] | has_zero[2], np.nan, statistic)

    def blocks(self, most: int = _BLOCK_POINTS) -> Iterator[tuple[int, Index, Sequence[Vector]]]:
        """Boxes that cover every point: each with its kind, and its bins."""
        row = math.prod(map(len, self.bins[1:]))
        for kind in range(len(self.laws)):
            planes = np.flatnonzero(self.kinds == kind)
            for some, rows in boxes((len(planes), len(self.bins[0])), most // row):
                yield kind, (planes[some], rows), np.ix_(self.bins[0][rows], *self.bins[1:])

    def points(self, where: Sequence[Vector]) -> Iterator[tuple[int, Vector, Index, list[Vector]]]:
        """The same for a list of points, with their places in the list."""
        kinds = self.kinds[where[0]]
        order = np.argsort(kinds, kind="stable")
        for some in (
            np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(order) else ()
        ):
            index = tuple(axis[some] for axis in where)
            yield (
                kinds[some[0]],
                some,
                index,
                [k[i] for k, i in zip(self.bins, index[1:], strict=True)],
            )


class GaussianNull:
    """Stationary Gaussian noise. `values` are Kim-Powers bicoherence."""

    def __init__(self, planes: Planes, values: Vector) -> None:
        self.planes, self.values = planes, planes.testable(values)

    def _pvalues(self, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        return self.planes.laws[kind].at(bins).pvalues(self.values[index])

    def _threshold(self, level: float, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        return np.asarray(self.planes.laws[kind].at(bins).threshold(level) + 0 * self.values[index])

    def _screen(self) -> tuple[Vector, Vector]:
        """A cheap bound: ``-log p`` is at most ``-log(1 - statistic)`` times each plane's slope."""
        mirrors = math.factorial(len(self.planes.bins))
        slopes = [mirrors * law.usual_terms for law in self.planes.laws]
        return self.values, np.array(slopes)[self.planes.kinds]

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
        flat, size = statistic.reshape(len(statistic), -1), statistic[0].size
        tests = self._tests(family)
        least = self._least(level, slopes) * (level <= _TAIL)
        found, before = np.flatnonzero(flat >= least[:, None].astype(flat.dtype)), 2 * tests
        while tests and level <= _TAIL and 0 < len(found) < 0.8 * before:
            before, least = len(found), self._least(level * min(1, len(found) / tests), slopes)
            found = found[
                flat.ravel()[found] >= (least[found // size] if len(least) > 1 else least)
            ]
        plane, *rest = np.unravel_index(found, statistic.shape)
        p = self.pvalues_at([plane + family.start, *rest])
        ranked = np.sort(p[p <= level])
        passed = np.flatnonzero(ranked * tests <= level * np.arange(1, len(ranked) + 1))
        return np.asarray(found[p <= ranked[passed[-1]]] if len(passed) else found[:0])

    def _tests(self, family: slice) -> int:
        """The points that have a p-value."""
        settings, values = self.planes.settings, self.values[family]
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
    """See `statistics.robust`."""

    def __init__(self, planes: Planes, values: Vector, z: Vector, squared_realness: Vector) -> None:
        super().__init__(planes, values)
        self._z, self._squared_realness = planes.testable(z), squared_realness
        self.worth = planes.worth(planes.settings.order)

    @cached_property
    def lacking(self) -> Vector:
        return np.asarray(self.worth < 1.5)

    def _law(self, kind: int, bins: Sequence[Vector]) -> robust.RobustLaw:
        planes, first = self.planes, int(np.argmax(self.planes.kinds == kind))
        many, one = planes.laws[kind], planes.law(first, 1, 0 * planes.pairs[first])
        inflation = np.nan if self.lacking[first] else many.count / self.worth[first]
        return robust.RobustLaw(many, one, inflation, bins)

    @cached_property
    def _usual_excess(self) -> Vector:
        """For each plane, the median over a sample of its points."""
        ndim, out = len(self.planes.bins), np.ones(len(self.values))
        every = [
            slice(None, None, max(1, int(len(k) / _SAMPLE_POINTS ** (1 / ndim))))
            for k in self.planes.bins
        ]
        bins = np.ix_(*(k[some] for k, some in zip(self.planes.bins, every, strict=True)))
        for kind in range(len(self.planes.laws)):
            own = np.flatnonzero(self.planes.kinds == kind)
            z, values = (array[(slice(None), *every)][own] for array in (self._z, self.values))
            excess = np.sort(self._law(kind, bins).excess(z, values).reshape(len(own), -1))
            out[own] = excess[np.arange(len(own)), np.isfinite(excess).sum(axis=1) // 2]
        return out

    def _measures(self, law: robust.RobustLaw, index: Index) -> tuple[Vector, Vector, Vector]:
        z = self._z[index].astype(float)
        usual = self._usual_excess[index[0]].reshape(-1, *[1] * (z.ndim - 1))
        # A point's own excess is too noisy to use until it is well above the plane's.
        return (
            z,
            self._squared_realness[index],
            np.fmax(usual, law.excess(z, self.values[index]) / 3),
        )

    def _pvalues(self, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        law = self._law(kind, bins)
        return law.pvalues(*self._measures(law, index))

    def _threshold(self, level: float, kind: int, index: Index, bins: Sequence[Vector]) -> Vector:
        law = self._law(kind, bins)
        measures = self._measures(law, index)
        with np.errstate(all="ignore"):
            found = law.threshold(level, *measures)
            return np.where(
                (measures[0] == 0) & (found == found), 1, found * self.values[index] / measures[0]
            )

    def _screen(self) -> tuple[Vector, Vector]:
        return self._z, np.full(len(self._z), 2.0)  # overlap never halves the variance

    def _least(self, p: float, slopes: Vector) -> Vector:
        return np.asarray(-np.log(p) / slopes)


class SurrogateNull:
    """Whatever the surrogates keep of the signal. A family is tested by its largest value."""

    def __init__(self, values: Vector, ranks: Vector, maxima: Vector) -> None:
        self.values, self._ranks, self._maxima = values, ranks, maxima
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
