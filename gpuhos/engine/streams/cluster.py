"""Dask arrays: a tally for each block of samples and each tile, added up as a tree."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed
from dask.diagnostics.progress import ProgressBar

from ...backends.protocol import card_sharers
from ...base.slicing import ceil_div, slices
from ...base.types import Array
from ..grid import Tile
from ..scheduling.job import Job
from ..signals.gaps import BadSampleError
from ..signals.rows import EVERY, Channels
from ..sources.segments import Source, rounding_of
from ..sums.output import NeedsDoubleError, Output, check_out, field_types
from ..sums.tally import Tally
from .cards import tasks_on_one_card
from .merging import compute_tallies, finish_tallies, merge_tallies, with_fixed_tiles

_FAN_IN = 8
_TASK_POINTS = 1 << 22
"""The points of the result that one task sums."""
_GATHERED_TILES = 16
"""Tiles brought back at a time, when the workers cannot write to `out` themselves."""


@dataclass(frozen=True)
class _Sums:
    tallies: list[Tally]
    backends: frozenset[str]
    starts_a_trial: bool


def compute_on_cluster(job: Job) -> Output:
    """The whole estimate, on whatever scheduler Dask is set to use."""
    source = job.source
    out = job.execution.out
    # Dask's own threads fill the cores.
    execution = replace(job.execution, out=None, progress=False, workers=job.execution.workers or 1)
    output = Output(job.whole, job.recipe, "", out=out, leading=source.shape)
    tiles, tasks = _graph(with_fixed_tiles(replace(job, execution=execution)))
    bar: AbstractContextManager[Any] = ProgressBar() if job.execution.progress else nullcontext()
    try:
        with bar:
            if type(out).__module__.startswith("zarr") and len(job.recipe.fields) == 1:
                return _gather(output, [_store(out, tiles, tasks)])
            batches = slices(len(tasks), len(tasks) if out is None else _GATHERED_TILES)
            return _gather(output, (dask.compute(*tasks[some]) for some in batches))
    except BadSampleError as error:
        _, what, *place = error.args
        raise type(error)(source.signal.locate(*place), what, *place) from None
    except NeedsDoubleError:
        check_out(
            out,
            out.shape,
            field_types(job.recipe, source.settings, True)["values"],
            source.settings,
        )
        return _gather(
            Output(job.whole, job.recipe, "", out=out, leading=source.shape, double=True),
            ([part.compute()] for part in tasks),
        )


def _graph(job: Job) -> tuple[list[Tile], list[Delayed]]:
    """The result's tiles, and for each the task that finishes it."""
    source = job.source
    whole = job.whole
    signal = job.source.signal
    samples = signal.select(np.arange(signal.rows), EVERY, 0, signal.length)
    own_rows = source.is_own_rows and len(source.legs) == len(samples)
    if not own_rows:
        samples = samples.rechunk({0: -1})
    if len(samples.chunks[2]) > 1 and max(samples.chunks[1]) > 1:  # a task has whole trials, or one
        samples = samples.rechunk({1: "auto", 2: -1} if source.per_trial < 64 else {1: 1})
    heights = samples.chunks[0] if own_rows else (len(source.legs),)
    side = math.ceil((_TASK_POINTS / max(heights)) ** (1 / len(whole.axes)))
    side = max(side, 4 * max(source.settings.kernel.widths) // source.settings.step)
    blank = replace(source, signal=None, rounding=source.rounding or rounding_of(signal.dtype))  # type: ignore[arg-type]

    sharers = tasks_on_one_card()
    tiles, tasks = [], []
    for blocks, (first, last) in zip(
        samples.to_delayed(), pairwise([0, *accumulate(heights)]), strict=True
    ):
        offset = first if own_rows else 0
        local = replace(blank, legs=source.legs[first:last] - offset)
        shipped_job = delayed(replace(job, source=local), traverse=False)
        spans = list(_spans(source, samples.chunks, blocks))
        group = replace(whole, channels=slice(first, last))
        for tile in group.split((last - first, *[side] * len(whole.axes))):
            place = delayed(tile, traverse=False)
            sums = []
            for (trial, start), parts in spans:
                first_segment = trial * source.per_trial + start // source.width_and_hop[1]
                part_of = first_segment, source.segments
                corner = offset, trial, start
                sums.append(delayed(_tally)(shipped_job, place, corner, part_of, sharers, *parts))
            while len(sums) > 1:
                sums = [delayed(_merge)(*sums[part]) for part in slices(len(sums), _FAN_IN)]
            tiles.append(tile)
            tasks.append(delayed(_finish)(sums[0], place, shipped_job))
    return tiles, tasks


def _spans(
    source: Source, chunks: Any, blocks: Any
) -> Iterator[tuple[tuple[int, int], list[Delayed]]]:
    """For the segments that start in each block: their first trial and sample, and their blocks."""
    edges = np.cumsum([0, *chunks[2]])
    hop = source.width_and_hop[1]
    firsts = np.unique(ceil_div(edges, hop).clip(max=source.per_trial)).tolist()
    for trial, trial_blocks in zip(accumulate([0, *chunks[1]]), blocks, strict=False):
        for first, last in pairwise(firsts):
            start, stop = source.span(slice(first, last))
            covered = range(
                np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop)
            )
            cuts = ((k, max(0, start - int(edges[k])), stop - int(edges[k])) for k in covered)
            yield (trial, start), [trial_blocks[k][:, :, low:high] for k, low, high in cuts]


