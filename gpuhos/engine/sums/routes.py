"""Three exact ways to the smoothed product of a tile. The planner picks one by cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.fft import next_fast_len

from ...backends.arrays import add_products, complex_type, windows
from ...backends.protocol import Backend, Profile
from ...backends.region import Region
from ...backends.spectra import Form, Spectra
from ...base.settings import Settings
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..grid import Tile
from .smoothing import smooth_box


@dataclass(frozen=True)
class Size:
    """The measures of one channel of a tile, for the cost models."""

    settings: Settings
    shape: Sequence[int]
    segments: int
    """Segments in a chunk."""
    has_panel: bool = False

    @property
    def raw(self) -> list[int]:
        kernel = self.settings.kernel
        step = 1 if kernel.is_point else self.settings.step
        return [(n - 1) * step + w for n, w in zip(self.shape, kernel.widths, strict=True)]

    @property
    def itemsize(self) -> int:
        return 8 if self.settings.dtype == "float32" else 16

    def per_product(self, profile: Profile) -> float:
        return (profile.panel_product if self.has_panel else profile.product) * (
            0.6 if self.itemsize == 8 else 1
        )


class Route(Protocol):
    name: str

    def suits(self, settings: Settings) -> bool:
        """Whether it can compute this estimate."""

    def add(self, tile: Tile, spectra: Spectra, form: Form, total: Array | None) -> Array:
        """Add one chunk of segments to the tile's running `total`."""

    def finish(self, backend: Backend, tile: Tile, total: Array) -> Array:
        """The sum over segments, averaged over each window."""

    def held_points(self, size: Size) -> int:
        """The points in `total`."""

    def scratch_bytes(self, size: Size) -> int:
        """A bound on the temporaries of `add` and `finish`."""

    def cost(self, size: Size, chunks: float, profile: Profile) -> float:
        """Nanoseconds, roughly."""


class Dense:
    """Sum the raw products over segments, and smooth once at the end."""

    name = "dense"

    def suits(self, settings: Settings) -> bool:
        return True

    def add(self, tile: Tile, spectra: Spectra, form: Form, total: Array | None) -> Array:
        return spectra.products(raw_legs(tile), form, tile.raw_region, total)

    def finish(self, backend: Backend, tile: Tile, total: Array) -> Array:
        with stage("smooth"):
            return smooth_box(backend, total, tile.settings.kernel, tile.raw_step)

    def held_points(self, size: Size) -> int:
        return math.prod(size.raw)

    def scratch_bytes(self, size: Size) -> int:
        gathered = (
            0 if size.has_panel and len(size.shape) == 2 else 10 * size.segments * size.itemsize
        )
        return 48 * math.prod(size.raw) + gathered * sum(size.raw)

    def cost(self, size: Size, chunks: float, profile: Profile) -> float:
        products = chunks * (size.segments + 3) * size.per_product(profile)
        return math.prod(size.raw) * (products + (2 + len(size.shape)) * profile.sweep)


class _AlreadySmoothed:
    def finish(self, backend: Backend, tile: Tile, total: Array) -> Array:
        return total

    def held_points(self, size: Size) -> int:
        return math.prod(size.shape)


