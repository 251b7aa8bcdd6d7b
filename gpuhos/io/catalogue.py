"""The file formats, a row each: how it is told, and its reader. The first that matches is used."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from .arrays import hdf5, netcdf, numpy_matlab, variables
from .formats import audio, edf, fits, mne, seismic, sheets, tdms, uff, wfdb
from .recording import Channel, Contents
from .text import parsing
from .text.parsing import TextOptions


class Request(NamedTuple):
    path: Path
    channel: Channel
    variable: str | None
    options: TextOptions
    epochs: int | None = None
    """An array's axis of trials."""
    takes_largest: bool = False
    """Whether several arrays are no error."""


Reader = Callable[[Request], tuple[Contents, Channel]]
"""It also gives what is left of the request's `channel`, which may have named a variable."""


class Format(NamedTuple):
    reader: Reader
    mark: bytes = b""
    """A regular expression for the file's first bytes."""
    suffixes: str = ""
    """For when no mark matches, so that a damaged file meets its own reader."""
    test: Callable[[Path], bool] | None = None


def _plain(reader: Callable[[Request], Contents], *, has_variables: bool = False) -> Reader:
    def read(request: Request) -> tuple[Contents, Channel]:
        if request.epochs is not None:
            raise ValueError(
                f"it has no array with an axis epochs={request.epochs}; use trial_length="
            )
        if request.variable is not None and not has_variables:
            raise ValueError(
                f"it has no variables, so variable={request.variable!r} is not in it; use channel="
            )
        return reader(request), request.channel

    return read


def _of_path(reader: Callable[[Path], Contents]) -> Reader:
    return _plain(lambda request: reader(request.path))


def _of_table(reader: Callable[[Path, str | None, TextOptions], Contents]) -> Reader:
    return _plain(
        lambda asked: reader(asked.path, asked.variable, asked.options), has_variables=True
    )


def _of_arrays(reader: Callable[[Request], dict[str, numpy_matlab.Variable]]) -> Reader:
    def read(request: Request) -> tuple[Contents, Channel]:
        found = reader(request)
        variable = request.variable
        trials = 1
        if request.epochs is not None:
            found, variable, trials = variables.end_to_end(found, variable, request.epochs)
        elif request.takes_largest and variable is None and str(request.channel) not in found:
            variable = variables.largest(found)
        time_column = request.options.time_column
        contents, channel = variables.choose(found, variable, request.channel, time_column)
        return replace(contents, variable=variable, trials=trials), channel

    return read


def _netcdf(request: Request, is_classic: bool = True) -> dict[str, numpy_matlab.Variable]:
    with_times = request.options.time_column is not False
    return netcdf.open_netcdf(request.path, is_classic=is_classic, with_times=with_times)


def _hdf5(request: Request) -> dict[str, numpy_matlab.Variable]:
    found = hdf5.open_hdf5(request.path)
    return _netcdf(request, is_classic=False) if netcdf.is_netcdf(found) else found


def _numpy_or_matlab(kind: str) -> Reader:
    return _of_arrays(lambda request: numpy_matlab.READERS[kind](request.path))


def _unread(name: str, tool: str) -> Reader:
    def refuse(request: Request) -> tuple[Contents, Channel]:
        raise ValueError(
            f"it is {name}, which gpuhos does not read; convert it to CSV or .npy with {tool}"
        )

    return refuse


def _zip_holds(ending: str) -> Callable[[Path], bool]:
    def test(path: Path) -> bool:
        with open(path, "rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return False
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(ending) for name in archive.namelist())

    return test


def _is_comtrade(path: Path) -> bool:
    """Its .cfg counts the analogue and digital channels on the second line."""
    settings = [path.with_suffix(suffix) for suffix in (".cfg", ".CFG")]
    if path.suffix.lower() not in (".cfg", ".dat") or not (
        found := list(filter(Path.is_file, settings))
    ):
        return False
    with open(found[0], "rb") as file:
        return bool(re.match(rb".*\n *\d+, *\d+A, *\d+D", file.read(4096), re.I))


