"""EDF and BDF, through edfio, in physical units."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..base import checks
from ..base.settings import Vector
from .recording import Contents, Track

_FIXED_HEADER = 256
_RECORD_COUNT, _SIGNAL_COUNT = slice(236, 244), slice(252, 256)
_BEFORE_SAMPLE_COUNTS = 216
"""Header bytes, for each signal, before the samples that each has in a record."""


def open_edf(path: Path) -> Contents:
    edfio = checks.optional("edfio", "io")
    header, record_bytes, records = _layout(path)
    decode = edfio.read_bdf if header[0] == 0xFF else edfio.read_edf

    def excerpt(first: int, last: int) -> Any:
        """Some records as a small file of their own, since edfio loads BDF whole."""
        with open(path, "rb") as file:
            file.seek(len(header) + first * record_bytes)
            data = file.read((last - first) * record_bytes)
        own = bytearray(header)
        own[_RECORD_COUNT] = f"{last - first:<8}".encode()
        return decode(bytes(own) + data, header_encoding="latin-1")

    opening = excerpt(0, 1)
    if opening.reserved.endswith("+D"):
        run = max(2, (1 << 24) // record_bytes)
        if not all(
            excerpt(k, min(k + run + 1, records)).is_continuous for k in range(0, records, run)
        ):
            raise ValueError("it has gaps between its records (EDF+D); export each part by itself")
    counts = [signal.samples_per_data_record for signal in opening.signals]

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        count = counts[rows[0]]
        signals = excerpt(start // count, -(-stop // count)).signals
        return np.array([signals[k].data[start % count :][: stop - start] for k in rows])

    tracks = [
        Track(signal.label, float(signal.sampling_frequency), count * records)
        for signal, count in zip(opening.signals, counts, strict=True)
    ]
    return Contents(tracks, np.dtype(float), fetch)


def _layout(path: Path) -> tuple[bytes, int, int]:
    """The header, a record's bytes and the number of records, checked against the file's size."""
    with open(path, "rb") as file:
        header = file.read(_FIXED_HEADER)
        try:
            signals, claimed = int(header[_SIGNAL_COUNT]), int(header[_RECORD_COUNT])
            header += file.read(_FIXED_HEADER * max(0, signals))
            first = _FIXED_HEADER + _BEFORE_SAMPLE_COUNTS * signals
            counts = [int(header[k : k + 8]) for k in range(first, first + 8 * signals, 8)]
            if min(counts) < 1:
                raise ValueError
        except ValueError:
            raise ValueError("it has no whole EDF or BDF header; check its format") from None
    record_bytes = sum(counts) * (3 if header[0] == 0xFF else 2)
    held = max(0, path.stat().st_size - _FIXED_HEADER * (signals + 1)) // record_bytes
    if held < max(1, claimed):
        raise ValueError(
            f"it is truncated: its header claims {claimed} records and it holds {held}"
        )
    return header, record_bytes, claimed if claimed > 0 else held  # -1 means not yet known
