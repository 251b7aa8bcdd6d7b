"""EDF and BDF, through edfio, in physical units."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.slicing import ceil_div
from ...base.types import Vector
from ..recording import Contents, Track

_FIXED_HEADER = 256
_RESERVED = slice(192, 236)
_RECORD_COUNT = slice(236, 244)
_DURATION = slice(244, 252)
_SIGNAL_COUNT = slice(252, 256)
_BEFORE_LIMITS = 104
_BEFORE_SAMPLE_COUNTS = 216
"""Header bytes, for each signal, before its four limits and before its samples in a record."""
_ONSET = re.compile(rb"([-+]\d+\.?\d*)[\x14\x15]")


def open_edf(path: Path) -> Contents:
    edfio = checks.optional("edfio", "io")
    header, record_bytes, records = _layout(path)
    decode = edfio.read_bdf if header[0] == 0xFF else edfio.read_edf

    def excerpt(first: int, last: int) -> Any:
        """Some records as a small file of their own, since edfio loads BDF whole."""
        with open(path, "rb") as file:
            file.seek(len(header) + first * record_bytes)
            data = file.read((last - first) * record_bytes)
        short_header = bytearray(header)
        short_header[_RECORD_COUNT] = f"{last - first:<8}".encode()
        return decode(bytes(short_header) + data, header_encoding="latin-1")

    opening = excerpt(0, 1)
    if header[_RESERVED].startswith((b"EDF+D", b"BDF+D")):
        _refuse_gaps(path, header, record_bytes, records)
    counts = [signal.samples_per_data_record for signal in opening.signals]

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        count = counts[rows[0]]
        signals = excerpt(start // count, ceil_div(stop, count)).signals
        for k in rows:
            _check_limits(signals[k])
        return np.array([signals[k].data[start % count :][: stop - start] for k in rows])

    tracks = [
        Track(
            signal.label,
            float(signal.sampling_frequency),
            count * records,
            "the header",
            signal.physical_dimension,
            is_signal=signal.label.lower() not in ("status", "trigger"),
        )
        for signal, count in zip(opening.signals, counts, strict=True)
    ]
    known: dict[str, Any] = {}
    with suppress(ValueError):  # an anonymous file has no date
        known["start"] = datetime.combine(opening.startdate, opening.starttime)
    return Contents(tracks, np.dtype(float), fetch, known=known)


def _layout(path: Path) -> tuple[bytes, int, int]:
    """The header, a record's bytes and the number of records, checked against the file's size."""
    with open(path, "rb") as file:
        header = file.read(_FIXED_HEADER).replace(b"\0", b" ")
        try:
            signals = int(header[_SIGNAL_COUNT])
            claimed = int(header[_RECORD_COUNT])
            header += file.read(_FIXED_HEADER * max(0, signals))
            counts = _sample_counts(header)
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
    # The format asks for spaces and decimal points. Some programs write NULs and commas.
    mended = bytearray(header.replace(b"\0", b" "))
    limits = _FIXED_HEADER + _BEFORE_LIMITS * signals
    for numbers in _DURATION, slice(limits, limits + 32 * signals):
        mended[numbers] = mended[numbers].replace(b",", b".")
    return bytes(mended), record_bytes, claimed if claimed > 0 else held  # -1 means not yet known


def _check_limits(signal: Any) -> None:
    """Without them the library would give raw counts."""
    with suppress(ValueError):
        spans = signal.physical_max - signal.physical_min, signal.digital_max - signal.digital_min
        if all(spans) and np.isfinite(spans).all():
            return
    raise ValueError(
        f"the channel {signal.label!r} has no usable physical or digital limits; "
        "mend its header, or choose others with channel="
    )


def _refuse_gaps(path: Path, header: bytes, record_bytes: int, records: int) -> None:
    """A record's first annotation is its onset. It may be off by under half a sample."""
    counts = _sample_counts(header)
    duration = float(header[_DURATION])
    labels = [header[_FIXED_HEADER + 16 * k :][:16].strip() for k in range(len(counts))]
    which = next((k for k, label in enumerate(labels) if label.endswith(b"DF Annotations")), None)
    if which is None:
        raise ValueError("it may have gaps (EDF+D), and has no annotations to say; export it again")
    fastest = max(n for n, label in zip(counts, labels, strict=True) if label != labels[which])
    start = len(header) + record_bytes // sum(counts) * sum(counts[:which])
    first = None
    with open(path, "rb") as file:
        for k in range(records):
            file.seek(start + k * record_bytes)
            if not (onset := _ONSET.match(file.read(64))):
                raise ValueError(f"its record {k} has no onset (EDF+D); export it again")
            first = float(onset[1]) if first is None else first
            if abs(float(onset[1]) - first - k * duration) > duration / fastest / 2:
                raise ValueError(
                    f"it has gaps between its records (EDF+D), the first at {k * duration:g} s; "
                    "export each part by itself"
                )


def _sample_counts(header: bytes) -> list[int]:
    signals = int(header[_SIGNAL_COUNT])
    first = _FIXED_HEADER + _BEFORE_SAMPLE_COUNTS * signals
    return [int(header[k : k + 8].strip(b"\0")) for k in range(first, first + 8 * signals, 8)]
