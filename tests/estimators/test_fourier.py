"""Coefficients that are cropped, on other grids, or resolved in time."""

import numpy as np
import pytest

import gpuhos

from ..oracle import assert_close, noise

C = noise(20, 3, 26, complex=True)
FREQS = 5.0 + np.arange(26)


def direct(a, b, c):
    return abs(np.vdot(c, a * b)) ** 2 / (np.vdot(a * b, a * b) * np.vdot(c, c)).real


def test_the_third_leg_is_found_by_frequency(backend):
    result = gpuhos.bicoherence_from_fourier(
        C, 100, freqs=FREQS, epochs=0, triples=[(0, 1, 2)], backend=backend
    )
    assert result.freqs[0].tolist() == FREQS.tolist()
    assert result.values[0, 5, 10] == pytest.approx(direct(C[:, 0, 5], C[:, 1, 10], C[:, 2, 20]))
    np.testing.assert_array_equal(np.isnan(result.values[0]), np.add.outer(FREQS, FREQS) > 30)


@pytest.mark.doubted
def test_freqs_need_no_rate():
    result = gpuhos.bicoherence_from_fourier(C[:, 0], freqs=FREQS)
    assert result.values[5, 10] == pytest.approx(direct(*C[:, 0, [5, 10, 20]].T))
    assert result.pvalues[5, 10] == pytest.approx((1 - result.values[5, 10]) ** 19)


def test_an_uneven_grid_is_nan_where_it_lacks_the_sum(backend):
    freqs, c = np.array([1.37, 2.9, 4.27, 5.8, 9.0]), C[:, 0, :5]
    result = gpuhos.bicoherence_from_fourier(c, 100, freqs=freqs, backend=backend)
    assert np.argwhere(np.isfinite(result.values)).tolist() == [[0, 1], [1, 0], [1, 1]]
    assert result.values[0, 1] == pytest.approx(direct(*c[:, :3].T))
    assert result.pvalues[0, 1] == pytest.approx((1 - result.values[0, 1]) ** 19)


def test_wavelet_coefficients_keep_their_time_axis(backend):
    c = noise(20, 2, 26, 4, complex=True)
    result = gpuhos.bispectrum_from_fourier(c, 100, freqs=FREQS, epochs=0, axis=2, backend=backend)
    assert result.values.shape == (2, 4, 26, 26)
    assert_close(
        result.values[1, 3], gpuhos.bispectrum_from_fourier(c[:, 1, :, 3], 100, freqs=FREQS).values
    )


def test_a_padded_taper_may_be_a_tuple():
    taper = np.hamming(30)
    first, second = (gpuhos.bispectrum_from_fourier(C, window=own) for own in (taper, tuple(taper)))
    assert_close(first.values, second.values)
