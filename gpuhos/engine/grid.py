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

from ..backends.arrays import slices
from ..backends.region import UNBOUNDED, Region
from ..settings import Settings, Vector

_EDGE_TOLERANCE = 1e-13
"""Relative to nfft, how far rounding may carry a band's edge past its bin."""


@dataclass(frozen=True)
class Tile:
    """A box of a result: some channels, and some bins on each frequency axis."""

    settings: Settings
    channels: slice
    axes: tuple[range, ...]

    @classmethod
    def whole(cls, settings: Settings, channels: int) -> Tile:
        axes = tuple(_axis(settings, d) for d in range(settings.order - 1))
        return cls(settings, slice(0, channels), axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (self.channels.stop - self.channels.start, *map(len, self.axes))

    def index_in(self, whole: Tile) -> tuple[slice, ...]:
        """Its place in an array ``[channel, frequency, ...]`` over a larger tile."""
        pairs = zip(self.axes, whole.axes, strict=True)
        starts = self.channels.start - whole.channels.start, *(b.index(a[0]) for a, b in pairs)
        return tuple(slice(k, k + n) for k, n in zip(starts, self.shape, strict=True))

    @property
    def freqs(self) -> tuple[Vector, ...]:
        fs, nfft = self.settings.fs, self.settings.nfft
        return tuple(np.arange(a.start, a.stop, a.step) * fs / nfft for a in self.axes)

    @cached_property
    def region(self) -> Region:
        """Its points that lie in the domain."""
        settings, ndim = self.settings, len(self.axes)
        if settings.domain == "full":
            return Region.everything(ndim)
        limit = settings.nfft // 2 // settings.step
        lead = 0 if settings.domain == "principal" else UNBOUNDED
        first = [axis.start // settings.step for axis in self.axes]
        return Region(-limit, limit, (lead,) * (ndim - 1)).seen_from(first)

    @cached_property
    def is_wanted(self) -> bool:
        return self.region.touches(self.shape[1:])

    def split(self, shape: Sequence[int]) -> Iterator[Tile]:
        """Tiles of at most `shape` that cover this one, channels outermost."""
        for channels, *parts in product(*map(slices, self.shape, shape)):
            axes = tuple(axis[part] for axis, part in zip(self.axes, parts, strict=True))
            first = self.channels.start
            own = slice(first + channels.start, first + channels.stop)
            yield Tile(self.settings, own, axes)

    # The raw products under the tile's windows. A leg is one factor of the product: one per
    # frequency axis, and the closing one, whose bin is the sum of the others.

    @property
    def raw_step(self) -> int:
        """The distance between the tile's points, counted in raw points."""
        return 1 if self.settings.kernel.is_point else self.settings.step

    @cached_property
    def raw_bins(self) -> tuple[range, ...]:
        """For each leg, the bins that the windows read."""
        kernel, axes = self.settings.kernel, self.axes
        if not kernel.is_point:
            pairs = zip(axes, kernel.widths, strict=True)
            axes = tuple(range(a[0] - w // 2, a[-1] - w // 2 + w) for a, w in pairs)
        return (*axes, range(sum(a[0] for a in axes), sum(a[-1] for a in axes) + 1, axes[0].step))

    @property
    def raw_shape(self) -> tuple[int, ...]:
        return (self.shape[0], *map(len, self.raw_bins[:-1]))

    @property
    def raw_region(self) -> Region:
        return self.region.under_windows(self.raw_step, self.settings.kernel.widths)


def half_spectrum_runs(bins: range, nfft: int, onesided: bool) -> Iterator[tuple[slice, bool]]:
    """Slices of a stored spectrum that give `bins`, each with whether it must be conjugated."""
    stored = nfft // 2 + 1 if onesided else nfft
    while bins:
        first = bins[0] % nfft
        mirrored = first >= stored
        if mirrored:
            run = range(nfft - first, 0, -bins.step)[: len(bins)]
        else:
            run = range(first, stored, bins.step)[: len(bins)]
        yield slice(run.start, run.stop if run.stop >= 0 else None, run.step), mirrored
        bins = bins[len(run) :]


def _axis(settings: Settings, d: int) -> range:
    nfft, step, fs = settings.nfft, settings.step, settings.fs
    low, high = -(nfft // 2), (nfft - 1) // 2
    if settings.bands is not None:
        start, stop = (edge * nfft / fs for edge in settings.bands[d])
        slack = _EDGE_TOLERANCE * nfft
        if max(-start, stop) > nfft / 2 + slack:
            raise ValueError(
                f"bands[{d}]={settings.bands[d]} passes the Nyquist frequency; "
                f"keep it within ±{fs / 2:g}, or correct fs={fs:g}"
            )
        low, high = math.ceil(start - slack), math.floor(stop + slack)
    if settings.domain == "principal":
        low, high = (0, nfft // 2 // (d + 1)) if settings.bands is None else (max(low, 0), high)
    bins = range(-(-low // step) * step, high + 1, step)
    if not bins:
        assert settings.bands is not None
        raise ValueError(
            f"bands[{d}]={settings.bands[d]} holds no bin of domain={settings.domain!r}, whose "
            f"bins are {fs * step / nfft:g} apart; widen the band, or raise nperseg or nfft"
        )
    return bins
