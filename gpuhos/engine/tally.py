"""One tile's running sums, and their way into finished values."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends.arrays import slices
from ..backends.protocol import Array, Backend
from ..settings import Vector
from ..tracing import stage
from .estimator import Estimator, Sums
from .grid import Tile
from .moments import Site
from .output import margin_name, unit_gains
from .routes import FUSED, Route
from .source import Census, Factors, Spectra


@dataclass
class Tally:
    estimator: Estimator
    route: Route
    tile: Tile
    census: Census
    sums: list[list[Array]] = field(default_factory=list)
    """For each of the estimator's moments. Empty for a tile outside the domain."""

    def add(self, backend: Backend, spectra: Spectra, legs: Vector) -> None:
        if not self.tile.is_wanted:
            return
        site, moments = Site(backend, self.route, self.tile), self.estimator.all_moments
        self.sums = [
            moment.add(site, Factors(spectra, legs[self.tile.channels], moment.power), sums)
            for moment, sums in zip(moments, self.sums or [[]] * len(moments), strict=True)
        ]

    def merged(self, other: Tally, xp: Any = np) -> Tally:
        """The tally of both sets of segments, in new arrays."""
        census, order = self.census + other.census, self.tile.settings.order

        def rescaled(tally: Tally, which: int, index: int) -> Array:
            degrees = self.estimator.all_moments[which].degrees(order, index)
            shifts = (tally.census.exponents - census.exponents) @ degrees
            total = tally.sums[which][index]
            return (
                total * _per_channel(xp, np.ldexp(1.0, shifts), total.ndim)
                if shifts.any()
                else total
            )

        sums = [
            [rescaled(self, which, k) + rescaled(other, which, k) for k in range(len(arrays))]
            for which, arrays in enumerate(self.sums)
        ]
        return Tally(self.estimator, self.route, self.tile, census, sums)

    def narrowed(self, estimator: Estimator) -> Tally:
        """The tally of another estimator, whose moments are among those here."""
        held = dict(zip(self.estimator.all_moments, self.sums, strict=False))
        sums = [held[moment] for moment in estimator.all_moments] if held else []
        return Tally(estimator, self.route, self.tile, self.census, sums)

    def converted(self, convert: Any) -> Tally:
        sums = [[convert(array) for array in arrays] for arrays in self.sums]
        return Tally(self.estimator, self.route, self.tile, self.census, sums)

    def add_and_finish(
        self, backend: Backend, spectra: Spectra, legs: Vector, arrays: dict[str, Array]
    ) -> None:
        """Take the last chunk. One segment's smoothed bispectrum goes straight to `arrays`."""
        tile, values = self.tile, arrays["values"]
        plain = self.estimator.is_plain_product and len(tile.axes) == 2 and tile.is_wanted
        same_type = values.real.dtype == tile.settings.dtype
        if not (
            self.route is FUSED and plain and same_type and not self.sums and spectra.count == 1
        ):
            self.add(backend, spectra, legs)
            self.finish(backend, arrays)
            return
        a, b, closing = (
            spectra.factor(legs[tile.channels], *leg) for leg in enumerate(tile.raw_bins)
        )
        scaled = (a * _per_channel(backend.xp, self._gains(), 3)).astype(a.dtype, copy=False)
        FUSED.fill(backend, tile, (scaled, b, closing), values)

    def _gains(self) -> Vector:
        return unit_gains(self.tile.settings, self.census, list(range(self.tile.settings.order)))

    def finish(self, backend: Backend, arrays: dict[str, Array]) -> None:
        """Smooth, apply the formula and fill `arrays`. This uses up the sums."""
        estimator, tile, xp = self.estimator, self.tile, backend.xp
        site, ndim = Site(backend, self.route, tile), len(tile.shape)
        means = {
            moment: moment.finish(site, sums, self.census.counts)
            for moment, sums in zip(estimator.all_moments, self.sums, strict=False)
        }
        self.sums = []
        for d, moment in enumerate(estimator.margins if means else ()):
            gains = _per_channel(xp, unit_gains(tile.settings, self.census, [d, d]), 2)
            with np.errstate(all="ignore"):
                arrays[margin_name(d)][...] = means[moment].reshape(len(gains), -1) * gains
        gains, counts = (
            _per_channel(xp, a, ndim) for a in (self._gains(), self.census.counts * 1.0)
        )
        is_dead = ~self.census.varies.all(axis=1) | (self.census.counts == 0)
        dead = _per_channel(xp, is_dead, ndim) if is_dead.any() else None
        starts, stops = tile.region.spans(np, tile.shape[1:])
        reach = np.where(starts < stops, stops, 0)

        def fill(rows: slice) -> None:
            """A band of rows at a time stays in cache, and can leave out what is not wanted."""
            inner = [slice(0, n) for n in _extent(reach[rows])]
            box = (slice(None), rows, *inner)
            shape = (rows.stop - rows.start, *(part.stop for part in inner))
            for name in estimator.fields:
                for d, part in enumerate(inner):
                    arrays[name][(*box[: 2 + d], slice(part.stop, None))] = _nan(arrays[name])
            if not all(shape):
                return
            with np.errstate(all="ignore"):
                parts = {moment: _part(mean, box) for moment, mean in means.items()}
                fields = estimator.formula(Sums(xp, parts, counts, dead))
            region = tile.region.seen_from((rows.start, *[0] * len(inner)))
            outside = None if region.covers(shape) else region.outside(xp, shape)
            for name, values in fields.items():
                target = arrays[name][box]
                if estimator.fields[name].has_units:
                    xp.multiply(values, gains, out=target)
                else:
                    target[...] = values
                if outside is not None:
                    xp.copyto(target, _nan(target), where=outside)

        with stage("finish"):
            per_row = 16 * math.prod(tile.shape) // tile.shape[1]
            band = backend.profile.batch_bytes // (4 if estimator.powers else 2)
            backend.map(fill, slices(tile.shape[1], band // per_row))


def _extent(reach: Vector) -> list[int]:
    """How far the wanted points go along each axis but the first, given each line's end."""
    used = np.nonzero(reach)
    return [int(indices.max(initial=-1)) + 1 for indices in used[1:]] + [int(reach.max())]


def _part(array: Array, box: tuple[slice, ...]) -> Array:
    """Slice an array that may be broadcast along some axes."""
    return array[tuple(s if n > 1 else slice(None) for s, n in zip(box, array.shape, strict=True))]


def _per_channel(xp: Any, values: Vector, ndim: int) -> Array:
    return xp.asarray(values.reshape(-1, *[1] * (ndim - 1)))


def _nan(array: Array) -> complex | float:
    return complex(np.nan, np.nan) if array.dtype.kind == "c" else np.nan
