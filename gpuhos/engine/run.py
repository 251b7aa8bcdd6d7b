"""Carrying out a plan: passes over the signal, chunks of segments, and tiles."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any, TypeVar

import numpy as np

from .. import backends
from ..backends.memory import free_host_memory
from ..backends.protocol import Array, Backend, DeviceMemoryError, Item
from ..tracing import stage
from .estimator import Estimator
from .grid import Tile
from .options import Execution
from .output import Output, Piece, field_types, new_arrays, refuse_oversize
from .plan import BudgetError, Demand, Plan, default_budget, make_plan
from .routes import ROUTES, Route
from .source import Census, Reader, Source, Spectra
from .tally import Tally

Result = TypeVar("Result")

_MOST_RETRIES = 8
_MANY_SEGMENTS = 1024


@dataclass(frozen=True)
class Job:
    """An estimate to compute."""

    source: Source
    estimator: Estimator
    execution: Execution
    routes: Sequence[Route] = ROUTES
    """The routes that the planner may choose from."""
    tile_shape: tuple[int, ...] | None = None
    """Bins per tile, if the planner is not to choose."""

    @property
    def whole(self) -> Tile:
        return self.source.whole

    def demand(self, whole: Tile, **how: Any) -> Demand:
        legs = self.source.legs
        rows, own = len(np.unique(legs)), 1 + int((np.diff(np.sort(legs)) > 0).sum(axis=1).max())
        shared = 0 if rows == own * len(legs) else rows
        segments = self.source.segments
        return Demand(
            whole, self.estimator, segments, own, shared, self.routes, self.tile_shape, **how
        )

    def on_backend(self, task: Callable[[Backend, int | None], Result]) -> Result:
        source, settings, whole = self.source, self.source.settings, self.whole
        per_segment = math.prod(whole.raw_shape) / 2 + 15 * whole.shape[0] * settings.nfft
        routes = tuple(route.name for route in self.routes if route.suits(settings))
        kind = settings.order, settings.dtype, source.signal.dtype, routes, *self.estimator.powers
        work = per_segment * (source.segments + 10)
        return on_backend(self.execution, task, work, kind, source.signal.device_array)


def on_backend(
    execution: Execution,
    task: Callable[[Backend, int | None], Result],
    work: float,
    kind: Hashable,
    device_array: Array | None,
) -> Result:
    """Run ``task(backend, max_memory)``, with less memory each time that a device runs out."""

    def shrinking(backend: Backend) -> Result:
        budget, retries = execution.max_memory, _MOST_RETRIES
        while True:
            try:
                with backend.active():
                    return task(backend, budget)
            except DeviceMemoryError:
                if not retries:
                    raise
            except BudgetError:
                if retries == _MOST_RETRIES:
                    raise
                raise DeviceMemoryError from None
            retries -= 1
            with backend.active():
                usual = default_budget(backend.profile, backend.free_memory())
            budget = min(budget or usual, usual) // 2

    name, workers = execution.backend, execution.workers
    return backends.run_on(
        name, shrinking, work=work, kind=kind, workers=workers, device_array=device_array
    )


def compute(job: Job) -> Piece:
    """The whole estimate."""
    source, estimator, out, whole = job.source, job.estimator, job.execution.out, job.whole
    xp = source.signal.xp

    def check_room(backend: Backend | None, census: Census | None) -> dict[str, Any]:
        types = field_types(estimator, source.settings, census)
        if out is None:
            free = backend.free_memory() if backend and xp is not np else free_host_memory()
            refuse_oversize(whole, types, free)
        return types

    def attempt(backend: Backend, max_memory: int | None) -> Piece:
        if xp is not np:
            check_room(backend, None)
        demand = job.demand(whole, in_place=out is None and xp is backend.xp)
        passes = Passes(job, demand, backend, max_memory)
        census = refuse_all_omitted(passes.reader.census)
        output = Output(
            whole, source.shape, check_room(backend, census), len(estimator.margins), xp, out
        )

        def finish(tally: Tally, spectra: Spectra) -> None:
            with output.open(tally.tile, backend) as arrays:
                tally.add_and_finish(backend, spectra, passes.reader.legs, arrays)

        passes.run(finish)
        return Piece(whole, output.arrays, census, backend.name)

    if xp is np:
        check_room(None, None)
    with stage("estimate"):
        return job.on_backend(attempt)


def with_fixed_tiles(job: Job) -> Job:
    """Settle the route and the tiles, so that tallies made apart, on any backend, can be merged."""
    demand = replace(job.demand(job.whole, all_channels=True), segments=_MANY_SEGMENTS)
    plan = make_plan(
        demand, backends.create("numpy", job.execution.workers), job.execution.max_memory
    )
    return replace(job, routes=(plan.route,), tile_shape=plan.shape[1:])


def compute_tallies(job: Job, whole: Tile, *, to_host: bool) -> tuple[list[Tally], str]:
    """The sums over `whole`, unfinished, and the backend's name."""

    def attempt(backend: Backend, max_memory: int | None) -> tuple[list[Tally], str]:
        passes, tallies = Passes(job, job.demand(whole, all_channels=True), backend, max_memory), []

        def keep(tally: Tally, spectra: Spectra) -> None:
            tally.add(backend, spectra, passes.reader.legs)
            tallies.append(tally.converted(backend.to_host) if to_host else tally)

        passes.run(keep)
        return sorted(
            tallies, key=lambda tally: [axis[0] for axis in tally.tile.axes]
        ), backend.name

    with stage("accumulate"):
        return job.on_backend(attempt)


