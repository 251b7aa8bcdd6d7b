"""Sums for pairs of a seed x and a target y, whose legs are (x, y, y).

Each sum is of a factor that depends on the seed alone times one that depends on the target alone.
For all pairs of many channels, that is a matrix product over the segments at each point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...backends.arrays import SINGLE_DEPTH, add_products, windows
from ...backends.protocol import Backend, Profile
from ...backends.spectra import Spectra, as_slice
from ...base.slicing import boxes, slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..grid import Tile
from .moments import COMPLEX_BYTES, Product, added
from .routes import Route, Size
from .scatter import Scatter

FEWEST_SEEDS = 8
"""With fewer, making the targets' factors takes longer than the triple products do."""
_TABLE_COPIES = 8
"""Of each axis' bins: three factors, the closing one's conjugate, and their temporaries."""
_CANCELLATION = 256
"""Epsilons of the two patterns' energies, which is all that their difference can be known to."""

Factor: TypeAlias = Callable[[Array], Array]


def _same(x: Array) -> Array:
    return x


def _conjugate(x: Array) -> Array:
    return x.conj()


def _square(x: Array) -> Array:
    return x * x


def _power(x: Array) -> Array:
    return x.real * x.real + x.imag * x.imag


def _modulus(x: Array) -> Array:
    """NumPy's `abs` guards against overflow, slowly, and the spectra are scaled to near 1."""
    return _power(x) ** 0.5 if isinstance(x, np.ndarray) else abs(x)


class Term(NamedTuple):
    """The product of these functions of X(f1), X(f2), Y(f1), Y(f2), and conj of Y(f1 + f2)."""

    x1: Factor | None
    x2: Factor | None
    y1: Factor | None
    y2: Factor | None
    y3: Factor


def _xyy(factor: Factor) -> Term:
    return Term(factor, None, None, factor, factor)


def _yxy(factor: Factor) -> Term:
    return Term(None, factor, factor, None, factor)


_XYY_CONJ_YXY = Term(_same, _conjugate, _conjugate, _same, _power)
_XYY_YXY = Term(_same, _same, _same, _same, _square)


def is_dense(pairs: Vector) -> bool:
    """Whether these pairs are most of those of their seeds and targets."""
    seeds, targets = (len(np.unique(rows)) for rows in pairs.T)
    return seeds >= FEWEST_SEEDS and 2 * len(pairs) >= seeds * targets


def summed(term: Term, tile: Tile, spectra: Spectra) -> Array:
    """``[pair, f1, f2]``, over this chunk's segments."""
    if is_dense(spectra.legs[:, :2]):
        return _by_matrices(term, tile, spectra)
    # So many pairs have factors no larger than the tables that the matrices would have.
    together = len(np.unique(spectra.legs))
    parts = [
        _pair_by_pair(term, tile, spectra.of(spectra.legs[some]))
        for some in slices(len(spectra.legs), together)
    ]
    return parts[0] if len(parts) == 1 else spectra.backend.xp.concatenate(parts)


def _pair_by_pair(term: Term, tile: Tile, spectra: Spectra) -> Array:
    first, second, closing = tile.leg_bins

    def along(bins: range, of_x: Factor | None, of_y: Factor | None) -> Array:
        factors = (f(spectra.factor(leg, bins)) for leg, f in enumerate((of_x, of_y)) if f)
        return math.prod(factors, start=next(factors))

    legs = [along(first, term.x1, term.y1), along(second, term.x2, term.y2)]
    last = term.y3(spectra.factor(1, closing)).astype(legs[0].dtype, copy=False)
    return add_products(spectra.backend, legs, last, tile.region, None)


