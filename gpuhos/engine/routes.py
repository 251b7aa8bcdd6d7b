"""Three exact ways to the smoothed product of a tile. The planner picks one by cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from scipy.fft import next_fast_len

from ..backends.arrays import boxes, complex_type, windows
from ..backends.protocol import Array, Backend, Profile
from ..backends.region import Region
from ..settings import Settings
from ..tracing import stage
from .grid import Tile
from .smoothing import smooth_box

Factors = Callable[[int, range], Array]
"""Gives ``[channel, segment, bin]`` for a leg and its bins."""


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
    """Smooth each segment's products as they are made. It suits few segments and wide windows."""

    name = "fused"

    def suits(self, settings: Settings) -> bool:
        return (
            settings.kernel.weights is None and not settings.kernel.is_point and settings.step == 1
        )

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
    """

    name = "demodulated"

    def suits(self, settings: Settings) -> bool:
        return settings.kernel.is_separable and not settings.kernel.is_point and settings.step > 1

    @staticmethod
    def _length(settings: Settings) -> int:
        return int(next_fast_len(sum(w - 1 for w in settings.kernel.widths) + 1, real=True))

    def add(self, backend: Backend, tile: Tile, factors: Factors, total: Array | None) -> Array:
        is_real = factors(0, range(1)).dtype.kind == "f"
        with stage("demodulate"):
            *legs, closing = (
                self._signals(backend, tile, factors, leg) for leg in range(len(tile.shape))
            )
        if not is_real:
            return add_products(backend, legs, closing, tile.region, total)
        sums = add_products(backend, legs, closing, tile.region, None).real.clip(0)
        return sums if total is None else backend.xp.add(total, sums, out=total)

    def _signals(self, backend: Backend, tile: Tile, factors: Factors, leg: int) -> Array:
        """``[channel, segment and time, window]``."""
        xp, settings, bins = backend.xp, tile.settings, tile.raw_bins[leg]
        step, kernel, length = settings.step, settings.kernel, self._length(settings)
        if leg < len(tile.axes):
            count, weights = tile.shape[1 + leg], xp.asarray(kernel.along(leg), settings.dtype)
            width = kernel.widths[leg]
        else:
            count = min(sum(tile.shape[1:]) - len(tile.axes), tile.region.high) + 1
            width, weights = sum(w - 1 for w in kernel.widths) + 1, 1 / length
        sample = factors(leg, bins[:1])
        channels, segments, _ = sample.shape
        signals = xp.zeros((channels, count, segments, length), complex_type(xp, sample.dtype))

        def transform(box: tuple[slice, slice]) -> None:
            some = box[1]
            values = factors(leg, bins[some.start * step : (some.stop - 1) * step + width])
            part = signals[:, some]
            xp.multiply(windows(xp, values, width, step).swapaxes(1, 2), weights, part[..., :width])
            backend.fft(part)

        per_window = channels * segments * max(length, step) * signals.itemsize
        backend.map(
            transform, list(boxes((1, count), max(4, backend.profile.batch_bytes // per_window)))
        )
        return signals.reshape(channels, count, -1).swapaxes(1, 2)

    def scratch_bytes(self, size: Size) -> int:
        samples = size.segments * max(self._length(size.settings), size.settings.step)
        signals = 2 * sum(size.shape) * samples
        return 3 * signals * size.itemsize + 48 * math.prod(size.shape)

    def cost(self, size: Size, chunks: float, profile: Profile) -> float:
        samples = chunks * size.segments * self._length(size.settings)
        padded = math.prod(size.shape[:-1]) * (size.shape[-1] + 8)  # SIMD lanes overhang
        return samples * (
            padded * size.per_product(profile) + 2 * sum(size.shape) * 2 * profile.fft
        )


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
