import numpy as np
import pytest

import gpuhos

from ..engine.test_execution import traced
from ..oracle import assert_close, noise
from ..simulated import rate, white


def direct(signals, result, times, cycles=6, laps=(-1, 0, 1)):
    """From each whole transform. With one lap, the wavelets are cut off at Nyquist."""
    nu = np.add.outer(laps, np.fft.fftfreq(len(signals[0]))) * result.fs

    def leg(x, f):
        weights = np.exp(-((cycles * (nu / f - 1)) ** 2) / 2).sum(axis=0)
        return np.fft.ifft(np.fft.fft(x - x.mean()) * weights)[times]

    out = np.full(result.values.shape[-2:], np.nan)
    for i, j in np.argwhere(np.isfinite(result.values.reshape(-1, *out.shape)[0])):
        f1, f2 = result.freqs[0][i], result.freqs[1][j]
        a, b, c = map(leg, signals, (f1, f2, f1 + f2))
        out[i, j] = abs(np.vdot(c, a * b)) ** 2 / (np.vdot(a * b, a * b) * np.vdot(c, c)).real
    return out


def test_it_is_the_direct_sum_over_its_times(backend):
    x = noise(3000)
    result = gpuhos.wavelet_bicoherence(x, 64, 2, backend=backend, max_memory=4 << 20)
    expected = direct([x] * 3, result, slice(*result.wavelet[1:]))
    assert np.isfinite(expected).sum() > 20
    np.testing.assert_allclose(result.values, expected, rtol=0, atol=1e-9)


def test_only_the_highest_wavelets_feel_the_nyquist_frequency():
    x = noise(3000)
    result = gpuhos.wavelet_bicoherence(x, 64, 2)
    change = abs(result.values - direct([x] * 3, result, slice(*result.wavelet[1:]), laps=[0]))
    assert np.nanmax(change[np.add.outer(*result.freqs) <= 14]) < 1e-9
    assert np.nanmax(change / result.values) < 1e-3


def test_the_cross_form_has_difference_frequencies(backend):
    signals = noise(3, 2000)
    result = gpuhos.wavelet_cross_bicoherence(*signals, 32, 2, cycles=5, backend=backend)
    assert np.isfinite(result.values[result.freqs[0] > 0][:, result.freqs[1] < 0]).any()
    expected = direct(signals, result, slice(*result.wavelet[1:]), 5)
    np.testing.assert_allclose(result.values, expected, rtol=0, atol=1e-9)


def test_the_lower_rate_is_far_within_the_sampling_error():
    x = white(1, 20_000)[0]
    result = gpuhos.wavelet_bicoherence(x, 64, 1, bands=[(1, 4), (1, 4)])
    assert result.wavelet[3] > 5
    every = direct([x] * 3, result, slice(*result.wavelet[1:3]))
    assert np.nanmax(abs(result.values - every)) < 0.05 * np.nanmean(every)


def test_five_percent_pass_in_each_octave():
    result = gpuhos.wavelet_bicoherence(white(150, 8192), 128, 1)
    sums = np.add.outer(*result.freqs)
    for low in 2, 4, 8, 16, 32:
        assert 0.035 < rate(result.pvalues[:, (sums >= low) & (sums < 2 * low)]) < 0.065


@pytest.mark.doubted
def test_a_brief_coupling_is_found_in_its_frames():
    t = np.arange(20_000)
    a, b = 2 * np.pi * np.outer([20 / 128, 9 / 128], t) + 0.05 * white(2, len(t), 1).cumsum(axis=1)
    x = white(1, len(t))[0] + (np.cos(a) + np.cos(b) + np.cos(a + b)) * (t // 2000 == 6)
    result = gpuhos.wavelet_bicoherence(x, 128, 1, frame=2000, hop=2000)
    assert np.flatnonzero(result.pvalues[:, 20, 9] < 1e-6).tolist() == [6]
    freqs, summed = result.summed()
    frame, k = np.unravel_index(np.nanargmax(summed[:, 20:]), summed[:, 20:].shape)
    assert (frame, abs(freqs[20 + k] - 29) <= 3) == (6, True)


def test_memory_stays_within_the_budget():
    x, options = noise(300_000), {"resolution": 1 / 64, "backend": "cpu"}
    result, peak = traced(lambda: gpuhos.wavelet_bicoherence(x, max_memory=8 << 20, **options))
    assert peak < 8 << 20
    assert_close(result.values, gpuhos.wavelet_bicoherence(x, **options).values)


def test_gaps_and_trials_leave_out_times():
    x = noise(3, 2000)
    whole = gpuhos.wavelet_bicoherence(x, 32, 2, epochs=0)
    assert whole.nsegments == 3 * gpuhos.wavelet_bicoherence(x[0], 32, 2).nsegments
    x[1, 1000] = np.nan
    gapped = gpuhos.wavelet_bicoherence(x, 32, 2, epochs=0, nan_policy="omit")
    assert 0.9 * whole.nsegments < gapped.nsegments < whole.nsegments
    assert_close(gapped.values, whole.values, 0.3)


def test_what_does_not_fit_is_nan_or_refused():
    result = gpuhos.wavelet_bicoherence(noise(500), 64, 1)
    assert np.isnan(result.values[:, 1]).all()
    assert np.isnan(result.values[np.add.outer(*result.freqs) > 22]).all()
    for options, message in (
        ({"bands": [(25, 30), (25, 30)]}, "Nyquist"),
        ({"null": "robust"}, "neighbouring times"),
        ({"window": "hann"}, "window='hann' is not an option"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            gpuhos.wavelet_bicoherence(noise(500), 64, 1, **options)
