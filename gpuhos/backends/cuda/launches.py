"""The launch of each kernel: its grid, its shape and its buffers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

from .. import arrays
from ..protocol import Array
from ..region import Region
from . import sources
from .sources import constant, struct

_BLOCKS_PER_PROCESSOR = 8
"""Four waves of two resident blocks, so that uneven blocks even out."""
_LEAST_SHARE = 64
"""A block with fewer segments spends more on its slice of the sums than on products."""
_MOST_LANE_BITS = 3
"""Eight adjacent floats fill a 32-byte sector, and leave 32 positions to scan."""


@cache
def _module(cupy: Any, kernel: str, name: str) -> Any:
    code = sources.text(sources.KERNELS[kernel].file)
    return cupy.RawModule(code=code, options=sources.OPTIONS, name_expressions=[name])


def _launch(cupy: Any, kernel: str, dtype: Any, grid: tuple[int, int], *arguments: Any) -> None:
    """`grid` is the number of blocks, and of threads in each."""
    name = sources.instantiation(kernel, dtype)
    _module(cupy, kernel, name).get_function(name)(grid[:1], grid[1:], arguments)


def _ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def _region(region: Region) -> Array:
    return struct(low=region.low, high=region.high, lead=region.leads[0])


def add_triples(
    cupy: Any, factors: Sequence[Array], region: Region, total: Array, spare_bytes: int
) -> None:
    """`factors` are a, b and the closing one. At most `spare_bytes` hold partial sums."""
    (channels, rows, columns), segments, dtype = total.shape, factors[0].shape[1], factors[0].dtype
    side = constant("products.cu", "SIDE")
    tile = side * constant(
        "products.cu", "WIDE_POINTS" if dtype.itemsize == 16 else "NARROW_POINTS"
    )
    tiles = channels * _ceil_div(rows, tile) * _ceil_div(columns, tile)

    wanted = _BLOCKS_PER_PROCESSOR * cupy.cuda.Device().attributes["MultiProcessorCount"]
    shares = max(
        1, min(_ceil_div(wanted, tiles), segments // _LEAST_SHARE, spare_bytes // total.nbytes)
    )
    target = total if shares == 1 else cupy.zeros((shares, *total.shape), total.dtype)
    for some in arrays.slices(
        segments, segments if dtype == total.dtype else shares * arrays.SINGLE_DEPTH
    ):
        parts = [cupy.ascontiguousarray(factor[:, some]) for factor in factors]
        count = some.stop - some.start
        share = _ceil_div(count, shares)
        shape = struct(channels=channels, segments=count, rows=rows, columns=columns, share=share)
        grid = _ceil_div(count, share) * tiles, side**2
        _launch(cupy, "triple_products", dtype, grid, *parts, target, shape, _region(region))
    if shares > 1:
        grid, shape = (
            (_ceil_div(total.size, side**2), side**2),
            struct(slices=shares, size=total.size),
        )
        _launch(cupy, "add_slices", total.dtype, grid, target, total, shape)


def window_sums(cupy: Any, array: Array, width: int, axis: int) -> Array:
    outer, length, inner = arrays.around(array.shape, axis)
    count, threads = length - width + 1, constant("scan.cuh", "SCAN_THREADS")
    out = cupy.empty((*array.shape[:axis], count, *array.shape[axis + 1 :]), array.dtype)
    lane_bits = min(_MOST_LANE_BITS, (inner - 1).bit_length())
    span = width * max(1, (threads >> lane_bits) // width)
    grid = outer * _ceil_div(count, span) * _ceil_div(inner, 1 << lane_bits), threads
    shape = struct(length=length, inner=inner, width=width, span=span, lane_bits=lane_bits)
    _launch(cupy, "window_sums", array.dtype, grid, cupy.ascontiguousarray(array), out, shape)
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
    (channels, rows, columns), precision = out.shape, out.dtype.char.lower()
    threads, span = constant("scan.cuh", "SCAN_THREADS"), fused_span(width)
    strips = _ceil_div(columns, span)
    shape = struct(
        rows=rows,
        columns=columns,
        width=width,
        span=span,
        out_channel_stride=out.strides[0] // out.itemsize,
        out_row_stride=out.strides[1] // out.itemsize,
    )
    middle = a  # not read, unless the window is wider than a block
    if width > threads:
        raw = cupy.empty((channels, strips, a.shape[1]), a.dtype)
        grid = channels * strips * _ceil_div(a.shape[1], threads), threads
        _launch(cupy, "middle_products", precision, grid, a, b, c, raw, shape)
        middle = window_sums(cupy, raw, width, 2)

    blocks = channels * _ceil_div(rows, width) * strips
    kept = _ceil_div(width, constant("smoothed_products.cu", "GROUP")) - 1
    checkpoints = cupy.empty(max(1, blocks * kept * 2 * threads), a.dtype)
    buffers = a, b, c, middle, checkpoints, out
    _launch(
        cupy, "smoothed_products", precision, (blocks, threads), *buffers, shape, _region(region)
    )
