"""Where a result's arrays live: in memory, on the device, or in the user's `out`."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...backends.protocol import Backend
from ...base.disk import reserve
from ...base.limits import MIB, describe_bytes, file_mapping, free_host_memory, release_pages
from ...base.locks import Lock
from ...base.settings import Settings
from ...base.tracing import stage
from ...base.types import Array
from ..grid import Tile
from ..sources.census import SILENT, Census
from .recipe import Recipe

# Binary exponents of a spectrum's general level that a type holds, with room for its spread.
_SINGLE_LEVELS = (-70, 80)
_DOUBLE_LEVELS = (-960, 960)


class NeedsDoubleError(Exception):
    """A channel's values lie beyond the single precision in which the others were written."""


def needs_double(recipe: Recipe, settings: Settings, census: Census) -> bool:
    """Whether the fields with units would pass the range of a single working precision."""
    if not any(field.has_units for field in recipe.fields.values()):
        return False
    mantissa, exponent = settings.scale(settings.order)
    exponents = census.exponents[:, : settings.order]
    sounding = exponents[exponents.min(axis=1) > SILENT]
    levels = sounding.sum(axis=1) + (math.frexp(mantissa)[1] + exponent)
    low = levels.min(initial=0)
    high = levels.max(initial=0)
    if low < _DOUBLE_LEVELS[0] or high > _DOUBLE_LEVELS[1]:
        level = (low if low < _DOUBLE_LEVELS[0] else high) * math.log10(2)
        raise ValueError(
            f"x has a spectrum near 1e{level:.0f} at fs={settings.fs:g}, beyond double precision; "
            "rescale x or fs"
        )
    return settings.dtype == "float32" and bool(low < _SINGLE_LEVELS[0] or high > _SINGLE_LEVELS[1])


def field_types(recipe: Recipe, settings: Settings, double: bool = False) -> dict[str, Any]:
    types = {}
    for name, field in recipe.fields.items():
        real = np.dtype("float64" if double and field.has_units else settings.dtype)
        types[name] = np.promote_types(real, "complex64") if field.is_complex else real
    return types


def refuse_oversize(
    whole: Tile, types: dict[str, Any], backend: Backend | None = None, copies: int = 1
) -> None:
    """Unless the result fits the host, or else this backend's device."""
    size = copies * math.prod(whole.shape) * sum(dtype.itemsize for dtype in types.values())
    if size > 4 * MIB and size > (free := backend.free_memory() if backend else free_host_memory()):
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
    given = np.dtype(out.dtype)
    promoted = np.finfo(dtype).dtype != settings.dtype
    if given.kind not in {dtype.kind, "c"} or (promoted and not np.can_cast(dtype, given)):
        raise TypeError(f"out has dtype {given}, which cannot hold the values; use {dtype}")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only; pass an array that can be written")


