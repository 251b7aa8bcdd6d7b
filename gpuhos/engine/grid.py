"""The frequency bins of a result, and its tiles. All index arithmetic on bins lives here.

Bins are signed integers, and are not wrapped until the spectra are read.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..backends.region import UNBOUNDED, Region
from ..base.settings import Settings, probe_stride
from ..base.slicing import ceil_div, slices
from ..base.types import Vector

_EDGE_TOLERANCE = 1e-13
"""Relative to nfft, how far rounding may carry a band's edge past its bin."""


_CHANNELS_A_VECTOR = 8


@dataclass(frozen=True)
class Tile:
    """A box of a result: some channels, and some bins on each frequency axis."""

    settings: Settings
    channels: slice
    axes: tuple[range, ...]

    @classmethod
    def whole(cls, settings: Settings, channels: int) -> Tile:
        def make() -> Tile:
            axes = tuple(_axis(settings, d) for d in range(settings.order - 1))
            return cls(settings, slice(0, channels), axes)

        return settings.kept(("whole", channels), make)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (self.channels.stop - self.channels.start, *map(len, self.axes))

    @property
    def freqs(self) -> tuple[Vector, ...]:
        return tuple(
            self.settings.frequencies(np.arange(a.start, a.stop, a.step)) for a in self.axes
        )

    @cached_property
    def leg_bins(self) -> tuple[range, ...]:
        """Its axes, and then the sums of their bins."""
        first = sum(axis[0] for axis in self.axes)
        last = sum(axis[-1] for axis in self.axes)
        return (*self.axes, range(first, last + 1, self.axes[0].step))

    @cached_property
    def region(self) -> Region:
        """Its points that lie in the domain."""
        settings = self.settings
        ndim = len(self.axes)
        if settings.domain == "full":
            return Region.everything(ndim)
        limit = settings.highest_sum // settings.step
        lead = 0 if settings.domain == "principal" else UNBOUNDED
        first = [axis.start // settings.step for axis in self.axes]
        return Region(-limit, limit, (lead,) * (ndim - 1)).seen_from(first)

    @cached_property
    def is_wanted(self) -> bool:
        return self.region.touches(self.shape[1:])

    def split(self, shape: Sequence[int]) -> Iterator[Tile]:
        """Tiles of at most `shape` that cover this one, channels outermost."""
        if tuple(shape) == self.shape:
            yield self
            return
        groups = _channel_groups(self.shape[0], shape[0])
        for channels, *parts in product(groups, *map(slices, self.shape[1:], shape[1:])):
            axes = tuple(axis[part] for axis, part in zip(self.axes, parts, strict=True))
            first = self.channels.start
            among_all = slice(first + channels.start, first + channels.stop)
            yield Tile(self.settings, among_all, axes)

    @cached_property
    def probe_index(self) -> tuple[slice, ...]:
        """A few of its points, spread evenly over the whole result."""
        index = []
        for axis, whole in zip(self.axes, Tile.whole(self.settings, 1).axes, strict=True):
            stride = probe_stride(len(whole), len(self.axes))
            index.append(slice((stride // 2 - whole.index(axis[0])) % stride, None, stride))
        return tuple(index)

    @property
    def probes(self) -> tuple[range, ...]:
        return tuple(axis[part] for axis, part in zip(self.axes, self.probe_index, strict=True))

    # The raw products under the tile's windows. A leg is one factor of the product: one per
    # frequency axis, and the closing one, whose bin is the sum of the others.

    @property
    def raw_step(self) -> int:
        """The distance between the tile's points, counted in raw points."""
        return 1 if self.settings.kernel.is_point else self.settings.step

    @cached_property
    def raw_bins(self) -> tuple[range, ...]:
        """For each leg, the bins that the windows read."""
        kernel = self.settings.kernel
        axes = self.axes
        if not kernel.is_point:
            pairs = zip(axes, kernel.widths, strict=True)
            axes = tuple(range(a[0] - w // 2, a[-1] - w // 2 + w) for a, w in pairs)
        return (*axes, range(sum(a[0] for a in axes), sum(a[-1] for a in axes) + 1, axes[0].step))

    @cached_property
    def raw_shape(self) -> tuple[int, ...]:
        return (self.shape[0], *map(len, self.raw_bins[:-1]))

    @cached_property
    def raw_region(self) -> Region:
        return self.region.under_windows(self.raw_step, self.settings.kernel.widths)


def _axis(settings: Settings, d: int) -> range:
    nfft = settings.nfft
    step = settings.step
    fs = settings.fs
    low = -(nfft // 2)
    high = (nfft - 1) // 2
    if settings.bands is not None:
        start, stop = map(settings.bins, settings.bands[d])
        slack = _EDGE_TOLERANCE * nfft
        if max(-start, stop) > settings.bins(fs / 2) + slack:
            raise ValueError(
                f"bands[{d}]={settings.bands[d]} passes the Nyquist frequency; "
                f"keep it within ±{fs / 2:g}, or correct fs={fs:g}"
            )
        low = math.ceil(start - slack)
        high = math.floor(stop + slack)
    if settings.domain == "principal":
        low, high = (0, nfft // 2 // (d + 1)) if settings.bands is None else (max(low, 0), high)
    bins = range(ceil_div(low, step) * step, high + 1, step)
    if not bins:
        assert settings.bands is not None
        raise ValueError(
            f"bands[{d}]={settings.bands[d]} holds no bin of domain={settings.domain!r}, whose "
            f"bins are {step / settings.bins(1):g} apart; widen the band, or raise nperseg or nfft"
        )
    return bins


def _channel_groups(channels: int, most: int) -> list[slice]:
    """Large groups are of whole vectors, since a kernel may give each lane a channel."""
    if most < 2 * _CHANNELS_A_VECTOR or most >= channels:
        return slices(channels, most)
    size = most - most % _CHANNELS_A_VECTOR
    count = ceil_div(channels, size)
    size = ceil_div(channels, count * _CHANNELS_A_VECTOR) * _CHANNELS_A_VECTOR
    return [slice(first, min(first + size, channels)) for first in range(0, channels, size)]
