"""Steps that NumPy and CuPy spell alike. `xp` is one of the two."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..base.slicing import boxes, slices
from ..base.tracing import stage
from ..base.types import Array, Vector
from .protocol import Backend
from .region import Region

Products = Callable[[Sequence[Array], Array | None, Region, Array], None]

SINGLE_DEPTH = 4096
"""The most terms to add in the working precision before a sum moves to double."""


def on_its_device(array: Array | None) -> AbstractContextManager[Any]:
    """CuPy works on the current device, whichever one holds its operands."""
    if array is None or not hasattr(array, "__cuda_array_interface__"):
        return nullcontext()
    return array.device  # type: ignore[no-any-return]


def windows(xp: Any, array: Array, width: int, step: int = 1) -> Array:
    """The view ``[..., i, t]`` of ``array[..., step * i + t]``."""
    count = (array.shape[-1] - width) // step + 1
    stride = array.strides[-1]
    shape = (*array.shape[:-1], count, width)
    strides = (*array.strides[:-1], step * stride, stride)
    return xp.lib.stride_tricks.as_strided(array, shape=shape, strides=strides)


def around(shape: Sequence[int], axis: int) -> tuple[int, int, int]:
    """Any array as ``[outer, axis, inner]``."""
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def complex_type(xp: Any, dtype: Any) -> Any:
    return xp.promote_types(dtype, "complex64")


def add_products(
    backend: Backend,
    legs: Sequence[Array],
    closing: Array | None,
    region: Region,
    total: Array | None,
) -> Array:
    """`Backend.products`, into a new total if there is none yet."""
    if total is None:
        shape = (len(legs[0]), *(leg.shape[2] for leg in legs))
        total = backend.xp.zeros(shape, backend.xp.promote_types(legs[0].dtype, "float64"))
    with stage("products"):
        backend.products(legs, closing, region, total)
    return total


def whole_closing(xp: Any, closing: Array, total: Array) -> Array:
    """`closing` with zeros for any bins that it lacks to reach the far corner of `total`."""
    bins = sum(total.shape[1:]) - total.ndim + 2
    if closing.shape[2] >= bins:
        return closing
    whole = xp.zeros((*closing.shape[:2], bins), closing.dtype)
    whole[..., : closing.shape[2]] = closing
    return whole


def add_by_matmul(
    xp: Any,
    factors: Sequence[Array],
    closing: Array | None,
    region: Region,
    total: Array,
    most: int,
) -> None:
    """`Backend.products`, except for the triple product, with temporaries of about `most` bytes."""
    for some in slices(factors[0].shape[1], SINGLE_DEPTH):
        part = [factor[:, some] for factor in factors]
        if closing is None:
            _add_unclosed(xp, part, total, most)
        elif len(part) == 3:
            _add_quadruples(xp, part, closing[:, some], region, total, most)
        else:
            lower = partial(add_by_matmul, xp, most=most)
            add_folded(xp, lower, part, closing[:, some], region, total, most)


def pair_products(seeds: Array, targets: Array, closing: Array, most: int) -> Array:
    """`Spectra.pair_products` in NumPy, with temporaries of `most` bytes beside the legs' copies.

    For each i, it is one matrix product, whose columns are the targets and their j.
    """
    # Segments last, so that each step runs along whole lines.
    seeds, targets = (np.ascontiguousarray(leg.swapaxes(1, 2)) for leg in (seeds, targets))
    count, columns, segments = targets.shape
    closing = np.ascontiguousarray(closing.swapaxes(1, 2)).conj().swapaxes(1, 2)
    closing = windows(np, closing, columns).transpose(2, 0, 3, 1)
    wide = np.promote_types(targets.dtype, "float64")
    total = np.zeros((len(seeds), count, seeds.shape[1], columns), wide)
    depth = segments if wide == targets.dtype else min(segments, SINGLE_DEPTH)
    line_bytes = targets.itemsize * columns * (depth + len(seeds))
    for some in slices(segments, depth):
        for lines, group in boxes((seeds.shape[1], count), most // line_bytes):
            last = closing[lines, group, :, some]
            right = np.empty(last.shape, targets.dtype)
            np.multiply(targets[group, :, some], last, out=right)
            right = right.reshape(len(right), -1, right.shape[-1])
            sums = np.matmul(seeds[:, lines, some].swapaxes(0, 1), right.swapaxes(1, 2))
            sums = sums.reshape(*sums.shape[:2], -1, columns)
            total[:, group, lines] += sums.transpose(1, 2, 0, 3)
    return total


def regressor_grams(xp: Any, x: Array, y: Array) -> Array:
    """`Backend.regressor_grams`. BLAS does half the work for a real matrix times its transpose."""
    segments, bins = y.shape
    highest = bins - 1
    ascending = xp.ascontiguousarray(x)
    descending = xp.ascontiguousarray(x[:, ::-1])
    room = xp.empty(segments * (highest + 3), complex)
    grams = xp.zeros((bins, highest + 3, highest + 3), complex)
    for k in range(bins):
        first = (k + 1) // 2
        count = bins - first
        columns = room[: segments * (count + 2)].reshape(segments, -1)
        seconds = descending[:, highest - k + first :][:, :count]
        xp.multiply(ascending[:, highest + first :], seconds, out=columns[:, :count])
        columns[:, count] = ascending[:, highest + k]
        columns[:, count + 1] = y[:, k]
        parts = columns.view(float)
        # Even rows come from the real parts of a, and odd ones from the imaginary parts.
        by_parts = xp.ascontiguousarray(parts.T @ parts).view(complex)
        grams[k, : count + 2, : count + 2] = by_parts[::2] - 1j * by_parts[1::2]
    return grams


def triad_matrices(
    xp: Any, spectra: Array, weights: Array, triads: Vector, total: Array, most: int
) -> None:
    """`Backend.triad_matrices`. Triads with one closing bin share a product of `most` bytes."""
    _, segments, points = spectra.shape
    edges = [0, *(np.flatnonzero(np.diff(triads[:, 2])) + 1).tolist(), len(triads)]
    longest = int(np.diff(edges).max())
    together = max(1, min(most // spectra[0].nbytes, longest))
    room = xp.empty((together, segments, points), complex)
    for start, stop in pairwise(edges):
        weighted = (spectra[int(triads[start, 2])].conj() * weights).T
        for run in slices(stop - start, together):
            first, second, _ = triads[start + run.start].tolist()
            count = run.stop - run.start
            seconds = spectra[second - count + 1 : second + 1][::-1]
            products = xp.multiply(spectra[first : first + count], seconds, out=room[:count])
            sums = products.reshape(count * segments, points) @ weighted
            total[start + run.start : start + run.stop] += sums.reshape(count, segments, segments)


def _add_unclosed(xp: Any, factors: Sequence[Array], total: Array, batch_bytes: int) -> None:
    """Products with no closing factor: one matrix product over segments."""
    *leading, last = factors
    channels, segments, _ = last.shape
    per_row = channels * math.prod(total.shape[2:-1]) * (segments + last.shape[2]) * last.itemsize
    for rows in slices(total.shape[1], batch_bytes // per_row):
        outer = leading[0][..., rows]
        for factor in leading[1:]:
            outer = (outer[..., None] * factor[:, :, None]).reshape(channels, segments, -1)
        part = total[:, rows]
        part += xp.matmul(outer.swapaxes(1, 2), last).reshape(part.shape)


def _add_quadruples(
    xp: Any, factors: Sequence[Array], closing: Array, region: Region, total: Array, most: int
) -> None:
    """For each q = i + j, the matrix product of a[q-j] b[j] with c[k] conj(d[q+k]).

    As many values of q as fit in `most` bytes go into one batched product.
    """
    closing = whole_closing(xp, closing, total)
    # Bins first and segments last, so that gathers move whole lines.
    a, b, c, d = (xp.ascontiguousarray(f.swapaxes(1, 2)) for f in (*factors, closing.conj()))
    channels, rows, columns, layers = total.shape
    per_sum = channels * ((2 * columns + layers) * a.shape[2] + 3 * columns * layers) * 16
    sums = range(max(0, region.low - layers + 1), min(rows + columns - 1, region.high + 1))
    for batch in slices(len(sums), most // per_sum):
        first = sums[batch][0]
        last = sums[batch][-1]
        low = max(0, first - rows + 1)
        high = min(columns, last + 1, (last + region.leads[0]) // 2 + 1)
        depth = min(layers, region.high - first + 1, high + region.leads[1])
        if low >= high or depth <= 0:
            continue
        j = xp.arange(low, high)
        i = xp.arange(first, last + 1)[:, None] - j
        left = a[:, xp.clip(i, 0, rows - 1)]
        left *= b[:, None, low:high]
        shifted = windows(xp, d[:, first : last + depth].swapaxes(1, 2), depth)
        right = shifted.transpose(0, 2, 3, 1) * c[:, None, :depth]
        sheared = xp.matmul(left, right.swapaxes(2, 3))
        q, column = xp.nonzero((i >= 0) & (i < rows))
        total[:, i[q, column], column + low, :depth] += sheared[:, q, column]


def add_folded(
    xp: Any,
    products: Products,
    factors: Sequence[Array],
    closing: Array,
    region: Region,
    total: Array,
    most: int,
) -> None:
    """Lower the order by one: each bin of the first factor scales the second, as a new channel."""
    channels, segments = closing.shape[:2]
    closing = whole_closing(xp, closing, total)
    reach = closing.shape[2] - total.shape[1] + 1
    per_bin = channels * (2 * segments * reach + math.prod(total.shape[2:])) * 16
    for rows in slices(total.shape[1], most // per_bin):
        part = total[:, rows]
        if not region.seen_from((rows.start, *[0] * len(region.leads))).touches(part.shape[1:]):
            continue

        def batched(array: Array, count: int = part.shape[1]) -> Array:
            shape = (channels, count, segments, array.shape[-1])
            return xp.broadcast_to(array, shape).reshape(-1, *shape[2:])

        first = factors[0][..., rows].swapaxes(1, 2)[..., None] * factors[1][:, None]
        last = windows(xp, closing, reach)[:, :, rows].swapaxes(1, 2)
        sums = xp.zeros((channels * part.shape[1], *part.shape[2:]), total.dtype)
        rest = Region(region.low - rows.stop + 1, region.high - rows.start, region.leads[1:])
        others = (batched(factor[:, None]) for factor in factors[2:])
        products([batched(first), *others], batched(last), rest, sums)
        part += sums.reshape(part.shape)
