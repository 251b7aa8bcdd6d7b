"""``nperseg="auto"``: a length that separates the spectrum's lines, and leaves segments to test.

It looks only at power, which says nothing of phases, so noise keeps its rate of false alarms.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from ..backends.arrays import on_its_device, windows
from ..base.checks import on_host
from ..base.types import Vector
from ..engine.signals.rows import Signal

_USUAL, _LONGEST = 256, 4096
_WANTED_SEGMENTS = 60
_FEWEST_SEGMENTS = 16
"""At half overlap. Lines may take the count down to the second."""
_MOST_ROWS = 16
_MOST_SEGMENTS = 128
_RUN = 8
"""Segments that are read together."""
_BINS_APART = 4.5
"""The main lobe of Hann's taper is four bins wide."""
_BINS_TO_THE_BULK = 10
_PROMINENCE = 6.0
_WEAKEST_LINE = 1e-4
_MOST_LINES = 8


def choose_nperseg(signal: Signal) -> int:
    longest = _longest(signal, _FEWEST_SEGMENTS)
    ample = _longest(signal, _WANTED_SEGMENTS)
    if longest <= 32:
        return longest
    rows = np.unique(np.linspace(0, signal.rows - 1, _MOST_ROWS).astype(int))
    lengths = []
    for power, count in filter(None, map(_power, _segments(signal, rows, longest))):
        bulk = 1 + np.searchsorted(np.cumsum(power[1:]), power[1:].sum() / 2)
        length = min(ample, max(_USUAL, longest * _BINS_TO_THE_BULK / bulk))
        if len(lines := lines_in(power, count)):
            length = max(
                length,
                longest
                * _BINS_APART
                / np.quantile(np.diff(lines, prepend=0), 0.25, method="lower"),
            )
        lengths.append(length)
    wanted = np.quantile(lengths, 0.75) if lengths else min(ample, _USUAL)
    return min(longest, 1 << math.ceil(math.log2(max(32, wanted)) - 1e-9))


def _longest(signal: Signal, segments: int) -> int:
    """The largest power of two that gives so many, if any does."""
    length = _LONGEST
    while length > 16 and signal.trials * (2 * signal.length // length - 1) < segments:
        length //= 2
    return min(length, signal.length)


def _segments(signal: Signal, rows: Vector, length: int) -> Vector:
    """``[row, segment, time]``, from runs spread over the record. A GPU is waited for once."""
    hop = length // 2
    starts = np.arange(0, signal.length - length + 1, _RUN * hop).tolist()
    runs = _MOST_SEGMENTS // min(_RUN, 2 * signal.length // length - 1)
    places = np.unique(np.linspace(0, signal.trials * len(starts) - 1, runs).astype(int))
    cuts = []
    with on_its_device(signal.device_array):
        for place in places.tolist():
            trial, run = divmod(place, len(starts))
            stop = min(signal.length, starts[run] + (_RUN + 1) * hop)
            block = signal.read(rows, slice(trial, trial + 1), starts[run], stop)
            cuts.append(windows(signal.xp, block[:, 0], length, hop))
        return on_host(signal.xp.concatenate(cuts, axis=1))


def _power(cut: Vector) -> tuple[Vector, int] | None:
    """The mean periodogram of one row's finite segments, and their number."""
    length = cut.shape[1]
    cut = cut[np.isfinite(cut).all(axis=1)].astype(np.promote_types(cut.dtype, float))
    if not (cut != cut[:, :1]).any():
        return None
    cut /= abs(cut).max()
    cut -= cut.mean(axis=1, keepdims=True)
    power = (abs(scipy.fft.fft(cut * np.hanning(length + 1)[:-1])) ** 2).mean(axis=0)
    return (power + np.roll(power[::-1], 1))[: length // 2], len(cut)


def lines_in(power: Vector, count: int) -> Vector:
    """The bins, in order, of the strongest peaks that stand well clear of their troughs."""
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    tops = tops[(tops > 2) & (power[tops] > _WEAKEST_LINE * power[3:].max())]
    clear = max(_PROMINENCE, math.exp(8 / math.sqrt(count)))
    lines = []
    for top in tops[np.argsort(-power[tops])][: 16 * _MOST_LINES]:
        sides = power[top:0:-1], power[top:]
        troughs = (side[: np.argmax(side > side[0]) or None].min() for side in sides)
        if power[top] > clear * max(troughs):
            lines.append(top)
    return np.sort(lines[:_MOST_LINES])
