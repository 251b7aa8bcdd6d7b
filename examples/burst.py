"""Waves at 45 and 100 kHz drive a third for a tenth of the record. Wavelets show when."""

import matplotlib.pyplot as plt
import numpy as np

import gpuhos

fs, n, rng = 1e6, 20_000, np.random.default_rng(0)
time = np.arange(n) / fs
a, b = 2 * np.pi * np.outer([100e3, 45e3], time) + 0.05 * rng.normal(size=(2, n)).cumsum(axis=1)
is_on = (time >= 0.012) & (time < 0.014)
x = is_on * (np.cos(a) + np.cos(b) + np.cos(a + b)) + rng.normal(size=n)

result = gpuhos.wavelet_bicoherence(x, fs, resolution=5e3, frame=1000, bands=[(2e4, 2e5)] * 2)
print(f"The total bicoherence is largest at {1e3 * result.times[result.total().argmax()]:.1f} ms")

during = gpuhos.wavelet_bicoherence(
    x[is_on], fs, resolution=5e3, bands=[(0, 2e5), (0, 1e5)], domain="principal", null="blocks"
)
figure, axes = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
result.plot(axes[0], show="summed").set_title("The whole record, frame by frame")
during.plot(axes[1])
figure.savefig("burst.png")
