"""Writing files atomically, and reading NumPy's files without trusting them."""

from __future__ import annotations

import errno
import math
import os
import secrets
import shutil
import tempfile
import tokenize
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from .limits import describe_bytes, refuse_larger_than_memory

PathLike: TypeAlias = str | os.PathLike[str]

MOST_EXPANSION = 1100
"""Deflate shrinks data at most 1032 times, so a header that claims more is false."""


def writable(path: PathLike) -> Path:
    """The file that `path` leads to, if one can be written there."""
    path = Path(os.path.realpath(path))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist; create it first")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is not a plain file; give a file's name")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"the folder {path.parent} cannot be written; choose another")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` only once it is whole."""
    path = writable(path)
    temporary = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def reserve(file: IO[bytes], size: int) -> None:
    """Take a file's room on disk now. Writing to a mapping that finds none kills the process."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, max(1, size))
        elif size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # some file systems cannot reserve
            where = file.name if isinstance(file.name, str) else tempfile.gettempdir()
            problem = f"{error.strerror} for {describe_bytes(size)}; free some, or use another disk"
            raise OSError(error.errno, problem, where) from None


def refuse_loading(size: int, what: str) -> None:
    remedy = "read it with lazy=True, from .npy, HDF5, netCDF, WAV, FLAC or EDF"
    refuse_larger_than_memory(size, what, remedy)


def npy_header(
    file: IO[bytes], size: int, *, objects: bool = False
) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type of a ``.npy`` stream of `size` bytes, which must hold what it claims."""
    reader = np.lib.format
    version = reader.read_magic(file)
    read = reader.read_array_header_1_0 if version == (1, 0) else reader.read_array_header_2_0
    try:
        shape, _, dtype = read(file)
    except (tokenize.TokenError, SyntaxError) as error:
        raise ValueError("its header is damaged") from error
    if dtype.hasobject:
        if objects:  # they may be listed, though never read
            return shape, dtype
        raise ValueError("it holds pickled objects, which are never opened; save plain numbers")
    claimed = math.prod(shape) * dtype.itemsize
    held = size - file.tell()
    if claimed > held:
        raise ValueError(f"it is truncated: its header claims {claimed} bytes and it holds {held}")
    return shape, dtype


def npz_member(archive: zipfile.ZipFile, name: str) -> np.ndarray[Any, Any]:
    info = archive.getinfo(f"{name}.npy")
    stored = min(info.compress_size, os.path.getsize(str(archive.filename)))
    size = min(info.file_size, stored * (MOST_EXPANSION if info.compress_type else 1))
    with archive.open(info) as file:
        shape, dtype = npy_header(file, size)
        refuse_loading(math.prod(shape) * dtype.itemsize, f"the array {name!r}")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
