"""What a bounded sample of one channel shows: whether it is a signal, counts, and its lines.

None of it looks at phases, so noise keeps its rate of false alarms.
"""

from __future__ import annotations

import math
import re

import numpy as np
import scipy.fft

from ...arguments.segment_length import lines_in
from ...backends.arrays import windows
from ...base.checks import on_host
from ...base.slicing import boxes
from ...base.types import Vector
from ...engine.signals.rows import Signal

_MOST_EXCERPTS = 96
_NOT_A_SIGNAL = re.compile(
    r"(^|[\W_])(trig(ger)?|status|marker|events?|flags?|stim?|counter|index|annotations?)\d*($|[\W_])",
    re.I,
)
_RUN = 32
_SCANNED_SAMPLES = 1 << 16
_NEARLY_ALL = 0.9
_POISSON_TOLERANCE = 0.15
"""Of the power at high frequencies.

A converter's codes are that near to their mean only by luck.
"""
_BINS_APART = 4.5
"""Hann's main lobe is four bins wide, and the block null tests no leg within two of zero."""
_BINS_TO_THE_BULK = 10
_LONGEST_FOR_THE_BULK = 1024


def excerpts(signal: Signal, row: int, length: int) -> Vector:
    """``[excerpt, time]``, spread over the record. Those that hold a gap are left out."""
    starts = np.arange(0, signal.length - length + 1, max(1, length // 2))
    places = np.unique(np.linspace(0, signal.trials * len(starts) - 1, _MOST_EXCERPTS).astype(int))
    cuts = []
    for trial, k in zip(*(axis.tolist() for axis in np.divmod(places, len(starts))), strict=True):
        start = int(starts[k])
        cuts.append(
            on_host(signal.read(np.array([row]), slice(trial, trial + 1), start, start + length))[
                0, 0
            ]
        )
    cut = np.array(cuts, np.promote_types(cuts[0].dtype, float))
    return np.asarray(cut[np.isfinite(cut).all(axis=1)])


def why_no_signal(cut: Vector, name: str) -> str:
    """What the channel is instead, or "" if it is a signal."""
    if not cut.size or (cut == cut[:, :1]).all():
        return "constant"
    if _NOT_A_SIGNAL.search(name):
        return "a trigger or a flag"
    if cut.dtype.kind == "c":
        return ""
    steps = np.diff(cut).ravel()
    if (steps == 0).mean() > _NEARLY_ALL or len(np.unique(cut)) <= 2:
        return "" if cut.max() > 1 and are_counts(cut) else "a trigger or a flag"
    moves = steps[steps != 0]
    is_one_way = max((moves > 0).mean(), (moves < 0).mean()) > _NEARLY_ALL
    is_even = (abs(moves / np.median(abs(moves))).round(1) == 1).mean() > _NEARLY_ALL
    return "a clock or a counter" if is_one_way and (is_even or (moves > 0).all()) else ""


def are_counts(cut: Vector) -> bool:
    """Whole numbers whose power at high frequencies is their mean, as Poisson's law has it."""
    if not cut.size or cut.dtype.kind == "c" or cut.min() < 0 or (cut % 1).any() or not cut.any():
        return False
    power = _power(cut)
    level = np.median(power[len(power) // 2 :]) / (np.hanning(cut.shape[1] + 1) ** 2).sum()
    return bool(abs(level / cut.mean() - 1) < _POISSON_TOLERANCE + 4 / math.sqrt(cut.size))


def repeats(signal: Signal, row: int) -> bool:
    """Whether a short run of samples comes again exactly, as in a record that was looped."""
    rows = np.array([row])
    start = signal.length // 7
    run = on_host(signal.read(rows, slice(0, 1), start, min(signal.length, start + _RUN)))[0, 0]
    if len(np.unique(run)) < _RUN // 2 or len(run) < _RUN:
        return False
    found = 0
    for trials, times in boxes((signal.trials, signal.length - _RUN + 1), _SCANNED_SAMPLES):
        block = on_host(signal.read(rows, trials, times.start, times.stop + _RUN - 1))[0]
        candidates = windows(np, block, _RUN)
        found += (candidates[candidates[..., 0] == run[0]] == run).all(axis=1).sum()
        signal.release()
    return found > 1


def needed_length(cut: Vector) -> tuple[float, str]:
    """The segment length that resolves what these excerpts hold, and what calls for it."""
    length = cut.shape[1]
    if not (cut != cut[:, :1]).any():
        return 0, ""
    cut = cut / abs(cut).max()
    power = _power(cut)
    bulk = 1 + np.searchsorted(np.cumsum(power[1:]), power[1:].sum() / 2)
    needs = {"the bulk of its power": min(_LONGEST_FOR_THE_BULK, length * _BINS_TO_THE_BULK / bulk)}
    if len(lines := lines_in(power, len(cut))):
        spacing = np.quantile(np.diff(lines, prepend=0), 0.25, method="lower")
        needs["its lines"] = length * _BINS_APART / min(spacing, lines[0])
    # Repeated knocks give a comb of sidebands, and a line in the spectrum of the loudness.
    loudness = _power(abs(np.diff(cut, append=cut[:, -1:])))
    if len(lines := lines_in(loudness, len(cut))):
        needs["the rate at which its loudness repeats"] = (
            length * _BINS_APART / lines[loudness[lines].argmax()]
        )
    reason = max(needs, key=needs.__getitem__)
    return float(needs[reason]), reason


def _power(cut: Vector) -> Vector:
    """The mean periodogram, without each excerpt's straight line."""
    length = cut.shape[1]
    time = np.arange(length) - (length - 1) / 2
    level = (
        cut
        - cut.mean(axis=1, keepdims=True)
        - np.outer((cut * time).sum(axis=1), time / (time**2).sum())
    )
    power = (abs(scipy.fft.fft(level * np.hanning(length + 1)[:-1])) ** 2).mean(axis=0)
    return np.asarray((power + np.roll(power[::-1], 1))[: length // 2] / 2)
