"""Three exact ways to the smoothed product of a tile. The planner picks one by cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.fft import next_fast_len

from ..backends.arrays import complex_type, slices, windows
from ..backends.protocol import Array, Backend, Profile
from ..backends.region import Region
from ..settings import Settings
from ..tracing import stage
from .grid import Tile
from .smoothing import smooth_box
from .source import Factors

_ROW_GAP = 4
"""Rows whose distance is a multiple of a large power of two would evict each other from cache."""


@dataclass(frozen=True)
class Size:
    """The measures of one channel of a tile, for the cost models."""

    settings: Settings
    shape: Sequence[int]
    segments: int
    """Segments in a chunk."""

    @property
    def raw(self) -> list[int]:
        kernel = self.settings.kernel
        step = 1 if kernel.is_point else self.settings.step
        return [(n - 1) * step + w for n, w in zip(self.shape, kernel.widths, strict=True)]

    @property
    def itemsize(self) -> int:
        return 8 if self.settings.dtype == "float32" else 16

    def per_product(self, profile: Profile) -> float:
        return profile.product * (0.6 if self.itemsize == 8 else 1)


class Route(Protocol):
    name: str

    def suits(self, settings: Settings) -> bool:
        """Whether it can compute this estimate."""

    def add(self, backend: Backend, tile: Tile, factors: Factors, total: Array | None) -> Array:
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

    def add(self, backend: Backend, tile: Tile, factors: Factors, total: Array | None) -> Array:
        (*own, sums), region = tile.raw_bins, tile.raw_region
        legs = [factors(leg, bins) for leg, bins in enumerate(own)]
        closing = factors(len(own), sums[: region.high + 1])  # the rest would wrap, and be copied
        return add_products(backend, legs, closing, region, total)

    def finish(self, backend: Backend, tile: Tile, total: Array) -> Array:
        with stage("smooth"):
            return smooth_box(backend, total, tile.settings.kernel, tile.raw_step)

    def held_points(self, size: Size) -> int:
        return math.prod(size.raw)

    def scratch_bytes(self, size: Size) -> int:
        return 48 * math.prod(size.raw) + 10 * size.segments * sum(size.raw) * size.itemsize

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

    def add(self, backend: Backend, tile: Tile, factors: Factors, total: Array | None) -> Array:
        legs = [factors(leg, bins) for leg, bins in enumerate(tile.raw_bins)]
        channels, segments, _ = legs[0].shape
        dtype = complex_type(backend.xp, legs[0].dtype)
        each = backend.xp.empty((channels * segments, *tile.shape[1:]), dtype)
        self.fill(backend, tile, [leg.astype(dtype, copy=False) for leg in legs], each)
        each = each.reshape(channels, segments, *tile.shape[1:])
        each = each if legs[0].dtype.kind == "c" else each.real
        wide = backend.xp.promote_types(each.dtype, "float64")
        sums = (
            each[:, 0].astype(wide, copy=False) if segments == 1 else each.sum(axis=1, dtype=wide)
        )
        return sums if total is None else backend.xp.add(total, sums, out=total)

    def fill(self, backend: Backend, tile: Tile, legs: Sequence[Array], out: Array) -> None:
        """Write each segment's window means to ``out[channel and segment, frequency, ...]``."""
        xp, width, region = backend.xp, tile.settings.kernel.widths[0], tile.region
        *outer, a, b, closing = (leg.reshape(len(out), -1) for leg in legs)
        with stage("smoothed products"):
            # A leading factor meets the others only in the closing bin, so its window can be
            # summed into the closing factor. Its axis then joins the batch.
            for factor in outer:
                own = xp.repeat(factor.conj() / width, len(closing) // len(factor), axis=0)
                reach = closing.shape[1] - own.shape[1] + 1
                pairs = own[:, :, None] * windows(xp, closing, reach)
                closing = backend.window_sums(pairs, width, 1).reshape(-1, reach)
                rows = own.shape[1] - width + 1
                region = Region(region.low - rows + 1, region.high, region.leads[1:])
            a, b = a / width, b / width
            if outer:
                a, b = (xp.repeat(f, len(closing) // len(f), axis=0) for f in (a, b))
                out = out.reshape(len(closing), *out.shape[-2:])
            backend.smoothed_products((a, b), closing, width, region, out)

    def scratch_bytes(self, size: Size) -> int:
        width, raw, batch = size.settings.kernel.widths[0], size.raw, math.prod(size.shape[:-2])
        lines = 8 * max(8, math.isqrt(width)) * raw[-1] * batch + 8 * batch * sum(raw)
        folded = 3 * math.prod(size.shape[:-3]) * raw[-3] * sum(raw) if len(raw) > 2 else 0
        return 16 * size.segments * (lines + folded + 5 * math.prod(size.shape) // 4)

    def cost(self, size: Size, chunks: float, profile: Profile) -> float:
        (*outer, rows, columns), width = size.shape, size.settings.kernel.widths[0]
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

    def add(self, backend: Backend, tile: Tile, factors: Factors, total: Array | None) -> Array:
        is_real = factors(0, range(1)).dtype.kind == "f"
        sums = None if is_real else total
        for phase in range(len(tile.axes)):
            with stage("demodulate"):
                *legs, closing = self._legs(backend, tile, factors, phase)
            sums = add_products(backend, legs, closing, tile.region, sums)
            del legs, closing
        assert sums is not None
        if not is_real:
            return sums
        sums = sums.real.clip(0)
        return sums if total is None else backend.xp.add(total, sums, out=total)

    def _legs(self, backend: Backend, tile: Tile, factors: Factors, phase: int) -> list[Array]:
        """For each leg, ``[channel, segment and time, window]``."""
        kernel, ndim, first = tile.settings.kernel, len(tile.axes), tile.axes[0]
        period = ndim * self._length(tile.settings)
        shift = np.exp(-2j * np.pi * phase / period * np.arange(sum(kernel.widths) - ndim + 1))
        weights = kernel.along(0) * shift[: kernel.widths[0]]
        legs: list[Array] = []
        for leg, axis in enumerate(tile.axes):
            if leg and factors.share_a_signal(0, leg) and axis[0] in first and axis[-1] in first:
                legs.append(legs[0][..., first.index(axis[0]) : first.index(axis[-1]) + 1])
            else:
                legs.append(self._signals(backend, tile, factors, leg, len(axis), weights))
        count = min(sum(tile.shape[1:]) - ndim, tile.region.high) + 1
        return [*legs, self._signals(backend, tile, factors, ndim, count, shift / period)]

    def _signals(
        self, backend: Backend, tile: Tile, factors: Factors, leg: int, count: int, weights: Array
    ) -> Array:
        """The DFTs of the leg's first `count` windows, each weighted and wrapped to one phase."""
        xp, bins, step = backend.xp, tile.raw_bins[leg], tile.settings.step
        width, length, sample = len(weights), self._length(tile.settings), factors(leg, bins[:1])
        (channels, segments, _), dtype = sample.shape, complex_type(xp, sample.dtype)
        rows = xp.zeros((channels, count, segments * length + _ROW_GAP), dtype)
        signals = windows(xp, rows, length, length)[:, :, :segments]
        weights = xp.asarray(weights, dtype)

        def transform(some: slice) -> None:
            values = factors(leg, bins[some.start * step : (some.stop - 1) * step + width])
            values, part = windows(xp, values, width, step).swapaxes(1, 2), signals[:, some]
            xp.multiply(values[..., :length], weights[:length], part[..., :width])
            for start in range(length, width, length):
                lap = slice(start, start + length)
                part[..., : width - start] += values[..., lap] * weights[lap]
            backend.fft(part)

        per_window = channels * segments * max(length, step) * rows.itemsize
        backend.map(transform, slices(count, max(4, backend.profile.batch_bytes // per_window)))
        return rows[..., :-_ROW_GAP].swapaxes(1, 2)

    def scratch_bytes(self, size: Size) -> int:
        length, ndim = self._length(size.settings), len(size.shape)
        samples = size.segments * max(length, size.settings.step) + _ROW_GAP
        signals = (6 * sum(size.shape) + 8 * ndim) * samples * size.itemsize
        return signals + 64 * ndim * length + 48 * math.prod(size.shape)

    def cost(self, size: Size, chunks: float, profile: Profile) -> float:
        samples = chunks * size.segments * len(size.shape) * self._length(size.settings)
        padded = math.prod(size.shape[:-1]) * (size.shape[-1] + 8)  # SIMD lanes overhang
        return samples * (padded * size.per_product(profile) + 4 * sum(size.shape) * profile.fft)


def add_products(
    backend: Backend,
    legs: Sequence[Array],
    closing: Array | None,
    region: Region,
    total: Array | None,
) -> Array:
    """`Backend.products`, into a new total if there is none yet."""
    if total is None:
        shape = (len(legs[0]), *(leg.shape[2] for leg in legs))
        total = backend.xp.zeros(shape, backend.xp.promote_types(legs[0].dtype, "float64"))
    with stage("products"):
        backend.products(legs, closing, region, total)
    return total


DENSE, FUSED, DEMODULATED = Dense(), Fused(), Demodulated()
ROUTES: tuple[Route, ...] = (DENSE, FUSED, DEMODULATED)
