"""Mixtures of what recordings do, for `gpuhos.look`. Each maker takes (count, n, seed)."""

import numpy as np

import gpuhos

from . import simulated, traps
from .simulated import coupled, white


def altered(make, *changes):
    def remake(count, n, seed):
        x = make(count, n, seed)
        for change in changes:
            x = change(x, np.arange(n))
        return x

    return remake


def drift(x, t):
    return x + 60 * (t / len(t)) ** 2


def gaps(x, t):
    return np.where(t % 700 < 660, x, np.nan)


def burst(x, t):
    return x * np.where(abs(t / len(t) - 0.3) < 0.02, 6, 1)


def codes(x, t):
    return np.rint(2048 + 30 * x)


UNCOUPLED = {
    "Red noise with gaps": altered(simulated.red(2.5), gaps),
    "Noise with a burst, on a drift": altered(white, burst, drift),
    "Unrelated modes on a drift": altered(simulated.oscillators(0.03), drift),
    "A steep low-pass filter": simulated.STEEP["low-passed"],
    "Interpolated noise with a burst": altered(traps.interpolated, burst),
    "Faint counts": lambda count, n, seed: np.random.default_rng(seed).poisson(0.5, (count, n)),
    "A converter's codes": altered(white, codes),
}
COUPLED = {
    "Coupled lines, with gaps and a drift": altered(coupled(1.5), gaps, drift),
    "Coupled lines, as a converter's codes": altered(coupled(1.5), codes),
    "Coupled lines for half of the record": coupled(3, share=0.5),
}


def is_wrong(name, n, seed):
    """Whether it lists a peak where there is no coupling, or misses the one that there is."""
    (x,) = (UNCOUPLED | COUPLED)[name](1, n, seed)
    result = gpuhos.look(x)
    peaks = result.peaks(limit=3)
    if name in UNCOUPLED:
        return len(peaks) > 0
    first, second = simulated.PLANTED_AT
    distances = np.maximum(abs(peaks["f1"] - first), abs(peaks["f2"] - second))
    return not (distances <= max(1 / result.nperseg, 1 / 256)).any()
