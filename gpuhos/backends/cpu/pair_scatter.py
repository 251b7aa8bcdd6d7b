"""The sums of W, |W|² and W² for pairs of a seed x and a target y. Lanes run along f2.

With R(f) = Y(f) conj(Y(f1 + f2)), W is X(f1) R(f2), less X(f2) R(f1) if it is antisymmetric. R is
made once for each target, and stays in the first-level cache while that target's seeds take turns.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...base.slicing import slices
from ...base.types import Array, Vector
from ..protocol import Backend
from . import sharing
from .few_segments import pack
from .fft import PAIR_BYTES, get_pair
from .jit import helper, inlined, kernel
from .llvm.simd import multiply_vector, new_panel, prefetch
from .llvm.vectors import LANES, VECTOR_BYTES, add_in_double, fetch, spread, store
from .llvm.views import address, aligned, line

_LONGEST_PIECE = 256
"""Segments that are summed in the working precision."""

# The rows of a vector of points' sums. Each block's real and imaginary parts follow these.
_REAL, _IMAG, _ENERGY, _SQUARE_REAL, _SQUARE_IMAG, _FIRST_ENERGY = range(6)
_BLOCK_VARIANCE, _SEGMENT_VARIANCE, _BLOCK_CORRELATION, _BLOCKS = range(6, 10)


class Legs(NamedTuple):
    """``[row, segment, bin]``, of the seeds and of the targets."""

    seed_first: Array
    seed_second: Array | None
    """None unless W is antisymmetric."""
    target_first: Array
    target_second: Array
    closing: Array


def add(
    backend: Backend,
    legs: Legs,
    pairs: Vector,
    runs: Sequence[tuple[int, slice]],
    rounding: float,
    totals: Sequence[Array],
) -> None:
    """Add to `totals`: W ``[pair, block, f1, f2]``, |W|², W², and ``[measure, pair, f1, f2]``.

    If there is room for the measures of `AcrossPhase`, the blocks are summed to make them, and
    only their total is kept. |W|² gains the share `rounding` of the two patterns' own energies.
    """
    seeds = np.ascontiguousarray(legs.seed_first.swapaxes(1, 2))
    targets, segments, columns = legs.target_second.shape
    lanes = 2 * VECTOR_BYTES // seeds.itemsize
    seed_panels = _seed_panels(backend, legs.seed_second, seeds)
    add_pairs = _kernel(legs.seed_second is not None)

    by_target = np.argsort(pairs[:, 1], kind="stable")
    order = np.c_[by_target, pairs[by_target, 0]]
    edges = np.searchsorted(pairs[by_target, 1], np.arange(targets + 1))
    pieces = np.array(
        [
            (block, run.start + part.start, run.start + part.stop)
            for block, run in runs
            for part in slices(run.stop - run.start, _LONGEST_PIECE)
        ]
    )

    def add_box(box: tuple[slice, slice]) -> None:
        some, vectors = box
        bins = slice(vectors.start * lanes, min(columns, vectors.stop * lanes))
        second = legs.target_second[some, :, bins]
        closing = legs.closing[some, :, bins.start : bins.stop + seeds.shape[1] - 1]
        scratch = (
            new_panel(segments, second.shape[2], seeds),
            new_panel(segments, closing.shape[2], seeds, sliding=True),
            new_panel(segments, lanes, seeds),
            np.zeros((segments, lanes), seeds.dtype),
            aligned((_BLOCKS + 2 * (1 + pieces[-1, 0]), lanes), float),
        )
        given = seeds, seed_panels[:, vectors], legs.target_first[some], second, closing
        wiring = order, edges[some.start : some.stop + 1], pieces
        add_pairs(*given, *wiring, rounding, *scratch, *(total[..., bins] for total in totals))

    tasks = sharing.task_count(backend.workers, totals[1].size * segments)
    shape = targets, len(range(0, columns, lanes))
    backend.map(add_box, sharing.boxes_for(tasks, shape))


def _seed_panels(backend: Backend, spectra: Array | None, like: Array) -> Array:
    """A panel for each row."""
    if spectra is None:
        return new_panel(0, 0, like)[None]
    rows, segments, bins = spectra.shape
    shape = new_panel(0, bins, like).shape
    panels = aligned((rows, shape[0], segments, *shape[2:]), like.real.dtype, np.empty)

    def fill(box: tuple[slice, slice]) -> None:
        _pack_rows(spectra[box[0]], np.zeros((segments, shape[3]), like.dtype), panels[box[0]])

    work = spectra.size
    backend.map(fill, sharing.even_boxes(backend.workers, (rows, 1), work, sharing.LEAST_POINTS))
    return panels


@kernel
def _pack_rows(spectra: Array, strip: Array, panels: Array) -> None:
    for row in range(len(spectra)):
        pack(spectra, row, 0, len(strip), panels[row], strip)


@cache
def _kernel(is_antisymmetric: bool) -> Callable[..., None]:
    @inlined
    def sum_point(first: Array, second: int, factors: Array, pieces: Array, sums: Array) -> None:
        """`first` is X(f1) in each segment, and `second` the address of X(f2)."""
        zero = spread(factors.dtype.type(0))
        r2 = address(factors, (0, 0, 0, 0))
        r1 = address(factors, (1, 0, 0, 0))
        for piece in range(len(pieces)):
            real = imag = rr = ii = ri = first_rr = first_ii = zero
            for s in range(pieces[piece, 1], pieces[piece, 2]):
                x = first[np.uintp(s)]
                xr, xi = spread(x.real), spread(x.imag)
                br, bi = get_pair(factors, r2 + s * PAIR_BYTES)
                wr = xr * br - xi * bi
                wi = xr * bi + xi * br
                if is_antisymmetric:
                    first_rr = first_rr + wr * wr
                    first_ii = first_ii + wi * wi
                    xr, xi = get_pair(factors, second + s * PAIR_BYTES)
                    br, bi = get_pair(factors, r1 + s * PAIR_BYTES)
                    wr = wr - xr * br + xi * bi
                    wi = wi - xr * bi - xi * br
                real = real + wr
                imag = imag + wi
                rr = rr + wr * wr
                ii = ii + wi * wi
                ri = ri + wr * wi
            block = _BLOCKS + 2 * pieces[piece, 0]
            add_in_double(address(sums, (block, 0)), real)
            add_in_double(address(sums, (block + 1, 0)), imag)
            add_in_double(address(sums, (_ENERGY, 0)), rr + ii)
            add_in_double(address(sums, (_SQUARE_REAL, 0)), rr - ii)
            add_in_double(address(sums, (_SQUARE_IMAG, 0)), ri + ri)
            if is_antisymmetric:
                add_in_double(address(sums, (_FIRST_ENERGY, 0)), first_rr + first_ii)

    def add_pairs(
        seeds: Array,
        seed_panels: Array,
        target_first: Array,
        target_second: Array,
        closing: Array,
        order: Array,
        edges: Array,
        pieces: Array,
        rounding: float,
        panel_b: Array,
        panel_c: Array,
        factors: Array,
        strip: Array,
        sums: Array,
        total: Array,
        energy: Array,
        square: Array,
        measures: Array,
    ) -> None:
        """The strips of `factors` hold R(f2), R(f1), and Y(f1) in every lane."""
        _, lines, columns = energy.shape
        segments, lanes = strip.shape
        for y in range(len(closing)):
            pack(target_second, y, 0, segments, panel_b, strip)
            pack(closing, y, 0, segments, panel_c, strip)
            for j in range(0, columns, lanes):
                for i in range(lines):
                    starts = 0, j, i + j
                    multiply_vector(seeds, factors, panel_b, panel_c, starts, segments, True)
                    if is_antisymmetric:
                        _spread_over_lanes(target_first[y, :, i], factors[2])
                        starts = lanes, 2 * lanes, i + j
                        multiply_vector(seeds, factors, factors, panel_c, starts, segments, True)
                    for k in range(edges[y], edges[y + 1]):
                        pair, x = order[k, 0], order[k, 1]
                        _prefetch_totals(pair, i, j, total, energy, square, measures)
                        line(sums, (0, 0), sums.size).fill(0)
                        first = line(seeds, (x, i, 0), segments)
                        second = address(seed_panels, (x, j // lanes, 0, 0, 0))
                        sum_point(first, second, factors, pieces, sums)
                        for lane in range(0, lanes, LANES):
                            _join_blocks(sums, lane, rounding, len(measures) > 0)
                        _add_sums(sums, pair, i, j, total, energy, square, measures)

    return kernel(add_pairs, f"_{is_antisymmetric:d}")


@helper
def _spread_over_lanes(values: Array, strip: Array) -> None:
    for s in range(len(values)):
        store(strip, address(strip, (s, 0, 0)), spread(values[s].real))
        store(strip, address(strip, (s, 1, 0)), spread(values[s].imag))


@inlined
def _join_blocks(sums: Array, lane: int, rounding: float, wants_measures: bool) -> None:
    """For `LANES` points: the blocks' total, and the measures of `AcrossPhase`."""
    first = address(sums, (0, lane))
    pitch = sums.strides[0]
    x = y = squares = successive = previous = spread(0.0)
    for row in range(_BLOCKS, len(sums), 2):
        x = x + fetch(sums, first + row * pitch)
        y = y + fetch(sums, first + (row + 1) * pitch)
    # Where the patterns cancel, each has the first one's energy.
    floor = spread(2 * rounding) * fetch(sums, first + _FIRST_ENERGY * pitch)
    energy = fetch(sums, first + _ENERGY * pitch) + floor
    store(sums, first + _REAL * pitch, x)
    store(sums, first + _IMAG * pitch, y)
    store(sums, first + _ENERGY * pitch, energy)
    if not wants_measures:
        return

    for row in range(_BLOCKS, len(sums), 2):
        across = fetch(sums, first + (row + 1) * pitch) * x - fetch(sums, first + row * pitch) * y
        squares = squares + across * across
        successive = successive + across * previous
        previous = across
    inverse = spread(1.0) / (x * x + y * y)
    along = fetch(sums, first + _SQUARE_REAL * pitch) * (x * x - y * y)
    along = (along + fetch(sums, first + _SQUARE_IMAG * pitch) * (x + x) * y) * inverse
    store(sums, first + _BLOCK_VARIANCE * pitch, squares * inverse * inverse)
    store(sums, first + _SEGMENT_VARIANCE * pitch, (energy - along) * inverse * spread(0.5))
    store(sums, first + _BLOCK_CORRELATION * pitch, successive / squares)


