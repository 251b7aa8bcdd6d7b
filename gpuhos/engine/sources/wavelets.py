"""A source of wavelet coefficients, whose times take the place of segments.

A block of samples is transformed with a margin at each end, weighted by each wavelet's spectrum,
and folded, which keeps every `step`-th time of its inverse transform.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.fft import next_fast_len

from ...backends.arrays import complex_type
from ...backends.bands import Bands
from ...backends.protocol import Backend, Transform
from ...backends.spectra import Spectra
from ...backends.survey import SIZE
from ...base.settings import WAVELET_LAGS, Settings
from ...base.slicing import ceil_div, slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..signals.gaps import row_versions
from ..signals.rows import Derived, Signal
from .census import SILENT, Census
from .segments import Box, Reading, Source, by_row

Group: TypeAlias = tuple[slice, Bands | None]
"""A run of stored bins, with its wavelets if it has any."""

REACH = 4.0
"""In standard deviations of the wavelet's envelope. Times so near an end or a gap are left out."""
_MARGIN = 7.5
"""The same for what is read about a block. Beyond it the envelope is under 1e-12."""


def deviation(settings: Settings, frequency_bin: int) -> float:
    """That of the envelope, in samples."""
    return float(settings.morlet.cycles * settings.bins(settings.fs) / (2 * np.pi * frequency_bin))


def margin(settings: Settings, bins: Vector) -> int:
    step = settings.morlet.step
    return math.ceil(_MARGIN * deviation(settings, abs(bins).min()) / step) * step