def _tally(
    job: Job,
    tile: Tile,
    corner: tuple[int, int, int],
    part_of: tuple[int, int],
    sharers: int,
    *parts: Array,
) -> _Sums:
    signal = Channels(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2), epochs=1)
    job = replace(job, source=replace(job.source, signal=signal, part_of=part_of))
    token = card_sharers.set(sharers)
    try:
        tallies, backend = compute_tallies(job, _from_zero(tile), to_host=True)
    except BadSampleError as error:
        name, what, *place = error.args
        raise type(error)(name, what, *map(int, np.add(corner, place))) from None
    finally:
        card_sharers.reset(token)
    return _Sums(tallies, frozenset([backend]), corner[2] == 0)


def _merge(*parts: _Sums) -> _Sums:
    def both(first: _Sums, second: _Sums) -> _Sums:
        tallies = merge_tallies(first.tallies, second.tallies, contiguous=not second.starts_a_trial)
        return _Sums(tallies, first.backends | second.backends, first.starts_a_trial)

    return reduce(both, parts)


def _finish(sums: _Sums, tile: Tile, job: Job) -> Output:
    execution = job.execution
    if execution.backend == "cuda":  # the sums have left their devices, and need not go back
        execution = replace(execution, backend="numpy")
    output = finish_tallies(sums.tallies, job.recipe, _from_zero(tile), execution)
    output.tile = tile
    output.backend = "+".join(sorted(sums.backends))
    return output


def _from_zero(tile: Tile) -> Tile:
    return replace(tile, channels=slice(0, tile.shape[0]))


def _gather(output: Output, batches: Any) -> Output:
    names: set[str] = set()
    for parts in batches:
        for part in sorted(parts, key=lambda part: not part.double):
            output.take(part)
            names.update(part.backend.split("+"))
    output.backend = "+".join(sorted(names))
    return output


def _values(part: Output, like: Any) -> Array:
    values = part.arrays["values"]
    check_out(like, like.shape, values.dtype, part.tile.settings)
    return values.astype(like.dtype, copy=False)


def _emptied(part: Output) -> Output:
    part = copy(part)
    part.arrays = {}
    return part


def _store(out: Any, tiles: list[Tile], tasks: Sequence[Delayed]) -> list[Output]:
    """The workers write to a Zarr array, each of its chunks from one task."""
    like = np.empty(0, out.dtype)
    blocks = np.empty(len(tiles), object)
    for k, (tile, task) in enumerate(zip(tiles, tasks, strict=True)):
        blocks[k] = da.from_delayed(delayed(_values)(task, like), tile.shape, like.dtype)
    starts = zip(
        *((tile.channels.start, *(a[0] for a in tile.axes)) for tile in tiles), strict=True
    )
    values = da.block(blocks.reshape([len(set(axis)) for axis in starts]).tolist())
    values = values.reshape(out.shape).rechunk(getattr(out, "shards", None) or out.chunks)
    written = da.store(values, out, lock=False, compute=False)
    _, done = dask.compute(
        written, [delayed(_emptied)(task) for task in tasks], optimize_graph=False
    )
    return list(done)
