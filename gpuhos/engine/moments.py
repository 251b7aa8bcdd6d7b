"""The sums over segments from which estimates are made.

A moment's sums add across chunks of segments, whether those come from one call, from a stream
or from the machines of a cluster.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..backends.arrays import windows
from ..backends.protocol import Array, Backend
from ..settings import Vector
from .grid import Tile
from .routes import Route, add_products
from .smoothing import smooth_box, smooth_leg
from .source import Factors


@dataclass(frozen=True)
class Site:
    """Where a moment is being computed."""

    backend: Backend
    route: Route
    tile: Tile


class Moment(Protocol):
    @property
    def power(self) -> int | None:
        """The power of the spectra's magnitude that it reads; None for the spectra themselves."""

    @property
    def point_bytes(self) -> int:
        """What it holds for each point of a tile."""

    def add(self, site: Site, factors: Factors, sums: list[Array]) -> list[Array]:
        """Add a chunk of segments to `sums`, which is empty at first."""

    def finish(self, site: Site, sums: list[Array], counts: Vector) -> Array:
        """The sum over segments of the window means, shaped to broadcast over the tile."""

    def degrees(self, order: int, index: int) -> Vector:
        """The power with which each leg's scale enters ``sums[index]``."""


@dataclass(frozen=True)
class Product:
    """X1 X2 ... conj(Xp), or the `power` of its magnitude."""

    power: int | None = None

    @property
    def point_bytes(self) -> int:
        return 8 if self.power else 16

    def add(self, site: Site, factors: Factors, sums: list[Array]) -> list[Array]:
        return [site.route.add(site.backend, site.tile, factors, sums[0] if sums else None)]

    def finish(self, site: Site, sums: list[Array], counts: Vector) -> Array:
        return site.route.finish(site.backend, site.tile, sums[0])

    def degrees(self, order: int, index: int) -> Vector:
        return np.full(order, self.power or 1)


@dataclass(frozen=True)
class LeadingPower:
    """|X1 X2 ...|², without the closing leg. It factors, so each leg is smoothed by itself."""

    power: int = 2
    point_bytes: int = 8

    def add(self, site: Site, factors: Factors, sums: list[Array]) -> list[Array]:
        tile, kernel = site.tile, site.tile.settings.kernel
        legs, region = [factors(*leg) for leg in enumerate(tile.raw_bins[:-1])], tile.raw_region
        if kernel.is_separable:
            legs = [
                smooth_leg(site.backend, f, d, kernel, tile.raw_step) for d, f in enumerate(legs)
            ]
            region = tile.region
        return [add_products(site.backend, legs, None, region, sums[0] if sums else None)]

    def finish(self, site: Site, sums: list[Array], counts: Vector) -> Array:
        kernel = site.tile.settings.kernel
        if kernel.is_separable:
            return sums[0]
        return smooth_box(site.backend, sums[0], kernel, site.tile.raw_step)

    def degrees(self, order: int, index: int) -> Vector:
        return np.where(np.arange(order) < order - 1, self.power, 0)


@dataclass(frozen=True)
class LegPower:
    """|X|^power of one leg."""

    leg: int
    power: int
    point_bytes: int = 0

    def add(self, site: Site, factors: Factors, sums: list[Array]) -> list[Array]:
        total = factors.summed(self.leg, site.tile.raw_bins[self.leg])
        return [sums[0] + total if sums else total]

    def finish(self, site: Site, sums: list[Array], counts: Vector) -> Array:
        tile, (channels, *shape) = site.tile, site.tile.shape
        means = smooth_leg(site.backend, sums[0], self.leg, tile.settings.kernel, tile.raw_step)
        if self.leg < len(shape):
            return means.reshape(
                channels, *(n if d == self.leg else 1 for d, n in enumerate(shape))
            )
        for d in range(1, len(shape)):  # a view of the mean at the sum of the indices
            means = windows(site.backend.xp, means, sum(shape[d:]) - len(shape[d:]) + 1)
        return means

    def degrees(self, order: int, index: int) -> Vector:
        return np.where(np.arange(order) == self.leg, self.power, 0)
