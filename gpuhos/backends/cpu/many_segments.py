"""Sums over many segments, from a panel ``[row, block, slot, vector and plane and lane]``.

Each lane is a segment. A block's `depth` vectors are summed in registers, a tile at a time, and
blocks are added in order and in double precision. So a point's sum does not depend on how the
points are shared among threads.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...base.types import Array
from .jit import helper, kernel
from .llvm.tiles import TileKind, add_run
from .llvm.vectors import VECTOR_BYTES, alternate, fetch, lane_sum, root, spread, store
from .llvm.views import address, number_like

_STRIP = 72
"""Columns whose slots, and those of their sums, stay in the second-level cache."""


class Piece(NamedTuple):
    """Some vectors of a panel's segments, and the totals that their products are added to."""

    table: Array
    vectors: int
    totals: list[Array]
    first: int = 0
    """The number of its first vector in the whole table."""


@kernel
def pack(values: Array, bins: Array, mirrored: Array, depth: int, panel: Array) -> None:
    """Copy ``values[row, segment, bins[slot]]`` to the panel, and clear the lanes left over."""
    lanes = VECTOR_BYTES // panel.itemsize
    planes = values.itemsize // panel.itemsize
    for r in range(len(values)):
        for block in range(panel.shape[1]):
            first = block * depth * lanes
            count = min(depth * lanes, values.shape[1] - first)
            for slot in range(len(bins)):
                line = values[r, first:, bins[slot]]
                out = panel[r, block, slot]
                sign = -1 if mirrored[slot] else 1
                whole = count // lanes * (values.strides[1] == values.itemsize and planes == 2)
                source = address(line, (0,))
                target = address(out, (0,))
                signs = spread(panel.dtype.type(sign))
                for at in range(0, 2 * whole * VECTOR_BYTES, 2 * VECTOR_BYTES):
                    low = fetch(panel, source + at)
                    high = fetch(panel, source + at + VECTOR_BYTES)
                    store(panel, target + at, alternate(low, high, 0))
                    store(panel, target + at + VECTOR_BYTES, alternate(low, high, 1) * signs)
                for s in range(whole * lanes, count, lanes):
                    for lane in range(lanes):
                        value = line[np.uintp(s + lane)] if s + lane < count else 0
                        out[np.uintp(planes * s + lane)] = value.real
                        if planes == 2:
                            out[np.uintp(2 * s + lanes + lane)] = sign * value.imag


@kernel
def magnitudes(panel: Array, power: int, vectors: int, depth: int, out: Array, sums: Array) -> None:
    """A real panel of the magnitudes to a power from 1 to 4, and ``sums[row, slot]`` of them."""
    for r in range(len(panel)):
        for block in range(panel.shape[1]):
            for slot in range(panel.shape[2]):
                source = address(panel, (r, block, slot, 0))
                target = address(out, (r, block, slot, 0))
                total = spread(panel.dtype.type(0))
                for v in range(min(depth, vectors - block * depth)):
                    real = fetch(panel, source + 2 * v * VECTOR_BYTES)
                    imag = fetch(panel, source + (2 * v + 1) * VECTOR_BYTES)
                    value = square = real * real + imag * imag
                    if power % 2:
                        value = root(square)
                    if power > 2:
                        value = value * square
                    store(out, target + v * VECTOR_BYTES, value)
                    total = total + value
                sums[r, slot] += lane_sum(total)


@helper
def _product(panel: Array, a: int, b: int, planes: int, conjugate: bool) -> tuple[Array, Array]:
    """Of the vectors at two addresses."""
    ar = fetch(panel, a)
    br = fetch(panel, b)
    if planes == 1:
        return ar * br, ar
    ai = fetch(panel, a + VECTOR_BYTES)
    bi = fetch(panel, b + VECTOR_BYTES)
    if conjugate:
        return ar * br + ai * bi, ai * br - ar * bi
    return ar * br - ai * bi, ai * br + ar * bi


@kernel
def pair_sums(
    panel: Array, rows: Array, slots: Array, conjugate: bool, vectors: int, depth: int, out: Array
) -> None:
    """``out[channel, k]`` gains the sum of the products of the two slots ``slots[k]``."""
    for channel in range(len(rows)):
        for block in range(panel.shape[1]):
            for k in range(len(slots)):
                a = address(panel, (rows[channel], block, slots[k, 0], 0))
                b = address(panel, (rows[channel], block, slots[k, 1], 0))
                real = imag = spread(panel.dtype.type(0))
                for v in range(min(depth, vectors - block * depth)):
                    at = 2 * v * VECTOR_BYTES
                    term = _product(panel, a + at, b + at, 2, conjugate)
                    real = real + term[0]
                    imag = imag + term[1]
                out[channel, k] += complex(lane_sum(real), lane_sum(imag))


