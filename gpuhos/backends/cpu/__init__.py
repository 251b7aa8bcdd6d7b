"""The ``cpu`` backend: Numba kernels, shared out among threads."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial

import numpy as np

from ...base.limits import MIB
from ...base.slicing import boxes, ceil_div, nested_boxes, slices
from ...base.types import Array
from .. import arrays
from ..bands import Bands
from ..numpy import NumpyBackend
from ..protocol import AcrossPhase, Profile, Quotient, Segments, Transform
from ..region import Region
from ..spectra import Spectra
from ..survey import COLUMNS, Survey, SurveyRule, empty_summary
from . import (
    few_segments,
    fft,
    finishing,
    folding,
    fused,
    jit,
    matrices,
    records,
    scans,
    segments,
    sharing,
)
from .llvm.simd import ROWS
from .llvm.tiles import slot_bytes
from .llvm.views import is_adjacent
from .panel import Panel, kernel_arguments
from .sharing import LEAST_POINTS, LEAST_PRODUCTS, MOST_PRODUCTS, balanced
from .unpacked import Unpacked

_SIDE = 528
"""The most rows or columns of one call of the kernel for few segments, to stay in cache."""

# glibc keeps freed memory up to twice the largest block that it has seen freed. Without this
# untouched one, it would return a chunk's temporaries after each call, to be faulted in again.
np.empty(31 * MIB, np.uint8)


class CpuBackend(NumpyBackend):
    """Implements `Backend`. With `patient` false it runs only kernels that are already compiled."""

    name = "cpu"
    profile = usual_profile = Profile(
        12 * MIB,
        4 * MIB,
        2 * MIB,
        product=0.6,
        sweep=3.0,
        fused=3.0,
        fft=12.0,
        panel_segments=24,
        panel_bytes=slot_bytes(2),
        panel_product=0.4,
    )

    def __init__(self, workers: int, *, patient: bool = True) -> None:
        super().__init__(workers)
        self._patient = patient

    def active(self) -> AbstractContextManager[None]:
        patient = self._patient
        self._patient = True  # a job that has begun to yield must finish
        return nullcontext() if patient else jit.cached_only()

    def _parts(self, work: float, least: int) -> int:
        return sharing.parts(self.workers, work, least)

    def _subtract(self, samples: Array, means: Array, out: Array) -> None:
        if _is_plain(samples) and _is_plain(means):
            segments.subtract(samples, means, out)
        else:
            super()._subtract(samples, means, out)

    def _measure(self, samples: Array, rule: SurveyRule, out: Array) -> None:
        if not _is_plain(samples):
            super()._measure(samples, rule, out)
            return

        def measure(box: tuple[slice, slice, slice]) -> None:
            linear = rule.trend_terms > 1
            segments.measure(samples[box], rule.piece, linear, segments.LANE_NUMBERS, out[box])

        most = ceil_div(math.prod(samples.shape[:3]), self._parts(samples.size, 4 * LEAST_POINTS))
        self.map(measure, list(nested_boxes(samples.shape, most)))

    def _surveyed(self, pieces: Array, n: int, rule: SurveyRule, tail_is_finite: bool) -> Survey:
        """Most chunks hold nothing odd, and need only their summary."""
        is_plain = pieces.shape[2:4] == (1, 1) and not (rule.may_have_gaps or rule.wants_counts)
        if is_plain:
            summary = np.c_[empty_summary(len(pieces)), np.zeros(len(pieces))]
            floors = np.array(rule.floors, float)
            segments.summarise(pieces[:, :, 0, 0], rule.trend_terms > 0, floors, summary)
            if not summary[:, COLUMNS].any():
                return Survey(pieces[:, :, 0], tail_is_finite, ready_summary=summary[:, :COLUMNS])
        return super()._surveyed(pieces, n, rule, tail_is_finite)

    def transform(self, segments: Segments, how: Transform) -> Spectra:
        if _is_plain(segments.samples) and records.suits(
            segments, how, 4 * self.profile.batch_bytes
        ):
            return records.Records(self, segments, how, partial(self._transformed, segments, how))
        if not how.panel_bins or how.nfft > fft.LONGEST or not _is_plain(segments.samples):
            return super().transform(segments, how)
        _, trials, count, _ = segments.samples.shape
        return Panel(self, len(segments.rows), trials * count, how).transform(segments)

    def _prepared(self, given: Segments, box: tuple[slice, ...], how: Transform) -> Array:
        if not _is_plain(given.samples):
            return super()._prepared(given, box, how)
        *_, count, n = given.samples.shape
        out = np.empty((*(part.stop - part.start for part in box), n), how.precision)
        first = box[1].start * count + box[2].start
        segments.prepare(*kernel_arguments(given, box[0], how), first, out.reshape(len(out), -1, n))
        return out

    def spectra(self, values: Array, how: Transform) -> Spectra:
        return Panel.of_values(self, values, how) if how.panel_bins else Unpacked(self, values, how)

    def fold_bands(self, spectra: Array, bands: Bands, out: Array) -> None:
        folding.fold(spectra, bands.spans, bands.weights, out)

    def write_scaled(self, values: Array, gains: Array, region: Region, out: Array) -> None:
        if out.ndim not in (3, 4):
            super().write_scaled(values, gains, region, out)
            return

        def write(part: Callable[[Array], Array], *lines: Array) -> None:
            finishing.write_scaled(part(values), *lines, part(out))

        self._over_lines(write, gains, region, out.shape)

    def write_quotient(
        self, quotient: Quotient, gains: Array, region: Region, out: Array, angle: Array | None
    ) -> None:
        if out.ndim not in (3, 4):
            super().write_quotient(quotient, gains, region, out, angle)
            return
        total = (
            quotient.total if is_adjacent(quotient.total) else np.ascontiguousarray(quotient.total)
        )
        divisors = [
            np.broadcast_to(array, out.shape) for array in (quotient.first, quotient.second)
        ]

        def write(part: Callable[[Array], Array], *lines: Array) -> None:
            angles = part(out)[:0] if angle is None else part(angle)
            given = part(total), *map(part, divisors), quotient.is_root
            finishing.write_quotient(*given, *lines, part(out), angles)

        self._over_lines(write, gains, region, out.shape)

    def across_phase(self, blocks: Array, energy: Array, square: Array) -> AcrossPhase:
        channels, count, *shape = blocks.shape
        blocks = blocks.reshape(channels, count, -1)
        energy, square = (np.ascontiguousarray(a).reshape(channels, -1) for a in (energy, square))
        total = np.empty(square.shape, complex)
        measures = np.empty((3, *square.shape))

        def measure(box: tuple[slice, slice]) -> None:
            given = blocks[box[0], :, box[1]], energy[box], square[box]
            finishing.across_phase(*given, total[box], measures[:, *box])

        self.map(measure, sharing.even_boxes(self.workers, total.shape, blocks.size, LEAST_POINTS))
        return AcrossPhase(*(array.reshape(channels, *shape) for array in (total, *measures)))

    def _over_lines(
        self, write: Callable[..., None], gains: Array, region: Region, shape: tuple[int, ...]
    ) -> None:
        """Share out a kernel of `finishing`. It is given how to cut each array, gains and spans."""
        spans = _spans(region, shape[1:])
        lift = (None,) * (4 - len(shape))

        def task(box: tuple[slice, slice]) -> None:
            ends = (end[(*lift, box[1])] for end in spans)
            write(lambda array: array[(box[0], *lift, box[1])], gains[box[0]], *ends)

        self.map(task, sharing.even_boxes(self.workers, shape, math.prod(shape), LEAST_POINTS))

    def products(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        has_kernel = len(factors) == 2 or (len(factors) == 3 and closing is not None)
        if has_kernel and factors[0].shape[1] >= 2 * self.profile.panel_segments:
            self._add_through_panels(factors, closing, region, total)
        elif len(factors) == 2:
            self._add_triples(factors, closing, region, total)
        elif closing is None:
            super().products(factors, closing, region, total)
        elif len(factors) == 3:
            self._add_quadruples(factors, closing, region, total)
        else:
            most = 4 * self.profile.batch_bytes
            arrays.add_folded(np, self.products, factors, closing, region, total, most)

    def regressor_grams(self, x: Array, y: Array) -> Array:
        bins = y.shape[1]
        side = ceil_div(bins + 2, ROWS) * ROWS
        grams = np.zeros((bins, side, side), complex)
        work = (bins + 2 - np.arange(bins) / 2) ** 2 * len(x) / 4
        parts = max(self._parts(work.sum(), LEAST_PRODUCTS), int(work.sum() // MOST_PRODUCTS))
        self.map(partial(matrices.add_grams, x, y, grams), balanced(work, parts, bins))
        return grams[:, : bins + 2, : bins + 2]

    def triad_matrices(self, spectra: Array, weights: Array, triads: Array, total: Array) -> None:
        work = total.size * len(weights) // 2
        parts = max(self._parts(work, LEAST_PRODUCTS), work // (4 * MOST_PRODUCTS))

        def add(some: slice) -> None:
            matrices.add_triads(spectra, weights, triads[some], total[some])

        self.map(add, slices(len(triads), ceil_div(len(triads), parts)))

    def _add_through_panels(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        legs = [*factors] if closing is None else [*factors, closing]
        if not region.touches(total.shape[1:]):
            return
        per_segment = sum(leg[0, 0].nbytes for leg in legs)
        most = max(256, 4 * self.profile.batch_bytes // per_segment // 256 * 256)
        count = legs[0].shape[1]
        for channels in slices(len(total), most // max(256, count)):
            for first in range(0, count, most):
                panel, bins = Panel.of_legs(
                    self, [leg[channels, first : first + most] for leg in legs]
                )
                rows = np.arange(channels.stop - channels.start)[:, None]
                panel.of(rows.repeat(total.ndim, axis=1)).products(
                    bins, None, region, total[channels]
                )

    def _add_triples(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        a, b = factors
        starts, stops = region.spans(np, total.shape[1:])
        # Rows go to the kernel in whole blocks; even an empty one is packed.
        work = np.add.reduceat(np.maximum(stops - starts, 0) + 16, range(0, len(stops), ROWS))
        parts = self._parts(work.sum() * a.shape[0] * a.shape[1], LEAST_PRODUCTS)
        groups = slices(len(total), ceil_div(len(total), parts))
        bands = balanced(work, ceil_div(parts, len(groups)), _SIDE // ROWS)

        def tasks() -> Iterator[tuple[slice, slice, slice]]:
            for band in bands:
                rows = slice(band.start * ROWS, min(band.stop * ROWS, len(stops)))
                start = starts[rows].min()
                stop = stops[rows].max()
                for part in slices(max(0, stop - start), _SIDE):
                    columns = slice(start + part.start, start + part.stop)
                    yield from ((channels, rows, columns) for channels in groups)

        def add(task: tuple[slice, slice, slice]) -> None:
            channels, rows, columns = task
            first = rows.start + columns.start
            edges = (columns.start, columns.stop)
            sums = slice(first, max(first, min(rows.stop + columns.stop - 1, region.high + 1)))
            spans = [end[rows].clip(*edges) - columns.start for end in (starts, stops)]
            last = None if closing is None else closing[channels, :, sums]
            few_segments.add_triples(
                (a[channels, :, rows], b[channels, :, columns]), last, spans, total[task]
            )

        self.map(add, list(tasks()))

    def _add_quadruples(
        self, factors: Sequence[Array], closing: Array, region: Region, total: Array
    ) -> None:
        starts, stops = spans = region.spans(np, total.shape[1:])
        sums = np.add.outer(*map(np.arange, stops.shape))
        work = np.bincount(sums.ravel(), np.where(stops > starts, stops - starts + 8, 0).ravel())
        count = work.sum() * closing.shape[0] * closing.shape[1]
        parts = self._parts(count, LEAST_PRODUCTS)
        parts *= 1 + int(count // (parts * 4 * MOST_PRODUCTS))

        def add(some: slice) -> None:
            few_segments.add_quadruples(
                factors, closing, spans, range(some.start, some.stop), total
            )

        self.map(add, balanced(work, parts, len(work)))

    def window_sums(self, array: Array, width: int, axis: int) -> Array:
        outer, n, inner = arrays.around(array.shape, axis)
        lines = np.ascontiguousarray(array).reshape(outer, n, inner)
        count = n - width + 1
        out = np.empty((outer, count, inner), array.dtype)

        def scan(box: tuple[slice, slice]) -> None:
            start = box[1].start * width
            stop = box[1].stop * width
            scans.sum_windows(
                lines[box[0], start : stop + width - 1], width, out[box[0], start:stop]
            )

        self.map(scan, self._whole_blocks(out.shape, width))
        return out.reshape(*array.shape[:axis], count, *array.shape[axis + 1 :])

    def smoothed_products(
        self, factors: Sequence[Array], closing: Array, width: int, region: Region, out: Array
    ) -> None:
        a, b = factors
        starts, stops = region.spans(np, out.shape[1:])

        def scan(box: tuple[slice, slice]) -> None:
            channels = box[0]
            rows = slice(box[1].start * width, box[1].stop * width)
            halo = rows.stop + width - 1
            fused.smooth_triples(
                (a[channels, rows.start : halo], b[channels]),
                closing[channels, rows.start : halo + b.shape[1] - 1],
                width,
                (starts[rows], stops[rows]),
                out[channels, rows],
            )

        self.map(scan, self._whole_blocks(out.shape, width))

    def _whole_blocks(self, shape: Sequence[int], width: int) -> list[tuple[slice, slice]]:
        """Tasks over ``[outer, n, inner]``, as slices of `outer` and of n's blocks of `width`."""
        size = math.prod(shape)
        blocks = ceil_div(shape[1], width)
        parts = max(self._parts(size, LEAST_POINTS), size // (16 * LEAST_POINTS))
        return list(boxes((shape[0], blocks), ceil_div(shape[0] * blocks, parts)))


@lru_cache(maxsize=16)
def _spans(region: Region, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Cached, because every field of a tile is written over the same spans."""
    return region.spans(np, shape)


def _is_plain(samples: Array) -> bool:
    """Whether the compiled steps can read them."""
    return samples.dtype.kind == "f" and is_adjacent(samples)
