"""One tile's running sums, and their way into finished values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...backends.numpy.pointwise import not_a_number
from ...backends.protocol import Array, Backend, Quotient
from ...backends.region import Region
from ...backends.spectra import Spectra
from ...base.settings import Vector
from ...base.tracing import stage
from ..grid import Tile
from ..sources.census import Census
from .moments import LeadingPower, Moment
from .output import PROBES, margin_name, unit_gains
from .recipe import Recipe, Sums
from .routes import FUSED, Route


@dataclass
class Tally:
    recipe: Recipe
    route: Route
    tile: Tile
    census: Census
    sums: dict[Moment, list[Array]] = field(default_factory=dict)
    """A tile outside the domain has only those of the margins."""

    def add(self, spectra: Spectra, census: Census) -> None:
        """Take a chunk. `census` counts it too, and has its scale."""
        before = self.rescaled(census.exponents, spectra.backend.xp).sums
        moments = self.recipe.all_moments if self.tile.is_wanted else self.recipe.margins
        self.census = census
        self.sums = {m: m.add(self.route, self.tile, spectra, before.get(m, [])) for m in moments}

    def rescaled(self, exponents: Vector, xp: Any) -> Tally:
        """The same sums, of spectra that are divided by 2 to these powers."""
        if not self.sums or not (shifts := self.census.exponents - exponents).any():
            return self

        def scaled(moment: Moment, index: int, total: Array) -> Array:
            powers = shifts @ moment.degrees(self.tile.settings.order, index)
            gains = np.ldexp(1.0, powers).reshape(-1, *[1] * (total.ndim - 1))
            with np.errstate(invalid="ignore"):
                return total * xp.asarray(gains)

        sums = {
            m: [scaled(m, *own) for own in enumerate(arrays)] for m, arrays in self.sums.items()
        }
        return replace(self, census=replace(self.census, exponents=exponents), sums=sums)

    def converted(self, convert: Callable[[Array], Array]) -> Tally:
        sums = {moment: list(map(convert, arrays)) for moment, arrays in self.sums.items()}
        return replace(self, sums=sums)

    def add_and_finish(self, spectra: Spectra, census: Census, arrays: dict[str, Array]) -> None:
        """Take the last chunk. One segment's smoothed bispectrum goes straight to `arrays`."""
        tile, values = self.tile, arrays["values"]
        plain = self.recipe.is_plain_product and len(tile.axes) == 2 and tile.is_wanted
        is_only = not self.sums and spectra.count == 1
        if (
            self.route is FUSED
            and plain
            and is_only
            and values.dtype.itemsize == 2 * spectra.how.precision.itemsize
        ):
            self.census = census
            FUSED.fill(tile, spectra, None, unit_gains(tile.settings, census, [0, 1, 2]), values)
        else:
            self.add(spectra, census)
            self.finish(spectra.backend, arrays)

    def finish(self, backend: Backend, arrays: dict[str, Array]) -> None:
        """Smooth, apply the formula and fill `arrays`. The sums may be spoiled."""
        recipe, tile, census = self.recipe, self.tile, self.census
        moments = recipe.all_moments if tile.is_wanted else recipe.margins
        means = {m: m.finish(backend, self.route, tile, self.sums[m], census) for m in moments}
        with stage("finish"), np.errstate(all="ignore"):
            for d, margin in enumerate(recipe.margins):
                power = means[margin][
                    (slice(None), *(slice(None) if k == d else 0 for k in range(len(tile.axes))))
                ]
                gains = unit_gains(tile.settings, census, [d, d])
                backend.write_scaled(power, gains, Region.everything(1), arrays[margin_name(d)])
            if tile.is_wanted:
                self._write_fields(Sums(backend, tile.settings, census, means), arrays)
                return
            for name in (*recipe.fields, *[PROBES] * recipe.keeps_probes):
                arrays[name][...] = not_a_number(arrays[name])

    def _write_fields(self, sums: Sums, arrays: dict[str, Array]) -> None:
        backend, tile, order = sums.backend, self.tile, self.tile.settings.order
        for name, values in self.recipe.formula(sums).items():
            field = self.recipe.fields[name]
            if field.has_units:
                gains = unit_gains(tile.settings, self.census, list(range(order)))
            else:
                gains = np.where(self.census.is_alive, 1, np.nan)
            if isinstance(values, Quotient):
                angle = arrays[field.angle] if field.angle else None
                backend.write_quotient(values, gains, tile.region, arrays[name], angle)
            else:
                backend.write_scaled(values, gains, tile.region, arrays[name])
        if self.recipe.keeps_probes and arrays[PROBES].size:
            legs = [d for d in range(order - 1) for _ in range(2)]
            gains = unit_gains(tile.settings, self.census, legs, spectra=order - 1)
            probes = sums.of[LeadingPower()][(slice(None), *tile.probe_index)]
            backend.write_scaled(probes, gains, Region.everything(order - 1), arrays[PROBES])
