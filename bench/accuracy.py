"""Worst errors against direct sums, each relative to the magnitudes of its own terms."""

import numpy as np

import gpuhos
from tests import oracle

from .harness import noise, publish, table


def beside_lines(n, decibels):
    """Noise, and three lines whose bins stand this far above it."""
    phases = 2 * np.pi * np.outer([37, 91, 128], np.arange(n)) / n
    return noise(n) + 2 * 10 ** (decibels / 20) / n**0.5 * np.cos(phases).sum(axis=0)


def by_differences(a, w):
    for _ in range(2):
        prefixes = np.cumsum(np.pad(a, ((1, 0), (0, 0))), axis=0, dtype=a.dtype)
        a = (prefixes[w:] - prefixes[:-w]).T
    return a


def scans():
    rows = []
    for decibels, dtype in (40, np.complex64), (80, np.complex128):
        spectrum, k = np.fft.fft(beside_lines(512, decibels)), np.arange(256)
        raw = (spectrum[k, None] * spectrum[k] * spectrum[k[:, None] + k].conj()).astype(dtype)
        exact, size = (oracle.window_sums(a, (9, 9), (0, 1)) for a in (raw, abs(raw)))
        ways = by_differences(raw, 9), gpuhos.window_sums(raw, 9, backend="cpu")
        errors = (f"{np.max(abs(sums - exact) / size):.0e}" for sums in ways)
        rows.append([f"{decibels} dB, {np.dtype(dtype).name}", *errors])
    header = ["Lines above the noise", "Differences of prefix sums", "Blocked scans"]
    publish("paper.md", "scans", table(header, rows))


def estimates():
    rows, options = [], {"window": "boxcar", "nperseg": 512, "smooth": 9}
    for dtype in np.float64, np.float32:
        x = beside_lines(512, 60).astype(dtype)
        error = oracle.spectrum_error(gpuhos.bispectrum(x, backend="cpu", **options), x, **options)
        rows.append([f"`smooth=9` beside 60 dB lines, {x.dtype}", f"{error:.0e}"])

    # One chunk again and again has the same mean as the chunk alone.
    chunk, options = noise(1_000_000).astype(np.float32), {"nperseg": 64, "noverlap": 0}
    stream = gpuhos.Accumulator(norm=None, backend="cpu", **options)
    for _ in range(1000):
        stream.update(chunk)
    error = oracle.spectrum_error(stream.result(), chunk, **options)
    rows.append(["`Accumulator` over 10^9 samples, float32", f"{error:.0e}"])
    publish("performance.md", "accuracy", table(["Estimate", "Worst error"], rows))


if __name__ == "__main__":
    scans()
    estimates()
