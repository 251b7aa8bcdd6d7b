"""A command's file, as the samples and the channels that its flags ask for."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base import checks
from ..io.catalogue import Request
from ..io.reading import open_contents, recording
from ..io.recording import Channel, Contents, Recording
from ..io.text.parsing import TextOptions

_TAKE_ALL_CHANNELS = "pac", "delay", "power", "transfer", "modes", "features"
NO_RATE = "the file gives no rate, so frequencies are in cycles per sample; see --fs"


@dataclass(frozen=True)
class Source:
    """Some channels of a file. With trials, its data is ``[channel, trial, time]``."""

    recording: Recording
    samples: int
    has_rate: bool
    options: dict[str, Any]
    """What an estimator must be told of it."""

    @property
    def x(self) -> Any:
        """One channel gives a result with no axis of channels."""
        found = self.recording
        return found if len(found.channels) > 1 else replace(found, data=found.data[0])


def contents_of(arguments: Namespace, *, takes_largest: bool = False) -> tuple[Contents, Channel]:
    options = TextOptions(
        **{flag.name: getattr(arguments, flag.name) for flag in fields(TextOptions)}
    )
    chosen = arguments.channel
    channel = chosen[0] if chosen and len(chosen) == 1 else chosen
    epochs = getattr(arguments, "epochs", None)
    path = Path(arguments.file)
    return open_contents(Request(path, channel, arguments.variable, options, epochs, takes_largest))


def source_of(arguments: Namespace, contents: Contents, channel: Channel) -> Source:
    """`--triple` or `--pair` may choose the channels. Commands that take pairs default to all."""
    flag = "pair" if hasattr(arguments, "pair") else "triple"
    listed = getattr(arguments, flag, None)
    options: dict[str, Any] = {}
    if listed and channel is not None:
        raise ValueError(f"{flag}= and channel= both choose channels; leave out channel=")
    if listed:
        numbers = [[_one(contents, flag, name) for name in group] for group in listed]
        rows, places = np.unique(numbers, return_inverse=True)
        channel = rows.tolist()
        options[f"{flag}s"] = places.reshape(len(listed), -1)
    elif (
        channel is None and len(contents.tracks) > 1 and arguments.command not in _TAKE_ALL_CHANNELS
    ):
        raise ValueError(
            f"{arguments.file} has several channels; "
            f"choose with channel= from {contents.listing()}, "
            "or pass channel=all"
        )
    if channel is None:  # as for MNE's own object: no trigger, and no bad channel
        usual = [
            k for k, track in enumerate(contents.tracks) if track.is_signal and not track.is_bad
        ]
        channel = usual or None
    found = recording(arguments.file, contents, channel, lazy=True)
    samples = math.prod(found.data.shape[1:])
    if (length := getattr(arguments, "trial_length", None)) is not None:
        found = _cut_into_trials(found, length)
    if getattr(arguments, "prewhiten", False):
        found = _differenced(found)
    if arguments.fs is not None:
        found = replace(found, fs=checks.positive("fs", arguments.fs), time_unit=None)
    return Source(found, samples, found.fs is not None, options)


def _cut_into_trials(found: Recording, length: int) -> Recording:
    if found.trials:
        raise ValueError(
            f"trial_length={length} would cut across the file's own trials; leave it out"
        )
    trials = found.data.shape[1] // checks.integer("trial_length", length, 4, found.data.shape[1])
    data = found.data[:, : trials * length]
    if found.bad_spans:  # a trial that meets one is dropped
        starts = length * np.arange(trials)[:, None]
        first, last = np.transpose(found.bad_spans)
        is_good = ~((first < starts + length) & (last > starts)).any(axis=1)
        data = data[:, np.repeat(is_good, length)]
    data = data.reshape(len(data), -1, length)
    return replace(found, data=data, trials=data.shape[1], bad_spans=())


def _differenced(found: Recording) -> Recording:
    data = np.diff(np.asarray(found.data, np.promote_types(found.data.dtype, "f4")))
    spans = [(max(0, start - 1), stop) for start, stop in found.bad_spans]
    return replace(found, data=data, bad_spans=spans)


def _one(contents: Contents, flag: str, name: str) -> int:
    first, *others = contents.choose(name)
    if others:
        raise ValueError(f"{flag}={name!r} matches several channels; name one")
    return first
