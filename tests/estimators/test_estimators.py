"""Estimators built on the direct method, each against its own definition."""

import numpy as np
import pytest
import scipy.signal

import gpuhos
from gpuhos.engine.sources.segments import Source

from .. import oracle
from ..oracle import assert_close, bins_of, noise

ACROSS_A_PLANE = [(0.1, 0.5), (-0.5, -0.1), (0.1, 0.5)]


def on_planes(result):
    """The values where f1 + f2 = 0, away from zero frequency and the other planes' crossings."""
    k1, k2, k3 = np.ix_(*bins_of(result))
    margin = 2 * result.step + 2
    clear = (abs(k1) > margin) & (abs(k3) > margin) & (abs(abs(k1) - abs(k3)) > margin)
    return result.values[..., (k1 + k2 == 0) & clear]


def white(kind, *shape):
    rng = np.random.default_rng(1)
    return rng.normal(size=shape) if kind == "gaussian" else rng.uniform(-1, 1, shape) * 3**0.5


@pytest.mark.parametrize(("kind", "cumulant"), [("gaussian", 0), ("uniform", -1.2)])
@pytest.mark.parametrize("window", ["boxcar", "hann"])
@pytest.mark.parametrize("backend", ["numpy", "cpu"])  # emulating CUDA would take minutes
def test_trispectrum_on_the_planes_with_many_segments(backend, kind, cumulant, window):
    options = {"window": window, "nperseg": 24, "bands": ACROSS_A_PLANE, "backend": backend}
    x = white(kind, 2_000_000)  # the mean then scatters by 0.03
    assert np.nanmean(on_planes(gpuhos.trispectrum(x, **options))) == pytest.approx(
        cumulant, abs=0.1
    )
    assert np.nanmean(on_planes(gpuhos.trispectrum(x[:9000], cumulant=False, **options))).real > 5


@pytest.mark.parametrize(("kind", "cumulant"), [("gaussian", 0), ("uniform", -1.2)])
def test_trispectrum_on_the_planes_with_one_smoothed_segment(kind, cumulant):
    options = {"window": "boxcar", "nperseg": 256, "smooth": 13, "step": 13}
    result = gpuhos.trispectrum(white(kind, 3000, 256), bands=ACROSS_A_PLANE, **options)
    assert np.nanmean(on_planes(result)) == pytest.approx(cumulant, abs=0.1)


def test_trispectrum_is_fishers_k_statistic_on_one_plane(backend):
    x = noise(30, 16)
    options = {"window": "boxcar", "nperseg": 16, "noverlap": 0, "domain": "full"}
    result = gpuhos.trispectrum(x.ravel(), backend=backend, **options)
    power = abs(np.fft.fft(x)) ** 2
    assert result.values[8 + 3, 8 - 3, 8 + 5] == pytest.approx(
        np.cov(power[:, 3], power[:, 5])[0, 1] / 16
    )


@pytest.mark.parametrize("window", ["boxcar", "hann"])
@pytest.mark.parametrize("smooth", [1, 3, [1, 2, 4], np.arange(1, 13).reshape(2, 3, 2)])
@pytest.mark.filterwarnings("ignore:smooth=.* is taken as")
def test_the_gaussian_part_equals_the_direct_sum(backend, window, smooth):
    x, options = noise(120), {"window": window, "nperseg": 14, "noverlap": 7}
    result = gpuhos.trispectrum(x, smooth=smooth, domain="full", backend=backend, **options)
    expected = oracle.fourth_cumulant(x, oracle.bins_of(result), smooth, **options)
    assert_close(result.values, expected)


@pytest.mark.parametrize("options", [{"smooth": 3}, {"smooth": 5, "step": 4}, {"smooth": [1, 2]}])
def test_trispectrum_does_not_depend_on_tiles(backend, options):
    x, options = noise(200), {"nperseg": 32, "domain": "unaliased", **options}
    whole = gpuhos.trispectrum(x, backend="numpy", **options)
    tiled = gpuhos.trispectrum(x, backend=backend, max_memory=1 << 20, workers=1, **options)
    assert_close(tiled.values, whole.values)


