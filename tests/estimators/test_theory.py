"""Inputs that trip users of other libraries, and answers known from theory."""

import numpy as np
import pytest

import gpuhos

from ..oracle import TRIAD, assert_close, noise, triad

BOUNDED = "kim-powers", "hagihira", "threenorm"


def test_triad_has_the_known_bispectrum(backend):
    result = gpuhos.bispectrum(triad(), scaling="spectrum", backend=backend, **TRIAD)
    assert result.values[9, 5] == pytest.approx(np.exp(-1j * np.pi / 3) / 8)


@pytest.mark.parametrize("norm", BOUNDED)
def test_triad_is_fully_coupled(backend, norm):
    result = gpuhos.bicoherence(triad(), norm=norm, backend=backend, **TRIAD)
    assert result.values[9, 5] == pytest.approx(1)
    assert result.biphase[9, 5] == pytest.approx(-np.pi / 3)


def test_uncoupled_triad_is_near_one_over_k(backend):
    x = triad(300 * 16, coupled=False).reshape(300, -1)
    result = gpuhos.bicoherence(x, 64, bands=[(9, 9), (5, 5)], backend=backend, **TRIAD)
    assert result.values.mean() == pytest.approx(1 / 16, rel=0.15)


def test_awkward_rate_finds_the_same_bins(backend):
    x, fs = triad() + noise(2048), 1000 / 3
    plain, odd = (gpuhos.bicoherence(x, rate, backend=backend, **TRIAD) for rate in (1, fs))
    np.testing.assert_array_equal(odd.values, plain.values)
    bands = [(k * fs / 64,) * 2 for k in (9, 5)]
    point = gpuhos.bicoherence(x, fs, bands=bands, backend=backend, **TRIAD)
    assert point.values.item() == pytest.approx(plain.values[9, 5])


@pytest.mark.parametrize(
    ("dtype", "gain"),
    [("f8", 10), ("f8", 1e-80), ("f4", 1e-13), ("f4", 1e-15), ("f4", 1e12), ("f4", 1e30)],
)
def test_gain_scales_the_bispectrum_alone(backend, dtype, gain):
    x, tolerance = (triad() + noise(2048)).astype(dtype), 1e-4 if dtype == "f4" else 1e-10
    scaled, options = (x * np.float64(gain)).astype(dtype), {**TRIAD, "backend": backend}
    expected = gpuhos.bispectrum(x, **options).values.astype(complex) * gain**3
    assert_close(gpuhos.bispectrum(scaled, **options).values, expected, tolerance)
    for norm in (*BOUNDED, "haubrich"):
        before, after = (gpuhos.bicoherence(y, norm=norm, **options) for y in (x, scaled))
        assert after.values.dtype == dtype
        assert_close(after.values, before.values, tolerance)


def test_time_reversal_conjugates(backend):
    x, options = noise(640), {**TRIAD, "backend": backend}
    forward = gpuhos.bispectrum(x, **options).values
    assert_close(gpuhos.bispectrum(x[::-1], **options).values, forward.conj())


@pytest.mark.parametrize("domain", ["principal", "unaliased", "full"])
@pytest.mark.doubted
def test_aliased_point_needs_the_full_domain(backend, domain):
    options = {"nperseg": 100, "bands": [(30, 30)] * 2, "domain": domain, "backend": backend}
    assert np.isfinite(gpuhos.bispectrum(noise(500), 100, **options).values) == (domain == "full")


def read_only(x):
    return np.broadcast_to(x.astype(float), x.shape)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.astype(np.int16),
        lambda x: x.tolist(),
        read_only,
        lambda x: np.repeat(x.astype(float), 3)[::3],
        lambda x: x[::-1].astype(float)[::-1],
        lambda x: x.astype(">f8"),
        lambda x: x.astype(">i4"),
        lambda x: x.astype(np.longdouble),
        lambda x: np.frombuffer(b"\0" + x.astype(float).tobytes(), offset=1),
    ],
)
def test_any_form_of_the_samples(backend, form):
    x = np.random.default_rng(0).integers(-32768, 32767, 600)
    expected = gpuhos.bispectrum(x.astype(float), 8000.0, nperseg=64, smooth=3, backend=backend)
    options = {"nperseg": np.int64(64), "smooth": np.int64(3), "step": np.uint8(1)}
    result = gpuhos.bispectrum(form(x), np.int64(8000), backend=backend, **options)
    assert result.values.dtype == complex
    assert_close(result.values, expected.values, 1e-13)


