"""The jobs that several benchmarks time. Each takes further options, and gives a call."""

from functools import partial

import numpy as np

import gpuhos

from .harness import noise

HOUR, HOUR_WINDOW = 9_216_000, 22_535
PAPER_WINDOWS = {128: 21, 256: 33, 512: 49, 1024: 77, 2048: 117, 4096: 181, 8192: 279}


def segments(dtype=float, **options):
    x = noise(1 << 20).astype(dtype)
    return partial(gpuhos.bispectrum, x, nperseg=1024, noverlap=0, **options)


def eeg(**options):
    return partial(gpuhos.bicoherence, noise(64, 150_000), 250, nperseg=500, noverlap=0, **options)


def smoothed(n=8192, smooth=279, **options):
    return partial(
        gpuhos.bispectrum, noise(n), window="boxcar", nperseg=n, smooth=smooth, **options
    )


def hour(**options):
    return smoothed(HOUR, HOUR_WINDOW, step=HOUR_WINDOW, **options)


def trispectrum(**options):
    return partial(gpuhos.trispectrum, noise(1 << 19), nperseg=512, noverlap=0, **options)


def products(result):
    """The terms that a result sums, counting only the points in its domain."""
    return int(np.isfinite(result.values).sum()) * result.nsegments
