"""BrainVision, FIF and EEGLAB, through MNE, in SI units; and what MNE's objects know."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.types import Vector
from ..recording import Contents, Track, in_memory

_SUFFIXES = ".vhdr", ".vmrk", ".fif", ".fif.gz", ".set", ".fdt"
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_JOINS = "boundary", "new segment"
"""How EEGLAB and BrainVision mark a join. EEGLAB's has the duration of what was cut out."""


def is_named_as_one(path: Path) -> bool:
    name = path.name.lower()
    is_brainvision = name.endswith(".eeg") and path.with_suffix(".vhdr").exists()
    return is_brainvision or name.endswith(_SUFFIXES)


def open_mne(path: Path) -> Contents:
    mne = checks.optional("mne", "eeg")
    path = path.with_suffix(_COMPANIONS.get(path.suffix.lower(), path.suffix))
    if re.search(r"[-_]epo\.fif(\.gz)?$", path.name):
        return _of_epochs(mne.read_epochs(path, verbose="error"))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            raw = mne.io.read_raw(path, verbose="warning")
        except TypeError:  # as for an EEGLAB file that holds trials
            if path.suffix.lower() != ".set":
                raise
            return _of_epochs(mne.read_epochs_eeglab(path, verbose="error"))
    if damage := [warning for warning in said if "Invalid tag" in str(warning.message)]:
        raise ValueError(f"it is truncated ({damage[0].message}); copy it again")

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        return np.asarray(raw.get_data(rows, start, stop, verbose="error"))

    known = {"bad_spans": list(map(tuple, bad_spans(raw).tolist()))}
    if (date := raw.info["meas_date"]) is not None:
        known["start"] = date + timedelta(seconds=raw.first_time)
    return Contents(_tracks(raw, int(raw.n_times)), fetch([0], 0, 1).dtype, fetch, known=known)


def _of_epochs(epochs: Any) -> Contents:
    data = np.hstack(epochs.get_data(copy=False))
    known = {"tmin": float(epochs.tmin), "redundancy": redundancy(epochs)}
    return in_memory(_tracks(epochs, data.shape[1]), list(data), trials=len(epochs), known=known)


def _tracks(x: Any, length: int) -> list[Track]:
    units = checks.optional("mne.defaults", "eeg").DEFAULTS["si_units"]
    bads = x.info["bads"]
    good = good_data_channels(x)
    return [
        Track(
            name,
            float(x.info["sfreq"]),
            length,
            "the header",
            units.get(kind, "").replace("AU", ""),
            kind,
            is_bad=name in bads,
            is_signal=k in good if good else kind != "stim",
        )
        for k, (name, kind) in enumerate(zip(x.ch_names, x.get_channel_types(), strict=True))
    ]


def bad_spans(raw: Any) -> Vector:
    """``[span, 2]``: the first sample of each, and the one after its last."""
    notes = raw.annotations
    texts = [text.lower() for text in notes.description]
    is_bad = np.array([text.startswith("bad") for text in texts], bool)
    is_join = np.array([text.startswith(_JOINS) for text in texts], bool)
    onsets = notes.onset - raw.first_time
    starts = np.rint(onsets * raw.info["sfreq"]).astype(int)
    stops = np.rint((onsets + notes.duration * is_bad) * raw.info["sfreq"]).astype(int)
    # A join has no duration, and no segment may straddle it.
    spans = np.c_[starts, np.maximum(stops, starts + 1)]
    return np.asarray(spans[is_bad | (is_join & (starts > 0) & (starts < raw.n_times))])


def good_data_channels(x: Any) -> list[int] | None:
    """Their numbers, or None if they are all of the channels."""
    data_types = []
    with suppress(ValueError):  # if it has none
        data_types = x.get_channel_types(only_data_chs=True)
    channels = enumerate(zip(x.ch_names, x.get_channel_types(), strict=True))
    good = [k for k, (name, kind) in channels if kind in data_types and name not in x.info["bads"]]
    return None if len(good) == len(x.ch_names) else good


def redundancy(epochs: Any) -> float:
    """The mean, over the samples of all trials, of the number of trials that hold each."""
    rate = float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])
    duration = len(epochs.times) * rate / epochs.info["sfreq"]
    starts = np.sort(epochs.events[:, 0]).astype(float)
    if not len(starts) or np.diff(starts).max(initial=0) <= 1:  # an EpochsArray's are only numbers
        return 1
    is_first = np.r_[np.ones(len(starts)), -np.ones(len(starts))]
    times = np.r_[starts, starts + duration]
    order = np.argsort(times, kind="stable")
    depths = np.cumsum(is_first[order])[:-1]
    lengths = np.diff(times[order])
    return float(depths**2 @ lengths / (depths @ lengths))