def finish_tallies(
    tallies: Sequence[Tally], whole: Tile, execution: Execution, device_array: Array | None = None
) -> Piece:
    """The values that the tallies of `whole` give. They are left as they are."""
    estimator, census, settings = tallies[0].estimator, tallies[0].census, whole.settings
    types = field_types(estimator, settings, census)

    def attempt(backend: Backend, max_memory: int | None) -> Piece:
        xp = np if device_array is None else backend.xp
        output = Output(whole, whole.shape[:1], types, len(estimator.margins), xp, None)
        for tally in tallies:
            with output.open(tally.tile, backend) as arrays:
                tally.converted(backend.xp.array).finish(backend, arrays)
        return Piece(whole, output.arrays, census, backend.name)

    kind = "finish", settings.kernel.is_point, *estimator.powers
    return on_backend(execution, attempt, 10 * math.prod(whole.raw_shape), kind, device_array)


def compute_pieces(job: Job) -> Iterator[Piece]:
    """The estimate, a tile at a time. Bad input raises here, and not at the first tile."""
    estimator, settings = job.estimator, job.source.settings

    def pieces(passes: Passes, types: dict[str, Any]) -> Iterator[Piece]:
        backend = passes.backend
        for tallies, spectra in passes.each(passes.tiles(wanted_only=True)):
            for tally in tallies:
                arrays = new_arrays(backend.xp, tally.tile, types, len(estimator.margins))
                tally.add_and_finish(backend, spectra, passes.reader.legs, arrays)
                if job.source.signal.device_array is None:
                    arrays = {name: backend.to_host(array) for name, array in arrays.items()}
                yield Piece(tally.tile, arrays, tally.census, backend.name)
                passes.advance(1)

    def start(
        backend: Backend, max_memory: int | None
    ) -> tuple[Passes, Iterator[Piece], Piece | None]:
        demand = job.demand(job.whole, in_place=False, all_channels=True)
        passes = Passes(job, demand, backend, max_memory)
        rest = pieces(
            passes, field_types(estimator, settings, refuse_all_omitted(passes.reader.census))
        )
        return passes, rest, next(rest, None)

    def resume(passes: Passes, rest: Iterator[Piece], piece: Piece | None) -> Iterator[Piece]:
        with passes.progress():
            while piece is not None:
                yield piece
                del piece
                with passes.backend.active():
                    piece = next(rest, None)

    return resume(*job.on_backend(start))


