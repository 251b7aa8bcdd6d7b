"""The launches of the kernels that sum windows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from .. import arrays
from ..protocol import Backend
from ..region import Region
from .launches import THREADS, launch, processors, region_struct, strides_of, thread_each
from .sources import constant, struct


def window_sums(cupy: Any, array: Array, width: int, axis: int) -> Array:
    outer, length, inner = arrays.around(array.shape, axis)
    count = length - width + 1
    rows = constant("window_sums.cu", "ROWS")
    out = cupy.empty((*array.shape[:axis], count, *array.shape[axis + 1 :]), array.dtype)
    lane_bits = (min(rows, inner) - 1).bit_length()
    segments = outer * ceil_div(count, width) * ceil_div(inner, 1 << lane_bits)
    per_line = max(1, THREADS // width)
    grid = ceil_div(segments, per_line * (rows >> lane_bits)), THREADS
    sizes = {"outer": outer, "length": length, "inner": inner, "width": width}
    shape = struct(**sizes, per_line=per_line, lane_bits=lane_bits)
    launch(cupy, "window_sums", array.dtype.char, grid, cupy.ascontiguousarray(array), out, shape)
    return out


def correlate(backend: Backend, array: Array, weights: Vector, steps: Sequence[int]) -> Array:
    counts = (np.subtract(array.shape, weights.shape) // steps + 1).tolist()
    out = backend.xp.empty(tuple(counts), array.dtype)
    strides = np.array(strides_of(array), np.int64)
    taps = np.argwhere(weights)
    precision = array.dtype.char.lower()
    tables = np.c_[counts, strides * steps], taps @ strides, weights[*taps.T].astype(precision)
    shape = struct(size=out.size, axes=out.ndim, taps=len(taps))
    arguments = array, *map(backend.constant, tables), out, shape
    launch(backend.xp, "correlate", array.dtype.char + precision, thread_each(out.size), *arguments)
    return out


def fused_span(width: int) -> int:
    """The columns that one block of `smoothed_products` finishes."""
    return THREADS // width * width or THREADS


def smoothed_products(
    cupy: Any, factors: Sequence[Array], width: int, region: Region, out: Array
) -> None:
    """`factors` are a, b and the closing one. The rows of `out` may lie apart."""
    a, b, c = map(cupy.ascontiguousarray, factors)
    channels, rows, columns = out.shape
    precision = out.dtype.char.lower()
    span = fused_span(width)
    strips = ceil_div(columns, span)
    blocks = channels * ceil_div(rows, width) * strips
    groups = ceil_div(width, constant("smoothed_products.cu", "GROUP"))
    run = ceil_div(groups, 1 + (blocks < 2 * processors(cupy, out.device.id)))
    blocks *= ceil_div(groups, run)
    shape = struct(
        rows=rows,
        columns=columns,
        width=width,
        span=span,
        run=run,
        out_channel_stride=out.strides[0] // out.itemsize,
        out_row_stride=out.strides[1] // out.itemsize,
    )
    middle = a  # not read, unless the window is wider than a block
    if width > THREADS:
        raw = cupy.empty((channels, strips, a.shape[1]), a.dtype)
        grid = channels * strips * ceil_div(a.shape[1], THREADS), THREADS
        launch(cupy, "middle_products", precision, grid, a, b, c, raw, shape)
        middle = window_sums(cupy, raw, width, 2)

    checkpoints = cupy.empty(max(1, blocks * (groups - 1) * 2 * THREADS), a.dtype)
    buffers = a, b, c, middle, checkpoints, out
    launch(
        cupy,
        "smoothed_products",
        precision,
        (blocks, THREADS),
        *buffers,
        shape,
        region_struct(region),
    )
