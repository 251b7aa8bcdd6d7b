"""What the engine needs to know of an estimator: moments to sum, and a formula that joins them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...backends.protocol import Array, Backend, Quotient
from ...backends.spectra import Form
from ...backends.survey import TOTAL
from ...base.settings import Settings, Vector
from ..sources.census import Census
from .moments import LeadingPower, LegPower, Moment, Product, Scatter


@dataclass(frozen=True)
class Field:
    """One array of a result."""

    is_complex: bool = False
    has_units: bool = False
    """True for a sum over segments of a product, which the engine scales into a spectrum."""
    angle: str | None = None
    """For a `Quotient`: the field that takes the angle of its total."""


@dataclass(frozen=True)
class Sums:
    """A formula's input: for each moment, the sum over segments of the window means."""

    backend: Backend
    settings: Settings
    census: Census
    of: Mapping[Moment, Array]

    def per_channel(self, values: Vector) -> Array:
        """Numbers from the host, shaped to broadcast over the sums."""
        return self.backend.constant(values.reshape(-1, *[1] * (self.settings.order - 1)) * 1.0)

    @property
    def count(self) -> Array:
        """The number of segments."""
        return self.per_channel(self.census.counts)

    @property
    def unit(self) -> Array:
        """What one count of the first leg's signal has been scaled to."""
        return self.per_channel(np.ldexp(1.0, -self.census.exponents[:, 0]))

    @property
    def events(self) -> Array:
        """The sum over segments of their counts, unscaled."""
        return self.per_channel(self.census.summary[:, 0, TOTAL] * self.settings.nperseg)


@dataclass(frozen=True, eq=False)
class Recipe:
    moments: tuple[Moment, ...]
    fields: Mapping[str, Field]
    formula: Callable[[Sums], Mapping[str, Array | Quotient]]
    """It gives every field but the angles, point by point."""
    margins: tuple[LegPower, ...] = ()
    """Moments that are also kept whole, as the power spectrum along each axis."""

    @cached_property
    def all_moments(self) -> list[Moment]:
        return list(dict.fromkeys(self.moments + self.margins))

    @cached_property
    def is_plain_product(self) -> bool:
        return self.all_moments == [Product()]

    @cached_property
    def keeps_probes(self) -> bool:
        """Whether `LeadingPower` is kept at a few points, to test the null's assumptions."""
        return bool(self.margins) and LeadingPower() in self.all_moments

    def forms(self, settings: Settings) -> tuple[Form, ...]:
        """The tables that its moments read."""
        return tuple(
            dict.fromkeys(f for moment in self.all_moments for f in moment.forms(settings))
        )

    def takes_each_segment(self, settings: Settings) -> bool:
        return Scatter() in self.all_moments and Scatter.takes_each_segment(settings)
