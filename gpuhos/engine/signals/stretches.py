"""Unbroken stretches of samples, laid out afresh for ``nan_policy="split"``.

Each stretch is moved to start on the grid of segments, with NaN before it. Dropping the segments
that hold a NaN then keeps exactly those that start afresh in each stretch.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.arrays import on_its_device
from ...base import checks
from ...base.slicing import ceil_div, nested_boxes
from ...base.types import Array, Vector
from .foreign_arrays import floating_type
from .rows import EVERY, Channels, Rearranged, Signal, refuse_apart

_HOST_BLOCK = 1 << 16
_DEVICE_BLOCK = 1 << 24


class Layout(NamedTuple):
    """The stretches that hold a segment, each cut to its last whole one."""

    trials: Vector
    starts: Vector
    lengths: Vector
    places: Vector
    """Where each starts in the new row."""

    @property
    def end(self) -> int:
        return int(self.places[-1] + self.lengths[-1]) if len(self.places) else 0


def find_gaps(signal: Signal, rows: Vector) -> dict[int, Vector]:
    """For each row that has any, ``[gap, 2]``: where each gap starts and stops.

    Samples are counted through the trials, with one more between each trial and the next.
    """
    xp = signal.xp
    pitch = signal.length + 1
    found: dict[int, list[Vector]] = {}
    most = _HOST_BLOCK if xp is np else _DEVICE_BLOCK
    for some, trials, times in nested_boxes((len(rows), signal.trials, signal.length), most):
        block = signal.read(rows[some], trials, times.start, times.stop)
        with on_its_device(signal.device_array):
            is_finite = xp.isfinite(block)
            if is_finite.all():
                continue
        is_gap = np.pad(~checks.on_host(is_finite), [(0, 0), (0, 0), (1, 1)])
        for row, gaps in zip(rows[some].tolist(), is_gap, strict=True):
            trial, time = np.nonzero(np.diff(gaps))
            if len(time):
                edges = (trials.start + trial) * pitch + times.start + time
                found.setdefault(row, []).append(edges.reshape(-1, 2))
        signal.release()
    return {row: np.concatenate(gaps) for row, gaps in found.items()}


def lay_out(signal: Signal, gaps: Sequence[Vector], width: int, hop: int) -> Layout:
    """For segments of `width`, `hop` apart, that avoid all these `gaps`."""
    pitch = signal.length + 1
    joins = pitch * np.arange(signal.trials + 1)
    every = np.concatenate([np.stack([joins - 1, joins], axis=1), *gaps])
    every = every[np.argsort(every[:, 0], kind="stable")]
    starts = np.maximum.accumulate(every[:-1, 1])
    lengths = every[1:, 0] - starts
    starts = starts[lengths >= width]
    lengths = lengths[lengths >= width]
    lengths = width + (lengths - width) // hop * hop
    rooms = ceil_div(lengths + 1, hop) * hop
    return Layout(starts // pitch, starts % pitch, lengths, np.cumsum(rooms) - rooms)


def layouts_of(
    signal: Signal, legs: Vector, gaps: dict[int, Vector], width: int, hop: int
) -> tuple[list[Layout], Vector]:
    """The distinct layouts, and each channel's. A gap in any leg is a gap in all of them."""
    numbers: dict[frozenset[bytes], int] = {}
    layouts: list[Layout] = []
    which = np.empty(len(legs), int)
    for channel, rows in enumerate(legs.tolist()):
        distinct = {gaps[row].tobytes(): gaps[row] for row in rows if row in gaps}
        key = frozenset(distinct)
        if key not in numbers:
            numbers[key] = len(layouts)
            layouts.append(lay_out(signal, list(distinct.values()), width, hop))
        which[channel] = numbers[key]
    return layouts, which


