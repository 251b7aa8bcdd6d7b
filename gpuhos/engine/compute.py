"""A job's finished values: whole, or a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain, tee

import numpy as np

from .. import backends
from ..backends.protocol import Backend, CompilerError
from ..backends.spectra import Spectra
from ..base.tracing import stage
from .grid import Tile
from .scheduling import sliding
from .scheduling.dispatch import refuse_endless, run_job, shrinking
from .scheduling.job import Job
from .scheduling.passes import Passes, progress_bar
from .sources.census import Census, refuse_all_omitted
from .streams import side_by_side
from .sums.output import NeedsDoubleError, Output, field_types, refuse_oversize
from .sums.tally import Tally


def compute(job: Job) -> Output:
    """The whole estimate."""
    source = job.source
    out = job.execution.out
    if out is None and source.signal.device_array is None:
        refuse_oversize(job.whole, field_types(job.recipe, source.settings))
    remedy = "lower nperseg or noverlap, or ask for less with bands or step"
    refuse_endless(job.work, job.execution, source.signal, remedy)
    if source.signal.is_dask and source.suits_a_cluster:
        from .streams.cluster import compute_on_cluster

        output = compute_on_cluster(job)
    else:
        if out is not None and source.settings.nan_policy == "raise":
            source.refuse_gaps()  # before anything in `out` is overwritten
        with stage("estimate"):
            try:
                output = run_job(job, partial(_attempt, job, False))
            except NeedsDoubleError:
                output = run_job(job, partial(_attempt, job, True))
    refuse_all_omitted(output.census)
    return output


def _attempt(job: Job, double: bool, backend: Backend, max_memory: int | None) -> Output:
    source = job.source
    out = job.execution.out
    xp = job.source.signal.xp
    if out is None and xp is not np:
        refuse_oversize(job.whole, field_types(job.recipe, source.settings), backend)
    output = Output(
        job.whole, job.recipe, backend.name, xp=xp, out=out, leading=source.shape, double=double
    )
    if sliding.fill_by_sharing(job, output, backend, max_memory):
        return output
    demand = job.demand(job.whole, in_place=out is None and xp is backend.xp)
    passes = Passes(job, demand, backend, max_memory)
    if side_by_side.suits(job, passes):
        tally = side_by_side.summed_in_stretches(job, passes)
        with output.open(tally.tile, backend, tally.census) as arrays:
            tally.finish(backend, arrays)
    else:
        passes.run(partial(_finish, output))
    return output


def _finish(output: Output, tally: Tally, spectra: Spectra, census: Census) -> None:
    with output.open(tally.tile, spectra.backend, census) as arrays:
        tally.add_and_finish(spectra, census, arrays)


def compute_tiles(job: Job) -> Iterator[Output]:
    """The estimate, a tile at a time. Bad input raises here, and not at the first tile."""
    return iter(run_job(job, partial(_Tiles, job)))


class _Tiles:
    """If a device runs short of memory, the tiles that are left are planned again, smaller."""

    def __init__(self, job: Job, backend: Backend, max_memory: int | None) -> None:
        self._job = job
        self._backend = backend
        self._budget = max_memory
        self._demand = job.demand(job.whole, in_place=False, all_channels=True)
        self._passes = Passes(job, self._demand, backend, max_memory)
        self._start(self._passes.tiles())
        self._first = [self._next(backend, max_memory)]

    def _start(self, tiles: Iterator[Tile]) -> None:
        self._left, fed = tee(tile for tile in tiles if tile.is_wanted)
        self._outputs = self._each(self._passes, fed)

    def _each(self, passes: Passes, tiles: Iterator[Tile]) -> Iterator[Output]:
        xp = self._job.source.signal.xp
        for tallies, chunk in passes.each(tiles):
            while tallies:
                output = Output(tallies[0].tile, self._job.recipe, self._backend.name, xp=xp)
                _finish(output, tallies.pop(0), *chunk.seen_by(output.tile))
                refuse_all_omitted(output.census)
                yield output
                del output
            del chunk

    def _next(self, backend: Backend, budget: int | None) -> Output | None:
        if budget != self._budget:
            self._outputs = iter(())
            advance = self._passes.advance
            self._passes = Passes(self._job, self._demand, backend, budget)
            self._budget = budget
            self._passes.advance = advance
            shape = self._passes.plan.shape
            self._start(chain.from_iterable(tile.split(shape) for tile in self._left))
        output = next(self._outputs, None)
        next(self._left, None)
        return output

    def __iter__(self) -> Iterator[Output]:
        output = self._first.pop()
        shown = self._job.execution.progress
        with progress_bar(shown, self._count, "tile") as advance:
            while output is not None:
                yield output
                del output
                advance(1)
                try:
                    output = shrinking(self._next, self._budget, self._backend)
                except CompilerError as error:
                    if self._job.execution.backend != "auto":
                        raise
                    self._backend = backends.give_up_compiling(error, self._backend.workers)
                    budget = self._budget
                    self._budget = -1  # so that the rest is planned again
                    output = shrinking(self._next, budget, self._backend)

    def _count(self) -> int:
        return sum(tile.is_wanted for tile in self._passes.tiles())