def test_four_wave_mixing_is_found_through_bands(backend):
    rng, t = np.random.default_rng(0), 2 * np.pi * np.arange(64) / 64
    a, b, c = rng.uniform(0, 2 * np.pi, (3, 60, 1))
    waves = np.cos(13 * t + a) + np.cos(10 * t + b) + np.cos(6 * t + c) + np.cos(17 * t + a + b - c)
    x = waves.ravel() + 0.1 * rng.normal(size=waves.size)
    options = {"window": "boxcar", "nperseg": 64, "noverlap": 0, "backend": backend}
    result = gpuhos.trispectrum(x, 64, bands=[(12, 15), (8, 11), (-7, -3)], **options)
    peak = np.unravel_index(np.nanargmax(abs(result.values)), result.values.shape)
    assert [f[k] for f, k in zip(result.freqs, peak, strict=True)] == [13, 10, -6]


@pytest.mark.doubted
def test_triples_share_one_transform_per_channel(backend, monkeypatch):
    x, triples, rows = noise(4, 400), [(0, 1, 2), (2, 1, 0), (1, 1, 1), (0, 0, -2)], []
    transform = Source._transform

    def counted(self, segments, reading):
        rows.append(len(segments.rows))
        return transform(self, segments, reading)

    monkeypatch.setattr(Source, "_transform", counted)
    result = gpuhos.cross_bicoherence(x, triples=triples, nperseg=32, backend=backend)
    assert rows == [3]
    for k, triple in enumerate(triples):
        alone = gpuhos.cross_bicoherence(*x[list(triple)], nperseg=32, backend=backend)
        assert_close(result.values[k], alone.values)
        assert_close(result.pvalues[k], alone.pvalues)


@pytest.mark.doubted
def test_cross_bicoherence_finds_a_difference_frequency(backend):
    rng, t = np.random.default_rng(0), 2 * np.pi * np.arange(64) / 64
    a, b = rng.uniform(0, 2 * np.pi, (2, 40, 1))
    waves = np.cos(20 * t + a), np.cos(7 * t + b), np.cos(13 * t + a - b)
    x, y, z = np.reshape(waves, (3, -1)) + 0.1 * rng.normal(size=(3, 2560))
    options = {"window": "boxcar", "nperseg": 64, "noverlap": 0, "backend": backend}
    peaks = gpuhos.cross_bicoherence(x, y, z, 64, **options).peaks(limit=2)
    assert sorted(peaks[["f1", "f2"]].tolist()) == [(-20, 7), (20, -7)]


@pytest.mark.parametrize("name", ["bispectrum", "bicoherence"])
def test_sliding_frames(backend, name):
    x, options = noise(2, 1000), {"nperseg": 32, "smooth": 2, "backend": backend}
    result = getattr(gpuhos, f"sliding_{name}")(x, 10, frame=300, hop=170, **options)
    np.testing.assert_allclose(result.times, [15, 32, 49, 66, 83])
    for k in range(5):
        frame = getattr(gpuhos, name)(x[:, 170 * k : 170 * k + 300], 10, **options)
        assert_close(result.values[:, k], frame.values)


@pytest.mark.parametrize("name", ["bispectrum", "bicoherence"])
@pytest.mark.parametrize(("n", "onesided"), [(32, True), (33, True), (20, False)])
def test_from_fourier(backend, name, n, onesided):
    epochs, taper = noise(2, 9, n, complex=not onesided), scipy.signal.get_window("hann", n)
    coefficients = (np.fft.rfft if onesided else np.fft.fft)(epochs * taper)
    options = {"window": "hann", "smooth": 3, "nfft": n, "backend": backend}
    result = getattr(gpuhos, f"{name}_from_fourier")(coefficients, 5, onesided=onesided, **options)
    expected = getattr(gpuhos, name)(
        epochs.reshape(2, -1), 5, nperseg=n, noverlap=0, detrend=False, **options
    )
    assert_close(result.values, expected.values)


@pytest.mark.parametrize("n", [64, 75])
def test_wave_shape_equals_the_time_domain(backend, n):
    segments = noise(6, n) + 5 * scipy.signal.sawtooth(np.arange(6 * n).reshape(6, n) / 3, 0.1)
    centred = segments - segments.mean(axis=1, keepdims=True)
    size = np.mean(centred**2) ** 1.5
    shape = gpuhos.wave_shape(
        segments.ravel(), window="boxcar", nperseg=n, noverlap=0, backend=backend
    )
    assert shape.skewness == pytest.approx(np.mean(centred**3) / size)
    assert shape.asymmetry == pytest.approx(np.mean(scipy.signal.hilbert(centred).imag ** 3) / size)
    assert shape.asymmetry < -0.3