class Stretches(Rearranged):
    """Row k is row ``rows[k]`` of the base, in the layout ``layouts[which[k]]``."""

    def __init__(
        self, base: Signal, rows: Vector, which: Vector, layouts: Sequence[Layout], least: int
    ) -> None:
        super().__init__(base)
        self.base_rows = rows
        self._which = which
        self._layouts = layouts
        self.shape = (len(rows),)
        self.trials = 1
        self.length = max(least, *(layout.end for layout in layouts))

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        xp = self.xp
        stop = min(stop, self.length)
        block = xp.full((len(rows), 1, max(0, stop - start)), np.nan, floating_type(self.dtype))
        for number in np.unique(self._which[rows]).tolist():
            chosen = np.flatnonzero(self._which[rows] == number)
            layout = self._layouts[number]
            meets = (layout.places < stop) & (layout.places + layout.lengths > start)
            for trial, first, length, place in np.array(layout)[:, meets].T.tolist():
                low = max(start, place)
                high = min(stop, place + length)
                span = first + low - place, first + high - place
                samples = self.base.read(
                    self.base_rows[rows[chosen]], slice(trial, trial + 1), *span
                )
                block[xp.asarray(chosen), :, low - start : high - start] = samples
        return block

    def origins(self, rows: Vector, trials: Vector, times: Vector) -> tuple[Vector, Vector]:
        trials = trials.copy()
        times = times.copy()
        for k, row in enumerate(rows.tolist()):
            layout = self._layouts[self._which[row]]
            if (stretch := np.searchsorted(layout.places, times[k], "right") - 1) >= 0:
                trials[k] = layout.trials[stretch]
                times[k] += layout.starts[stretch] - layout.places[stretch]
        return self.base.origins(self.base_rows[rows], trials, times)

    def locate(self, row: int, trial: int, time: int) -> str:
        layout = self._layouts[self._which[row]]
        stretch = np.searchsorted(layout.places, time, "right") - 1
        time += int(layout.starts[stretch] - layout.places[stretch])
        return self.base.locate(int(self.base_rows[row]), int(layout.trials[stretch]), time)


def split(signal: Signal, legs: Vector, width: int, hop: int) -> tuple[Signal, Vector]:
    """The signal with its stretches laid out afresh, and ``legs[channel, leg]`` into that."""
    gaps = find_gaps(signal, np.unique(legs))
    if not gaps:
        return signal, legs
    layouts, which = layouts_of(signal, legs, gaps, width, hop)
    keys, numbers = np.unique(legs * len(layouts) + which[:, None], return_inverse=True)
    rows, which = np.divmod(keys, len(layouts))
    return Stretches(signal, rows, which, layouts, width), numbers.reshape(legs.shape)


def segments_if_split(signal: Signal, legs: Vector, width: int, hop: int) -> Vector:
    """For each channel."""
    layouts, which = layouts_of(signal, legs, find_gaps(signal, np.unique(legs)), width, hop)
    return np.array([((layout.lengths - width) // hop + 1).sum() for layout in layouts])[which]


class UnequalTrials(Signal):
    """Trials of different lengths, each padded with NaN to the longest."""

    def __init__(self, trials: Sequence[Any], axis: int | str, name: str) -> None:
        self.parts = [Channels(trial, axis, f"{name}[{k}]") for k, trial in enumerate(trials)]
        first = self.parts[0]
        for part in self.parts:
            if part.shape != first.shape:
                raise ValueError(
                    f"{part.name} has channels of shape {part.shape}, and {first.name} has "
                    f"{first.shape}; give every trial the same channels, with time along `axis`"
                )
            refuse_apart(first, part, first.name)
        self.name = name
        self.shape = first.shape
        self.trials = len(self.parts)
        self.length = max(part.length for part in self.parts)
        self.dtype = np.result_type(*(part.dtype for part in self.parts))
        self.device_array = first.device_array

    @property
    def is_dask(self) -> bool:
        return False

    @property
    def is_on_disk(self) -> bool:
        return True

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        parts = self.parts[trials]
        shape = len(rows), len(parts), max(0, min(stop, self.length) - start)
        block = self.xp.full(shape, np.nan, floating_type(self.dtype))
        for k, part in enumerate(parts):
            if start < part.length:
                samples = part.read(rows, EVERY, start, min(stop, part.length))
                block[:, k, : samples.shape[2]] = samples[:, 0]
        return block

    def locate(self, row: int, trial: int, time: int) -> str:
        return self.parts[trial].locate(row, 0, time)
