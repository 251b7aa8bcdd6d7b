"""What the engine needs to know of an estimator."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..backends.protocol import Array
from .moments import Moment, Product


@dataclass(frozen=True)
class Field:
    """One array of a result."""

    is_complex: bool = False
    has_units: bool = False
    """True for a sum over segments of a product, which the engine scales into a spectrum."""


@dataclass(frozen=True)
class Sums:
    """A formula's input: for each moment, the sum over segments of the window means."""

    xp: Any
    of: Mapping[Moment, Array]
    count: Array
    """The number of segments."""
    dead: Array | None
    """If there are any: true in the channels with a constant signal, or with no segment."""


@dataclass(frozen=True)
class Estimator:
    """Moments to sum, and a pointwise formula that turns them into named fields."""

    moments: tuple[Moment, ...]
    fields: Mapping[str, Field]
    formula: Callable[[Sums], Mapping[str, Array]]
    margins: tuple[Moment, ...] = field(default=())
    """`LegPower` moments that are also kept whole, as the power spectrum along each axis."""

    @property
    def all_moments(self) -> list[Moment]:
        return list(dict.fromkeys(self.moments + self.margins))

    @property
    def powers(self) -> set[int]:
        return {moment.power for moment in self.all_moments if moment.power}

    @property
    def is_plain_product(self) -> bool:
        return self.all_moments == [Product()]
