"""Spectra on a device. Kernels read their legs where they lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from ...base.slicing import ceil_div
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..arrays import complex_type
from ..protocol import Transform
from ..region import Region
from ..spectra import LAGGED_COLUMNS, Form, Spectra, Window, stored_bins
from . import pairs, products
from .launches import THREADS, launch, processors, thread_each
from .merging import added
from .products import Leg
from .sources import struct

_THREADS_PER_PROCESSOR = 8 * THREADS
_LEAST_SHARE = 64
_MOST_SHARES = 256


class DeviceSpectra(Spectra):
    has_window_scatter = True

    @property
    def _rows(self) -> Array:
        return self.backend.constant(self.legs.astype(np.int64, copy=False))

    def _leg(self, leg: int, bins: range, form: Form) -> Leg:
        return Leg(self._tables[form], bins, leg, self.how.nfft)

    def _make_table(self, form: Form) -> None:
        if not isinstance(form, int):
            super()._make_table(form)
            return
        xp = self.backend.xp
        values = self._tables[None]
        rows, segments, bins = values.shape
        wanted = _THREADS_PER_PROCESSOR * processors(xp, values.device.id) // (rows * bins)
        share = ceil_div(segments, max(1, min(wanted, segments // _LEAST_SHARE, _MOST_SHARES)))
        table = xp.empty(values.shape, self.how.precision)
        sums = xp.empty((ceil_div(segments, share), rows, 1, bins))
        shape = struct(rows=rows, segments=segments, bins=bins, power=form, share=share)
        arguments = xp.ascontiguousarray(values), table, sums, shape
        launch(xp, "magnitudes", table.dtype.char, thread_each(sums.size), *arguments)
        total = sums[0] if len(sums) == 1 else xp.empty(sums.shape[1:])
        if len(sums) > 1:
            products.add_slices(xp, sums, total, [bins], Region.everything(1))
        self._tables[form] = table
        self._totals[form] = total

    def _gathered(self, table: Array, rows: Vector, bins: range) -> Array:
        first = bins[0] % self.how.nfft
        if table.dtype.kind == "c" or first + bins[-1] - bins[0] < self.how.bins:
            return super()._gathered(table, rows, bins)
        places = stored_bins(np.arange(bins.start, bins.stop, bins.step), self.how)[0]
        every = super()._gathered(table, rows, range(self.how.bins))
        return every.take(self.backend.constant(places), axis=2)

    def factors(self, bins: Sequence[range], form: Form, gains: Vector) -> list[Array]:
        table = self._tables[form]
        backend = self.backend
        if table.dtype.kind != "c":
            return super().factors(bins, form, gains)
        places = _places(tuple(bins), self.how)
        channels, legs = self.legs.shape
        out = backend.xp.empty((channels, self.count, len(places)), table.dtype)
        shape = struct(
            channels=channels,
            segments=self.count,
            stored=table.shape[2],
            legs=legs,
            count=len(places),
        )
        constants = map(backend.constant, (places, gains.astype(self.how.precision)))
        arguments = backend.xp.ascontiguousarray(table), self._rows, *constants, out, shape
        grid = thread_each(len(places), channels * self.count)
        launch(backend.xp, "gather_bins", self.how.precision.char, grid, *arguments)
        return [out[..., a:b] for a, b in pairwise(accumulate(map(len, bins), initial=0))]

    def products(
        self, bins: Sequence[range], form: Form, region: Region, total: Array | None
    ) -> Array:
        axes = min(len(bins), self.legs.shape[1] - 1)
        if not products.has_kernel_for(axes):
            return super().products(bins, form, region, total)
        legs = [self._leg(leg, leg_bins, form) for leg, leg_bins in enumerate(bins)]
        with stage("products"):
            return products.add_products(self.backend, legs, axes, self._rows, region, total)

    def window_scatter(
        self, bins: Sequence[range], window: Window, totals: list[Array]
    ) -> list[Array]:
        backend = self.backend
        legs = [self._leg(leg, leg_bins, None) for leg, leg_bins in enumerate(bins)]
        noise = (backend.constant(self.units), self.events) if window.has_counts else None
        with stage("products"):
            sums = products.window_scatter(backend, legs, self._rows, window, noise)
        return list(added(backend.xp, list(zip(totals, sums, strict=True)))) if totals else sums

    def pair_products(
        self, seeds: Vector, targets: Vector, bins: Sequence[range], forms: Sequence[Form]
    ) -> list[Array]:
        legs = [self._leg(0, leg_bins, None) for leg_bins in bins]
        return pairs.pair_products(self.backend, legs, seeds, targets, forms)

    def lagged_sums(self, leg: int, bins: range, total: Array | None) -> Array:
        xp = self.backend.xp
        shape = len(self.legs), len(bins), len(self.lags)
        sizes = struct(channels=shape[0], bins=shape[1], lags=shape[2], is_first=total is None)
        if total is None:
            total = xp.empty((*shape, LAGGED_COLUMNS))
        read = self._leg(leg, bins, None)
        lags = self.backend.constant(np.array(self.lags, np.int64))
        arguments = read.table, self._rows, lags, total, read.struct(self.legs.shape[1]), sizes
        launch(
            xp, "lagged_sums", self.how.precision.char, thread_each(math.prod(shape)), *arguments
        )
        return total

    def demodulated(
        self, leg: int, bins: range, form: Form, weights: Vector, step: int, length: int
    ) -> Array:
        backend = self.backend
        stored_leg = self._leg(leg, bins, form)
        precision = self.how.precision
        channels = len(self.legs)
        count = (len(bins) - len(weights)) // step + 1
        out = backend.xp.empty((channels, count, self.count, length), complex_type(np, precision))
        shape = struct(
            windows=count, segments=self.count, length=length, width=len(weights), step=step
        )
        arrays = stored_leg.table, self._rows, backend.constant(weights.astype(out.dtype)), out
        codes = stored_leg.table.dtype.char + precision.char
        grid = thread_each(length, out.size // length)
        launch(
            backend.xp,
            "fold_windows",
            codes,
            grid,
            *arrays,
            stored_leg.struct(self.legs.shape[1]),
            shape,
        )
        return backend.fft(out).reshape(channels, count, -1).swapaxes(1, 2)


@lru_cache(maxsize=4)
def _places(bins: tuple[range, ...], how: Transform) -> Vector:
    """For each bin of each leg in turn: the leg, where it is stored, and whether mirrored."""
    every = np.concatenate(
        [np.arange(leg_bins.start, leg_bins.stop, leg_bins.step) for leg_bins in bins]
    )
    legs = np.arange(len(bins)).repeat(list(map(len, bins)))
    return np.stack([legs, *stored_bins(every, how)], axis=1, dtype=np.int64)