class Wrapped(Derived):
    """Samples `start` to `stop` of a signal that repeats, as its DFT takes it to."""

    def __init__(self, base: Signal, start: int, stop: int) -> None:
        super().__init__(base)
        self._start = start
        self.length = stop - start

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        n = self.base.length
        start = start + self._start
        stop = stop + self._start
        blocks = []
        for lap in range(start // n, ceil_div(stop, n)):
            blocks.append(
                self.base.read(rows, trials, max(0, start - lap * n), min(n, stop - lap * n))
            )
        return blocks[0] if len(blocks) == 1 else self.xp.concatenate(blocks, axis=2)

    @property
    def is_dask(self) -> bool:
        return False

    @property
    def is_on_disk(self) -> bool:
        return True

    def first_samples(self, rows: Vector) -> Vector | int:
        return self._start


@dataclass(frozen=True, eq=False, kw_only=True)
class Wavelets(Source):
    """Its signal has a `margin` at each end of every row. Bins that are not listed are zero."""

    bins: Vector
    means: Vector
    """``[row of the user's signal, trial]``: taken from the samples."""

    suits_a_cluster: ClassVar[bool] = False
    shares_segments: ClassVar[bool] = False
    cuts_segments: ClassVar[bool] = False

    @cached_property
    def _margin(self) -> int:
        return margin(self.settings, self.bins)

    @cached_property
    def _known_groups(self) -> dict[tuple[int, int], list[Group]]:
        return {}

    @property
    def width_and_hop(self) -> tuple[int, int]:
        return 2 * self._margin + 1, self.settings.morlet.step

    @property
    def sample_bytes(self) -> tuple[int, int]:
        width, step = self.width_and_hop
        each = 16 * (8 * step + 5 * len(self.bins) // 4 + self.settings.nfft) + 3 * step * len(
            self.bins
        )
        return each, each * (width // step + 1)

    def _chunk(
        self,
        samples: Array,
        box: Box,
        rows: Vector,
        legs: Vector,
        before: Census | None,
        reading: Reading,
    ) -> tuple[Spectra, Census]:
        backend = reading.backend
        xp = reading.backend.xp
        width, step = self.width_and_hop
        count = box.shape[1]
        frames = self.signal.rows // len(self.means)
        x = samples[..., : (count - 1) * step + width] - backend.constant(
            self.means[rows // frames, box.trials, None]
        )
        kept = self._kept(backend, x, box, rows)
        every_row = np.arange(len(rows))
        flags = None
        if self.rule.may_have_gaps:  # the margins reach further than the times that a gap drops
            x = xp.where(xp.isfinite(x), x, 0)
        if kept is not None or (before is not None and (before.counts < before.seen).any()):
            kept = np.ones((len(rows), math.prod(box.shape)), bool) if kept is None else kept
            every_row, legs, flags = row_versions(
                kept, legs, 0 * legs if before is None else before.exponents
            )
        survey = backend.survey(x[:, :, None], x[..., :0], self.rule)
        summary = survey.summary(np.arange(len(rows)), None, 0)[every_row]
        exponents = self._exponents(
            summary[:, SIZE], None if before is None else by_row(before.exponents, legs)
        )
        gains = np.ldexp(1.0 * (exponents > SILENT), -exponents)
        with stage("transform"):
            x = (x if flags is None else x[backend.constant(every_row)]) * backend.constant(gains)[
                :, None, None
            ]
            values = self._coefficients(backend, x, count, reading)
            if flags is not None:
                values *= backend.constant(flags)[..., None]
            spectra = backend.spectra(values, reading.how).of(legs)
        spectra.kept = flags
        used = None if flags is None else flags[legs[:, 0]]
        return spectra, Census.of(self.settings, exponents[legs], summary[legs], box.shape, used)

    @property
    def _near_distances(self) -> Sequence[int]:
        return WAVELET_LAGS

    def _kept(self, backend: Backend, x: Array, box: Box, rows: Vector) -> Vector | None:
        """``[row, trial and time]``, or None if every time is clear of the ends and of gaps."""
        _, start, stop, step = self.settings.morlet
        count = box.shape[1]
        centres = self._margin + step * np.arange(count)
        times = (
            np.reshape(self.signal.first_samples(rows), (-1, 1, 1))
            + box.segments.start * step
            + centres
        )
        kept = np.broadcast_to((times >= start) & (times < stop), (len(rows), *box.shape))
        if self.rule.may_have_gaps:
            gaps = np.cumsum(~backend.to_host(backend.xp.isfinite(x)), axis=2)
            kept = kept & (gaps[..., centres + start] == gaps[..., centres - start - 1])
        return None if kept.all() else kept.reshape(len(rows), -1)

    def _coefficients(self, backend: Backend, x: Array, count: int, reading: Reading) -> Array:
        """``[row, trial and time, bin]``, as large as a boxcar segment's spectrum would be."""
        xp = backend.xp
        how = reading.how
        step = self.width_and_hop[1]
        length = int(next_fast_len(ceil_div(x.shape[2], step), real=True))
        first = self._margin // step
        spectrum = xp.zeros((*x.shape[:2], length * step), complex)
        spectrum[..., : x.shape[2]] = x.conj()
        # With its bins mirrored, the forward transform is the inverse.
        spectrum = backend.fft(spectrum).conj().astype(complex_type(xp, how.precision), copy=False)
        spectrum = spectrum.reshape(-1, length * step)
        values = xp.empty((len(spectrum), how.bins, length), spectrum.dtype)
        share = min(
            backend.profile.batch_bytes // 4 // values[:, 0].nbytes,
            ceil_div(len(self.bins), backend.workers),
        )
        if (length, share) not in self._known_groups:
            self._known_groups[length, share] = self._groups(how, length * step, share)

        def transform(group: Group) -> None:
            folded = values[:, group[0]]
            bands = group[1]
            if bands is None:
                folded[...] = 0
                return
            backend.fold_bands(spectrum, bands, folded)
            done = backend.fft(folded)
            if xp is not np or not np.may_share_memory(done, folded):
                folded[...] = done

        backend.map(transform, self._known_groups[length, share])
        return values[..., first : first + count].swapaxes(1, 2).reshape(len(x), -1, how.bins)

    def _groups(self, how: Transform, total: int, most: int) -> list[Group]:
        """For a block of `total` samples, with at most so many wavelets each."""
        settings = self.settings
        signed = np.zeros(how.bins)
        signed[self.bins % how.nfft] = self.bins
        centres = -signed * total / settings.bins(settings.fs)
        edges = [0, *(np.flatnonzero(np.diff(signed == 0)) + 1).tolist(), how.bins]

        def bands(run: slice) -> Bands:
            widths = abs(centres[run]) / cycles
            gains = np.sqrt(settings.nperseg / (math.sqrt(math.pi) * widths * total))
            return Bands(centres[run], widths, gains, _MARGIN, total, how.precision)

        cycles = self.settings.morlet.cycles
        groups = []
        for low, high in pairwise(edges):
            for some in slices(high - low, most if signed[low] else high - low):
                run = slice(low + some.start, low + some.stop)
                groups.append((run, bands(run) if signed[low] else None))
        return groups
