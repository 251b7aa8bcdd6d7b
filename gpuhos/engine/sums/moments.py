"""The sums over segments from which estimates are made.

A moment's sums add across chunks of segments, whether those come from one call, from a stream
or from the machines of a cluster.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...backends.arrays import add_products, slices, windows
from ...backends.protocol import Array, Backend
from ...backends.spectra import Form, Spectra
from ...base.settings import Settings, Vector
from ..grid import Tile
from ..sources.census import Census
from .routes import DENSE, FUSED, Route, raw_legs
from .smoothing import smooth_box, smooth_leg


class Moment(Protocol):
    @property
    def name(self) -> str:
        """What a pickled stream calls it. It never changes."""

    @property
    def point_bytes(self) -> int:
        """What it holds for each point of a tile."""

    def forms(self, settings: Settings) -> tuple[Form, ...]:
        """The tables that it reads, besides the spectra themselves."""

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        """Add a chunk of segments to `sums`, which is empty at first."""

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Any:
        """The sum over segments of the window means, shaped to broadcast over the tile."""

    def degrees(self, order: int, index: int) -> Vector:
        """The power with which each leg's scale enters ``sums[index]``."""


def _seen(spectra: Spectra, swapped: bool) -> Spectra:
    return spectra.of(spectra.legs[:, [1, 0, 2]]) if swapped else spectra


@dataclass(frozen=True)
class Product:
    """T = X1 X2 ... conj(Xp), or the `power` of its magnitude."""

    power: int | None = None
    swapped: bool = False
    """Whether the signals of the first two legs change places."""

    @property
    def name(self) -> str:
        return f"product{self.power or ''}{'~' * self.swapped}"

    @property
    def point_bytes(self) -> int:
        return 8 if self.power else 16

    def forms(self, settings: Settings) -> tuple[Form, ...]:
        return (self.power,) if self.power else ()

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        return [
            route.add(tile, _seen(spectra, self.swapped), self.power, sums[0] if sums else None)
        ]

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Array:
        return route.finish(backend, tile, sums[0])

    def degrees(self, order: int, index: int) -> Vector:
        return np.full(order, self.power or 1)


@dataclass(frozen=True)
class LeadingPower:
    """|X1 X2 ...|², without the closing leg. It factors, so each leg may be smoothed by itself."""

    name = "leading"
    point_bytes = 8

    def forms(self, settings: Settings) -> tuple[Form, ...]:
        return (2,)

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        backend, kernel, bins = spectra.backend, tile.settings.kernel, tile.raw_bins[:-1]
        total = sums[0] if sums else None
        if kernel.is_point or not kernel.is_separable:
            return [spectra.products(bins, 2, tile.raw_region, total)]
        if route is DENSE:
            means = smooth_box(
                backend, spectra.products(bins, 2, tile.raw_region, None), kernel, tile.raw_step
            )
            return [means if total is None else total + means]
        legs = [
            smooth_leg(backend, spectra.factor(d, own, 2), d, kernel, tile.raw_step)
            for d, own in enumerate(bins)
        ]
        return [add_products(backend, legs, None, tile.region, total)]

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Array:
        kernel = tile.settings.kernel
        return (
            sums[0] if kernel.is_separable else smooth_box(backend, sums[0], kernel, tile.raw_step)
        )

    def degrees(self, order: int, index: int) -> Vector:
        return np.where(np.arange(order) < order - 1, 2, 0)


@dataclass(frozen=True)
class LegPower:
    """|X|^power of one leg."""

    leg: int
    power: int
    swapped: bool = False
    point_bytes = 0

    @property
    def name(self) -> str:
        return f"leg{self.leg}^{self.power}{'~' * self.swapped}"

    def forms(self, settings: Settings) -> tuple[Form, ...]:
        return (self.power,)

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        total = _seen(spectra, self.swapped).summed(self.leg, tile.raw_bins[self.leg], self.power)
        return [sums[0] + total if sums else total]

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Any
    ) -> Array:
        _, *shape = tile.shape
        means = smooth_leg(backend, sums[0], self.leg, tile.settings.kernel, tile.raw_step)
        if self.leg < len(shape):
            return means[
                (slice(None), *(slice(None) if d == self.leg else None for d in range(len(shape))))
            ]
        for d in range(1, len(shape)):  # a view of the mean at the sum of the indices
            means = windows(backend.xp, means, sum(shape[d:]) - len(shape[d:]) + 1)
        return means

    def degrees(self, order: int, index: int) -> Vector:
        return np.where(np.arange(order) == self.leg ^ self.swapped, self.power, 0)


@dataclass(frozen=True)
class Scatter:
    """W, |W|² and W², where W is one segment's mean of T over the window, less any photon noise."""

    name = "scatter"
    point_bytes = 40

    @staticmethod
    def takes_each_segment(settings: Settings) -> bool:
        """Otherwise W is T itself, whose squares are products like any other."""
        return settings.poisson or not settings.kernel.is_point

    def forms(self, settings: Settings) -> tuple[Form, ...]:
        return () if self.takes_each_segment(settings) else (2, "square")

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        if not self.takes_each_segment(tile.settings):
            return spectra.scatter(raw_legs(tile), tile.raw_region, sums)
        route = FUSED if FUSED.suits(tile.settings) else route
        stored = tile.shape[0] * spectra.legs.shape[1] * spectra.how.bins
        most = spectra.backend.profile.batch_bytes // (16 * (math.prod(tile.raw_shape) + stored))
        for some in slices(spectra.count, most):
            means = self._means(route, tile, spectra, some)
            with np.errstate(all="ignore"):
                terms = means, means.real * means.real + means.imag * means.imag, means * means
                parts = [term[:, 0] if means.shape[1] == 1 else term.sum(axis=1) for term in terms]
                sums = [old + new for old, new in zip(sums, parts, strict=True)] if sums else parts
        return sums

    def _means(self, route: Route, tile: Tile, spectra: Spectra, some: slice) -> Array:
        """``W[channel, segment, frequency, ...]``."""
        backend, each = spectra.backend, spectra.each_segment(some)
        shape = (tile.shape[0], some.stop - some.start)
        means = route.finish(backend, tile, route.add(tile, each, None, None))
        means = means.reshape(*shape, *tile.shape[1:])
        if not tile.settings.poisson:
            return means
        each.prepare([2])
        powers = (
            leg.finish(backend, route, tile, leg.add(route, tile, each, []), None)
            for leg in (LegPower(d, 2) for d in range(3))
        )
        rows = spectra.legs[:, 0]
        unit = backend.constant(spectra.units[rows])[:, None, None, None]
        events = spectra.events[backend.constant(rows), some, None, None]
        noise: Array = sum(powers)
        return means - (noise.reshape(means.shape) * unit - 2 * events)

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Any:
        return tuple(sums)

    def degrees(self, order: int, index: int) -> Vector:
        return np.full(order, 2 if index else 1)
