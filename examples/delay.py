"""Two sensors hear a skewed source 70 ms apart, under louder Gaussian noise that they share."""

import numpy as np
import scipy.signal

import gpuhos

fs, rng = 100, np.random.default_rng(0)
source, shared = rng.exponential(size=50_007), 2 * rng.normal(size=50_000)
x, y = source[7:] + shared, source[:-7] + shared

correlation = scipy.signal.correlate(y - y.mean(), x - x.mean())
print(f"By cross-correlation: {(correlation.argmax() - len(x) + 1) / fs:g} s")
result = gpuhos.time_delay(x, y, fs, method="weighted", nperseg=64)
print(f"By the bispectrum: {result.delay:.3f} ± {result.delay_error:.3f} s")
result.plot().figure.savefig("delay.png")
