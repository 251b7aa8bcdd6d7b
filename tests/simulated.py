"""Seeded signals with no coupling, of the kinds that recordings are, and some with one."""

import numpy as np
import scipy.signal

from .oracle import ar1


def white(count, n, seed=0):
    return np.random.default_rng(seed).standard_normal((count, n))


def _enveloped(envelope):
    def make(count, n, seed=0):
        rng, t = np.random.default_rng(seed + 1), np.arange(n) / n
        return white(count, n, seed) * np.array([envelope(rng, t) for _ in range(count)])

    return make


def _with_clicks(number, size):
    def make(count, n, seed=0):
        x, rng = white(count, n, seed), np.random.default_rng(seed + 1)
        for row in x:
            row[rng.integers(n // 20, n - n // 20, number)] += size * rng.choice([-1, 1], number)
        return x

    return make


def filtered(sos):
    return lambda count, n, seed=0: scipy.signal.sosfilt(sos, white(count, n + 2000, seed))[
        :, 2000:
    ]


def red(power):
    def make(count, n, seed=0):
        gains = np.r_[0, np.arange(1, n + 1) ** (-power / 2)]
        return np.fft.irfft(np.fft.rfft(white(count, 2 * n, seed)) * gains)[:, :n]

    return make


STATIONARY = {
    "white": white,
    "AR(1), pole 0.5": lambda count, n, seed=0: ar1(count, n, seed=seed),
    "AR(1), pole 0.9": lambda count, n, seed=0: ar1(count, n, pole=0.9, seed=seed),
}
UNEVEN = {
    "modulated": _enveloped(lambda rng, t: 1 + 0.9 * np.sin(14 * np.pi * t + 7 * rng.random())),
    "stepped in loudness": _enveloped(lambda rng, t: np.where(t < 0.75, 1, 4)),
    "drifting volatility": _enveloped(
        lambda rng, t: np.exp(0.032 * ar1(len(t) + 2000, pole=0.998, seed=rng)[2000:])
    ),
    "one burst": _enveloped(lambda rng, t: np.where(abs(t - rng.uniform(0.1, 0.9)) < 0.015, 5, 1)),
    "heavy tails": lambda count, n, seed=0: np.random.default_rng(seed).standard_t(3, (count, n)),
    "one spike": _with_clicks(1, 50),
    "forty clicks": _with_clicks(40, 20),
}
STEEP = {
    "1/f³": red(3),
    "low-passed": filtered(scipy.signal.butter(8, 0.1, output="sos")),
}
FILTERED = {
    "band-passed": filtered(scipy.signal.butter(4, [0.02, 0.4], "bandpass", output="sos")),
    "low-passed": filtered(scipy.signal.butter(8, 0.3, output="sos")),
    "AR(1), pole 0.99": filtered([[1, 0, 0, 1, -0.99, 0]]),
}
PLANTED_AT = 26 / 128, 11 / 128


def planted(count, n, size=0.3, seed=0, biphase=0.0):
    """Lines at `PLANTED_AT` and their sum, whose phases wander together, in unit noise."""
    rng = np.random.default_rng(seed + 1)
    a, b = 2 * np.pi * np.multiply.outer(PLANTED_AT, np.arange(n))[:, None] + (
        0.03 * rng.standard_normal((2, count, n)).cumsum(axis=2)
    )
    return size * (np.cos(a) + np.cos(b) + np.cos(a + b - biphase)) + white(count, n, seed)


def oscillators(wander, size=1.0, at=PLANTED_AT):
    """Three unrelated lines at two frequencies and their sum, in unit noise."""

    def make(count, n, seed=0):
        rng, x = np.random.default_rng(seed + 1), white(count, n, seed)
        for frequency in (*at, sum(at)):
            steps = wander * rng.standard_normal((count, n))
            start = 2 * np.pi * rng.random((count, 1))
            x += size * np.cos(2 * np.pi * frequency * np.arange(n) + steps.cumsum(axis=1) + start)
        return x

    return make


def resonators(radius):
    """The same from three Gaussian resonators, each in its steady state and of unit variance."""

    def make(count, n, seed=0):
        rng, x = np.random.default_rng(seed + 1), white(count, n, seed)
        for frequency in (*PLANTED_AT, sum(PLANTED_AT)):
            pole = radius * np.exp(2j * np.pi * frequency)
            drive = rng.standard_normal((count, n, 2)) @ [1, 1j]
            drive[:, 1:] *= np.sqrt(1 - radius**2)
            x += scipy.signal.lfilter([1], [1, -pole], drive).real
        return x

    return make


NARROW = {
    **{f"oscillators, phase steps of {w}": oscillators(w) for w in (0.003, 0.01, 0.02, 0.05, 0.1)},
    **{f"resonators, radius {r}": resonators(r) for r in (0.99, 0.997, 0.999, 0.9999, 0.99999)},
}


def coupled(size, wander=0.03, share=1.0, sway=0.0):
    """As `planted`, for a `share` of the record, with a biphase that sways by so many radians."""

    def make(count, n, seed=0):
        rng = np.random.default_rng(seed + 1)
        steps = wander * rng.standard_normal((2, count, n))
        a, b = 2 * np.pi * np.multiply.outer(PLANTED_AT, np.arange(n))[:, None] + steps.cumsum(
            axis=2
        )
        biphase = (
            sway * np.sqrt(1 - 0.999**2) * ar1(count, n + 5000, pole=0.999, seed=rng)[:, 5000:]
            if sway
            else 0
        )
        is_on = (
            abs(np.arange(n) / n - rng.uniform(share / 2, 1 - share / 2, (count, 1))) <= share / 2
        )
        return size * is_on * (np.cos(a) + np.cos(b) + np.cos(a + b + biphase)) + white(
            count, n, seed
        )

    return make


def with_peaks(result):
    """The share of the channels that have any peak."""
    return len(set(result.peaks()["channel"].tolist())) / len(result.values)


def with_the_planted_peak(result, within=1.6 / 128):
    peaks = result.peaks()
    first, second = np.maximum(peaks["f1"], peaks["f2"]), np.minimum(peaks["f1"], peaks["f2"])
    is_near = np.maximum(abs(first - PLANTED_AT[0]), abs(second - PLANTED_AT[1])) < within
    return len(set(peaks["channel"][is_near].tolist())) / len(result.values)


def bilinear(count, n, seed=0):
    e = np.random.default_rng(seed).normal(size=(n + 100, count))
    x = e.copy()
    for t in range(2, len(x)):
        x[t] += 0.7 * x[t - 2] * e[t - 1]
    return x[100:].T


def rate(pvalues):
    """The share of the p-values that pass 5%."""
    return np.mean(pvalues[np.isfinite(pvalues)] < 0.05)


def discovering(result):
    """The share of the channels that have any discovery."""
    return result.significant().reshape(len(result.values), -1).any(axis=1).mean()
