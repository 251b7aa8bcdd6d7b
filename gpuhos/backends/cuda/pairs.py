"""Every seed with every target: one launch makes the factors, and cuBLAS sums them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.slicing import boxes, slices
from ...base.types import Array, Vector
from ..arrays import SINGLE_DEPTH
from ..protocol import Backend
from ..spectra import Form
from .launches import launch, thread_each
from .products import Leg
from .sources import struct

_BATCHES = 4
"""Of `Profile.batch_bytes`, for the factors and the sums of one launch."""


def pair_products(
    backend: Backend, legs: Sequence[Leg], seeds: Vector, targets: Vector, forms: Sequence[Form]
) -> list[Array]:
    """`Spectra.pair_products`."""
    xp = backend.xp
    first, second, closing = legs
    table = first.table
    lines, columns = len(first.bins), len(second.bins)
    kinds = [float if isinstance(form, int) else complex for form in forms]
    point_bytes = table.itemsize * 3 // 2
    most = _BATCHES * backend.profile.batch_bytes // point_bytes
    depth = table.shape[1] if table.dtype == complex else SINGLE_DEPTH
    depth = min(depth, table.shape[1], max(1, most // (columns + len(seeds))))
    places = list(boxes((lines, len(targets)), most // (columns * (depth + len(seeds)) + depth)))
    parts = slices(table.shape[1], depth)

    def sums_of(rows: slice, group: slice, segments: slice) -> list[Array]:
        some = table[:, segments]
        some_legs = (
            first._replace(table=some, bins=first.bins[rows]),
            second._replace(table=some),
            closing._replace(table=some, bins=closing.bins[rows.start :]),
        )
        return _sums(backend, some_legs, seeds, targets[group], forms)

    if len(places) == len(parts) == 1:
        sums = sums_of(*places[0], parts[0])
        totals = [total.astype(kind, copy=False) for total, kind in zip(sums, kinds, strict=True)]
    else:
        totals = [xp.zeros((lines, len(seeds), len(targets), columns), kind) for kind in kinds]
        for rows, group in places:
            for segments in parts:
                for total, part in zip(totals, sums_of(rows, group, segments), strict=True):
                    total[rows, :, group] += part
    return [total.transpose(1, 2, 0, 3) for total in totals]


def _sums(
    backend: Backend, legs: Sequence[Leg], seeds: Vector, targets: Vector, forms: Sequence[Form]
) -> list[Array]:
    """``[f1, seed, target, f2]`` for each form, in the working precision."""
    xp = backend.xp
    table = legs[0].table
    precision = table.real.dtype
    segments = table.shape[1]
    lines, columns = len(legs[0].bins), len(legs[1].bins)
    value_power = 2 if "square" in forms else int(None in forms)
    size_power = next((form for form in forms if isinstance(form, int)), 0)

    right_size = lines * segments * len(targets) * columns
    size = right_size + lines * len(seeds) * segments
    values = xp.empty(size if value_power else 1, table.dtype)
    sizes = xp.empty(size if size_power else 1, precision)
    rows = backend.constant(np.concatenate([seeds, targets], dtype=np.int64))
    shape = struct(
        lines=lines,
        seeds=len(seeds),
        segments=segments,
        targets=len(targets),
        columns=columns,
        value_power=value_power,
        size_power=size_power,
    )
    arguments = table, rows, values, sizes, *(leg.struct(1) for leg in legs), shape
    launch(xp, "pair_factors", precision.char, thread_each(size), *arguments)

    sums = []
    for form in forms:
        factors = sizes if isinstance(form, int) else values
        left = factors[right_size:].reshape(lines, len(seeds), segments)
        right = factors[:right_size].reshape(lines, segments, -1)
        sums.append(xp.matmul(left, right).reshape(lines, len(seeds), len(targets), columns))
    return sums
