"""One-pass forms of the steps that NumPy would take in several."""

from __future__ import annotations

from ..protocol import Array
from .jit import kernel, reduction
from .views import line


@reduction
def _mean(x: Array) -> Array:
    first = x[0] * 1.0  # measured from its first sample, a constant's mean is exact
    total = first * 0.0
    for t in range(len(x)):
        total += x[t] - first
    return first + total / len(x)


@reduction
def _slope(x: Array, mean: Array) -> Array:
    n = float(len(x))
    total = mean * 0.0
    for t in range(len(x)):
        total += (x[t] - mean) * (t - (n - 1) / 2)
    return total * (12 / (n * (n * n - 1)))


@kernel
def prepare(segments: Array, gains: Array, taper: Array, trend_terms: int, out: Array) -> None:
    """Detrend in double precision, scale and taper. An empty `taper` is the boxcar."""
    channels, count, n = segments.shape
    for channel in range(channels):
        gain = gains[channel]
        for s in range(count):
            x, y = line(segments, (channel, s, 0), n), line(out, (channel, s, 0), n)
            mean = _mean(x) if trend_terms > 0 else 0.0
            if trend_terms > 1:
                slope = _slope(x, mean)
                for t in range(n):
                    y[t] = (x[t] - mean - slope * (t - (n - 1) / 2)) * gain
            else:
                for t in range(n):
                    y[t] = (x[t] - mean) * gain
            weights = line(taper, (0,), len(taper))
            for t in range(len(weights)):
                y[t] *= weights[t]


@kernel
def power(spectra: Array, out: Array) -> None:
    channels, count, n = spectra.shape
    for channel in range(channels):
        for s in range(count):
            x, y = line(spectra, (channel, s, 0), n), line(out, (channel, s, 0), n)
            for k in range(n):
                y[k] = x[k].real * x[k].real + x[k].imag * x[k].imag
