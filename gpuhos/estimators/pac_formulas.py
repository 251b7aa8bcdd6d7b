"""Phase-amplitude coupling: ``|B_xyy| / N_xyy``, or ``|B_xyy - B_yxy| / (N_xyy + N_yxy)``."""

from __future__ import annotations

import math
from functools import cache
from typing import Literal

from ..backends.protocol import Quotient
from ..base.settings import Settings
from ..base.types import Array, Vector
from ..engine.sums.moments import LegPower, Moment, OnPattern, Product
from ..engine.sums.pairs import PairBlockScatter, PairProducts, PairScatter, is_dense
from ..engine.sums.recipe import Field, Recipe, SideOutput, Sums
from ..engine.sums.scatter import BlockScatter, DifferenceScatter, Scatter, scatter_for
from ..engine.sums.side_outputs import LegSpectrum, for_testing
from .formulas import robust_fields, robust_statistics

_XYY, _YXY = range(2)
_PATTERNS = (0, 1, 2), (1, 0, 2)
"""Of a channel's legs, which are (x, y, y)."""
_PAIRS_TOGETHER = 1 << 14
"""A matrix product needs all its seeds and targets in one tile."""


def recipe(settings: Settings, norm: str | None, antisymmetric: bool, pairs: Vector) -> Recipe:
    is_point = settings.kernel.is_point
    by_matrices = is_point and is_dense(pairs)
    if not settings.needs_scatter:
        return _recipe(norm, antisymmetric, by_matrices, None)
    scatter: Scatter
    if not is_point or not (by_matrices or antisymmetric):
        scatter = scatter_for(settings, DifferenceScatter() if antisymmetric else None)
    elif settings.null == "blocks":
        scatter = PairBlockScatter(PairScatter(antisymmetric), settings.order)
    else:
        scatter = PairScatter(antisymmetric)
    return _recipe(norm, antisymmetric, by_matrices, scatter)


@cache
def _recipe(
    norm: str | None, antisymmetric: bool, by_matrices: bool, scatter: Scatter | None
) -> Recipe:
    patterns = [_XYY, _YXY] if antisymmetric else [_XYY]

    # T itself, unless the scatter has its sum, and |T| if the norm needs it.
    powers: tuple[Literal[1] | None, ...] = () if scatter else (None,)
    if norm == "hagihira":
        powers += (1,)

    def moment(pattern: int, power: int | None) -> Moment:
        if by_matrices:
            return PairProducts(powers, is_swapped=pattern == _YXY)
        return OnPattern(Product(power), pattern)

    def product(sums: Sums, pattern: int, power: int | None = None) -> Array:
        found = sums[moment(pattern, power)]
        return found[power] if by_matrices else found

    def cubes(pattern: int) -> list[Moment]:
        return [OnPattern(LegPower(leg, 3), pattern) for leg in range(3)]

    def numerator(sums: Sums) -> Array:
        if scatter:
            return sums[scatter].total
        if antisymmetric:
            return product(sums, _XYY) - product(sums, _YXY)
        return product(sums, _XYY)

    def size(sums: Sums, pattern: int) -> Array:
        """N: <|T|>, or (<|X1|³> <|X2|³> <|X3|³>)^(1/3)."""
        if norm == "hagihira":
            return product(sums, pattern, power=1)
        first, *others = (sums[cube] ** (1 / 3) for cube in cubes(pattern))
        return math.prod(others, start=first)

    def formula(sums: Sums) -> dict[str, Array]:
        total = numerator(sums)
        fields = robust_statistics(sums[scatter], sums) if scatter else {}
        if norm is None:
            return fields | {"values": abs(total), "biphase": sums.backend.xp.angle(total)}
        below = size(sums, _XYY) + size(sums, _YXY) if antisymmetric else size(sums, _XYY)
        return fields | {"values": Quotient(total, below, below, is_root=True)}

    moments: list[Moment] = [scatter] if scatter else []
    for pattern in patterns:
        moments += [moment(pattern, power) for power in powers]
        if norm == "threenorm":
            moments += cubes(pattern)
    values = Field(has_units=True) if norm is None else Field(angle="biphase")
    fields = {"values": values, "biphase": Field()}
    sides: tuple[SideOutput, ...] = tuple(map(LegSpectrum, range(3)))
    if scatter:
        fields |= robust_fields(scatter)
        sides = for_testing(3, legs_differ=True, by_blocks=isinstance(scatter, BlockScatter))
    return Recipe(
        tuple(moments),
        fields,
        formula,
        side_outputs=sides,
        patterns=tuple(_PATTERNS[pattern] for pattern in patterns),
        channels_together=_PAIRS_TOGETHER if by_matrices else 1,
        is_matrix_product=by_matrices,
    )
