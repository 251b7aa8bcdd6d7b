"""A made-up wake: vortices shed at 5 Hz drive a harmonic, beside an unrelated wave at 15 Hz."""

import numpy as np

import gpuhos

fs, n, rng = 40, 1320, np.random.default_rng(0)
across, along = np.mgrid[-2:2:16j, 0:10:40j][..., None]
drifts = 0.08 * rng.normal(size=(2, n)).cumsum(axis=1)
shedding, unrelated = 2 * np.pi * np.outer([5, 15], np.arange(n)) / fs + drifts
envelope = np.exp(-(across**2)) * np.tanh(along / 2)
field = envelope * (
    2 * across * np.cos(shedding - 1.5 * along)
    + 0.6 * np.cos(2 * shedding - 3 * along)
    + across * np.cos(unrelated - 4.5 * along)
)
field += 0.3 * rng.normal(size=field.shape)
field[6:10, :3] = np.nan  # the body

result = gpuhos.mode_decomposition(field, fs, nperseg=40, bands=[(3, 13), (3, 8)])
print(result.peaks()[["f1", "f2"]].tolist())
result.plot().figure.savefig("wake.png")
result.plot_mode(5, 5)[0].figure.savefig("wake_modes.png")
