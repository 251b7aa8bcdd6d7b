"""Users' arrays as numbered rows of samples, read a block at a time."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from .. import checks
from ..backends.arrays import on_its_device, windows
from ..backends.memory import release_pages
from ..backends.protocol import Array
from ..settings import Vector

_CUDA_DEVICE_TYPES = (2, 13)  # DLPack's numbers for device memory and managed memory


class Signal:
    """Rows of `length` samples. They are the input's other axes, of `shape`, flattened."""

    name = "x"
    shape: tuple[int, ...]
    length: int
    dtype: np.dtype[Any]
    device_array: Array | None = None
    """The data, if it is on a GPU."""
    other_axis: int | None = None
    """For a 2-D input, the axis that is not time."""

    @property
    def rows(self) -> int:
        return math.prod(self.shape)

    @property
    def xp(self) -> Any:
        return np if self.device_array is None else sys.modules["cupy"]

    @property
    def parts(self) -> Sequence[Signal]:
        """The signals that this one is made of."""
        return ()

    @property
    def is_dask(self) -> bool:
        return any(part.is_dask for part in self.parts)

    @property
    def is_on_disk(self) -> bool:
        return any(part.is_on_disk for part in self.parts)

    def select(self, rows: Vector, start: int, stop: int) -> Array:
        """The ascending `rows` from `start` to `stop`, as they are stored. Dask's stay lazy."""
        raise NotImplementedError

    def locate(self, row: int, time: int) -> str:
        """A sample as the user would index it."""
        raise NotImplementedError

    def read(self, rows: Vector, start: int, stop: int, *, copy: bool = False) -> Array:
        """The same as `select`, in native floating point."""
        with on_its_device(self.device_array):
            block = self.xp.asarray(self.select(rows, start, stop))
            return block.astype(floating_type(self.dtype), copy=copy)

    def release(self) -> None:
        """Let go of any file pages that have been read."""
        for part in self.parts:
            part.release()


class Channels(Signal):
    """One array: NumPy, CuPy, Dask, or anything sliced on demand, such as HDF5 and Zarr."""

    def __init__(self, x: Any, axis: int | str = -1, name: str = "x") -> None:
        if isinstance(axis, str) and axis in getattr(x, "dims", ()):
            axis = x.dims.index(axis)
        self.name, self.array = name, as_array(x, name)
        shape = tuple(self.array.shape)
        why = f" for {name} of shape {shape}"
        self.axis = checks.integer("axis", axis, -len(shape), len(shape) - 1, why) % len(shape)
        self.shape, self.length = shape[: self.axis] + shape[self.axis + 1 :], shape[self.axis]
        if any(n != n for n in shape):
            raise ValueError(f"{name} has unknown shape {shape}; call its compute_chunk_sizes()")
        self.dtype = np.dtype(self.array.dtype)
        self.device_array = self.array if _is_on_gpu(self.array) else None
        self.other_axis = 1 - self.axis if len(shape) == 2 else None

    @property
    def is_dask(self) -> bool:
        return hasattr(self.array, "__dask_graph__")

    @property
    def is_on_disk(self) -> bool:
        return not isinstance(self.array, self.xp.ndarray)

    def _index(self, others: Sequence[Any], time: Any) -> tuple[Any, ...]:
        return (*others[: self.axis], time, *others[self.axis :])

    def select(self, rows: Vector, start: int, stop: int) -> Array:
        time = slice(start, stop)
        if not self.shape:
            return self._sliced((time,))[None]
        if len(self.shape) == 1 and rows[-1] - rows[0] + 1 == len(rows):
            block = self._sliced(self._index([slice(int(rows[0]), int(rows[-1]) + 1)], time))
            return block.T if self.axis == 0 else block
        others = np.unravel_index(rows, self.shape)
        if not self.is_on_disk:
            by_time = self.xp.moveaxis(self.array, self.axis, -1)[..., time]
            return by_time[tuple(map(self.xp.asarray, others))]
        indices = np.transpose(others).tolist()
        return np.stack([self._sliced(self._index(index, time)) for index in indices])

    def _sliced(self, index: tuple[Any, ...]) -> Array:
        return self.array[index] if self.is_dask else self.xp.asarray(self.array[index])

    def locate(self, row: int, time: int) -> str:
        index = self._index(np.unravel_index(row, self.shape) if self.shape else (), time)
        return f"{self.name}[{', '.join(map(str, index))}]"

    def release(self) -> None:
        release_pages(self.array)


