"""`read`: telling a file's format, and choosing its channels."""

from __future__ import annotations

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..base.disk import PathLike
from . import audio, containers, edf, text, variables
from .recording import Channel, Contents, LazySamples, Recording
from .text import TextOptions

_LAZY_BYTES = 256 << 20
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK": "npz",
    b"RIFF": "audio",
    b"RIFX": "audio",
    b"RF64": "audio",
    b"fLaC": "audio",
    b"MATLAB 7.3": "hdf5",
    b"MATLAB 5.0 MAT": "mat",
    b"\x89HDF": "hdf5",
    b"\xffBIOSEMI": "edf",
}
_SUFFIXES = {
    **dict.fromkeys([".wav", ".flac"], "audio"),
    **dict.fromkeys([".edf", ".bdf"], "edf"),
    **dict.fromkeys([".h5", ".hdf5"], "hdf5"),
    **{f".{name}": name for name in ("npy", "npz", "mat")},
}


def read(
    path: PathLike,
    channel: Channel = None,
    *,
    variable: str | None = None,
    lazy: bool | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    empty_rows: Literal["skip", "gap"] | None = None,
    time_column: str | int | Literal[False] | None = None,
) -> Recording:
    """Read text, NumPy, WAV, FLAC, EDF, BDF, MATLAB or HDF5. A missing value is read as NaN.

    Parameters
    ----------
    channel
        A name, a number from 0, or a list of them. By default, every channel.
    variable
        The array to read from ``.npz``, MATLAB or HDF5, such as ``"data.trial{1}"``.
    lazy
        Leave a binary file's samples on disk until they are sliced, as the estimators do a chunk
        at a time. By default, when they pass 256 MiB.
    delimiter, decimal, encoding, skip_rows
        For text, where they cannot be told from the file.
    empty_rows
        For text: whether an empty row among the samples is nothing, or a missing sample.
    time_column
        The column that gives the rate, or False to take the rows as evenly spaced.
    """
    options = TextOptions(delimiter, decimal, encoding, skip_rows, empty_rows, time_column)
    contents, channel = open_contents(path, channel, variable, options)
    return recording(path, contents, channel, lazy)


def recording(path: PathLike, contents: Contents, channel: Channel, lazy: bool | None) -> Recording:
    with _naming(path):
        rows = contents.choose(channel)
    samples = LazySamples(contents, rows)
    if lazy is None:
        lazy = samples.shape[0] * samples.shape[1] * samples.dtype.itemsize > _LAZY_BYTES
    names = [contents.tracks[k].name for k in rows]
    return Recording(samples if lazy else samples[:], contents.tracks[rows[0]].fs, names)


def open_contents(
    path: PathLike, channel: Channel, variable: str | None, options: TextOptions
) -> tuple[Contents, Channel]:
    """The file's channels, and what is left of `channel` if it named a variable."""
    path = Path(path)
    with open(path, "rb") as file:
        start = file.read(16)
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    if kind == "npz" and not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        kind = None
    kind = kind or _SUFFIXES.get(path.suffix.lower(), "text")
    with _naming(path):
        if not start:
            raise ValueError("it is empty")
        if kind in containers.READERS:
            found = containers.READERS[kind](path)
            contents, channel = variables.choose(found, variable, channel, options.time_column)
        elif variable is not None:
            raise ValueError(
                f"it has no variables, so variable={variable!r} is not in it; use channel="
            )
        elif kind == "text":
            contents = text.open_text(path, options)
        else:
            contents = {"audio": audio.open_audio, "edf": edf.open_edf}[kind](path)

    def fetch(rows: list[int], start: int, stop: int) -> np.ndarray:
        with _naming(path):
            return contents.fetch(rows, start, stop)

    return replace(contents, fetch=fetch), channel


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """The libraries meet a damaged file with all sorts of errors. Make each one clear line."""
    damage = (OSError, RuntimeError, EOFError, LookupError, TypeError, ArithmeticError, SyntaxError)
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {' '.join(str(error).split())}") from None
    except (*damage, zipfile.BadZipFile, zlib.error, struct.error) as error:
        raise ValueError(
            f"cannot read {path}: it is truncated, damaged or in another format "
            f"({' '.join(str(error).split())}); export or copy it again"
        ) from error