class Output:
    """Finished values, ``arrays[name][channel, frequency, ...]``, written a tile at a time."""

    _lock = Lock()  # tiles may share a chunk of a Zarr or HDF5 array

    def __init__(
        self,
        tile: Tile,
        recipe: Recipe,
        backend: str,
        *,
        xp: Any = np,
        out: Any = None,
        leading: tuple[int, ...] = (),
        double: bool = False,
    ) -> None:
        """`out` takes the values, and has the axes `leading` in place of the channels."""
        self.tile = tile
        self.recipe = recipe
        self.backend = backend
        self.double = double
        self.arrays: dict[str, Array] = {}
        self._xp = None if xp is np else xp
        self._out = out
        self._leading = leading
        self._censuses: dict[int, Census] = {}
        if out is not None:
            check_out(out, (*leading, *tile.shape[1:]), self._types["values"], tile.settings)
            self._allocate()

    def start_again(self) -> None:
        """Forget which tiles have been written, so that others may cover them."""
        self._censuses.clear()
        for name in self.recipe.reductions.keys() & self.arrays.keys():
            self.arrays[name][...] = 0

    @property
    def _types(self) -> dict[str, Any]:
        return field_types(self.recipe, self.tile.settings, self.double)

    @property
    def census(self) -> Census:
        return Census.joined([self._censuses[first] for first in sorted(self._censuses)])

    def _axes(self, tile: Tile) -> dict[str, Sequence[range]]:
        """The bins of each array."""
        axes: dict[str, Sequence[range]] = dict.fromkeys(self.recipe.fields, tile.axes)
        for side in self.recipe.side_outputs:
            axes[side.name] = side.axes(tile)
        for name, reduction in self.recipe.reductions.items():
            axes[name] = [*(tile.axes[d] for d in reduction.kept_axes), range(reduction.columns)]
        return axes

    def _new_arrays(self, make: Any, tile: Tile, *, but: Collection[str]) -> dict[str, Array]:
        types = self._types
        return {
            name: make((tile.shape[0], *map(len, axes)), types.get(name, float))
            for name, axes in self._axes(tile).items()
            if name not in but
        }

    def _allocate(self) -> None:
        xp = self._xp or np
        reductions = self.recipe.reductions
        if self._out is None:
            arrays = self._new_arrays(xp.empty, self.tile, but=reductions)
        else:
            mapping = file_mapping(self._out)
            if mapping is not None and mapping.filename:
                with open(mapping.filename, "r+b") as file:
                    reserve(file, mapping.offset + mapping.nbytes)
            arrays = self._new_arrays(_on_disk, self.tile, but={"values", *reductions})
            arrays["values"] = self._out
        for name, reduction in reductions.items():
            shape = (self.tile.shape[0], *map(len, self._axes(self.tile)[name]))
            arrays[name] = xp.zeros(shape, complex if reduction.is_complex else float)
        self.arrays = arrays

    def _admit(self, tile: Tile, census: Census) -> None:
        """The first tile settles the types."""
        double = needs_double(self.recipe, tile.settings, census)
        with self._lock:
            self._censuses[tile.channels.start] = census
            if double and not self.double:
                if self.arrays:
                    raise NeedsDoubleError
                self.double = True
            if not self.arrays:
                self._allocate()

    @contextmanager
    def open(self, tile: Tile, backend: Backend, census: Census) -> Iterator[dict[str, Array]]:
        """Arrays of the backend's to fill, which are then part of the result.

        The caller puts the tile's share of each reduction into the same dictionary.
        """
        self._admit(tile, census)
        reductions = self.recipe.reductions
        is_in_place = self._out is None and (self._xp or np) is backend.xp
        if not is_in_place:
            arrays = self._new_arrays(backend.xp.empty, tile, but=reductions)
        elif tile.shape == self.tile.shape and not reductions:
            arrays = self.arrays
        else:
            indices = self._indices(tile).items()
            arrays = {name: self.arrays[name][at] for name, at in indices if name not in reductions}
        yield arrays
        pending = {}
        for name, array in arrays.items():
            if name in reductions or not is_in_place:
                stays = isinstance(self.arrays[name], backend.xp.ndarray)
                pending[name] = array if stays else backend.to_host(array)
        if pending:
            self._write(tile, pending)

    def take(self, part: Output) -> None:
        """Copy in the finished values of a smaller tile."""
        self._admit(part.tile, part.census)
        self._write(part.tile, part.arrays)

    def _indices(self, tile: Tile) -> dict[str, tuple[slice, ...]]:
        first = tile.channels.start - self.tile.channels.start
        whole = self._axes(self.tile)
        return {
            name: (slice(first, first + tile.shape[0]), *map(_place, axes, whole[name]))
            for name, axes in self._axes(tile).items()
        }

    def _write(self, tile: Tile, arrays: dict[str, Array]) -> None:
        with stage("write"), self._lock:
            indices = self._indices(tile)
            spans_the_plane = tile.shape[1:] == self.tile.shape[1:]
            for name, values in arrays.items():
                target = self.arrays[name]
                index = indices[name]
                if name in self.recipe.reductions and not spans_the_plane:
                    xp = self._xp or np
                    join = xp.maximum if self.recipe.reductions[name].is_maximum else xp.add
                    join(target[index], values, out=target[index])
                elif target is self._out and len(self._leading) != 1:
                    self._write_each_channel(values, index)
                else:
                    target[index] = values
                release_pages(target)

    def _write_each_channel(self, values: Array, index: tuple[slice, ...]) -> None:
        """The user's `out` has no axis of channels, or has several."""
        for channel, plane in enumerate(values, index[0].start):
            position = np.unravel_index(channel, self._leading) if self._leading else ()
            self._out[(*map(int, position), *index[1:])] = plane


def _place(part: range, whole: range) -> slice:
    first = whole.index(part[0]) if part else 0
    return slice(first, first + len(part))


def _on_disk(shape: tuple[int, ...], dtype: Any) -> Array:
    """Room in a temporary file, for the arrays beside values that are too large for memory."""
    if not math.prod(shape):
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        reserve(file, math.prod(shape) * np.dtype(dtype).itemsize)
        return np.memmap(file, dtype, "r+", shape=shape)
