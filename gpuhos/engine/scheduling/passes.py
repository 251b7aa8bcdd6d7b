"""Scheduling a plan: passes over the signal, chunks of segments, and tiles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from typing import TypeAlias

from ...backends.protocol import Backend
from ...backends.spectra import Spectra
from ..grid import Tile
from ..sources.census import Census
from ..sources.segments import Reading
from ..sums.tally import Tally
from .job import Job
from .plan import Demand, make_plan

Step: TypeAlias = Callable[[Tally, Spectra, Census], None]
"""What is done with a tile's tally, a chunk for its channels, and their census so far."""


def _do_nothing(steps: int) -> None:
    pass


@contextmanager
def progress_bar(
    shown: bool, total: Callable[[], int], unit: str
) -> Iterator[Callable[[int], object]]:
    """Gives the function that advances it."""
    if not shown:
        yield _do_nothing
        return
    from tqdm.auto import tqdm

    with tqdm(total=total(), unit=unit) as bar:
        yield bar.update


class Passes:
    """A planned job on one backend."""

    def __init__(self, job: Job, demand: Demand, backend: Backend, max_memory: int | None) -> None:
        self._job = job
        self._demand = demand
        self.backend = backend
        self.plan = plan = make_plan(demand, backend, max_memory)
        backend.profile = plan.profile
        self._reading = Reading(backend, plan.how, job.recipe.forms, plan.segments)
        self._chunks = len(job.source.boxes(plan.segments))
        self.advance: Callable[[int], object] = _do_nothing

    def tiles(self) -> Iterator[Tile]:
        return self._demand.whole.split(self.plan.shape)

    def steps(self) -> int:
        """How far a progress bar goes."""
        return sum(tile.is_wanted for tile in self.tiles()) * self._chunks

    def run(self, last_step: Step) -> None:
        """Call `last_step` for every tile, with the last chunk, which it must add."""
        whole = self._demand.whole
        with progress_bar(self._job.execution.progress, self.steps, "tile") as self.advance:
            if self.plan.concurrent_passes:
                groups = whole.split((self.plan.shape[0], *whole.shape[1:]))
                self.backend.map(partial(self._run_group, last_step), list(groups))
            else:
                self._run_group(last_step, whole)

    def _run_group(self, last_step: Step, group: Tile) -> None:
        for tallies, chunk in self.each(group.split(self.plan.shape)):
            self._over_tiles(partial(_hand_over, last_step), tallies, chunk)
            del chunk

    def tally_of(self, some: slice) -> Tally:
        """The sums of some of the chunks, for a plan that has one tile."""
        whole = self._demand.whole
        tally = Tally(self._job.recipe, self.plan.route, whole, None)  # type: ignore[arg-type]
        for spectra, census in self._job.source.chunks(whole.channels, self._reading, some):
            tally.add(spectra, census)
            del spectra
        return tally

    def use_chunks_of(self, segments: int) -> None:
        """Rounding may make these longer than the plan's, so `max_memory` must not be set."""
        self._reading = self._reading._replace(most=segments)

    def each(self, tiles: Iterable[Tile]) -> Iterator[tuple[list[Tally], Chunk]]:
        """For each pass: its tallies with all but the last chunk added, and that chunk."""
        plan = self.plan
        recipe = self._job.recipe
        shared = self._demand.whole.channels if self._demand.shared_rows else None
        for channels, group in groupby(tiles, lambda tile: shared or tile.channels):
            chunk = None
            while some := list(islice(group, plan.tiles_per_pass)):
                tallies = [Tally(recipe, plan.route, tile, None) for tile in some]  # type: ignore[arg-type]
                has_sums = bool(recipe.outside_moments) or any(tile.is_wanted for tile in some)
                if chunk is None or (self._chunks > 1 and has_sums):
                    chunk = None  # frees the last pass's chunk before the next is made
                    chunks = self._job.source.chunks(channels, self._reading)
                    for _ in range(self._chunks - 1):
                        self._over_tiles(Tally.add, tallies, Chunk(channels, *next(chunks)))
                    chunk = Chunk(channels, *next(chunks))
                    del chunks
                yield tallies, chunk

    def _over_tiles(self, step: Step, tallies: Sequence[Tally], chunk: Chunk) -> None:
        """Many tiles take a thread each. A few take turns, and each uses every thread."""
        take = partial(self._take, step, chunk)
        if self.plan.concurrent_tiles and len(tallies) >= 2 * self.backend.workers:
            self.backend.map(take, tallies)
        else:
            for tally in tallies:
                take(tally)

    def _take(self, step: Step, chunk: Chunk, tally: Tally) -> None:
        step(tally, *chunk.seen_by(tally.tile))
        self.advance(tally.tile.is_wanted)


def _hand_over(step: Step, tally: Tally, spectra: Spectra, census: Census) -> None:
    """The pass keeps no sums of a tile that is done."""
    taken = replace(tally)
    tally.sums = {}
    step(taken, spectra, census)


class Chunk:
    """The spectra and the census of the channels of one pass."""

    def __init__(self, channels: slice, spectra: Spectra, census: Census) -> None:
        self._channels = channels
        self._spectra = spectra
        self._census = census

    def seen_by(self, tile: Tile) -> tuple[Spectra, Census]:
        if tile.channels == self._channels:
            return self._spectra, self._census
        within_chunk = slice(
            tile.channels.start - self._channels.start, tile.channels.stop - self._channels.start
        )
        return self._spectra.of(self._spectra.legs[within_chunk]), self._census[within_chunk]