class Stacked(Signal):
    """The rows of several signals of one length, one signal after another."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        first = signals[0]
        for other in signals[1:]:
            if other.length != first.length:
                raise ValueError(
                    f"{other.name} has {other.length} samples but {first.name} has "
                    f"{first.length}; cut them to one length"
                )
            if (other.device_array is None) != (first.device_array is None):
                raise ValueError(
                    f"only one of {first.name} and {other.name} is on a GPU; move the other there"
                )
        self._signals = signals
        self.offsets = [0, *accumulate(signal.rows for signal in signals)]
        self.shape, self.length = (self.offsets[-1],), first.length
        self.dtype = np.result_type(*(signal.dtype for signal in signals))
        self.device_array = first.device_array

    @property
    def parts(self) -> Sequence[Signal]:
        return self._signals

    def select(self, rows: Vector, start: int, stop: int) -> Array:
        shares = np.split(rows, np.searchsorted(rows, self.offsets[1:-1]))
        pieces = zip(self._signals, shares, self.offsets, strict=False)
        blocks = [
            signal.select(own - first, start, stop) for signal, own, first in pieces if len(own)
        ]
        return self.xp.concatenate(blocks)

    def locate(self, row: int, time: int) -> str:
        which = int(np.searchsorted(self.offsets, row, side="right")) - 1
        return self._signals[which].locate(row - self.offsets[which], time)


class _Derived(Signal):
    def __init__(self, base: Signal) -> None:
        self.base, self.name, self.shape = base, base.name, base.shape
        self.dtype, self.device_array = base.dtype, base.device_array

    @property
    def parts(self) -> Sequence[Signal]:
        return (self.base,)


class Frames(_Derived):
    """Each row cut into frames of `length` samples, `hop` apart, which become rows."""

    def __init__(self, base: Signal, length: int, hop: int) -> None:
        super().__init__(base)
        self.name, self.length, self.hop = "a frame", length, hop
        self.shape = (*base.shape, (base.length - length) // hop + 1)

    def select(self, rows: Vector, start: int, stop: int) -> Array:
        blocks = []
        for row, own in groupby(rows.tolist(), lambda row: row // self.shape[-1]):
            offsets = np.array(list(own)) % self.shape[-1] * self.hop
            span = self.base.select(np.array([row]), offsets[0] + start, offsets[-1] + stop)[0]
            if self.is_dask:
                blocks.append(np.stack([span[k : k + stop - start] for k in offsets - offsets[0]]))
            else:
                frames = windows(self.xp, span, stop - start)
                blocks.append(frames[self.xp.asarray(offsets - offsets[0])])
        return self.xp.concatenate(blocks)

    def locate(self, row: int, time: int) -> str:
        row, frame = divmod(row, self.shape[-1])
        return self.base.locate(row, frame * self.hop + time)


class Continued(_Derived):
    """A signal with the samples ``before[row, time]`` put in front of it."""

    def __init__(self, before: Array, base: Signal) -> None:
        super().__init__(base)
        self._before, self.length = before, before.shape[1] + base.length
        self.dtype = np.promote_types(before.dtype, base.dtype)

    def select(self, rows: Vector, start: int, stop: int) -> Array:
        seam = self._before.shape[1]
        block = self.base.read(rows, max(0, start - seam), max(0, stop - seam))
        if start >= seam:
            return block
        return self.xp.concatenate([self._before[self.xp.asarray(rows), start:stop], block], axis=1)

    def locate(self, row: int, time: int) -> str:
        return self.base.locate(row, time - self._before.shape[1])


def floating_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The narrowest of the four working types that holds these values."""
    exact = np.promote_types(dtype, np.float32).char
    return np.dtype({"g": "d", "G": "D"}.get(exact, exact))


def as_array(x: Any, name: str) -> Array:
    """A numeric array with at least one axis. What is on a GPU or on disk stays there."""
    if _is_on_gpu(x):
        from ..backends.cuda import adopt

        x = adopt(x)
    elif hasattr(x, "dims") and hasattr(x, "variable"):  # xarray, which may wrap a lazy array
        x = x.data if x.chunks or x.variable._in_memory else x.variable
        return as_array(x, name)
    elif isinstance(x, np.ma.MaskedArray) and x.dtype.kind in "biufc":
        x = np.ma.filled(x if x.dtype.kind in "fc" else x.astype(float), np.nan)
    elif not (hasattr(x, "chunks") and hasattr(x, "dtype")):
        x = _as_numpy(x, name)
    if np.dtype(x.dtype).kind not in "biufc":
        raise TypeError(
            f"{name} has dtype {x.dtype}, which is not numeric; pass real or complex numbers"
        )
    if not x.shape:
        raise ValueError(f"{name} is a single number; pass an array of samples")
    return x


def _as_numpy(x: Any, name: str) -> Vector:
    if hasattr(x, "detach"):  # a PyTorch tensor may carry a gradient
        x = x.detach()
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError(
            f"{name} is not a regular array ({error}); use rows of one length"
        ) from None
    if array.dtype == object and hasattr(x, "dtypes"):  # pandas' nullable numbers
        kinds = {dtype.kind for dtype in np.atleast_1d(np.array(x.dtypes, object))}
        if kinds <= set("biuf"):
            array = x.to_numpy(float, na_value=np.nan)
    return array


def _is_on_gpu(x: Any) -> bool:
    return hasattr(x, "__dlpack_device__") and x.__dlpack_device__()[0] in _CUDA_DEVICE_TYPES


def refuse_empty(signal: Signal) -> None:
    if not signal.rows or not signal.length:
        raise ValueError(
            f"{signal.name} is empty: it has {signal.rows} channels of {signal.length} samples; "
            "pass some data"
        )
