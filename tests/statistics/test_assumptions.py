"""The warnings that a null is false, and their remedies."""

import warnings

import numpy as np
import pytest

import gpuhos

from ..simulated import STATIONARY, STEEP, UNEVEN, discovering, rate, white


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
    assert [str(warning.message) for warning in recwarn] == []


@pytest.mark.parametrize("window", ["hann", "boxcar"])
def test_an_offset_that_is_kept_is_not_leakage(window):
    assert "leakage" not in said(white(1, 8192)[0] + 5, detrend=False, window=window)[0]
