"""Four-wave mixing, f1 + f2 = f3 + f4, lies at a negative third frequency."""

import numpy as np

import gpuhos

fs, count, rng = 128, 400, np.random.default_rng(0)
time = np.arange(fs) / fs
p1, p2, p3 = rng.uniform(0, 2 * np.pi, (3, count, 1))
waves = {30: p1, 21: p2, 12: p3, 30 + 21 - 12: p1 + p2 - p3}
x = sum(np.cos(2 * np.pi * f * time + phase) for f, phase in waves.items()).ravel()
x += rng.normal(size=x.size)

bands = [(25, 35), (16, 24), (-15, -5)]
result = gpuhos.trispectrum(x, fs, window="boxcar", nperseg=fs, noverlap=0, bands=bands)
peak = np.unravel_index(np.nanargmax(abs(result.values)), result.values.shape)
print("Strongest at", [float(f[k]) for f, k in zip(result.freqs, peak, strict=True)], "Hz")
result.plot().figure.savefig("four_waves.png")
