"""The plan: a route, a chunk of segments and a tile shape that fit the memory and cost least."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np

from ...backends.protocol import Backend, Profile, Transform
from ...backends.survey import SURVEY_BYTES
from ...base.limits import MIB, describe_bytes
from ...base.settings import Settings
from ...base.slicing import ceil_div
from ...base.tracing import stage
from ..grid import Tile
from ..sums.recipe import Recipe
from ..sums.routes import DENSE, FUSED, ROUTES, Route, Size

_DEFAULT_BUDGET = 2048 * MIB
_LEAST_SIDE = 8
_LEAST_SEGMENTS = 64
"""With fewer in a chunk, the kernels spend their time loading and storing sums."""
_PANEL_SEGMENTS = 256
_MANY_CHANNELS = 100
"""A tile of the usual size would leave each so few bins that its lines are too short."""

_TILES_HELD = 32
"""Tiles of the usual size whose sums are kept during one pass over the signal."""
_MATRIX_CHUNKS = 8
"""Chunks of the usual size that a matrix product takes at once, so that sums are seldom reread."""
_TILES_QUEUED = 1024
_HALO_RATIO = 8
"""A tile is split for the cache's sake only while it is this many windows wide."""
_CALL_NANOSECONDS = 150e3
"""Python's own time for one tile and chunk."""

# The bounds on memory. The tests hold each kind of job to them with `tracemalloc`.
_OVERHEAD_BYTES = 96 * 1024
"""The job's own objects, whatever its size."""
_CENSUS_BYTES = 600
"""For each leg of a channel: a summary of twelve doubles, in the six copies that a merge holds."""
_STAGED_BYTES = 24
"""For each point of a field that is not written in place: a complex value, and half a copy."""
_AXIS_BYTES = 32
"""For each bin along a tile's axes: the sums of up to four powers."""
_GATHERED_COPIES = 4
"""Of a leg's bins, where they are gathered from a table, conjugated and transposed."""
_BATCHES_A_THREAD = 12
"""Temporaries of `Profile.batch_bytes` that surveying and transforming hold at once."""
_PANEL_FFT_BUFFERS = 56
"""Segments' worth, in each thread: three buffers of up to 16 lanes, and the twiddles."""
_PANEL_SPARE_SLOTS = 64
"""The slots that tiles may overhang, in each of up to four tables."""
_LONGEST_PANEL_FFT_BYTES = 1 << 16


@dataclass(frozen=True)
class Demand:
    """What is to be planned."""

    whole: Tile
    recipe: Recipe
    segments: int
    sample_bytes: tuple[int, int]
    """See `Source.sample_bytes`."""
    rows_per_channel: int = 1
    shared_rows: int = 0
    """If channels share rows, the number of rows; they are then transformed together."""
    routes: tuple[Route, ...] = ROUTES
    tile_shape: tuple[int, ...] | None = None
    """Bins per tile, if the planner is not to choose them."""
    in_place: bool = True
    """Whether tiles are written straight into the result."""
    all_channels: bool = False
    """Whether each tile must span every channel."""


@dataclass(frozen=True)
class Plan:
    route: Route
    how: Transform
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
    """No plan fits `max_memory`. Its arguments are that, and the least that would do."""

    def __str__(self) -> str:
        max_memory, least = self.args
        return (
            f"max_memory={max_memory} is too small for this estimate; "
            f"use at least {least} ({describe_bytes(least)})"
        )


