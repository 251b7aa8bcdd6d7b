"""From samples to scaled spectra, a chunk of segments at a time, in one pass over the signal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...backends.arrays import windows
from ...backends.protocol import Backend, Segments, Transform
from ...backends.spectra import Form, Lag, Spectra
from ...backends.survey import MEAN, RESIDUAL, SIZE, SURVEY_BYTES, Survey, SurveyRule, rounding
from ...base.settings import MOST_NEAR_PAIRS, Settings
from ...base.slicing import boxes, ceil_div, slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..grid import Tile
from ..signals.gaps import refuse_gaps, row_versions
from ..signals.rows import Signal
from .blocks import block_length, runs_of
from .census import SILENT, Census

GRAIN = 16
"""The most segments that a CPU's vector holds.

If each chunk starts at a multiple of it, the block null's kernels need no copy of the spectra.
"""
_ROUNDED_FROM = 16 * GRAIN
"""Chunks of this many segments are rounded down to the grain, and so lose at most a sixteenth."""
_LONGEST_PIECE = 4096
_SHORTEST_PIECE = 32
_HEADROOM = 3
"""Binary orders by which a later chunk may pass the scale of the sums, before that is changed."""
_NEAR_SCALES = 6
"""Binary orders within which rows may share a scale at no cost in range."""
_DETRENDING_COPIES = 6
"""Of each segment, allowed for a function of the user's: ours, its result and its temporaries."""
_MOST_PAIRS_OF_TRIALS = 2048
"""An evoked response misleads at a share of the power that falls with the number of trials."""
_OVERLAP_BYTES = 64
"""For each distance at which segments overlap: the transforms that count their pairs."""


class Reading(NamedTuple):
    """What a pass asks of a source."""

    backend: Backend
    how: Transform
    forms: tuple[Form, ...]
    most: int
    """Segments in a chunk."""


class Box(NamedTuple):
    """A chunk's place: some trials, and some segments of each."""

    trials: slice
    segments: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.trials.stop - self.trials.start, self.segments.stop - self.segments.start


