"""``center=True`` and ``nan_policy="split"``, against their definitions."""

import dask.array as da
import numpy as np
import pytest

import gpuhos

from .. import oracle
from ..oracle import assert_close, noise

DISJOINT = {"nperseg": 16, "noverlap": 0, "detrend": False}


def test_a_centred_bispectrum_is_the_k_statistic(backend):
    x = noise(16 * 10) + np.tile(5 * noise(16, seed=1), 10)
    result = gpuhos.bispectrum(x, center=True, domain="full", backend=backend, **DISJOINT)
    table, taper = oracle.spectra(x, **DISJOINT)
    mean = oracle.window_mean(oracle.product, [table - table.mean(0)] * 3, oracle.bins_of(result))
    assert_close(result.values, mean * 10**2 / (9 * 8) / (taper**3).sum())


def test_it_is_unbiased_at_four_segments():
    result = gpuhos.bispectrum(noise(20_000, 64), center=True, **DISJOINT)
    assert np.nanmean(result.values).real == pytest.approx(2, rel=0.03)  # the third cumulant


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_with_trials_it_takes_off_the_evoked_response(wrap):
    x = noise(12, 2, 70) + 9 * noise(2, 70, seed=1)
    result = gpuhos.bispectrum(wrap(x), epochs=0, center=True, nperseg=16)
    plain = gpuhos.bispectrum(x - x.mean(axis=0), epochs=0, nperseg=16)
    assert_close(result.values, plain.values * 12**2 / (11 * 10))


def stretches(lengths):
    parts = [noise(length, seed=k) for k, length in enumerate(lengths)]
    return parts, np.concatenate([np.r_[part, [np.nan] * 7] for part in parts])


def test_split_starts_afresh_in_each_stretch(backend):
    parts, x = stretches([40, 9, 16, 77])
    result = gpuhos.bispectrum(x, nperseg=16, nan_policy="split", backend=backend)
    each = [gpuhos.bispectrum(part, nperseg=16) for part in parts if len(part) >= 16]
    counts = [one.nsegments for one in each]
    assert result.nsegments == sum(counts)
    assert_close(result.values, np.average([one.values for one in each], 0, counts))


def test_trials_of_unequal_length_and_streams_are_pooled_the_same_way():
    parts, x = stretches([40, 20, 77])
    options = {"nperseg": 16, "nan_policy": "split"}
    expected = gpuhos.bispectrum(x, **options).values
    assert_close(gpuhos.bispectrum(parts, epochs=0, nperseg=16).values, expected)
    stream = gpuhos.Accumulator(**options)
    for chunk in np.array_split(x, 11):
        stream.update(chunk)
    assert_close(stream.result().values, expected)


def test_omit_says_when_split_would_keep_far_more():
    _, x = stretches([66] * 40)
    with pytest.warns(gpuhos.SignificanceWarning, match="nan_policy='split'"):
        gpuhos.bispectrum(x, nperseg=64, nan_policy="omit")
