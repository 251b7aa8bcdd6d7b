"""Writing finished values, a band of rows at a time, in the operations that CuPy shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...base.slicing import slices
from ...base.types import Array, Vector
from ..protocol import AcrossPhase, Backend, Quotient
from ..region import Region

Box = tuple[slice, ...]


def write_scaled(
    backend: Backend, values: Array, gains: Vector, region: Region, out: Array
) -> None:
    scale = backend.constant(gains.reshape(-1, *[1] * (out.ndim - 1)))
    by_bands(backend, region, [out], lambda box: [_part(values, box) * scale])


def write_quotient(
    backend: Backend,
    quotient: Quotient,
    gains: Vector,
    region: Region,
    out: Array,
    angle: Array | None,
) -> None:
    xp = backend.xp
    scale = backend.constant(gains.reshape(-1, *[1] * (out.ndim - 1)))

    def fields(box: Box) -> list[Array]:
        total, first, second = (_part(array, box) for array in quotient.sums)
        real = xp.ascontiguousarray(total.real)
        imag = xp.ascontiguousarray(total.imag)
        denominator = first * second
        ratio = xp.where(denominator == 0, 0, (real * real + imag * imag) / denominator)
        if quotient.is_root:
            ratio = xp.sqrt(xp.minimum(ratio, 1))
        return [ratio * scale] + ([] if angle is None else [xp.arctan2(imag, real) * scale])

    by_bands(backend, region, [out] if angle is None else [out, angle], fields)


def across_phase(xp: Any, blocks: Array, energy: Array, square: Array) -> AcrossPhase:
    total = blocks.sum(axis=1)
    with np.errstate(all="ignore"):
        inverse = 1 / total
        squares: Array = 0
        successive: Array = 0
        previous: Array = 0
        for block in range(blocks.shape[1]):
            across = (blocks[:, block] * inverse).imag
            squares = squares + across * across
            successive = successive + across * previous
            previous = across
        by_segment = (energy * abs(inverse) ** 2 - (square * inverse * inverse).real) / 2
        return AcrossPhase(total, squares, by_segment, successive / squares)


def by_bands(
    backend: Backend, region: Region, outs: Sequence[Array], fields: Callable[[Box], list[Array]]
) -> None:
    """A band stays in cache, and can leave out what is not wanted."""
    xp = backend.xp
    shape = outs[0].shape
    if len(shape) == 2:
        with np.errstate(all="ignore"):
            outs[0][...] = fields((slice(None),) * 2)[0]
        return
    starts, stops = region.spans(np, shape[1:])
    reach = np.where(starts < stops, stops, 0)

    def fill(rows: slice) -> None:
        inner = [slice(0, n) for n in _extent(reach[rows])]
        box = (slice(None), rows, *inner)
        size = (rows.stop - rows.start, *(part.stop for part in inner))
        for out in outs:
            for d, part in enumerate(inner):
                out[(*box[: 2 + d], slice(part.stop, None))] = not_a_number(out)
        if not all(size):
            return
        local = region.seen_from((rows.start, *[0] * len(inner)))
        outside = None if local.covers(size) else local.outside(xp, size)
        with np.errstate(all="ignore"):
            for out, values in zip(outs, fields(box), strict=True):
                out[box] = values
                if outside is not None:
                    xp.copyto(out[box], not_a_number(out), where=outside)

    per_row = 16 * math.prod(shape) // shape[1]
    backend.map(fill, slices(shape[1], backend.profile.batch_bytes // 2 // per_row))


def not_a_number(array: Array) -> complex | float:
    return complex(np.nan, np.nan) if array.dtype.kind == "c" else np.nan


def _extent(reach: Vector) -> list[int]:
    """How far the wanted points go along each axis but the first, given each line's end."""
    used = np.nonzero(reach)
    return [int(indices.max(initial=-1)) + 1 for indices in used[1:]] + [int(reach.max())]


def _part(array: Array, box: Box) -> Array:
    """Slice an array that may be broadcast along some axes."""
    return array[tuple(s if n > 1 else slice(None) for s, n in zip(box, array.shape, strict=True))]
