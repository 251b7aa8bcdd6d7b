"""Sums of lagged products of samples, a block of time at a time, and the cumulants that they give.

In general they are matrix products over time. The third moment at many lags is instead the inverse
transform of a cross-bispectrum: of each block, with that block extended by the lags, twice. That
takes O(L) work a sample, and not O(L²).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ...backends.arrays import add_products, windows
from ...backends.protocol import Backend
from ...backends.region import Region
from ...base.limits import describe_bytes
from ...base.slicing import ceil_div, nested_boxes, slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..scheduling.dispatch import refuse_endless, run_task
from ..scheduling.job import Execution
from ..scheduling.plan import working_budget
from ..sources.census import NOTHING_LEFT
from ..sources.segments import Box, Source

_FEWEST_TRANSFORMED = 48
"""Lags along an axis. With fewer, the matrix product is faster."""
_LEAST_BLOCK = 256

Finish = Callable[[Backend, Array], Array]


@dataclass(frozen=True)
class LagSums:
    """The mean over t of ``conj(x[t]) x[t+i] x[t+j] ...``, less its Gaussian part at order four."""

    source: Source
    lags: Sequence[range]
    unbiased: bool
    finish_bytes: int = 0
    """What is needed to finish one channel."""

    @property
    def _reach(self) -> int:
        reach = max(max(-axis[0], axis[-1]) for axis in self.lags)
        return 2 * reach if len(self.lags) == 3 else reach

    @property
    def _period(self) -> int:
        """The length of the transforms, or 0 if none is used."""
        is_square = len(self.lags) == 2 and self.lags[0] == self.lags[1]
        if not is_square or len(self.lags[0]) < _FEWEST_TRANSFORMED:
            return 0
        return 2 * int(next_fast_len(len(self.lags[0]) - 1))

    @property
    def _held_bytes(self) -> int:
        return 32 * self._period**2 + 80 * math.prod(map(len, self.lags)) + 128 * self._reach

    def run(self, execution: Execution, finish: Finish | None = None) -> tuple[Array, Vector, str]:
        """``finish(backend, cumulant[channel, lag, ...])``, the segments used, and the backend."""
        signal = self.source.signal
        settings = self.source.settings
        per_sample = self._period or math.prod(map(len, self.lags)) / 8
        work = signal.rows * self.source.segments * settings.nperseg * (20 + per_sample)
        refuse_endless(work, execution, signal, "lower maxlag")
        kind = "lags", len(self.lags), bool(self._period), settings.is_real
        return run_task(execution, partial(self._attempt, finish), work, kind, signal.device_array)

    def _attempt(
        self, finish: Finish | None, backend: Backend, max_memory: int | None
    ) -> tuple[Array, Vector, str]:
        source = self.source
        n = self.source.settings.nperseg
        shape = tuple(map(len, self.lags))
        kept_bytes = 16 * source.signal.rows * math.prod(shape) * (finish is None)
        if (size := self._held_bytes + kept_bytes) > (free := backend.free_memory()):
            raise MemoryError(
                f"a cumulant to maxlag={self.lags[0][-1]} would take {describe_bytes(size)}, and "
                f"{describe_bytes(free)} is free; lower maxlag"
            )
        per_sample = 400 if self._period else 64 + 32 * sum(shape)
        held = self._held_bytes + self.finish_bytes
        least = max(_LEAST_BLOCK, self._period)
        budget = working_budget(backend, max_memory, held + min(n, least) * per_sample)
        spare = budget - held if max_memory else max(budget, 64 * least * per_sample)
        length = min(n, max(least, spare // per_sample))
        most = max(1, budget // (held + n * per_sample))

        values = None
        counts = np.zeros(source.signal.rows, int)
        for rows in slices(source.signal.rows, most // source.segments):
            with np.errstate(all="ignore"):
                part, counts[rows] = self._mean(backend, rows, most, length)
                part = part if finish is None else finish(backend, part)
            if values is None:
                values = source.signal.xp.empty((len(counts), *part.shape[1:]), part.dtype)
            values[rows] = backend.to_host(part) if source.signal.xp is np else part
        if not counts.any():
            raise ValueError(NOTHING_LEFT)
        return values, counts, backend.name

    def _mean(self, backend: Backend, rows: slice, most: int, length: int) -> tuple[Array, Vector]:
        source = self.source
        xp = backend.xp
        height = rows.stop - rows.start
        total = 0
        counts = np.zeros(height, int)
        for _, trials, segments in nested_boxes(
            (1, source.signal.trials, source.per_trial), most // height
        ):
            pieces = partial(
                self._pieces,
                backend,
                np.arange(rows.start, rows.stop),
                Box(trials, segments),
                length,
            )
            means: Array = sum(
                x[..., self._reach : self._reach + piece].sum(axis=2) for x, piece, _ in pieces()
            )
            is_whole = xp.isfinite(means)
            kept = backend.to_host(is_whole).sum(axis=1)
            if source.settings.nan_policy == "raise" and kept.min() < is_whole.shape[1]:
                source.refuse_gaps()
            centre = (means / source.settings.nperseg)[..., None]
            centred = (
                (xp.where(is_whole[..., None] & inside, x - centre, 0), piece)
                for x, piece, inside in pieces()
            )
            with stage("cumulant"):
                total = total + self._sum(backend, centred)
            counts += kept
        if self._period:
            total = self._inverse(backend, total) / self._terms(xp, self.lags)
        return total / xp.asarray(np.where(counts, counts, np.nan)).reshape(
            -1, *[1] * len(self.lags)
        ), counts

    def _pieces(
        self, backend: Backend, rows: Vector, box: Box, length: int
    ) -> Iterator[tuple[Array, int, Array]]:
        """``[row, segment, time]`` with margins of the reach; its own length; what is inside."""
        source = self.source
        xp = backend.xp
        reach = self._reach
        n, hop = source.width_and_hop
        for times in slices(n, length):
            low = max(0, times.start - reach)
            high = min(n, times.stop + reach)
            start = box.segments.start * hop + low
            stop = (box.segments.stop - 1) * hop + high
            is_last = high == n and source.span(box.segments)[1] > stop
            block = xp.asarray(
                source.signal.read(
                    rows, box.trials, start, source.signal.length if is_last else stop
                )
            )
            if is_last and not xp.isfinite(block).all():
                source.refuse_gaps()
            cut = windows(xp, block[..., : stop - start], high - low, hop)
            x = xp.zeros(
                (*cut.shape[:3], times.stop - times.start + 2 * reach),
                xp.promote_types(cut.dtype, "float64"),
            )
            inside = np.zeros(x.shape[3], bool)
            first = low - times.start + reach
            x[..., first : first + high - low] = cut
            inside[first : first + high - low] = True
            source.signal.release()
            yield x.reshape(len(rows), -1, x.shape[3]), times.stop - times.start, xp.asarray(inside)

    def _sum(self, backend: Backend, pieces: Iterator[tuple[Array, int]]) -> Array:
        """Over the segments of a box, for each row."""
        xp = backend.xp
        reach = self._reach
        total = covariance = pseudo = None
        every = [range(-reach, reach + 1)]
        for x, fresh in pieces:
            if self._period:
                total = self._add_bispectra(backend, x, fresh, total)
                continue
            flat = x.reshape(-1, x.shape[2])
            first = flat[:, reach : reach + fresh, None]
            total = self._add_moment(backend, first.conj(), flat, self.lags, total)
            if len(self.lags) == 3:
                covariance = self._add_moment(backend, first.conj(), flat, every, covariance)
                pseudo = (
                    self._add_moment(backend, first, flat, every, pseudo)
                    if x.dtype.kind == "c"
                    else covariance
                )
        if self._period:
            return total
        assert total is not None
        each = total.reshape(len(total), *map(len, self.lags)) / self._terms(xp, self.lags)
        if covariance is not None and pseudo is not None:
            grids = np.ix_(*self.lags)
            terms = self._terms(xp, every)
            for a, b, c in (0, 1, 2), (0, 2, 1), (1, 2, 0):
                alone = (covariance[:, 0] / terms)[:, xp.asarray(grids[c] + reach)]
                each -= alone * (pseudo[:, 0] / terms)[:, xp.asarray(grids[a] - grids[b] + reach)]
        return each.reshape(*x.shape[:2], *each.shape[1:]).sum(axis=1)

    def _add_moment(
        self, backend: Backend, first: Array, x: Array, lags: Sequence[range], total: Array | None
    ) -> Array:
        rest = [
            windows(backend.xp, x[:, self._reach + axis[0] :], len(axis))[:, : first.shape[1]]
            for axis in lags
        ]
        legs = [first * rest[0], *rest[1:]] if len(rest) > 1 else [first, *rest]
        return add_products(backend, legs, None, Region.everything(len(legs)), total)

    def _terms(self, xp: Any, lags: Sequence[range]) -> Array:
        n = self.source.settings.nperseg
        grids = np.ix_(*lags)
        if not self.unbiased:
            return float(n)
        spread = reduce(np.maximum, grids, np.array(0)) - reduce(np.minimum, grids, np.array(0))
        return xp.asarray((n - spread).clip(1) * 1.0)

    def _add_bispectra(self, backend: Backend, x: Array, fresh: int, total: Array | None) -> Array:
        """``E(k1) E(k2) conj(A(k1 + k2))``, for blocks A and their extensions E."""
        xp = backend.xp
        period = self._period
        lags = self.lags[0]
        reach = self._reach
        size = period - len(lags) + 1
        count = ceil_div(fresh, size)
        laid = xp.zeros((2, *x.shape[:2], count * size + len(lags) - 1), x.dtype)
        laid[0, ..., :fresh] = x[..., reach : reach + fresh]
        laid[1, ..., : fresh + len(lags) - 1] = x[..., reach + lags[0] : reach + fresh + lags[-1]]
        blocks = xp.zeros((2, *x.shape[:2], count, period), complex)
        blocks[0, ..., :size] = windows(xp, laid[0, ..., : count * size], size, size)
        blocks[1] = windows(xp, laid[1], period, size)
        alone, extended = backend.fft(blocks).reshape(2, len(x), -1, period)
        rows = period // 2 + 1 if x.dtype.kind != "c" else period  # the rest are their conjugates
        closing = xp.concatenate([alone, alone[..., : rows - 1]], axis=2)
        return add_products(
            backend, [extended[..., :rows], extended], closing, Region.everything(2), total
        )

    def _inverse(self, backend: Backend, total: Array) -> Array:
        xp = backend.xp
        period = self._period
        count = len(self.lags[0])
        rows = total.shape[1]
        half = xp.zeros((len(total), count, period), complex)
        half[..., :rows] = backend.fft(total.conj())[..., :count].swapaxes(1, 2)
        if rows < period:
            half[..., 1 : rows - 1] *= 2
        values = backend.fft(half)[..., :count].swapaxes(1, 2) / period**2
        return values.real if rows < period else values.conj()
