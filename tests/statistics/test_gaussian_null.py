"""Seeded simulations of the null laws."""

import numpy as np
import pytest
import scipy.stats

import gpuhos

from ..oracle import TRIAD, ar1, assert_close, noise, triad
from ..simulated import FILTERED, bilinear, rate

SETTINGS = {
    "boxcar, no overlap": {"window": "boxcar", "nperseg": 128, "noverlap": 0},
    "Hann, 50% overlap": {"nperseg": 128},
    "Hann, 75% overlap": {"nperseg": 128, "noverlap": 96},
    "Hann, smooth=5": {"nperseg": 128, "smooth": 5},
    "Hann, padded to twice": {"nperseg": 64, "nfft": 128, "smooth": 3},
    "one boxcar segment, smooth=15": {
        "window": "boxcar",
        "nperseg": 4096,
        "smooth": 15,
        "step": 15,
    },
}


@pytest.mark.parametrize("name", SETTINGS)
def test_five_percent_of_gaussian_points_pass_five_percent(name):
    assert 0.035 < rate(gpuhos.bicoherence(ar1(60, 4096), **SETTINGS[name]).pvalues) < 0.065


@pytest.mark.parametrize("name", list(SETTINGS)[:5])
def test_the_diagonal_is_calibrated_too(name):
    pvalues = gpuhos.bicoherence(ar1(300, 4096), **SETTINGS[name]).pvalues
    assert 0.035 < rate(np.diagonal(pvalues, axis1=1, axis2=2)[:, 4:]) < 0.065


def test_cross_complex_and_fourth_order_are_calibrated(backend):
    x, y, z = ar1(3, 4, 2048)
    options = {"nperseg": 32, "backend": backend}
    assert 0.035 < rate(gpuhos.cross_bicoherence(x, y, z, **options).pvalues) < 0.065
    assert (
        0.035
        < rate(gpuhos.bicoherence(ar1(9, 2048) + 1j * ar1(9, 2048, seed=1), **options).pvalues)
        < 0.065
    )
    assert 0.035 < rate(gpuhos.tricoherence(ar1(60, 2048), **options).pvalues) < 0.065


def test_threshold_mask_and_peaks_agree(backend):
    x = triad(40) + np.random.default_rng(0).normal(size=2560)
    result = gpuhos.bicoherence(x, 64, backend=backend, **TRIAD)
    np.testing.assert_array_equal(result.values > result.threshold(0.01), result.pvalues < 0.01)
    tested = np.isfinite(result.pvalues)
    expected = scipy.stats.false_discovery_control(result.pvalues[tested]) <= 0.05
    np.testing.assert_array_equal(result.significant()[tested], expected)
    (peak,) = result.peaks(0.001)
    assert (peak["f1"], peak["f2"], peak["bicoherence"]) == (9, 5, result.values[9, 5])
    assert peak["biphase"] == pytest.approx(-np.pi / 3, abs=0.2)
    assert peak["pvalue"] == pytest.approx((1 - peak["bicoherence"]) ** 39)


def test_gaussian_noise_seldom_has_a_peak():
    assert len(set(gpuhos.bicoherence(ar1(100, 4096), nperseg=64).peaks()["channel"])) <= 10


@pytest.mark.doubted
def test_other_norms_have_no_null_of_their_own():
    result = gpuhos.bicoherence(noise(2000), nperseg=32, norm="haubrich")
    assert_close(result.pvalues, gpuhos.bicoherence(noise(2000), nperseg=32).pvalues)
    with pytest.raises(ValueError, match="no calibrated null"):
        result.threshold()


@pytest.mark.parametrize("options", [TRIAD, {"nperseg": 64}, {"nperseg": 64, "smooth": 3}])
def test_standard_errors_match_the_scatter(backend, options):
    result = gpuhos.bispectrum(ar1(50, 2048), stderr=True, backend=backend, **options)
    inner = (slice(None), slice(8, 20), slice(3, 8))
    ratios = result.values[inner].std(axis=0) / result.stderr[inner].mean(axis=0)
    assert ratios.mean() == pytest.approx(1, abs=0.08)


