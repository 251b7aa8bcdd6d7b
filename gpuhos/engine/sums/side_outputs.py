"""What a coherence keeps beside its planes, for its figure and to check its null."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends.protocol import Backend
from ...backends.region import Region
from ...backends.spectra import LAGGED_COLUMNS, Spectra
from ...base.settings import WAVELET_LAGS, Settings
from ...base.types import Array, Vector
from ..grid import Tile
from ..sources.blocks import MOST_BLOCKS
from ..sources.census import Census
from .moments import REAL_BYTES, LeadingPower, LegPower, Moment, added, distinct_legs
from .recipe import SideOutput, Sums, unit_gains
from .routes import Route, Size
from .scatter import moved_blocks


class LegSpectrum(SideOutput):
    """The power spectrum along one leg: a frequency axis, or the sum of them all."""

    def __init__(self, leg: int) -> None:
        self._leg = leg
        self.name = f"power{leg}"
        self.moments = (LegPower(leg, 2),)

    def axes(self, tile: Tile) -> Sequence[range]:
        return [tile.leg_bins[self._leg]]

    def write(self, sums: Sums, out: Array) -> None:
        power = sums[self.moments[0]]
        ndim = len(sums.tile.axes)
        if self._leg < ndim:
            line = [slice(None) if axis == self._leg else 0 for axis in range(ndim)]
            power = power[(slice(None), *line)]
        else:  # every axis of the view steps through the same line
            strides = power.strides[0], power.strides[-1]
            power = sums.backend.xp.lib.stride_tricks.as_strided(power, out.shape, strides)
        gains = unit_gains(sums.settings, sums.census, [self._leg, self._leg])
        sums.backend.write_scaled(power, gains, Region.everything(1), out)


@dataclass(frozen=True)
class LaggedSums(Moment):
    """`Spectra.lagged_sums` of one leg. Only their ratios are read, so they are never rescaled."""

    leg: int

    @property
    def name(self) -> str:
        return f"lagged{self.leg}"

    def scratch_bytes(self, route: Route, size: Size) -> int:
        return 2 * sum(size.shape) * _lags(size.settings) * LAGGED_COLUMNS * REAL_BYTES

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        bins = tile.leg_bins[self.leg]
        rows, which = distinct_legs(spectra.legs[:, self.leg, None])
        if len(rows) == len(which):
            return [spectra.lagged_sums(self.leg, bins, sums[0] if sums else None)]
        shared = spectra.of(rows).lagged_sums(0, bins, None)
        return added(sums, [shared.take(spectra.backend.constant(which), axis=0)])

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Array:
        return sums[0]

    def degrees(self, order: int, index: int) -> Vector:
        return np.zeros(order, int)

    def blank(self, tile: Tile) -> list[Array]:
        bins = len(tile.leg_bins[self.leg])
        return [np.zeros((tile.shape[0], bins, _lags(tile.settings), LAGGED_COLUMNS))]


def _lags(settings: Settings) -> int:
    return 1 + (len(WAVELET_LAGS) if settings.wavelet else 1)


class Persistence(SideOutput):
    """How far each of a leg's bins keeps its phase, from segment to segment and trial to trial."""

    def __init__(self, leg: int) -> None:
        self._leg = leg
        self.name = f"lagged{leg}"
        self.moments = (LaggedSums(leg),)

    def axes(self, tile: Tile) -> Sequence[range]:
        return [tile.leg_bins[self._leg], range(_lags(tile.settings)), range(LAGGED_COLUMNS)]

    def write(self, sums: Sums, out: Array) -> None:
        sums.backend.xp.copyto(out, sums[self.moments[0]])


@dataclass(frozen=True)
class BlockCounts(Moment):
    """``[channel, block]``: the segments that each block of the record has kept."""

    name = "block counts"

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        counts = np.zeros((tile.shape[0], MOST_BLOCKS))
        for block, segments in spectra.runs:
            if spectra.kept is None:
                counts[:, block] = segments.stop - segments.start
            else:
                counts[:, block] = spectra.kept[spectra.legs[:, 0], segments].sum(axis=1)
        return added(sums, [spectra.backend.xp.asarray(counts)])

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Array:
        return sums[0]

    def degrees(self, order: int, index: int) -> Vector:
        return np.zeros(order, int)

    def regrouped(self, sums: list[Array], blocks: Vector, xp: Any) -> list[Array]:
        return [moved_blocks(sums[0], blocks, xp)]


class BlockSizes(SideOutput):
    name = "block_counts"
    moments = (BlockCounts(),)

    def axes(self, tile: Tile) -> Sequence[range]:
        return [range(MOST_BLOCKS)]

    def write(self, sums: Sums, out: Array) -> None:
        sums.backend.xp.copyto(out, sums[BlockCounts()])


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


def for_testing(order: int, *, legs_differ: bool, by_blocks: bool) -> tuple[SideOutput, ...]:
    """Unless `legs_differ`, the first axis holds every bin that any leg reads."""
    sides: list[SideOutput] = []
    for leg in range(order if legs_differ else 1):
        sides += LegSpectrum(leg), Persistence(leg)
    if by_blocks:
        sides.append(BlockSizes())
    return tuple(sides)
