"""The plan: a route, a chunk of segments and a tile shape that fit the memory and cost least."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..backends.memory import MIB, describe_bytes
from ..backends.protocol import Backend, Profile
from ..tracing import stage
from .estimator import Estimator
from .grid import Tile
from .routes import FUSED, ROUTES, Route, Size

_DEFAULT_BUDGET = 2048 * MIB
_LEAST_SIDE = 8
_LEAST_SEGMENTS = 64
"""With fewer in a chunk, the kernels spend their time loading and storing sums."""
_HALO_RATIO = 8
"""A tile is split for the cache's sake only while it is this many windows wide."""
_OVERHEAD_BYTES = 96 * 1024
_CALL_NANOSECONDS = 150e3


@dataclass(frozen=True)
class Demand:
    """What is to be planned."""

    whole: Tile
    estimator: Estimator
    segments: int
    rows_per_channel: int = 1
    shared_rows: int = 0
    """If channels share rows, the number of rows; they are then transformed together."""
    routes: Sequence[Route] = ROUTES
    tile_shape: tuple[int, ...] | None = None
    """Bins per tile, if the planner is not to choose them."""
    in_place: bool = True
    """Whether tiles are written straight into the result."""
    all_channels: bool = False
    """Whether each tile must span every channel."""


@dataclass(frozen=True)
class Plan:
    route: Route
    segments: int
    """Segments in a chunk."""
    shape: tuple[int, ...]
    """A tile's channels and bins."""
    tiles_per_pass: int
    """Tiles whose sums are held during one pass over the signal."""
    concurrent_passes: bool
    concurrent_tiles: bool
    profile: Profile
    cost: float


class BudgetError(ValueError):
    """No plan fits `max_memory`."""


