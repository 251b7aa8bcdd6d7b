"""Dask arrays: a tally for each block of samples and each tile, added up as a tree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed
from dask.diagnostics.progress import ProgressBar

from ..backends.arrays import slices
from ..backends.memory import free_host_memory
from ..backends.protocol import Array
from ..settings import Vector
from .grid import Tile
from .output import Output, Piece, check_out, field_types, refuse_oversize
from .run import Job, compute_tallies, finish_tallies, refuse_all_omitted, with_fixed_tiles
from .signals import Channels
from .source import Census, Source
from .survey import NotFiniteError
from .tally import Tally

_FAN_IN = 8
_TASK_POINTS = 1 << 22
"""The points of the result that one task sums."""
_GATHERED_TILES = 16
"""Tiles brought back at a time, when the workers cannot write to `out` themselves."""


@dataclass(frozen=True)
class _Sums:
    tallies: list[Tally]
    backends: frozenset[str]


def compute_on_cluster(job: Job) -> Piece:
    """The whole estimate, on whatever scheduler Dask is set to use."""
    source, estimator, out, whole = job.source, job.estimator, job.execution.out, job.whole
    types = field_types(estimator, source.settings, None)
    if out is None:
        refuse_oversize(whole, types, free_host_memory())
    else:
        check_out(out, (*source.shape, *whole.shape[1:]), types["values"], source.settings)

    # Dask's own threads fill the cores.
    execution = replace(job.execution, out=None, progress=False, workers=job.execution.workers or 1)
    tiles, pieces = _graph(with_fixed_tiles(replace(job, execution=execution)))
    bar: AbstractContextManager[Any] = ProgressBar() if job.execution.progress else nullcontext()
    try:
        with bar:
            if type(out).__module__.startswith("zarr") and len(types) == 1:
                arrays, done = {"values": out}, _store(job, tiles, pieces)
            else:
                arrays, done = _gather(job, pieces)
    except NotFiniteError as error:
        _, what, row, time = error.args
        raise NotFiniteError(source.signal.locate(row, time), what, row, time) from None
    names = sorted({name for piece in done for name in piece.backend.split("+")})
    return Piece(whole, arrays, refuse_all_omitted(_census(done)), "+".join(names))


def _graph(job: Job) -> tuple[list[Tile], list[Delayed]]:
    """The result's tiles, and for each the task that finishes it."""
    source, whole = job.source, job.whole
    samples = source.signal.select(np.arange(source.signal.rows), 0, source.signal.length)
    own_rows = (source.legs == np.arange(len(source.legs))[:, None]).all()
    own_rows &= len(source.legs) == len(samples)
    if not own_rows:
        samples = samples.rechunk({0: -1})
    heights = samples.chunks[0] if own_rows else (len(source.legs),)
    edges, blocks = np.cumsum([0, *samples.chunks[1]]), samples.to_delayed()
    side = math.ceil((_TASK_POINTS / max(heights)) ** (1 / len(whole.axes)))
    side = max(side, 4 * max(source.settings.kernel.widths) // source.settings.step)

    tiles, pieces = [], []
    for row, (first, last) in zip(blocks, pairwise([0, *accumulate(heights)]), strict=True):
        offset = first if own_rows else 0
        local = replace(source, signal=None, legs=source.legs[first:last] - offset)  # type: ignore[arg-type]
        task = delayed(replace(job, source=local), traverse=False)
        spans = _spans(source, edges, row)
        group = replace(whole, channels=slice(first, last))
        for tile in group.split((last - first, *[side] * len(whole.axes))):
            place = delayed(tile, traverse=False)
            is_first = all(a[0] == b[0] for a, b in zip(tile.axes, whole.axes, strict=True))
            some = spans if tile.is_wanted or is_first else spans[:1]
            sums = [delayed(_tally)(task, place, offset, start, *parts) for start, parts in some]
            while len(sums) > 1:
                sums = [delayed(_merge)(*sums[part]) for part in slices(len(sums), _FAN_IN)]
            tiles.append(tile)
            pieces.append(delayed(_finish)(sums[0], place, task))
    return tiles, pieces


def _spans(
    source: Source, edges: Vector, blocks: Sequence[Delayed]
) -> list[tuple[int, list[Delayed]]]:
    """For the segments that start in each block: their first sample, and the pieces they cover."""
    hop = source.span(slice(1, 2))[0]
    firsts = np.unique((-(-edges // hop)).clip(max=source.segments)).tolist()
    spans = []
    for first, last in pairwise(firsts):
        start, stop = source.span(slice(first, last))
        stop = int(edges[-1]) if last == source.segments else stop  # the tail is checked too
        covered = range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop))
        cuts = ((k, max(0, start - int(edges[k])), stop - int(edges[k])) for k in covered)
        spans.append((start, [blocks[k][:, low:high] for k, low, high in cuts]))
    return spans


def _tally(job: Job, tile: Tile, first_row: int, start: int, *parts: Array) -> _Sums:
    signal = Channels(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))
    job = replace(job, source=replace(job.source, signal=signal))
    try:
        tallies, backend = compute_tallies(job, _from_zero(tile), to_host=True)
    except NotFiniteError as error:
        name, what, row, time = error.args
        raise NotFiniteError(name, what, first_row + row, start + time) from None
    return _Sums(tallies, frozenset([backend]))


def _merge(*parts: _Sums) -> _Sums:
    tallies = [reduce(Tally.merged, same) for same in zip(*(p.tallies for p in parts), strict=True)]
    return _Sums(tallies, frozenset().union(*(part.backends for part in parts)))


def _finish(sums: _Sums, tile: Tile, job: Job) -> Piece:
    piece = finish_tallies(sums.tallies, _from_zero(tile), job.execution)
    return replace(piece, tile=tile, backend="+".join(sorted(sums.backends)))


def _from_zero(tile: Tile) -> Tile:
    return replace(tile, channels=slice(0, tile.shape[0]))


def _emptied(piece: Piece) -> Piece:
    return replace(piece, arrays={})


def _census(pieces: Sequence[Piece]) -> Census:
    """The first tile of each group of channels has seen every segment."""
    firsts: dict[int, Census] = {}
    for piece in pieces:
        firsts.setdefault(piece.tile.channels.start, piece.census)
    columns = zip(*((c.exponents, c.counts, c.varies) for c in firsts.values()), strict=True)
    return Census(*map(np.concatenate, columns))


def _gather(job: Job, pieces: list[Delayed]) -> tuple[dict[str, Array], list[Piece]]:
    out, output, done = job.execution.out, None, []
    for some in slices(len(pieces), len(pieces) if out is None else _GATHERED_TILES):
        arrived = dask.compute(*pieces[some])
        types = field_types(job.estimator, job.source.settings, _census(arrived))
        if output is None:
            output = Output(job.whole, job.source.shape, types, len(job.estimator.margins), np, out)
        elif out is not None:
            check_out(out, out.shape, types["values"], job.source.settings)
        for piece in arrived:
            output.write(piece.tile, piece.arrays)
            done.append(_emptied(piece))
    assert output is not None
    return output.arrays, done


def _values(piece: Piece, out: Any) -> Array:
    values = piece.arrays["values"]
    check_out(out, out.shape, values.dtype, piece.tile.settings)
    return values.astype(out.dtype, copy=False)


def _store(job: Job, tiles: list[Tile], pieces: list[Delayed]) -> list[Piece]:
    """The workers write to a Zarr array, each of its chunks from one task."""
    out, like = job.execution.out, np.empty(0, job.execution.out.dtype)
    blocks = np.empty(len(tiles), object)
    for k, (tile, piece) in enumerate(zip(tiles, pieces, strict=True)):
        blocks[k] = da.from_delayed(delayed(_values)(piece, like), tile.shape, like.dtype)
    starts = zip(
        *((tile.channels.start, *(a[0] for a in tile.axes)) for tile in tiles), strict=True
    )
    values = da.block(blocks.reshape([len(set(axis)) for axis in starts]).tolist())
    values = values.reshape(out.shape).rechunk(getattr(out, "shards", None) or out.chunks)
    written = da.store(values, out, lock=False, compute=False)
    _, done = dask.compute(
        written, [delayed(_emptied)(piece) for piece in pieces], optimize_graph=False
    )
    return list(done)
