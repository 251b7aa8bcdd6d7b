"""`power_correlation`, against the direct sum and theory."""

import dask.array as da
import numpy as np
import pytest

import gpuhos

from .. import oracle
from ..oracle import assert_close, noise

X = noise(2, 1600) * np.linspace(1, 300, 1600)
DISJOINT = {"nperseg": 16, "noverlap": 0}


@pytest.mark.parametrize("more", [{}, {"max_memory": 1_200_000}])
def test_pearson_equals_numpys_correlation(more, backend):
    powers = [abs(oracle.spectra(x, nperseg=16)[0][:, :9]) ** 2 for x in X]
    result = gpuhos.power_correlation(
        da.from_array(X, 500), pairs=[(1, 0)], nperseg=16, backend=backend, **more
    )
    assert_close(result.values[0], np.corrcoef(powers[1].T, powers[0].T)[:9, 9:])


def test_the_centred_cumulant_is_the_k_statistic(backend):
    (x, taper), (y, _) = (oracle.spectra(row, **DISJOINT) for row in X)
    a, c = (x - x.mean(0))[:, :9, None], (y - y.mean(0))[:, None, :9]
    b, d, m = a.conj(), c.conj(), len(x)
    pairings = sum(
        (p * q).mean(0) * (r * s).mean(0)
        for p, q, r, s in ((a, b, c, d), (a, c, b, d), (a, d, b, c))
    )
    k4 = (
        m**2
        * ((m + 1) * (a * b * c * d).mean(0) - (m - 1) * pairings)
        / ((m - 1) * (m - 2) * (m - 3))
    )
    result = gpuhos.power_correlation(
        X, 5, pairs=[(0, 1)], norm=None, center=True, backend=backend, **DISJOINT
    )
    assert_close(result.values[0], k4.real / (5**3 * (taper**4).sum()))


def test_without_centring_it_is_a_plane_of_the_trispectrum():
    cube = gpuhos.trispectrum(X[0], nperseg=16, domain="full").values
    k = np.arange(8)
    plane = gpuhos.power_correlation(X[0], norm=None, nperseg=16).values
    assert_close(plane[:8, :8], cube[8 + k, 8 - k][:, 8 + k].real)


def test_it_is_unbiased_at_ten_segments():
    result = gpuhos.power_correlation(
        noise(6000, 160), norm=None, center=True, detrend=False, **DISJOINT
    )
    assert result.values.mean() == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize("norm", ["pearson", None])
def test_the_error_covers_the_truth(norm):
    x = np.random.default_rng(0).normal(size=(30, 30_000))
    result = gpuhos.power_correlation(x, norm=norm, stderr=True, nperseg=32)
    apart = np.s_[:, 2:7, 10:15]
    assert 0.92 < np.mean(abs(result.values[apart]) < 1.96 * result.stderr[apart]) < 0.98
