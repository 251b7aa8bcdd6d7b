"""Samples that cannot be used: naming the first, or dropping the segments that hold a gap."""

from __future__ import annotations

import numpy as np

from ...backends.arrays import on_its_device
from ...base.slicing import nested_boxes
from ...base.types import Array, Vector
from .rows import Derived, Signal

_BLOCK_SAMPLES = 1 << 14


class BadSampleError(ValueError):
    """Its arguments are the sample's name, what it is, and its row, trial and time."""


class NotFiniteError(BadSampleError):
    def __str__(self) -> str:
        return (
            f"{self.args[0]} is {self.args[1]}; "
            "mend the sample, or pass nan_policy='omit' to drop the segments that hold one"
        )


def refuse_gaps(signal: Signal, rows: Vector, remedy: str = "") -> None:
    """Raise on the first sample that is not finite, if there is one."""
    if not signal.length:
        return
    xp = signal.xp
    most = _BLOCK_SAMPLES * (1 if signal.device_array is None else 1024)
    for some, trials, times in nested_boxes((len(rows), signal.trials, signal.length), most):
        block = signal.read(rows[some], trials, times.start, times.stop)
        with on_its_device(signal.device_array):
            if not (finite := xp.isfinite(block)).all():
                index = np.unravel_index(int(xp.argmin(finite)), block.shape)
                row, trial, time = map(int, index)
                value = block[row, trial, time].item()
                place = int(rows[some][row]), trials.start + trial, times.start + time
                name = signal.locate(*place)
                what = "NaN" if value != value else "infinite"
                raise (
                    ValueError(f"{name} is {what}; {remedy}")
                    if remedy
                    else NotFiniteError(name, what, *place)
                )
        signal.release()


def row_versions(finite: Vector, legs: Vector, exponents: Vector) -> tuple[Vector, Vector, Vector]:
    """Rows that differ in nothing, the legs that read them, and ``kept[row, segment]``.

    A gap in any leg drops the segment from all of that channel's. So channels share a row only if
    they keep the same segments of it, on the same scale.
    """
    if (legs == legs[:, :1]).all() and len(legs) == len(finite):
        return np.arange(len(finite)), legs, finite
    kept = np.logical_and.reduce([finite[leg] for leg in legs.T])
    patterns = np.unique(np.packbits(kept, axis=1), axis=0, return_inverse=True)[1].reshape(-1, 1)
    keys = np.stack(np.broadcast_arrays(legs, patterns, exponents), axis=-1).reshape(-1, 3)
    _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return keys[firsts, 0], numbers.reshape(legs.shape), kept[firsts // legs.shape[1]]


class WithBadSpans(Derived):
    """A signal with NaN in each of ``spans[span, 2]``, which are starts and stops in samples."""

    def __init__(self, base: Signal, spans: Vector, *, refuses_nan: bool) -> None:
        """With `refuses_nan`, a gap outside those spans is an error."""
        super().__init__(base)
        self._spans = spans
        self._refuses_nan = refuses_nan

    @property
    def is_on_disk(self) -> bool:
        return True

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        block = self.base.read(rows, trials, start, stop)
        firsts, lasts = self._spans.T
        is_bad = np.zeros(block.shape[2], bool)
        for first, last in (self._spans[(firsts < stop) & (lasts > start)] - start).clip(0):
            is_bad[first:last] = True
        if self._refuses_nan and not (is_known := np.isfinite(block) | is_bad).all():
            row, trial, time = map(int, np.unravel_index(is_known.argmin(), block.shape))
            what = "NaN" if np.isnan(block[row, trial, time]) else "infinite"
            place = int(rows[row]), (trials.start or 0) + trial, start + time
            raise NotFiniteError(self.locate(*place), what, *place)
        return np.where(is_bad, np.nan, block) if is_bad.any() else block