_TEXT = _of_table(parsing.open_text)
_FORMATS = [
    Format(_of_path(mne.open_mne), test=mne.is_named_as_one),
    Format(_of_path(wfdb.open_wfdb), test=wfdb.has_header),
    Format(
        _of_arrays(_hdf5),
        rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n|MATLAB 7\.3",
        ".h5 .hdf5 .nc .nwb",
    ),
    Format(_of_arrays(_netcdf), rb"CDF[\x01\x02]"),
    Format(_of_table(sheets.open_workbook), suffixes=".xlsx", test=_zip_holds("xl/workbook.xml")),
    Format(_numpy_or_matlab("npz"), rb"PK\x05\x06", ".npz", _zip_holds(".npy")),
    Format(_numpy_or_matlab("npy"), rb"\x93NUMPY", ".npy"),
    Format(_numpy_or_matlab("mat"), rb"MATLAB 5\.0 MAT", ".mat"),
    Format(
        _plain(lambda request: seismic.open_seismic(request.path, request.channel)),
        rb"[\d \0]{6}[DRQM][ \0][ -~]{12}.?\x07|TIMESERIES \S+, \d+ samples",
        ".mseed .miniseed .msd .ms .sac",
    ),
    Format(
        _of_path(audio.open_audio),
        rb"RIF[FX]|RF64|fLaC|OggS|ID3[\2-\4]|FORM....AIF",
        ".wav .flac .ogg .mp3",
    ),
    Format(_of_path(edf.open_edf), rb"\xffBIOSEMI", ".edf .bdf"),
    Format(
        _plain(lambda asked: sheets.open_parquet(asked.path, asked.options)),
        rb"PAR1\x15",
        ".parquet",
    ),
    Format(_of_path(tdms.open_tdms), rb"TDSm", ".tdms"),
    Format(
        _of_table(fits.open_fits),
        rb"SIMPLE  = +T",
        test=lambda path: path.name.endswith((".fits.gz", ".lc.gz")),
    ),
    Format(_of_path(uff.open_uff), uff.MARK, ".uff .unv"),
    Format(
        _unread("COMTRADE", "the comtrade package"), rb"--- file type: CFG", ".cff", _is_comtrade
    ),
    Format(_unread("XDF", "pyxdf"), rb"XDF:", ".xdf .xdfz"),
    Format(
        _unread("a Dewesoft file", "DewesoftX or dwdatareader"),
        rb"MULTI_STREAM_FILE",
        ".dxd .dxz .d7d .d7z",
    ),
    Format(_unread("a LeCroy trace", "lecroyparser"), rb".{0,50}WAVEDESC\0"),
    Format(_unread("an SQLite database", "sqlite3 -csv"), rb"SQLite format 3\0"),
    Format(_unread("ASAM MDF", "asammdf"), rb"(MDF     |UnFinMF )\d\.\d", ".mf4"),
    Format(_unread("an Axon file", "pyabf"), rb"ABF[ 2].{0,8}\0", ".abf"),
    Format(_unread("GDF", "MNE"), rb"GDF \d\.\d\d", ".gdf"),
    Format(_unread("a Tektronix waveform", "tm_data_types"), rb"..:WFM#|:WFMP", ".wfm .isf"),
    Format(_unread("SEG-Y", "ObsPy"), suffixes=".segy .sgy"),
    Format(_unread("a Campbell binary table", "CardConvert"), rb'"TOB[123]"'),
    Format(_unread("an old Excel workbook", "Excel or LibreOffice"), rb"\xd0\xcf\x11\xe0"),
    Format(_unread("an Arrow file", "pyarrow"), rb"ARROW1\0"),
    Format(_unread("an MP4 or M4A file", "ffmpeg"), rb"\0...ftyp"),
]


def reader_for(path: Path, start: bytes) -> Reader:
    """What is no known format is taken as text."""
    for row in _FORMATS:
        if (row.mark and re.match(row.mark, start, re.S)) or (row.test and row.test(path)):
            return row.reader
    suffix = path.suffix.lower()
    return next((row.reader for row in _FORMATS if suffix in row.suffixes.split()), _TEXT)
