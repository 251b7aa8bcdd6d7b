"""Tallies that are made apart, by a stream or a cluster, and merged before they are finished."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ... import backends
from ...backends.protocol import Backend
from ...backends.spectra import Spectra
from ...base.tracing import stage
from ...base.types import Array
from ..grid import Tile
from ..scheduling.dispatch import run_job, run_task
from ..scheduling.job import Execution, Job
from ..scheduling.passes import Passes
from ..scheduling.plan import make_plan
from ..sources.blocks import blocks_within
from ..sources.census import Census
from ..sums.output import Output
from ..sums.recipe import Recipe
from ..sums.tally import Tally

_MANY_SEGMENTS = 1024


def with_fixed_tiles(job: Job) -> Job:
    """Settle the route and the tiles, so that tallies made apart, on any backend, can be merged."""
    demand = replace(job.demand(job.whole, all_channels=True), segments=_MANY_SEGMENTS)
    plan = make_plan(
        demand, backends.create("numpy", job.execution.workers), job.execution.max_memory
    )
    return replace(job, routes=(plan.route,), tile_shape=plan.shape[1:])


def compute_tallies(job: Job, whole: Tile, *, to_host: bool) -> tuple[list[Tally], str]:
    """The sums over `whole`, unfinished, and the backend's name."""
    with stage("accumulate"):
        return run_job(job, partial(_tallies, job, whole, to_host))


def _tallies(
    job: Job, whole: Tile, to_host: bool, backend: Backend, max_memory: int | None
) -> tuple[list[Tally], str]:
    tallies: list[Tally] = []
    passes = Passes(job, job.demand(whole, all_channels=True), backend, max_memory)
    passes.run(partial(_keep, tallies, to_host))
    return sorted(tallies, key=lambda tally: [axis[0] for axis in tally.tile.axes]), backend.name


def _keep(kept: list[Tally], to_host: bool, tally: Tally, spectra: Spectra, census: Census) -> None:
    tally.add(spectra, census)
    kept.append(tally.converted(spectra.backend.to_host) if to_host else tally)


def merge_tallies(
    earlier: Sequence[Tally], later: Sequence[Tally], *, contiguous: bool, xp: Any = np
) -> list[Tally]:
    """The tallies of both sets of segments, in new arrays. See `Census.then` for `contiguous`."""
    if not earlier or not later:
        return [*earlier, *later]
    census = earlier[0].census.then(later[0].census, contiguous=contiguous)
    merged = []
    for pair in zip(earlier, later, strict=True):
        first, second = (tally.rescaled(census.exponents, xp).sums for tally in pair)
        totals = _added(xp, [both for m in first for both in zip(first[m], second[m], strict=True)])
        sums = {m: [next(totals) for _ in arrays] for m, arrays in first.items()}
        merged.append(replace(pair[0], census=census, sums=sums))
    return merged


def _added(xp: Any, pairs: list[tuple[Array, Array]]) -> Iterator[Array]:
    if xp is np:
        return (a + b for a, b in pairs)
    from ...backends.cuda.merging import added

    return added(xp, pairs)


def finish_tallies(
    tallies: Sequence[Tally],
    recipe: Recipe,
    whole: Tile,
    execution: Execution,
    device_array: Array | None = None,
) -> Output:
    """The values of `recipe`, whose moments are among the tallies'. Those stay as they are."""
    kind = "finish", whole.settings.kernel.is_point, recipe
    task = partial(_finish, tallies, recipe, whole, device_array is not None)
    points = np.prod(whole.raw_shape, dtype=float)
    moved_bytes = sum(a.nbytes for tally in tallies for sums in tally.sums.values() for a in sums)
    return run_task(execution, task, 10 * points, kind, device_array, moved_bytes)


def _finish(
    tallies: Sequence[Tally],
    recipe: Recipe,
    whole: Tile,
    on_device: bool,
    backend: Backend,
    _: int | None,
) -> Output:
    output = Output(whole, recipe, backend.name, xp=backend.xp if on_device else np)
    for tally in tallies:
        with output.open(tally.tile, backend, tally.census) as arrays:
            replace(tally, recipe=recipe).converted(backend.xp.array).finish(backend, arrays)
    return output


def regrouped(tallies: Sequence[Tally], first: int, total: int, xp: Any) -> tuple[Tally, ...]:
    """The same tallies, with their blocks as those of a longer record in which they start later."""
    if not tallies or tallies[0].tile.settings.null != "blocks":
        return tuple(tallies)
    blocks = blocks_within(int(tallies[0].census.seen[0]), first, total)
    if (blocks == np.arange(len(blocks))).all():
        return tuple(tallies)
    return tuple(
        replace(tally, sums={m: m.regrouped(sums, blocks, xp) for m, sums in tally.sums.items()})
        for tally in tallies
    )