def _by_matrices(term: Term, tile: Tile, spectra: Spectra) -> Array:
    backend = spectra.backend
    first, second, closing = tile.leg_bins
    seeds, seed_of = np.unique(spectra.legs[:, 0], return_inverse=True)
    targets, target_of = np.unique(spectra.legs[:, 1], return_inverse=True)

    def table(rows: Vector, bins: range, factor: Factor | None) -> Any:
        """``[row, segment, bin]``."""
        return factor and _applied(backend, factor, spectra.of(rows[:, None]).factor(0, bins))

    x1, x2, y1, y2, y3 = map(
        table, (seeds, seeds, *[targets] * 3), (first, second, first, second, closing), term
    )
    with stage("products"):
        if x2 is None:
            total = backend.pair_products(x1, y2, y3)
        elif x1 is None:
            total = backend.pair_products(x2, y1, y3).swapaxes(2, 3)
        else:
            total = _point_by_point(backend, (x1, x2), (y1, y2), y3)
    by_pair = total.reshape(-1, len(first), len(second))
    places = seed_of * len(targets) + target_of
    return by_pair[as_slice(places) or backend.constant(places)]


def _applied(backend: Backend, factor: Factor, values: Array) -> Array:
    """``factor(values)``. On the host, threads take rows that stay in cache."""
    if factor is _same or backend.xp is not np:
        return factor(values)
    out = np.empty(values.shape, factor(values[:0]).dtype)

    def fill(rows: slice) -> None:
        out[rows] = factor(values[rows])

    backend.map(fill, slices(len(values), backend.profile.batch_bytes // 4 // values[0].nbytes))
    return out


def _point_by_point(
    backend: Backend, seed: Sequence[Array], target: Sequence[Array], closing: Array
) -> Array:
    """`Backend.pair_products`, where seeds and targets each have a factor at f1 and one at f2."""
    xp = backend.xp
    # [bin, row, segment]
    x1, x2, y1, y2, y3 = (
        xp.ascontiguousarray(table.transpose(2, 0, 1)) for table in (*seed, *target, closing)
    )
    _, seeds, segments = x1.shape
    targets = y1.shape[1]
    # [i, j] is the closing bin i + j.
    y3 = windows(xp, y3.conj().transpose(1, 2, 0), len(y2)).transpose(2, 3, 0, 1)
    total = xp.zeros((len(y1), len(y2), seeds, targets), complex)
    point_bytes = COMPLEX_BYTES * (seeds + targets) * min(SINGLE_DEPTH, segments)
    for some in slices(segments, SINGLE_DEPTH):
        for i, j in boxes(total.shape[:2], backend.profile.batch_bytes // point_bytes):
            left = x1[i, None, :, some] * x2[None, j, :, some]
            right = y1[i, None, :, some] * y2[None, j, :, some] * y3[i, j, :, some]
            total[i, j] += xp.matmul(left, right.swapaxes(2, 3))
    return total.transpose(2, 3, 0, 1)


class _OfPairs:
    """What both moments cost."""

    reads_panels = False

    def scratch_bytes(self, route: Route, size: Size) -> int:
        return 8 * COMPLEX_BYTES * math.prod(size.shape)

    def row_bytes(self, size: Size) -> int:
        return _TABLE_COPIES * size.segments * sum(size.shape) * size.itemsize

    def batch_bytes(self, profile: Profile) -> int:
        return 4 * profile.batch_bytes


@dataclass(frozen=True)
class PairProduct(_OfPairs, Product):
    """`Product` with no window, of (x, y, y) or else of (y, x, y)."""

    is_swapped: bool = False
    forms = ()

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        pattern = _yxy if self.is_swapped else _xyy
        return added(sums, [summed(pattern(_modulus if self.power else _same), tile, spectra)])


@dataclass(frozen=True)
class PairScatter(_OfPairs, Scatter):
    """`Scatter` with no window, of W = T_xyy or else of W = T_xyy - T_yxy."""

    is_antisymmetric: bool
    forms = ()

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        def of(term: Term) -> Any:
            return summed(term, tile, spectra)

        total, energy, square = (of(_xyy(factor)) for factor in (_same, _power, _square))
        if self.is_antisymmetric:
            total -= of(_yxy(_same))
            energy += of(_yxy(_power))
            rounding = _CANCELLATION * float(np.finfo(spectra.how.precision).eps) * energy
            energy += rounding - 2 * of(_XYY_CONJ_YXY).real
            square += of(_yxy(_square)) - 2 * of(_XYY_YXY)
        return added(sums, [total, energy, square])