def test_one_burst_in_four_segments(backend):
    x = np.r_[triad(1), np.zeros(192)]
    for norm, expected in ("haubrich", 4), ("kim-powers", 1):
        result = gpuhos.bicoherence(x, norm=norm, backend=backend, **TRIAD)
        assert result.values[9, 5] == pytest.approx(expected)


def test_gaussian_bicoherence_follows_its_law(backend):
    x = np.random.default_rng(0).normal(size=(60, 16 * 64))
    result = gpuhos.bicoherence(x, backend=backend, **TRIAD)
    i, j = np.indices(result.values.shape[1:])
    values = result.values[:, (i > j) & (j > 0) & (i + j < 32)]
    assert values.mean() == pytest.approx(1 / 16, rel=0.03)
    assert np.quantile(values, 0.95) == pytest.approx(0.181, rel=0.03)
    assert result.threshold(0.05)[0, 9, 5] == pytest.approx(0.181, abs=5e-4)


def test_one_unsmoothed_segment_is_refused(backend):
    with pytest.raises(ValueError, match=r"1 everywhere; use a smaller nperseg, or smooth"):
        gpuhos.bicoherence(triad(1), backend=backend, **TRIAD)


@pytest.mark.parametrize("level", [0, 0.1, 1e9 / 3])
@pytest.mark.parametrize("detrend", ["constant", "linear", False])
@pytest.mark.doubted
def test_constant_channel_is_nan_alone(backend, level, detrend):
    x, options = noise(3, 900), {"nperseg": 50, "detrend": detrend, "backend": backend}
    x[1] = level
    result = gpuhos.bicoherence(x, **options)
    assert np.isnan(result.values[1]).all()
    assert np.isnan(result.pvalues[1]).all()
    assert_close(result.values[::2], gpuhos.bicoherence(x[::2], **options).values)
    assert 1 not in result.peaks()["channel"]


def test_low_band_first_is_not_masked(backend):
    result = gpuhos.bicoherence(noise(2000), 250, bands=[(4, 8), (30, 80)], backend=backend)
    assert np.isfinite(result.values).all()
    assert [
        (f[0] >= a, f[-1] <= b) for f, a, b in zip(result.freqs, (4, 30), (8, 80), strict=True)
    ] == [(True, True)] * 2


@pytest.mark.parametrize("window", ["hann", "boxcar"])
def test_white_noise_is_flat_at_its_third_cumulant(backend, window):
    result = gpuhos.bispectrum(noise(200_000), 5, window=window, nperseg=32, backend=backend)
    assert np.nanmean(result.values[2:, 2:]) == pytest.approx(2 / 5**2, rel=0.04)


@pytest.mark.parametrize("n", [64, 101])
def test_full_plane_sums_to_the_third_moment(backend, n):
    x = noise(n)
    result = gpuhos.bispectrum(x, 7, window="boxcar", domain="full", backend=backend)
    np.testing.assert_allclose(result.freqs[1], np.fft.fftshift(np.fft.fftfreq(n, 1 / 7)))
    assert result.values.sum() * (7 / n) ** 2 == pytest.approx(np.mean((x - x.mean()) ** 3))


@pytest.mark.parametrize("norm", BOUNDED)
@pytest.mark.parametrize("options", [{}, {"smooth": 5}, {"smooth": 12, "step": 12}])
def test_bounded_norms_stay_in_range(backend, norm, options):
    x = 1e3 * triad(4) + noise(256)
    values = gpuhos.bicoherence(x, norm=norm, backend=backend, **TRIAD, **options).values
    assert np.nanmin(values) >= 0
    assert 0.001 < np.nanmax(values) <= 1 + 1e-9