def test_gaussianity_size_and_power():
    assert 0.02 <= rate(gpuhos.gaussianity_test(ar1(400, 4096)).pvalue) <= 0.09
    assert rate(gpuhos.gaussianity_test(ar1(100, 4096, draw="exponential")).pvalue) > 0.9


def test_linearity_size_and_power():
    assert rate(gpuhos.linearity_test(ar1(300, 4096, draw="exponential")).pvalue) <= 0.08
    assert rate(gpuhos.linearity_test(bilinear(100, 4096)).pvalue) > 0.9


@pytest.mark.parametrize("test", [gpuhos.gaussianity_test, gpuhos.linearity_test])
def test_hinich_gives_numbers_on_every_backend(backend, test):
    x = ar1(1000, draw="exponential")
    statistic, pvalue = test(1e-12 * x + 1e-11, backend=backend)
    assert isinstance(pvalue, float)
    assert statistic == pytest.approx(test(x, backend="numpy").statistic)
    with pytest.raises(ValueError, match="at least 128"):
        test(x[:100])


@pytest.mark.parametrize("name", FILTERED)
@pytest.mark.parametrize("test", [gpuhos.gaussianity_test, gpuhos.linearity_test])
def test_hinich_holds_its_size_on_filtered_series(name, test):
    assert rate(test(FILTERED[name](200, 4096)).pvalue) <= 0.08


def test_a_channels_frames_are_one_family_and_so_may_all_be():
    sliding = gpuhos.sliding_bicoherence(ar1(20, 30_000), frame=1024, nperseg=32)
    assert len(set(sliding.peaks()["channel"])) <= 3
    many = gpuhos.bicoherence(ar1(600, 2048), nperseg=32)
    assert len(many.peaks()) > 3
    assert len(many.peaks(family="all")) == 0


@pytest.mark.parametrize(("every", "options"), [(48, {"nperseg": 32}), (300, {"noverlap": 224})])
def test_gaps_leave_the_level_as_it_is(every, options):
    x = ar1(60, 12_000)
    x[:, every - 1 :: every] = np.nan
    assert 0.035 < rate(gpuhos.bicoherence(x, nan_policy="omit", **options).pvalues) < 0.065


@pytest.mark.parametrize("noverlap", [16, 28])
def test_trials_and_pooled_streams_count_no_overlap_between_them(noverlap):
    x, options = ar1(30, 60, 32), {"nperseg": 32, "noverlap": noverlap}
    stream = gpuhos.Accumulator(**options)
    for trial in x:
        stream.merge(gpuhos.Accumulator(**options).update(trial), contiguous=False)
    pooled = gpuhos.bicoherence(x, epochs=0, **options).pvalues
    assert 0.035 < rate(pooled) < 0.065
    assert_close(stream.bicoherence().pvalues, pooled, 1e-8)


def test_one_segment_left_is_nan_with_a_warning(backend):
    x, options = ar1(2, 4096), {"nan_policy": "omit", "backend": backend}
    x[1, 300::100] = np.nan
    with pytest.warns(
        gpuhos.SignificanceWarning, match="too few independent segments in channel 1"
    ):
        result = gpuhos.bicoherence(x, **options)
    assert np.isnan(result.values[1]).all()
    with pytest.warns(gpuhos.SignificanceWarning, match="stderr is NaN"):
        assert np.isnan(gpuhos.bispectrum(x, stderr=True, **options).stderr[1]).all()
    with pytest.warns(gpuhos.SignificanceWarning, match="the frame at"):
        frames = gpuhos.sliding_bicoherence(np.r_[x[0], x[1]], frame=4096, hop=4096, **options)
    assert np.isnan(frames.values).all(axis=(1, 2)).tolist() == [False, True]


def test_segments_that_are_nearly_one_give_no_pvalues():
    with pytest.warns(gpuhos.SignificanceWarning, match="too few independent terms"):
        assert np.isnan(gpuhos.bicoherence(ar1(260), nperseg=256, noverlap=255).pvalues).all()
