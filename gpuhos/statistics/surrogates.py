"""Signals that keep some properties of a recording and lose the rest.

Each method takes ``x[row, trial, time]``, and gives a function that draws one surrogate. They run
in NumPy, so that a seed gives the same surrogates on every backend.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.fft

from ..backends.arrays import windows
from ..base.settings import Settings
from ..base.types import Vector

Draw: TypeAlias = Callable[[np.random.Generator], Vector]

_IAAFT_ROUNDS = 20
_FEWEST_RUNS = 24


def random_phases(x: Vector, settings: Settings) -> Draw:
    """Keeps the spectra. Every row takes the same phases, and so the cross-spectra stay too."""
    n = x.shape[-1]
    is_real = x.dtype.kind != "c"
    forward, inverse = (
        (scipy.fft.rfft, scipy.fft.irfft) if is_real else (scipy.fft.fft, scipy.fft.ifft)
    )
    spectrum = forward(x)

    def draw(rng: np.random.Generator) -> Vector:
        turns = np.exp(2j * np.pi * rng.random(spectrum.shape[1:])).astype(spectrum.dtype)
        turns[:, 0] = 1
        if is_real and n % 2 == 0:
            turns[:, -1] = np.sign(turns[:, -1].real)
        return np.asarray(inverse(spectrum * turns, n))

    return draw


def iaaft(x: Vector, settings: Settings) -> Draw:
    """Keeps each trial's values, and nearly its spectrum (Schreiber and Schmitz 1996)."""
    if x.dtype.kind == "c":
        raise TypeError("method='iaaft' ranks the samples, and x is complex; use method='phase'")
    values = np.sort(x)
    sizes = abs(scipy.fft.rfft(x))
    start = random_phases(x, settings)

    def draw(rng: np.random.Generator) -> Vector:
        shaped = start(rng)
        ranked = np.empty_like(x)
        for _ in range(_IAAFT_ROUNDS):
            np.put_along_axis(ranked, np.argsort(shaped), values, -1)
            spectrum = scipy.fft.rfft(ranked)
            spectrum *= sizes / np.maximum(abs(spectrum), np.finfo(sizes.dtype).tiny ** 0.5)
            shaped = scipy.fft.irfft(spectrum, x.shape[-1])
        np.put_along_axis(ranked, np.argsort(shaped), values, -1)
        return ranked

    return draw


def segment_phases(x: Vector, settings: Settings) -> Draw:
    """Keeps every segment's amplitudes, and so any bursts. The segments become trials.

    The phase that a run of segments adds to its coefficients is 0 or pi. Any other would turn a
    real product, such as a click's, into a complex one, whose sum has lighter tails.
    """
    cut, runs = _in_runs(x, settings)
    return lambda rng: cut * rng.choice(np.array([-1, 1], "int8"), runs[-1] + 1)[runs, None]


def shuffled(x: Vector, settings: Settings) -> Draw:
    """Keeps each row whole. The rows come twice: as they are, and with their trials shuffled.

    With a single trial, runs of segments are shuffled, and the segments become trials.
    """
    x, runs = (x, np.arange(x.shape[1])) if x.shape[1] > 1 else _in_runs(x, settings)
    both = np.concatenate([x, x])

    def draw(rng: np.random.Generator) -> Vector:
        order = np.argsort(rng.permutation(runs[-1] + 1)[runs], kind="stable")
        np.take(x, order, axis=1, out=both[len(x) :], mode="clip")
        return both

    return draw


def _in_runs(x: Vector, settings: Settings) -> tuple[Vector, Vector]:
    """``[row, segment, time]``, and each one's run. Those that overlap mostly stay together."""
    cut = windows(np, x, settings.nperseg, settings.hop).reshape(len(x), -1, settings.nperseg)
    length = max(1, min(8 * settings.neighbours, cut.shape[1] // _FEWEST_RUNS), settings.neighbours)
    return cut, np.arange(cut.shape[1]) // length


METHODS: dict[str, Callable[[Vector, Settings], Draw]] = {
    "phase": random_phases,
    "iaaft": iaaft,
    "segment": segment_phases,
    "shuffle": shuffled,
}