def refuse_all_omitted(census: Census) -> Census:
    if not census.counts.any():
        raise ValueError(
            "nan_policy='omit' leaves nothing: every segment holds a NaN or an infinity; "
            "mend the samples, or use a smaller nperseg"
        )
    return census


class Passes:
    """A planned job on one backend."""

    def __init__(self, job: Job, demand: Demand, backend: Backend, max_memory: int | None) -> None:
        self._job, self._demand, self.backend = job, demand, backend
        self.plan: Plan = make_plan(demand, backend, max_memory)
        backend.profile = self.plan.profile
        self.reader = Reader(job.source, backend)
        self._chunks = -(-demand.segments // self.plan.segments)
        self.advance: Callable[[int], object] = int

    def tiles(self, *, wanted_only: bool = False) -> Iterator[Tile]:
        tiles = self._demand.whole.split(self.plan.shape)
        return (tile for tile in tiles if tile.is_wanted or not wanted_only)

    @contextmanager
    def progress(self) -> Iterator[None]:
        if not self._job.execution.progress:
            yield
            return
        from tqdm.auto import tqdm

        total = sum(1 for _ in self.tiles(wanted_only=True)) * self._chunks
        with tqdm(total=total, unit="tile") as bar:
            self.advance = bar.update
            yield

    def run(self, last_step: Callable[[Tally, Spectra], None]) -> None:
        """Call `last_step` for every tile, with the last chunk, which it must add."""

        def run_group(tiles: Iterable[Tile]) -> None:
            for tallies, spectra in self.each(tiles):

                def step(tally: Tally, spectra: Spectra = spectra) -> None:
                    last_step(tally, spectra)
                    self.advance(tally.tile.is_wanted)

                self._over_tiles(step, tallies)
                del spectra, step

        with self.progress():
            if self.plan.concurrent_passes:
                groups = self._demand.whole.split(
                    (self.plan.shape[0], *self._demand.whole.shape[1:])
                )
                self.backend.map(
                    lambda group: run_group(group.split(self.plan.shape)), list(groups)
                )
            else:
                run_group(self.tiles())

    def each(self, tiles: Iterable[Tile]) -> Iterator[tuple[list[Tally], Spectra]]:
        """For each pass: its tallies with all but the last chunk added, and that chunk."""
        plan, reader, estimator = self.plan, self.reader, self._job.estimator
        shared = self._demand.whole.channels if self._demand.shared_rows else None
        for channels, group in groupby(tiles, lambda tile: shared or tile.channels):
            spectra = None
            while some := list(islice(group, plan.tiles_per_pass)):
                tallies = [Tally(estimator, plan.route, t, reader.census[t.channels]) for t in some]
                if spectra is None or (self._chunks > 1 and any(t.is_wanted for t in some)):
                    spectra = None  # frees the last pass's chunk before the next is made
                    chunks = reader.chunks(channels, plan.segments, estimator.powers)
                    for _ in range(self._chunks - 1):
                        self._add(tallies, next(chunks))
                    spectra = next(chunks)
                yield tallies, spectra

    def _add(self, tallies: list[Tally], spectra: Spectra) -> None:
        wanted = [tally for tally in tallies if tally.tile.is_wanted]
        self._over_tiles(lambda tally: tally.add(self.backend, spectra, self.reader.legs), wanted)
        self.advance(len(wanted))

    def _over_tiles(self, task: Callable[[Item], None], items: Sequence[Item]) -> None:
        """Many tiles take a thread each. A few take turns, and each uses every thread."""
        if self.plan.concurrent_tiles and len(items) >= 2 * self.backend.workers:
            self.backend.map(task, items)
        else:
            for item in items:
                task(item)
