"""The sums over segments from which estimates are made.

A moment's sums add across chunks of segments, whether those come from one call, from a stream
or from the machines of a cluster.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...backends.arrays import add_products, windows
from ...backends.protocol import Backend, Profile
from ...backends.spectra import Form, Spectra
from ...base.settings import Settings
from ...base.types import Array, Vector
from ..grid import Tile
from ..sources.census import Census
from .routes import DENSE, Route, Size
from .smoothing import smooth_box, smooth_leg

REAL_BYTES = 8
COMPLEX_BYTES = 16
"""Sums are kept in double precision, whatever the working precision is."""


class Moment:
    """One kind of sum. It also tells the planner what it costs, in time and in memory."""

    @property
    def name(self) -> str:
        """What a pickled stream calls it. It never changes."""
        raise NotImplementedError

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        """Add a chunk of segments to `sums`, which is empty at first."""
        raise NotImplementedError

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Any:
        """The sum over segments of the window means, shaped to broadcast over the tile."""
        raise NotImplementedError

    def of_whole_record(self, route: Route, tile: Tile, spectra: Spectra, census: Census) -> Any:
        """`add` and then `finish`, for a record's only chunk. A moment may know a shorter way."""
        return self.finish(spectra.backend, route, tile, self.add(route, tile, spectra, []), census)

    def degrees(self, order: int, index: int) -> Vector:
        """The power with which each leg's scale enters ``sums[index]``."""
        raise NotImplementedError

    @property
    def forms(self) -> tuple[Form, ...]:
        """The tables that it reads, besides the spectra themselves."""
        return ()

    @property
    def point_bytes(self) -> int:
        """What it holds for each point of a tile."""
        return 0

    @property
    def active_bytes(self) -> int:
        """The part of `point_bytes` that every segment adds to, which should stay in cache."""
        return self.point_bytes

    def scratch_bytes(self, route: Route, size: Size) -> int:
        """Its temporaries for one channel of a tile, besides those of the route."""
        return 0

    def row_bytes(self, size: Size) -> int:
        """Its temporaries for each row of the signal that a tile reads."""
        return 0

    def batch_bytes(self, profile: Profile) -> int:
        """Its temporaries for a whole tile, where it works in batches of the backend's size."""
        return 0

    def slowdown(self, settings: Settings) -> float:
        """Its time for each point and segment, over that of a plain product."""
        return 1

    @property
    def reads_panels(self) -> bool:
        """Whether it can use spectra whose vector lanes are segments."""
        return True

    def blank(self, tile: Tile) -> list[Array] | None:
        """Sums that stand in for those which an old pickled stream never kept, if any can."""
        return None

    def regrouped(self, sums: list[Array], blocks: Vector, xp: Any) -> list[Array]:
        """The same sums, with what block k of the record held moved to ``blocks[k]``."""
        return sums


@dataclass(frozen=True)
class Product(Moment):
    """T = X1 X2 ... conj(Xp), or the `power` of its magnitude."""

    power: int | None = None

    @property
    def name(self) -> str:
        return f"product{self.power or ''}"

    @property
    def forms(self) -> tuple[Form, ...]:
        return (self.power,) if self.power else ()

    @property
    def point_bytes(self) -> int:
        return REAL_BYTES if self.power else COMPLEX_BYTES

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        total = sums[0] if sums else None
        return [route.add(tile, spectra, self.power, total)]

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Array:
        return route.finish(backend, tile, sums[0])

    def degrees(self, order: int, index: int) -> Vector:
        return np.full(order, self.power or 1)


@dataclass(frozen=True)
class LeadingPower(Moment):
    """|X1 X2 ...|², without the closing leg. It factors, so each leg may be smoothed by itself."""

    name = "leading"
    forms = (2,)
    point_bytes = REAL_BYTES

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        backend = spectra.backend
        kernel = tile.settings.kernel
        leading_bins = tile.raw_bins[:-1]
        total = sums[0] if sums else None
        if kernel.is_point or not kernel.is_separable:
            return [spectra.products(leading_bins, 2, tile.raw_region, total)]
        if route is DENSE:
            raw = spectra.products(leading_bins, 2, tile.raw_region, None)
            means = smooth_box(backend, raw, kernel, tile.raw_step)
            return [means if total is None else total + means]
        legs = [
            smooth_leg(backend, spectra.factor(leg, bins, 2), leg, kernel, tile.raw_step)
            for leg, bins in enumerate(leading_bins)
        ]
        return [add_products(backend, legs, None, tile.region, total)]

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Array:
        kernel = tile.settings.kernel
        if kernel.is_separable:
            return sums[0]
        return smooth_box(backend, sums[0], kernel, tile.raw_step)

    def degrees(self, order: int, index: int) -> Vector:
        return np.where(np.arange(order) < order - 1, 2, 0)


