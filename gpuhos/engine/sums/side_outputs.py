"""What a coherence keeps beside its planes, for its figure and to check its null."""

from __future__ import annotations

from collections.abc import Sequence

from ...backends.region import Region
from ...base.types import Array
from ..grid import Tile
from .moments import LeadingPower, LegPower
from .recipe import SideOutput, Sums, unit_gains


class AxisPower(SideOutput):
    """The power spectrum along one frequency axis."""

    def __init__(self, axis: int) -> None:
        self._axis = axis
        self.name = f"power{axis}"
        self.moments = (LegPower(axis, 2),)

    def axes(self, tile: Tile) -> Sequence[range]:
        return [tile.axes[self._axis]]

    def write(self, sums: Sums, out: Array) -> None:
        line = [slice(None) if axis == self._axis else 0 for axis in range(len(sums.tile.axes))]
        power = sums[self.moments[0]][(slice(None), *line)]
        gains = unit_gains(sums.settings, sums.census, [self._axis, self._axis])
        sums.backend.write_scaled(power, gains, Region.everything(1), out)


class Probes(SideOutput):
    """The mean of ``|X1 X2 ...|²`` at a few points, which shows if powers vary together."""

    name = "probes"
    moments = (LeadingPower(),)
    needs_domain = True

    def axes(self, tile: Tile) -> Sequence[range]:
        return tile.probes

    def write(self, sums: Sums, out: Array) -> None:
        if not out.size:
            return
        ndim = len(sums.tile.axes)
        each_leg_twice = [leg for leg in range(ndim) for _ in range(2)]
        gains = unit_gains(sums.settings, sums.census, each_leg_twice, spectra=ndim)
        probes = sums[LeadingPower()][(slice(None), *sums.tile.probe_index)]
        sums.backend.write_scaled(probes, gains, Region.everything(ndim), out)


def axis_powers(order: int) -> tuple[SideOutput, ...]:
    return tuple(AxisPower(axis) for axis in range(order - 1))
