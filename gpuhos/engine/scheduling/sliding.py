"""Sliding frames that share their segments.

Where frames start on segments, each is a run of *blocks* of segments. The blocks are tallied as
channels, once each, and a frame's sums are then window sums along time: the blocked scan again,
which never subtracts, at a cost that does not grow with the frame.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...backends.protocol import Backend
from ...backends.spectra import Spectra
from ...base.slicing import boxes
from ...base.tracing import stage
from ...base.types import Array
from ..grid import Tile
from ..signals.rows import Frames
from ..sources.census import SILENT, Census
from ..sums.output import Output
from ..sums.tally import Tally
from .job import Job
from .passes import Passes, progress_bar
from .plan import BudgetError, default_budget

_LEAST_REUSE = 4
_LEAST_RUN = 1024
"""Blocks tallied at a time. Those that two runs share are tallied twice."""
_WIDEST_SCALES = 200
"""Binary orders between blocks that sums in double precision can span."""


class _ScalesApartError(Exception):
    pass


def fill_by_sharing(job: Job, output: Output, backend: Backend, max_memory: int | None) -> bool:
    """Fill `output`, unless this job is better done, or can only be done, a frame at a time."""
    source = job.source
    frames = job.source.signal
    if not source.shares_segments or not isinstance(frames, Frames) or frames.trials > 1:
        return False
    if source.settings.null == "blocks":  # each frame is cut into blocks of its own
        return False
    stride, rest = divmod(frames.hop, source.settings.hop)
    size = math.gcd(stride, source.segments)
    if (
        rest
        or source.shape[-1] < _LEAST_REUSE
        or source.segments < max(_LEAST_REUSE * stride, stride // size * backend.profile.block_cost)
    ):
        return False
    try:
        _Sharing(job, frames, output, size).fill(backend, max_memory)
    except (_ScalesApartError, BudgetError):
        output.start_again()
        return False
    return True


@dataclass(frozen=True)
class _Sharing:
    job: Job
    frames: Frames
    output: Output
    size: int
    """Segments in a block."""

    @property
    def _width(self) -> int:
        """Blocks in a frame."""
        return self.job.source.segments // self.size

    @property
    def _step(self) -> int:
        """Blocks from one frame to the next."""
        return self.frames.hop // self.job.source.settings.hop // self.size

    def _blocks_under(self, frames: int) -> int:
        return (frames - 1) * self._step + self._width

    def fill(self, backend: Backend, max_memory: int | None) -> None:
        count = self.frames.shape[-1]
        budget = max_memory or default_budget(backend.profile, backend.free_memory())
        most = max(
            _LEAST_RUN,
            backend.profile.chunk_bytes // (32 * self.size * self.job.source.settings.nfft),
            8 * self._width,
        )
        runs = list(boxes((len(self.job.source.legs) // count, count), most // self._step))
        with progress_bar(self.job.execution.progress, runs.__len__, "run") as advance:
            for rows, frames in runs:
                job = self._blocks_job(rows, frames)
                demand = job.demand(job.whole, all_channels=True, in_place=False)
                # The window sums take as much room again as the tallies.
                Passes(job, demand, backend, budget // 2).run(partial(self._pool, rows, frames, {}))
                advance(1)

    def _blocks_job(self, rows: slice, frames: slice) -> Job:
        """Its channels are the blocks under some frames of some of the result's own channels."""
        source = self.job.source
        settings = self.job.source.settings
        count = self.frames.shape[-1]
        length = (self.size - 1) * settings.hop + settings.nperseg
        every = self._blocks_under(count)
        signal = Frames(self.frames.base, length, self.size * settings.hop, every)
        blocks = frames.start * self._step + np.arange(
            self._blocks_under(frames.stop - frames.start)
        )
        legs = source.legs[::count][rows, None] // count * every + blocks[:, None]
        legs = legs.reshape(-1, source.legs.shape[1])
        of_blocks = replace(
            source, signal=signal, legs=legs, shape=legs.shape[:1], evens_scales=True
        )
        return replace(
            self.job, source=of_blocks, execution=replace(self.job.execution, progress=False)
        )

    def _pool(
        self,
        rows: slice,
        frames: slice,
        known: dict[str, Census],
        tally: Tally,
        spectra: Spectra,
        census: Census,
    ) -> None:
        backend = spectra.backend
        count = self.frames.shape[-1]
        height = rows.stop - rows.start
        tally.add(spectra, census)
        with stage("frames"):
            tally = tally.rescaled(_common_exponents(census.exponents, height), backend.xp)
            if not known:  # every tile of a run has the same census
                known["frames"] = self._frames_census(tally.census, height)
            pooled = tally.converted(partial(self._window_sums, backend, height))
        channels = slice(rows.start * count + frames.start, (rows.stop - 1) * count + frames.stop)
        tile = Tile(tally.tile.settings, channels, tally.tile.axes)
        with self.output.open(tile, backend, known["frames"]) as arrays:
            replace(pooled, tile=tile, census=known["frames"]).finish(backend, arrays)

    def _window_sums(self, backend: Backend, height: int, sums: Array) -> Array:
        by_block = sums.reshape(height, -1, *sums.shape[1:])
        by_frame = backend.window_sums(by_block, self._width, 1)[:, :: self._step]
        return by_frame.reshape(-1, *sums.shape[1:])

    def _frames_census(self, blocks: Census, height: int) -> Census:
        """Runs of 1, 2, 4 ... blocks, each joined on if that bit of the frame's width is set."""
        numbers = np.arange(len(blocks.counts)).reshape(height, -1)
        firsts = numbers[:, : numbers.shape[1] - self._width + 1 : self._step].ravel()
        found, length = None, 1
        while length <= self._width:
            if self._width & length:
                part = blocks[firsts + self._width % length]
                found = part if found is None else found.then(part, contiguous=True)
            if 2 * length <= self._width:
                blocks = blocks[:-length].then(blocks[length:], contiguous=True)
            length *= 2
        assert found is not None
        return found


def _common_exponents(exponents: np.ndarray, height: int) -> np.ndarray:
    """For the blocks of each of `height` channels, one exponent in the middle of theirs."""
    by_frame = exponents.reshape(height, -1, exponents.shape[1])
    high = by_frame.max(axis=1, keepdims=True)
    low = np.where(by_frame > SILENT, by_frame, high).min(axis=1, keepdims=True)
    if (high - low).max() > _WIDEST_SCALES:
        raise _ScalesApartError
    return np.broadcast_to((low + high) // 2, by_frame.shape).reshape(exponents.shape)
