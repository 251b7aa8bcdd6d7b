"""The FFT whose lanes are segments, against SciPy's."""

import numpy as np
import pytest
import scipy.fft

from gpuhos import backends
from gpuhos.backends.cpu import fft
from gpuhos.backends.protocol import Segments, Transform

from ..oracle import noise


def error(n, nfft, precision):
    backend, x = backends.create("cpu", 1), noise(1, 1, 3, n, seed=n)
    how = Transform(None, 0, nfft, True, np.dtype(precision), (range(nfft),))
    segments = Segments(x, np.zeros((1, 3, 1, 6)), np.zeros(1, int), np.ones((1, 1)))
    panel = backend.transform(segments, how)
    real, imag = panel._planes(panel._tables[None])[0, 0, :, 0, :, :3].transpose(1, 2, 0)
    expected = scipy.fft.fft(x[0, 0], nfft)
    return abs(real + 1j * imag - expected).max() / abs(expected).max()


def test_every_length_that_takes_it():
    assert max(error(n, n, "float64") for n in range(2, fft.LONGEST + 1)) < 1e-13


@pytest.mark.parametrize("padding", [0, 1, 37])
def test_single_precision_and_padding(padding):
    assert max(error(n, n + padding, "float32") for n in [*range(2, 130), 1000, 4093]) < 1e-5
