"""Files of named arrays (NumPy and MATLAB), each flattened to a dict of paths."""

from __future__ import annotations

import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.disk import MOST_EXPANSION, npy_header, npz_member, refuse_loading

_MAT_HEADER = 128


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], Any]
    """Gives an array, or something that is read when it is sliced."""
    time_axis: int | None = None
    """If the file says which it is."""

    @classmethod
    def of(cls, value: Any) -> Variable:
        array = np.asarray(value)
        return cls(array.shape, array.dtype, lambda: array)


def _npy(path: Path) -> dict[str, Variable]:
    with open(path, "rb") as file:
        shape, dtype = npy_header(file, path.stat().st_size)
    # Mapped anew for each read, so that the pages do not pile up in this process.
    return dict(named_fields("", Variable(shape, dtype, partial(np.load, path, mmap_mode="r"))))


def named_fields(name: str, array: Variable) -> Iterator[tuple[str, Variable]]:
    if not array.dtype.names:
        yield name, array
    for field in array.dtype.names or ():
        column = Variable(
            array.shape, array.dtype[field], partial(lambda f: array.open()[f], field)
        )
        yield f"{name}.{field}".lstrip("."), column


def _npz(path: Path) -> dict[str, Variable]:
    @cache
    def member(name: str) -> Any:
        with zipfile.ZipFile(path) as archive:
            return npz_member(archive, name)

    found: dict[str, Variable] = {}
    with zipfile.ZipFile(path) as archive:
        for info in archive.infolist():
            if info.filename.endswith(".npy"):
                with archive.open(info) as file:
                    shape, dtype = npy_header(file, info.file_size, objects=True)
                name = info.filename.removesuffix(".npy")
                found.update(named_fields(name, Variable(shape, dtype, partial(member, name))))
    return found


def _mat(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat, matlab, whosmat

    size = path.stat().st_size
    try:
        if matlab.matfile_version(path)[0] == 1:
            _check_mat_lengths(path, size)
        values = sum(math.prod(shape) for _, shape, kind in whosmat(path) if kind != "sparse")
        if values > size * MOST_EXPANSION:
            raise ValueError(f"it is damaged: its header claims {values} values in {size} bytes")
        refuse_loading(16 * values, "its variables")
        top = loadmat(path)
    except matlab.MatReadError as error:
        raise OSError(error) from error
    return dict(leaf for name in top if name[:2] != "__" for leaf in _mat_leaves(name, top[name]))


def _check_mat_lengths(path: Path, size: int) -> None:
    with open(path, "rb") as file:
        order = "<" if file.read(_MAT_HEADER)[-2:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            end = file.seek(struct.unpack(f"{order}II", tag)[1], 1)
            if end > size:
                raise ValueError(
                    f"it is truncated: its header claims {end} bytes and it holds {size}"
                )


def _mat_leaves(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for k, item in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                index = f"({k})" if value.size > 1 else ""
                yield from _mat_leaves(f"{name}{index}.{field}", item[field])
    elif value.dtype == object:
        for k, item in enumerate(value.ravel("F"), 1):
            yield from _mat_leaves(f"{name}{{{k}}}", item)
    else:
        yield name, Variable.of(value)


READERS = {"npy": _npy, "npz": _npz, "mat": _mat}
