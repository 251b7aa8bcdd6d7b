"""`quadratic_transfer`, on a system whose answer is known, and against plain least squares."""

import numpy as np
import pytest

import gpuhos

from .. import oracle
from ..oracle import assert_close, noise

N = 15
PERIODIC = {"window": "boxcar", "nperseg": N, "noverlap": 0, "detrend": False}


def exact_system(x):
    """0.8 x one sample late, and 0.3 x² without aliasing, in each segment."""
    fine = np.fft.irfft(np.fft.rfft(x), 4 * N) * 4
    return 0.8 * np.roll(x, 1, axis=1) + 0.3 * np.fft.irfft(np.fft.rfft(fine**2)[:, :8], N) / 4


@pytest.mark.parametrize("draw", ["normal", "exponential"])
def test_it_is_exact_on_an_exact_system(draw, backend):
    x = 50 * getattr(np.random.default_rng(0), draw)(size=(200, N))
    result = gpuhos.quadratic_transfer(
        x, exact_system(x), epochs=0, backend=backend, max_memory=1_200_000, **PERIODIC
    )
    i, j = np.ix_(*[np.arange(-7, 8)] * 2)
    is_pair = (i >= j) & (i + j >= 0) & (i + j <= 7)
    assert_close(result.values, np.where(is_pair, np.where(i == j, 0.3, 0.6), np.nan), 1e-9)
    assert_close(result.linear, 0.8 * np.exp(-2j * np.pi * np.arange(8) / N), 1e-9)
    assert_close(result.explained, np.ones(8))


def test_growth_and_transfer_equal_the_direct_fit():
    x = noise(4000)
    y = np.roll(x, 1) + x**2 + noise(4000, seed=1)
    result = gpuhos.quadratic_transfer(x, y, nperseg=N, delay=0.5)
    X, Y = (table / taper.sum() for table, taper in (oracle.spectra(s, nperseg=N) for s in (x, y)))
    products = np.array([X[:, i] * X[:, 3 - i] for i in range(2, 8)]).T
    (linear, *quadratic), *_ = np.linalg.lstsq(np.c_[X[:, 3], products], Y[:, 3])
    flow = (linear.conj() * (products @ quadratic) * X[:, 3].conj()).real.mean()
    assert result.growth[3] == pytest.approx(2 * (abs(linear) ** 2 - 1))
    assert result.transfer[3] == pytest.approx(4 * flow)


def test_noise_is_explained_to_its_floor():
    result = gpuhos.quadratic_transfer(*np.random.default_rng(0).normal(size=(2, 6400)), nperseg=32)
    assert result.explained.mean() == pytest.approx(result.explained_floor.mean(), rel=0.25)


def test_too_few_segments_are_refused_and_a_poor_input_is_doubted():
    with pytest.raises(ValueError, match="lower nperseg"):
        gpuhos.quadratic_transfer(*noise(2, 800), nperseg=64)
    tone = np.cos(np.arange(5000) * 0.77)
    with pytest.warns(gpuhos.SignificanceWarning, match="nearly dependent"):
        gpuhos.quadratic_transfer(tone, tone**2, nperseg=16)
