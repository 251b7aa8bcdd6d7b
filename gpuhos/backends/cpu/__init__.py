"""The ``cpu`` backend: Numba kernels, shared out among threads."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from .. import arrays, threads
from ..memory import MIB
from ..protocol import Array, Profile, Transform
from ..region import Region
from ..vectorised import NumpyBackend
from . import fused, jit, pointwise, products, scans
from .simd import ROWS

_SIDE = 528
"""The most rows or columns of one call of the triple kernel, whose panels stay in cache."""
_LEAST_PRODUCTS = 400_000
"""A task with fewer products, or `_LEAST_POINTS`, costs more to hand over than to do."""
_LEAST_POINTS = 40_000
_MOST_PRODUCTS = 200_000_000
"""A longer task would keep Ctrl-C waiting."""
_BOXCAR = np.empty(0)
_SHORT_PRIMES = {n for n in range(37, 300) if all(n % k for k in range(2, 20))}
"""Lengths whose DFT is quicker as a matrix product than as an FFT."""

# glibc keeps freed memory up to twice the largest block that it has seen freed. Without this
# untouched one, it would return a chunk's temporaries after each call, to be faulted in again.
np.empty(16 * MIB, np.uint8)


class CpuBackend(NumpyBackend):
    """Implements `Backend`. With `patient` false it runs only kernels that are already compiled."""

    name = "cpu"
    profile = Profile(12 * MIB, 4 * MIB, 2 * MIB, product=0.6, sweep=3.0, fused=3.0, fft=12.0)

    def __init__(self, workers: int, *, patient: bool = True) -> None:
        super().__init__(workers)
        self._patient = patient

    def active(self) -> AbstractContextManager[None]:
        patient, self._patient = self._patient, True  # a job that has begun to yield must finish
        return nullcontext() if patient else jit.cached_only()

    def _parts(self, work: float, least: int) -> int:
        """How many threads this much work can keep busy."""
        return 1 if threads.inside_task() else max(1, min(self.workers, int(work // least)))

    def _prepare(self, segments: Array, gains: Array, how: Transform) -> Array:
        is_real = segments.dtype.kind == "f"
        out = np.empty(
            segments.shape, how.precision if is_real else arrays.complex_type(np, how.precision)
        )
        taper = _BOXCAR if how.taper is None else how.taper
        pointwise.prepare(_adjacent(segments), gains, taper, how.trend_terms, out)
        return out

    def _spectra(self, segments: Array, nfft: int) -> Array:
        channels, count, n = segments.shape
        if segments.dtype.kind == "c" or nfft not in _SHORT_PRIMES or channels * count < nfft // 4:
            return super()._spectra(segments, nfft)
        matrix, samples = _dft_matrix(nfft, segments.dtype)[:n], segments.reshape(-1, n).T
        sums = np.zeros((1, channels * count, matrix.shape[1]))
        self._add_triples((samples[None], matrix[None]), None, Region.everything(2), sums)
        spectra = sums.view(complex).reshape(channels, count, -1)
        return spectra.astype(arrays.complex_type(np, segments.dtype), copy=False)

    def power(self, spectra: Array) -> Array:
        spectra, out = _adjacent(spectra), np.empty(spectra.shape, spectra.real.dtype)
        count = math.prod(spectra.shape[:2])
        boxes = arrays.boxes(spectra.shape, -(-count // self._parts(out.size, 2 * _LEAST_POINTS)))
        self.map(lambda box: pointwise.power(spectra[box], out[box]), list(boxes))
        return out

    def products(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        if len(factors) == 2:
            self._add_triples(factors, closing, region, total)
        elif closing is None:
            super().products(factors, closing, region, total)
        elif len(factors) == 3:
            self._add_quadruples(factors, closing, region, total)
        else:
            most = 4 * self.profile.batch_bytes
            arrays.add_folded(np, self.products, factors, closing, region, total, most)

    def _add_triples(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        a, b = factors
        starts, stops = region.spans(np, total.shape[1:])
        # Rows go to the kernel in whole blocks; even an empty one is packed.
        work = np.add.reduceat(np.maximum(stops - starts, 0) + 16, range(0, len(stops), ROWS))
        parts = self._parts(work.sum() * a.shape[0] * a.shape[1], _LEAST_PRODUCTS)
        groups = arrays.slices(len(total), -(-len(total) // parts))
        bands = _balanced(work, -(-parts // len(groups)), _SIDE // ROWS)

        def tasks() -> Iterator[tuple[slice, slice, slice]]:
            for band in bands:
                rows = slice(band.start * ROWS, min(band.stop * ROWS, len(stops)))
                start, stop = starts[rows].min(), stops[rows].max()
                for part in arrays.slices(max(0, stop - start), _SIDE):
                    columns = slice(start + part.start, start + part.stop)
                    yield from ((channels, rows, columns) for channels in groups)

        def add(task: tuple[slice, slice, slice]) -> None:
            channels, rows, columns = task
            first, edges = rows.start + columns.start, (columns.start, columns.stop)
            sums = slice(first, max(first, min(rows.stop + columns.stop - 1, region.high + 1)))
            spans = [end[rows].clip(*edges) - columns.start for end in (starts, stops)]
            last = None if closing is None else closing[channels, :, sums]
            products.add_triples(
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
        parts = self._parts(count, _LEAST_PRODUCTS)
        parts *= 1 + int(count // (parts * 4 * _MOST_PRODUCTS))

        def add(some: slice) -> None:
            products.add_quadruples(factors, closing, spans, range(some.start, some.stop), total)

        self.map(add, _balanced(work, parts, len(work)))

    def window_sums(self, array: Array, width: int, axis: int) -> Array:
        outer, n, inner = arrays.around(array.shape, axis)
        lines, count = np.ascontiguousarray(array).reshape(outer, n, inner), n - width + 1
        out = np.empty((outer, count, inner), array.dtype)

        def scan(box: tuple[slice, slice]) -> None:
            start, stop = box[1].start * width, box[1].stop * width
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
            channels, rows = box[0], slice(box[1].start * width, box[1].stop * width)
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
        size, blocks = math.prod(shape), -(-shape[1] // width)
        parts = max(self._parts(size, _LEAST_POINTS), size // (16 * _LEAST_POINTS))
        return list(arrays.boxes((shape[0], blocks), -(-shape[0] * blocks // parts)))


@lru_cache(maxsize=4)
def _dft_matrix(nfft: int, dtype: Any) -> Array:
    """``[time, real and imaginary parts of each bin]``, for a real signal."""
    return np.fft.rfft(np.eye(nfft)).view(float).astype(dtype)


def _adjacent(array: Array) -> Array:
    return array if array.strides[-1] == array.itemsize else np.ascontiguousarray(array)


def _balanced(work: Array, parts: int, longest: int) -> list[slice]:
    """Cut `work` into `parts` runs of equal sum, and those into runs of at most `longest`."""
    if parts == 1:
        return arrays.slices(len(work), longest)
    done = np.cumsum(work) - work / 2
    cuts = np.searchsorted(done, work.sum() * np.arange(1, parts) / parts).tolist()
    return [
        slice(start + run.start, start + run.stop)
        for start, stop in pairwise([0, *cuts, len(work)])
        for run in arrays.slices(stop - start, longest)
    ]
