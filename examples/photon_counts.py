"""A weak coupling in a light curve's rate, beside the bispectrum of the counts' own noise."""

import matplotlib.pyplot as plt
import numpy as np

import gpuhos

fs, segments, rng = 64, 20_000, np.random.default_rng(0)
a, b = (
    2 * np.pi * (np.multiply.outer([[11], [5]], np.arange(fs)) / fs + rng.random((2, segments, 1)))
)
counts = rng.poisson(1 + 0.12 * (np.cos(a) + np.cos(b) + np.cos(a + b - 2))).ravel()

figure, axes = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
for ax, poisson in zip(axes, (False, True), strict=True):
    result = gpuhos.bicoherence(counts, fs, window="boxcar", nperseg=fs, poisson=poisson)
    found, biphase = result.significant().sum(), result.biphase[11, 5]
    print(f"{poisson=}: {found} significant, biphase {biphase:.1f}")
    result.plot(ax)
figure.savefig("photon_counts.png")