@inlined
def _prefetch_totals(
    pair: int, i: int, j: int, total: Array, energy: Array, square: Array, measures: Array
) -> None:
    """Each pair's totals lie far from the last one's, so the processor cannot foresee them."""
    for block in range(total.shape[1]):
        prefetch(address(total, (pair, block, i, j)))
    prefetch(address(energy, (pair, i, j)))
    prefetch(address(square, (pair, i, j)))
    for k in range(len(measures)):
        prefetch(address(measures, (k, pair, i, j)))


@inlined
def _add_sums(
    sums: Array,
    pair: int,
    i: int,
    j: int,
    total: Array,
    energy: Array,
    square: Array,
    measures: Array,
) -> None:
    count = min(sums.shape[1], energy.shape[2] - j)
    is_by_blocks = total.shape[1] > 1
    for block in range((len(sums) - _BLOCKS) // 2 if is_by_blocks else 1):
        row = _BLOCKS + 2 * block if is_by_blocks else _REAL
        out = line(total, (pair, block, i, j), count)
        for lane in range(count):
            out[lane] += complex(sums[row, lane], sums[row + 1, lane])
    energies = line(energy, (pair, i, j), count)
    squares = line(square, (pair, i, j), count)
    for lane in range(count):
        energies[lane] += sums[_ENERGY, lane]
        squares[lane] += complex(sums[_SQUARE_REAL, lane], sums[_SQUARE_IMAG, lane])
    for k in range(len(measures)):
        measure = line(measures, (k, pair, i, j), count)
        for lane in range(count):
            measure[lane] = sums[_BLOCK_VARIANCE + k, lane]
