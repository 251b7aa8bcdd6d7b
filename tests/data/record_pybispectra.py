"""Writes pybispectra.npz: what PyBispectra gives for a few seeded trials."""

from pathlib import Path

import numpy as np

if __name__ == "__main__":
    import pybispectra

    rng, fs = np.random.default_rng(0), 40
    source = rng.exponential(size=(24, 43))
    x = np.stack([source[:, 3:], source[:, :-3]], axis=1) + 0.3 * rng.normal(size=(24, 2, 40))
    found = {"x": x.astype("float32")}
    x = found["x"].astype(float)

    estimator = pybispectra.PAC(*pybispectra.compute_fft(x, fs, verbose=False), fs, verbose=False)
    for antisym, norm in np.ndindex(2, 2):
        estimator.compute(((0, 1), (1, 0)), (1, 5), (7, 14), None, bool(antisym), bool(norm))
        found[f"pac{antisym}{norm}"] = estimator.results.get_results()

    spectra = pybispectra.compute_fft(x, fs, 81, verbose=False)
    estimator = pybispectra.TDE(*spectra, fs, verbose=False)
    for antisym, method in np.ndindex(2, 4):
        estimator.compute(((0,), (1,)), antisym=bool(antisym), method=method + 1)
        found[f"tde{antisym}{method + 1}"] = estimator.results.get_results()[0, 0]
    np.savez_compressed(Path(__file__).with_name("pybispectra.npz"), **found)
