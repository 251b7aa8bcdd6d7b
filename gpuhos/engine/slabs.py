"""A field's spectra, a slab of points at a time, with every segment of each point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..backends.protocol import Backend
from ..base.slicing import slices
from ..base.types import Array, Vector
from . import matrices
from .sources.census import SILENT
from .sources.segments import Source


def slabs(
    source: Source, backend: Backend, bins: range, points: int
) -> Iterator[tuple[slice, Array, Vector]]:
    """Some points; their ``Q[bin, segment, point]``, over the taper's sum; and which are there.

    A point that is NaN throughout, as inside a body, is absent, and its Q is zero.
    """
    for part in slices(len(source.legs), points):
        (chunk,) = matrices.chunks(source, backend, part, [bins], source.segments)
        counts = chunk.census.counts
        if (has_gaps := (counts > 0) & (counts < source.segments)).any():
            point = np.unravel_index(part.start + has_gaps.argmax(), source.shape)
            raise ValueError(
                f"x has a NaN or an infinity at the point {tuple(map(int, point))}, at some times "
                "and not at others; mend it, or make that point NaN throughout"
            )
        exponents = chunk.exponents[:, 0]
        units = np.where(
            exponents > SILENT, np.ldexp(1 / source.settings.taper_sum(1), exponents), 0
        )
        spectra = backend.xp.empty(chunk.legs[0].shape[::-1], complex)
        backend.xp.multiply(chunk.legs[0].transpose(2, 1, 0), backend.constant(units), out=spectra)
        yield part, spectra, counts > 0
