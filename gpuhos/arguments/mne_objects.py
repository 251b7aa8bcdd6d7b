"""MNE's `Raw`, `Epochs` and `Evoked`, known by what they have, so that MNE is never imported."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base import checks
from ..base.locks import Lock
from ..base.types import Array, Vector
from ..engine.signals.gaps import WithBadSpans
from ..engine.signals.rows import Channels, Signal
from ..io.formats.mne import bad_spans, good_data_channels, redundancy

_reading = Lock()
"""MNE's readers keep state, and its level of logging is global."""


def is_mne(x: Any) -> bool:
    return hasattr(type(x), "get_channel_types") and hasattr(x, "info")


def opened(x: Any, name: str, axis: Any, epochs: Any, nan_policy: Any) -> dict[str, Any]:
    """The fields of an `Input`."""
    is_raw = hasattr(x, "first_samp")
    is_epochs = hasattr(x, "drop_log")
    if hasattr(x, "freqs") or not (is_raw or is_epochs or hasattr(x, "nave")):
        raise TypeError(f"{name} is an MNE {type(x).__name__}; pass a Raw, an Epochs or an Evoked")
    for option, value, allowed in (
        ("axis", axis, (-1, 2) if is_epochs else (-1, 1)),
        ("epochs", epochs, (None, 0, -3) if is_epochs else (None,)),
    ):
        if value not in allowed:
            raise ValueError(
                f"{option}={checks.shown(value)} does not suit an MNE {type(x).__name__}, whose "
                "axes are known; leave it out"
            )

    signal: Signal
    if is_raw:
        signal = _Raw(x, name)
        if len(spans := bad_spans(x)):
            signal = WithBadSpans(signal, spans, refuses_nan=nan_policy == "raise")
    elif not is_epochs:
        signal = Channels(x.data, -1, name)
    elif x.preload:
        signal = Channels(x.get_data(copy=False), -1, name, 0)
    else:
        with _reading:  # rejecting trials changes the object, so that is done to a copy
            x = x.copy().drop_bad(verbose="error")
        signal = _Epochs(x, name)
    usual = good_data_channels(x)
    is_good = [channel not in x.info["bads"] for channel in x.ch_names]
    return {
        "signal": signal,
        "fs": float(x.info["sfreq"]),
        "names": tuple(x.ch_names),
        "usual": None if usual is None else np.array(usual, int),
        "groups": groups_of(x.get_channel_types(), is_good, usual),
        "start": 0 if is_raw else float(x.times[0]),
        "has_marked_gaps": isinstance(signal, WithBadSpans),
        "has_trials": is_epochs,
        "redundancy": redundancy(x) if is_epochs else 1,
        "time_unit": "s",
    }


def groups_of(
    types: Sequence[str], is_good: Sequence[bool], data: Sequence[int] | None
) -> dict[str, list[int]]:
    """The words that `picks` takes for several channels."""
    words = {kind: [kind] for kind in types} | {"meg": ["mag", "grad"]}
    groups = {
        word: [k for k, kind in enumerate(types) if kind in kinds and is_good[k]]
        for word, kinds in words.items()
    }
    return groups | {"data": list(range(len(types)) if data is None else data)}


class _Raw(Signal):
    """Read a block at a time, loaded or not."""

    is_on_disk = True

    def __init__(self, raw: Any, name: str) -> None:
        self._raw = raw
        self.name = name
        self.shape = (len(raw.ch_names),)
        self.length = int(raw.n_times)
        self.dtype = self._get(np.zeros(1, int), 0, 1).dtype

    def _get(self, rows: Vector, start: int, stop: int) -> Array:
        with _reading:
            return self._raw.get_data(rows, start, stop, verbose="error")

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        if start >= min(stop, self.length):
            return np.empty((len(rows), 1, 0), self.dtype)
        return self._get(rows, start, stop)[:, None]

    def locate(self, row: int, trial: int, time: int) -> str:
        return f"sample {time} of {self.name}'s channel {self._raw.ch_names[row]!r}"


class _Epochs(Signal):
    """Trials that are not loaded, read one at a time."""

    is_on_disk = True

    def __init__(self, epochs: Any, name: str) -> None:
        self._epochs = epochs
        self.name = name
        self.shape = (len(epochs.ch_names),)
        self.trials = len(epochs)
        self.length = len(epochs.times)
        self.dtype = self._get(0).dtype if self.trials else np.dtype(float)

    def _get(self, trial: int) -> Array:
        with _reading:
            return self._epochs.get_data(item=trial, verbose="error")[0]

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        chosen = range(self.trials)[trials]
        return np.stack([self._get(trial)[rows, start:stop] for trial in chosen], axis=1)

    def locate(self, row: int, trial: int, time: int) -> str:
        return f"{self.name}[{trial}, {row}, {time}]"