def test_wave_shape_over_a_band_is_a_sum_of_the_bispectrum(backend):
    x, options = noise(2000), {"nperseg": 64, "backend": backend}
    plane = gpuhos.bispectrum(x, 64, bands=[(4, 20)] * 2, **options)
    total = plane.values[np.add.outer(*plane.freqs) <= 20].sum()
    variance = scipy.signal.welch(x, 64, nperseg=64)[1][4:21].sum()
    shape = gpuhos.wave_shape(x, 64, band=(4, 20), **options)
    assert complex(*shape) == pytest.approx(6 * total / variance**1.5)


def moment(x, lags, unbiased):
    times = range(-min(0, *lags), len(x) - max(0, *lags))
    total = sum(np.conj(x[t]) * np.prod([x[t + lag] for lag in lags]) for t in times)
    return total / (len(times) if unbiased else len(x))


@pytest.mark.parametrize("unbiased", [False, True])
@pytest.mark.parametrize(
    ("order", "is_complex"), [(2, False), (2, True), (3, False), (3, True), (4, False)]
)
def test_cumulants(backend, order, is_complex, unbiased):
    x = noise(2, 30, complex=is_complex)
    values = gpuhos.cumulant(x.ravel(), order, 2, unbiased=unbiased, nperseg=30, backend=backend)
    expected = np.zeros(values.shape, complex)
    for segment in x - x.mean(axis=1, keepdims=True):
        for index in np.ndindex(values.shape):
            lags = [k - 2 for k in index]
            expected[index] += moment(segment, lags, unbiased) / 2
            for a, b, c in (
                np.array([lags, np.roll(lags, 1), np.roll(lags, 2)]) if order == 4 else ()
            ):
                expected[index] -= (
                    moment(segment, [a], unbiased) * moment(segment, [b - c], unbiased) / 2
                )
    assert_close(values, expected)


@pytest.mark.parametrize("is_complex", [False, True])
def test_indirect_with_every_lag_is_the_padded_direct_estimate(backend, is_complex):
    # The lag window cuts |i - j| at maxlag too, which no three samples of a segment pass.
    x, options = (
        noise(60, complex=is_complex),
        {"nperseg": 20, "noverlap": 0, "nfft": 48, "backend": backend},
    )
    indirect = gpuhos.indirect_bispectrum(x, 9, maxlag=19, lag_window="uniform", **options)
    direct = gpuhos.bispectrum(x, 9, window="boxcar", **options)
    np.testing.assert_array_equal(indirect.freqs[1], direct.freqs[1])
    assert_close(indirect.values, direct.values)


@pytest.mark.parametrize(
    ("lag_window", "weights"),
    [
        ("parzen", [1, 23 / 32, 1 / 4, 1 / 32, 0]),
        ("optimal", [1, 0.755409, 0.318310, 0.048302, 0]),
        ("hann", scipy.signal.windows.hann(9)[4:]),
        ("hamming", scipy.signal.windows.hamming(9)[4:]),
        ("bartlett", scipy.signal.windows.bartlett(9)[4:]),
        ("daniell", scipy.signal.windows.lanczos(9)[4:]),
    ],
)
def test_each_lag_window_weights_the_cumulant(lag_window, weights):
    x, lags = noise(500), np.arange(-4, 5)
    result = gpuhos.indirect_bispectrum(x, maxlag=4, lag_window=lag_window, nfft=9, domain="full")
    along = np.r_[weights, np.zeros(4)]
    i, j = np.ix_(lags, lags)
    weighted = gpuhos.cumulant(x, 3, 4) * along[abs(i)] * along[abs(j)] * along[abs(i - j)]
    assert_close(result.values, np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(weighted))), 1e-6)


@pytest.mark.parametrize(
    "lag_window", ["parzen", "optimal", "hann", "hamming", "bartlett", "daniell"]
)
def test_indirect_matches_the_theory_of_a_linear_process(lag_window):
    x = np.convolve(noise(400_000), [1, 0.6], "valid")
    result = gpuhos.indirect_bispectrum(x, 2, maxlag=20, lag_window=lag_window, nfft=64)
    f1, f2 = np.ix_(*result.freqs)
    h1, h2, h3 = (1 + 0.6 * np.exp(-1j * np.pi * f) for f in (f1, f2, f1 + f2))
    theory = 2 * h1 * h2 * h3.conj() / 4
    assert np.nanmax(abs(result.values - theory)) < 0.12 * abs(theory).max()
