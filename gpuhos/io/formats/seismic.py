"""miniSEED, SAC and IRIS's ASCII lists, through ObsPy, in counts."""

from __future__ import annotations

import re
import warnings
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from ..recording import Channel, Contents, Track, in_memory


def open_seismic(path: Path, channel: Channel) -> Contents:
    """The chosen traces of one rate share their times, with NaN where one is absent."""
    stream = _read(path)
    logs = [
        trace for trace in stream if trace.data.dtype.kind == "S" or not trace.stats.sampling_rate
    ]
    for trace in logs:
        stream.remove(trace)
    if channel is not None:
        ids = list(dict.fromkeys(trace.id for trace in stream))
        listed = in_memory([Track(name, 1, 1) for name in ids], [])
        wanted = {ids[k] for k in listed.choose(channel)}
    columns = []
    tracks = []
    starts = []
    for fs in dict.fromkeys(trace.stats.sampling_rate for trace in stream):
        alike = stream.select(sampling_rate=fs)
        chosen = [trace for trace in alike if channel is None or trace.id in wanted] or alike
        start = min(trace.stats.starttime for trace in chosen)
        end = max(trace.stats.endtime for trace in chosen)
        refuse_loading(
            int(16 * len({trace.id for trace in alike}) * (end - start) * fs), "its traces"
        )
        if channel is None or chosen is not alike:
            starts.append(start.datetime.replace(tzinfo=UTC))
        for trace in alike.copy().merge():
            trace.trim(start, end, pad=True)
            columns.append(np.ma.filled(trace.data.astype(float), np.nan))
            tracks.append(Track(trace.id, float(fs), len(trace), "the header"))

    gapped = [
        repr(track.name)
        for track, column in zip(tracks, columns, strict=True)
        if np.isnan(column).any() and (channel is None or track.name in wanted)
    ]
    notes = []
    if gapped:
        notes.append(f"gaps in {checks.abridged(gapped)} are read as NaN; pass nan_policy='omit'")
    aside = [f"channel {trace.id!r}: a log" for trace in logs]
    known = {"start": starts[0]} if starts else {}
    return in_memory(tracks, columns, set_aside=aside, notes=notes, known=known)


def _read(path: Path) -> Any:
    obspy = checks.optional("obspy", "seismic")
    with open(path, "rb") as file, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        kind = "SAC" if path.suffix.lower() == ".sac" else "MSEED"
        if listed := re.match(rb"TIMESERIES.*, (SLIST|TSPAIR),", file.read(400)):
            kind = listed[1].decode()
        file.seek(0)
        # A name would be taken as a pattern, and other formats include pickles.
        stream = obspy.read(file, kind)
    for warning in said:
        if "MSEED" in warning.category.__name__ or "corrupt" in str(warning.message):
            raise ValueError(f"it is truncated or damaged ({warning.message}); copy it again")
    if any(len(trace.data) != trace.stats.npts for trace in stream):
        raise ValueError("it is truncated: a header claims more samples; copy it again")
    return stream
