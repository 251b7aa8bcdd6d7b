"""Signals with no coupling that fool a null, each with the warning that it must raise."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.signal

import gpuhos

from . import simulated
from .simulated import white

SEGMENTS = {"nperseg": 128}
COUNTS = {"poisson": True, "window": "boxcar", "noverlap": 0}


class Trap(NamedTuple):
    make: Callable
    """``make(count, n, seed)`` gives so many records."""
    kind: str
    options: dict = SEGMENTS


def drifting(shape):
    return lambda count, n, seed=0: white(count, n, seed) + shape(np.arange(n) / n)


def evoked(count, n, seed=0):
    """``[record, trial, time]``."""
    response = 3 * np.exp(-(((np.arange(128) - 40) / 4) ** 2) / 2)
    return white(count, n, seed).reshape(count, -1, 128) + response


def interpolated(count, n, seed=0):
    coarse = white(count, n // 4 + 1, seed)
    return np.array([np.interp(np.arange(n) / 4, np.arange(len(row)), row) for row in coarse])


def dead_time(count, n, seed=0):
    """Two events a bin, from a detector that is blind for a tenth of a bin after each."""
    waits = 0.1 + np.random.default_rng(seed).exponential(0.5, (count, 2 * n))
    return np.array([np.bincount(times.astype(int))[:n] for times in waits.cumsum(axis=1)])


def zero_phase(count, n, seed=0):
    band = scipy.signal.butter(4, (0.01, 0.4), "band", output="sos")
    return scipy.signal.sosfiltfilt(band, white(count, n, seed))


def chirp(count, n, seed=0):
    """A machine that runs up."""
    time = np.arange(n)
    phase = 2 * np.pi * (0.02 + 0.19 * time / n) * time
    return white(count, n, seed) + 3 * np.cos(phase)


def ring_down(count, n, seed=0):
    time = np.arange(n)
    return white(count, n, seed) + 30 * np.exp(-time / 500) * np.cos(0.7 * time)


TRAPS = {
    "Three unrelated lines": Trap(simulated.oscillators(0.02), "narrow modes"),
    "Three resonators": Trap(simulated.resonators(0.999), "narrow modes"),
    "A ramp": Trap(drifting(lambda t: 50 * t), "trend"),
    "A sensor that settles": Trap(drifting(lambda t: 100 * np.exp(-3 * t)), "trend"),
    "An evoked response": Trap(evoked, "evoked response", SEGMENTS | {"epochs": 0}),
    "A burst": Trap(simulated.UNEVEN["one burst"], "uneven loudness"),
    "A chirp": Trap(chirp, "uneven loudness"),
    "A tone that dies away": Trap(ring_down, "uneven loudness"),
    "A band-pass filter": Trap(zero_phase, "filtered"),
    "Interpolated samples": Trap(interpolated, "filtered"),
    "A steep low-pass filter": Trap(simulated.STEEP["low-passed"], "leakage"),
    "Dead time": Trap(dead_time, "dead time", COUNTS | {"nperseg": 16}),
}


def peaks_and_warnings(call):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        peaks = call().peaks()
    return peaks, [each.message for each in said if each.category is gpuhos.SignificanceWarning]


class Outcome(NamedTuple):
    is_fooled: bool
    kinds: list
    is_fooled_after: bool
    """Once every remedy has been followed."""


def outcome(x, **options):
    """What a user meets who follows the first remedy offered, again and again."""
    tried, first = [], None
    while options not in tried:
        tried.append(options)
        peaks, said = peaks_and_warnings(lambda: gpuhos.bicoherence(x, **tried[-1]))
        first = first or (len(peaks) > 0, [warning.kind for warning in said])
        remedies = [warning.remedy for warning in said if warning.remedy]
        if not remedies:
            return Outcome(*first, len(peaks) > 0)
        options = options | remedies[0]
    raise AssertionError(f"the remedies go round in a circle: {tried}")


def delayed_pairs(count, n, delay, seed=0, shared=0.3):
    """A low-passed skewed source, late in y, with Gaussian noise that x and y share."""
    rng = np.random.default_rng(seed)
    low_pass = scipy.signal.butter(6, 0.2, output="sos")
    source = scipy.signal.sosfilt(low_pass, rng.exponential(size=(count, n)) - 1)
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(n) * delay)
    late = np.fft.irfft(np.fft.rfft(source) * turn, n)
    noise = shared * source.std() * rng.normal(size=(count, n))
    return source + noise, late + noise


def mixed_trials(records, seed=0, trials=100, n=64):
    """``[trial, channel, time]``: pairs of correlated channels, in which three trials are loud."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(trials, records, 2, n))
    x[:, :, 1] = 0.8 * x[:, :, 0] + 0.6 * x[:, :, 1]
    x[:3] *= 4
    return x.reshape(trials, 2 * records, n), [(2 * k, 2 * k + 1) for k in range(records)]


def broad_coupling(count, n, seed=0):
    """Skewed noise below a tenth of the rate, in white Gaussian noise."""
    skewed = np.random.default_rng(seed + 1).exponential(size=(count, n)) ** 1.5
    spectrum = np.fft.rfft(skewed) * (np.fft.rfftfreq(n) < 0.1)
    return np.fft.irfft(spectrum, n) + white(count, n, seed)


def false_share(peaks, records):
    """The mean share of a record's peaks that lie beyond the band of `broad_coupling`."""
    is_false = peaks["f1"] + peaks["f2"] > 0.1 + 3 / 128
    listed = np.bincount(peaks["channel"], minlength=records)
    return np.mean(np.bincount(peaks["channel"], is_false, records) / listed.clip(1))
