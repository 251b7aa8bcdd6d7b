"""Matrix products whose factors are themselves products, made in cache as they are packed.

They use the panels and the blocks of `few_segments`.
"""

from __future__ import annotations

import numpy as np

from ...base.types import Array
from .few_segments import add_band, edge_scratch, pack
from .jit import helper, kernel
from .llvm.simd import ROWS, multiply_vector, new_panel
from .llvm.views import aligned

_PANEL_BYTES = 1024
"""Of one bin in a panel. It sets the number of segments that are summed in registers."""
_PACKED_LINES = 12
"""Bins of the seeds that are packed together. They share each target's packing."""


def add_pairs(seeds: Array, targets: Array, closing: Array, total: Array) -> None:
    """Add `Spectra.pair_products` to `total`."""
    depth = min(seeds.shape[1], _PANEL_BYTES // seeds.itemsize)
    right = new_panel(depth, targets.shape[2], seeds)
    panels = [new_panel(depth, leg.shape[2], seeds, sliding=True) for leg in (targets, closing)]
    left = new_panel(depth, len(seeds), seeds)
    lefts = aligned((min(_PACKED_LINES, seeds.shape[2]), *left.shape), left.dtype)
    legs = seeds.transpose(2, 1, 0), targets, closing
    _pairs(*legs, lefts, *panels, right, *edge_scratch(right, seeds, total), total)


@kernel
def _pairs(
    seeds: Array,
    targets: Array,
    closing: Array,
    lefts: Array,
    panel_b: Array,
    panel_c: Array,
    right: Array,
    strip: Array,
    spill: Array,
    total: Array,
) -> None:
    """For each target and each i, the matrix product of ``seeds[i]`` with b[j] conj(c[i + j])."""
    count, _, lines, columns = total.shape
    segments = targets.shape[1]
    deepest, lanes = strip.shape
    for top in range(0, lines, len(lefts)):
        bottom = min(lines, top + len(lefts))
        for first in range(0, segments, deepest):
            depth = min(deepest, segments - first)
            for i in range(top, bottom):
                pack(seeds, i, first, depth, lefts[i - top], strip)
            for y in range(len(targets)):
                pack(targets, y, first, depth, panel_b, strip)
                pack(closing, y, first, depth, panel_c, strip)
                for i in range(top, bottom):
                    for j in range(0, columns, lanes):
                        multiply_vector(
                            targets, right, panel_b, panel_c, (j, j, i + j), depth, True
                        )
                    out = total[:, y, i]
                    for x in range(0, count, ROWS):
                        add_band(lefts[i - top], right, None, depth, x, 0, columns, out, spill)


def add_grams(x: Array, y: Array, grams: Array, some: slice) -> None:
    """Add `Backend.regressor_grams` of some of the bins."""
    depth = min(len(x), _PANEL_BYTES // x.itemsize)
    tables = [new_panel(depth, x.shape[1] + ROWS, x, sliding=True) for _ in range(2)]
    left, right = (new_panel(depth, grams.shape[1], x) for _ in range(2))
    legs = x[None], x[None, :, ::-1], y
    scratch = edge_scratch(left, x, grams)
    _grams(*legs, *tables, left, right, *scratch, some.start, some.stop, grams)


@helper
def _put_column(values: Array, column: int, left: Array, right: Array) -> None:
    """One value for each segment, and on the left its conjugate."""
    vector, lane = divmod(column, right.shape[3])
    for s in range(len(values)):
        left[vector, s, 0, lane] = right[vector, s, 0, lane] = values[s].real
        right[vector, s, 1, lane] = values[s].imag
        left[vector, s, 1, lane] = -values[s].imag


@kernel
def _grams(
    x: Array,
    x_reversed: Array,
    y: Array,
    ascending: Array,
    descending: Array,
    left: Array,
    right: Array,
    strip: Array,
    spill: Array,
    first_bin: int,
    last_bin: int,
    grams: Array,
) -> None:
    """For a real signal, the spectrum reversed is also its conjugate."""
    segments, bins = y.shape
    highest = bins - 1
    deepest, lanes = strip.shape
    for first in range(0, segments, deepest):
        depth = min(deepest, segments - first)
        pack(x, 0, first, depth, ascending, strip)
        pack(x_reversed, 0, first, depth, descending, strip)
        for k in range(first_bin, last_bin):
            count = bins - (k + 1) // 2
            larger = highest + (k + 1) // 2
            smaller = larger - k
            for j in range(0, count, lanes):
                starts = j, larger + j, smaller + j
                multiply_vector(x, right, ascending, descending, starts, depth, False)
                multiply_vector(x, left, descending, ascending, starts, depth, False)
            _put_column(x[0, first : first + depth, highest + k], count, left, right)
            _put_column(y[first : first + depth, k], count + 1, left, right)
            for i in range(0, count + 2, ROWS):
                add_band(left, right, None, depth, i, i, count + 2, grams[k], spill)


def add_triads(spectra: Array, weights: Array, triads: Array, total: Array) -> None:
    """`Backend.triad_matrices`. Here the points are summed, and the lanes are segments."""
    bins, segments, points = spectra.shape
    depth = min(points, _PANEL_BYTES // spectra.itemsize)
    left, right = (new_panel(depth, segments, spectra) for _ in range(2))
    panels = aligned((bins, *left.shape), left.dtype)
    scratch = edge_scratch(left, spectra, total)
    _triads(spectra.swapaxes(1, 2), weights, triads, panels, left, right, *scratch, total)


@kernel
def _triads(
    spectra: Array,
    weights: Array,
    triads: Array,
    panels: Array,
    left: Array,
    right: Array,
    strip: Array,
    spill: Array,
    total: Array,
) -> None:
    bins, points, segments = spectra.shape
    deepest, lanes = strip.shape
    for first in range(0, points, deepest):
        depth = min(deepest, points - first)
        for k in range(bins):
            pack(spectra, k, first, depth, panels[k], strip)
        for t in range(len(triads)):
            if t == 0 or triads[t, 2] != triads[t - 1, 2]:
                closing = panels[triads[t, 2]]
                for vector, point, lane in np.ndindex(len(right), depth, lanes):
                    weight = weights[first + point]
                    right[vector, point, 0, lane] = closing[vector, point, 0, lane] * weight
                    right[vector, point, 1, lane] = -closing[vector, point, 1, lane] * weight
            a = panels[triads[t, 0]]
            b = panels[triads[t, 1]]
            for s in range(0, segments, lanes):
                multiply_vector(spectra, left, a, b, (s, s, s), depth, False)
            for s in range(0, segments, ROWS):
                add_band(left, right, None, depth, s, 0, segments, total[t], spill)
