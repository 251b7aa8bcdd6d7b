"""From a plane's significant points to a short list of couplings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.text import aligned, printable
from ..base.types import Vector
from ..statistics.nulls import GaussianNull, RobustNull, SurrogateNull, benjamini_hochberg
from ..statistics.planes import Planes
from ..statistics.summits import Points, neighbours

_DIGITS = {"pvalue": 2, "biphase": 3, "bicoherence": 3, "tricoherence": 3, "pac": 3}
_MOST_PRINTED = 40
_PLATEAU = 0.5
"""A peak moves only across points that have at least this share of its value."""


class Peaks(np.ndarray):  # type: ignore[type-arg]
    """A structured array that prints as a table."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        """A column is a plain array."""
        item = super().__getitem__(index)
        return np.asarray(item) if isinstance(item, Peaks) and not item.dtype.names else item

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()

    def __repr__(self) -> str:
        if self.ndim != 1 or not self.dtype.names:
            return repr(np.asarray(self))
        rows = [
            [
                f"{cell:.{_DIGITS.get(name, 6)}g}"
                if isinstance(cell, float)
                else printable(str(cell))
                for name, cell in zip(self.dtype.names, row, strict=True)
            ]
            for row in self[:_MOST_PRINTED].tolist()
        ]
        lines = aligned([list(self.dtype.names), *rows])
        if len(self) > len(rows):
            lines.append(f"and {len(self) - len(rows)} more")
        return "\n".join(lines if rows else [*lines, "(no peaks)"])

    __str__ = __repr__


@dataclass(frozen=True)
class PeakFinder:
    planes: Planes
    null: GaussianNull | SurrogateNull
    values: Vector
    leg_powers: Sequence[Vector | None]
    """``[plane, bin]`` along each axis and then along their sum, or None where it is unknown."""

    def find(self, level: float, family: slice) -> Points:
        """Those of one family of planes, in no order.

        Every point of a broad coupling is a discovery, and lowers the bar for noise elsewhere. So
        the local maxima are ranked by themselves, against the number of points.
        """
        found = self.null.discoveries(level, family)
        is_found = np.zeros(self.values[family].shape, bool)
        is_found.ravel()[found] = True
        plane, *rest = np.unravel_index(found, is_found.shape)
        maxima = self._local_maxima((plane + family.start, *rest), is_found, family.start)
        placed = self._placed(maxima, is_found, family.start)

        # With a leg at zero, the product is a power times the mean, and couples no three waves.
        legs = self.planes.leg_bins(self.planes.bins_at(placed))
        order = np.flatnonzero(
            np.all([bins % self.planes.settings.nfft != 0 for bins in legs], axis=0)
        )
        pvalues = self.null.pvalues_at(maxima)
        order = order[np.argsort(pvalues[order], kind="stable")]
        flat = np.ravel_multi_index(placed, self.values.shape)
        kept = order[np.unique(flat[order], return_index=True)[1]]
        if isinstance(self.null, GaussianNull):
            kept = kept[benjamini_hochberg(pvalues[kept], self.null.tests(family), level)]
        return tuple(axis[kept] for axis in placed)

    def strongest(self, found: Sequence[Points], limit: int | None) -> Points:
        points = tuple(map(np.concatenate, zip(*found, strict=True)))
        order = np.argsort(-self.values[points], kind="stable")[:limit]
        return tuple(axis[order] for axis in points)

    def _local_maxima(self, points: Points, is_found: Vector, first: int) -> Points:
        is_tallest = np.ones(len(points[0]), bool)
        values = self.values[points]
        for near in neighbours(points, self.values.shape):
            is_taller = self.values[near] > values
            if isinstance(self.null, RobustNull):  # a taller point beside it may be a burst's
                is_taller &= is_found[near[0] - first, *near[1:]]
            is_tallest &= ~is_taller
        return tuple(axis[is_tallest] for axis in points)

    def _log_magnitude(self, points: Points) -> Vector:
        """Of the spectrum itself, squared, up to a constant."""
        indices = [*points[1:], sum(points[1:])]
        with np.errstate(all="ignore"):
            total = np.log(self.values[points], dtype=float)
            for power, index in zip(self.leg_powers, indices, strict=True):
                if power is not None:
                    total += np.log(power[points[0], np.minimum(index, power.shape[1] - 1)])
        return np.asarray(total)

    def _placed(self, maxima: Points, is_found: Vector, first: int) -> Points:
        """A strong line's bicoherence is flat across the taper's lobe, and its spectrum is not.

        So each climbs the spectrum's magnitude. One that finds no summit nearby stays where it is.
        """
        floor = _PLATEAU * self.values[maxima]
        points = np.array(maxima)
        climbing = np.arange(points.shape[1])
        for _ in range(self.planes.lobe_steps):
            here = tuple(points[:, climbing])
            start = best = self._log_magnitude(here)
            for near in neighbours(here, self.values.shape):
                is_open = is_found[near[0] - first, *near[1:]] & (
                    self.values[near] >= floor[climbing]
                )
                height = np.where(is_open, self._log_magnitude(near), -np.inf)
                is_higher = height > best
                points[:, climbing[is_higher]] = np.array(near)[:, is_higher]
                best = np.where(is_higher, height, best)
            climbing = climbing[best > start]
            if not len(climbing):
                break
        points[:, climbing] = np.array(maxima)[:, climbing]
        return tuple(points)
