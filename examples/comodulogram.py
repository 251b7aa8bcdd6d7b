"""From MNE epochs to a comodulogram. Theta at Fz sets the amplitude of gamma at Oz.

Cz and Pz both pick up one source that is coupled within itself. Only the antisymmetric form tells
that from a coupling between two places.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import gpuhos

fs, trials, rng = 250, 120, np.random.default_rng(0)
time = np.arange(fs) / fs


def wave(frequency):
    return np.cos(2 * np.pi * (frequency * time + rng.random((trials, 1))))


theta, own = wave(6), wave(6)
source = own + (1 + own) * wave(60)
signals = np.stack([theta, (1 + theta) * wave(60), source, 0.7 * source], axis=1)
info = mne.create_info(["Fz", "Oz", "Cz", "Pz"], fs, "eeg")
epochs = mne.EpochsArray(1e-5 * (signals + rng.normal(size=signals.shape)), info, verbose=False)

bands = [(3, 12), (40, 80)]
tested = gpuhos.pac(epochs, pairs=[("Fz", "Oz")], null="blocks", bands=bands)
(peak,) = tested.peaks(limit=1)
print(f"Fz to Oz: {peak['f1']:g} Hz modulates {peak['f2']:g} Hz, p = {peak['pvalue']:.0e}")

figure, axes = plt.subplots(1, 3, figsize=(15, 4.8), layout="constrained")
tested.plot(axes[0])
for ax, antisymmetric in zip(axes[1:], (False, True), strict=True):
    result = gpuhos.pac(epochs, bands=[(5, 7), (59, 61)], antisymmetric=antisymmetric)
    result.plot(ax, show="matrix")
figure.savefig("comodulogram.png")
