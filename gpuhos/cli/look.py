"""``gpuhos look``: `gpuhos.look` on a file, and the ``gpuhos bicoherence`` that repeats it."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from argparse import Namespace
from collections import Counter
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import gpuhos

from ..io.recording import Channel, Contents
from ..io.text.parsing import TextOptions
from ..results import Coherence
from . import estimates, exports
from .arguments import make_parser
from .sources import contents_of, source_of

_FRAMED_PEAKS = 10
_POWER_SHARE = 0.99
_FEWEST_BINS = 32


def run(arguments: Namespace) -> dict[str, Any]:
    plot = arguments.plot or f"{Path(arguments.file).stem}-look.png"
    can_draw = bool(arguments.plot or find_spec("matplotlib"))
    exports.check_targets(arguments.file, None, plot if can_draw else None)
    contents, channel = contents_of(arguments, takes_largest=True)
    rows = _rows(contents, channel)
    source = source_of(arguments, contents, rows)
    named = {} if channel is None or len(rows) == 1 else {"picks": list(range(len(rows)))}
    result = gpuhos.look(source.x, progress=sys.stderr.isatty(), **named)  # type: ignore[arg-type]

    choices = dict(result.choices or {})
    row = rows[choices.pop("picks", [0])[0]]
    flags = [*_input_flags(arguments, contents), *_channel_flag(contents, row)]
    for name, value in (choices | {"level": result.level}).items():
        flags += _flag(name, value)
    notes = [*result.notes, *contents.notes]
    if can_draw:
        flags += [*_flag("plot", plot), *_zoom(result)]
    else:
        notes.append("a figure needs Matplotlib: pip install 'gpuhos[plot]'")
    file = f"./{arguments.file}" if arguments.file.startswith("-") else arguments.file
    words = ["bicoherence", file, *flags]

    report = estimates.report_on(make_parser().parse_args(words), source, result, notes)
    for peak in report.get("peaks", ()):
        peak.pop("channel", None)
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    unit, _, factor = result._scale
    return report | {
        "tentative": result.is_tentative,
        "finding": _finding(result, report.get("peaks", [])),
        "shown_in": {"unit": unit, "factor": factor},
        "command": join(["gpuhos", *words]),
    }


def _rows(contents: Contents, channel: Channel) -> list[int]:
    """Those that are named, or else the good signals at the rate that holds the most samples."""
    if channel is not None:
        return contents.choose(channel)
    tracks = dict(enumerate(contents.tracks))
    tracks = {k: track for k, track in tracks.items() if track.is_signal and not track.is_bad}
    if not tracks:
        raise ValueError(
            f"it has no good data channel; name one with channel= from {contents.listing()}"
        )
    sizes: Counter[tuple[Any, int]] = Counter()
    for track in tracks.values():
        sizes[track.fs, track.length] += track.length
    usual = sizes.most_common(1)[0][0]
    return [k for k, track in tracks.items() if (track.fs, track.length) == usual]


def _finding(result: Coherence, peaks: list[dict[str, Any]]) -> str:
    name = f"{result.channels[0]!r}" if result.channels else "the signal"
    caution = "Tentative, as the record is too short to be sure. " if result.is_tentative else ""
    if not peaks:
        return f"{caution}No significant coupling was found in {name}."
    unit, _, factor = result._scale
    first = factor * peaks[0]["f1"]
    second = factor * peaks[0]["f2"]
    hum = (
        " This may be only mains hum." if any("mains hum" in note for note in result.notes) else ""
    )
    return (
        f"{caution}In {name}, the strongest coupling joins {first:.4g} and {second:.4g} {unit} to "
        f"their sum, {first + second:.4g} {unit}.{hum}"
    )


def _input_flags(arguments: Namespace, contents: Contents) -> list[str]:
    given = vars(arguments) | {"variable": arguments.variable or contents.variable}
    flags = []
    for name in "fs", "variable", *(field.name for field in fields(TextOptions)):
        if given[name] or given[name] is False:
            flags += _flag(name, "none" if given[name] is False else given[name])
    return flags


def _channel_flag(contents: Contents, row: int) -> list[str]:
    """By its name if that is its alone and can be typed, and otherwise by its number."""
    names = [track.name.strip().casefold() for track in contents.tracks]
    name = contents.tracks[row].name
    if names.count(names[row]) == 1 and name and name.isprintable():
        return _flag("channel", name)
    return _flag("channel", row if str(row) not in names else row - len(names))


def _flag(name: str, value: Any) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, bool):
        return [flag] if value else []
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _zoom(result: Coherence) -> list[str]:
    """The part of the plane that holds the strongest peaks, and nearly all the power."""
    peaks = result.peaks(limit=_FRAMED_PEAKS)
    first, second = result.freqs
    if first[0] < 0:
        return []
    power = np.nan_to_num(result.power[0]).ravel()
    bulk = first[min(len(first) - 1, np.searchsorted(power.cumsum(), _POWER_SHARE * power.sum()))]
    least = _FEWEST_BINS * first[1]
    right = max(1.25 * peaks["f1"].max(initial=0), bulk if len(peaks) else 3 * bulk, least)
    top = min(right, max(1.25 * peaks["f2"].max(initial=0), right / 2))
    limits = (f"{float(f'{limit:.2g}'):g}" for limit in (right, min(top, second[-1])))
    return [] if right > 0.75 * first[-1] else ["--zoom", *limits]
