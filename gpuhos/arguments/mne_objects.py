"""MNE's `Raw`, `Epochs` and `Evoked`, known by what they have, so that MNE is never imported."""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import Any

import numpy as np

from ..base import checks
from ..base.types import Array, Vector
from ..engine.signals.gaps import NotFiniteError
from ..engine.signals.rows import Channels, Signal


def is_mne(x: Any) -> bool:
    return hasattr(type(x), "get_channel_types") and hasattr(x, "info")


def opened(x: Any, name: str, axis: Any, epochs: Any, nan_policy: Any) -> dict[str, Any]:
    """The fields of an `Input`."""
    is_raw, is_epochs = hasattr(x, "first_samp"), hasattr(x, "drop_log")
    if hasattr(x, "freqs") or not (is_raw or is_epochs or hasattr(x, "nave")):
        raise TypeError(f"{name} is an MNE {type(x).__name__}; pass a Raw, an Epochs or an Evoked")
    for option, value, allowed in (
        ("axis", axis, (-1, 1 + is_epochs)),
        ("epochs", epochs, (None, *[0, -3] * is_epochs)),
    ):
        if value not in allowed:
            raise ValueError(
                f"{option}={checks.shown(value)} does not suit an MNE {type(x).__name__}, whose "
                "axes are known; leave it out"
            )
    signal: Signal
    if is_raw:
        signal = _Raw(x, name, refuses_nan=nan_policy == "raise")
    else:
        signal = Channels(
            x.get_data(copy=False) if is_epochs else x.data, -1, name, 0 if is_epochs else None
        )
    types, data_types = x.get_channel_types(), []
    with suppress(ValueError):  # if it has none
        data_types = x.get_channel_types(only_data_chs=True)
    good = [k for k, channel in enumerate(x.ch_names) if channel not in x.info["bads"]]
    kinds = {kind: [kind] for kind in types} | {"meg": ["mag", "grad"], "data": data_types}
    groups = {word: [k for k in good if types[k] in own] for word, own in kinds.items()}
    return {
        "signal": signal,
        "fs": float(x.info["sfreq"]),
        "names": tuple(x.ch_names),
        "usual": None if len(groups["data"]) == len(types) else np.array(groups["data"], int),
        "groups": groups,
        "start": 0 if is_raw else float(x.times[0]),
        "has_marked_gaps": isinstance(signal, _Raw) and bool(len(signal.bad_spans)),
    }


class _Raw(Signal):
    """Read a block at a time, loaded or not, with NaN under each ``BAD_`` annotation."""

    _lock = threading.Lock()  # readers keep state, and MNE's level of logging is global

    def __init__(self, raw: Any, name: str, *, refuses_nan: bool) -> None:
        self._raw, self.name, self._refuses_nan = raw, name, refuses_nan
        self.shape, self.length = (len(raw.ch_names),), int(raw.n_times)
        self.dtype = self._get(np.zeros(1, int), 0, 1).dtype
        notes = raw.annotations
        is_bad = np.array([text.lower().startswith("bad") for text in notes.description], bool)
        onsets = notes.onset[is_bad] - raw.first_time
        starts, stops = (
            np.rint(t * raw.info["sfreq"]).astype(int)
            for t in (onsets, onsets + notes.duration[is_bad])
        )
        # The join of two recordings has no duration, and no segment may straddle it.
        self.bad_spans = np.c_[starts, np.maximum(stops, starts + 1)]

    @property
    def is_on_disk(self) -> bool:
        return True

    def _get(self, rows: Vector, start: int, stop: int) -> Array:
        with self._lock:
            return self._raw.get_data(rows, start, stop, verbose="error")

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        if start >= min(stop, self.length):
            return np.empty((len(rows), 1, 0), self.dtype)
        block, (firsts, lasts) = self._get(rows, start, stop), self.bad_spans.T
        is_bad = np.zeros(block.shape[1], bool)
        for first, last in (self.bad_spans[(firsts < stop) & (lasts > start)] - start).clip(0):
            is_bad[first:last] = True
        if self._refuses_nan and len(firsts) and not (known := np.isfinite(block) | is_bad).all():
            row, time = np.unravel_index(known.argmin(), known.shape)
            place = int(rows[row]), 0, start + int(time)
            raise NotFiniteError(
                self.locate(*place), "NaN" if np.isnan(block[row, time]) else "infinite", *place
            )
        return (np.where(is_bad, np.nan, block) if is_bad.any() else block)[:, None]

    def locate(self, row: int, trial: int, time: int) -> str:
        return f"sample {time} of {self.name}'s channel {self._raw.ch_names[row]!r}"
