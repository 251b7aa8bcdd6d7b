"""Sums for pairs of a seed x and a target y, whose legs are (x, y, y).

Each sum is of a factor that depends on the seed alone times one that depends on the target alone.
For all pairs of many channels, that is a matrix product over the segments at each point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...backends.arrays import SINGLE_DEPTH, add_products, windows
from ...backends.protocol import Backend, Profile
from ...backends.spectra import Form, PairTerm, Spectra, as_slice
from ...base.slicing import boxes, slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..grid import Tile
from ..sources.census import Census
from .moments import COMPLEX_BYTES, REAL_BYTES, Moment, added
from .routes import Route, Size
from .scatter import BlockScatter, Scatter, ScatterSums, zero_sums

FEWEST_SEEDS = 8
"""With fewer, making the targets' factors takes longer than the triple products do."""
_TABLE_COPIES = 8
"""Of each axis' bins: three factors, the closing one's conjugate, and their temporaries."""
_PANEL_OVERHANG = 32
"""Bins, by which a kernel's packed copies may be wider than the tile."""
_CANCELLATION = 256
"""Epsilons of the two patterns' energies, which is all that their difference can be known to."""


def is_dense(pairs: Vector) -> bool:
    """Whether these pairs are most of those of their seeds and targets."""
    seeds, targets = (len(np.unique(rows)) for rows in pairs.T)
    return seeds >= FEWEST_SEEDS and 2 * len(pairs) >= seeds * targets


class _Pairs:
    """One chunk's sums for the pairs of one tile, as ``[pair, f1, f2]``."""

    def __init__(self, tile: Tile, spectra: Spectra) -> None:
        self._tile = tile
        self._spectra = spectra
        self._is_dense = is_dense(spectra.legs[:, :2])
        self._seeds, seed_of = np.unique(spectra.legs[:, 0], return_inverse=True)
        self._targets, target_of = np.unique(spectra.legs[:, 1], return_inverse=True)
        self._places = seed_of * len(self._targets) + target_of

    def products(self, forms: Sequence[Form], *, is_swapped: bool = False) -> list[Array]:
        """Of each form of T_xyy, or else of T_yxy."""
        spectra = self._spectra
        first, second, closing = self._tile.leg_bins
        if not self._is_dense:
            return [self._pair_by_pair(form, is_swapped) for form in forms]
        bins = (second, first, closing) if is_swapped else (first, second, closing)
        with stage("products"):
            totals = spectra.pair_products(self._seeds, self._targets, bins, forms)
        return [self._by_pair(total.swapaxes(2, 3) if is_swapped else total) for total in totals]

    def cross_products(self, *, conjugate: bool) -> Array:
        """Of T_xyy conj(T_yxy), or else of T_xyy T_yxy."""
        spectra = self._spectra
        if not self._is_dense:
            return self._in_groups(lambda group: _crossed(self._tile, group, conjugate))
        first, second, closing = self._tile.leg_bins
        x1, x2 = (spectra.of_rows(self._seeds, bins) for bins in (first, second))
        y1, y2 = (spectra.of_rows(self._targets, bins) for bins in (first, second))
        y3 = spectra.in_form(spectra.of_rows(self._targets, closing), 2 if conjugate else "square")
        if conjugate:
            x2, y1 = x2.conj(), y1.conj()
        with stage("products"):
            return self._by_pair(_point_by_point(spectra.backend, (x1, x2), (y1, y2), y3))

    def _by_pair(self, total: Array) -> Array:
        """From ``total[seed, target, f1, f2]``."""
        by_pair = total.reshape(-1, *total.shape[2:])
        return by_pair[as_slice(self._places) or self._spectra.backend.constant(self._places)]

    def _pair_by_pair(self, form: Form, is_swapped: bool) -> Array:
        pattern = (1, 0, 1) if is_swapped else (0, 1, 1)

        def of_group(group: Spectra) -> Array:
            legs = zip(pattern, self._tile.leg_bins, strict=True)
            *leading, closing = (group.in_form(group.factor(*leg), form) for leg in legs)
            return add_products(group.backend, leading, closing, self._tile.region, None)

        return self._in_groups(of_group)

    def _in_groups(self, sums_of: Callable[[Spectra], Array]) -> Array:
        """So many pairs have factors no larger than the tables that the matrices would have."""
        spectra = self._spectra
        groups = slices(len(spectra.legs), len(np.unique(spectra.legs)))
        parts = [sums_of(spectra.of(spectra.legs[group])) for group in groups]
        return parts[0] if len(parts) == 1 else spectra.backend.xp.concatenate(parts)