@kernel
def lagged_sums(
    panel: Array, rows: Array, slots: Array, firsts: Array, seconds: Array, out: Array
) -> None:
    """``out[channel, k]`` gains `Spectra.lagged_sums` of ``slots[k]``, for one lag.

    The pairs' segments are each given as ``[block, item]``.
    """
    lanes = np.uintp(VECTOR_BYTES // panel.itemsize)
    for channel in range(len(rows)):
        table = panel[rows[channel]]
        for k in range(len(slots)):
            slot = np.uintp(slots[k])
            real = imag = squares = power = 0.0
            for pair in range(len(firsts)):
                block = np.uintp(firsts[pair, 0])
                item = np.uintp(firsts[pair, 1])
                ar = float(table[block, slot, item])
                ai = float(table[block, slot, item + lanes])
                block = np.uintp(seconds[pair, 0])
                item = np.uintp(seconds[pair, 1])
                br = float(table[block, slot, item])
                bi = float(table[block, slot, item + lanes])
                first = ar * ar + ai * ai
                second = br * br + bi * bi
                real += ar * br + ai * bi
                imag += ai * br - ar * bi
                squares += first * second
                power += first + second
            out[channel, k, 0] += real
            out[channel, k, 1] += imag
            out[channel, k, 2] += squares
            out[channel, k, 3] += power / 2


@kernel
def move_segments(panel: Array, sources: Array, targets: Array, out: Array) -> None:
    """Copy segments to other places of another panel. Each is given as ``[block, item]``."""
    lanes = np.uintp(VECTOR_BYTES // panel.itemsize)
    for r in range(len(panel)):
        for slot in range(panel.shape[2]):
            given = panel[r, :, slot]
            made = out[r, :, slot]
            for s in range(len(sources)):
                block = np.uintp(sources[s, 0])
                item = np.uintp(sources[s, 1])
                new_block = np.uintp(targets[s, 0])
                new_item = np.uintp(targets[s, 1])
                made[new_block, new_item] = given[block, item]
                made[new_block, new_item + lanes] = given[block, item + lanes]


@helper
def wanted_columns(starts: Array, stops: Array, first: int, last: int) -> tuple[int, int]:
    """The columns that any of these lines wants."""
    start, stop = 1 << 62, 0
    for i in range(first, last):
        if starts[i] < stops[i]:
            start = min(start, starts[i])
            stop = max(stop, stops[i])
    return start, stop


@helper
def _common(starts: Array, stops: Array, first: int, count: int) -> tuple[int, int]:
    """The columns that all of `count` lines want."""
    start = 0
    stop = (first + count <= len(starts)) << 62
    for i in range(first, min(first + count, len(starts))):
        start = max(start, starts[i])
        stop = min(stop, stops[i])
    return start, stop


@helper
def _add_line(sums: Array, at: int, stride: int, total: Array, start: int, stop: int) -> None:
    """``total[j]`` gains, for j from `start`, the sums from `at`, which lie `stride` apart."""
    for j in range(start, stop):
        k = np.uintp(at + (j - start) * stride)
        total[np.uintp(j)] += number_like(total, sums[k], sums[k + np.uintp(1)])


@cache
def planar_kernel(kind: TileKind) -> Callable[..., None]:
    """The kernel for two frequency axes. Leg d reads row ``legs[c, d]`` from slot ``firsts[d]``."""
    height, width = kind.shape
    planes = kind.planes
    sum_tile = kind.intrinsic()
    with_scatter = kind.with_scatter
    strip = _STRIP // width * width
    run = width * planes
    points = height * width

    def add_products(
        panel: Array,
        legs: Array,
        firsts: Array,
        vectors: int,
        depth: int,
        starts: Array,
        stops: Array,
        sums: Array,
        total: Array,
        energy: Array,
        square: Array,
    ) -> None:
        channels, rows, _ = total.shape
        pitch = panel.strides[2]
        low, high = wanted_columns(starts, stops, 0, rows)
        out = address(sums, (0,))
        size = sums.itemsize
        for channel in range(channels):
            for block in range(panel.shape[1]):
                a = address(panel, (legs[channel, 0], block, 0, 0)) + firsts[0] * pitch
                b = address(panel, (legs[channel, 1], block, 0, 0)) + firsts[1] * pitch
                c = address(panel, (legs[channel, -1], block, 0, 0)) + firsts[-1] * pitch
                filled = min(depth, vectors - block * depth)
                for left in range(low, high, strip):
                    for top in range(0, rows, height):
                        bottom = min(rows, top + height)
                        start, stop = wanted_columns(starts, stops, top, bottom)
                        first, last = _common(starts, stops, top, height)
                        for j in range(max(start, left), min(stop, left + strip), width):
                            slots = a + top * pitch, b + j * pitch, c + (top + j) * pitch
                            sum_tile(panel, slots, filled, out)
                            if first <= j and j + width <= min(last, left + strip):
                                for i in range(height):
                                    place = (channel, top + i, j)
                                    at = out + i * run * size
                                    add_run(sums, at, address(total, place), run)
                                    if with_scatter:
                                        add_run(
                                            sums,
                                            out + (2 * points + i * width) * size,
                                            address(energy, place),
                                            width,
                                        )
                                        add_run(
                                            sums,
                                            at + 3 * points * size,
                                            address(square, place),
                                            run,
                                        )
                                continue
                            for i in range(top, bottom):
                                near = max(j, starts[i])
                                far = min(j + width, left + strip, stops[i])
                                at = (i - top) * width + near - j
                                _add_line(sums, at * planes, planes, total[channel, i], near, far)
                                if with_scatter:
                                    _add_line(
                                        sums, 2 * points + at, 1, energy[channel, i], near, far
                                    )
                                    _add_line(
                                        sums, 3 * points + 2 * at, 2, square[channel, i], near, far
                                    )

    return kernel(add_products, f"_{kind.planes}{kind.is_closed:d}{with_scatter:d}")


@helper
def _multiply(
    panel: Array, slots: tuple[int, int, int], vectors: int, planes: int, conjugate: bool
) -> None:
    """The third slot becomes the product of the first two."""
    for at in range(0, vectors * planes * VECTOR_BYTES, planes * VECTOR_BYTES):
        real, imag = _product(panel, slots[0] + at, slots[1] + at, planes, conjugate)
        store(panel, slots[2] + at, real)
        if planes == 2:
            store(panel, slots[2] + at + VECTOR_BYTES, imag)


@cache
def quadruple_kernel(planes: int) -> Callable[..., None]:
    """For each q = i + j, the matrix product of a[q-j] b[j] with c[k] conj(d[q+k]).

    `pairs` has a slot for each row of a tile, and then one for each k. `spans` is
    ``[q, start or stop, j]``.
    """
    kind = TileKind(planes, is_closed=False)
    height, width = kind.shape
    sum_tile = kind.intrinsic()
    run = width * planes

    def add_quadruples(
        panel: Array,
        legs: Array,
        firsts: Array,
        vectors: int,
        depth: int,
        first_sum: int,
        spans: Array,
        pairs: Array,
        sums: Array,
        total: Array,
    ) -> None:
        channels, _, columns, _ = total.shape
        pitch = panel.strides[2]
        left = address(pairs, (0, 0))
        right = address(pairs, (height, 0))
        out = address(sums, (0,))
        for channel in range(channels):
            for block in range(panel.shape[1]):
                a = address(panel, (legs[channel, 0], block, 0, 0)) + firsts[0] * pitch
                b = address(panel, (legs[channel, 1], block, 0, 0)) + firsts[1] * pitch
                c = address(panel, (legs[channel, 2], block, 0, 0)) + firsts[2] * pitch
                d = address(panel, (legs[channel, 3], block, 0, 0)) + firsts[3] * pitch
                filled = min(depth, vectors - block * depth)
                for q in range(first_sum, first_sum + len(spans)):
                    starts = spans[q - first_sum, 0]
                    stops = spans[q - first_sum, 1]
                    low, high = wanted_columns(starts, stops, 0, columns)
                    for k in range(low, high):
                        slots = c + k * pitch, d + (q + k) * pitch, right + k * pitch
                        _multiply(panel, slots, filled, planes, True)
                    for top in range(0, columns, height):
                        bottom = min(columns, top + height)
                        start, stop = wanted_columns(starts, stops, top, bottom)
                        for j in range(top, bottom):
                            if starts[j] < stops[j]:
                                slots = a + (q - j) * pitch, b + j * pitch, left + (j - top) * pitch
                                _multiply(panel, slots, filled, planes, False)
                        for k in range(start, stop, width):
                            sum_tile(panel, (left, right + k * pitch, 0), filled, out)
                            for j in range(top, bottom):
                                near = max(k, starts[j])
                                far = min(k + width, stops[j])
                                at = ((j - top) * width + near - k) * planes
                                if far - near == width:
                                    target = address(total, (channel, q - j, j, k))
                                    add_run(sums, out + at * sums.itemsize, target, run)
                                elif near < far:
                                    _add_line(sums, at, planes, total[channel, q - j, j], near, far)

    return kernel(add_quadruples, f"_{planes}")
