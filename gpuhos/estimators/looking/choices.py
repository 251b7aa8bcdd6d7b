"""The options that one channel calls for, and the segment lengths that are worth trying."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...engine.signals.rows import Signal
from ...engine.signals.stretches import find_gaps, lay_out
from . import excerpts

_LENGTHS = [1 << power for power in range(12, 4, -1)]
_USUAL_LENGTH = 256
_SHORTEST_RETRY = 64
_WANTED_SEGMENTS = 56
"""At half overlap. A perfect coupling then has p near 1e-20, and a fair one can be found."""
_FEWEST_SEGMENTS = 44
_FEWEST_TRIALS_TO_CENTRE = 4


class Choices:
    """`given` are the caller's options, which are never overruled."""

    def __init__(self, signal: Signal, rows: list[int], given: Mapping[str, Any]) -> None:
        self.options = dict(given)
        self.notes: list[str] = []
        self._given = given
        self._signal = signal
        self._row = rows[0]
        self._gaps = find_gaps(signal, np.array(sorted(rows)))
        self.longest = self._longest_with(_WANTED_SEGMENTS) or self._longest_with(_FEWEST_SEGMENTS)
        """The longest segments that leave enough for the block null, or 0."""
        self._is_one_channel = len(rows) == 1
        self._choose()

    def _set(self, note: str, **options: Any) -> bool:
        """Unless the caller has said otherwise."""
        if any(
            repr(self._given.get(name, value)) != repr(value) for name, value in options.items()
        ):
            return False
        if note and not options.keys() <= self._given.keys():
            self.notes.append(note)
        self.options |= options
        return True

    def _longest_with(self, segments: int) -> int:
        signal = self._signal
        gaps = [self._gaps[self._row]] if self._row in self._gaps else []
        whole_trial = (
            [signal.length] if signal.trials > 1 and 16 <= signal.length < _LENGTHS[0] else []
        )
        for length in sorted({*_LENGTHS, *whole_trial}, reverse=True):
            lengths = lay_out(signal, gaps, length, length // 2).lengths
            if ((lengths - length) // (length // 2) + 1).sum() >= segments:
                return length
        return 0

    def _choose(self) -> None:
        if self.longest:
            self._set(
                "the block null is used, which bursts and narrow modes do not fool", null="blocks"
            )
        if self._gaps:
            self._set("it has gaps, so the segments start afresh after each", nan_policy="split")
        cut = excerpts.excerpts(
            self._signal, self._row, min(self.longest or 32, self._signal.length, 256)
        )
        is_centred = self._signal.trials >= _FEWEST_TRIALS_TO_CENTRE and self._set(
            "the mean trial is taken off, so that an evoked response does not look like coupling",
            center=not self._given.get("poisson"),
        )
        are_counts = self._is_one_channel and not is_centred and excerpts.are_counts(cut)
        if are_counts or self._given.get("poisson"):
            note = "the samples are counts, so their Poisson noise is taken off"
            if self._given.get("detrend") != "linear" and self._set(
                note, poisson=True, window="boxcar"
            ):
                return
        self._set(
            "a straight line is taken off each segment, so that a drift does not look like "
            "coupling",
            detrend="linear",
        )

    def lengths(self) -> list[Any]:
        """First the one that suits the spectrum. Shorter ones find brief or broad couplings."""
        if self._given.get("nperseg") not in (None, "auto"):
            return [self._given["nperseg"]]
        if isinstance(self._given.get("window"), np.ndarray | list):
            return [None]
        if not self.longest:
            return ["auto"]
        if not self._is_one_channel:
            return [min(_USUAL_LENGTH, self.longest)]
        needed, reason = excerpts.needed_length(
            excerpts.excerpts(self._signal, self._row, self.longest)
        )
        first = min(self.longest, 1 << math.ceil(math.log2(max(_USUAL_LENGTH, needed))))
        if needed > self.longest:
            self.notes.append(f"the record is too short for segments that would resolve {reason}")
        elif needed > _USUAL_LENGTH:
            self.notes.append(f"segments of {first} resolve {reason}")
        else:
            self.notes.append(f"nothing in its spectrum calls for segments longer than {first}")
        lengths = [first]
        if self._given.keys() & {"noverlap", "nfft"}:
            return lengths
        while lengths[-1] >= 1.5 * _SHORTEST_RETRY:
            lengths.append(max(_SHORTEST_RETRY, lengths[-1] // 4))
        return lengths

    def follow(self, kind: str, remedy: Mapping[str, Any]) -> bool:
        """Take a warning's remedy, if it has one that is new and allowed."""
        if kind == "leakage" and "window" not in self.options:
            remedy = {"window": ("kaiser", 14)}  # its lobe is half as wide as the usual remedy's
        if self.options.get("poisson") and remedy.get("poisson") is False:
            remedy = {"window": "hann", "detrend": "linear", **remedy}
        if not self.longest and "null" in remedy:
            return False
        if all(repr(self.options.get(name)) == repr(value) for name, value in remedy.items()):
            return False
        changes = " and ".join(f"{name}={value!r}" for name, value in remedy.items())
        return self._set(f"{changes} keeps {kind} from looking like coupling", **remedy)