@dataclass(frozen=True)
class LegPower(Moment):
    """|X|^power of one leg."""

    leg: int
    power: int

    @property
    def name(self) -> str:
        return f"leg{self.leg}^{self.power}"

    @property
    def forms(self) -> tuple[Form, ...]:
        return (self.power,)

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        total = spectra.summed(self.leg, tile.raw_bins[self.leg], self.power)
        return [sums[0] + total if sums else total]

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Any
    ) -> Array:
        means = smooth_leg(backend, sums[0], self.leg, tile.settings.kernel, tile.raw_step)
        return over_tile(backend, means, self.leg, tile)

    def degrees(self, order: int, index: int) -> Vector:
        return np.where(np.arange(order) == self.leg, self.power, 0)


def over_tile(backend: Backend, values: Array, leg: int, tile: Tile) -> Array:
    """``values[channel, bin]`` of one leg, as a view that broadcasts over the tile."""
    shape = tile.shape[1:]
    if leg < len(shape):
        index = [slice(None) if axis == leg else None for axis in range(len(shape))]
        return values[(slice(None), *index)]
    # The closing leg's bin is the sum of the indices, so each axis is a sliding window of the last.
    for axis in range(1, len(shape)):
        remaining = shape[axis:]
        values = windows(backend.xp, values, sum(remaining) - len(remaining) + 1)
    return values


def pattern_of(spectra: Spectra, pattern: int, order: int) -> Spectra:
    """The spectra as one of a recipe's patterns of legs reads them."""
    return spectra.of(spectra.legs[:, pattern * order : (pattern + 1) * order])


@dataclass(frozen=True)
class OnPattern(Moment):
    """A moment of one of `Recipe.patterns`. Channels that agree in that pattern share the work."""

    moment: Moment
    pattern: int

    @property
    def name(self) -> str:
        return f"{self.moment.name}@{self.pattern}"

    @property
    def forms(self) -> tuple[Form, ...]:
        return self.moment.forms

    @property
    def point_bytes(self) -> int:
        return self.moment.point_bytes

    @property
    def reads_panels(self) -> bool:
        return self.moment.reads_panels

    def scratch_bytes(self, route: Route, size: Size) -> int:
        shared_sums = 2 * self.point_bytes * route.held_points(size)
        return self.moment.scratch_bytes(route, size) + shared_sums

    def batch_bytes(self, profile: Profile) -> int:
        return self.moment.batch_bytes(profile)

    def slowdown(self, settings: Settings) -> float:
        return self.moment.slowdown(settings)

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        spectra = pattern_of(spectra, self.pattern, tile.settings.order)
        distinct, which = distinct_legs(spectra.legs)
        if len(distinct) == len(spectra.legs):
            return self.moment.add(route, tile, spectra, sums)
        fewer = replace(tile, channels=slice(0, len(distinct)))
        shared = self.moment.add(route, fewer, spectra.of(distinct), [])
        parts = [array.take(spectra.backend.constant(which), axis=0) for array in shared]
        return added(sums, parts)

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Any:
        return self.moment.finish(backend, route, tile, sums, census)

    def regrouped(self, sums: list[Array], blocks: Vector, xp: Any) -> list[Array]:
        return self.moment.regrouped(sums, blocks, xp)

    def degrees(self, order: int, index: int) -> Vector:
        earlier_patterns = np.zeros(self.pattern * order, int)
        return np.concatenate([earlier_patterns, self.moment.degrees(order, index)])


def distinct_legs(legs: Vector) -> tuple[Vector, Vector]:
    """The distinct rows of ``legs[channel, leg]``, and which of them each channel has."""
    if len(legs) == 1:
        return legs, np.zeros(1, int)
    keys = np.ravel_multi_index(tuple(legs.T), legs.max(axis=0) + 1)
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return legs[firsts], which


def added(sums: list[Array], parts: list[Array]) -> list[Array]:
    """Running sums, which are empty at first, with a chunk's parts."""
    if not sums:
        return parts
    return [total + part for total, part in zip(sums, parts, strict=True)]
