"""PhysioNet's WFDB records, through wfdb, in physical units."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from ..recording import Contents, Track, in_memory


def has_header(path: Path) -> bool:
    """Whether it is a header, or a file of samples that the header beside it names."""
    header = path.with_suffix(".hea")
    if path == header or not header.is_file():
        return path == header
    with open(header, "rb") as file:
        return b"\n" + path.name.encode() + b" " in file.read(1 << 16).replace(b"\t", b" ")


def open_wfdb(path: Path) -> Contents:

    name = str(path.absolute().with_suffix(""))
    with warnings.catch_warnings():
        for kind in DeprecationWarning, FutureWarning:  # of the library's own use of pandas
            warnings.simplefilter("ignore", kind)
        wfdb = checks.optional("wfdb", "wfdb")
        header = wfdb.rdheader(name)
        refuse_loading(24 * (header.sig_len or 0) * header.n_sig, "its signals")
        record = wfdb.rdrecord(name, smooth_frames=False)
    columns = list(map(np.asarray, record.e_p_signal))
    tracks = [
        Track(label or str(k), float(record.fs * per_frame), len(columns[k]), "the header", unit)
        for k, (label, unit, per_frame) in enumerate(
            zip(record.sig_name, record.units, record.samps_per_frame, strict=True)
        )
    ]
    return in_memory(tracks, columns, known={"start": record.base_datetime})
