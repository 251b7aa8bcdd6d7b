"""The formats of particular fields, each through that field's own library."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from ...base.types import Vector
from ..recording import Contents, Track

_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def open_mne(path: Path) -> Contents:
    """BrainVision, FIF and EEGLAB, in SI units."""
    mne = checks.optional("mne", "eeg")
    path = path.with_suffix(_COMPANIONS.get(path.suffix.lower(), path.suffix))
    if re.search(r"[-_]epo\.fif(\.gz)?$", path.name):
        return _of_epochs(mne.read_epochs(path, verbose="error"))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        raw = mne.io.read_raw(path, verbose="warning")
    if damage := [w for w in said if "Invalid tag" in str(w.message)]:
        raise ValueError(f"it is truncated ({damage[0].message}); copy it again")

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        return np.asarray(raw.get_data(rows, start, stop, verbose="error"))

    fs, length = float(raw.info["sfreq"]), int(raw.n_times)
    marks = sum(
        text.lower().startswith(("bad", "boundary")) for text in raw.annotations.description
    )
    note = (
        f"{marks} spans or joins are marked as bad, and are read like the rest; "
        "to drop them, pass MNE's Raw to the estimator"
    )
    tracks = [Track(name, fs, length, "the header") for name in raw.ch_names]
    return Contents(tracks, fetch([0], 0, 1).dtype, fetch, [], [note] * bool(marks))


def _of_epochs(epochs: Any) -> Contents:
    data = np.hstack(epochs.get_data(copy=False))
    fs = float(epochs.info["sfreq"])
    tracks = [Track(name, fs, data.shape[1], "the header") for name in epochs.ch_names]
    return Contents(tracks, data.dtype, lambda rows, a, b: data[rows, a:b], trials=len(epochs))


def open_tdms(path: Path) -> Contents:
    """National Instruments' TDMS, scaled. A channel's name has its group's if there are several."""
    file = checks.optional("nptdms", "tdms").TdmsFile.open(path)
    if file.file_status.incomplete_final_segment:
        raise ValueError("it is truncated: its last segment is not whole; copy it again")
    every = [channel for group in file.groups() for channel in group.channels()]
    channels = [own for own in every if own.dtype.kind in "biufc" and len(own)]
    is_grouped = len({own.group_name for own in channels}) > 1

    def track(channel: Any) -> Track:
        step = channel.properties.get("wf_increment")
        is_time = channel.properties.get("wf_xunit_string", "s") in ("s", "")
        fs = float(f"{1 / step:.14g}") if step and step > 0 and is_time else None
        name = f"{channel.group_name}/" * is_grouped + channel.name
        return Track(name, fs, len(channel), "'wf_increment'" if fs else "")

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        return np.array([channels[k][start:stop] for k in rows])

    aside = [f"channel {own.name!r}: no numbers" for own in every if own not in channels]
    dtype = np.result_type("f4", *(own.dtype for own in channels))
    return Contents(list(map(track, channels)), dtype, fetch, aside)


def open_seismic(path: Path) -> Contents:
    """miniSEED and SAC, in counts. Traces of one rate share their times, with NaN where absent."""
    obspy = checks.optional("obspy", "seismic")
    with open(path, "rb") as file, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        # A name would be taken as a pattern, and other formats include pickles.
        stream = obspy.read(file, "SAC" if path.suffix.lower() == ".sac" else "MSEED")
    if damage := [w for w in said if "MSEED" in w.category.__name__ or "corrupt" in str(w.message)]:
        raise ValueError(f"it is truncated or damaged ({damage[0].message}); copy it again")
    columns, tracks = [], []
    for fs in dict.fromkeys(trace.stats.sampling_rate for trace in stream):
        own = stream.select(sampling_rate=fs)
        start, end = min(t.stats.starttime for t in own), max(t.stats.endtime for t in own)
        refuse_loading(int(16 * len({t.id for t in own}) * (end - start) * fs), "its traces")
        for trace in own.merge().trim(start, end, pad=True):
            columns.append(np.ma.filled(trace.data.astype(float), np.nan))
            tracks.append(Track(trace.id, float(fs), len(trace), "the header"))

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        return np.array([columns[k][start:stop] for k in rows])

    gapped = [repr(t.name) for t, c in zip(tracks, columns, strict=True) if np.isnan(c).any()]
    note = f"gaps in {checks.abridged(gapped)} are read as NaN; pass nan_policy='omit'"
    return Contents(tracks, np.dtype(float), fetch, [], [note] * bool(gapped))
