"""What the engine needs to know of an estimator: moments to sum, and a formula that joins them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...backends.protocol import Backend, Quotient
from ...backends.spectra import Form
from ...base.settings import Settings
from ...base.types import Array, Vector
from ..grid import Tile
from ..sources.census import Census
from .moments import COMPLEX_BYTES, Moment, Product


@dataclass(frozen=True)
class Field:
    """An array of a result, with a value at every point."""

    is_complex: bool = False
    has_units: bool = False
    """True for a sum over segments of a product, which the engine scales into a spectrum."""
    angle: str | None = None
    """For a `Quotient`: the field that takes the angle of its total."""


@dataclass(frozen=True)
class Reduction:
    """An array ``[channel, *kept axes, column]`` to which each tile adds, so no plane is held."""

    kept_axes: tuple[int, ...] = ()
    """The frequency axes that remain. The formula sums its tile over the others."""
    columns: int = 1
    is_complex: bool = False
    is_maximum: bool = False
    """Whether tiles give their largest value, which must not be negative, in place of a sum."""


@dataclass(frozen=True)
class Sums:
    """A formula's input: for each moment, the sum over segments of the window means."""

    backend: Backend
    tile: Tile
    census: Census
    by_moment: Mapping[Moment, Array]

    def __getitem__(self, moment: Moment) -> Array:
        return self.by_moment[moment]

    @property
    def settings(self) -> Settings:
        return self.tile.settings

    def per_channel(self, values: Vector) -> Array:
        """Numbers from the host, shaped to broadcast over the sums."""
        shape = (-1,) + (1,) * len(self.tile.axes)
        return self.backend.constant(values.reshape(shape).astype(float))

    @property
    def count(self) -> Array:
        """The number of segments."""
        return self.per_channel(self.census.counts)


class SideOutput:
    """A small array that a result keeps beside its fields, such as the power along an axis."""

    name: str
    moments: tuple[Moment, ...]
    needs_domain = False
    """Whether it is NaN for a tile outside the domain. If not, its moments are summed there too."""

    def axes(self, tile: Tile) -> Sequence[range]:
        """Its part that this tile fills, after the channels."""
        raise NotImplementedError

    def write(self, sums: Sums, out: Array) -> None:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Recipe:
    moments: tuple[Moment, ...]
    fields: Mapping[str, Field]
    formula: Callable[[Sums], Mapping[str, Array | Quotient]]
    """For one tile, it gives every reduction, and every field but the angles."""
    side_outputs: tuple[SideOutput, ...] = ()
    reductions: Mapping[str, Reduction] = field(default_factory=dict)
    patterns: tuple[tuple[int, ...], ...] = ()
    """Ways to arrange a channel's legs, for moments that are `OnPattern`.

    The first must read every signal that the others do. The census counts its segments."""
    formula_arrays: int | None = None
    """Complex arrays of a tile's size that the formula holds at once, if not the usual few."""
    channels_together: int = 1
    """Channels that a tile should span if they share rows, since they can then share work."""
    is_matrix_product: bool = False
    """Whether its sums are matrix products over the channels, which want large tiles."""
    is_spectrum: bool = False
    """Whether its reductions have a spectrum's units, as `Field.has_units` says of a field."""

    @cached_property
    def all_moments(self) -> list[Moment]:
        beside = [moment for side in self.side_outputs for moment in side.moments]
        return list(dict.fromkeys([*self.moments, *beside]))

    @cached_property
    def outside_moments(self) -> list[Moment]:
        """Those that a tile outside the domain must still sum."""
        sides = [side for side in self.side_outputs if not side.needs_domain]
        return list(dict.fromkeys(moment for side in sides for moment in side.moments))

    def moments_of(self, tile: Tile) -> list[Moment]:
        return self.all_moments if tile.is_wanted else self.outside_moments

    @cached_property
    def is_plain_product(self) -> bool:
        """Whether a kernel may write the smoothed product straight into the result."""
        return self.all_moments == [Product()] and not self.reductions

    @cached_property
    def forms(self) -> tuple[Form, ...]:
        """The tables that its moments read."""
        return tuple(dict.fromkeys(form for moment in self.all_moments for form in moment.forms))

    @property
    def formula_bytes(self) -> int:
        """For each point of a tile."""
        usual = 2 if len(self.all_moments) > 1 else 0
        return COMPLEX_BYTES * (usual if self.formula_arrays is None else self.formula_arrays)


def unit_gains(settings: Settings, census: Census, legs: Sequence[int], spectra: int = 1) -> Vector:
    """For each channel, what turns a sum of products of these legs into a spectrum.

    With several `spectra`, the legs are shared among that many, whose product it is.
    """
    mantissa, exponent = settings.scale(len(legs) // spectra)
    mean = mantissa**spectra / np.where(census.counts, census.counts, np.nan)
    exponents = census.exponents[:, list(legs)].sum(axis=1) + spectra * exponent
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(mean, exponents))
