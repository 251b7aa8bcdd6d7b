"""Each estimator as the moments that it needs and the formula that joins them.

With T = X1 X2 ... conj(Xp), the moments are sums over segments of means over the window.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from .backends.protocol import Array
from .engine.cumulant import FourthCumulant
from .engine.estimator import Estimator, Field, Sums
from .engine.moments import LeadingPower, LegPower, Moment, Product
from .null import slab
from .settings import Settings

Norm: TypeAlias = Literal["kim-powers", "haubrich", "hagihira", "threenorm"]
Denominator: TypeAlias = tuple[tuple[Moment, ...], Callable[..., Array]]

_SPECTRUM = Field(is_complex=True, has_units=True)


def spectrum(settings: Settings, *, cumulant: bool = False, stderr: bool = False) -> Estimator:
    """<T>, and with `stderr` the standard deviation of T."""
    product: Moment = FourthCumulant(slab(settings)) if cumulant else Product()
    if not stderr:
        return Estimator((product,), {"values": _SPECTRUM}, partial(_mean, product))
    fields = {"values": _SPECTRUM, "spread": Field(has_units=True)}
    return Estimator((product, Product(2)), fields, _mean_and_spread)


def _mean(product: Moment, sums: Sums) -> dict[str, Array]:
    return {"values": sums.of[product]}


def _mean_and_spread(sums: Sums) -> dict[str, Array]:
    total = sums.of[Product()]
    variance = sums.count * sums.of[Product(2)] - abs(total) ** 2
    return {"values": total, "spread": sums.xp.sqrt(variance.clip(0))}


def coherence(order: int, norm: Norm) -> Estimator:
    """|<T>|² over a denominator. Kim-Powers is always kept, since the p-values rest on it."""
    denominators = {"values": _denominator(order, norm)}
    if norm != "kim-powers":
        denominators["kim_powers"] = _denominator(order, "kim-powers")
    moments = (Product(), *(moment for needs, _ in denominators.values() for moment in needs))
    fields = dict.fromkeys([*denominators, "biphase"], Field())
    margins = tuple(LegPower(leg, 2) for leg in range(order - 1))
    return Estimator(moments, fields, partial(_ratios, denominators), margins)


def _denominator(order: int, norm: Norm) -> Denominator:
    """Its moments, and the function of the count and their sums that divides |sum of T|²."""
    if norm == "kim-powers":
        return (LeadingPower(), LegPower(order - 1, 2)), _kim_powers
    if norm == "hagihira":
        return (Product(1),), _hagihira
    power = 2 if norm == "haubrich" else order
    return tuple(LegPower(leg, power) for leg in range(order)), partial(_leg_norms, power)


def _kim_powers(count: Array, leading: Array, closing: Array) -> Array:
    return leading * closing


def _hagihira(count: Array, magnitude: Array) -> Array:
    return magnitude * magnitude


def _leg_norms(power: int, count: Array, *legs: Array) -> Array:
    return math.prod(legs, start=count ** (power - len(legs))) ** (2 / power)


def _ratios(denominators: dict[str, Denominator], sums: Sums) -> dict[str, Array]:
    xp, total = sums.xp, sums.of[Product()]
    real, imag = xp.ascontiguousarray(total.real), xp.ascontiguousarray(total.imag)
    fields, squared = {"biphase": xp.arctan2(imag, real)}, real * real + imag * imag
    for name, (moments, combine) in denominators.items():
        denominator = combine(sums.count, *(sums.of[moment] for moment in moments))
        fields[name] = squared / denominator
        xp.copyto(fields[name], 0, where=denominator == 0)  # no power, so no coupling
    if sums.dead is not None:
        fields = {name: xp.where(sums.dead, np.nan, field) for name, field in fields.items()}
    return fields