def _crossed(tile: Tile, spectra: Spectra, conjugate: bool) -> Array:
    """`_Pairs.cross_products`, as triple products of each pair's own factors."""
    first, second, closing = tile.leg_bins
    x1, x2 = (spectra.factor(0, bins) for bins in (first, second))
    y1, y2 = (spectra.factor(1, bins) for bins in (first, second))
    if conjugate:
        x2, y1 = x2.conj(), y1.conj()
    y3 = spectra.in_form(spectra.factor(1, closing), 2 if conjugate else "square")
    legs = [x1 * y1, x2 * y2]
    return add_products(spectra.backend, legs, y3.astype(x1.dtype, copy=False), tile.region, None)


def _point_by_point(
    backend: Backend, seed: Sequence[Array], target: Sequence[Array], closing: Array
) -> Array:
    """`Spectra.pair_products`, where seeds and targets each have a factor at f1 and one at f2."""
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
    """What these moments cost."""

    reads_panels = False

    def scratch_bytes(self, route: Route, size: Size) -> int:
        return 8 * COMPLEX_BYTES * math.prod(size.shape)

    def row_bytes(self, size: Size) -> int:
        return _TABLE_COPIES * size.segments * (sum(size.shape) + _PANEL_OVERHANG) * size.itemsize

    def batch_bytes(self, profile: Profile) -> int:
        return 4 * profile.batch_bytes


@dataclass(frozen=True)
class PairProducts(_OfPairs, Moment):
    """The sums of some forms of T, with no window, for (x, y, y) or else for (y, x, y)."""

    wanted: tuple[Literal[1] | None, ...]
    """None for T itself, and 1 for its modulus."""
    is_swapped: bool = False

    name = "pair products"

    @property
    def point_bytes(self) -> int:
        return sum(REAL_BYTES if form else COMPLEX_BYTES for form in self.wanted)

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        return added(sums, _Pairs(tile, spectra).products(self.wanted, is_swapped=self.is_swapped))

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> dict[Form, Array]:
        return dict(zip(self.wanted, sums, strict=True))

    def degrees(self, order: int, index: int) -> Vector:
        return np.ones(order, int)


@dataclass(frozen=True)
class PairScatter(_OfPairs, Scatter):
    """`Scatter` with no window, of W = T_xyy or else of W = T_xyy - T_yxy."""

    is_antisymmetric: bool
    forms = ()

    def term(self, spectra: Spectra) -> PairTerm:
        epsilon = float(np.finfo(spectra.how.precision).eps)
        return PairTerm(self.is_antisymmetric, _CANCELLATION * epsilon)

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        if not spectra.has_pair_scatter:
            return added(sums, [self.total(tile, spectra), *self.squares(tile, spectra)])
        sums = sums or zero_sums(np, tile, by_blocks=False)
        spectra.pair_scatter(tile.leg_bins, self.term(spectra), sums)
        return sums

    def total(self, tile: Tile, spectra: Spectra) -> Array:
        """The sum of W."""
        pairs = _Pairs(tile, spectra)
        (total,) = pairs.products([None])
        if self.is_antisymmetric:
            total -= pairs.products([None], is_swapped=True)[0]
        return total

    def squares(self, tile: Tile, spectra: Spectra) -> list[Array]:
        """The sums of |W|² and of W². The square of a difference is multiplied out."""
        pairs = _Pairs(tile, spectra)
        energy, square = pairs.products([2, "square"])
        if self.is_antisymmetric:
            swapped_energy, swapped_square = pairs.products([2, "square"], is_swapped=True)
            energy += swapped_energy
            energy *= 1 + self.term(spectra).rounding
            energy -= 2 * pairs.cross_products(conjugate=True).real
            square += swapped_square - 2 * pairs.cross_products(conjugate=False)
        return [energy, square]


@dataclass(frozen=True)
class PairBlockScatter(BlockScatter):
    """The same, with its sum of W kept apart for each block of the record."""

    scatter: PairScatter

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        sums = sums or zero_sums(spectra.backend.xp, tile, by_blocks=True)
        if spectra.has_pair_scatter:
            spectra.pair_scatter(tile.leg_bins, self.scatter.term(spectra), sums)
            return sums
        blocks, *squares = sums
        for block, segments in spectra.runs:
            blocks[:, block] += self.scatter.total(tile, spectra.part(segments))
        return [blocks, *added(squares, self.scatter.squares(tile, spectra))]

    def of_whole_record(self, route: Route, tile: Tile, spectra: Spectra, census: Census) -> Any:
        """The blocks of thousands of pairs would take longer to write than to sum."""
        if not spectra.has_pair_scatter:
            return super().of_whole_record(route, tile, spectra, census)
        total, energy, square = sums = zero_sums(np, tile, by_blocks=False)
        across = spectra.pair_scatter_across_phase(tile.leg_bins, self.scatter.term(spectra), sums)
        return ScatterSums(total, energy, square, across=across)
