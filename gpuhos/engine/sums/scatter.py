"""How each segment's product scatters: the sums of W, |W|² and W².

W is one segment's mean of T over the smoothing window. The robust null rests on these sums.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...backends.protocol import AcrossPhase, Backend, Profile
from ...backends.spectra import Spectra, Window
from ...base.settings import Settings
from ...base.slicing import slices
from ...base.types import Array, Vector
from ..grid import Tile
from ..sources.blocks import MOST_BLOCKS
from ..sources.census import Census
from .moments import COMPLEX_BYTES, REAL_BYTES, LegPower, Moment, added, pattern_of
from .routes import FUSED, Route, Size, raw_legs

_SCATTER_BYTES = COMPLEX_BYTES + REAL_BYTES + COMPLEX_BYTES
_ARRAYS_IN_FLIGHT = 10
"""Complex arrays of a batch's size: the means, the three terms, their sums, and the window's."""
_SLOWDOWN = 30
"""Of smoothing each segment by itself, as `bench.targets` measures it."""
_WIDEST_DIRECT_WINDOW = 31
"""One pass of direct sums costs about two plain products for each bin of the window's width. Past
this, the scans are the quicker."""


@dataclass(frozen=True)
class Scatter(Moment):
    """With no window, W is T itself, and its squares are products like any other."""

    name = "scatter"
    point_bytes = _SCATTER_BYTES

    @property
    def forms(self) -> Any:
        return 2, "square"

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        main = pattern_of(spectra, 0, tile.settings.order)
        return main.scatter(raw_legs(tile), tile.raw_region, sums)

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> ScatterSums:
        return ScatterSums(*sums)

    def degrees(self, order: int, index: int) -> Vector:
        return np.full(order, 2 if index else 1)


class ScatterSums(NamedTuple):
    total: Array
    """The sum of W."""
    energy: Array
    """The sum of |W|²."""
    square: Array
    """The sum of W²."""
    blocks: Array | None = None
    """``[channel, block, ...]``: the sum of W within each block of the record.

    `BlockScatter.of_whole_record` may leave it out.
    """
    across: AcrossPhase | None = None


@dataclass(frozen=True)
class WindowScatter(Scatter):
    """Under a window, each segment's plane must be smoothed by itself before it is squared."""

    is_narrow: bool = False
    """Whether a kernel may sum the windows directly, and square them while they are in cache."""

    forms = ()
    has_counts = False

    @property
    def reads_panels(self) -> bool:
        return self.is_narrow

    def has_kernel(self, spectra: Spectra) -> bool:
        return self.is_narrow and spectra.has_window_scatter

    def window(self, tile: Tile) -> Window:
        weights = tile.settings.kernel.along(0)
        return Window(weights, tile.raw_step, tile.shape[1:], tile.region, self.has_counts)

    def scratch_bytes(self, route: Route, size: Size) -> int:
        planes = _ARRAYS_IN_FLIGHT * COMPLEX_BYTES * math.prod(size.raw)
        spectra = 4 * COMPLEX_BYTES * size.settings.nfft
        return planes + spectra + route.scratch_bytes(replace(size, segments=1))

    def batch_bytes(self, profile: Profile) -> int:
        return _ARRAYS_IN_FLIGHT * profile.batch_bytes

    def slowdown(self, settings: Settings) -> float:
        return 2 * settings.kernel.widths[0] if self.is_narrow else _SLOWDOWN

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        if self.has_kernel(spectra):
            main = pattern_of(spectra, 0, tile.settings.order)
            return main.window_scatter(raw_legs(tile), self.window(tile), sums)
        route = FUSED if FUSED.suits(tile.settings) else route
        stored = tile.shape[0] * spectra.legs.shape[1] * spectra.how.bins
        segment_bytes = COMPLEX_BYTES * (math.prod(tile.raw_shape) + stored)
        for segments in slices(spectra.count, spectra.backend.profile.batch_bytes // segment_bytes):
            means = self.means(route, tile, spectra, segments)
            with np.errstate(all="ignore"):
                energy = means.real * means.real + means.imag * means.imag
                terms = means, energy, means * means
                sums = added(sums, [_over_segments(term) for term in terms])
        return sums

    def means(self, route: Route, tile: Tile, spectra: Spectra, segments: slice) -> Array:
        """``W[channel, segment, frequency, ...]``."""
        apart = spectra.each_segment(segments)
        means = route.finish(spectra.backend, tile, route.add(tile, apart, None, None))
        return means.reshape(tile.shape[0], segments.stop - segments.start, *tile.shape[1:])


@dataclass(frozen=True)
class CountsScatter(WindowScatter):
    """For counts, W is less the segment's own noise, ``|X1|² + |X2|² + |X3|² - 2n``."""

    has_counts = True

    def means(self, route: Route, tile: Tile, spectra: Spectra, segments: slice) -> Array:
        backend = spectra.backend
        means = super().means(route, tile, spectra, segments)
        apart = spectra.each_segment(segments)
        apart.prepare([2])
        powers: Array = 0
        for leg in range(3):
            power = LegPower(leg, 2)
            sums = power.add(route, tile, apart, [])
            powers = powers + power.finish(backend, route, tile, sums, None)
        rows = spectra.legs[:, 0]
        unit = backend.constant(spectra.units[rows])[:, None, None, None]
        events = spectra.events[backend.constant(rows), segments, None, None]
        return means - (powers.reshape(means.shape) * unit - 2 * events)


@dataclass(frozen=True)
class DifferenceScatter(WindowScatter):
    """W is the first pattern's mean product less the second's."""

    def scratch_bytes(self, route: Route, size: Size) -> int:
        return super().scratch_bytes(route, size) + 2 * COMPLEX_BYTES * math.prod(size.shape)

    def means(self, route: Route, tile: Tile, spectra: Spectra, segments: slice) -> Array:
        first, second = (pattern_of(spectra, k, tile.settings.order) for k in range(2))
        minuend = super().means(route, tile, first, segments)
        return minuend - super().means(route, tile, second, segments)


@dataclass(frozen=True)
class BlockScatter(Scatter):
    """Another scatter, with its sum of W kept apart for each block of the record."""

    scatter: Scatter
    order: int

    name = "blocks"
    active_bytes = _SCATTER_BYTES
    point_bytes = _SCATTER_BYTES + (MOST_BLOCKS - 1) * COMPLEX_BYTES

    @property
    def forms(self) -> Any:
        return (*self.scatter.forms, "runs")

    @property
    def reads_panels(self) -> bool:
        return self.scatter.reads_panels and self.order == 3

    def scratch_bytes(self, route: Route, size: Size) -> int:
        measures = 6 * COMPLEX_BYTES * math.prod(size.shape)
        return measures + self.scatter.scratch_bytes(route, size)

    def row_bytes(self, size: Size) -> int:
        return self.scatter.row_bytes(size)

    def batch_bytes(self, profile: Profile) -> int:
        return self.scatter.batch_bytes(profile)

    def slowdown(self, settings: Settings) -> float:
        return self.scatter.slowdown(settings)

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        sums = sums or zero_sums(spectra.backend.xp, tile, by_blocks=True)
        main = pattern_of(spectra, 0, self.order)
        if type(self.scatter) is Scatter:
            main.scatter_by_blocks(raw_legs(tile), tile.raw_region, sums)
            return sums
        if isinstance(self.scatter, WindowScatter) and self.scatter.has_kernel(spectra):
            main.window_scatter_by_blocks(raw_legs(tile), self.scatter.window(tile), sums)
            return sums
        blocks, energy, square = sums
        for block, segments in spectra.runs:
            parts = self.scatter.add(route, tile, spectra.part(segments), [])
            blocks[:, block] += parts[0]
            energy += parts[1]
            square += parts[2]
        return sums

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> ScatterSums:
        blocks, energy, square = sums
        across = backend.across_phase(blocks, energy, square)
        return ScatterSums(across.total, energy, square, blocks, across)

    def of_whole_record(self, route: Route, tile: Tile, spectra: Spectra, census: Census) -> Any:
        """Short blocks would take longer to write and to read back than to sum."""
        if type(self.scatter) is not Scatter or not spectra.has_scatter_across_phase:
            return super().of_whole_record(route, tile, spectra, census)
        total, energy, square = sums = zero_sums(np, tile, by_blocks=False)
        main = pattern_of(spectra, 0, self.order)
        across = main.scatter_across_phase(raw_legs(tile), tile.raw_region, sums)
        return ScatterSums(total, energy, square, across=across)

    def regrouped(self, sums: list[Array], blocks: Vector, xp: Any) -> list[Array]:
        return [moved_blocks(sums[0], blocks, xp), *sums[1:]]


def zero_sums(xp: Any, tile: Tile, *, by_blocks: bool) -> list[Array]:
    """Of W, |W|² and W²."""
    channels, *shape = tile.shape
    total = xp.zeros((channels, MOST_BLOCKS, *shape) if by_blocks else tile.shape, complex)
    return [total, xp.zeros(tile.shape), xp.zeros(tile.shape, complex)]


def moved_blocks(sums: Array, blocks: Vector, xp: Any) -> Array:
    """``sums[channel, k, ...]`` added into the block ``blocks[k]``."""
    moved = xp.zeros(sums.shape, sums.dtype)
    for old, new in enumerate(blocks.tolist()):
        moved[:, new] += sums[:, old]
    return moved


def scatter_for(settings: Settings, each_segment: Scatter | None = None) -> Scatter:
    """The cheapest that is right for these settings, unless `each_segment` is given."""
    kernel = settings.kernel
    is_plane = settings.order == 3 and kernel.is_separable
    is_narrow = is_plane and kernel.widths[0] <= _WIDEST_DIRECT_WINDOW
    if each_segment:
        scatter = each_segment
    elif settings.poisson:
        scatter = CountsScatter(is_narrow)
    else:
        scatter = Scatter() if kernel.is_point else WindowScatter(is_narrow)
    return BlockScatter(scatter, settings.order) if settings.null == "blocks" else scatter


def _over_segments(terms: Array) -> Array:
    return terms[:, 0] if terms.shape[1] == 1 else terms.sum(axis=1)
