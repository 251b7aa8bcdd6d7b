"""Files of named arrays (NumPy, MATLAB and HDF5), each flattened to a dict of paths."""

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

from ..base import checks
from ..base.disk import MOST_EXPANSION, npy_header, npz_member, refuse_loading

_DEEPEST = 32
_MAT_HEADER = 128


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], Any]
    """Gives an array, or something that is read when it is sliced."""

    @classmethod
    def of(cls, value: Any) -> Variable:
        array = np.asarray(value)
        return cls(array.shape, array.dtype, lambda: array)


def _npy(path: Path) -> dict[str, Variable]:
    with open(path, "rb") as file:
        shape, dtype = npy_header(file, path.stat().st_size)
    # Mapped anew for each read, so that the pages do not pile up in this process.
    return dict(_fields("", Variable(shape, dtype, partial(np.load, path, mmap_mode="r"))))


def _fields(name: str, array: Variable) -> Iterator[tuple[str, Variable]]:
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
                found.update(_fields(name, Variable(shape, dtype, partial(member, name))))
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


def _hdf5(path: Path) -> dict[str, Variable]:
    h5py = checks.optional("h5py", "io")
    file, seen = h5py.File(path, "r"), set()

    def leaves(name: str, node: Any, depth: int) -> Iterator[tuple[str, Variable]]:
        is_group, kind = isinstance(node, h5py.Group), node.attrs.get("MATLAB_class", b"")
        if not is_group and (not isinstance(node, h5py.Dataset) or node.shape is None):
            return
        if is_group or h5py.check_ref_dtype(node.dtype):
            if node.id in seen or depth > _DEEPEST:  # links may form a loop
                return
            seen.add(node.id)
        for key, value in node.attrs.items():
            if not key.startswith("MATLAB") and np.size(value) == 1:
                yield f"{name}.{key}".lstrip("."), Variable.of(value)
        if is_group:
            for key in node:
                is_local = not isinstance(node.get(key, getlink=True), h5py.ExternalLink)
                if is_local and not key.startswith("#") and node.get(key) is not None:
                    joined = f"{name}{'.' if kind else '/'}{key}" if name else key
                    yield from leaves(joined, node[key], depth + 1)
        elif h5py.check_ref_dtype(node.dtype):
            parent, _, field = name.rpartition(".")
            for k, reference in enumerate(_stored(node)[()].ravel(), 1):
                # A struct array is stored as a list of references for each field.
                item = f"{name}{{{k}}}" if kind else f"{parent}({k}).{field}"
                yield from leaves(item, file[reference], depth + 1) if reference else ()
        elif kind == b"char":
            yield (
                name,
                Variable((), np.dtype(str), lambda: np.array("".join(map(chr, node[()].flat)))),
            )
        elif node.dtype.names == ("real", "imag"):
            yield name, Variable(node.shape, np.dtype(complex), lambda: _Complex(_stored(node)))
        elif "MATLAB_empty" not in node.attrs:
            yield from _fields(
                name, Variable(node.shape, node.dtype, cache(partial(_stored, node)))
            )

    return dict(leaves("", file, 0))


class _Complex:
    """MATLAB's pairs of real and imaginary parts."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset

    def __getitem__(self, index: Any) -> Any:
        pairs = self._dataset[index]
        return pairs["real"] + 1j * pairs["imag"]


def _stored(dataset: Any) -> Any:
    """HDF5 would make up whatever was declared and never written."""
    if dataset.chunks:
        needed = math.prod(-(-n // m) for n, m in zip(dataset.shape, dataset.chunks, strict=True))
        whole = dataset.id.get_num_chunks() >= needed
    else:
        whole = not dataset.external and dataset.id.get_storage_size() >= dataset.nbytes
    if not whole:
        raise ValueError(f"{dataset.name!r} claims shape {dataset.shape}, and the file holds less")
    return dataset


READERS = {"npy": _npy, "npz": _npz, "mat": _mat, "hdf5": _hdf5}