class Fused(_AlreadySmoothed):
    """Smooth each segment's products as they are made. It suits few segments."""

    name = "fused"

    def suits(self, settings: Settings) -> bool:
        is_box = settings.kernel.weights is None and settings.step == 1
        return is_box and (settings.order == 3 or not settings.kernel.is_point)

    def add(self, tile: Tile, spectra: Spectra, form: Form, total: Array | None) -> Array:
        xp = spectra.backend.xp
        channels = len(spectra.legs)
        segments = spectra.count
        each = xp.empty(
            (channels * segments, *tile.shape[1:]), complex_type(xp, spectra.how.precision)
        )
        self.fill(tile, spectra, form, np.ones(channels), each)
        each = each.reshape(channels, segments, *tile.shape[1:])
        each = each.real if isinstance(form, int) else each
        wide = xp.promote_types(each.dtype, "float64")
        sums = (
            each[:, 0].astype(wide, copy=False) if segments == 1 else each.sum(axis=1, dtype=wide)
        )
        return sums if total is None else xp.add(total, sums, out=total)

    def fill(self, tile: Tile, spectra: Spectra, form: Form, gains: Vector, out: Array) -> None:
        """Write each segment's window means, times its channel's gain, to ``out[both, ...]``."""
        backend = spectra.backend
        width = tile.settings.kernel.widths[0]
        region = tile.region
        xp = backend.xp
        legs = spectra.factors(tile.raw_bins, form, gains / width ** len(tile.axes))
        *outer, a, b, closing = (
            leg.astype(out.dtype, copy=False).reshape(len(out), -1) for leg in legs
        )
        with stage("smoothed products"):
            # A leading factor meets the others only in the closing bin, so its window can be
            # summed into the closing factor. Its axis then joins the batch.
            for factor in outer:
                repeated = xp.repeat(factor.conj(), len(closing) // len(factor), axis=0)
                reach = closing.shape[1] - repeated.shape[1] + 1
                pairs = repeated[:, :, None] * windows(xp, closing, reach)
                closing = backend.window_sums(pairs, width, 1).reshape(-1, reach)
                rows = repeated.shape[1] - width + 1
                region = Region(region.low - rows + 1, region.high, region.leads[1:])
            if outer:
                a, b = (xp.repeat(f, len(closing) // len(f), axis=0) for f in (a, b))
                out = out.reshape(len(closing), *out.shape[-2:])
            backend.smoothed_products((a, b), closing, width, region, out)

    def scratch_bytes(self, size: Size) -> int:
        width = size.settings.kernel.widths[0]
        raw = size.raw
        batch = math.prod(size.shape[:-2])
        lines = 8 * max(8, math.isqrt(width)) * raw[-1] * batch + 8 * batch * sum(raw)
        folded = 3 * math.prod(size.shape[:-3]) * raw[-3] * sum(raw) if len(raw) > 2 else 0
        return 16 * size.segments * (lines + folded + 5 * math.prod(size.shape) // 4)

    def cost(self, size: Size, chunks: float, profile: Profile) -> float:
        *outer, rows, columns = size.shape
        width = size.settings.kernel.widths[0]
        scanned = math.prod(outer) * (rows + width / 6) * (columns + width - 1)
        folded = math.prod(outer[:-1]) * size.raw[-3] * sum(size.raw) if outer else 0
        sweeps = 3 * folded + 2 * math.prod(size.shape)
        return chunks * size.segments * (scanned * profile.fused + sweeps * profile.sweep)


class Demodulated(_AlreadySmoothed):
    """Transform each window's bins to a short signal, and sum the signals' products over time.

    The mean over time of ``u1 * u2 * conj(v)`` keeps exactly the terms whose offsets add up, so
    it is the window's sum. That is O(w) work a point, in which time plays the segments' part.
    With d axes the signals need d w samples. Every d-th of them makes a *phase*, which is a DFT
    of only w points; taking the phases in turn keeps the transforms in cache.
    """

    name = "demodulated"

    def suits(self, settings: Settings) -> bool:
        return settings.kernel.is_separable and not settings.kernel.is_point and settings.step > 1

    @staticmethod
    def _length(settings: Settings) -> int:
        """The samples in a phase."""
        return int(next_fast_len(settings.kernel.widths[0], real=True))

    def add(self, tile: Tile, spectra: Spectra, form: Form, total: Array | None) -> Array:
        backend = spectra.backend
        is_real = isinstance(form, int)
        sums = None if is_real else total
        for phase in range(len(tile.axes)):
            with stage("demodulate"):
                *legs, closing = self._legs(tile, spectra, form, phase)
            sums = add_products(backend, legs, closing, tile.region, sums)
            del legs, closing
        assert sums is not None
        if not is_real:
            return sums
        sums = sums.real.clip(0)
        return sums if total is None else backend.xp.add(total, sums, out=total)

    def _legs(self, tile: Tile, spectra: Spectra, form: Form, phase: int) -> list[Array]:
        """For each leg, ``[channel, segment and time, window]``."""
        kernel = tile.settings.kernel
        ndim = len(tile.axes)
        first = tile.axes[0]
        length = self._length(tile.settings)
        step = tile.settings.step
        shift = np.exp(
            -2j * np.pi * phase / (ndim * length) * np.arange(sum(kernel.widths) - ndim + 1)
        )
        weights = [kernel.along(0) * shift[: kernel.widths[0]]] * ndim + [shift / (ndim * length)]
        counts = *tile.shape[1:], min(sum(tile.shape[1:]) - ndim, tile.region.high) + 1
        legs: list[Array] = []
        for leg, (bins, count) in enumerate(zip(tile.raw_bins, counts, strict=True)):
            axis = tile.axes[leg] if 0 < leg < ndim else None
            if (
                axis
                and axis[0] in first
                and axis[-1] in first
                and (spectra.legs[:, leg] == spectra.legs[:, 0]).all()
            ):
                legs.append(legs[0][..., first.index(axis[0]) : first.index(axis[-1]) + 1])
            else:
                used = bins[: (count - 1) * step + len(weights[leg])]
                legs.append(spectra.demodulated(leg, used, form, weights[leg], step, length))
        return legs

    def scratch_bytes(self, size: Size) -> int:
        length = self._length(size.settings)
        ndim = len(size.shape)
        samples = size.segments * max(length, size.settings.step) + 4
        signals = (6 * sum(size.shape) + 8 * ndim) * samples * size.itemsize
        return signals + 64 * ndim * length + 48 * math.prod(size.shape)

    def cost(self, size: Size, chunks: float, profile: Profile) -> float:
        samples = chunks * size.segments * len(size.shape) * self._length(size.settings)
        padded = math.prod(size.shape[:-1]) * (size.shape[-1] + 8)  # SIMD lanes overhang
        return samples * (padded * size.per_product(profile) + 4 * sum(size.shape) * profile.fft)


def raw_legs(tile: Tile) -> list[range]:
    """The bins of each leg that wanted points read. The rest would wrap, and be copied."""
    *leading, sums = tile.raw_bins
    return [*leading, sums[: tile.raw_region.high + 1]]


DENSE = Dense()
FUSED = Fused()
DEMODULATED = Demodulated()
ROUTES: tuple[Route, ...] = (DENSE, FUSED, DEMODULATED)
