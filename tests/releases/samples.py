"""The results and streams that a release is recorded with. Add to them, and change none."""

from dataclasses import replace

import numpy as np

import gpuhos

X = np.sin(np.arange(1200.0) ** 2).reshape(2, -1) ** 3 + np.arange(600) % 3 / 9
GAPPED = np.where(np.arange(1200).reshape(2, -1) == 700, np.nan, X)

COUNTS = np.rint(4 * X**2)

RESULTS = {
    "bispectrum": lambda: gpuhos.bispectrum(
        X, 50, window=("kaiser", 3), nperseg=16, smooth=[1, 2, 1], stderr=True
    ),
    "bicoherence": lambda: replace(gpuhos.bicoherence(X, 50, nperseg=16), channels=("a", "b")),
    "gapped": lambda: gpuhos.bicoherence(GAPPED, nperseg=12, noverlap=0, nan_policy="omit"),
    "sliding": lambda: gpuhos.sliding_bicoherence(
        X, 50, frame=300, window=np.hamming(12), norm="haubrich", bands=[(0, 9), (-9, 9)]
    ),
    "cross": lambda: gpuhos.cross_bicoherence(X[0], X[0], X[1], nperseg=8, detrend=False),
    "trispectrum": lambda: gpuhos.trispectrum(X[0].astype("f4"), nperseg=12),
    "tricoherence": lambda: gpuhos.tricoherence(X[0], nperseg=16, window="boxcar"),
    "indirect": lambda: gpuhos.indirect_bispectrum(X[0], maxlag=3, nfft=8),
    "fourier": lambda: gpuhos.bicoherence_from_fourier(np.fft.rfft(X.reshape(-1, 12))),
    "robust": lambda: gpuhos.bicoherence(GAPPED, nperseg=12, null="robust", nan_policy="omit"),
    "surrogates": lambda: gpuhos.surrogate_test(X[0], count=19, rng=0, nperseg=12),
    "pac": lambda: gpuhos.pac(gpuhos.Recording(X, 50, ["a", "b"]), nperseg=8, antisymmetric=True),
    "delay": lambda: gpuhos.time_delay(X[0, 2:], X[0, :-2], 50, nperseg=24),
    "wavelets": lambda: gpuhos.wavelet_bicoherence(X[0], 16, 1, frame=300),
    "counts": lambda: gpuhos.bicoherence(COUNTS, window="boxcar", nperseg=12, poisson=True),
    "trials": lambda: gpuhos.bicoherence(X.reshape(2, 10, 60), epochs=1, nperseg=12, null="robust"),
    "order-five": lambda: gpuhos.polyspectrum(X[0] + 1j * X[1], order=5, nperseg=4),
    "sliding-cross": lambda: gpuhos.sliding_cross_bispectrum(
        X, triples=[(0, 1, 1)], frame=300, nperseg=8
    ),
    "wavelet-cross": lambda: gpuhos.wavelet_cross_bicoherence(X[0], X[1], X[1], 16, 1),
    "uneven": lambda: gpuhos.bispectrum_from_fourier(
        (X[0] + 1j * X[1]).reshape(-1, 4), 100, freqs=[1, 1.01, 2.01, 30]
    ),
    "pac-surrogates": lambda: gpuhos.surrogate_test(X, count=19, rng=0, pairs="all", nperseg=8),
    "delay-pairs": lambda: gpuhos.time_delay(X, method=3, band=(0.1, 0.4), nperseg=24),
    "blocks": lambda: gpuhos.bicoherence(GAPPED, nperseg=16, null="blocks", nan_policy="split"),
    "centred": lambda: gpuhos.bispectrum(X, nperseg=12, center=True),
    "look": lambda: gpuhos.look(X[0], 50),
    "pac-robust": lambda: gpuhos.pac(X, nperseg=8, null="robust"),
    "features": lambda: gpuhos.features(X, nperseg=16, frame=300),
    "power": lambda: gpuhos.power_correlation(X, nperseg=8, stderr=True),
    "transfer": lambda: gpuhos.quadratic_transfer(X[0], X[1], nperseg=8, delay=1),
    "modes": lambda: gpuhos.mode_decomposition(X[:, :90], nperseg=8),
}

STREAMS = {
    "plain": {"fs": 50, "nperseg": 16},
    "smoothed": {"nperseg": 16, "noverlap": 12, "smooth": 3, "norm": "hagihira"},
    "coarse": {"nperseg": 20, "smooth": 9, "step": 9, "norm": "threenorm", "window": "boxcar"},
    "spectrum": {"nperseg": 16, "norm": None, "detrend": "linear", "dtype": "float32"},
    "cumulant": {"nperseg": 12, "order": 4, "cumulant": True},
    "gapped": {"nperseg": 16, "noverlap": 0, "nan_policy": "omit"},
    "robust": {"nperseg": 16, "null": "robust"},
    "waiting": {"nperseg": 16},
    "empty": {"nperseg": 16},
    "counts": {"nperseg": 16, "window": "boxcar", "poisson": True},
    "robust-counts": {"nperseg": 16, "window": "boxcar", "poisson": True, "null": "robust"},
    "robust-smoothed": {"nperseg": 16, "smooth": 3, "null": "robust"},
    "blocks": {"nperseg": 16, "null": "blocks"},
    "complex": {"nperseg": 8},
    "tricoherence": {"nperseg": 8, "order": 4},
}
CUT = {"waiting": 101, "empty": 0}
"""The samples that a stream has had when it is recorded, if not 1501."""


def stream_signal(name):
    x = np.sin(np.arange(6000.0) ** 2).reshape(2, -1) ** 3 * np.linspace(1, 9, 3000)
    if name == "gapped":
        x[1, [700, 2000]] = np.nan
    if name == "complex":
        return x + 1j * x[::-1] ** 2
    return np.rint(abs(x)) if name.endswith("counts") else x
