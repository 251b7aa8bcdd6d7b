"""Neither the container nor a sample that no segment uses changes anything."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import gpuhos

from ..oracle import assert_close, noise
from .test_execution import traced


@pytest.mark.parametrize("bands", [None, [(0.3, 0.5), (0, 0.25)]])
@pytest.mark.parametrize("max_memory", [None, 3 << 20])
def test_dask_gives_the_power_of_every_tile(bands, max_memory):
    x, options = noise(6, 2048), {"nperseg": 1024, "bands": bands}
    ours = gpuhos.bicoherence(da.from_array(x), max_memory=max_memory, **options)
    for mine, theirs in zip(ours.power, gpuhos.bicoherence(x, **options).power, strict=True):
        assert np.isfinite(mine).all()
        assert_close(mine, theirs)


@pytest.mark.parametrize("value", [1e13, 9.96921e36])
@pytest.mark.parametrize("estimate", [gpuhos.bispectrum, gpuhos.tricoherence])
def test_an_unused_sample_changes_nothing(backend, value, estimate):
    x = noise(330).astype("float32")
    x[100] = np.nan
    options = {"nperseg": 16, "noverlap": 0, "nan_policy": "omit", "backend": backend}
    expected = estimate(x, **options).values
    x[[101, -1]] = value
    np.testing.assert_array_equal(estimate(x, **options).values, expected)


@pytest.mark.parametrize(
    ("dtype", "detrend"),
    [("float32", "linear"), ("float64", "linear"), ("float64", scipy.signal.detrend)],
)
def test_what_is_left_of_a_ramp_has_no_coherence(backend, dtype, detrend):
    x = (np.arange(4000) * 0.1).astype(dtype)
    assert np.nanmax(gpuhos.bicoherence(x, detrend=detrend, backend=backend).values) == 0


def test_a_step_that_is_split_between_chunks():
    x, options = np.repeat([1.0, 3.0], 2048), {"nperseg": 16, "noverlap": 0, "detrend": False}
    expected = gpuhos.bicoherence(x, **options).values
    stream = gpuhos.Accumulator(**options).update(x[:2048]).update(x[2048:])
    for result in stream.bicoherence(), gpuhos.bicoherence(da.from_array(x, 2048), **options):
        np.testing.assert_array_equal(np.isnan(result.values), np.isnan(expected))
        assert result.values[0, 0] == pytest.approx(expected[0, 0])


def test_an_unaligned_merge_of_a_short_stream_warns_and_pools():
    x, options = noise(2, 101), {"nperseg": 16}
    first, second = (gpuhos.Accumulator(**options).update(own) for own in x)
    with pytest.warns(UserWarning, match="pooled as separate recordings"):
        merged = first.merge(second).result()
    assert_close(merged.values, gpuhos.bispectrum(x, epochs=0, **options).values)


@pytest.mark.parametrize("contain", [list, lambda x: da.from_array(x, (1, 200))])
def test_a_mask_survives_its_container(contain):
    x = np.ma.masked_greater(noise(2, 600), 4)
    options = {"nperseg": 16, "nan_policy": "omit"}
    assert_close(
        gpuhos.bispectrum(contain(x), **options).values,
        gpuhos.bispectrum(x.filled(np.nan), **options).values,
    )


def test_a_tall_table_is_pointed_out():
    with pytest.warns(UserWarning, match="axis=0"):
        gpuhos.bispectrum(pd.DataFrame(noise(200, 64)), nperseg=16)


def test_pytorchs_views_are_resolved():
    torch = pytest.importorskip("torch")
    z = torch.from_numpy(noise(600, complex=True)).requires_grad_()
    for view, plain in (z.conj().imag, -z.imag), (z.real.bfloat16(), z.real.bfloat16().float()):
        assert_close(
            gpuhos.bispectrum(view).values, gpuhos.bispectrum(plain.detach().numpy().copy()).values
        )


def test_trials_are_not_copied():
    x = noise(400, 4, 1000)
    assert (
        traced(lambda: gpuhos.bispectrum(x, epochs=0, nperseg=32, max_memory=4 << 20))[1]
        < x.nbytes / 3
    )


def test_odd_arguments_work_or_are_named():
    x = noise(2, 3, 300)
    assert_close(
        gpuhos.bicoherence(x, 1e-170, nperseg=32).values, gpuhos.bicoherence(x, nperseg=32).values
    )
    with pytest.raises(ValueError, match="fs=1e-170"):
        gpuhos.bispectrum(x, 1e-170)
    assert_close(gpuhos.cumulant(x, 3, 4, fixed=1), gpuhos.cumulant(x, 3, 4, fixed=[1]))
    assert gpuhos.bispectrum(x).plot(channel=(1, -1)).get_title().endswith("channel 5")
