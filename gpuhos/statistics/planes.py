"""A result's channels and frames, flattened into *planes*, and the law that each follows."""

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
_LOBES = 2
"""A strong line leaks across so many half-widths of the main lobe."""


@dataclass(frozen=True, eq=False)
class Planes:
    """What the laws depend on. Planes that agree in all of it are of one *kind*."""

    settings: Settings
    bins: Sequence[Vector]
    counts: Vector
    pairs: Vector
    """See `Census.pairs`."""
    signals: Vector
    redundancy: float = 1
    """How often a typical sample is used, where trials overlap in time."""

    @cached_property
    def _kinds(self) -> tuple[Vector, Vector]:
        """Each kind's first plane, and each plane's kind."""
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
        return [
            self._law(plane, int(self.counts[plane]), self.pairs[plane], self.redundancy)
            for plane in self._kinds[0]
        ]

    def law_of_one_segment(self, kind: int) -> Law:
        plane = self._kinds[0][kind]
        return self._law(plane, 1, np.zeros_like(self.pairs[plane]), 1)

    def _law(self, plane: int, count: int, pairs: Vector, redundancy: float) -> Law:
        settings = self.settings
        make = WaveletLaw if settings.wavelet else SegmentLaw
        signals = self.signals[plane].tolist()
        key = "law", count, pairs.tobytes(), redundancy, *map(signals.index, signals)
        return settings.kept(key, lambda: make(settings, count, pairs, signals, redundancy))

    @cached_property
    def usual_terms(self) -> Vector:
        """For each plane; see `Law.usual_terms`."""
        return np.array([law.usual_terms for law in self.laws])[self.kinds]

    def effective_segments(self, power: int) -> Vector:
        """For each plane; see `robust.effective_segments`."""
        if self.settings.wavelet:
            return self.usual_terms
        each = [
            robust.effective_segments(self.settings, self.counts[plane], self.pairs[plane], power)
            for plane in self._kinds[0]
        ]
        return np.asarray(np.array(each)[self.kinds] / self.redundancy)

    @property
    def lobe_steps(self) -> int:
        """Across how many points of the grid a strong line leaks, to either side."""
        settings = self.settings
        reach = _LOBES * settings.main_lobe + max(settings.kernel.widths) - 1
        if settings.wavelet:
            reach = _LOBES * settings.highest_sum / settings.morlet.cycles
        return math.floor(reach / settings.step) + 1

    def leg_bins(self, bins: Sequence[Vector]) -> list[Vector]:
        """For points with these bins on the axes: every leg's."""
        return [*bins, np.asarray(sum(bins))]

    def has_leg_near_zero(self, bins: Sequence[Vector], reach: float) -> Vector:
        """Where a point's window holds a leg within `reach` bins of zero frequency."""
        widths = self.settings.kernel.widths
        nfft = self.settings.nfft
        margin = math.floor(reach + 1e-9)
        is_near = np.zeros((), bool)
        for leg, spread in zip(self.leg_bins(bins), [*zip(widths), widths], strict=True):
            lowest = leg - sum(width // 2 for width in spread) - margin
            span = sum(width - 1 for width in spread) + 2 * margin
            is_near = is_near | (-lowest % nfft <= span)
        return is_near

    def blocks(self, most: int = _BLOCK_POINTS) -> Iterator[tuple[int, Index, Sequence[Vector]]]:
        """Boxes that cover every point: each with its kind, and its bins."""
        row_points = math.prod(map(len, self.bins[1:]))
        for kind in range(len(self.laws)):
            planes = np.flatnonzero(self.kinds == kind)
            for group, rows in boxes((len(planes), len(self.bins[0])), most // row_points):
                yield kind, (planes[group], rows), np.ix_(self.bins[0][rows], *self.bins[1:])

    def points(self, where: Sequence[Vector]) -> Iterator[tuple[int, Vector, Index, list[Vector]]]:
        """The same for a list of points, with their places in the list."""
        kinds = self.kinds[where[0]]
        if not len(kinds):
            return
        order = np.argsort(kinds, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
            index = tuple(axis[places] for axis in where)
            yield kinds[places[0]], places, index, self.bins_at(index)

    def bins_at(self, where: Sequence[Vector]) -> list[Vector]:
        return [bins[index] for bins, index in zip(self.bins, where[1:], strict=True)]
