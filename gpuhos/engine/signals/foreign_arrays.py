"""Other libraries' arrays. What is on a GPU, on disk or in Dask stays there."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from ...base.types import Array, Vector

_CUDA_DEVICE_TYPES = (2, 13)  # DLPack's numbers for device memory and managed memory
_LAZY_MARKS = "chunks", "chunking"
"""Attributes of arrays that are read when sliced: HDF5, Zarr, Dask and xarray; and netCDF4."""


def as_array(x: Any, name: str) -> Array:
    """A numeric array with at least one axis. Pass its slices through `unmasked`."""
    if type(x) is not np.ndarray:
        x = _unwrapped(x, name)
    if np.dtype(x.dtype).kind not in "biufc":
        raise TypeError(
            f"{name} has dtype {x.dtype}, which is not numeric; pass real or complex numbers"
        )
    if not x.shape:
        raise ValueError(f"{name} is a single number; pass an array of samples")
    return x


def _unwrapped(x: Any, name: str) -> Array:
    if is_cupy(x) or isinstance(x, np.ma.MaskedArray):
        return x
    if hasattr(x, "resolve_neg"):  # PyTorch keeps a gradient, a sign or a conjugation aside
        x = x.detach().resolve_conj().resolve_neg()
        if x.is_floating_point() and str(x.dtype)[6:] not in ("float16", "float32", "float64"):
            x = x.float()
    if _is_on_gpu(x):
        from ...backends.cuda import adopt

        return adopt(x)
    if hasattr(x, "dims") and hasattr(x, "isel"):  # xarray, which may wrap any other array
        variable = getattr(x, "variable", x)
        if not hasattr(variable, "dtype"):
            raise TypeError(f"{name} is a {type(x).__name__}; pass one of its variables")
        return _unwrapped(x.data, name) if x.chunks or variable._in_memory else variable
    if hasattr(x, "dtype") and any(hasattr(type(x), mark) for mark in _LAZY_MARKS):
        return x
    if hasattr(x, "dtype") and hasattr(x, "chunks") and hasattr(x, "shape"):
        return x
    if isinstance(x, list | tuple) and len(x) and not np.isscalar(x[0]):
        return _stacked([_unwrapped(part, name) for part in x], name)
    if isinstance(x, list | tuple) and any(item is np.ma.masked for item in x):
        return np.array([np.nan if item is np.ma.masked else item for item in x])
    array = np.asarray(x)
    if array.dtype == object and hasattr(x, "dtypes"):  # pandas' nullable numbers
        kinds = {dtype.kind for dtype in np.atleast_1d(np.array(x.dtypes, object))}
        if kinds <= set("biuf"):
            array = x.to_numpy(float, na_value=np.nan)
    return array


def _stacked(parts: list[Array], name: str) -> Array:
    shapes = list(dict.fromkeys(tuple(part.shape) for part in parts))
    if len(shapes) > 1:
        raise ValueError(
            f"{name} is not a regular array: it has parts of shapes {shapes[0]} and {shapes[1]}; "
            "cut its rows, or trials, to one length"
        )
    if any(map(is_cupy, parts)):
        if len({part.device.id if is_cupy(part) else None for part in parts}) > 1:
            raise ValueError(f"the parts of {name} are on different devices; move them to one")
        with parts[0].device:
            return sys.modules["cupy"].stack(parts)
    if all(map(is_dask, parts)):
        return np.stack([unmasked(part) for part in parts])
    return np.stack([unmasked(p if isinstance(p, np.ndarray) else p[...]) for p in parts])


def unmasked(block: Any) -> Array:
    """A block of an array as NumPy's, with NaN for what is masked. Dask's stays lazy."""
    if is_dask(block):
        return block.map_blocks(_filled, dtype=_with_nan(block.dtype), meta=np.empty(0))
    return _filled(block) if isinstance(block, np.ma.MaskedArray) else np.asarray(block)


def _filled(block: Any) -> Vector:
    if hasattr(block, "__cuda_array_interface__") or block.dtype.kind not in "biufc":
        return block  # type: ignore[no-any-return]
    return np.asarray(np.ma.filled(block.astype(_with_nan(block.dtype), copy=False), np.nan))


def _with_nan(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if dtype.kind in "fc" else np.dtype(float)


def sample_type(array: Array) -> np.dtype[Any]:
    """The type of its slices. netCDF4 declares that of the packed values."""
    if hasattr(type(array), "chunking"):
        array = array[(slice(0, 1),) * len(array.shape)]
    dtype: np.dtype[Any] = np.dtype(array.dtype)
    return dtype


def floating_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The narrowest of the four working types that holds these values."""
    exact = np.promote_types(dtype, np.float32).char
    return np.dtype({"g": "d", "G": "D"}.get(exact, exact))


def is_dask(x: Any) -> bool:
    return hasattr(x, "map_blocks") and hasattr(x, "rechunk")


def is_cupy(x: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(x, getattr(cupy, "ndarray", ()))


def _is_on_gpu(x: Any) -> bool:
    if hasattr(x, "__dlpack_device__"):
        return x.__dlpack_device__()[0] in _CUDA_DEVICE_TYPES
    return hasattr(x, "__cuda_array_interface__")
