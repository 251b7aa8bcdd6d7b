"""A command's file, as the samples and the channels that its flags ask for."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..base import checks
from ..io.reading import open_contents, recording
from ..io.recording import Channel, Contents, Recording
from ..io.text.parsing import TextOptions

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
        own = self.recording
        return own if len(own.channels) > 1 else replace(own, data=own.data[0])


def contents_of(arguments: Namespace, *, takes_largest: bool = False) -> tuple[Contents, Channel]:
    options = TextOptions(**{own.name: getattr(arguments, own.name) for own in fields(TextOptions)})
    chosen = arguments.channel
    channel = chosen[0] if chosen and len(chosen) == 1 else chosen
    epochs = getattr(arguments, "epochs", None)
    return open_contents(
        arguments.file,
        channel,
        arguments.variable,
        options,
        epochs=epochs,
        takes_largest=takes_largest,
    )


def source_of(arguments: Namespace, contents: Contents, channel: Channel) -> Source:
    """`--triple` or `--pair` may choose the channels. Commands that take pairs default to all."""
    flag = "pair" if hasattr(arguments, "pair") else "triple"
    listed = getattr(arguments, flag, None)
    options: dict[str, Any] = {}
    if listed and channel is not None:
        raise ValueError(f"{flag}= and channel= both choose channels; leave out channel=")
    if listed:
        numbers = [[_one(contents, flag, name) for name in own] for own in listed]
        rows, places = np.unique(numbers, return_inverse=True)
        channel, options[f"{flag}s"] = rows.tolist(), places.reshape(len(listed), -1)
    elif channel is None and len(contents.tracks) > 1 and flag != "pair":
        raise ValueError(
            f"{arguments.file} has several channels; "
            f"choose with channel= from {contents.listing()}, "
            "or pass channel=all"
        )
    found = recording(arguments.file, contents, channel, lazy=True)
    data, samples = found.data, found.data.shape[1]
    length = getattr(arguments, "trial_length", None)
    if length is not None and contents.trials > 1:
        raise ValueError(
            f"trial_length={length} would cut across the file's own trials; leave it out"
        )
    if length is not None or contents.trials > 1:
        length = samples // contents.trials if length is None else length
        checks.integer("trial_length", length, 4, samples)
        data = data[:, : samples // length * length].reshape(len(data), -1, length)
        options["epochs"] = -2
    if getattr(arguments, "prewhiten", False):
        data = np.diff(np.asarray(data, np.promote_types(data.dtype, "f4")))
    fs = found.fs if arguments.fs is None else checks.positive("fs", arguments.fs)
    return Source(Recording(data, fs, found.channels), samples, fs is not None, options)


def _one(contents: Contents, flag: str, name: str) -> int:
    first, *others = contents.choose(name)
    if others:
        raise ValueError(f"{flag}={name!r} matches several channels; name one")
    return first
