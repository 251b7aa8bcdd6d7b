"""Signs that a null is plainly false, read from what an estimate has kept.

The bins of stationary Gaussian noise have independent powers. Bursts and drifting loudness make
them rise and fall together, and so does leakage from one strong part of the spectrum. That
*cofluctuation* is measured at a few probe points. The power spectrum then tells the two apart.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from statistics import NormalDist

import numpy as np
import scipy.fft

from ..base.settings import Settings, probe_stride
from ..base.types import Vector

# `bench.significance` measures how often each check fires, on the traps and on plain noise.
_FALSE_ALARMS = 0.002
_PLAIN_COFLUCTUATION = 0.08
"""It widens the null of three legs by about three times that, which doubles the false alarms."""
_PLAIN_INFLATION = 1.2
"""Of the null's variance, as the samples' loudness predicts it. Likewise."""
_LEAKAGE_POINTS = 48
_LOBE_OVER_BANDWIDTH = 5 / 3
"""Bins are independent so many noise bandwidths apart: 2.5 bins, for Hann's taper."""
_LOBE_LIMITS = 2.5, 8
_TRIPLES_PER_INDEPENDENT = 30
"""At order four, probes share their legs. This makes noise pass the bar as often as it should."""
_FAR_STRONGER = 10
"""Leakage couples a bin only to what is so many times its own power."""
_MUCH_LEAKED = 0.05
"""Of a bin's power."""
_FLAT_RANGE = 30
"""No taper in use leaks `_MUCH_LEAKED` within a spectrum whose range is less."""
_PROBED_BINS = 1, 2, 3, 4, 6, 8
_BANDS = 16
_FILTER_DROP = 100
"""In power, within an octave. A power law as steep as 1 / f³ falls 12 times across these bands."""
_STEEPEST = 2.6
"""The power of 1 / f beyond which the lowest bins wander together from segment to segment."""


