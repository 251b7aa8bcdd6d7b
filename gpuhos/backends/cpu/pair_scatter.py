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
from .block_sums import (
    BLOCKS,
    ENERGY,
    SQUARE_IMAG,
    SQUARE_REAL,
    add_line,
    join_blocks,
    new_sums,
    prefetch_line,
)
from .few_segments import pack
from .fft import PAIR_BYTES, get_pair
from .jit import helper, inlined, kernel
from .llvm.simd import multiply_vector, new_panel
from .llvm.vectors import VECTOR_BYTES, add_in_double, spread, store
from .llvm.views import address, aligned, line

_LONGEST_PIECE = 256
"""Segments that are summed in the working precision."""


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
            new_sums(1 + pieces[-1, 0], lanes),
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
    def sum_point(
        first: Array, second: int, factors: Array, pieces: Array, rounding: float, sums: Array
    ) -> None:
        """`first` is X(f1) in each segment, and `second` the address of X(f2)."""
        zero = spread(factors.dtype.type(0))
        floor = spread(factors.dtype.type(2 * rounding))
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
            block = BLOCKS + 2 * pieces[piece, 0]
            add_in_double(address(sums, (block, 0)), real)
            add_in_double(address(sums, (block + 1, 0)), imag)
            add_in_double(address(sums, (ENERGY, 0)), rr + ii)
            add_in_double(address(sums, (SQUARE_REAL, 0)), rr - ii)
            add_in_double(address(sums, (SQUARE_IMAG, 0)), ri + ri)
            if is_antisymmetric:  # where the patterns cancel, each has the first one's energy
                add_in_double(address(sums, (ENERGY, 0)), (first_rr + first_ii) * floor)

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
        totals = total, energy, square, measures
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
                        prefetch_line((pair, i, j), totals)
                        line(sums, (0, 0), sums.size).fill(0)
                        first = line(seeds, (x, i, 0), segments)
                        second = address(seed_panels, (x, j // lanes, 0, 0, 0))
                        sum_point(first, second, factors, pieces, rounding, sums)
                        join_blocks(sums, len(measures) > 0)
                        add_line(sums, 0, min(lanes, columns - j), (pair, i, j), totals)

    return kernel(add_pairs, f"_{is_antisymmetric:d}")


@helper
def _spread_over_lanes(values: Array, strip: Array) -> None:
    for s in range(len(values)):
        store(strip, address(strip, (s, 0, 0)), spread(values[s].real))
        store(strip, address(strip, (s, 1, 0)), spread(values[s].imag))