def default_budget(profile: Profile, free: int) -> int:
    return min(max(_DEFAULT_BUDGET, 8 * profile.tile_bytes), free // 2)


def make_plan(demand: Demand, backend: Backend, max_memory: int | None) -> Plan:
    with stage("plan"):
        free = backend.free_memory()
        whole = demand.whole
        usual = default_budget(backend.profile, free)
        profile = backend.usual_profile
        key = whole.shape, whole.axes, *list(vars(demand).values())[1:], profile, backend.workers
        for budget in (usual, free) if max_memory is None else (min(max_memory, free),):
            best = partial(_best, demand, profile, backend.workers, budget)
            if found := whole.settings.kept((key, budget), best):
                return found[0]

        def fits(kibibytes: int) -> bool:
            return any(_plans(demand, profile, backend.workers, 1024 * kibibytes))

        refuse_budget(1024 * bisect_left(range(1 << 40), True, key=fits), max_memory, free)


def working_budget(backend: Backend, max_memory: int | None, least: int) -> int:
    """For work that is not tiled, and that needs at least so many bytes."""
    free = backend.free_memory()
    if least > min(max_memory or free, free):
        refuse_budget(least, max_memory, free)
    return max(least, min(max_memory or free // 2, 4 * backend.profile.chunk_bytes))


def refuse_budget(least: int, max_memory: int | None, free: int) -> NoReturn:
    if max_memory is not None and max_memory < least:
        raise BudgetError(max_memory, least)
    raise MemoryError(
        f"this estimate needs {describe_bytes(least)} of working memory, and "
        f"{describe_bytes(free)} is free; lower nperseg, nfft or smooth"
    )


def _best(demand: Demand, profile: Profile, workers: int, budget: int) -> list[Plan]:
    return sorted(_plans(demand, profile, workers, budget), key=lambda plan: plan.cost)[:1]


def _plans(demand: Demand, profile: Profile, workers: int, budget: int) -> Iterator[Plan]:
    settings = demand.whole.settings
    profile = replace(
        profile, batch_bytes=max(1, min(profile.batch_bytes, budget // (32 * workers)))
    )
    plain = _Model(demand, profile, workers, transform_of(settings, ()))
    options = [(route, plain) for route in demand.routes if route.suits(settings)]
    reads_panels = all(moment.reads_panels for moment in demand.recipe.all_moments)
    if profile.panel_segments and reads_panels and settings.order <= 4 and DENSE in demand.routes:
        how = transform_of(settings, _panel_bins(demand.whole))
        options.append((DENSE, replace(plain, how=how)))
    # What a chunk reads besides its own samples must stay a small share.
    each, besides = demand.sample_bytes
    for route, model in options:
        least, fewest = (
            (_PANEL_SEGMENTS, profile.panel_segments)
            if model.how.panel_bins
            else (_LEAST_SEGMENTS, 1)
        )
        held = model.spectra_bytes(least) + least * SURVEY_BYTES
        per_chunk = profile.chunk_bytes * least // (held * model.rows(1))
        per_chunk *= _MATRIX_CHUNKS if demand.recipe.is_matrix_product else 1
        segments = min(demand.segments, max(per_chunk, least, 3 * besides // each))
        while segments >= fewest:
            preferred = model.preferred_shape(route, segments)
            plan = model.fit(route, segments, preferred, budget)
            if plan:
                yield plan
                if plan.shape == preferred:
                    break
            segments = max(1, segments // 4) if segments > 1 else 0


def transform_of(settings: Settings, panel_bins: tuple[range, ...]) -> Transform:
    taper = None if settings.is_boxcar else settings.taper
    precision = np.dtype(settings.dtype)
    return Transform(
        taper, settings.trend_terms, settings.nfft, settings.is_real, precision, panel_bins
    )


def _panel_bins(whole: Tile) -> tuple[range, ...]:
    """The bins that any leg reads, in as few runs as hold them."""
    *legs, closing = whole.raw_bins
    closing = closing[max(0, whole.raw_region.low) : max(0, whole.raw_region.high + 1)]
    runs: list[range] = []
    for bins in sorted(filter(None, [*legs, closing]), key=lambda bins: bins.start):
        if runs and bins[0] <= runs[-1][-1] + bins.step:
            runs[-1] = range(runs[-1][0], max(runs[-1][-1], bins[-1]) + 1, bins.step)
        else:
            runs.append(bins)
    return tuple(runs)


@dataclass(frozen=True)
class _Model:
    """Memory and time, as functions of the choices."""

    demand: Demand
    profile: Profile
    workers: int
    how: Transform

    def spectra_bytes(self, segments: int) -> int:
        """Of one row."""
        itemsize = 2 * self.how.precision.itemsize
        if not self.how.panel_bins:
            return segments * self.how.bins * itemsize
        unpadded = 1 << self.profile.panel_bytes.bit_length() - 1
        blocks = ceil_div(segments * itemsize, unpadded)
        return blocks * self.profile.panel_bytes * sum(map(len, self.how.panel_bins))

    def rows(self, channels: int) -> int:
        return self.demand.shared_rows or channels * self.demand.rows_per_channel

    def _size(self, shape: Sequence[int], segments: int) -> Size:
        return Size(self.demand.whole.settings, shape[1:], segments, bool(self.how.panel_bins))

    def _is_direct(self, route: Route) -> bool:
        demand = self.demand
        plain = demand.recipe.is_plain_product and len(demand.whole.axes) == 2
        return route is FUSED and plain and demand.in_place and demand.segments == 1

    def _sums_bytes(self, route: Route, shape: Sequence[int]) -> int:
        per_point = sum(moment.point_bytes for moment in self.demand.recipe.all_moments)
        return shape[0] * per_point * route.held_points(self._size(shape, 1))

    def _active_bytes(self, route: Route, shape: Sequence[int]) -> int:
        per_point = sum(moment.active_bytes for moment in self.demand.recipe.all_moments)
        return shape[0] * per_point * route.held_points(self._size(shape, 1))

    def _axes_bytes(self, shape: Sequence[int]) -> int:
        return _AXIS_BYTES * shape[0] * sum(self._size(shape, 1).raw)

    def held_bytes(self, route: Route, shape: Sequence[int]) -> int:
        """The sums over the tile, and those along its axes."""
        return self._sums_bytes(route, shape) + self._axes_bytes(shape)

    def tile_bytes(self, route: Route, shape: Sequence[int], segments: int) -> int:
        recipe = self.demand.recipe
        moments = recipe.all_moments
        by_rows = max(moment.row_bytes(self._size(shape, segments)) for moment in moments)
        # A matrix product gathers segments for each row, and none for each channel.
        size = self._size(shape, 1 if recipe.is_matrix_product else segments)
        scratch = route.scratch_bytes(size) + recipe.formula_bytes * math.prod(size.shape)
        scratch += max(moment.scratch_bytes(route, size) for moment in moments)
        is_read_in_place = size.has_panel and len(size.shape) == 2
        if recipe.forms and not is_read_in_place:
            scratch += _GATHERED_COPIES * size.segments * sum(size.raw) * size.itemsize
        total = self.held_bytes(route, shape) + shape[0] * scratch
        total += min(self.rows(shape[0]), shape[0] * self.demand.rows_per_channel) * by_rows
        total += max(moment.batch_bytes(self.profile) for moment in moments)
        if not self.demand.in_place:
            total += _STAGED_BYTES * len(recipe.fields) * math.prod(shape)
        return total

    def chunk_bytes(self, channels: int, segments: int) -> int:
        """The samples, their spectra and magnitudes, the census, and the FFT's temporaries."""
        demand = self.demand
        profile = self.profile
        settings = demand.whole.settings
        rows = self.rows(channels)
        segment_bytes = settings.nfft * (8 if settings.is_real else 16)

        tables = self.spectra_bytes(segments) * (1 + len(demand.recipe.forms))
        per_segment, besides = demand.sample_bytes
        samples = segments * per_segment + besides
        fixed = _OVERHEAD_BYTES + 2 * segment_bytes
        fixed += _BATCHES_A_THREAD * self.workers * profile.batch_bytes
        if self.how.panel_bins:
            samples += segments * (segment_bytes + 16)  # SciPy may transform first
            fixed += _PANEL_SPARE_SLOTS * profile.panel_bytes
            buffer = min(segment_bytes, _LONGEST_PANEL_FFT_BYTES)
            fixed += _PANEL_FFT_BUFFERS * self.workers * buffer
        elif profile.has_workspace:
            samples += 3 * segments * segment_bytes  # a copy, the workspace and a cached plan

        # A segment that is being transformed has a scaled copy, a padded one and a spectrum.
        per_thread = max(8, profile.batch_bytes // segment_bytes)
        in_flight = 3 * segment_bytes * min(rows * segments, self.workers * per_thread)
        legs = settings.order * max(1, len(demand.recipe.patterns))
        census = _CENSUS_BYTES * legs * (demand.whole.shape[0] if demand.shared_rows else channels)
        return rows * (tables + samples) + in_flight + fixed + census

    def preferred_shape(self, route: Route, segments: int) -> tuple[int, ...]:
        """The tile that suits the caches, memory allowing."""
        demand = self.demand
        settings = self.demand.whole.settings
        shape = list(demand.whole.shape)
        limit = self.profile.tile_bytes
        if demand.tile_shape:
            return (shape[0], *map(min, shape[1:], demand.tile_shape))
        if self._is_direct(route) or len(shape) > 3:
            limit *= 8 if len(shape) > 3 else 64
        elif demand.recipe.is_matrix_product:
            # It does its own blocking, so it takes as many points as a usual tile has bytes.
            limit *= self._active_bytes(route, [1] * len(shape))
        elif demand.recipe.channels_together > 1 or (
            shape[0] >= _MANY_CHANNELS
            and (demand.all_channels or demand.segments < _LEAST_SEGMENTS)
        ):  # a whole plane can also use its symmetry
            limit *= 4
        if not demand.all_channels:
            spectra = self.spectra_bytes(segments) * demand.rows_per_channel
            by_spectra = shape[0] if demand.shared_rows else self.profile.chunk_bytes // spectra
            plane = [1, *shape[1:]]
            by_sums = limit // (self._active_bytes(route, plane) + self._axes_bytes(plane))
            if demand.shared_rows:
                by_sums = max(by_sums, demand.recipe.channels_together)
            shape[0] = max(1, min(shape[0], by_spectra, by_sums))
        window = ceil_div(max(settings.kernel.widths), settings.step)
        least = _HALO_RATIO * window if window > 1 else _LEAST_SIDE
        while self._active_bytes(route, shape) > limit and _halve(shape, least):
            pass
        return tuple(shape)

    def fit(
        self, route: Route, segments: int, preferred: Sequence[int], budget: int
    ) -> Plan | None:
        """Shrink the tile until it fits, and spend what is left on running tiles side by side."""
        demand = self.demand
        shape = list(preferred)
        workers = self.workers
        while True:
            chunk = self.chunk_bytes(shape[0], segments)
            tile = self.tile_bytes(route, shape, segments)
            if chunk + tile <= budget:
                break
            if shape[0] > 1 and not demand.all_channels:
                shape[0] = ceil_div(shape[0], 2)
            elif demand.tile_shape or not _halve(shape, _LEAST_SIDE):
                return None

        groups, *counts = (ceil_div(n, m) for n, m in zip(demand.whole.shape, shape, strict=True))
        tiles = math.prod(counts) * (groups if demand.shared_rows else 1)
        chunks = ceil_div(demand.segments, segments)
        held = self.held_bytes(route, shape) if chunks > 1 else 0
        if held:
            per_pass = min(tiles, max(1, _TILES_HELD * self.profile.tile_bytes // held))
        else:  # one chunk serves every pass, so a pass need only keep the threads busy
            per_pass = min(tiles, _TILES_QUEUED if workers > 1 else 1)
        many = 2 * workers
        passes_fit = workers * (chunk + tile + per_pass * held) <= budget
        concurrent_passes = not demand.shared_rows and groups >= many and passes_fit
        concurrent_tiles = tiles >= many and chunk + workers * tile + many * held <= budget
        if held:
            spare = budget - chunk - (workers if concurrent_tiles else 1) * tile
            per_pass = min(per_pass, 1 + spare // held)

        size = self._size(
            [1, *(ceil_div(n, m) for n, m in zip(demand.whole.shape[1:], counts, strict=True))],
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
            self.how,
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
    shape[axis] = ceil_div(shape[axis], 2)
    return True
