"""The warnings that a null is false, and their remedies."""

import warnings

import numpy as np
import pytest

import gpuhos

from ..simulated import STATIONARY, STEEP, UNEVEN, coupled, discovering, rate, white, with_peaks
from ..traps import COUNTS, TRAPS, chirp, dead_time, mixed_trials, outcome, peaks_and_warnings


def said(x, **options):
    """A record's warnings, and its share of points with p < 0.05."""
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always", gpuhos.SignificanceWarning)
        share = rate(gpuhos.bicoherence(x, **{"nperseg": 128, **options}).pvalues)
    return " ".join(str(warning.message) for warning in found), share


@pytest.mark.parametrize("name", UNEVEN)
def test_uneven_loudness_that_floods_is_named(name):
    flooded = [text for text, share in map(said, UNEVEN[name](20, 8192)) if share > 0.12]
    assert len(flooded) > 10
    assert np.mean(["null='robust'" in text for text in flooded]) >= 0.9


@pytest.mark.parametrize("name", STATIONARY)
def test_stationary_gaussian_noise_is_left_alone(name):
    assert np.mean([bool(said(x)[0]) for x in STATIONARY[name](100, 4096)]) <= 0.02


def test_it_says_where_and_only_when_significance_is_asked_for(recwarn):
    x = white(1, 8192)[0]
    x[5000] += 60
    result = gpuhos.bicoherence(x, 100, nperseg=128)
    assert not recwarn
    with pytest.warns(gpuhos.SignificanceWarning, match=r"near sample (49[5-9]|50[0-6])\d \(\d+"):
        texts = [text.get_text() for text in result.plot().texts]
    assert any("loudness is uneven" in text for text in texts)


@pytest.mark.parametrize("null", ["gaussian", "robust"])
@pytest.mark.parametrize(
    ("name", "words", "mend", "options"),
    [
        ("1/f³", "numpy.diff(x)", np.diff, {}),
        ("low-passed", "window=('kaiser', 30)", np.asarray, {"window": ("kaiser", 30)}),
    ],
)
def test_the_remedy_for_leakage_works(name, words, mend, options, null, recwarn):
    x = STEEP[name](40, 8192)
    assert np.mean([words in said(own, null=null)[0] for own in x[:10]]) >= 0.9
    mended = gpuhos.bicoherence(mend(x), nperseg=128, null=null, **options)
    assert rate(mended.pvalues) < 0.06
    assert discovering(mended) <= 0.15
    left = {warning.message.kind for warning in recwarn}
    assert left <= ({"filtered"} if null == "gaussian" else set())


@pytest.mark.parametrize("window", ["hann", "boxcar"])
def test_an_offset_that_is_kept_is_not_leakage(window):
    assert "leakage" not in said(white(1, 8192)[0] + 5, detrend=False, window=window)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAPS)
def test_a_trap_is_named_and_its_remedy_works(name):
    trap = TRAPS[name]
    outcomes = [outcome(x, **trap.options) for x in trap.make(30, 16_384, 1)]
    fooled = [each for each in outcomes if each.is_fooled]
    assert len(fooled) > 3
    assert np.mean([trap.kind in each.kinds for each in fooled]) >= 0.9
    if trap.kind != "dead time":  # its remedy is another detector, and no option
        assert sum(each.is_fooled_after for each in outcomes) <= 4


def test_a_chirp_that_leaves_a_bin_within_a_segment_is_named():
    outcomes = [outcome(x) for x in chirp(10, 4096)]
    assert all(each.is_fooled and "uneven loudness" in each.kinds for each in outcomes)
    assert sum(each.is_fooled_after for each in outcomes) <= 1


@pytest.mark.parametrize("nan_policy", ["omit", "split"])
def test_gaps_are_not_taken_for_a_passing_tone(nan_policy):
    x = white(20, 16_384)
    x[:, ::200] = np.nan
    kinds = [outcome(row, nperseg=128, nan_policy=nan_policy).kinds for row in x]
    assert not any("uneven loudness" in found for found in kinds)


def test_separate_detectors_are_the_remedy_for_dead_time():
    x, y, z = dead_time(120, 16_384).reshape(3, 40, -1)
    assert with_peaks(gpuhos.cross_bicoherence(x, y, z, nperseg=16, null="robust")) <= 0.1


def test_bright_red_counts_get_a_remedy_that_counts_can_follow():
    curve = STEEP["1/f³"](1, 16_384)[0]
    counts = np.random.default_rng(0).poisson(1e6 * (1 + 0.2 * curve / curve.std()))
    met = outcome(counts, nperseg=64, **COUNTS)
    assert met.is_fooled
    assert not met.is_fooled_after


def test_correlated_channels_need_the_robust_null():
    x, other = white(80, 16_384).reshape(2, 40, -1)
    y = 0.95 * x + 0.31 * other
    _, doubts = peaks_and_warnings(lambda: gpuhos.cross_bicoherence(x, y, x, nperseg=64))
    assert {"null": "robust"} in [doubt.remedy for doubt in doubts]
    assert with_peaks(gpuhos.cross_bicoherence(x, y, x, nperseg=64, null="robust")) <= 0.1


def test_a_coupling_that_few_segments_carry_is_told_of():
    x = coupled(5, share=0.05)(1, 16_384)[0]
    assert "brief coupling" in outcome(x, nperseg=128, null="robust").kinds


def test_overlapping_epochs_are_not_counted_twice():
    import mne

    raw = mne.io.RawArray(white(40, 20_000), mne.create_info(40, 100, "eeg"), verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, 4, overlap=2, preload=True, verbose="error")
    assert with_peaks(gpuhos.bicoherence(epochs, nperseg=100)) <= 0.1


def test_shuffled_trials_of_uneven_loudness_are_doubted():
    x, pairs = mixed_trials(1)
    with pytest.warns(gpuhos.SignificanceWarning, match="segment"):
        gpuhos.surrogate_test(x, pairs=pairs, method="shuffle", count=19, rng=0, epochs=0).peaks()


def test_wave_shape_says_when_the_segments_drop_the_waves():
    phase = 2 * np.pi * np.arange(60_000) / (12 * 64)
    with pytest.warns(gpuhos.SignificanceWarning, match="nperseg"):
        gpuhos.wave_shape(np.cos(phase) + 0.2 * np.cos(2 * phase), 64)
