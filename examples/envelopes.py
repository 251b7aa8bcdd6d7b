"""Rhythms at 10 and 40 Hz wax and wane together, while the one at 25 Hz keeps to itself."""

import numpy as np
import scipy.ndimage

import gpuhos

fs, n, rng = 128, 100_000, np.random.default_rng(0)
shared, apart = np.exp(8 * scipy.ndimage.gaussian_filter1d(rng.normal(size=(2, n)), 100))
slow, middle, fast = np.cos(2 * np.pi * np.outer([10, 25, 40], np.arange(n)) / fs)
x = shared * (slow + fast) + apart * middle + rng.normal(size=n)

result = gpuhos.power_correlation(x, fs, nperseg=fs)
print(
    f"10 with 40 Hz: {result.values[10, 40]:.1f}; 10 with 25 Hz: {abs(result.values[10, 25]):.1f}"
)
result.plot().figure.savefig("envelopes.png")
