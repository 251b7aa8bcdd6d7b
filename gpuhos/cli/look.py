"""``gpuhos look``: it chooses the flags of ``gpuhos bicoherence``, and runs that."""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections import Counter
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.signals.gaps import NotFiniteError
from ..io.recording import Channel, Contents
from ..io.text.parsing import TextOptions
from ..results import Coherence
from ..statistics.laws import robust
from . import estimates, exports
from .arguments import make_parser
from .sources import contents_of, source_of

_LEVEL, _RETRY_LEVEL, _SHORTEST_RETRY = 0.05, 0.01, 64
_MOST_SCREENED = 32
_FRAMED_PEAKS, _POWER_SHARE, _FEWEST_BINS = 10, 0.99, 32
_AGAINST_LEAKAGE = (
    ["--window", "kaiser,30"],
    ["--prewhiten"],
    ["--prewhiten", "--window", "kaiser,30"],
)


def run(arguments: Namespace) -> dict[str, Any]:
    plot = arguments.plot or f"{Path(arguments.file).stem}-look.png"
    can_draw = bool(arguments.plot or find_spec("matplotlib"))
    exports.check_targets(arguments.file, None, plot if can_draw else None)
    contents, channel = contents_of(arguments, takes_largest=True)
    look, result = _best_look(arguments, contents, channel)
    if not can_draw:
        look.notes.append("a figure needs Matplotlib: pip install 'gpuhos[plot]'")
    if look.level != _LEVEL:
        look.flags += ["--level", str(look.level)]
    flags = [*look.flags, *(["--plot", plot, *_zoom(result, look.level)] if can_draw else [])]
    chosen = look.parsed(flags)
    report = estimates.report_on(chosen, source_of(chosen, contents, chosen.channel), look.notes)
    return report | {"command": shlex.join(["gpuhos", "bicoherence", *look.words(flags)])}


def _best_look(
    arguments: Namespace, contents: Contents, channel: Channel
) -> tuple[_Look, Coherence]:
    """With segments that suit the spectrum, or with shorter ones if only those find anything."""
    look = _Look(arguments, contents, "auto", _LEVEL)
    result = look.choose(channel)
    shorter = result.nperseg // 4
    if shorter < _SHORTEST_RETRY or len(result._null.discoveries(look.level, slice(0, 1))):
        return look, result
    second = _Look(arguments, contents, str(shorter), _RETRY_LEVEL)
    other = second.choose(channel)
    if other._doubts or not len(other.peaks(second.level, 1)):
        return look, result
    second.notes.append(
        f"segments of {result.nperseg} showed nothing, so these are shorter, at a stricter level"
    )
    return second, other


