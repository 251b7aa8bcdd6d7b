"""The launches that write finished values. Rare types and high orders take CuPy's expressions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from ..numpy import pointwise
from ..protocol import AcrossPhase, Backend, Quotient
from ..ratios import NEARLY_REAL, Ratios
from ..region import Region
from .launches import THREADS, has_kernel, launch, region_struct, strides_of, thread_each
from .sources import constant, struct

_MOST_AXES = 3


def write_scaled(
    backend: Backend, values: Array, gains: Vector, region: Region, out: Array
) -> None:
    codes = values.dtype.char + out.dtype.char
    if out.ndim > 1 + _MOST_AXES or not has_kernel("write_scaled", codes):
        pointwise.write_scaled(backend, values, gains, region, out)
        return
    arrays = values, backend.constant(gains.astype(float, copy=False)), out
    structs = _strides(values), _strides(out), _box(out), region_struct(region)
    launch(backend.xp, "write_scaled", codes, _grid(out), *arrays, *structs)


def write_quotient(
    backend: Backend,
    quotient: Quotient,
    gains: Vector,
    region: Region,
    out: Array,
    angle: Array | None,
) -> None:
    sums = quotient.sums
    if out.ndim > 1 + _MOST_AXES or [part.dtype.char for part in sums] != list("Ddd"):
        pointwise.write_quotient(backend, quotient, gains, region, out, angle)
        return
    outs = out, out if angle is None else angle
    arrays = *sums, backend.constant(gains.astype(out.dtype)), *outs
    structs = *map(_strides, (*sums, *outs)), _box(out), region_struct(region)
    parts = struct(has_angle=angle is not None, is_root=quotient.is_root)
    launch(backend.xp, "write_quotient", out.dtype.char, _grid(out), *arrays, *structs, parts)


def across_phase(xp: Any, blocks: Array, energy: Array, square: Array) -> AcrossPhase:
    total = xp.empty(square.shape, complex)
    measures = xp.empty((3, *square.shape))
    shape = struct(channels=len(blocks), blocks=blocks.shape[1], points=total.size // len(total))
    given = map(xp.ascontiguousarray, (blocks, energy, square))
    launch(xp, "across_phase", "d", thread_each(total.size), *given, total, measures, shape)
    return AcrossPhase(total, measures[0], measures[1], measures[2])


def summed_ratios(backend: Backend, ratios: Ratios) -> Array:
    xp = backend.xp
    channels, rows, columns = ratios.above.shape
    planes = ratios.above, ratios.less, ratios.below, ratios.other
    given = [xp.ascontiguousarray(ratios.above if plane is None else plane) for plane in planes]
    limits = np.empty((channels, 6))
    limits[:, :3] = ratios.floors
    limits[:, 3:5] = ratios.rounding, NEARLY_REAL
    limits[:, 5] = 1 if ratios.gains is None else ratios.gains
    shape = struct(
        rows=rows,
        columns=columns,
        has_less=ratios.less is not None,
        has_other=ratios.other is not None,
        has_gains=ratios.gains is not None,
        real_row=ratios.real_lines[0],
        real_column=ratios.real_lines[1],
    )
    out = xp.empty((channels, columns), complex)
    grid = channels * ceil_div(columns, constant("ratios.cu", "COLUMNS")), THREADS
    launch(xp, "summed_ratios", "d", grid, *given, backend.constant(limits), out, shape)
    return out


def _grid(out: Array) -> tuple[int, int]:
    return thread_each(math.prod(out.shape[1:]), len(out))


def _box(out: Array) -> Array:
    rows, columns, layers = [*out.shape, 1, 1][1:4]
    return struct(rows=rows, columns=columns, layers=layers)


def _strides(array: Array) -> Array:
    channel, row, column, layer, *_ = *strides_of(array), 0, 0
    return struct(channel=channel, row=row, column=column, layer=layer)
