"""Phase-amplitude coupling: ``|B_xyy| / N_xyy``, or ``|B_xyy - B_yxy| / (N_xyy + N_yxy)``.

With a norm, the engine gives its square.
"""

from __future__ import annotations

import math
from functools import cache

from ..backends.protocol import Quotient
from ..base.settings import Settings
from ..base.types import Array, Vector
from ..engine.sums.moments import LegPower, Moment, OnPattern, Product
from ..engine.sums.pairs import PairProduct, PairScatter, is_dense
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
    scatter = None
    if settings.needs_scatter:
        special: Scatter | None = None
        if is_point and (by_matrices or antisymmetric):
            special = PairScatter(antisymmetric)
        elif antisymmetric:
            special = DifferenceScatter()
        scatter = scatter_for(settings, special)
    return _recipe(norm, antisymmetric, by_matrices, scatter)


@cache
def _recipe(
    norm: str | None, antisymmetric: bool, by_matrices: bool, scatter: Scatter | None
) -> Recipe:
    patterns = [_XYY, _YXY] if antisymmetric else [_XYY]

    def product(pattern: int, power: int | None = None) -> Moment:
        if by_matrices:
            return PairProduct(power, is_swapped=pattern == _YXY)
        return OnPattern(Product(power), pattern)

    def cubes(pattern: int) -> list[Moment]:
        return [OnPattern(LegPower(leg, 3), pattern) for leg in range(3)]

    def numerator(sums: Sums) -> Array:
        if scatter:
            return sums[scatter].total
        if antisymmetric:
            return sums[product(_XYY)] - sums[product(_YXY)]
        return sums[product(_XYY)]

    def size(sums: Sums, pattern: int) -> Array:
        """N: <|T|>, or (<|X1|³> <|X2|³> <|X3|³>)^(1/3)."""
        if norm == "hagihira":
            return sums[product(pattern, power=1)]
        first, *others = (sums[cube] ** (1 / 3) for cube in cubes(pattern))
        return math.prod(others, start=first)

    def formula(sums: Sums) -> dict[str, Array]:
        total = numerator(sums)
        fields = robust_statistics(sums[scatter], sums) if scatter else {}
        if norm is None:
            return fields | {"values": abs(total), "biphase": sums.backend.xp.angle(total)}
        below = size(sums, _XYY) + size(sums, _YXY) if antisymmetric else size(sums, _XYY)
        return fields | {"values": Quotient(total, below, below)}

    moments: list[Moment] = [scatter] if scatter else list(map(product, patterns))
    for pattern in patterns:
        if norm == "hagihira":
            moments.append(product(pattern, power=1))
        elif norm == "threenorm":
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
