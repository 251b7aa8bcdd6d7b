"""One pass over a signal before the work: its range, and where it is not finite."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..backends import threads
from ..backends.arrays import boxes
from ..backends.memory import MIB
from ..backends.protocol import Array, Backend
from ..settings import Vector
from ..tracing import stage
from .signals import Signal, floating_type


class NotFiniteError(ValueError):
    """Its arguments are the sample's name, what it is, its row and its time."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is {self.args[1]}; "
            "mend the sample, or pass nan_policy='omit' to drop the segments that hold one"
        )


@dataclass(frozen=True)
class Survey:
    """For each row, the largest magnitude and half the spread of its finite samples."""

    peak: Vector
    spread: Vector
    gaps: list[tuple[slice, slice]]
    """The blocks, as rows and times, that hold a NaN or an infinity."""


def survey(signal: Signal, rows: Vector, backend: Backend, *, allow_gaps: bool) -> Survey:
    """Unless `allow_gaps`, raise on the first sample that is not finite."""
    xp = signal.xp
    least = np.full((len(rows), 2), np.inf)
    most, gaps, found = -least, [], []

    def extremes(parts: list[Array]) -> Vector:
        ends = xp.stack([reduce(axis=1) for part in parts for reduce in (part.min, part.max)])
        return (ends if xp is np else backend.to_host(ends)).T

    def look(box: tuple[slice, slice]) -> None:
        block = signal.read(rows[box[0]], box[1].start, box[1].stop)
        parts = [block.real, block.imag] if block.dtype.kind == "c" else [block]
        ends = extremes(parts)
        if not np.isfinite(ends).all():
            gaps.append(box)
            finite = xp.isfinite(block)
            ends = extremes([xp.where(finite, part, np.inf) for part in parts])
            ends[:, 1::2] = extremes([xp.where(finite, part, -np.inf) for part in parts])[:, 1::2]
        found.append((box[0], ends))
        signal.release()

    with stage("survey"):
        size, workers = backend.profile.batch_bytes, backend.workers
        if xp is np:  # a host signal is surveyed on the host, in blocks that stay in cache
            size = min(size, MIB)
            workers = workers if xp is backend.xp else threads.available_cores()
        size //= floating_type(signal.dtype).itemsize
        blocks = list(boxes((len(rows), signal.length), size))
        if signal.is_on_disk:  # a file usually interleaves its channels
            blocks = [(some, times) for times, some in boxes((signal.length, len(rows)), size)]
        for first in range(0, len(blocks), 64):
            threads.run_all(look, blocks[first : first + 64], workers if len(blocks) > 2 else 1)
            if gaps and not allow_gaps:
                _refuse(signal, rows, min(gaps, key=lambda box: (box[0].start, box[1].start)))
            for some, ends in found:
                least[some] = np.minimum(least[some], ends[:, 0::2])
                most[some] = np.maximum(most[some], ends[:, 1::2])
            found.clear()
    peak = np.maximum(-least, most).max(axis=1).clip(0)
    return Survey(peak, (most / 2 - least / 2).max(axis=1).clip(0), gaps)


def _refuse(signal: Signal, rows: Vector, box: tuple[slice, slice]) -> NoReturn:
    block = signal.read(rows[box[0]], box[1].start, box[1].stop)
    row, time = divmod(int(signal.xp.argmin(signal.xp.isfinite(block))), block.shape[1])
    value = block[row, time].item()
    row, time = int(rows[box[0]][row]), box[1].start + time
    raise NotFiniteError(
        signal.locate(row, time), "NaN" if value != value else "infinite", row, time
    )
