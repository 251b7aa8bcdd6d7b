"""Sums of triple and quadruple products over a few segments.

As in a BLAS matrix product, a few segments' spectra are packed into panels that stay in cache,
and `simd.add_block` sums a block of points in registers. Lanes run along frequency, so none
is idle however few the segments. Each point's sum is taken in the same order
however the box is split, so results do not depend on the number of threads.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.types import Array
from .jit import helper, kernel
from .llvm.simd import ROWS, add_block, multiply_vector, new_panel, pack_vector, prefetch
from .llvm.views import address, antidiagonal

_TRIPLE_PANEL_BYTES = 512
"""Bytes of one bin in a panel. It sets the number of segments summed in registers."""
_QUADRUPLE_PANEL_BYTES = 1024


def add_triples(
    factors: Sequence[Array], closing: Array | None, spans: Sequence[Array], total: Array
) -> None:
    """`Backend.products` for two factors; line i is wanted from ``spans[0][i]`` to ``[1][i]``."""
    a, b = factors
    depth = min(a.shape[1], _TRIPLE_PANEL_BYTES // a.itemsize)
    panels = [new_panel(depth, factor.shape[2], a) for factor in factors]
    last = None if closing is None else new_panel(depth, sum(total.shape[1:]), a, sliding=True)
    _triples(a, b, closing, *panels, last, *edge_scratch(panels[0], a, total), *spans, total)


def add_quadruples(
    factors: Sequence[Array], closing: Array, spans: Sequence[Array], sums: range, total: Array
) -> None:
    """`Backend.products` for three factors, at the points whose i + j lies in `sums`."""
    a, b, c = factors
    depth = min(a.shape[1], _QUADRUPLE_PANEL_BYTES // a.itemsize)
    tables = a[..., ::-1], b, c, closing
    sizes = *total.shape[1:], sum(total.shape[1:])
    panels = [new_panel(depth, bins, a, sliding=True) for bins in sizes]
    pairs = [new_panel(depth, table.shape[2], a) for table in (b, c)]
    scratch = edge_scratch(pairs[0], a, total)
    _quadruples(*tables, *panels, *pairs, *scratch, *spans, sums.start, sums.stop, total)


def edge_scratch(panel: Array, spectra: Array, total: Array) -> tuple[Array, Array]:
    """Stand-ins for a strip of the spectra and for a block of the sums, where these end."""
    depth = panel.shape[1]
    lanes = panel.shape[-1]
    return np.zeros((depth, lanes), spectra.dtype), np.zeros((ROWS, lanes), total.dtype)


@helper
def pack(spectra: Array, channel: int, first: int, depth: int, panel: Array, strip: Array) -> None:
    bins = spectra.shape[2]
    lanes = strip.shape[1]
    adjacent = bins - bins % lanes if spectra.strides[2] == spectra.itemsize else 0
    for s in range(depth):
        for k in range(0, adjacent, lanes):
            pack_vector(spectra, panel, s, k, address(spectra, (channel, first + s, k)))
    for k in range(adjacent, bins, lanes):
        for v in range(min(lanes, bins - k)):
            for s in range(depth):
                strip[s, v] = spectra[channel, first + s, k + v]
            # With a row for each bin, there are too many streams for the hardware to follow.
            if spectra.strides[1] == spectra.itemsize:
                ahead = address(spectra, (channel, first + depth, k + v))
                for offset in range(0, depth * spectra.itemsize, 64):
                    prefetch(ahead + offset)
        for s in range(depth):
            pack_vector(spectra, panel, s, k, address(strip, (s, 0)))


@helper
def add_band(
    a: Array,
    b: Array,
    c: Array,
    depth: int,
    i: int,
    start: int,
    stop: int,
    out: Array,
    spill: Array,
) -> None:
    """Add the panels' products to ``out[i : i + ROWS, start:stop]``, and perhaps beside it."""
    lanes = spill.shape[1]
    height = min(ROWS, out.shape[0] - i)
    columns = out.shape[1]
    for j in range(start - start % lanes, stop, lanes):
        whole = height == ROWS and j + lanes <= columns
        target = address(out, (i, j)), out.strides[0]
        if not whole:
            target = address(spill, (0, 0)), spill.strides[0]
        add_block(out, a, b, c, (i, j), depth, target)
        if not whole:
            for r in range(ROWS):
                for v in range(lanes):
                    if r < height and j + v < columns:
                        out[i + r, j + v] += spill[r, v]
                    spill[r, v] = 0


@kernel
def _triples(
    a: Array,
    b: Array,
    c: Array,
    panel_a: Array,
    panel_b: Array,
    panel_c: Array,
    strip: Array,
    spill: Array,
    starts: Array,
    stops: Array,
    total: Array,
) -> None:
    channels, rows, columns = total.shape
    segments = a.shape[1]
    deepest = strip.shape[0]
    for channel in range(channels):
        out = total[channel]
        for first in range(0, segments, deepest):
            depth = min(deepest, segments - first)
            pack(a, channel, first, depth, panel_a, strip)
            pack(b, channel, first, depth, panel_b, strip)
            if c is not None:
                pack(c, channel, first, depth, panel_c, strip)
            for i in range(0, rows, ROWS):
                start, stop = columns, 0
                for r in range(i, min(i + ROWS, rows)):
                    if starts[r] < stops[r]:
                        start = min(start, starts[r])
                        stop = max(stop, stops[r])
                if start < stop:
                    add_band(panel_a, panel_b, panel_c, depth, i, start, stop, out, spill)


@kernel
def _quadruples(
    a_reversed: Array,
    b: Array,
    c: Array,
    d: Array,
    panel_a: Array,
    panel_b: Array,
    panel_c: Array,
    panel_d: Array,
    left: Array,
    right: Array,
    strip: Array,
    spill: Array,
    starts: Array,
    stops: Array,
    first_sum: int,
    last_sum: int,
    total: Array,
) -> None:
    """For each q = i + j, the matrix product of a[q-j] b[j] with c[k] conj(d[q+k])."""
    channels, rows, columns, layers = total.shape
    segments = b.shape[1]
    deepest, lanes = strip.shape
    for channel in range(channels):
        for first in range(0, segments, deepest):
            depth = min(deepest, segments - first)
            pack(a_reversed, channel, first, depth, panel_a, strip)
            pack(b, channel, first, depth, panel_b, strip)
            pack(c, channel, first, depth, panel_c, strip)
            pack(d, channel, first, depth, panel_d, strip)
            for q in range(first_sum, last_sum):
                low = columns
                high = 0
                start = layers
                stop = 0
                for j in range(max(0, q - rows + 1), min(columns, q + 1)):
                    if starts[q - j, j] < stops[q - j, j]:
                        low, high = min(low, j), j + 1
                        start = min(start, starts[q - j, j])
                        stop = max(stop, stops[q - j, j])
                if low >= high:
                    continue
                for k in range(start - start % lanes, stop, lanes):
                    multiply_vector(b, right, panel_c, panel_d, (k, k, q + k), depth, True)
                out = antidiagonal(total, (channel, q - low, low, 0), high - low)
                for j in range(low, high, ROWS):
                    if (j - low) % lanes == 0:
                        mirrored = rows - 1 - (q - j)
                        multiply_vector(
                            b, left, panel_a, panel_b, (j - low, mirrored, j), depth, False
                        )
                    reach = 0
                    for r in range(j, min(j + ROWS, high)):
                        reach = max(reach, stops[q - r, r])
                    add_band(left, right, None, depth, j - low, start, reach, out, spill)
