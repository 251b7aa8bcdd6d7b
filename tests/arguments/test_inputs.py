"""What the estimators accept, and what they refuse."""

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr
import zarr

import gpuhos

from ..oracle import assert_close, noise

X = noise(1000)


def spoiled(index, value, shape=(1000,)):
    x = noise(*shape)
    x[index] = value
    return x


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        ([], {}, ValueError, "x is empty"),
        (np.ones((0, 9)), {}, ValueError, "x is empty"),
        ([1, 2], {}, ValueError, "too short: it has 2 samples"),
        (3.0, {}, ValueError, "single number"),
        (["a", "b"], {}, TypeError, "not numeric"),
        (None, {}, TypeError, "not numeric"),
        ([[1, 2], [3]], {}, ValueError, "not a regular array"),
        (spoiled([17, 400], np.nan), {}, ValueError, r"x\[17\] is NaN.*nan_policy='omit'"),
        (spoiled(999, -np.inf), {}, ValueError, r"x\[999\] is infinite"),
        (spoiled((7, 1), np.nan, (400, 2)), {"axis": 0}, ValueError, r"x\[7, 1\] is NaN"),
        (X * np.nan, {"nan_policy": "omit"}, ValueError, "leaves nothing"),
        (noise(1000, 3), {}, ValueError, "looks transposed.*axis=0"),
        (noise(1000, 30), {"nperseg": 128}, ValueError, "looks transposed.*axis=0"),
        (X * 1e200, {}, ValueError, "beyond double precision; rescale"),
        (X, {"fs": 0}, ValueError, "fs=0"),
        (X, {"fs": "fast"}, TypeError, "fs='fast'"),
        (X, {"nperseg": 1001}, ValueError, "nperseg=1001 is longer than x"),
        (X, {"nperseg": 0}, ValueError, "nperseg=0 is too small"),
        (X, {"nperseg": 64.5}, ValueError, "nperseg=64.5"),
        (X, {"noverlap": 256}, ValueError, "noverlap=256.*at most 255"),
        (X, {"noverlap": -1}, ValueError, "noverlap=-1"),
        (X, {"nfft": 100}, ValueError, "nfft=100.*at least 256"),
        (X, {"smooth": 0}, ValueError, "smooth=0"),
        (X, {"smooth": 257}, ValueError, "smooth=257.*at most 256"),
        (X, {"smooth": [1, -1]}, ValueError, "sums to zero"),
        (X, {"smooth": np.ones((2, 2, 2))}, ValueError, "smooth has shape"),
        (X, {"step": 0}, ValueError, "step=0"),
        (X, {"bands": [(0, 0.1)]}, ValueError, "pass 2 .low, high. pairs"),
        (X, {"bands": [(0.2, 0.1)] * 2}, ValueError, "runs backwards"),
        (X, {"bands": [(4, 8)] * 2}, ValueError, "passes the Nyquist"),
        (X, {"bands": [(0.001, 0.002)] * 2}, ValueError, "holds no bin"),
        (X, {"window": "nope"}, ValueError, "window='nope' is not a window"),
        (X, {"window": np.ones(9), "nperseg": 8}, ValueError, "window has 9 samples"),
        (X, {"window": np.zeros(9)}, ValueError, "sums to zero"),
        (X, {"detrend": "cubic"}, ValueError, "detrend='cubic'"),
        (X, {"scaling": "power"}, ValueError, "scaling='power'.*'density'"),
        (X, {"domain": "half"}, ValueError, "domain='half'.*'principal'"),
        (X, {"axis": 1}, ValueError, "axis=1"),
        (X, {"dtype": int}, ValueError, "dtype='int64'"),
        (X, {"backend": "tpu"}, ValueError, "backend='tpu'.*'numpy'"),
        (X, {"workers": 0}, ValueError, "workers=0"),
        (X, {"out": np.empty((2, 2), complex)}, ValueError, r"must have shape \(129, 65\)"),
        (X, {"out": np.empty((129, 65))}, TypeError, "use complex128"),
        (X, {"nfft": 1 << 26}, MemoryError, r"would take [\d.]+ [PT]iB.*step, bands"),
    ],
)
def test_bad_input(x, options, error, message):
    with pytest.raises(error, match=message):
        gpuhos.bispectrum(x, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpuhos.bicoherence(X, nperserg=3), "nperserg=3 is not an option.*nperseg"),
        (lambda: gpuhos.bicoherence(X, norm="best"), "norm='best'"),
        (lambda: gpuhos.bicoherence(X, smooth=[2, -1]), "both signs"),
        (lambda: gpuhos.polyspectrum(X, order=2), "order=2"),
        (lambda: gpuhos.tiles(X, cumulant=True), "for order=4"),
        (lambda: gpuhos.cross_bispectrum(X, X[1:], X), "y has 999 samples"),
        (lambda: gpuhos.cross_bispectrum(X, X), "x, y and z"),
        (lambda: gpuhos.cross_bispectrum([X, X], triples=[(0, 1, 2)]), "from 0 to 1"),
        (lambda: gpuhos.cross_bispectrum(X, X, spoiled(5, np.nan)), r"z\[5\] is NaN"),
        (lambda: gpuhos.sliding_bispectrum(X, frame=1001), "frame=1001"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_input_is_not_modified(backend):
    for x in noise(512), noise(512, complex=True), noise(512).astype("f4"):
        before = x.copy()
        for detrend in False, "linear", lambda s: np.subtract(s, 1, out=s):
            gpuhos.bispectrum(x, window="boxcar", noverlap=0, detrend=detrend, backend=backend)
        np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_come_first_and_keep_their_own_scale(backend, axis):
    x = (noise(2, 3, 200) * np.logspace(-12, 12, 6).reshape(2, 3, 1)).astype("f4")
    options = {"nperseg": 32, "smooth": 3, "backend": backend}
    result = gpuhos.bispectrum(np.moveaxis(x, -1, axis), axis=axis, **options)
    assert result.values.shape == (2, 3, 17, 9)
    for index in np.ndindex(2, 3):
        assert_close(result.values[index], gpuhos.bispectrum(x[index], **options).values, 1e-5)


def test_defaults_are_welchs():
    result = gpuhos.bicoherence(X, 50)
    freqs, power = scipy.signal.welch(X, 50)
    assert (result.nperseg, result.noverlap, result.nsegments, result.fs) == (256, 128, 6, 50)
    np.testing.assert_allclose(result.freqs[0], freqs)
    np.testing.assert_allclose(2 * result.power[0][1:-1], power[1:-1])


def test_detrend_may_be_a_function(backend):
    result = gpuhos.bispectrum(X, nperseg=32, detrend=scipy.signal.detrend, backend=backend)
    assert_close(result.values, gpuhos.bispectrum(X, nperseg=32, detrend="linear").values)


@pytest.mark.parametrize("estimate", [gpuhos.bispectrum, gpuhos.bicoherence, gpuhos.trispectrum])
@pytest.mark.doubted
def test_omit_drops_the_segments_with_gaps(backend, estimate):
    x, options = noise(3, 10, 20), {"nperseg": 20, "noverlap": 0, "backend": backend}
    x[0, 3, 19], x[0, 9, 0], x[2] = np.nan, np.inf, np.nan
    result = estimate(x.reshape(3, -1), nan_policy="omit", **options)
    assert result.nsegments.tolist() == [8, 10, 0]
    assert_close(result.values[0], estimate(np.delete(x[0], [3, 9], 0).ravel(), **options).values)
    assert_close(result.values[1], estimate(x[1].ravel(), **options).values)
    assert np.isnan(result.values[2]).all()


def test_a_gap_in_one_leg_drops_the_segment_from_all(backend):
    x, options = noise(3, 200), {"nperseg": 20, "noverlap": 0, "backend": backend}
    x[1, 5] = np.nan
    result = gpuhos.cross_bicoherence(*x, nan_policy="omit", **options)
    assert_close(result.values, gpuhos.cross_bicoherence(*x[:, 20:], **options).values)


def test_masked_samples_are_gaps():
    with pytest.raises(ValueError, match=r"x\[3\] is NaN"):
        gpuhos.bispectrum(np.ma.masked_array(X, np.arange(1000) == 3))


def test_pandas_and_xarray():
    x = noise(2, 600)
    expected = gpuhos.bispectrum(x).values
    assert_close(gpuhos.bispectrum(pd.Series(x[0], dtype="Float64")).values, expected[0])
    assert_close(gpuhos.bispectrum(pd.DataFrame(x.T), axis=0).values, expected)
    array = xr.DataArray(x.T, dims=("time", "sensor"))
    assert_close(gpuhos.bispectrum(array, axis="time").values, expected)
    assert_close(gpuhos.bispectrum(array.chunk(time=250), axis="time").values, expected)


def test_arrays_on_disk(tmp_path, backend):
    x = noise(2, 3000)
    np.save(tmp_path / "x.npy", x)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = x
        stored = np.load(tmp_path / "x.npy", "r"), file["x"], zarr.array(x), da.from_array(x, 999)
        for array in stored:
            result = gpuhos.bispectrum(array, nperseg=32, backend=backend, workers=1)
            assert_close(result.values, gpuhos.bispectrum(x, nperseg=32).values)
