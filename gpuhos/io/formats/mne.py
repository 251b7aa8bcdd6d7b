"""BrainVision, FIF and EEGLAB, through MNE, in SI units; and what MNE's objects know."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ...base.types import Vector

_JOINS = "boundary", "new segment"
"""How EEGLAB and BrainVision mark a join. EEGLAB's has the duration of what was cut out."""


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
    depths, lengths = np.cumsum(is_first[order])[:-1], np.diff(times[order])
    return float(depths**2 @ lengths / (depths @ lengths))
