"""The launches of the kernels that sum windows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...base.slicing import ceil_div
from ...base.types import Array
from .. import arrays
from ..region import Region
from .launches import launch, processors, region_struct
from .sources import constant, struct

_MOST_LANE_BITS = 3
"""Eight adjacent floats fill a 32-byte sector, and leave 32 positions to scan."""


def window_sums(cupy: Any, array: Array, width: int, axis: int) -> Array:
    outer, length, inner = arrays.around(array.shape, axis)
    count = length - width + 1
    threads = constant("scan.cuh", "SCAN_THREADS")
    out = cupy.empty((*array.shape[:axis], count, *array.shape[axis + 1 :]), array.dtype)
    lane_bits = min(_MOST_LANE_BITS, (inner - 1).bit_length())
    span = width * max(1, (threads >> lane_bits) // width)
    grid = outer * ceil_div(count, span) * ceil_div(inner, 1 << lane_bits), threads
    shape = struct(length=length, inner=inner, width=width, span=span, lane_bits=lane_bits)
    launch(cupy, "window_sums", array.dtype.char, grid, cupy.ascontiguousarray(array), out, shape)
    return out


def fused_span(width: int) -> int:
    """The columns that one block of `smoothed_products` finishes."""
    threads = constant("scan.cuh", "SCAN_THREADS")
    return threads // width * width or threads


def smoothed_products(
    cupy: Any, factors: Sequence[Array], width: int, region: Region, out: Array
) -> None:
    """`factors` are a, b and the closing one. The rows of `out` may lie apart."""
    a, b, c = map(cupy.ascontiguousarray, factors)
    channels, rows, columns = out.shape
    precision = out.dtype.char.lower()
    threads = constant("scan.cuh", "SCAN_THREADS")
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
    if width > threads:
        raw = cupy.empty((channels, strips, a.shape[1]), a.dtype)
        grid = channels * strips * ceil_div(a.shape[1], threads), threads
        launch(cupy, "middle_products", precision, grid, a, b, c, raw, shape)
        middle = window_sums(cupy, raw, width, 2)

    checkpoints = cupy.empty(max(1, blocks * (groups - 1) * 2 * threads), a.dtype)
    buffers = a, b, c, middle, checkpoints, out
    launch(
        cupy,
        "smoothed_products",
        precision,
        (blocks, threads),
        *buffers,
        shape,
        region_struct(region),
    )