def cofluctuation(
    settings: Settings,
    bins: Sequence[Vector],
    probes: Vector,
    values: Vector,
    power: Sequence[Vector],
    terms: Vector,
) -> tuple[Vector, Vector]:
    """For each plane: by how much ``<|X1 X2|²>`` passes the product of the powers, and a bar.

    Noise passes the bar in `_FALSE_ALARMS` of all results.
    """
    strides = [probe_stride(len(k), len(bins)) for k in bins]
    places = [slice(stride // 2, None, stride) for stride in strides]
    probed_bins = np.ix_(*(k[place] for k, place in zip(bins, places, strict=True)))
    noise_bandwidth = settings.nperseg * settings.taper_sum(2) / (settings.taper_sum(1) ** 2 or 1)
    lobe = np.clip(_LOBE_OVER_BANDWIDTH * noise_bandwidth, *_LOBE_LIMITS)
    near = lobe * settings.nfft / settings.nperseg + max(settings.kernel.widths) - 1
    apart = reduce(
        np.logical_and, (abs(abs(a) - abs(b)) > near for a, b in combinations(probed_bins, 2))
    )
    if settings.wavelet:
        apart = abs(
            abs(probed_bins[0]) - abs(probed_bins[1])
        ) * settings.morlet.cycles > 2 * np.hypot(*probed_bins)
    ratios = np.where(np.isnan(values[:, *places]), np.nan, probes)  # only the domain is summed
    with np.errstate(all="ignore"):
        for d, (along, place) in enumerate(zip(power, places, strict=True)):
            ratios /= along[:, place].reshape(len(ratios), *probed_bins[d].shape)
        used = apart & np.isfinite(ratios)
        ratios, used = (array.reshape(len(array), -1) for array in (ratios, used))
        excess = np.where(used, ratios - 1, 0).sum(axis=1) / used.sum(axis=1)
        # Probes that are near, or are each other's mirror images, tell the same thing.
        distinct = math.prod(
            min(k.size, 1 + np.ptp(abs(k)) / near) for k in probed_bins
        ) / math.factorial(len(probed_bins))
        pairs = np.minimum(used.sum(axis=1), distinct) / (
            1 if len(probed_bins) == 2 else _TRIPLES_PER_INDEPENDENT
        )
        bar = NormalDist().inv_cdf(1 - _FALSE_ALARMS / len(ratios)) / np.sqrt(terms * pairs)
    return excess, bar * (1 + bar)  # few terms give the mean a long tail


def is_uneven(excess: Vector, bar: Vector, inflation: Vector) -> Vector:
    """`inflation` is from the samples' loudness. Alone, it would blame narrow-band noise."""
    return np.asarray(
        (excess > bar)
        & ((excess > _PLAIN_COFLUCTUATION + bar / 2) | (inflation > _PLAIN_INFLATION))
    )


def leaked_share(settings: Settings, bins: Vector, power: Vector) -> Vector:
    """For each plane, the share of its bins that hold much of what far stronger ones leak."""
    padding = settings.nfft / settings.nperseg
    nfft = settings.nfft
    sidelobes = settings.kept("sidelobes", lambda: _sidelobes(settings))
    some = np.unique(np.linspace(0, len(bins) - 1, _LEAKAGE_POINTS).astype(int))
    reach = sidelobes[
        np.rint(abs((bins[some, None] - bins + nfft // 2) % nfft - nfft // 2) / padding).astype(int)
    ]
    if settings.is_real and bins[0] >= 0:
        reach += sidelobes[
            np.rint(abs((bins[some, None] + bins + nfft // 2) % nfft - nfft // 2) / padding).astype(
                int
            )
        ]
    if settings.detrend is False and padding == 1:  # an offset lies on a bin, and does not leak
        reach[:, abs(bins) <= 1] = 0
    shares = np.zeros(len(power))
    with np.errstate(all="ignore"):
        for k in np.flatnonzero(
            np.fmax.reduce(power, axis=1) > _FLAT_RANGE * np.fmin.reduce(power, axis=1)
        ):
            probed_power = power[k, some]
            leaked = np.nansum(
                np.maximum(power[k] - _FAR_STRONGER * probed_power[:, None], 0) * reach, axis=1
            )
            shares[k] = np.mean(leaked * settings.step / padding > _MUCH_LEAKED * probed_power)
    return shares


def _sidelobes(settings: Settings) -> Vector:
    """The share of a line's power that lands each whole number of bins away, past the main lobe."""
    fine = abs(scipy.fft.rfft(settings.taper, 2 * settings.nperseg)) ** 2
    shares = np.r_[fine[:-1:2] + fine[1::2], 0, 0] / (2 * settings.nperseg * settings.taper_sum(2))
    shares[: 1 + np.argmax(np.diff(fine) > 0) // 2] = 0
    return np.asarray(shares)


def is_too_red(settings: Settings, bins: Vector, power: Vector, terms: Vector) -> Vector:
    """Whether the spectrum climbs into zero frequency faster than any taper can hold apart."""
    lowest = np.rint(np.array(_PROBED_BINS) * settings.nfft / settings.nperseg).astype(int)
    lowest *= max(settings.kernel.widths)
    if not np.isin(lowest, bins).all():
        return np.zeros(len(power), bool)
    with np.errstate(all="ignore"):
        levels = np.log(power[:, np.searchsorted(bins, lowest)])
        steps = np.log(lowest) - np.log(lowest).mean()
        slope = -(levels @ steps) / (steps @ steps)
        falls = (np.diff(levels) < 3 / np.sqrt(terms)[:, None]).all(axis=1) & (
            levels[:, 0] > levels[:, 1]
        )
        return np.asarray(falls & (slope > _STEEPEST + 1 / np.sqrt(terms)))


def is_filtered(bins: Vector, power: Vector) -> Vector:
    """Whether the spectrum falls faster than a power law does, as beyond a filter's edge."""
    order = np.argsort(abs(bins), kind="stable")
    width = len(bins) // _BANDS
    if not width:
        return np.zeros(len(power), bool)
    bands = np.sort(power[:, order[: width * _BANDS]].reshape(len(power), _BANDS, width), axis=2)
    # A pass band is high throughout two bands, as a line is not.
    high = np.minimum(bands[:, :-1, 0], bands[:, 1:, 0])
    low = bands[..., width // 2]
    passed, stopped = np.ix_(np.arange(1, _BANDS), np.arange(_BANDS))
    within_an_octave = (passed > 1) & (stopped > 0) & (stopped <= 2 * passed + 1)
    within_an_octave &= passed <= 2 * stopped + 2
    drops = high[:, :, None] > _FILTER_DROP * low[:, None]
    return np.asarray((drops & within_an_octave).any(axis=(1, 2)))
