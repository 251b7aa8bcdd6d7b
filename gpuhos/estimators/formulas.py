"""The mathematics of the spectra and coherences: which sums each needs, and how they are joined.

With T = X1 X2 ... conj(Xp), each moment is a sum over segments of a mean over the window. The
engine divides a field that has units by the number of segments, and scales it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np

from ..backends.protocol import Quotient
from ..backends.survey import TOTAL
from ..base.settings import Settings
from ..base.types import Array
from ..engine.sums.fourth_cumulant import FourthCumulant
from ..engine.sums.moments import LeadingPower, LegPower, Moment, Product
from ..engine.sums.recipe import Field, Recipe, Sums
from ..engine.sums.scatter import BlockScatter, Scatter, ScatterSums, scatter_for
from ..engine.sums.side_outputs import Probes, for_testing
from ..statistics.evidence import BLOCK_FIELDS, ROBUST_FIELDS

Norm: TypeAlias = Literal["kim-powers", "haubrich", "hagihira", "threenorm"]
NORMS = get_args(Norm)

# The numerator: the sum of T.


def sum_of_products(sums: Sums) -> Array:
    return sums[Product()]


def sum_of_cumulants(sums: Sums) -> Array:
    return sums[FourthCumulant()]


def sum_of_scattered(scatter: Scatter, sums: Sums) -> Array:
    return sums[scatter].total


THREE_POWERS = LegPower(0, 2), LegPower(1, 2), LegPower(2, 2)


def sum_less_counting_noise(sums: Sums) -> Array:
    """T - (|X1|² + |X2|² + |X3|² - 2n), for segments of n counts (Wirnitzer 1985)."""
    one_count = sums.per_channel(np.ldexp(1.0, -sums.census.exponents[:, 0]))
    counts = sums.per_channel(sums.census.summary[:, 0, TOTAL] * sums.settings.nperseg)
    powers = sum(sums[power] for power in THREE_POWERS)
    return sums[Product()] - (powers - 2 * counts * one_count**2) * one_count


class Numerator(NamedTuple):
    moments: tuple[Moment, ...]
    of: Callable[[Sums], Array]


def numerator(*, counts: bool, scatter: Scatter | None) -> Numerator:
    """A scatter already holds the sum of T, corrected if it is of counts."""
    if scatter:
        return Numerator((scatter,), partial(sum_of_scattered, scatter))
    if counts:
        return Numerator((Product(), *THREE_POWERS), sum_less_counting_noise)
    return Numerator((Product(),), sum_of_products)


# The denominators. Each gives two factors, so that their product is never held as a plane.


def kim_powers(sums: Sums) -> tuple[Array, Array]:
    """<|X1 X2|²> <|X3|²>."""
    return sums[LeadingPower()], sums[LegPower(sums.settings.order - 1, 2)]


def hagihira(sums: Sums) -> tuple[Array, Array]:
    """<|T|>²."""
    return sums[Product(power=1)], sums[Product(power=1)]


def haubrich(sums: Sums) -> tuple[Array, Array]:
    """<|X1|²> <|X2|²> <|X3|²>."""
    return _squared_norms(sums, 2)


def threenorm(sums: Sums) -> tuple[Array, Array]:
    """(<|X1|³> <|X2|³> <|X3|³>)^(2/3). At order four the powers are fourth ones."""
    return _squared_norms(sums, sums.settings.order)


def _squared_norms(sums: Sums, power: int) -> tuple[Array, Array]:
    order = sums.settings.order
    *leading, closing = (sums[LegPower(leg, power)] ** (2 / power) for leg in range(order))
    # The numerator has the number of segments squared, and each norm has it to 2 / power.
    balance = sums.count ** (2 - 2 * order / power)
    return math.prod(leading, start=balance), closing


class Denominator(NamedTuple):
    moments: tuple[Moment, ...]
    of: Callable[[Sums], tuple[Array, Array]]


def denominator(norm: Norm, order: int) -> Denominator:
    return {
        "kim-powers": Denominator((LeadingPower(), LegPower(order - 1, 2)), kim_powers),
        "hagihira": Denominator((Product(power=1),), hagihira),
        "haubrich": Denominator(tuple(LegPower(leg, 2) for leg in range(order)), haubrich),
        "threenorm": Denominator(tuple(LegPower(leg, order) for leg in range(order)), threenorm),
    }[norm]


# What the robust null tests. W is one segment's mean of T over the window.


def robust_statistics(scatter: ScatterSums, sums: Sums) -> dict[str, Array]:
    """Z = |sum W|² / sum |W|², and the square of the realness |sum W²| / sum |W|²."""
    # With all that may have underflowed added back, Z is never too large.
    underflow = sums.census.counts * float(np.finfo(sums.settings.dtype).tiny)
    energy = scatter.energy + sums.per_channel(underflow)
    one = sums.per_channel(np.ones(len(sums.census.counts)))
    statistics: dict[str, Array] = {
        "z": Quotient(scatter.total, energy, one),
        "squared_realness": Quotient(scatter.square, energy, energy),
    }
    if scatter.across:
        statistics |= {name: getattr(scatter.across, name) for name in BLOCK_FIELDS}
    return statistics


def robust_fields(scatter: Scatter) -> dict[str, Field]:
    names = ROBUST_FIELDS + BLOCK_FIELDS if isinstance(scatter, BlockScatter) else ROBUST_FIELDS
    return dict.fromkeys(names, Field())


# The recipes. They are cached, since plans and compiled kernels are looked up by recipe.


def spectrum(settings: Settings, *, cumulant: bool = False, stderr: bool = False) -> Recipe:
    """<T>, and with `stderr` the standard deviation of T."""
    # A stream that tests its coherence keeps the sum of T only within its scatter.
    needs_scatter = settings.needs_scatter or (settings.poisson and stderr)
    return _spectrum(
        settings.poisson, scatter_for(settings) if needs_scatter else None, cumulant, stderr
    )


@cache
def _spectrum(counts: bool, scatter: Scatter | None, cumulant: bool, stderr: bool) -> Recipe:
    total = numerator(counts=counts, scatter=scatter)
    if cumulant:
        total = Numerator((FourthCumulant(),), sum_of_cumulants)
    moments = total.moments
    fields = {"values": Field(is_complex=True, has_units=True)}
    if stderr:
        fields["spread"] = Field(has_units=True)
    if stderr and not scatter:
        moments += (Product(power=2),)

    def formula(sums: Sums) -> dict[str, Array]:
        values = total.of(sums)
        if not stderr:
            return {"values": values}
        energy = sums[scatter].energy if scatter else sums[Product(power=2)]
        variance = (sums.count * energy - abs(values) ** 2).clip(0)
        return {"values": values, "spread": sums.backend.xp.sqrt(variance)}

    return Recipe(moments, fields, formula)


def coherence(settings: Settings, norm: Norm, *, is_cross: bool = False) -> Recipe:
    """|<T>|² over a denominator. Kim-Powers is always kept, since the p-values rest on it."""
    scatter = scatter_for(settings) if settings.needs_scatter else None
    legs_differ = is_cross or settings.bands is not None or settings.domain != "principal"
    legs_differ |= len(set(settings.kernel.widths)) > 1 or not settings.kernel.is_separable
    return _coherence(settings.order, norm, settings.poisson, scatter, legs_differ)


@cache
def coherence_alone(norm: str) -> Recipe:
    """A bicoherence's values with nothing beside them, as a surrogate needs."""
    below = denominator(cast("Norm", norm), 3)

    def formula(sums: Sums) -> dict[str, Quotient]:
        return {"values": Quotient(sums[Product()], *below.of(sums))}

    return Recipe((Product(), *below.moments), {"values": Field()}, formula)


@cache
def _coherence(
    order: int, norm: Norm, counts: bool, scatter: Scatter | None, legs_differ: bool
) -> Recipe:
    total = numerator(counts=counts, scatter=scatter)
    denominators = {"values": denominator(norm, order)}
    if norm != "kim-powers":
        denominators["kim_powers"] = denominator("kim-powers", order)

    def formula(sums: Sums) -> dict[str, Quotient]:
        above = total.of(sums)
        ratios = {name: Quotient(above, *below.of(sums)) for name, below in denominators.items()}
        if scatter:
            ratios |= robust_statistics(sums[scatter], sums)
        return ratios

    moments = total.moments
    for below in denominators.values():
        moments += below.moments
    fields = dict.fromkeys([*denominators, "biphase"], Field())
    fields["values"] = Field(angle="biphase")
    if scatter:
        fields |= robust_fields(scatter)
    sides = for_testing(order, legs_differ=legs_differ, by_blocks=isinstance(scatter, BlockScatter))
    return Recipe(moments, fields, formula, side_outputs=(*sides, Probes()))
