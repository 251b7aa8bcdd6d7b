"""``poisson=True``."""

import numpy as np
import pytest

import gpuhos

from ..oracle import TRIAD, assert_close, triad
from ..simulated import discovering, rate

INNER = slice(12, 20), slice(2, 10)


def counts(level, *shape):
    return np.random.default_rng(0).poisson(level, shape or None)


def test_pure_counts_have_no_bispectrum_once_corrected():
    x, options = counts(10, 64 * 4000), {"stderr": True, **TRIAD}
    plain, result = (gpuhos.bispectrum(x, poisson=p, **options) for p in (False, True))
    assert 64 * plain.values[INNER].real.mean() == pytest.approx(640, rel=0.15)
    scores = result.values[INNER] / result.stderr[INNER]
    assert abs(scores.mean()) < 3 / 8
    assert np.mean(abs(scores) ** 2) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("noverlap", [0, 32])
def test_the_standard_error_matches_the_scatter_under_smoothing(noverlap):
    options = TRIAD | {"noverlap": noverlap, "smooth": 3, "poisson": True, "stderr": True}
    result = gpuhos.bispectrum(counts(3, 100, 64 * 30), **options)
    ratios = result.values[:, *INNER].std(axis=0) / result.stderr[:, *INNER].mean(axis=0)
    assert ratios.mean() == pytest.approx(1, abs=0.08)
    with pytest.warns(gpuhos.SignificanceWarning, match="stderr is NaN"):
        assert np.isnan(gpuhos.bispectrum(counts(3, 64), **options).stderr).all()


def test_it_is_wirnitzers_sum(backend):
    x = counts(4, 30, 64)
    spectra, (i, j) = np.fft.fft(x), np.ogrid[INNER]
    a, b, c = spectra[:, i], spectra[:, j], spectra[:, i + j]
    noise = abs(a) ** 2 + abs(b) ** 2 + abs(c) ** 2 - 2 * x.sum(axis=1)[:, None, None]
    terms = (a * b * c.conj() - noise) / 64
    result = gpuhos.bispectrum(x.ravel(), poisson=True, stderr=True, backend=backend, **TRIAD)
    assert_close(result.values[INNER], terms.mean(axis=0))
    assert_close(result.stderr[INNER], terms.std(axis=0, ddof=1) / 30**0.5, 1e-2)


def test_a_constant_segment_keeps_its_counts(backend):
    x = np.r_[np.full(128, 3), counts(3, 640)]
    expected = gpuhos.bicoherence(x, poisson=True, **TRIAD).values
    stream = gpuhos.Accumulator(null="robust", poisson=True, backend=backend, **TRIAD)
    assert_close(stream.update(x[:64]).update(x[64:]).bicoherence().values, expected)


def test_a_coupling_in_the_rate_keeps_its_size_and_biphase():
    level = 3 + 0.9 * triad(20_000)
    expected = gpuhos.bispectrum(level, **TRIAD).values[9, 5]
    plain, corrected = (
        gpuhos.bispectrum(counts(level), poisson=p, **TRIAD).values[9, 5] for p in (False, True)
    )
    assert abs(corrected / expected - 1) < 0.02 < abs(plain / expected - 1) / 3


@pytest.mark.parametrize("null", ["gaussian", "robust"])
@pytest.mark.parametrize(("level", "smooth"), [(10, 1), (0.3, 1), (0.3, 3), (0.3, 2), (0.05, 1)])
def test_pvalues_hold_their_level(level, smooth, null, recwarn):
    x = counts(level, 40, 64 * 500)
    result = gpuhos.bicoherence(x, poisson=True, null=null, smooth=smooth, **TRIAD)
    assert 0.035 < rate(result.pvalues) < 0.065
    assert discovering(result) <= 0.125
    np.testing.assert_array_equal(result.values > result.threshold(), result.pvalues < 0.05)
    assert [str(warning.message) for warning in recwarn] == []


@pytest.mark.parametrize("null", ["gaussian", "robust"])
def test_too_few_counts_give_a_warning(null):
    with pytest.warns(gpuhos.SignificanceWarning, match="counts, too few"):
        gpuhos.bicoherence(counts(0.008, 64 * 300), poisson=True, null=null, **TRIAD).peaks()


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (counts(5, 640), {"window": "hann"}, "weights the counts"),
        (counts(5, 640) / 2, {}, r"x\[\d+\] is \d.5, and poisson"),
        (counts(5, 640) - 9, {}, "subtract no background"),
    ],
)
def test_what_is_not_counts_is_refused(backend, x, options, message):
    with pytest.raises(ValueError, match=message):
        gpuhos.bispectrum(x, poisson=True, backend=backend, **TRIAD | options)
