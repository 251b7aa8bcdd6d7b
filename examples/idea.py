"""Two signals with one power spectrum. Only in the first do the three waves keep in step."""

import matplotlib.pyplot as plt
import numpy as np

import gpuhos

fs, n, rng = 100, 30_000, np.random.default_rng(0)
time = np.arange(n) / fs
drifts = 0.04 * rng.normal(size=(4, n)).cumsum(axis=1)
a, b, *others = 2 * np.pi * np.outer([20, 8, 20, 8], time) + drifts
two_waves = np.cos(a) + np.cos(b) + 0.7 * rng.normal(size=n)
signals = {"Coupled": two_waves + np.cos(a + b), "Not coupled": two_waves + np.cos(sum(others))}

figure, axes = plt.subplots(2, 2, figsize=(13, 5.6), height_ratios=[1, 3], layout="constrained")
for (name, x), (top, bottom) in zip(signals.items(), axes.T, strict=True):
    top.plot(time[:150], x[:150], color="0.2", linewidth=0.9)
    top.set(title=f"{name}: waves at 8, 20 and 28 Hz, in noise", xlabel="Time (s)", xmargin=0)
    result = gpuhos.bicoherence(x, fs, nperseg=100, null="blocks")
    result.plot(bottom)
    for image in bottom.images[:1]:
        image.set_clim(0, 1)
    print(f"{name}: {result.peaks()[['f1', 'f2']].tolist()}")
figure.savefig("idea.png", dpi=90)
