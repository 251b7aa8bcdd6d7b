"""Spectra as plain arrays, a chunk at a time, for estimators whose sums are matrix products."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from .. import backends
from ..backends.protocol import Backend, Transform
from ..base.limits import MIB, refuse_larger_than_memory
from ..base.types import Array, Vector
from .scheduling.dispatch import refuse_endless, shrinking
from .scheduling.job import Execution
from .scheduling.plan import BudgetError
from .sources.census import SILENT, Census
from .sources.segments import Reading, Source

Result = TypeVar("Result")

_HOST_CHUNK_BYTES = 48 * MIB
_DEVICE_CHUNK_BYTES = 512 * MIB
_SPECTRUM_COPIES = 4
"""Of one segment's spectrum: the transform's own two, and a leg that is gathered and rescaled."""
_OVERHEAD_BYTES = MIB


class Chunk(NamedTuple):
    legs: list[Array]
    """``[channel, segment, bin]`` in double precision, with zeros for a segment that was
    dropped."""
    exponents: Vector
    """``[channel, leg]``: the legs are divided by 2 to this power. Once set, it stays."""
    census: Census
    """Of all the segments so far."""
    runs: list[tuple[int, slice]]
    """See `Spectra.runs`."""
    kept: Vector
    """``[channel, segment]``."""


def run(
    source: Source,
    execution: Execution,
    work: float,
    task: Callable[[Backend, int | None], Result],
    *,
    has_kernel: bool = False,
) -> Result:
    """`task` gets a backend and `max_memory`. `work` counts its complex multiplications."""
    remedy = "lower nperseg or noverlap, or take fewer channels"
    refuse_endless(work, execution, source.signal, remedy)
    name = execution.backend
    # With no kernel of ours, the products are in BLAS, and a compiler would not repay its time.
    is_open = name == "auto" and source.signal.device_array is None and not has_kernel
    if is_open and not backends.prefers_gpu(work):
        name = "numpy"

    def attempt(backend: Backend) -> Result:
        with backend.active():
            return shrinking(task, execution.max_memory, backend)

    return backends.run_on(
        name,
        attempt,
        work=work,
        kind="matrices",
        workers=execution.workers,
        device_array=source.signal.device_array,
    )


def segment_bytes(source: Source, legs: int) -> int:
    """What one segment of one channel takes on its way to being a `Chunk`."""
    return legs * (source.sample_bytes[0] + _SPECTRUM_COPIES * 16 * source.settings.nfft)


def how_many(backend: Backend, budget: int | None, held: int, each: int, wanted: int = 1) -> int:
    """Items of `each` bytes to work on at once, beside `held` bytes.

    It is at least `wanted`, if memory allows.
    """
    held += _OVERHEAD_BYTES
    if backend.xp is np:
        refuse_larger_than_memory(held + each, "its sums", "lower nperseg, or take fewer channels")
    usual = _HOST_CHUNK_BYTES if backend.xp is np else _DEVICE_CHUNK_BYTES
    usual = max(usual, min(wanted * each, backend.free_memory() // 4, _DEVICE_CHUNK_BYTES))
    if budget is None:
        return max(1, usual // each)
    if budget < held + each:
        raise BudgetError(budget, held + each)
    return max(1, min(usual, budget - held) // each)


def chunks(
    source: Source, backend: Backend, channels: slice, bins: list[range], most: int
) -> Iterator[Chunk]:
    """The first legs of these channels, each at its `bins`, at most so many segments at a time."""
    settings = source.settings
    taper = None if settings.is_boxcar else settings.taper
    precision = np.dtype(settings.dtype)
    how = Transform(taper, settings.trend_terms, settings.nfft, settings.is_real, precision)
    reference = None
    for spectra, census in source.chunks(channels, Reading(backend, how, (), most)):
        exponents = census.exponents
        if reference is None:
            reference = exponents
        reference = np.where(reference == SILENT, exponents, reference)
        gains = np.ldexp(1.0, exponents - reference)
        legs = [
            spectra.factor(leg, leg_bins) * backend.constant(gains[:, leg, None, None])
            for leg, leg_bins in enumerate(bins)
        ]
        kept = np.ones((len(gains), spectra.count), bool)
        if spectra.kept is not None:
            kept = kept & spectra.kept[spectra.legs[:, 0]]
        yield Chunk(legs, reference, census, list(spectra.runs), kept)
