"""The ``numpy`` backend: whole-array operations and BLAS. It needs no compiler."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from ...base.limits import MIB, free_host_memory
from ...base.slicing import boxes, ceil_div, nested_boxes, slices
from ...base.types import Array, Vector
from .. import arrays, threads
from ..bands import Bands
from ..protocol import AcrossPhase, Item, Profile, Quotient, Segments, Transform
from ..ratios import Ratios, summed
from ..region import Region
from ..spectra import Spectra, as_slice
from ..survey import MEAN, MEASURES, RESIDUAL, SLOPE, Survey, SurveyRule, measure, planes_of
from . import fourier, pointwise

_FEW_SEGMENTS = 6
_WORTH_A_THREAD = 30_000


class NumpyBackend:
    """Implements `Backend`."""

    name = "numpy"
    xp: Any = np
    profile = usual_profile = Profile(
        4 * MIB, 4 * MIB, MIB // 2, product=2.5, sweep=10.0, fused=35.0, fft=12.0
    )

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def active(self) -> AbstractContextManager[None]:
        return nullcontext()

    def free_memory(self) -> int:
        return free_host_memory()

    def map(self, task: Callable[[Item], object], items: Sequence[Item]) -> None:
        threads.run_all(task, items, self.workers)

    def stream(self, blocks: Iterable[Array]) -> Iterator[Array]:
        return iter(blocks)

    def to_host(self, array: Array) -> Array:
        return array

    def constant(self, values: Array) -> Array:
        return values

    def centred(self, samples: Array, means: Array) -> Array:
        out = np.empty(samples.shape, means.dtype)
        means = np.broadcast_to(means, samples.shape)
        share = ceil_div(math.prod(samples.shape[:3]), self.workers)
        parts = list(nested_boxes(samples.shape, share))
        self.map(lambda box: self._subtract(samples[box], means[box], out[box]), parts)
        return out

    def _subtract(self, samples: Array, means: Array, out: Array) -> None:
        with np.errstate(invalid="ignore"):
            np.subtract(samples, means, out=out)

    def survey(self, samples: Array, tail: Array, rule: SurveyRule) -> Survey:
        *leading, n = samples.shape
        planes = planes_of(samples)
        pieces = np.empty((*leading, ceil_div(n, rule.piece), len(planes), MEASURES))
        for k, plane in enumerate(planes):
            self._measure(plane, rule, pieces[..., k, :])
        pieces = pieces.reshape(len(samples), -1, *pieces.shape[3:])
        return self._surveyed(pieces, n, rule, not tail.size or bool(np.isfinite(tail).all()))

    def _surveyed(self, pieces: Vector, n: int, rule: SurveyRule, tail_is_finite: bool) -> Survey:
        return Survey.of(pieces, n, rule, tail_is_finite)

    def _measure(self, samples: Array, rule: SurveyRule, out: Array) -> None:
        n = samples.shape[3]
        linear = rule.trend_terms > 1
        most = max(1, self.profile.batch_bytes // (8 * min(n, rule.piece)))

        def measure_box(box: tuple[slice, ...]) -> None:
            whole = n // rule.piece
            for some in slices(whole, most):
                part = samples[box][..., some.start * rule.piece : some.stop * rule.piece]
                measure(part.reshape(*part.shape[:3], -1, rule.piece), linear, out[(*box, some)])
            if n % rule.piece:
                measure(samples[box][..., whole * rule.piece :], linear, out[(*box, whole)])

        self.map(measure_box, list(nested_boxes(samples.shape, most // out.shape[3])))

    def transform(self, segments: Segments, how: Transform) -> Spectra:
        return self.spectra(self._transformed(segments, how), how)

    def _transformed(self, segments: Segments, how: Transform) -> Array:
        """``[row, segment, bin]``."""
        rows = len(segments.rows)
        _, trials, count, _ = segments.samples.shape
        dtype = arrays.complex_type(np, how.precision)

        def transformed(box: tuple[slice, slice, slice]) -> Array:
            prepared = self._prepared(segments, box, how)
            return fourier.spectrum(prepared, how.nfft, self.map, self.profile.batch_bytes)

        most = max(8, self.profile.batch_bytes // (2 * how.nfft * how.precision.itemsize))
        boxes = list(nested_boxes((rows, trials, count), most))
        if len(boxes) == 1:
            values = transformed(boxes[0])
        else:
            values = np.empty((rows, trials, count, how.bins), dtype)
            self.map(lambda box: values.__setitem__(box, transformed(box)), boxes)
        if how.has_no_mean:
            values[..., 0] = 0
        return values.reshape(rows, -1, how.bins)

    def _prepared(self, segments: Segments, box: tuple[slice, ...], how: Transform) -> Array:
        """Scale, detrend and taper in double precision, and round to the working one."""
        rows = segments.rows[box[0]]
        _, trials, count, n = segments.samples.shape
        source_box = (as_slice(rows) or rows, *box[1:])
        gains = np.broadcast_to(segments.gains, (len(segments.rows), trials * count))
        gains = gains.reshape(-1, trials, count, 1)[box]
        trends = segments.trends.reshape(-1, trials, count, *segments.trends.shape[2:])[source_box]
        with np.errstate(all="ignore"):
            x = np.multiply(segments.samples[source_box], gains, order="C")
            for k, plane in enumerate(planes_of(x) if how.trend_terms else ()):
                mean = trends[..., k, MEAN, None]
                if how.has_no_mean and how.nfft == n:  # a small mean would only add rounding
                    mean = mean * (abs(mean) > trends[..., k, RESIDUAL, None])
                plane -= mean * gains
                if how.trend_terms > 1:
                    plane -= trends[..., k, SLOPE, None] * gains * (np.arange(n) - (n - 1) / 2)
        x[gains[..., 0] == 0] = 0
        if how.taper is not None:
            x *= how.taper
        dtype = arrays.complex_type(np, how.precision) if x.dtype.kind == "c" else how.precision
        return x.astype(dtype, copy=False)

    def spectra(self, values: Array, how: Transform) -> Spectra:
        return Spectra(self, values, how)

    def fft(self, array: Array) -> Array:
        return scipy.fft.fft(array, overwrite_x=True)

    def fold_bands(self, spectra: Array, bands: Bands, out: Array) -> None:
        length, done = out.shape[2], 0
        out[...] = 0
        for k, (at, size) in enumerate(bands.spans.tolist()):
            end = done + size
            while done < end:
                count = min(length - at % length, end - done)
                part = spectra[:, at : at + count] * bands.weights[done : done + count]
                out[:, k, at % length : at % length + count] += part
                at = (at + count) % bands.total
                done = done + count

    def write_scaled(self, values: Array, gains: Array, region: Region, out: Array) -> None:
        pointwise.write_scaled(self, values, gains, region, out)

    def write_quotient(
        self, quotient: Quotient, gains: Array, region: Region, out: Array, angle: Array | None
    ) -> None:
        pointwise.write_quotient(self, quotient, gains, region, out, angle)

    def across_phase(self, blocks: Array, energy: Array, square: Array) -> AcrossPhase:
        return pointwise.across_phase(np, blocks, energy, square)

    def summed_ratios(self, ratios: Ratios) -> Array:
        channels, rows, columns = ratios.above.shape
        bands = slices(rows, self.profile.batch_bytes // 4 // ratios.above[:, 0].nbytes)
        parts = np.empty((len(bands), channels, columns), complex)

        def add(k: int) -> None:
            with np.errstate(all="ignore"):
                parts[k] = summed(ratios.of_rows(bands[k]))

        self.map(add, range(len(bands)))
        return parts.sum(axis=0)

    def products(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        if closing is None or len(factors) > 2:
            arrays.add_by_matmul(np, factors, closing, region, total, 4 * self.profile.batch_bytes)
            return
        if closing.shape[1] <= _FEW_SEGMENTS:
            _add_each_segment(factors, arrays.whole_closing(np, closing, total), total)
            return
        for some in slices(closing.shape[1], arrays.SINGLE_DEPTH):
            a, b, c = (np.array(f[:, some].swapaxes(1, 2), order="C") for f in (*factors, closing))
            add = partial(_add_columns, a, np.conj(b, b), np.conj(c, c), region, total)
            parts = self.workers if a.size >= _WORTH_A_THREAD else 1
            self.map(add, [range(first, b.shape[1], parts) for first in range(parts)])

    def regressor_grams(self, x: Array, y: Array) -> Array:
        return arrays.regressor_grams(np, x, y)

    def triad_matrices(self, spectra: Array, weights: Vector, triads: Vector, total: Array) -> None:
        arrays.triad_matrices(np, spectra, weights, triads, total, 8 * self.profile.batch_bytes)

    def window_sums(self, array: Array, width: int, axis: int) -> Array:
        outer, n, inner = arrays.around(array.shape, axis)
        lines = array.reshape(outer, n, inner)
        count = n - width + 1
        out = np.empty((outer, count, inner), array.dtype)
        wide = np.promote_types(array.dtype, float)

        def scan(box: tuple[slice, slice]) -> None:
            some = lines[box[0], :, box[1]]
            blocks = np.zeros((len(some), ceil_div(count, width) + 1, width, some.shape[2]), wide)
            flat = blocks.reshape(len(some), -1, some.shape[2])
            flat[:, :n] = some
            prefixes = np.cumsum(blocks[:, 1:, :-1], axis=2)
            suffixes = blocks[:, :-1, ::-1]
            np.cumsum(suffixes, axis=2, out=suffixes)
            blocks[:, :-1, 1:] += prefixes
            out[box[0], :, box[1]] = flat[:, :count]

        most = min(self.profile.batch_bytes, array.nbytes // 8) // (n * wide.itemsize)
        self.map(scan, list(boxes((outer, inner), most)))
        return out.reshape(*array.shape[:axis], count, *array.shape[axis + 1 :])

    def correlate(self, array: Array, weights: Vector, steps: Sequence[int]) -> Array:
        counts = [n - w + 1 for n, w in zip(array.shape, weights.shape, strict=True)]
        total: Array = 0
        for offset in np.argwhere(weights).tolist():
            index = tuple(slice(o, o + n, s) for o, n, s in zip(offset, counts, steps, strict=True))
            total += array[index] * float(weights[tuple(offset)])
        return total

    def smoothed_products(
        self, factors: Sequence[Array], closing: Array, width: int, region: Region, out: Array
    ) -> None:
        a, b = factors
        hankel = arrays.windows(np, closing.conj(), b.shape[1])

        def scan_block(top: int) -> None:
            block = out[:, top : top + width]
            local = region.seen_from((top, 0))
            stop = local.spans(np, block.shape[1:])[1].max()
            reach = stop + width - 1
            if stop > 0:
                down = _column_sums(a[:, top:], hankel[:, top:, :reach], width, block.shape[1])
                for rows, sums in down:
                    block[:, rows, :stop] = self.window_sums(sums * b[:, None, :reach], width, 2)
            np.copyto(block, complex(np.nan, np.nan), where=local.outside(np, block.shape[1:]))

        self.map(scan_block, range(0, out.shape[1], width))


def _column_sums(a: Array, hankel: Array, width: int, height: int) -> Iterator[tuple[slice, Array]]:
    """Window sums down the first `height` rows of ``a[:, :, None] * hankel``, a few at a time."""

    def terms(start: int, stop: int) -> Array:
        return np.multiply(a[:, start:stop, None], hankel[:, start:stop], dtype=complex)

    groups = slices(width, max(8, math.isqrt(width)))
    below: list[Array] = [0]
    for rows in groups[:0:-1]:
        below.append(below[-1] + terms(rows.start, rows.stop).sum(axis=1, keepdims=True))
    prefixes = np.zeros((1, 1, 1))
    for rows in groups:
        start = rows.start
        stop = min(rows.stop, height)
        if start >= stop:
            return
        suffixes = terms(start, rows.stop)[:, ::-1].cumsum(axis=1)[:, ::-1] + below.pop()
        entering = terms(start + width - 1, stop + width - 1)
        if start == 0:
            entering[:, 0] = 0  # the first window is a whole block
        prefixes = prefixes[:, -1:] + entering.cumsum(axis=1)
        yield slice(start, stop), suffixes[:, : stop - start] + prefixes


def _add_each_segment(factors: Sequence[Array], closing: Array, total: Array) -> None:
    a, b = factors
    hankel = arrays.windows(np, closing.conj(), total.shape[2])
    for s in range(a.shape[1]):
        term = hankel[:, s] * a[:, s, :, None]
        term *= b[:, s, None, :]
        total += term


def _add_columns(
    a: Array, conj_b: Array, conj_c: Array, region: Region, total: Array, columns: range
) -> None:
    """A column at a time, as dot products. The factors are ``[channel, bin, segment]``."""
    pairs = np.empty_like(a)
    for j in columns:
        start = max(0, region.low - j, j - region.leads[0])
        stop = min(a.shape[1], region.high - j + 1)
        if start < stop:
            some = pairs[:, : stop - start]
            np.multiply(a[:, start:stop], conj_c[:, start + j : stop + j], some)
            total[:, start:stop, j] += np.vecdot(conj_b[:, j, None], some)
