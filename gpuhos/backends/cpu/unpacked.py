"""Spectra that lie as SciPy's FFT leaves them, ``[row, segment, bin]``, with compiled sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...base.slicing import ceil_div, slices
from ...base.tracing import stage
from ...base.types import Array
from ..protocol import AcrossPhase
from ..spectra import (
    LAGGED_COLUMNS,
    LAGGED_IMAG,
    LAGGED_POWER,
    LAGGED_REAL,
    LAGGED_SQUARES,
    Form,
    PairTerm,
    Spectra,
)
from . import matrices, pair_scatter, sharing
from .block_sums import NO_MEASURES
from .jit import kernel
from .llvm.views import is_adjacent, line


class Unpacked(Spectra):
    has_pair_scatter = True

    def _share_rows(self, values: Array, task: Callable[[slice], None]) -> None:
        backend = self.backend
        shape = len(values), 1
        boxes = sharing.even_boxes(backend.workers, shape, values.size, sharing.LEAST_POINTS)
        backend.map(task, [rows for rows, _ in boxes])

    def _make_table(self, form: Form) -> None:
        values = self._tables[None]
        if form not in (1, 2) or self.count == 1 or not is_adjacent(values):
            super()._make_table(form)
            return
        self._tables[form], self._totals[form] = self._magnitudes(values, form)

    def in_form(self, values: Array, form: Form) -> Array:
        if form not in (1, 2) or not is_adjacent(values):
            return super().in_form(values, form)
        return self._magnitudes(values, form)[0]

    def _magnitudes(self, values: Array, form: Form) -> tuple[Array, Array]:
        """|X| or its square, and the sum of that over the segments."""
        table = np.empty(values.shape, self.how.precision)
        totals = np.zeros((len(values), 1, values.shape[2]))

        def fill(rows: slice) -> None:
            _fill_magnitudes(values[rows], form == 1, table[rows], totals[rows, 0])

        self._share_rows(values, fill)
        return table, totals

    def _all_pairs(self, seeds: Array, targets: Array, closing: Array) -> Array:
        shape = len(seeds), len(targets), seeds.shape[2], targets.shape[2]
        total = np.zeros(shape, np.promote_types(targets.dtype, float))
        work = total.size * seeds.shape[1]
        busy = sharing.parts(self.backend.workers, work, sharing.LEAST_PRODUCTS)
        tasks = max(busy, work // sharing.MOST_PRODUCTS)

        def add(some: slice) -> None:
            matrices.add_pairs(seeds, targets[some], closing[some], total[:, some])

        self.backend.map(add, slices(len(targets), ceil_div(len(targets), tasks)))
        return total

    def lagged_sums(self, leg: int, bins: range, total: Array | None) -> Array:
        values = self._tables[None]
        first = bins[0] % self.how.nfft
        is_stored = bins.step == 1 and first + len(bins) <= self.how.bins
        if not is_stored or not is_adjacent(values):
            return super().lagged_sums(leg, bins, total)
        shape = len(self.legs), len(self.lags), LAGGED_COLUMNS, len(bins)
        sums = np.zeros(shape)
        lags = np.array(self.lags)
        rows = self.legs[:, leg].copy()

        def add(channels: slice) -> None:
            _lagged_sums(values[..., first:], rows[channels], lags, sums[channels])

        self._share_rows(sums, add)
        by_bin = sums.transpose(0, 3, 1, 2)
        return np.ascontiguousarray(by_bin) if total is None else total + by_bin

    def pair_scatter(self, bins: Sequence[range], term: PairTerm, totals: list[Array]) -> None:
        total, energy, square = totals
        if total.ndim > energy.ndim:
            self._add_pairs(bins, term, self.runs, (total, energy, square, NO_MEASURES))
        else:
            one_run = [(0, slice(0, self.count))]
            self._add_pairs(bins, term, one_run, (total[:, None], energy, square, NO_MEASURES))

    def pair_scatter_across_phase(
        self, bins: Sequence[range], term: PairTerm, totals: list[Array]
    ) -> AcrossPhase:
        total, energy, square = totals
        measures = np.empty((3, *total.shape))
        self._add_pairs(bins, term, self.runs, (total[:, None], energy, square, measures))
        return AcrossPhase(total, *measures)

    def _add_pairs(
        self,
        bins: Sequence[range],
        term: PairTerm,
        runs: Sequence[tuple[int, slice]],
        totals: Sequence[Array],
    ) -> None:
        first, second, closing = bins
        seeds, seed_of = np.unique(self.legs[:, 0], return_inverse=True)
        targets, target_of = np.unique(self.legs[:, 1], return_inverse=True)
        legs = pair_scatter.Legs(
            seed_first=self.of_rows(seeds, first),
            seed_second=self.of_rows(seeds, second) if term.is_antisymmetric else None,
            target_first=self.of_rows(targets, first),
            target_second=self.of_rows(targets, second),
            closing=self.of_rows(targets, closing),
        )
        pairs = np.c_[seed_of, target_of]
        with stage("products"):
            pair_scatter.add(self.backend, legs, pairs, runs, term.rounding, totals)


@kernel
def _fill_magnitudes(values: Array, takes_root: bool, table: Array, totals: Array) -> None:
    rows, segments, bins = values.shape
    for row in range(rows):
        total = line(totals, (row, 0), bins)
        for s in range(segments):
            x = line(values, (row, s, 0), bins)
            out = line(table, (row, s, 0), bins)
            for k in range(bins):
                power = x[k].real * x[k].real + x[k].imag * x[k].imag
                out[k] = np.sqrt(power) if takes_root else power
                total[k] += out[k]


@kernel
def _lagged_sums(values: Array, rows: Array, lags: Array, out: Array) -> None:
    """``out[channel, lag, column, bin]``."""
    bins = out.shape[3]
    for channel in range(len(rows)):
        for lag in range(len(lags)):
            distance, stride, pairs = lags[lag, 0], lags[lag, 1], lags[lag, 2]
            real = line(out, (channel, lag, LAGGED_REAL, 0), bins)
            imag = line(out, (channel, lag, LAGGED_IMAG, 0), bins)
            squares = line(out, (channel, lag, LAGGED_SQUARES, 0), bins)
            power = line(out, (channel, lag, LAGGED_POWER, 0), bins)
            for pair in range(pairs):
                a = line(values, (rows[channel], pair * stride, 0), bins)
                b = line(values, (rows[channel], pair * stride + distance, 0), bins)
                for k in range(bins):
                    ar, ai = float(a[k].real), float(a[k].imag)
                    br, bi = float(b[k].real), float(b[k].imag)
                    first = ar * ar + ai * ai
                    second = br * br + bi * bi
                    real[k] += ar * br + ai * bi
                    imag[k] += ai * br - ar * bi
                    squares[k] += first * second
                    power[k] += (first + second) / 2
