"""Between two probes, a band near 12 kHz grows, and feeds its harmonic and the lowest bins."""

import numpy as np
import scipy.signal

import gpuhos

fs, rng = 64e3, np.random.default_rng(0)
resonance = scipy.signal.iirpeak(12e3, 4, fs)
noise = rng.normal(size=100_000)
x = 3 * scipy.signal.lfilter(*resonance, noise) + 0.5 * rng.normal(size=100_000)
x += 0.1 * x**2  # the waves have already been interacting upstream
band = scipy.signal.filtfilt(*resonance, x)
y = 0.9 * x + 0.3 * band + 0.05 * band**2 + 0.05 * rng.normal(size=100_000)

result = gpuhos.quadratic_transfer(x, y, fs, nperseg=32, delay=1e-4)
print(f"The growth is fastest at {result.output_freqs[result.growth.argmax()]:g} Hz")
result.plot().figure.savefig("transfer.png")
