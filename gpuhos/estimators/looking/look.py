"""The procedure: choose a channel, choose its options, and try a few lengths of segment."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ...arguments.inputs import UNSTATED, Input, Samples, open_input
from ...arguments.option_groups import TileOptions
from ...arguments.signatures import public
from ...base import checks
from ...base.settings import Null
from ...results import Coherence
from ...statistics.doubts import SignificanceWarning
from ..coherence import bicoherence
from . import excerpts
from .choices import Choices

_LEVEL = 0.05
_FIRST_SHARE = 0.6
"""Of the level, for the first length of segment. The shorter ones share the rest."""
_MOST_SCREENED = 64
_FEWEST_SAMPLES = 48
_MAINS = 50, 60
_RUNNING = "backend", "workers", "max_memory", "progress"


@public
def look(
    x: Samples, fs: float = UNSTATED, *, null: Null | None = None, **options: Unpack[TileOptions]
) -> Coherence:
    """Find a signal's couplings, with every setting that is not given chosen from the signal.

    It centres trials, corrects counts, takes off trends, steps round gaps, cures leakage and uses
    the block null. Of several channels it takes the most coupled, but never a clock, a trigger or
    a bad channel that was not named. If nothing shows, it tries shorter segments.

    Returns
    -------
    Coherence
        Its `peaks` and `plot` need no argument, since its `level` pays for every try.
        ``bicoherence(x, fs, **result.choices)`` repeats it, and `notes` says why each was chosen.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> rng = np.random.default_rng(0)
    >>> phase = 2 * np.pi * np.outer([10, 25], np.arange(20_000) / 256)
    >>> a, b = phase + 0.05 * rng.normal(size=phase.shape).cumsum(axis=1)
    >>> x = np.cos(a) + np.cos(b) + np.cos(a + b) + rng.normal(size=20_000)
    >>> result = gpuhos.look(x + np.linspace(0, 50, 20_000), 256)
    >>> result.peaks()[["f1", "f2"]].tolist()
    [(25.0, 10.0)]
    """
    given: dict[str, Any] = dict(options)
    if null is not None:
        given["null"] = null
    opened = open_input(x, given)
    if opened.signal.length * opened.signal.trials < _FEWEST_SAMPLES:
        raise ValueError(
            f"x has {opened.signal.length} samples along its axis of time, too few to look for "
            f"coupling; it needs {_FEWEST_SAMPLES}, and about 1000 for a test that can be trusted"
        )
    notes: list[str] = []
    rows = _candidates(opened, given, notes)
    row = rows[0]
    if len(rows) > 1:
        row = _most_coupled(x, fs, opened, rows, given)
        notes.append(
            f"{opened.label(row)!r} shows the most coupling of the {len(rows)} channels that were "
            f"tried, of {opened.signal.rows}, and the level allows for that; see picks="
        )
    if opened.signal.rows > 1:
        given["picks"] = (row,)

    choices = Choices(opened.signal, [row], given)
    result, level = _best_try(x, fs, choices, _LEVEL / len(rows))
    notes += choices.notes
    is_tentative = not choices.longest and null is None
    if is_tentative:
        notes.insert(
            0,
            "the record is too short for a null that can be trusted, so the peaks are tentative: "
            "under the Gaussian null, a burst or a steady rhythm can look like coupling",
        )
    if excerpts.repeats(opened.signal, row):
        problem = "the same samples come more than once, so that even noise looks coupled"
        checks.warn(SignificanceWarning.of("repeated samples", problem, "take the copies out"))
        notes.insert(0, problem)
    chosen = {name: value for name, value in choices.options.items() if name not in _RUNNING}
    result = replace(result, choices=chosen, level=level, is_tentative=is_tentative)
    return replace(result, notes=(*notes, *_hum(result)))


def _candidates(opened: Input, given: Mapping[str, Any], notes: list[str]) -> list[int]:
    signal = opened.signal
    rows: list[int] = opened.rows.tolist()
    if len(rows) == 1:
        return rows
    kept: list[int] = []
    passed_over = []
    for row in rows:
        if len(kept) == _MOST_SCREENED:
            break
        cut = excerpts.excerpts(signal, row, min(signal.length, 64))
        why = excerpts.why_no_signal(cut, opened.label(row))
        if why == "constant" or (why and given.get("picks") is None):
            passed_over.append(f"{opened.label(row)!r} is {why}")
        else:
            kept.append(row)
    if not kept:
        raise ValueError(
            f"x has no channel that looks like a signal ({checks.abridged(passed_over, 4)}); "
            "name one with picks="
        )
    if passed_over:
        notes.append(f"passed over: {checks.abridged(passed_over, 4)}")
    return kept


def _most_coupled(
    x: Samples, fs: float, opened: Input, rows: list[int], given: Mapping[str, Any]
) -> int:
    choices = Choices(opened.signal, rows, {**given, "picks": rows})
    with warnings.catch_warnings(action="ignore", category=SignificanceWarning):
        screen = _remedied(x, fs, choices, choices.lengths()[0])
    least = np.ones(len(rows))
    for plane in range(len(rows)):
        found = screen._peak_finder.find(_LEVEL, slice(plane, plane + 1))
        least[plane] = screen._null.pvalues_at(found).min(initial=1)
    for doubt in screen._doubts:
        if doubt.kind in ("trend", "leakage"):
            least[doubt.planes] = np.maximum(least[doubt.planes], _LEVEL)
    return rows[int(least.argmin())]


def _remedied(x: Samples, fs: float, choices: Choices, length: Any) -> Coherence:
    """The estimate, once no warning has a remedy left to follow."""
    choices.options["nperseg"] = length
    while True:
        result = bicoherence(x, fs, **choices.options)
        choices.options["nperseg"] = result.nperseg
        if not any(choices.follow(doubt.kind, doubt.remedy) for doubt in result._doubts):
            return result


def _best_try(x: Samples, fs: float, choices: Choices, level: float) -> tuple[Coherence, float]:
    """The first length that shows anything, or else the first of all; and its share of `level`."""
    length, *shorter = choices.lengths()
    first = _remedied(x, fs, choices, length)
    first_level = _rounded_down(level * _FIRST_SHARE if shorter else level)
    if _has_peaks(first, first_level):
        return first, first_level
    options = dict(choices.options)
    notes = list(choices.notes)
    for retry in shorter:
        result = _remedied(x, fs, choices, retry)
        retry_level = _rounded_down(level * (1 - _FIRST_SHARE) / len(shorter))
        is_doubted = any(doubt.kind != "brief coupling" for doubt in result._doubts)
        if not is_doubted and _has_peaks(result, retry_level):
            choices.notes.append(f"segments of {length} showed nothing, so these are shorter")
            return result, retry_level
    choices.options = options
    choices.notes = notes
    return first, first_level


def _has_peaks(result: Coherence, level: float) -> bool:
    return len(result._peak_finder.find(level, slice(0, 1))[0]) > 0


def _rounded_down(level: float) -> float:
    """To two digits, so that a command can state it."""
    digit = 10.0 ** (math.floor(math.log10(level)) - 1)
    return float(f"{math.floor(level / digit + 1e-9) * digit:.2g}")


def _hum(result: Coherence) -> list[str]:
    """A note, if every peak lies on harmonics of the mains."""
    assert result.level is not None
    where = result._peak_finder.find(result.level, slice(0, 1))
    legs = np.array([axis[index] for axis, index in zip(result.freqs, where[1:], strict=True)])
    bin_width = result.fs / result.nperseg
    for mains in _MAINS if legs.size else ():
        harmonics = np.rint(legs / mains)
        reach = min(0.75 * bin_width, mains / 6)
        is_near = (abs(legs - mains * harmonics) <= reach) & (harmonics != 0)
        if bin_width < mains / 3 and is_near.all():
            return [f"every peak lies on harmonics of {mains} Hz, so this may be only mains hum"]
    return []
