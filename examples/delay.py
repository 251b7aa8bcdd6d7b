"""Two sensors hear a skewed source 70 ms apart, under louder Gaussian noise that they share."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import gpuhos

fs, rng = 100, np.random.default_rng(0)
source, shared = rng.exponential(size=200_007), 1.5 * rng.normal(size=200_000)
x, y = source[7:] + shared, source[:-7] + shared

correlation = scipy.signal.correlate(y - y.mean(), x - x.mean()) / (len(x) * x.std() * y.std())
lags = scipy.signal.correlation_lags(len(y), len(x)) / fs
print(f"By cross-correlation: {lags[correlation.argmax()]:g} s")
result = gpuhos.time_delay(x, y, fs, method="weighted", nperseg=32)
print(f"By the bispectrum: {result.delay:.2f} s")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
is_near = abs(lags) <= result.lags[-1]
top.plot(lags[is_near], correlation[is_near])
top.set(title="The cross-correlation peaks at zero", ylabel="Correlation")
result.plot(bottom)
figure.savefig("delay.png")
