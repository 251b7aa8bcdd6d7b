"""Users' arrays as numbered rows of samples, read a block at a time."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ...backends.arrays import on_its_device, windows
from ...backends.spectra import as_slice
from ...base import checks
from ...base.limits import release_pages
from ...base.types import Array, Vector
from .foreign_arrays import as_array, floating_type, is_cupy, is_dask, sample_type, unmasked

EVERY = slice(None)


class Signal:
    """Rows, each of `trials` runs of `length` samples. They are the other axes, of `shape`."""

    name = "x"
    shape: tuple[int, ...]
    trials = 1
    length: int
    dtype: np.dtype[Any]
    device_array: Array | None = None
    """The data, if it is on a GPU."""
    other_axis: int | None = None
    """For a 2-D input, the axis that is not time."""
    is_tall_table: bool = False
    """Whether it is a DataFrame whose many rows are taken as the channels."""
    parts: Sequence[Signal] = ()
    """The signals that this one is made of."""

    @property
    def rows(self) -> int:
        return math.prod(self.shape)

    @property
    def xp(self) -> Any:
        return np if self.device_array is None else sys.modules["cupy"]

    @property
    def is_dask(self) -> bool:
        return any(part.is_dask for part in self.parts)

    @property
    def is_on_disk(self) -> bool:
        return any(part.is_on_disk for part in self.parts)

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        """``[row, trial, time]`` for the ascending `rows`, as they are stored. Dask's stay lazy."""
        raise NotImplementedError

    def locate(self, row: int, trial: int, time: int) -> str:
        """A sample as the user would index it."""
        raise NotImplementedError

    def read(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        """The same as `select`, in native floating point. It may be a view of the user's array."""
        with on_its_device(self.device_array):
            block = self.select(rows, trials, start, stop)
            block = np.asarray(block) if self.device_array is None else block
            return block.astype(floating_type(self.dtype), copy=False)

    def first_samples(self, rows: Vector) -> Vector | int:
        """Where these rows start in the user's array."""
        return 0

    def origins(self, rows: Vector, trials: Vector, times: Vector) -> tuple[Vector, Vector]:
        """The user's own trial and time for some places. The trial is -1 if there are none."""
        return (trials if self.trials > 1 else trials - 1), times + self.first_samples(rows)

    def release(self) -> None:
        """Let go of any file pages that have been read."""
        for part in self.parts:
            part.release()


class Channels(Signal):
    """One array: NumPy, CuPy, Dask, or anything sliced on demand, such as HDF5 and Zarr."""

    def __init__(
        self, x: Any, axis: int | str = -1, name: str = "x", epochs: int | str | None = None
    ) -> None:
        self.name = name
        self.array = as_array(x, name)
        shape = tuple(self.array.shape)
        if any(n != n for n in shape):
            raise ValueError(f"{name} has unknown shape {shape}; call its compute_chunk_sizes()")
        self.axis = self._axis_number("axis", axis, x)
        self.epochs = None if epochs is None else self._axis_number("epochs", epochs, x)
        if self.epochs == self.axis:
            raise ValueError(
                f"epochs={epochs!r} is the axis of samples in {name}, of shape {shape}; "
                "name the axis of trials, or pass axis="
            )
        self._others = [d for d in range(len(shape)) if d not in (self.axis, self.epochs)]
        self.shape = tuple(shape[d] for d in self._others)
        self.length = shape[self.axis]
        self.trials = 1 if self.epochs is None else shape[self.epochs]
        self.dtype = sample_type(self.array)
        self.device_array = self.array if is_cupy(self.array) else None
        self.other_axis = 1 - self.axis if len(shape) == 2 and epochs is None else None

    def _axis_number(self, option: str, value: int | str, x: Any) -> int:
        ndim = len(self.array.shape)
        if isinstance(value, str) and hasattr(x, "isel"):
            return int(x.dims.index(checks.choice(option, value, x.dims)))
        why = f" for {self.name} of shape {tuple(self.array.shape)}"
        return checks.integer(option, value, -ndim, ndim - 1, why) % ndim

    @property
    def is_dask(self) -> bool:
        return is_dask(self.array)

    @property
    def is_on_disk(self) -> bool:
        array = self.array
        return not isinstance(array, self.xp.ndarray) or isinstance(array, np.ma.MaskedArray)

    def _index(self, others: Sequence[Any], trial: Any, time: Any) -> tuple[Any, ...]:
        places = dict(
            zip([*self._others, self.epochs, self.axis], [*others, trial, time], strict=True)
        )
        return tuple(places[d] for d in range(len(self.array.shape)))

    def _arranged(self, block: Array) -> Array:
        """``[..., trial, time]``."""
        order = [*self._others, *([] if self.epochs is None else [self.epochs]), self.axis]
        block = block if order == sorted(order) else block.transpose(order)
        return block[..., None, :] if self.epochs is None else block

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        time = slice(start, stop)
        if self.is_on_disk:
            return self._fetched(rows, trials, time)
        block = self._arranged(self.array)[..., trials, time]
        if not self.shape:
            return block[None]
        if len(self.shape) == 1 and (run := as_slice(rows)):
            return block[run]
        return block[tuple(map(self.xp.asarray, np.unravel_index(rows, self.shape)))]

    def _fetched(self, rows: Vector, trials: slice, time: slice) -> Array:
        """By slices alone, which every library takes: one for each run of adjacent rows."""
        shape = self.shape or (1,)
        blocks = []
        breaks = (np.diff(rows) != 1) | (rows[1:] % shape[-1] == 0)
        for run in np.split(rows, np.flatnonzero(breaks) + 1):
            *outer, first = map(int, np.unravel_index(run[0], shape))
            others = [*(slice(k, k + 1) for k in outer), slice(first, first + len(run))]
            block = self.array[self._index(others[: len(self.shape)], trials, time)]
            block = self._arranged(unmasked(block))
            blocks.append(block[(0,) * len(outer)] if self.shape else block[None])
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def locate(self, row: int, trial: int, time: int) -> str:
        index = self._index(np.unravel_index(row, self.shape) if self.shape else (), trial, time)
        return f"{self.name}[{', '.join(map(str, index))}]"

    def release(self) -> None:
        release_pages(self.array)


class Stacked(Signal):
    """The rows of several signals of one length, one signal after another."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        first = signals[0]
        for other in signals[1:]:
            for what, ours, theirs in (
                ("samples", first.length, other.length),
                ("trials", first.trials, other.trials),
            ):
                if ours != theirs:
                    raise ValueError(
                        f"{other.name} has {theirs} {what} but {first.name} has {ours}; "
                        "cut them to one length"
                    )
            refuse_apart(first, other, first.name)
        self.parts = signals
        self.offsets = [0, *accumulate(signal.rows for signal in signals)]
        self.shape = (self.offsets[-1],)
        self.trials = first.trials
        self.length = first.length
        self.dtype = np.result_type(*(signal.dtype for signal in signals))
        self.device_array = first.device_array

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        shares = np.split(rows, np.searchsorted(rows, self.offsets[1:-1]))
        blocks = [
            signal.select(share - first, trials, start, stop)
            for signal, share, first in zip(self.parts, shares, self.offsets, strict=False)
            if len(share)
        ]
        return blocks[0] if len(blocks) == 1 else self.xp.concatenate(blocks)

    def locate(self, row: int, trial: int, time: int) -> str:
        which = int(np.searchsorted(self.offsets, row, side="right")) - 1
        return self.parts[which].locate(row - self.offsets[which], trial, time)


class Derived(Signal):
    """Another view of a signal, which starts out the same."""

    def __init__(self, base: Signal) -> None:
        self.base = base
        self.parts = (base,)
        self.name = base.name
        self.shape = base.shape
        self.trials = base.trials
        self.length = base.length
        self.dtype = base.dtype
        self.device_array = base.device_array

    def locate(self, row: int, trial: int, time: int) -> str:
        return self.base.locate(row, trial, time)


class Frames(Derived):
    """Each row cut into frames of `length` samples, `hop` apart, which become rows."""

    def __init__(self, base: Signal, length: int, hop: int, count: int | None = None) -> None:
        super().__init__(base)
        self.name = "a frame"
        self.length = length
        self.hop = hop
        self.shape = (*base.shape, count or (base.length - length) // hop + 1)

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        base_rows, frames = np.divmod(rows, self.shape[-1])
        # Frames that overlap are views of one span. Reading across gaps would waste memory.
        is_apart = self.is_dask or (self.is_on_disk and self.hop > stop - start)
        breaks = (np.diff(rows) != 1) | (frames[1:] == 0) | is_apart
        blocks = []
        for run in np.split(np.arange(len(rows)), np.flatnonzero(breaks) + 1):
            first, last = (int(frames[k]) * self.hop for k in (run[0], run[-1]))
            span = self.base.select(base_rows[run[:1]], trials, first + start, last + stop)
            if len(run) > 1:
                span = windows(self.xp, span[0], stop - start, self.hop).swapaxes(0, 1)
            blocks.append(span)
        return blocks[0] if len(blocks) == 1 else self.xp.concatenate(blocks)

    def first_samples(self, rows: Vector) -> Vector | int:
        return np.asarray(
            rows % self.shape[-1] * self.hop + self.base.first_samples(rows // self.shape[-1])
        )

    def locate(self, row: int, trial: int, time: int) -> str:
        row, frame = divmod(row, self.shape[-1])
        return self.base.locate(row, trial, frame * self.hop + time)


class Picked(Derived):
    """Some rows of a signal, in any order."""

    def __init__(self, base: Signal, rows: Vector) -> None:
        super().__init__(base)
        self._rows = rows
        self.shape = (len(rows),)

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        base_rows, order = np.unique(self._rows[rows], return_inverse=True)
        block = self.base.select(base_rows, trials, start, stop)
        return block[as_slice(order) or self.xp.asarray(order)]

    def locate(self, row: int, trial: int, time: int) -> str:
        return self.base.locate(int(self._rows[row]), trial, time)


class Rearranged(Derived):
    """Its samples are gathered from the base a block at a time, as those of a file are."""

    @property
    def is_dask(self) -> bool:
        return False

    @property
    def is_on_disk(self) -> bool:
        return True


class Advanced(Rearranged):
    """Row k is row ``rows[k]`` of the base, ``shifts[k]`` samples early. Its ends are repeated."""

    def __init__(self, base: Signal, rows: Vector, shifts: Vector) -> None:
        super().__init__(base)
        self._rows = rows
        self._shifts = shifts
        self.shape = (len(rows),)

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        last = self.length - 1
        shifts = self._shifts[rows]
        times = np.arange(start, min(stop, self.length))
        low = int(np.clip(start + shifts.min(), 0, last))
        high = int(np.clip(stop + shifts.max(), low + 1, self.length))
        distinct, which = np.unique(self._rows[rows], return_inverse=True)
        block = self.base.read(distinct, trials, low, high)
        xp = self.xp
        places = (xp.asarray(times) + xp.asarray(shifts)[:, None]).clip(0, last) - low
        return block[xp.asarray(which)[:, None], :, places].swapaxes(1, 2)

    def locate(self, row: int, trial: int, time: int) -> str:
        time = int(np.clip(time + self._shifts[row], 0, self.length - 1))
        return self.base.locate(int(self._rows[row]), trial, time)


class Continued(Derived):
    """A signal with the samples ``before[row, time]`` put in front of it."""

    def __init__(self, before: Array, base: Signal) -> None:
        super().__init__(base)
        self._before = before
        self.length = before.shape[1] + base.length
        self.dtype = np.promote_types(before.dtype, base.dtype)

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        seam = self._before.shape[1]
        stop = min(stop, self.length)
        if start >= seam:
            return self.base.select(rows, trials, start - seam, stop - seam)
        before = self._before[as_slice(rows) or self.xp.asarray(rows), None, start:stop]
        if stop <= seam:
            return before
        # On a device, `copyto` of a whole line is a plain copy, and `concatenate` is a kernel.
        block = self.xp.empty((len(rows), 1, stop - start), floating_type(self.dtype))
        self.xp.copyto(block[..., : seam - start], before)
        self.xp.copyto(block[..., seam - start :], self.base.read(rows, trials, 0, stop - seam))
        return block

    def locate(self, row: int, trial: int, time: int) -> str:
        return self.base.locate(row, trial, time - self._before.shape[1])


def refuse_apart(first: Signal, other: Signal, name: str) -> None:
    """`name` is what the first is called."""
    ours, theirs = (
        "the host" if s.device_array is None else f"GPU {s.device_array.device.id}"
        for s in (first, other)
    )
    if ours != theirs:
        raise ValueError(
            f"{name} is on {ours} and {other.name} is on {theirs}; move them to one device"
        )
