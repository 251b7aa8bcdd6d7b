"""Where a result's arrays live: in memory, on the device, or in the user's `out`."""

from __future__ import annotations

import math
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.memory import describe_bytes, release_pages
from ..backends.protocol import Array, Backend
from ..settings import Settings, Vector
from ..tracing import stage
from .estimator import Estimator
from .grid import Tile
from .source import SILENT, Census

# Binary exponents of a spectrum's general level that a type holds, with room for its spread.
_SINGLE_LEVELS, _DOUBLE_LEVELS = (-70, 80), (-960, 960)


@dataclass(frozen=True)
class Piece:
    """Finished values: ``arrays[name][channel, frequency, ...]`` over a tile."""

    tile: Tile
    arrays: dict[str, Array]
    census: Census
    backend: str


def margin_name(axis: int) -> str:
    return f"power{axis}"


def unit_gains(settings: Settings, census: Census, legs: list[int]) -> Vector:
    """For each channel, what turns a sum of products of these legs into a spectrum."""
    mean = settings.scale(len(legs)) / np.where(census.counts > 0, census.counts, np.nan)
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(mean, census.exponents[:, legs].sum(axis=1)))


def field_types(estimator: Estimator, settings: Settings, census: Census | None) -> dict[str, Any]:
    """Each field's dtype: the working precision, unless that cannot hold the values."""
    with_units = settings.dtype
    if census is not None and any(field.has_units for field in estimator.fields.values()):
        sounding = census.exponents[(census.exponents > SILENT).all(axis=1)]
        levels = sounding.sum(axis=1) + math.frexp(settings.scale(settings.order))[1]
        low, high = levels.min(initial=0), levels.max(initial=0)
        if low < _DOUBLE_LEVELS[0] or high > _DOUBLE_LEVELS[1]:
            exponent = (low if low < _DOUBLE_LEVELS[0] else high) * math.log10(2)
            raise ValueError(
                f"x has a spectrum near 1e{exponent:.0f}, beyond double precision; rescale x"
            )
        if low < _SINGLE_LEVELS[0] or high > _SINGLE_LEVELS[1]:
            with_units = "float64"
    types = {}
    for name, field in estimator.fields.items():
        real = np.dtype(with_units if field.has_units else settings.dtype)
        types[name] = np.promote_types(real, "complex64") if field.is_complex else real
    return types


def new_arrays(xp: Any, tile: Tile, types: dict[str, Any], margins: int) -> dict[str, Array]:
    arrays = {name: xp.empty(tile.shape, dtype) for name, dtype in types.items()}
    for d in range(margins):
        arrays[margin_name(d)] = xp.full((tile.shape[0], tile.shape[1 + d]), np.nan)
    return arrays


def refuse_oversize(whole: Tile, types: dict[str, Any], free: int) -> None:
    size = math.prod(whole.shape) * sum(dtype.itemsize for dtype in types.values())
    if size > free:
        raise MemoryError(
            f"the result, {' x '.join(map(str, whole.shape[whole.shape[0] == 1 :]))} values, would "
            f"take {describe_bytes(size)}, and {describe_bytes(free)} is free; shrink it with "
            "step, bands or a smaller nperseg or nfft, or keep it on disk with out= or gpuhos.tiles"
        )


def check_out(out: Any, shape: tuple[int, ...], dtype: Any, settings: Settings) -> None:
    """`dtype` is what the values need."""
    if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise TypeError(f"out is a {type(out).__name__}; pass an array that takes slice assignment")
    if tuple(out.shape) != shape:
        raise ValueError(f"out has shape {tuple(out.shape)}; it must have shape {shape}")
    given, promoted = np.dtype(out.dtype), np.finfo(dtype).dtype != settings.dtype
    if given.kind not in {dtype.kind, "c"} or (promoted and not np.can_cast(dtype, given)):
        raise TypeError(f"out has dtype {given}, which cannot hold the values; use {dtype}")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only; pass an array that can be written")


class Output:
    """A result's arrays, written a tile at a time."""

    def __init__(
        self,
        whole: Tile,
        leading: tuple[int, ...],
        types: dict[str, Any],
        margins: int,
        xp: Any,
        out: Any,
    ) -> None:
        self._whole, self._leading, self._out, self._xp = whole, leading, out, xp
        self._types, self._margins, self._lock = types, margins, threading.Lock()
        self.arrays = new_arrays(xp, whole, types if out is None else {}, margins)
        if out is not None:
            check_out(out, (*leading, *whole.shape[1:]), types["values"], whole.settings)
            self.arrays |= {
                name: _on_disk(whole, types[name]) for name in types if name != "values"
            }
            self.arrays["values"] = out

    @contextmanager
    def open(self, tile: Tile, backend: Backend) -> Iterator[dict[str, Array]]:
        """Arrays of the backend's to fill, which are then part of the result."""
        if self._out is None and self._xp is backend.xp:
            yield {name: array[self._index(name, tile)] for name, array in self.arrays.items()}
            return
        arrays = new_arrays(backend.xp, tile, self._types, self._margins)
        yield arrays
        for name, array in arrays.items():
            if not isinstance(self.arrays[name], backend.xp.ndarray):
                arrays[name] = backend.to_host(array)
        self.write(tile, arrays)

    def _index(self, name: str, tile: Tile) -> tuple[slice, ...]:
        axes = {margin_name(d): d + 1 for d in range(self._margins)}
        index = tile.index_in(self._whole)
        return (index[0], index[axes[name]]) if name in axes else index

    def write(self, tile: Tile, arrays: dict[str, Array]) -> None:
        with stage("write"), self._lock:  # tiles may share a chunk of a Zarr or HDF5 array
            for name, values in arrays.items():
                target, index = self.arrays[name], self._index(name, tile)
                if target is self._out and len(self._leading) != 1:
                    for channel, plane in enumerate(values, index[0].start):
                        position = map(int, np.unravel_index(channel, self._leading or (1,)))
                        target[(*position, *index[1:])[not self._leading :]] = plane
                elif name in self._types or tile.is_wanted:
                    target[index] = values
                release_pages(target)


def _on_disk(whole: Tile, dtype: Any) -> Array:
    """Room in a temporary file, for the arrays beside values that are too large for memory."""
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=whole.shape)
