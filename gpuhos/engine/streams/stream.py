"""A signal that arrives in chunks: its tallies so far, and the samples that still wait."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...backends.arrays import on_its_device
from ...base.settings import Settings
from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from ..scheduling.job import Job
from ..signals.foreign_arrays import floating_type
from ..signals.gaps import refuse_gaps
from ..signals.rows import EVERY, Channels, Continued, Signal, refuse_apart
from ..signals.stretches import find_gaps
from ..sources import kinds
from ..sources.census import refuse_all_omitted
from ..sources.segments import rounding_of
from ..sums.output import Output, field_types, refuse_oversize
from ..sums.recipe import Recipe
from ..sums.tally import Tally
from .merging import compute_tallies, finish_tallies, merge_tallies, regrouped, with_fixed_tiles

_BATCH_SEGMENTS = 64
_BATCH_SAMPLES = 1 << 20
"""Small chunks wait until there are `_BATCH_SEGMENTS` segments or this many samples."""


@dataclass(frozen=True)
class Stream:
    """It is replaced whole, so that a failed update changes nothing."""

    job: Job
    """Its source has the channels' shape, but no samples."""
    head: Array
    """The first samples, which a merge may need."""
    waiting: Array
    """The samples from the start of the next segment."""
    samples: int = 0
    tallies: tuple[Tally, ...] = ()
    backend: str = ""
    continues: bool = True
    """Whether the next segment lies one hop after the last that was tallied."""
    is_pooled: bool = False
    """Whether its first recording has ended, so that `head` takes no more."""
    is_closed: bool = False
    """Whether it ends in whole trials, which nothing can continue."""

    @staticmethod
    def stand_in(
        shape: tuple[int, ...], dtype: Any, device_array: Array | None, length: int
    ) -> Signal:
        """A signal that holds no samples."""
        like = Signal()
        like.shape = shape
        like.dtype = np.dtype(dtype)
        like.length = length
        like.name = "chunk"
        like.device_array = device_array
        if device_array is not None:
            with on_its_device(device_array):
                like.device_array = like.xp.empty(0)
        return like

    @classmethod
    def start(cls, job: Job) -> Stream:
        like = job.source.signal
        refuse_oversize(job.whole, field_types(job.recipe, job.source.settings), copies=4)
        with on_its_device(like.device_array):
            nothing = like.xp.empty((like.rows, 0), floating_type(like.dtype))
        source = replace(job.source, rounding=rounding_of(like.dtype))
        return cls(with_fixed_tiles(replace(job, source=source)), nothing, nothing)

    @property
    def settings(self) -> Settings:
        return self.job.source.settings

    def check_fits(self, signal: Signal) -> None:
        like = self.job.source.signal
        name = signal.name
        if signal.shape != like.shape:
            raise ValueError(
                f"{name} has channels of shape {signal.shape}, and the stream has {like.shape}; "
                "pass the same channels each time, with time along `axis`"
            )
        if signal.dtype.kind == "c" and self.settings.is_real:
            raise ValueError(
                f"{name} is complex, and the stream is real; make its first chunk complex"
            )
        refuse_apart(like, signal, "the stream")

    def extended(self, signal: Signal) -> Stream:
        joined = Continued(self.waiting, signal)
        settings = self.settings
        grown = replace(
            self, head=self._head(signal), samples=self.samples + signal.length, is_closed=False
        )
        few = joined.length < settings.nperseg + (_BATCH_SEGMENTS - 1) * settings.hop
        if joined.length >= settings.nperseg and not (
            few and joined.rows * joined.length < _BATCH_SAMPLES
        ):
            return grown._summed(joined)
        self._refuse_bad_samples(signal, 0)
        return replace(grown, waiting=_copied(joined, 0, joined.length))

    def with_trials(self, signal: Signal) -> Stream:
        if signal.length < self.settings.nperseg:
            raise ValueError(
                f"nperseg={self.settings.nperseg} is longer than the trials of {signal.name}, "
                "which "
                f"have {signal.length} samples; use a smaller nperseg"
            )
        ended = replace(self.flushed(), continues=False)._tallied(
            Continued(self.waiting[:, :0], signal)
        )
        samples = self.samples + signal.trials * signal.length
        return replace(
            ended,
            waiting=self.waiting[:, :0],
            samples=samples,
            continues=False,
            is_pooled=True,
            is_closed=True,
        )

    def flushed(self) -> Stream:
        return self._summed(Channels(self.waiting))

    def merged(self, later: Stream, *, contiguous: bool) -> Stream:
        """See `Accumulator.merge`."""
        if (self.job.tile_shape, self.job.routes) != (later.job.tile_shape, later.job.routes):
            raise ValueError(
                "other keeps its sums in other tiles; make both with the same max_memory"
            )
        shape = later.job.source.shape
        nperseg = self.settings.nperseg
        hop = self.settings.hop
        is_whole = not later.tallies and not later.is_pooled
        seam = (
            (later.waiting if is_whole else later.head[:, : nperseg - 1])
            if contiguous
            else later.head[:, :0]
        )
        signal = Channels(seam.reshape(*shape, seam.shape[1]), name="other")
        self.check_fits(signal)
        if contiguous and is_whole:
            return self.extended(signal)
        ours = self._summed(Continued(self.waiting, signal))
        touches = contiguous and ours.continues and later.head.shape[1] >= nperseg
        with on_its_device(self.head):
            moved = regrouped(later.tallies, ours._seen, ours._seen + later._seen, signal.xp)
        return replace(
            later,
            job=ours.job,
            head=self._head(signal),
            samples=later.samples + ceil_div(ours.samples, hop) * hop,
            tallies=ours._added(moved, touches),
            backend=ours.backend or later.backend,
            continues=later.continues and bool(later.tallies),
            is_pooled=self.is_pooled or later.is_pooled or not contiguous,
        )

    def finished(self, recipe: Recipe) -> Output:
        """The values that `recipe`, whose moments are among the stream's, gives."""
        job = self.job
        refuse_all_omitted(self.tallies[0].census)
        output = finish_tallies(
            self.tallies, recipe, job.whole, job.execution, job.source.signal.device_array
        )
        output.backend = self.backend
        return output

    def _refuse_bad_samples(self, signal: Signal, start: int) -> None:
        """What waits must be sound, or a later chunk would be blamed for it."""
        if self.settings.nan_policy == "raise" and not start:
            refuse_gaps(signal, np.arange(signal.rows))
        source = self.job.source
        if source.checks_values and start < signal.length:
            rows = np.arange(signal.rows)
            samples = signal.read(rows, EVERY, start, signal.length)
            with on_its_device(signal.device_array):
                replace(source, signal=signal).refuse_values(signal.xp, samples, rows, (0, start))

    def _head(self, signal: Signal) -> Array:
        if self.is_pooled or self.head.shape[1] >= self.settings.nperseg:
            return self.head
        joined = Continued(self.head, signal)
        return _copied(joined, 0, min(joined.length, self.settings.nperseg))

    def _summed(self, signal: Signal) -> Stream:
        """Add every whole segment of `signal`, and keep the rest waiting."""
        segments = replace(self.job.source, signal=signal).segments
        if segments and self.settings.nan_policy == "split":
            gaps = find_gaps(signal, np.arange(signal.rows))
            if gaps:
                return self._summed_in_stretches(signal, gaps)
        done = self._tallied(signal) if segments else self
        if segments:
            self._refuse_bad_samples(signal, segments * self.settings.hop)
        return replace(done, waiting=_copied(signal, segments * self.settings.hop, signal.length))

    def _summed_in_stretches(self, signal: Signal, gaps: dict[int, Vector]) -> Stream:
        """Each row's next segment starts at a place of its own. What waits before it is NaN."""
        nperseg = self.settings.nperseg
        hop = self.settings.hop
        starts = np.array([gaps[row][-1, 1] if row in gaps else 0 for row in range(signal.rows)])
        starts += hop * ((signal.length - starts - nperseg) // hop + 1).clip(0)
        waiting = _copied(signal, int(starts.min()), signal.length)
        is_used = np.arange(starts.min(), signal.length) < starts[:, None]
        with on_its_device(signal.device_array):
            signal.xp.copyto(waiting, np.nan, where=signal.xp.asarray(is_used))
        done = replace(self, continues=False)._tallied(signal)
        return replace(done, waiting=waiting, continues=False)

    @property
    def _seen(self) -> int:
        return int(self.tallies[0].census.seen[0]) if self.tallies else 0

    def _tallied(self, signal: Signal) -> Stream:
        source = kinds.prepared(replace(self.job.source, signal=signal))
        total = self._seen + source.segments
        job = replace(self.job, source=replace(source, part_of=(self._seen, total)))
        tallies, backend = compute_tallies(job, job.whole, to_host=signal.device_array is None)
        return replace(
            self,
            tallies=self._added(tuple(tallies), self.continues),
            backend=backend,
            continues=True,
        )

    def _added(self, tallies: tuple[Tally, ...], contiguous: bool) -> tuple[Tally, ...]:
        """`tallies` must have the blocks of the joined record."""
        xp = self.job.source.signal.xp
        total = self._seen + (int(tallies[0].census.seen[0]) if tallies else 0)
        with on_its_device(self.head):
            earlier = regrouped(self.tallies, 0, total, xp)
            return tuple(merge_tallies(earlier, tallies, contiguous=contiguous, xp=xp))


def _copied(signal: Signal, start: int, stop: int) -> Array:
    """The caller may reuse its buffer."""
    with on_its_device(signal.device_array):
        block = signal.read(np.arange(signal.rows), EVERY, start, stop)[:, 0]
        signal.xp.copyto(duplicate := signal.xp.empty(block.shape, block.dtype), block)
        return duplicate
