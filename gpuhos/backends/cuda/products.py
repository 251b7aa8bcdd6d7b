"""The launches that sum products of legs over segments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.slicing import ceil_div, slices
from ...base.types import Array
from .. import arrays
from ..protocol import Backend
from ..region import UNBOUNDED, Region
from ..spectra import Window
from .launches import THREADS, launch, processors, region_struct, strides_of, thread_each
from .sources import constant, struct

_ADD, _REPLACE, _REPLACE_SLICE = range(3)
_BLOCKS_PER_PROCESSOR = 8
"""Four waves of two resident blocks, so that uneven blocks even out."""
_LEAST_SHARE = 64
"""A block with fewer segments spends more on its slice of the sums than on products."""
_LEAST_WINDOW_SHARE = 8
"""The same for `window_scatter`, whose work on each segment is several times as long."""
_LEAST_POINTS = 8
"""Of a block of `add_slices`. Their sums fill two 32-byte sectors."""


class Leg(NamedTuple):
    """Some bins of ``table[row, segment, bin]``. Channel c reads the row ``rows[c, column]``."""

    table: Array
    bins: range
    column: int = 0
    period: int = UNBOUNDED

    @classmethod
    def whole(cls, table: Array) -> Leg:
        return cls(table, range(table.shape[2]))

    def struct(self, columns: int) -> Array:
        row_stride, segment_stride, bin_stride = strides_of(self.table)
        return struct(
            row_stride=row_stride,
            segment_stride=segment_stride,
            bin_stride=bin_stride,
            first=self.bins.start % self.period,
            step=self.bins.step,
            count=len(self.bins),
            period=self.period,
            stored=self.table.shape[2],
            column=self.column,
            columns=columns,
        )


def has_kernel_for(axes: int) -> bool:
    return axes in (2, 3)


def add_products(
    backend: Backend,
    legs: Sequence[Leg],
    axes: int,
    rows: Array,
    region: Region,
    total: Array | None,
) -> Array:
    """`Backend.products` of `axes` legs, and of a closing one if there is one more."""
    xp = backend.xp
    dtype = legs[0].table.dtype
    segments = legs[0].table.shape[1]
    box = [len(leg.bins) for leg in legs[:axes]]
    mode = _REPLACE if total is None else _ADD
    if total is None:
        total = xp.empty((len(rows), *box), np.promote_types(dtype, float))
    if len(legs) == axes:
        legs = [*legs, Leg.whole(backend.constant(np.ones((1, 1, 1), dtype)))]

    points = constant("products.cu", "WIDE_POINTS" if dtype.itemsize == 16 else "NARROW_POINTS")
    tile = constant("products.cu", "SIDE") * points
    tiles = len(rows) * ceil_div(box[-2], tile) * ceil_div(box[-1], tile)
    kernel = "triple_products"
    busy = tiles
    if len(legs) == 4:
        kernel = "quadruple_products"
        busy = tiles * box[0]
        tiles = tiles * (box[0] + box[1] - 1)
    wanted = _BLOCKS_PER_PROCESSOR * processors(xp, total.device.id) // busy
    shares = max(
        1, min(wanted, segments // _LEAST_SHARE, backend.profile.batch_bytes // total.nbytes)
    )

    target = total if shares == 1 else xp.empty((shares, *total.shape), total.dtype)
    sizes = dict(zip(("rows", "columns", "layers"), [*box, 1], strict=False))
    structs = [leg.struct(rows.shape[1]) for leg in legs]
    most = segments if dtype == total.dtype else shares * arrays.SINGLE_DEPTH
    for some in slices(segments, most):
        count = some.stop - some.start
        share = ceil_div(count, shares)
        filled = ceil_div(count, share)
        target_mode = mode if shares == 1 else _REPLACE_SLICE
        tables = [
            leg.table[:, some.start :] if some.start and leg.table.shape[1] > 1 else leg.table
            for leg in legs
        ]
        shape = struct(channels=len(rows), segments=count, **sizes, share=share, mode=target_mode)
        arguments = *tables, rows, target, *structs, shape, region_struct(region)
        launch(xp, kernel, dtype.char, (filled * tiles, THREADS), *arguments)
        if shares > 1:
            add_slices(xp, target[:filled], total, box, region, mode)
        mode = _ADD
    return total


def add_slices(
    xp: Any, parts: Array, total: Array, box: Sequence[int], region: Region, mode: int = _REPLACE
) -> None:
    sizes = dict(zip(("rows", "columns", "layers"), [*box, 1, 1], strict=False))
    wanted_threads = _BLOCKS_PER_PROCESSOR * THREADS * processors(xp, total.device.id)
    sharers = min(len(parts), wanted_threads // total.size, THREADS // _LEAST_POINTS)
    point_bits = THREADS.bit_length() - max(1, sharers).bit_length()
    shape = struct(slices=len(parts), size=total.size, **sizes, mode=mode, point_bits=point_bits)
    arguments = parts, total, shape, region_struct(region)
    grid = ceil_div(total.size, 1 << point_bits), THREADS
    launch(xp, "add_slices", total.dtype.char, grid, *arguments)


def window_scatter(
    backend: Backend,
    legs: Sequence[Leg],
    rows: Array,
    window: Window,
    noise: tuple[Array, Array] | None,
) -> list[Array]:
    """`Spectra.window_scatter`. The `noise` of counts is each row's unit and its events."""
    xp = backend.xp
    table = legs[0].table
    segments = table.shape[1]
    channels = len(rows)
    box = window.shape
    size = channels * math.prod(box)
    # The three sums lie end to end, so that one launch adds up their shares.
    packed = xp.empty((1, 5 * size))
    threads = channels * ceil_div(box[0], constant("window_scatter.cu", "POINTS")) * box[1]
    wanted = _BLOCKS_PER_PROCESSOR * THREADS * processors(xp, table.device.id) // threads
    most = backend.profile.batch_bytes // packed.nbytes
    shares = max(1, min(wanted, segments // _LEAST_WINDOW_SHARE, most))
    parts = xp.empty((shares, packed.size))
    weights = backend.constant(window.weights.astype(table.real.dtype))
    units, events = noise or [backend.constant(np.zeros((1, 1)))] * 2
    structs = [leg.struct(rows.shape[1]) for leg in legs]

    is_double = table.dtype == complex
    for some in slices(segments, segments if is_double else shares * arrays.SINGLE_DEPTH):
        count = some.stop - some.start
        share = ceil_div(count, shares)
        filled = ceil_div(count, share)
        shape = struct(
            channels=channels,
            segments=count,
            rows=box[0],
            columns=box[1],
            width=len(window.weights),
            step=window.step,
            share=share,
            has_counts=noise is not None,
            event_stride=strides_of(events)[0],
        )
        given = table[:, some], rows, weights, units, events[:, some] if noise else events
        arguments = *given, parts, *structs, shape, region_struct(window.region)
        grid = thread_each(filled * threads)
        launch(xp, "window_scatter", table.dtype.char.lower(), grid, *arguments)
        mode = _ADD if some.start else _REPLACE
        add_slices(xp, parts[:filled], packed, [packed.size], Region.everything(1), mode)
    total, square = packed[0, : 4 * size].view(complex).reshape(2, channels, *box)
    return [total, packed[0, 4 * size :].reshape(channels, *box), square]
