"""A source that takes the mean segment off every segment, for ``center=True``.

With trials there is a mean for each position within them: the evoked response. The transform is
linear, so this is the same as taking the mean off each coefficient.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...backends.arrays import on_its_device, windows
from ...backends.protocol import Backend
from ...base import checks
from ...base.slicing import nested_boxes
from ...base.types import Array, Vector
from ..signals.rows import Derived, Signal
from .coefficients import Coefficients
from .segments import Box, Source

FEWEST_AVERAGED = 3
"""The third k-statistic divides by (m - 1)(m - 2)."""
_HOST_BLOCK = 1 << 17
_DEVICE_BLOCK = 1 << 24
_ROUNDING = 2.0**-44
"""Of a mean of many equal numbers, relative to them."""


class MeanSegments(NamedTuple):
    values: Array | None
    """``[row, position, time]``, on the signal's device. None if they are already taken off."""
    counts: Vector
    """``[row, position]``: how many segments each is the mean of."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Centred(Source):
    means: MeanSegments
    is_unbiased: bool = False

    suits_a_cluster: ClassVar[bool] = False
    shares_segments: ClassVar[bool] = False

    def arranged(self, patterns: Sequence[Sequence[int]], *, is_unbiased: bool) -> Self:
        source = super().arranged(patterns, is_unbiased=is_unbiased)
        return replace(source, is_unbiased=is_unbiased and self.settings.order == 3)

    @property
    def _segment_copies(self) -> int:
        return super()._segment_copies + 2

    def _positions(self, box: Box) -> slice:
        return box.segments if self.means.counts.shape[1] > 1 else slice(0, 1)

    def _cut(self, samples: Array, box: Box, rows: Vector, backend: Backend) -> Array:
        cut = super()._cut(samples, box, rows, backend)
        if self.means.values is None:
            return cut
        means = self.means.values[self.signal.xp.asarray(rows), None, self._positions(box)]
        return backend.centred(cut, backend.xp.asarray(means))

    def _weighted(self, gains: Vector, box: Box, rows: Vector) -> Vector:
        """Each of three legs takes the cube root of the k-statistic's m² / ((m - 1)(m - 2))."""
        if not self.is_unbiased:
            return gains
        m = self.means.counts[rows, self._positions(box)].clip(FEWEST_AVERAGED).astype(float)
        weights = np.cbrt(m * m / ((m - 1) * (m - 2)))
        return np.asarray(gains * (np.tile(weights, box.shape[0]) if m.shape[1] > 1 else weights))


@dataclass(frozen=True, eq=False, kw_only=True)
class CentredCoefficients(Centred, Coefficients):
    pass


def mean_bytes(source: Source) -> int:
    """What `mean_segments` holds: the sums, their first terms, and the means."""
    positions = source.per_trial if source.signal.trials > 1 else 1
    itemsize = 16 if source.signal.dtype.kind == "c" else 8
    return 3 * source.signal.rows * positions * source.width_and_hop[0] * itemsize


def mean_segments(source: Source) -> MeanSegments:
    """One pass over the signal. A segment that holds a gap is left out."""
    signal = source.signal
    xp = signal.xp
    width, hop = source.width_and_hop
    by_position = signal.trials > 1
    shape = signal.rows, source.per_trial if by_position else 1
    counts = np.zeros(shape, int)
    shares_hops = not by_position and width == 2 * hop
    most = (_HOST_BLOCK if xp is np else _DEVICE_BLOCK) // (hop if shares_hops else width)
    with on_its_device(signal.device_array), np.errstate(all="ignore"):
        sums = xp.zeros((*shape, width), complex if signal.dtype.kind == "c" else float)
        firsts = xp.zeros(sums.shape, sums.dtype)
        for rows, trials, segments in nested_boxes(
            (signal.rows, signal.trials, source.per_trial), most
        ):
            stop = (segments.stop - 1) * hop + width
            block = signal.read(
                np.arange(rows.start, rows.stop), trials, segments.start * hop, stop
            )
            cut = windows(xp, block, width, hop)
            cut = cut if by_position else cut.swapaxes(1, 2)  # the second axis is averaged over
            place = rows, segments if by_position else slice(0, 1)
            if trials.start == 0 and (by_position or segments.start == 0):
                firsts[place] = cut[:, 0]
            halves = _sum_of_halves(xp, block[:, 0], hop, sums.dtype) if shares_hops else None
            total, count = _sum_of_whole(xp, cut, sums.dtype, halves)
            sums[place] += total
            counts[place] += count
            signal.release()
        if source.settings.nan_policy == "raise" and counts.sum() < signal.rows * source.segments:
            source.refuse_gaps()
        means = sums / xp.asarray(np.where(counts >= FEWEST_AVERAGED, counts, np.nan))[..., None]
        # Segments that are all alike must leave zeros, and not one rounding error in every segment.
        return MeanSegments(
            xp.where(abs(means - firsts) <= _ROUNDING * abs(firsts), firsts, means), counts
        )


def _sum_of_halves(xp: Any, samples: Array, hop: int, dtype: Any) -> Array:
    """The sum of segments that overlap by half. It reads each sample once, and not twice."""
    halves = samples.reshape(len(samples), -1, hop)
    shared = halves[:, 1:-1].sum(axis=1, dtype=dtype)
    return xp.concatenate([shared + halves[:, 0], shared + halves[:, -1]], axis=1)[:, None]


def _sum_of_whole(
    xp: Any, cut: Array, dtype: Any, total: Array | None
) -> tuple[Array, Vector | int]:
    """Over the second axis of ``cut[row, :, position, time]``: the sum, and how many it holds.

    `total` is the sum of them all, if that is known.
    """
    if total is None:
        total = cut.sum(axis=1, dtype=dtype)
    if xp.isfinite(total).all():
        return total, cut.shape[1]
    is_whole = xp.isfinite(cut).all(axis=3)
    total = xp.where(is_whole[..., None], cut, 0).sum(axis=1, dtype=dtype)
    return total, checks.on_host(is_whole.sum(axis=1))


class LessMeanTrial(Derived):
    """Trials less their mean, sample by sample. It serves where there is no grid of segments."""

    def __init__(self, base: Signal) -> None:
        super().__init__(base)
        xp = self.xp
        self.dtype = np.dtype(complex if base.dtype.kind == "c" else float)
        most = _HOST_BLOCK if xp is np else _DEVICE_BLOCK
        with on_its_device(self.device_array), np.errstate(all="ignore"):
            sums = xp.zeros((self.rows, self.length), self.dtype)
            counts = xp.zeros(sums.shape)
            for rows, trials, times in nested_boxes((self.rows, self.trials, self.length), most):
                block = base.read(np.arange(rows.start, rows.stop), trials, times.start, times.stop)
                is_finite = xp.isfinite(block)
                sums[rows, times] += xp.where(is_finite, block, 0).sum(axis=1, dtype=self.dtype)
                counts[rows, times] += is_finite.sum(axis=1)
            self._means = xp.where(counts >= FEWEST_AVERAGED, sums / counts, np.nan)
            averaged = checks.on_host((counts * counts).sum(axis=1) / counts.sum(axis=1))
        self.counts = np.nan_to_num(averaged)[:, None]
        """``[row, 1]``: the trials that a typical sample's mean is taken over."""

    @property
    def is_dask(self) -> bool:
        return False

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        means = self._means[self.xp.asarray(rows), None, start:stop]
        with np.errstate(invalid="ignore"):
            return self.base.read(rows, trials, start, stop) - means
