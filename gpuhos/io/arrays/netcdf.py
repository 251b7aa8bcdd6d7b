"""netCDF, which xarray decodes by the CF conventions: packing, fill values and times."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from .. import timing
from .numpy_matlab import Variable

_CF_MARKS = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Netcdf4Dimid"}


def is_netcdf(found: dict[str, Variable]) -> bool:
    """For an HDF5 file, from its flattened attributes."""
    return any(name.rpartition(".")[2] in {"_NCProperties", *_CF_MARKS} for name in found)


def open_netcdf(path: Path, *, is_classic: bool, with_times: bool) -> dict[str, Variable]:
    xarray = checks.optional("xarray", "xarray")
    options = {"decode_times": with_times, "decode_timedelta": False, "cache": False}
    if is_classic:
        groups = {"": xarray.open_dataset(path.absolute(), engine="scipy", **options)}
    else:
        checks.optional("h5netcdf", "xarray")
        groups = xarray.open_groups(
            path.absolute(), engine="h5netcdf", phony_dims="sort", **options
        )
    found: dict[str, Variable] = {}
    for group, dataset in groups.items():
        found |= _attributes(group.strip("/"), dataset)
        for name, array in dataset.data_vars.items():
            found |= dict(_parts(f"{group}/{name}".strip("/"), array, dataset))
    return found


def _attributes(name: str, owner: Any) -> dict[str, Variable]:
    return {f"{name}.{key}".lstrip("."): Variable.of(value) for key, value in owner.attrs.items()}


def _parts(name: str, array: Any, dataset: Any) -> Iterator[tuple[str, Variable]]:
    """An array, with its own times and labels under its name."""
    clocks = [
        coordinate
        for coordinate in array.coords.values()
        if coordinate.ndim == 1 and _is_time(coordinate)
    ]
    clocks += [
        variable
        for variable in dataset.data_vars.values()
        if variable.ndim == 1 and _is_time(variable)
    ]
    clock = next((candidate for candidate in clocks if candidate.dims[0] in array.dims), None)
    if clock is not None and clock.name == array.name:
        return
    axis = None if clock is None else array.dims.index(clock.dims[0])
    yield name, Variable(array.shape, array.dtype, partial(_Sliced, array.variable), axis)
    yield from _attributes(name, array).items()
    if clock is not None:
        times = clock.values
        units = clock.attrs.get("units", "")
        if times.dtype == object:  # a calendar that NumPy lacks
            times = np.array([(t - times[0]).total_seconds() for t in times])
            units = "s"
        yield f"{name}.time", Variable.of(times)
        yield f"{name}.time.units", Variable.of(units)
    for candidate in array.coords.values():
        if candidate.ndim == 1 and candidate.dtype.kind in "USO" and not _is_time(candidate):
            yield f"{name}.labels", Variable.of(candidate.values.astype(str))
            break


def _is_time(array: Any) -> bool:
    is_marked = array.attrs.get("axis") == "T" or "since" in str(array.encoding.get("units"))
    return bool(is_marked or timing.is_time_name(str(array.name)))


class _Sliced:
    def __init__(self, variable: Any) -> None:
        self._variable = variable

    def __getitem__(self, index: Any) -> Any:
        return self._variable[index].values