class _Look:
    """The flags so far, and a note for each choice that a reader should know of."""

    def __init__(
        self, arguments: Namespace, contents: Contents, nperseg: str, level: float
    ) -> None:
        self._file, self._contents, self._nperseg = arguments.file, contents, nperseg
        self.flags: list[str] = []
        self.notes, self.level = list(contents.notes), level
        given = vars(arguments) | {"variable": arguments.variable or contents.variable}
        for name in "fs", "variable", *(field.name for field in fields(TextOptions)):
            if given[name] or given[name] is False:
                self.flags += _flag(name, "none" if given[name] is False else given[name])

    def words(self, flags: list[str]) -> list[str]:
        return ["./" * self._file.startswith("-") + self._file, *flags]

    def parsed(self, flags: list[str]) -> Namespace:
        return make_parser().parse_args(["bicoherence", *self.words(flags)])

    def _estimate(self, *more: str) -> Coherence:
        chosen = self.parsed([*self.flags, *more, "--no-progress"])
        source = source_of(chosen, self._contents, chosen.channel)
        try:
            result: Coherence = estimates.estimate(chosen, source)
        except NotFiniteError:
            self.flags += ["--nan-policy", "omit"]
            self.notes.append("it has missing samples, and the segments that hold one are dropped")
            return self._estimate(*more)
        return result

    def _tested(self, *more: str) -> Coherence:
        """Under the robust null, if there are segments enough for it."""
        result = self._estimate("--nperseg", self._nperseg, "--null", "robust", *more)
        if result._null.effective_segments.max() >= 2 * robust.FEWEST_SEGMENTS:  # type: ignore[union-attr]
            return result
        return self._estimate("--nperseg", str(result.nperseg), *more)

    def _naming(self, row: int) -> list[str]:
        names = [track.name.strip().casefold() for track in self._contents.tracks]
        name = self._contents.tracks[row].name
        if names.count(names[row]) == 1 and name:
            return _flag("channel", name)
        return _flag("channel", row if str(row) not in names else row - len(names))

    def choose(self, channel: Channel) -> Coherence:
        self._choose_channel(channel)
        return self._choose_segments()

    def _choose_channel(self, channel: Channel) -> None:
        """The one with the most evidence. The level then allows for having looked at the others."""
        tracks = self._contents.tracks
        if channel is None:
            sizes: Counter[tuple[Any, int]] = Counter()
            for track in tracks:
                sizes[track.fs, track.length] += track.length
            usual = sizes.most_common(1)[0][0]
            rows = [k for k, track in enumerate(tracks) if (track.fs, track.length) == usual]
        else:
            rows = self._contents.choose(channel)
        rows, best = rows[:_MOST_SCREENED], 0
        if len(rows) > 1:
            result = self._tested(*(word for row in rows for word in self._naming(row)))
            pvalues = np.nan_to_num(result._null.pvalues(), nan=2).reshape(len(rows), -1)
            best = int(pvalues.min(axis=1).argmin())
            self.level = float(f"{self.level / len(rows):.2g}")
            self.notes.append(
                f"{tracks[rows[best]].name!r} shows the most coupling of the {len(rows)} channels "
                f"that were tried, of {len(tracks)}, and the level allows for that; see channel="
            )
        self.flags += self._naming(rows[best])

    def _choose_segments(self) -> Coherence:
        result = self._tested()
        if _leaks(result):
            length = ["--nperseg", str(result.nperseg), "--null", result.null]
            for remedy in _AGAINST_LEAKAGE:
                if not _leaks(other := self._estimate(*length, *remedy)):
                    result, self.flags = other, [*self.flags, *remedy]
                    self.notes.append(
                        f"its spectrum is steep, so {' '.join(remedy)} keeps leakage from coupling "
                        f"the bins{', and shifts the biphases' * ('--prewhiten' in remedy)}"
                    )
                    break
        if result.null != "robust":
            self.notes.append(
                "the segments are too few for the robust null, so it is the Gaussian one"
            )
        self.flags += ["--nperseg", str(result.nperseg), "--null", result.null]
        return result


def _flag(name: str, value: Any) -> list[str]:
    flag, text = f"--{name.replace('_', '-')}", str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _leaks(result: Coherence) -> bool:
    return any(doubt.kind in ("leakage", "red spectrum") for doubt in result._doubts)


def _zoom(result: Coherence, level: float) -> list[str]:
    """The part of the plane that holds the strongest peaks, and nearly all the power."""
    peaks, (first, second) = result.peaks(level, _FRAMED_PEAKS), result.freqs
    power = np.nan_to_num(result.power[0])
    bulk = first[min(len(first) - 1, np.searchsorted(power.cumsum(), _POWER_SHARE * power.sum()))]
    least = _FEWEST_BINS * first[1]
    right = max(1.25 * peaks["f1"].max(initial=0), bulk if len(peaks) else 3 * bulk, least)
    top = min(right, max(1.25 * peaks["f2"].max(initial=0), right / 2))
    limits = (f"{float(f'{limit:.2g}'):g}" for limit in (right, min(top, second[-1])))
    return [] if right > 0.75 * first[-1] else ["--zoom", *limits]