@dataclass(frozen=True, eq=False)
class Source:
    """The signals of an estimate: leg d of channel c reads row ``legs[c, d]``.

    This one cuts plain samples into segments. Its subclasses are the other kinds of source.
    """

    signal: Signal
    settings: Settings
    legs: Vector
    shape: tuple[int, ...]
    """The result's leading axes. Flattened, they are its channels."""
    rounding: float = 0
    """The relative spacing of the numbers that the samples were given in, if not the signal's."""
    evens_scales: bool = False
    """Whether rows of a like size are given the same exponent."""
    part_of: tuple[int, int] | None = None
    """If it is only part of a record: its first segment's number, and the record's segments."""

    suits_a_cluster: ClassVar[bool] = True
    """Whether blocks of samples can be tallied apart. If not, Dask is read a chunk at a time."""
    shares_segments: ClassVar[bool] = True
    """Whether sliding frames that hold the same segment get the same spectrum from it."""
    cuts_segments: ClassVar[bool] = True
    """Whether its segments lie on a grid, which gaps may fit badly."""
    checks_values: ClassVar[bool] = False
    """Whether `refuse_values` refuses finite samples that are not counts."""

    def arranged(self, patterns: Sequence[Sequence[int]], *, is_unbiased: bool) -> Self:
        """As a recipe wants it: with each channel's legs in several patterns, side by side.

        `is_unbiased` asks a source that takes off a mean to make up for what that removes.
        """
        if not patterns:
            return self
        return replace(self, legs=self.legs[:, np.concatenate(patterns)])

    @cached_property
    def whole(self) -> Tile:
        return Tile.whole(self.settings, len(self.legs))

    @cached_property
    def is_own_rows(self) -> bool:
        """Whether channel c reads row c alone."""
        return bool((self.legs == np.arange(len(self.legs))[:, None]).all())

    @property
    def is_cross(self) -> bool:
        """Whether any channel's legs read different signals."""
        return not self.is_own_rows and bool((self.legs != self.legs[:, :1]).any())

    @property
    def width_and_hop(self) -> tuple[int, int]:
        return self.settings.nperseg, self.settings.hop

    @property
    def per_trial(self) -> int:
        width, hop = self.width_and_hop
        return max(0, (self.signal.length - width) // hop + 1)

    @property
    def segments(self) -> int:
        return self.signal.trials * self.per_trial

    @property
    def sample_bytes(self) -> tuple[int, int]:
        """A bound on what reading and surveying one row holds: for each segment, and besides."""
        itemsize = 8 if self.settings.is_real else 16
        width, hop = self.width_and_hop
        # A block is read, and may then be converted or made contiguous.
        per_segment = (2 * hop + self._segment_copies * width) * itemsize
        per_segment += SURVEY_BYTES * ceil_div(width, self.rule.piece)
        besides = 2 * (width - hop) * itemsize + _OVERLAP_BYTES * self.settings.neighbours
        return per_segment, besides

    @property
    def _segment_copies(self) -> int:
        return _DETRENDING_COPIES if callable(self.settings.detrend) else 0

    @cached_property
    def rule(self) -> SurveyRule:
        settings = self.settings
        width = self.width_and_hop[0]
        # Under a window of w bins, loudness matters down to 1 / w of a segment.
        piece = min(_LONGEST_PIECE, max(_SHORTEST_PIECE, width // max(settings.kernel.widths)))
        eps = self.rounding or rounding_of(self.signal.dtype)
        # A ramp that was worked out as a + b t has the rounding of b t, also where it crosses 0.
        floors = (4 * eps, 2**20 * eps) if eps < 1e-10 else (0.6 * eps, 2**10 * min(eps, 2**-23))
        pieces = ceil_div(width, piece)
        return SurveyRule(
            ceil_div(width, pieces),
            settings.trend_terms,
            floors,
            settings.nan_policy != "raise",
            settings.dtype == "float64",
            self.checks_values,
        )

    def span(self, segments: slice) -> tuple[int, int]:
        """The samples that these segments cover. After the last, the unused ones are checked."""
        width, hop = self.width_and_hop
        is_checked = segments.stop == self.per_trial and self.settings.nan_policy == "raise"
        stop = self.signal.length if is_checked else (segments.stop - 1) * hop + width
        return segments.start * hop, stop

    def boxes(self, most: int) -> list[Box]:
        count = self.per_trial
        if self.signal.trials > 1 or not _ROUNDED_FROM <= most < count:
            return [Box(*box) for box in boxes((self.signal.trials, count), most)]
        return [
            Box(slice(0, 1), slice(GRAIN * part.start, min(count, GRAIN * part.stop)))
            for part in slices(ceil_div(count, GRAIN), most // GRAIN)
        ]

    def refuse_gaps(self) -> None:
        refuse_gaps(self.signal, np.unique(self.legs))

    def refuse_values(self, xp: Any, samples: Array, rows: Vector, corner: tuple[int, int]) -> None:
        """Raise if these rows, from the trial and time in `corner`, hold what cannot be taken."""

    def chunks(
        self, channels: slice, reading: Reading, some: slice = slice(None)
    ) -> Iterator[tuple[Spectra, Census]]:
        """The spectra that `channels` need, in `some` chunks, each with their census so far."""
        legs = self.legs[channels]
        if self.is_own_rows:
            rows = legs[:, 0]
            legs = legs - channels.start
        else:
            rows, numbers = np.unique(legs, return_inverse=True)
            legs = numbers.reshape(legs.shape)
        places = self.boxes(reading.most)[some]
        census = None
        blocks = reading.backend.stream(self._read(rows, box) for box in places)
        for box, samples in zip(places, blocks, strict=True):
            spectra, of_chunk = self._chunk(samples, box, rows, legs, census, reading)
            census = (
                of_chunk
                if census is None
                else census.then(of_chunk, contiguous=box.segments.start > 0)
            )
            self.signal.release()
            del samples
            spectra.lags = self._lags(box)
            spectra.runs = self._runs(box)
            spectra.prepare(reading.forms)
            yield spectra, census
            del spectra

    def _lags(self, box: Box) -> list[Lag]:
        """The same place half the trials later, and then each of `_near_distances`."""
        trials, per_trial = box.shape
        across_trials = trials // 2 * per_trial
        lags = [Lag(across_trials, 1, min(across_trials, _MOST_PAIRS_OF_TRIALS))]
        for distance in self._near_distances:
            room = max(0, trials * per_trial - distance)
            stride = max(1, distance // 2, room // MOST_NEAR_PAIRS)
            lags.append(Lag(distance, stride, ceil_div(room, stride)))
        return lags

    @property
    def _near_distances(self) -> Sequence[int]:
        """In segments: the least at which noise is not correlated with itself."""
        return [self.settings.neighbours + 1]

    def _runs(self, box: Box) -> list[tuple[int, slice]]:
        first, total = self.part_of or (0, self.segments)
        first += box.trials.start * self.per_trial + box.segments.start
        return runs_of(first, math.prod(box.shape), block_length(total))

    def _read(self, rows: Vector, box: Box) -> Array:
        with stage("read"):
            block = self.signal.read(rows, box.trials, *self.span(box.segments))
            is_strided = isinstance(block, np.ndarray) and block.strides[2] != block.itemsize
            return np.ascontiguousarray(block) if is_strided else block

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
        width, hop = self.width_and_hop
        used = (box.shape[1] - 1) * hop + width
        cut = self._cut(samples, box, rows, backend)
        with stage("survey"):
            survey = backend.survey(cut, samples[..., used:], self.rule)
        if survey.ready_summary is None:  # a device that has found nothing odd has checked them
            corner = box.trials.start, box.segments.start * hop
            self.refuse_values(backend.xp, samples[..., :used], rows, corner)
        if not self.rule.may_have_gaps and (survey.finite is not None or not survey.tail_is_finite):
            self.refuse_gaps()
        segments, legs, census = self._scaled(cut, survey, box, rows, legs, before, backend)
        with stage("transform"):
            spectra = self._transform(segments, reading).of(legs)
        if (census.counts < census.seen).any():
            spectra.kept = segments.gains > 0
        self._annotate(spectra, segments, census)
        return spectra, census

    def _cut(self, samples: Array, box: Box, rows: Vector, backend: Backend) -> Array:
        """``[row, trial, segment, time]``."""
        return windows(backend.xp, samples, *self.width_and_hop)

    def _weighted(self, gains: Vector, box: Box, rows: Vector) -> Vector:
        """``gains[version, 1 or segment]``, for versions of these rows of the signal."""
        return gains

    def _annotate(self, spectra: Spectra, segments: Segments, census: Census) -> None:
        """Give the spectra whatever else this kind of source's moments read."""

    def _transform(self, segments: Segments, reading: Reading) -> Spectra:
        return reading.backend.transform(segments, reading.how)

    def _scaled(
        self,
        cut: Array,
        survey: Survey,
        box: Box,
        rows: Vector,
        legs: Vector,
        before: Census | None,
        backend: Backend,
    ) -> tuple[Segments, Vector, Census]:
        """Choose the segments to keep, and a power of two for each row's scale."""
        versions, legs, kept = self._versions(survey.finite, len(cut), box, legs, before)
        summary = survey.summary(versions, kept, self.rule.trend_terms)
        cut, survey = self._reworked(cut, survey, box, rows, backend)
        summary[:, SIZE] = self._sizes(summary, survey, versions, kept)

        earlier = None if before is None else by_row(before.exponents, legs)
        exponents = self._exponents(summary[:, SIZE], earlier)
        gains = np.where(exponents > SILENT, np.ldexp(1.0, -exponents), 0)[:, None]
        gains = self._weighted(gains, box, rows[versions])
        if kept is not None:
            gains = gains * kept
        if survey.sounding is not None:
            gains = gains * survey.sounding[versions]
        used = None if kept is None else kept[legs[:, 0]]
        census = Census.of(self.settings, exponents[legs], summary[legs], box.shape, used)
        return Segments(cut, survey.trends, versions, gains), legs, census

    def _versions(
        self, finite: Vector | None, rows: int, box: Box, legs: Vector, before: Census | None
    ) -> tuple[Vector, Vector, Vector | None]:
        """As `gaps.row_versions`. Until the first gap, each row has one version and keeps all."""
        had_gaps = before is not None and (before.counts < before.seen).any()
        if finite is None and not had_gaps:
            return np.arange(rows), legs, None
        if finite is None:
            finite = np.ones((rows, math.prod(box.shape)), bool)
        exponents = np.zeros_like(legs) if before is None else before.exponents
        # Each pattern of legs keeps its own segments.
        by_pattern = (-1, self.settings.order)
        versions, numbers, kept = row_versions(
            finite, legs.reshape(by_pattern), exponents.reshape(by_pattern)
        )
        return versions, numbers.reshape(legs.shape), kept

    def _reworked(
        self, cut: Array, survey: Survey, box: Box, rows: Vector, backend: Backend
    ) -> tuple[Array, Survey]:
        """The segments as they are to be transformed, and their survey."""
        if callable(self.settings.detrend):
            return self._detrended(cut, survey, backend)
        return cut, survey

    def _sizes(
        self, summary: Vector, survey: Survey, versions: Vector, kept: Vector | None
    ) -> Vector:
        """For each version of a row, the size of the reworked segments."""
        if callable(self.settings.detrend):
            summary = survey.summary(versions, kept, 0)
        return np.asarray(summary[:, SIZE])

    @property
    def _taper_exponent(self) -> int:
        return math.frexp(self.settings.taper_sum(2))[1] // 2

    def _exponents(self, size: Vector, before: Vector | None) -> Vector:
        """Spectra are scaled to a size near 1, or like the sums if those are not far below."""
        wanted = np.maximum(np.frexp(size)[1] + self._taper_exponent, SILENT + 1)
        wanted = np.where(size > 0, wanted, SILENT).astype(int)
        if self.evens_scales:
            wanted = np.where(
                (wanted > SILENT) & (wanted >= wanted.max() - _NEAR_SCALES), wanted.max(), wanted
            )
        if before is None:
            return wanted
        return np.where((wanted > before + _HEADROOM) | (before == SILENT), wanted, before)

    def _detrended(self, cut: Array, raw: Survey, backend: Backend) -> tuple[Array, Survey]:
        """By the user's function, on the host."""
        assert callable(self.settings.detrend)
        host = backend.to_host(cut)
        host = host.astype(np.promote_types(host.dtype, float)).reshape(
            len(host), -1, host.shape[3]
        )
        if raw.finite is not None:
            host[~raw.finite] = 0
        level = np.asarray(self.settings.detrend(host))
        if level.shape != host.shape or level.dtype.kind != host.dtype.kind:
            raise ValueError(
                f"detrend returned {level.dtype} of shape {level.shape}; it must return "
                f"an array like its argument, {host.dtype} of shape {host.shape}"
            )
        if not np.isfinite(level).all():
            raise ValueError("detrend returned a NaN or an infinity; it must return finite samples")
        cut = backend.xp.asarray(level.astype(host.dtype, copy=False)).reshape(cut.shape)
        survey = backend.survey(cut, cut[..., :0], replace(self.rule, may_have_gaps=True))
        assert survey.measures is not None
        left = np.maximum(survey.measures[..., RESIDUAL], abs(survey.measures[..., MEAN]))
        floors = max(self.rule.floors[0], 2.0**-46), 0  # a fit of any kind loses a few more digits
        with np.errstate(invalid="ignore"):
            sounding = (left > rounding(backend.to_host(raw.trends), floors)).any(axis=-1)
        return cut, replace(survey, sounding=sounding)


def rounding_of(dtype: np.dtype[Any]) -> float:
    """Integers are exact, and so have only the rounding of the arithmetic."""
    return max(2.0**-52, float(np.finfo(dtype).eps) if dtype.kind in "fc" else 0)


def by_row(values: Vector, legs: Vector) -> Vector:
    """``[channel, leg]`` as ``[row]``, where all that read a row agree."""
    out = np.empty(legs.max() + 1, values.dtype)
    out[legs] = values
    return out
