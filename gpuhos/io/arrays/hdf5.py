"""HDF5 files, those of MATLAB among them, flattened to a dict of paths."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.slicing import ceil_div
from .numpy_matlab import Variable, named_fields

_DEEPEST = 32


def open_hdf5(path: Path) -> dict[str, Variable]:
    h5py = checks.optional("h5py", "io")
    file = h5py.File(path, "r")
    seen = set()

    def leaves(name: str, node: Any, depth: int) -> Iterator[tuple[str, Variable]]:
        is_group = isinstance(node, h5py.Group)
        kind = node.attrs.get("MATLAB_class", b"")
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
            # Other programs refer to what is listed under its own name anyway.
            is_matlab = kind or "MATLAB_class" in node.parent.attrs
            for k, reference in enumerate(np.ravel(_stored(node)[()]) if is_matlab else (), 1):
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
            yield from named_fields(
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
    if dataset.is_virtual:
        whole = _has_sources(dataset)
    elif dataset.chunks:
        needed = math.prod(
            ceil_div(n, m) for n, m in zip(dataset.shape, dataset.chunks, strict=True)
        )
        whole = dataset.id.get_num_chunks() >= needed
    else:
        whole = not dataset.external and dataset.id.get_storage_size() >= dataset.nbytes
    if not whole:
        raise ValueError(f"{dataset.name!r} claims shape {dataset.shape}, and the file holds less")
    return dataset


def _has_sources(dataset: Any) -> bool:
    """Whether the parts of a virtual dataset are all there, and cover it."""
    h5py = checks.optional("h5py", "io")
    this_file = Path(dataset.file.filename)
    held = 0
    for source in dataset.virtual_sources():
        places = [this_file] if source.file_name == "." else [this_file.parent / source.file_name]
        path = next(filter(Path.is_file, [*places, Path(source.file_name)]), None)
        if path is None:
            return False
        with h5py.File(path, "r") as file:
            if source.dset_name not in file:
                return False
        held += source.vspace.get_select_npoints()
    return bool(held >= dataset.size)
