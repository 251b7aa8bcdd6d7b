"""What a file holds, and the recording that is chosen from it."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

import numpy as np

from ..base import checks
from ..base.disk import refuse_loading
from ..base.slicing import slices
from ..base.types import Vector

Channel: TypeAlias = str | int | Sequence[str | int] | None

_BLOCK_VALUES = 1 << 19


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels of samples at one rate."""

    data: Any
    """Shaped (channels, samples). If lazy, it reads the file when it is sliced."""
    fs: float | None
    """Samples per second, or per unit of a time column. None if the file does not say."""
    channels: list[str]
    _: KW_ONLY
    units: Sequence[str] = ()
    """Of each channel's samples, with "" where the file does not say."""
    time_unit: str | None = None
    """What `fs` counts the samples in, if the file says: "s", or another unit such as "year"."""
    start: datetime | None = None
    """When the first sample was taken."""
    trials: int | None = None
    """If there are any, `data` is shaped (channels, trials, samples), and estimators pool them."""
    tmin: float = 0
    """The time of each trial's first sample, from its event."""
    redundancy: float = 1
    """For trials that overlap in time: how many hold a typical sample."""
    types: Sequence[str] = ()
    """Of each channel, such as "eeg" or "stim"."""
    bads: Sequence[str] = ()
    """The channels that are marked as bad."""
    picks: Sequence[int] | None = None
    """The channels that estimators use unless told otherwise, if not all: the good data
    channels."""
    bad_spans: Sequence[tuple[int, int]] = ()
    """The start and stop, in samples, of each span that is marked as bad. Estimators drop them."""


@dataclass(frozen=True)
class Track:
    name: str
    fs: float | None
    length: int
    rate_from: str = ""
    unit: str = ""
    kind: str = ""
    """Such as "eeg" or "stim", if the file says."""
    is_bad: bool = False
    is_signal: bool = True
    """False for a trigger and the like, which is analysed only if it is named."""


@dataclass(frozen=True)
class Contents:
    """A file's channels, not yet read."""

    tracks: list[Track]
    dtype: np.dtype[Any]
    fetch: Callable[[list[int], int, int], Vector]
    """Gives ``[track, time]`` for some tracks' numbers, a start and a stop."""
    set_aside: list[str] = field(default_factory=list)
    """The rows and columns that are not samples."""
    notes: list[str] = field(default_factory=list)
    """What the user should know of how it was read."""
    variable: str | None = None
    """The array that was chosen, if the file has others."""
    trials: int = 1
    """If each track is several trials, laid end to end."""
    is_loaded: bool = False
    """Whether the samples are in memory, so that a long fetch needs no room but its own."""
    known: Mapping[str, Any] = field(default_factory=dict)
    """Fields of a `Recording` that hold for every track, such as `start`."""
    reopen: Callable[[], Contents] | None = None
    """Opens the file again. It pickles, as an open file does not."""

    def listing(self) -> str:
        mixed = len({track.fs for track in self.tracks}) > 1
        items = [
            f"{k} {track.name!r}" + (f" at {track.fs:g} Hz" if mixed and track.fs else "")
            for k, track in enumerate(self.tracks)
        ]
        return checks.abridged(items, more=" (see gpuhos info)")

    def choose(self, channel: Channel) -> list[int]:
        if channel is None:
            chosen = list(range(len(self.tracks)))
        else:
            wanted = [channel] if isinstance(channel, str | numbers.Number) else channel
            chosen = [k for one in wanted for k in self._numbers(one)]  # type: ignore[union-attr]
        if not chosen or not self.tracks[chosen[0]].length:
            raise ValueError("it has no samples to read")
        if len({(self.tracks[k].fs, self.tracks[k].length) for k in chosen}) > 1:
            raise ValueError(
                f"its channels differ in rate or length; choose with channel= from {self.listing()}"
            )
        return chosen

    def _numbers(self, channel: Any) -> list[int]:
        names = [track.name for track in self.tracks]
        if isinstance(channel, str):
            for form in str, lambda name: name.strip().casefold():
                matches = [k for k, name in enumerate(names) if form(name) == form(channel)]  # type: ignore[no-untyped-call]
                if len(matches) == 1:
                    return matches
                if matches:
                    raise ValueError(
                        f"channel={channel!r} names several; choose by number from {self.listing()}"
                    )
        if str(channel).removeprefix("-").isdecimal() and -len(names) <= int(channel) < len(names):
            return [int(channel) % len(names)]
        pattern = "*" if channel == "all" else str(channel).casefold()
        if matches := [k for k, name in enumerate(names) if fnmatchcase(name.casefold(), pattern)]:
            return matches
        raise ValueError(
            f"channel={checks.shown(channel)} is not in it; choose from {self.listing()}"
        )


class LazySamples:
    """``[channel, time]``, or one channel alone, read from the file when sliced or converted."""

    chunks = None

    def __init__(self, contents: Contents, rows: list[int] | int) -> None:
        self._contents = contents
        self._rows = np.array(rows)
        self.shape = (*self._rows.shape, contents.tracks[self._rows.flat[0]].length)
        self.ndim = len(self.shape)
        self.dtype = contents.dtype

    def __repr__(self) -> str:
        return f"<samples of shape {self.shape}, on disk>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self._contents.reopen, self._rows.tolist())

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> Any:
        """A single channel stays on disk."""
        index = index if isinstance(index, tuple) else (index,)
        if self.ndim == 2 and len(index) == 1 and isinstance(index[0], numbers.Integral):
            return LazySamples(self._contents, self._rows[index])
        *channels, times = (*index, slice(None))[: self.ndim]
        rows = np.asarray(self._rows[tuple(channels)])
        wanted = range(self.shape[-1])[times]
        if isinstance(wanted, int):
            return self[(*channels, slice(wanted, wanted + 1))][..., 0]
        first, length = (
            (min(wanted[0], wanted[-1]), abs(wanted[-1] - wanted[0]) + 1) if wanted else (0, 0)
        )
        refuse_loading(rows.size * length * self.dtype.itemsize, "these samples")
        out = self._fetched(rows.ravel().tolist(), first, length)
        return out[:, :: wanted.step].reshape(*rows.shape, len(wanted))

    def _fetched(self, rows: list[int], first: int, length: int) -> Vector:
        contents = self._contents
        if contents.is_loaded and rows:
            return np.asarray(contents.fetch(rows, first, first + length), self.dtype)
        out = np.empty((len(rows), length), self.dtype)
        for part in slices(length, _BLOCK_VALUES // len(contents.tracks)):
            out[:, part] = contents.fetch(rows, first + part.start, first + part.stop)
        return out

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Vector:
        return np.asarray(self[:], dtype)


def _reopened(reopen: Callable[[], Contents], rows: list[int] | int) -> LazySamples:
    return LazySamples(reopen(), rows)


def in_memory(tracks: list[Track], columns: Sequence[Vector], **more: Any) -> Contents:
    """For a reader whose library has loaded every track."""

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        return np.array([columns[k][start:stop] for k in rows])

    return Contents(tracks, np.result_type("f4", *columns), fetch, is_loaded=True, **more)
