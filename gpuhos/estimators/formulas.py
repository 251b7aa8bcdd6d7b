"""Each estimator as the moments that it needs and the formula that joins them.

With T = X1 X2 ... conj(Xp), the moments are sums over segments of means over the window.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ..backends.protocol import Array, Quotient
from ..base.settings import Settings
from ..engine.sums.fourth_cumulant import FourthCumulant
from ..engine.sums.moments import LeadingPower, LegPower, Moment, Product, Scatter
from ..engine.sums.recipe import Field, Recipe, Sums

Norm: TypeAlias = Literal["kim-powers", "haubrich", "hagihira", "threenorm"]
NORMS = get_args(Norm)

_SPECTRUM = Field(is_complex=True, has_units=True)
_POWERS = LegPower(0, 2), LegPower(1, 2), LegPower(2, 2)


class _Term(NamedTuple):
    """Part of a formula: the moments that it reads, and its value."""

    moments: tuple[Moment, ...]
    value: Callable[[Sums], Any]


def _moment(moment: Moment) -> _Term:
    return _Term((moment,), lambda sums: sums.of[moment])


def _recipe(fields: dict[str, Field], terms: dict[str, _Term], margins: int = 0) -> Recipe:
    moments = tuple(moment for term in terms.values() for moment in term.moments)
    formula = partial(_evaluated, terms)
    return Recipe(moments, fields, formula, tuple(LegPower(leg, 2) for leg in range(margins)))


def _evaluated(terms: dict[str, _Term], sums: Sums) -> dict[str, Any]:
    return {name: term.value(sums) for name, term in terms.items()}


def _total(poisson: bool, scatter: bool) -> _Term:
    """The sum of T. For counts, less ``|X1|² + |X2|² + |X3|² - 2n`` (Wirnitzer 1985)."""
    if scatter:
        return _Term((Scatter(),), lambda sums: sums.of[Scatter()][0])
    if not poisson:
        return _moment(Product())

    def corrected(sums: Sums) -> Array:
        noise = sum(sums.of[power] for power in _POWERS) - 2 * sums.events * sums.unit**2
        return sums.of[Product()] - noise * sums.unit

    return _Term((Product(), *_POWERS), corrected)


@cache
def spectrum(
    poisson: bool = False, *, cumulant: bool = False, stderr: bool = False, scatter: bool = False
) -> Recipe:
    """<T>, and with `stderr` the standard deviation of T. With `scatter`, from the robust sums."""
    total = (
        _moment(FourthCumulant()) if cumulant else _total(poisson, scatter or (poisson and stderr))
    )
    if not stderr:
        return _recipe({"values": _SPECTRUM}, {"values": total})

    def spread(sums: Sums) -> Array:
        squares = sums.of[Scatter()][1] if poisson else sums.of[Product(2)]
        return sums.backend.xp.sqrt((sums.count * squares - abs(total.value(sums)) ** 2).clip(0))

    terms = {"values": total, "spread": _Term(() if poisson else (Product(2),), spread)}
    return _recipe({"values": _SPECTRUM, "spread": Field(has_units=True)}, terms)


def coherence(settings: Settings, norm: Norm) -> Recipe:
    """|<T>|² over a denominator. Kim-Powers is always kept, since the p-values rest on it."""
    return _coherence(settings.order, norm, settings.null == "robust", settings.poisson)


@cache
def _coherence(order: int, norm: Norm, is_robust: bool, poisson: bool) -> Recipe:
    total = _total(poisson, is_robust)
    terms = {"values": _over(total, _denominator(order, norm))}
    if norm != "kim-powers":
        terms["kim_powers"] = _over(total, _denominator(order, "kim-powers"))
    if is_robust:
        terms["z"] = _over(total, _Term((), lambda sums: (_energy(sums), sums.count * 0 + 1)))
        squares = _Term((), lambda sums: sums.of[Scatter()][2])
        terms["squared_realness"] = _over(squares, _Term((), lambda sums: (_energy(sums),) * 2))
    fields = dict.fromkeys([*terms, "biphase"], Field()) | {"values": Field(angle="biphase")}
    return _recipe(fields, terms, margins=order - 1)


def _over(total: _Term, denominator: _Term) -> _Term:
    moments = total.moments + denominator.moments
    return _Term(moments, lambda sums: Quotient(total.value(sums), *denominator.value(sums)))


def _energy(sums: Sums) -> Array:
    """The sum of |W|², with all that may have underflowed, so that Z is never too large."""
    return sums.of[Scatter()][1] + sums.count * float(np.finfo(sums.settings.dtype).tiny)


def _denominator(order: int, norm: Norm) -> _Term:
    """Two factors, whose product divides the squared size of the sum of T."""
    if norm == "kim-powers":
        moments: tuple[Moment, ...] = LeadingPower(), LegPower(order - 1, 2)
        return _Term(moments, lambda sums: [sums.of[moment] for moment in moments])
    if norm == "hagihira":
        return _Term((Product(1),), lambda sums: (sums.of[Product(1)],) * 2)
    power = 2 if norm == "haubrich" else order
    legs = tuple(LegPower(leg, power) for leg in range(order))

    def norms(sums: Sums) -> tuple[Array, Array]:
        *leading, closing = (sums.of[leg] ** (2 / power) for leg in legs)
        return math.prod(leading, start=sums.count ** (2 - 2 * order / power)), closing

    return _Term(legs, norms)


@cache
def phase_amplitude(norm: str | None, antisymmetric: bool) -> Recipe:
    """``|B_xyy| / N_xyy``, or ``|B_xyy - B_yxy| / (N_xyy + N_yxy)``. With a norm, it is squared."""
    sides = (False, True)[: 1 + antisymmetric]
    products = tuple(Product(None, swapped) for swapped in sides)

    def difference(sums: Sums) -> Array:
        return (
            sums.of[products[0]] - sums.of[products[1]] if antisymmetric else sums.of[products[0]]
        )

    if norm is None:
        size = _Term(products, lambda sums: abs(difference(sums)))
        angle = _Term((), lambda sums: sums.backend.xp.angle(difference(sums)))
        fields = {"values": Field(has_units=True), "biphase": Field()}
        return _recipe(fields, {"values": size, "biphase": angle}, margins=2)

    is_mean_size = norm == "hagihira"
    factors: list[list[Moment]] = [
        [Product(1, swapped)] if is_mean_size else [LegPower(leg, 3, swapped) for leg in range(3)]
        for swapped in sides
    ]

    def sizes(sums: Sums) -> tuple[Array, Array]:
        each = [
            [sums.of[m] if is_mean_size else sums.of[m] ** (1 / 3) for m in own] for own in factors
        ]
        first, *second = (math.prod(rest, start=one) for one, *rest in each)
        return (sum(second, first),) * 2

    denominator = _Term(tuple(moment for own in factors for moment in own), sizes)
    terms = {"values": _over(_Term(products, difference), denominator)}
    return _recipe({"values": Field(angle="biphase"), "biphase": Field()}, terms, margins=2)
