import numpy as np
import pytest

import gpuhos

from .. import oracle
from ..oracle import noise
from ..simulated import STEEP, white
from ..traps import delayed_pairs
from .test_phase_amplitude import LIKE_THEIRS, RECORDED

N = 60_000


def delayed(by, shared=0):
    source = noise(N + by)
    return source[by:] + shared, source[:N] + shared


@pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning")
@pytest.mark.parametrize("antisymmetric", [False, True])
@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_the_strongest_lag_is_pybispectras(backend, method, antisymmetric):
    x, theirs = RECORDED["x"].astype(float), RECORDED[f"tde{antisymmetric:d}{method}"]
    result = gpuhos.time_delay(x, None, 40, method, antisymmetric, backend=backend, **LIKE_THEIRS)
    assert result.values[0].argmax() == theirs.argmax()
    assert np.corrcoef(result.values[0], theirs)[0, 1] > 0.99


@pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning")
@pytest.mark.parametrize("antisymmetric", [False, True])
@pytest.mark.parametrize("method", [1, 2, 3, 4])
@pytest.mark.parametrize(("band", "gap"), [((0, 0.5), False), ((0.1, 0.4), True)])
def test_the_values_equal_the_direct_sum(backend, method, antisymmetric, band, gap):
    source = noise(903)
    x, y = -3 * source[3:], 200 * (source[:-3] + noise(900, seed=1))
    y[400] = np.nan if gap else y[400]
    result = gpuhos.time_delay(
        x, y, 1, method, antisymmetric, band, nperseg=20, nan_policy="omit", backend=backend
    )
    expected = oracle.delay_curve(x, y, method, antisymmetric, band, nperseg=20)
    oracle.assert_close(result.values, expected)


@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_shared_gaussian_noise_has_no_effect(method):
    x, y = delayed(7, 1.3 * white(1, N)[0])
    assert np.argmax([x[:-20] @ y[k : k - 20] for k in range(20)]) == 0
    assert gpuhos.time_delay(x, y, 100, method, nperseg=32).delay == pytest.approx(0.07)
    assert gpuhos.time_delay(y, x, 100, method, nperseg=32).delay == pytest.approx(-0.07)


def test_the_antisymmetric_form_withstands_shared_skewed_noise():
    x, y = delayed(5, 1.5 * noise(N, seed=1))
    assert gpuhos.time_delay(x, y, nperseg=32).delay == 0
    assert gpuhos.time_delay(x, y, antisymmetric=True, nperseg=32).delay == 5


def test_a_band_and_a_small_budget():
    x, y = delayed(4)
    whole = gpuhos.time_delay(x, y, band=(0.1, 0.3), nperseg=128)
    small = gpuhos.time_delay(x, y, band=(0.1, 0.3), nperseg=128, max_memory=2 << 20)
    assert whole.delay == 4
    np.testing.assert_allclose(small.values, whole.values, atol=1e-9)
    assert whole.plot().lines[0].get_xdata()[whole.values.argmax()] == 4


@pytest.mark.parametrize(
    ("signals", "message"),
    [(delayed(90), "raise nperseg"), (white(1, N)[[0, 0]], "no bispectrum")],
)
def test_doubt_gives_a_warning_and_no_number(signals, message):
    with pytest.warns(gpuhos.SignificanceWarning, match=message):
        assert np.isnan(gpuhos.time_delay(*signals, nperseg=32).delay)


@pytest.mark.parametrize("make", [white, STEEP["1/f³"]])
def test_a_delayed_gaussian_source_gives_no_number_in_long_segments(make):
    x = make(1, N + 5)[0]
    with pytest.warns(gpuhos.SignificanceWarning, match="no bispectrum"):
        assert np.isnan(gpuhos.time_delay(x[5:], x[:-5], nperseg=256).delay)


def test_a_channel_with_itself_is_refused():
    with pytest.raises(ValueError, match="with itself"):
        gpuhos.time_delay(noise(2, 300), pairs=[(1, 1)])


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0.3, 7, -7.4, 25])
def test_the_weighted_delay_is_right_and_its_error_covers_it(delay):
    x, y = delayed_pairs(60, 30_000, delay, seed=3)
    result = gpuhos.time_delay(x, y, method="weighted", nperseg=128)
    assert abs(result.delay - delay).max() < 0.15
    assert abs(result.delay.mean() - delay) < 0.02
    assert np.mean(abs(result.delay - delay) < 1.96 * result.delay_error) >= 0.9


def test_the_weighted_delay_on_every_backend(backend):
    x, y = delayed_pairs(1, 12_000, 4)
    options = {"fs": 10, "method": "weighted", "nperseg": 32}
    result = gpuhos.time_delay(x[0], -y[0], backend=backend, **options)
    assert result.delay == pytest.approx(0.4, abs=0.02)
    assert result.delay == pytest.approx(gpuhos.time_delay(x[0], y[0], **options).delay)


@pytest.mark.parametrize("antisymmetric", [False, True])
def test_a_delay_that_shared_noise_has_set_is_doubted(antisymmetric):
    x, y = delayed_pairs(1, 60_000, 7)
    with pytest.warns(gpuhos.SignificanceWarning, match="method='weighted'"):
        gpuhos.time_delay(x[0], y[0], nperseg=128, antisymmetric=antisymmetric)


def test_a_few_points_give_no_weighted_delay():
    rng = np.random.default_rng(0)
    source, shared = rng.exponential(size=50_007), 2 * rng.normal(size=50_000)
    with pytest.warns(gpuhos.SignificanceWarning, match="smaller nperseg"):
        result = gpuhos.time_delay(
            source[7:] + shared, source[:-7] + shared, method="weighted", nperseg=64
        )
    assert np.isnan(result.delay)
