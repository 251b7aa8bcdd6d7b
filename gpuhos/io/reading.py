"""`read`: telling a file's format, and choosing its channels."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ..base import checks
from ..base.disk import PathLike
from ..base.locks import Lock
from .catalogue import Request, reader_for
from .recording import Channel, Contents, LazySamples, Recording
from .text.parsing import TextOptions

_LAZY_BYTES = 256 << 20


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
    """Read a recording from text, or from a binary format. A missing value is read as NaN.

    Parameters
    ----------
    path : str or path
        The file.
    channel : str, int or list, optional
        A name, a number from 0, a pattern such as ``"EEG*"``, or a list of them. By default, all.
    variable : str, optional
        The array to read from ``.npz``, MATLAB, HDF5 or netCDF, such as ``"data.trial{1}"``. Or a
        workbook's sheet, a FITS extension, or the file in a zip archive.
    lazy : bool, optional
        Leave a binary file's samples on disk until they are sliced, as the estimators do a chunk
        at a time. By default, when they pass 256 MiB.
    delimiter : str, optional
        For text: the character between cells, where the file does not show it.
    decimal : {".", ","}, optional
        For text: the decimal mark.
    encoding : str, optional
        For text: its code page.
    skip_rows : int, default 0
        For text: the lines to pass over at the start.
    empty_rows : {"skip", "gap"}, optional
        For text: whether an empty row among the samples is nothing, or a missing sample. With
        ``"gap"``, rows that the times show to be absent are missing samples too.
    time_column : str, int or False, optional
        The column that gives the rate, or False to take the rows as evenly spaced.

    Returns
    -------
    Recording
        Its `data` is shaped (channels, samples), or (channels, trials, samples). Whatever was left
        out or assumed comes as a warning.

    Examples
    --------
    >>> import pathlib, tempfile, gpuhos
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "a.csv")
    ...     _ = path.write_text("time (ms),level\\n0,1.5\\n4,2.5\\n8,0.5\\n")
    ...     recording = gpuhos.read(path)
    >>> recording.fs, recording.channels
    (250.0, ['level'])
    """
    options = TextOptions(delimiter, decimal, encoding, skip_rows, empty_rows, time_column)
    contents, channel = open_contents(Request(Path(path), channel, variable, options))

    found = recording(path, contents, channel, lazy)
    for note in contents.notes:
        checks.warn(f"{path}: {note}")
    return found


def recording(path: PathLike, contents: Contents, channel: Channel, lazy: bool | None) -> Recording:
    with _naming(path):
        rows = contents.choose(channel)
    samples = LazySamples(contents, rows)
    if lazy is None:
        lazy = samples.shape[0] * samples.shape[1] * samples.dtype.itemsize > _LAZY_BYTES
    data = samples if lazy else samples[:]
    known = dict(contents.known)
    if contents.trials > 1:
        data = np.reshape(data[:], (len(rows), contents.trials, -1))
        known["trials"] = contents.trials

    tracks = [contents.tracks[k] for k in rows]
    usual = [k for k, track in enumerate(tracks) if track.is_signal and not track.is_bad]
    if channel is None and len(usual) < len(tracks):
        known["picks"] = usual
    if any(track.kind for track in tracks):
        known["types"] = [track.kind for track in tracks]
    if any(track.unit for track in tracks):
        known["units"] = [track.unit for track in tracks]
    if tracks[0].fs is not None:
        known.setdefault("time_unit", "s")
    bads = [track.name for track in tracks if track.is_bad]
    return Recording(data, tracks[0].fs, [track.name for track in tracks], bads=bads, **known)


def open_contents(request: Request) -> tuple[Contents, Channel]:
    """The file's channels, and what is left of `channel` if it named a variable."""
    contents, channel = _opened(request)
    opened_by = {os.getpid(): contents}
    lock = Lock()

    def fetch(rows: list[int], start: int, stop: int) -> np.ndarray:
        # An open file has one position, which threads and forked processes would share.
        with lock:
            if os.getpid() not in opened_by:
                opened_by[os.getpid()] = _opened(absolute)[0]
            with _naming(request.path):
                return opened_by[os.getpid()].fetch(rows, start, stop)

    absolute = request._replace(path=request.path.absolute())
    return replace(contents, fetch=fetch, reopen=partial(_contents, absolute)), channel


def _contents(request: Request) -> Contents:
    return open_contents(request)[0]


def _opened(request: Request) -> tuple[Contents, Channel]:
    with open(request.path, "rb") as file:
        start = file.read(4096)
    with _naming(request.path):
        if not start:
            raise ValueError("it is empty")
        return reader_for(request.path, start)(request)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """The libraries meet a damaged file with all sorts of errors. Make each one clear line."""
    try:
        yield
    except (ImportError, MemoryError, Warning):
        raise
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {' '.join(str(error).split())}") from None
    except Exception as error:
        raise ValueError(
            f"cannot read {path}: it is truncated, damaged or in another format "
            f"({' '.join(str(error).split())}); export or copy it again"
        ) from error
