"""One tile's running sums, and their way into finished values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...backends.numpy.pointwise import not_a_number
from ...backends.protocol import Backend, Quotient
from ...backends.spectra import Spectra
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..grid import Tile
from ..sources.census import Census
from .moments import Moment
from .recipe import Recipe, Sums, unit_gains
from .routes import FUSED, Route, raw_legs


@dataclass
class Tally:
    recipe: Recipe
    route: Route
    tile: Tile
    census: Census
    sums: dict[Moment, list[Array]] = field(default_factory=dict)
    """A tile outside the domain has only those of the side outputs."""

    def add(self, spectra: Spectra, census: Census) -> None:
        """Take a chunk. `census` counts it too, and has its scale."""
        before = self.rescaled(census.exponents, spectra.backend.xp).sums
        self.census = census
        self.sums = {
            moment: moment.add(self.route, self.tile, spectra, before.get(moment, []))
            for moment in self.recipe.moments_of(self.tile)
        }

    def rescaled(self, exponents: Vector, xp: Any) -> Tally:
        """The same sums, of spectra that are divided by 2 to these powers."""
        if not self.sums:
            return self
        shifts = self.census.exponents - exponents
        if not shifts.any():
            return self

        def scaled(moment: Moment, index: int, total: Array) -> Array:
            degrees = moment.degrees(self.tile.settings.order, index)
            gains = np.ldexp(1.0, shifts[:, : len(degrees)] @ degrees)
            with np.errstate(invalid="ignore"):
                return total * xp.asarray(gains.reshape(-1, *[1] * (total.ndim - 1)))

        sums = {
            moment: [scaled(moment, index, total) for index, total in enumerate(totals)]
            for moment, totals in self.sums.items()
        }
        return replace(self, census=replace(self.census, exponents=exponents), sums=sums)

    def converted(self, convert: Callable[[Array], Array]) -> Tally:
        sums = {moment: list(map(convert, arrays)) for moment, arrays in self.sums.items()}
        return replace(self, sums=sums)

    def add_and_finish(self, spectra: Spectra, census: Census, arrays: dict[str, Array]) -> None:
        """Take the last chunk. If it is the only one, a kernel may write the values at once."""
        if self.sums:
            self.add(spectra, census)
            self.finish(spectra.backend, arrays)
        elif not self._write_directly(spectra, census, arrays):
            self.census = census
            means = {
                moment: moment.of_whole_record(self.route, self.tile, spectra, census)
                for moment in self.recipe.moments_of(self.tile)
            }
            self._write(Sums(spectra.backend, self.tile, census, means), arrays)

    def _write_directly(self, spectra: Spectra, census: Census, arrays: dict[str, Array]) -> bool:
        tile = self.tile
        is_bispectrum = self.recipe.is_plain_product and len(tile.axes) == 2
        if not is_bispectrum or not tile.is_wanted:
            return False
        out = arrays["values"]
        gains = unit_gains(tile.settings, census, [0, 1, 2])
        has_working_type = out.dtype.itemsize == 2 * spectra.how.precision.itemsize
        if self.route is FUSED and spectra.count == 1 and has_working_type:
            FUSED.fill(tile, spectra, None, gains, out)
            return True
        is_point = tile.settings.kernel.is_point
        return is_point and spectra.write_products(raw_legs(tile), gains, tile.region, out)

    def finish(self, backend: Backend, arrays: dict[str, Array]) -> None:
        """Smooth, apply the formula and fill `arrays`. The sums may be spoiled."""
        tile = self.tile
        means = {
            moment: moment.finish(backend, self.route, tile, self.sums[moment], self.census)
            for moment in self.recipe.moments_of(tile)
        }
        self._write(Sums(backend, tile, self.census, means), arrays)

    def _write(self, sums: Sums, arrays: dict[str, Array]) -> None:
        tile = self.tile
        with stage("finish"), np.errstate(all="ignore"):
            for side in self.recipe.side_outputs:
                if tile.is_wanted or not side.needs_domain:
                    side.write(sums, arrays[side.name])
                else:
                    arrays[side.name][...] = not_a_number(arrays[side.name])
            if tile.is_wanted:
                self._apply_formula(sums, arrays)
                return
            for name in self.recipe.fields:
                arrays[name][...] = not_a_number(arrays[name])

    def _apply_formula(self, sums: Sums, arrays: dict[str, Array]) -> None:
        backend = sums.backend
        settings = self.tile.settings
        region = self.tile.region
        one_if_alive = np.where(self.census.is_alive, 1, np.nan)
        for name, values in self.recipe.formula(sums).items():
            if name in self.recipe.reductions:
                arrays[name] = values
                continue
            field = self.recipe.fields[name]
            if field.has_units:
                gains = unit_gains(settings, self.census, range(settings.order))
            else:
                gains = one_if_alive
            if isinstance(values, Quotient):
                angle = arrays[field.angle] if field.angle else None
                backend.write_quotient(values, gains, region, arrays[name], angle)
            else:
                backend.write_scaled(values, gains, region, arrays[name])
