"""`read`: telling a file's format, and choosing its channels."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..base import checks
from ..base.disk import PathLike
from .arrays import hdf5, netcdf, numpy_matlab, variables
from .formats import audio, edf, fields, sheets
from .recording import Channel, Contents, LazySamples, Recording
from .text import parsing
from .text.parsing import TextOptions

_LAZY_BYTES = 256 << 20
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x05\x06": "npz",
    **dict.fromkeys([b"RIFF", b"RIFX", b"RF64", b"fLaC"], "audio"),
    **dict.fromkeys([b"CDF\x01", b"CDF\x02"], "netcdf"),
    b"MATLAB 7.3": "hdf5",
    b"MATLAB 5.0 MAT": "mat",
    b"\xffBIOSEMI": "edf",
    b"PAR1\x15": "parquet",
    b"TDSm": "tdms",
}
_SUFFIXES = {
    **dict.fromkeys([".wav", ".flac"], "audio"),
    **dict.fromkeys([".edf", ".bdf"], "edf"),
    **dict.fromkeys([".h5", ".hdf5", ".nc"], "hdf5"),
    **dict.fromkeys([".mseed", ".miniseed", ".msd", ".ms", ".sac"], "seismic"),
    **{f".{name}": name for name in ("npy", "npz", "mat", "parquet", "tdms", "xlsx")},
}
_MNE_SUFFIXES = ".vhdr", ".vmrk", ".fif", ".fif.gz", ".set", ".fdt"
_SEED_RECORD = re.compile(rb"[\d \0]{6}[DRQM][ \0][ -~]{12}.?\x07", re.S)
_CHANNEL_READERS = {
    "audio": audio.open_audio,
    "edf": edf.open_edf,
    "mne": fields.open_mne,
    "seismic": fields.open_seismic,
    "tdms": fields.open_tdms,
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
    """Read a recording from text, or from a binary format. A missing value is read as NaN.

    Parameters
    ----------
    channel
        A name, a number from 0, a pattern such as ``"EEG*"``, or a list of them. By default, all.
    variable
        The array to read from ``.npz``, MATLAB, HDF5 or netCDF, such as ``"data.trial{1}"``. Or
        a workbook's sheet, or the file in a zip archive.
    lazy
        Leave a binary file's samples on disk until they are sliced, as the estimators do a chunk
        at a time. By default, when they pass 256 MiB.
    delimiter, decimal, encoding, skip_rows
        For text, where they cannot be told from the file.
    empty_rows
        For text: whether an empty row among the samples is nothing, or a missing sample. With
        ``"gap"``, rows that the times show to be absent are missing samples too.
    time_column
        The column that gives the rate, or False to take the rows as evenly spaced.
    """
    options = TextOptions(delimiter, decimal, encoding, skip_rows, empty_rows, time_column)
    contents, channel = open_contents(path, channel, variable, options)
    if contents.trials > 1:
        raise ValueError(f"{path} holds trials; pass mne.read_epochs of it to the estimator")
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
    names = [contents.tracks[k].name for k in rows]
    return Recording(samples if lazy else samples[:], contents.tracks[rows[0]].fs, names)


def open_contents(
    path: PathLike,
    channel: Channel,
    variable: str | None,
    options: TextOptions,
    *,
    epochs: int | None = None,
    takes_largest: bool = False,
) -> tuple[Contents, Channel]:
    """The file's channels, and what is left of `channel` if it named a variable.

    `epochs` is an array's axis of trials. With `takes_largest`, several arrays are no error.
    """
    path = Path(path)
    with open(path, "rb") as file:
        start = file.read(4096)
    with _naming(path):
        if not start:
            raise ValueError("it is empty")
        kind = _kind(path, start)
        if kind in ("hdf5", "netcdf", *numpy_matlab.READERS):
            found = _variables(path, kind, options.time_column is not False)
            trials = 1
            if epochs is not None:
                found, variable, trials = variables.end_to_end(found, variable, epochs)
            elif takes_largest and variable is None and str(channel) not in found:
                variable = variables.largest(found)
            contents, channel = variables.choose(found, variable, channel, options.time_column)
            contents = replace(contents, variable=variable, trials=trials)
        elif epochs is not None:
            raise ValueError(f"it has no array with an axis epochs={epochs}; use trial_length=")
        elif kind in ("text", "xlsx"):
            reader = parsing.open_text if kind == "text" else sheets.open_workbook
            contents = reader(path, variable, options)
        elif variable is not None:
            raise ValueError(
                f"it has no variables, so variable={variable!r} is not in it; use channel="
            )
        elif kind == "parquet":
            contents = sheets.open_parquet(path, options)
        else:
            contents = _CHANNEL_READERS[kind](path)

    def fetch(rows: list[int], start: int, stop: int) -> np.ndarray:
        with _naming(path):
            return contents.fetch(rows, start, stop)

    return replace(contents, fetch=fetch), channel


def _kind(path: Path, start: bytes) -> str:
    name = path.name.lower()
    if name.endswith(_MNE_SUFFIXES) or (
        name.endswith(".eeg") and path.with_suffix(".vhdr").exists()
    ):
        return "mne"
    if any(
        start.startswith(_HDF5, at) for at in (0, 512, 1024, 2048)
    ):  # after a block of the user's
        return "hdf5"
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        is_npz = name.endswith(".npz") or any(own.endswith(".npy") for own in names)
        return "xlsx" if "xl/workbook.xml" in names else "npz" if is_npz else "text"
    if _SEED_RECORD.match(start):
        return "seismic"
    marked = (kind for mark, kind in _SIGNATURES.items() if start.startswith(mark))
    return next(marked, _SUFFIXES.get(path.suffix.lower(), "text"))


def _variables(path: Path, kind: str, with_times: bool) -> dict[str, numpy_matlab.Variable]:
    if kind in numpy_matlab.READERS:
        return numpy_matlab.READERS[kind](path)
    if kind == "hdf5" and not netcdf.is_netcdf(found := hdf5.open_hdf5(path)):
        return found
    return netcdf.open_netcdf(path, is_classic=kind == "netcdf", with_times=with_times)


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
