"""The jobs that several benchmarks time. Each takes further options, and gives a call."""

from functools import partial
from itertools import combinations

import numpy as np

import gpuhos

from .harness import noise

HOUR, HOUR_WINDOW = 9_216_000, 22_535
PAC_BANDS = (4, 12), (30, 100)
PAPER_WINDOWS = {128: 21, 256: 33, 512: 49, 1024: 77, 2048: 117, 4096: 181, 8192: 279}


def segments(dtype=float, nperseg=1024, **options):
    x = noise(1 << 20).astype(dtype)
    return partial(gpuhos.bispectrum, x, nperseg=nperseg, noverlap=0, **options)


def triples(**options):
    every = [(i, j, j) for i in range(32) for j in range(32)]
    options |= {"fs": 500, "nperseg": 500, "noverlap": 0, "bands": PAC_BANDS}
    return partial(gpuhos.cross_bicoherence, noise(32, 30_000), triples=every, **options)


def sliding(frame=16384, **options):
    x = noise(frame + 499 * 128)
    return partial(gpuhos.sliding_bicoherence, x, frame=frame, hop=128, **options)


def indirect(maxlag=256, **options):
    options |= {"nfft": 1024, "bands": [(0.1, 0.12), (0.05, 0.07)]}
    return partial(gpuhos.indirect_bispectrum, noise(1 << 18), maxlag=maxlag, **options)


def pac(channels=64, **options):
    options |= {
        "epochs": 0,
        "nperseg": 500,
        "bands": PAC_BANDS,
        "window": np.hanning(500),
        "detrend": "linear",
    }
    return partial(gpuhos.pac, noise(200, channels, 500), 500, **options)


def delay(**options):
    source, options = noise(200, 507), options | {"epochs": 0, "nperseg": 500}
    return partial(gpuhos.time_delay, source[:, 7:], source[:, :-7], 500, **options)


def wavelets(n=1 << 20, **options):
    """128 frequencies. They reach a third of the rate, which is as high as wavelets go."""
    options |= {"resolution": 1, "bands": [(0, 128), (0, 64)], "domain": "principal"}
    return partial(gpuhos.wavelet_bicoherence, noise(n), 384, **options)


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


def on_noise(estimate, *shape, **fixed):
    """A job whose only input is noise of this shape."""
    return lambda **options: partial(estimate, noise(*shape), **fixed | options)


def counts(**options):
    x = np.random.default_rng(0).poisson(3, 1 << 19) * 1.0
    return partial(gpuhos.bicoherence, x, window="boxcar", poisson=True, **options)


def transfer(**options):
    return partial(gpuhos.quadratic_transfer, *noise(2, 1000, 129), epochs=0, **options)


def modes(points=8000, **options):
    """31 segments of 128."""
    return partial(gpuhos.mode_decomposition, noise(points, 2048), nperseg=128, **options)


_WEIGHTS = np.random.default_rng(0).random((15, 15))
_PAIRS = list(combinations(range(8), 2))

defaults = on_noise(gpuhos.bispectrum, 1 << 20)
short = on_noise(gpuhos.bispectrum, 1 << 20, nperseg=64)
narrow_box = on_noise(gpuhos.bispectrum, 1 << 20, smooth=9)
weighted = on_noise(gpuhos.bispectrum, 1 << 20, smooth=_WEIGHTS)
automatic = on_noise(gpuhos.bispectrum, 1 << 20, nperseg="auto")
robust = on_noise(gpuhos.bicoherence, 1 << 19, smooth=3, null="robust")
blocks = on_noise(gpuhos.bicoherence, 1 << 20, null="blocks")
surrogates = on_noise(gpuhos.surrogate_test, 1 << 17, count=19, rng=0)
delays = on_noise(gpuhos.time_delay, 8, 1 << 16, pairs=_PAIRS)
features = on_noise(gpuhos.features, 500, 7680)
power = on_noise(gpuhos.power_correlation, 1 << 18, nperseg=1024)


def products(result):
    """The terms that a result sums, counting only the points in its domain."""
    return int(np.isfinite(result.values).sum()) * result.nsegments