def default_budget(profile: Profile, free: int) -> int:
    return min(max(_DEFAULT_BUDGET, 8 * profile.tile_bytes), free // 2)


def make_plan(demand: Demand, backend: Backend, max_memory: int | None) -> Plan:
    with stage("plan"):
        free = backend.free_memory()
        usual = default_budget(backend.profile, free)
        for budget in (usual, free) if max_memory is None else (min(max_memory, free),):
            plans = list(_plans(demand, backend, budget))
            if plans:
                return min(plans, key=lambda plan: plan.cost)

        def fits(kibibytes: int) -> bool:
            return any(_plans(demand, backend, 1024 * kibibytes))

        least = 1024 * bisect_left(range(1 << 40), True, key=fits)
        if max_memory is not None and max_memory < least:
            raise BudgetError(
                f"max_memory={max_memory} is too small for this estimate; "
                f"use at least {least} ({describe_bytes(least)})"
            )
        raise MemoryError(
            f"this estimate needs {describe_bytes(least)} of working memory, and "
            f"{describe_bytes(free)} is free; lower nperseg, nfft or smooth"
        )


def _plans(demand: Demand, backend: Backend, budget: int) -> Iterator[Plan]:
    settings, workers = demand.whole.settings, backend.workers
    batch = min(backend.profile.batch_bytes, budget // (32 * workers))
    model = _Model(demand, replace(backend.profile, batch_bytes=max(1, batch)), workers)
    per_chunk = backend.profile.chunk_bytes // (model.spectrum_bytes * model.rows(1))
    for route in demand.routes:
        if not route.suits(settings):
            continue
        segments = min(demand.segments, max(per_chunk, _LEAST_SEGMENTS))
        while segments:
            preferred = model.preferred_shape(route, segments)
            plan = model.fit(route, segments, preferred, budget)
            if plan:
                yield plan
                if plan.shape == preferred:
                    break
            segments = max(1, segments // 4) if segments > 1 else 0


@dataclass(frozen=True)
class _Model:
    """Memory and time, as functions of the choices."""

    demand: Demand
    profile: Profile
    workers: int

    @property
    def spectrum_bytes(self) -> int:
        settings = self.demand.whole.settings
        bins = settings.nfft // 2 + 1 if settings.is_real else settings.nfft
        return bins * (8 if settings.dtype == "float32" else 16)

    def rows(self, channels: int) -> int:
        return self.demand.shared_rows or channels * self.demand.rows_per_channel

    def _size(self, shape: Sequence[int], segments: int) -> Size:
        return Size(self.demand.whole.settings, shape[1:], segments)

    def _is_direct(self, route: Route) -> bool:
        demand = self.demand
        plain = demand.estimator.is_plain_product and len(demand.whole.axes) == 2
        return route is FUSED and plain and demand.in_place and demand.segments == 1

    def _sums_bytes(self, route: Route, shape: Sequence[int]) -> int:
        per_point = sum(moment.point_bytes for moment in self.demand.estimator.all_moments)
        return shape[0] * per_point * route.held_points(self._size(shape, 1))

    def held_bytes(self, route: Route, shape: Sequence[int]) -> int:
        """The sums over the tile, and those along its axes."""
        return self._sums_bytes(route, shape) + 32 * shape[0] * sum(self._size(shape, 1).raw)

    def tile_bytes(self, route: Route, shape: Sequence[int], segments: int) -> int:
        size, estimator = self._size(shape, segments), self.demand.estimator
        staged = 0 if self.demand.in_place else 24 * len(estimator.fields) * math.prod(shape)
        magnitudes = 4 * segments * sum(size.raw) * size.itemsize if estimator.powers else 0
        scratch = shape[0] * (route.scratch_bytes(size) + magnitudes)
        return self.held_bytes(route, shape) + scratch + staged

    def chunk_bytes(self, channels: int, segments: int) -> int:
        """The samples, their spectra and magnitudes, and the transform's temporaries."""
        settings, count = self.demand.whole.settings, self.rows(channels) * segments
        doubles = settings.nfft * (8 if settings.is_real else 16)
        kept = self.spectrum_bytes * (1 + len(self.demand.estimator.powers)) + doubles
        in_flight = min(count, self.workers * max(8, self.profile.batch_bytes // doubles))
        fixed = _OVERHEAD_BYTES + 2 * doubles + 12 * self.workers * self.profile.batch_bytes
        return count * kept + 3 * in_flight * doubles + fixed

    def preferred_shape(self, route: Route, segments: int) -> tuple[int, ...]:
        """The tile that suits the caches, memory allowing."""
        demand, settings = self.demand, self.demand.whole.settings
        shape, limit = list(demand.whole.shape), self.profile.tile_bytes
        if demand.tile_shape:
            return (shape[0], *map(min, shape[1:], demand.tile_shape))
        if self._is_direct(route) or len(shape) > 3:
            limit *= 8 if len(shape) > 3 else 64
        if not demand.all_channels:
            spectra = self.spectrum_bytes * segments * demand.rows_per_channel
            by_spectra = self.profile.chunk_bytes // spectra
            by_sums = limit // self.held_bytes(route, [1, *shape[1:]])
            shape[0] = max(1, min(shape[0], by_spectra, by_sums))
        window = -(-max(settings.kernel.widths) // settings.step)
        least = _HALO_RATIO * window if window > 1 else _LEAST_SIDE
        while self._sums_bytes(route, shape) > limit and _halve(shape, least):
            pass
        return tuple(shape)

    def fit(
        self, route: Route, segments: int, preferred: Sequence[int], budget: int
    ) -> Plan | None:
        """Shrink the tile until it fits, and spend what is left on running tiles side by side."""
        demand, shape, workers = self.demand, list(preferred), self.workers
        while True:
            chunk, tile = (
                self.chunk_bytes(shape[0], segments),
                self.tile_bytes(route, shape, segments),
            )
            if chunk + tile <= budget:
                break
            if shape[0] > 1 and not demand.all_channels:
                shape[0] = -(-shape[0] // 2)
            elif demand.tile_shape or not _halve(shape, _LEAST_SIDE):
                return None

        groups, *counts = (-(-n // m) for n, m in zip(demand.whole.shape, shape, strict=True))
        tiles = math.prod(counts) * (groups if demand.shared_rows else 1)
        chunks = -(-demand.segments // segments)
        held = self.held_bytes(route, shape) if chunks > 1 else 0
        per_pass = min(tiles, max(1, 32 * self.profile.tile_bytes // held) if held else 1024)
        many = 2 * workers
        passes_fit = workers * (chunk + tile + per_pass * held) <= budget
        concurrent_passes = not demand.shared_rows and groups >= many and passes_fit
        concurrent_tiles = tiles >= many and chunk + workers * tile + many * held <= budget
        if held:
            spare = budget - chunk - (workers if concurrent_tiles else 1) * tile
            per_pass = min(per_pass, 1 + spare // held)

        size = self._size(
            [1, *(-(-n // m) for n, m in zip(demand.whole.shape[1:], counts, strict=True))],
            segments,
        )
        cost = math.prod(counts) * (
            demand.whole.shape[0] * route.cost(size, demand.segments / segments, self.profile)
            + groups * chunks * _CALL_NANOSECONDS
        )
        if held:  # each further pass transforms the signal again
            transforms = demand.whole.shape[0] * demand.segments * ((tiles - 1) // per_pass)
            cost += transforms * demand.whole.settings.nfft * self.profile.fft
        return Plan(
            route,
            segments,
            tuple(shape),
            per_pass,
            concurrent_passes,
            concurrent_tiles,
            self.profile,
            cost,
        )


def _halve(shape: list[int], least: int) -> bool:
    """Shrink the longest frequency axis, unless it is down to `least`."""
    axis = max(range(1, len(shape)), key=shape.__getitem__)
    if shape[axis] <= least:
        return False
    shape[axis] = -(-shape[axis] // 2)
    return True
