"""A long record with a small plane, as a few stretches that are summed side by side.

Each step on a chunk then takes under a millisecond, which is about what waking a thread can take.
So a thread takes a whole stretch, and is woken once. The stretches do not depend on the number of
threads, and are added in order.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.slicing import ceil_div, slices
from ..scheduling.job import Job
from ..scheduling.passes import Passes
from ..sources.segments import GRAIN
from ..sums.tally import Tally
from .merging import merge_tallies

_MOST_POINTS = 20_000
"""A larger plane gives each thread a long enough share of every chunk."""
_MOST_STRETCHES = 16
_CHUNKS_A_THREAD = 8
"""A bound on what one holds: the samples, their spectra, the tables made from those, and copies."""


def suits(job: Job, passes: Passes) -> bool:
    plan = passes.plan
    is_small = plan.shape == job.whole.shape and math.prod(job.whole.raw_shape) <= _MOST_POINTS
    is_free = job.execution.max_memory is None and not job.execution.progress
    is_long = job.source.segments > plan.segments
    return is_small and is_free and is_long and passes.backend.xp is np and job.whole.is_wanted


def summed_in_stretches(job: Job, passes: Passes) -> Tally:
    source = job.source
    chunks = ceil_div(source.segments, passes.plan.segments)
    count = min(_MOST_STRETCHES, 1 << (chunks - 1).bit_length())
    segments = GRAIN * ceil_div(source.segments, GRAIN * ceil_div(chunks, count) * count)
    passes.use_chunks_of(segments)
    boxes = source.boxes(segments)
    stretches = slices(len(boxes), ceil_div(len(boxes), count))
    tallies: dict[int, Tally] = {}

    def add(stretch: slice) -> None:
        tallies[stretch.start] = passes.tally_of(stretch)

    workers = passes.backend.workers
    is_even = len(stretches) % workers == 0 or len(stretches) >= 3 * workers
    thread_bytes = _CHUNKS_A_THREAD * passes.plan.profile.chunk_bytes
    if is_even and workers * thread_bytes < passes.backend.free_memory() // 2:
        passes.backend.map(add, stretches)
    else:  # all the threads share each chunk
        for stretch in stretches:
            add(stretch)

    total: list[Tally] = []
    for first, tally in sorted(tallies.items()):
        total = merge_tallies(total, [tally], contiguous=boxes[first].segments.start > 0)
    return total[0]
