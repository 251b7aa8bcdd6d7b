"""Every backend and every route, against the literal sum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhos
from gpuhos.arguments import calls
from gpuhos.engine.compute import compute
from gpuhos.engine.scheduling.job import Job
from gpuhos.engine.sums.routes import DEMODULATED, DENSE, FUSED
from gpuhos.estimators import formulas, packing

from .. import oracle
from ..oracle import assert_close, noise, spectrum_error

DOMAINS = "principal", "unaliased", "full"


def by_route(x, route, order=3, tile_shape=None, **options):
    call = calls.segmented(calls.own_wiring(x, 1, order, options), options)
    job = Job(call.source, formulas.spectrum(call.settings), call.execution, (route,), tile_shape)
    return packing.as_spectrum(compute(job), call)


@st.composite
def problems(draw, longest, widest):
    nperseg = draw(st.integers(5, longest))
    options = {
        "nperseg": nperseg,
        "noverlap": draw(st.integers(0, nperseg - 1)),
        "nfft": nperseg + draw(st.sampled_from([0, 0, 1, 5])),
        "window": draw(st.sampled_from(["hann", "boxcar", ("tukey", 0.4)])),
        "detrend": draw(st.sampled_from(["constant", "linear", False])),
        "scaling": draw(st.sampled_from(["density", "spectrum"])),
        "smooth": draw(st.integers(1, widest)),
        "step": draw(st.integers(1, 3)),
        "domain": draw(st.sampled_from(DOMAINS)),
        "fs": draw(st.sampled_from([1, 360, 1000 / 3])),
    }
    length = nperseg + (nperseg - options["noverlap"]) * draw(st.integers(0, 9))
    x = noise(length + draw(st.integers(0, 2)), seed=nperseg, complex=draw(st.booleans()))
    return x, options


@given(problems(70, 5))
def test_bispectrum(backend, problem):
    x, options = problem
    assert spectrum_error(gpuhos.bispectrum(x, backend=backend, **options), x, **options) < 1e-10


@given(problems(14, 3))
def test_order_four(backend, problem):
    x, options = problem
    result = gpuhos.polyspectrum(x, order=4, backend=backend, **options)
    assert spectrum_error(result, x, **options) < 1e-10


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(("order", "nperseg", "smooth"), [(5, 11, 1), (5, 8, 2), (6, 6, 1)])
def test_higher_orders(backend, domain, order, nperseg, smooth):
    x, options = noise(40), {"nperseg": nperseg, "smooth": smooth, "domain": domain}
    result = gpuhos.polyspectrum(x, order=order, backend=backend, **options)
    assert spectrum_error(result, x, **options) < 1e-10


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-10), ("float32", 1e-4)])
@pytest.mark.parametrize(("route", "step"), [(DENSE, 2), (FUSED, 1), (DEMODULATED, 3)])
@pytest.mark.parametrize(
    ("order", "nperseg", "segments", "smooth"),
    [(3, 65, 1, 17), (3, 96, 3, 8), (3, 17, 1, 17), (4, 17, 2, 4), (5, 9, 1, 2)],
)
def test_each_route(
    backend, domain, dtype, tolerance, route, step, order, nperseg, segments, smooth
):
    x = noise(nperseg * segments)
    options = {"nperseg": nperseg, "noverlap": 0, "smooth": smooth, "step": step, "domain": domain}
    result = by_route(x, route, order, dtype=dtype, backend=backend, **options)
    assert result.values.real.dtype == dtype
    assert spectrum_error(result, x, **options) < tolerance


@pytest.mark.parametrize(("route", "step"), [(DENSE, 1), (FUSED, 1), (DEMODULATED, 2)])
@pytest.mark.parametrize("segments", [1, 3])
def test_tiles_join_without_seams(backend, route, step, segments):
    x = noise(50 * segments)
    options = {"nperseg": 50, "noverlap": 0, "smooth": 6, "step": step, "domain": "unaliased"}
    result = by_route(x, route, tile_shape=(11, 7), backend=backend, **options)
    assert spectrum_error(result, x, **options) < 1e-10


@pytest.mark.parametrize("width", [33, 255, 256, 257, 300, 530])
def test_wide_windows(backend, width):
    x, options = noise(1200), {"window": "boxcar", "nperseg": 1200, "smooth": width}
    result = by_route(x, FUSED, bands=[(-0.25, 0.25), (0, 0.25)], backend=backend, **options)
    spectrum, bins = oracle.spectra(x, "boxcar", 1200)[0][0], oracle.bins_of(result)
    for i, j in np.random.default_rng(0).integers(0, result.values.shape, (25, 2)):
        u, v = np.ix_(*(k + np.arange(width) - width // 2 for k in (bins[0][i], bins[1][j])))
        terms = spectrum[u] * spectrum[v] * spectrum[(u + v) % 1200].conj() / 1200
        assert abs(result.values[i, j] - terms.mean()) < 1e-10 * abs(terms).mean()


@pytest.mark.parametrize("step", [1, 4])
@pytest.mark.parametrize("smooth", [[1, 3, 2, 1], [[1, 2, 0], [0, 5, 1]], np.ones((3, 3))])
def test_weights(backend, smooth, step):
    x, options = noise(200), {"nperseg": 40, "smooth": smooth, "step": step, "domain": "full"}
    assert spectrum_error(gpuhos.bispectrum(x, backend=backend, **options), x, **options) < 1e-10


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_many_segments(backend, dtype):
    x, options = noise(12 * 5000), {"nperseg": 12, "noverlap": 0}
    result = gpuhos.bispectrum(x, dtype=dtype, backend=backend, **options)
    assert spectrum_error(result, x, **options) < (1e-5 if dtype == "float32" else 1e-10)


@pytest.mark.parametrize("smooth", [1, 4, 15])
@pytest.mark.parametrize("segments", [1, 6])
@pytest.mark.parametrize(("dtype", "level"), [("f4", 1e3), ("f8", 1e4)])
def test_beside_strong_lines(backend, smooth, segments, dtype, level):
    """No FFT keeps a weak bin's digits beside a strong one. Nothing after it may lose more.

    A sound FFT's error, over all bins, has a norm under ``eps log2(n)`` times the spectrum's own.
    Here it gathers in the few bins where the lines meet their twiddles, so one bin may have it all.
    Each point may have the error that this gives its own terms, and no other point's.
    """
    t = 2 * np.pi * np.arange(128 * segments) / 128
    x = noise(len(t)) + level * (np.cos(9 * t) + np.cos(14 * t + 1) + np.cos(23 * t))
    x, options = x.astype(dtype), {"window": "boxcar", "nperseg": 128, "noverlap": 0}
    result = gpuhos.bispectrum(x, backend=backend, smooth=smooth, **options)
    table, bins = oracle.spectra(x, **options)[0], oracle.bins_of(result)
    slack = np.finfo(dtype).eps * np.log2(128) * np.sqrt((abs(table) ** 2).sum(axis=1).max())

    def spoiled(a, b, c):
        return (abs(a) + slack) * (abs(b) + slack) * (abs(c) + slack) - abs(a * b * c)

    expected, bound = (
        oracle.window_mean(term, [table] * 3, bins, smooth) / 128
        for term in (oracle.product, spoiled)
    )
    assert np.nanmax(abs(result.values - expected) / bound) < 1
    if backend != "cuda":  # these have SciPy's FFT
        limit = 1e-2 if dtype == "f4" else 1e-10
        assert spectrum_error(result, x, smooth=smooth, **options) < limit


def test_cross_bispectrum(backend):
    x, y, z = noise(3, 300)
    options = {"nperseg": 33, "smooth": 2, "fs": 50}
    result = gpuhos.cross_bispectrum(x, y, z * 1e-9j, backend=backend, **options)
    assert result.domain == "unaliased"
    assert spectrum_error(result, x, y, z * 1e-9j, **options) < 1e-10


@pytest.mark.parametrize("norm", ["kim-powers", "haubrich", "hagihira", "threenorm"])
@pytest.mark.parametrize(
    "options",
    [
        {"nperseg": 33},
        {"nperseg": 32, "smooth": 4, "domain": "full"},
        {"nperseg": 40, "smooth": [1, 2, 3], "step": 2},
        {"nperseg": 24, "smooth": [[1, 2, 0], [0, 5, 1]], "domain": "unaliased"},
        {"nperseg": 200, "smooth": 9},
        {"nperseg": 200, "smooth": 21, "step": 20},
    ],
)
def test_bicoherence(backend, norm, options):
    x = noise(200)
    result = gpuhos.bicoherence(x, norm=norm, backend=backend, **options)
    values, biphase = oracle.coherence(result, x, norm=norm, **options)
    np.testing.assert_allclose(result.values, values, rtol=1e-8, atol=1e-13)
    oracle.assert_close(np.exp(1j * result.biphase), np.exp(1j * biphase), 1e-8)


@pytest.mark.parametrize("norm", ["kim-powers", "haubrich", "hagihira", "threenorm"])
@pytest.mark.parametrize("options", [{}, {"smooth": 3}, {"smooth": 4, "step": 3}])
def test_tricoherence(backend, norm, options):
    x = noise(150)
    result = gpuhos.tricoherence(x, nperseg=24, norm=norm, backend=backend, **options)
    values, _ = oracle.coherence(result, x, nperseg=24, norm=norm, **options)
    np.testing.assert_allclose(result.values, values, rtol=1e-8, atol=1e-13)


def test_cross_bicoherence(backend):
    signals, options = noise(3, 300), {"nperseg": 30, "smooth": 3}
    result = gpuhos.cross_bicoherence(*signals, backend=backend, **options)
    oracle.assert_close(result.values, oracle.coherence(result, *signals, **options)[0])


@pytest.mark.parametrize(("order", "n", "width"), [(3, 3000, 101), (4, 200, 13), (5, 40, 5)])
def test_demodulation_equals_the_dense_values(backend, order, n, width):
    x, options = noise(n), {"window": "boxcar", "nperseg": n, "smooth": width, "step": width}
    dense = by_route(x, DENSE, order, backend="cpu", **options).values
    coarse = by_route(x, DEMODULATED, order, backend=backend, **options).values
    np.testing.assert_allclose(coarse, dense, rtol=1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-10), ("float32", 1e-4)])
@pytest.mark.parametrize("nperseg", [50, 61])
def test_a_prime_length_with_many_segments(nperseg, dtype, tolerance):
    x, options = noise(2000).astype(dtype), {"nperseg": nperseg, "nfft": 61}
    assert spectrum_error(gpuhos.bispectrum(x, backend="cpu", **options), x, **options) < tolerance


@pytest.mark.parametrize("domain", ["principal", "full"])
def test_one_segment_with_no_smoothing_by_the_fused_route(backend, domain):
    x = noise(37)
    assert spectrum_error(by_route(x, FUSED, domain=domain, backend=backend), x) < 1e-10


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"nperseg": 21, "domain": "full"},
        {"nfft": 46, "detrend": "linear", "step": 3},
        {"smooth": 3, "bands": [(0.3, 0.4), (0.05, 0.2)]},
        {"domain": "unaliased", "window": "boxcar"},
    ],
    ids=str,
)
def test_many_short_records(options, dtype):
    x, options = noise(19, 150) * 3.0 ** np.arange(19)[:, None], {"nperseg": 32} | options
    result = gpuhos.bispectrum(x, backend="cpu", dtype=dtype, **options)
    for row in 0, 7, 18:
        alone = replace(result, values=result.values[row])
        assert spectrum_error(alone, x[row], **options) < (1e-12 if dtype == "float64" else 1e-5)
    x[3, 40], x[5] = np.nan, 1
    options |= {"nan_policy": "omit", "dtype": dtype}
    with pytest.warns(gpuhos.SignificanceWarning, match="constant"):
        found, expected = (gpuhos.bicoherence(x, backend=b, **options) for b in ("cpu", "numpy"))
    assert_close(found.values, expected.values, 1e-9 if dtype == "float64" else 1e-3)


@pytest.mark.parametrize("null", ["gaussian", "blocks"])
@pytest.mark.doubted
def test_a_long_record_is_summed_in_stretches(null):
    x = noise(700_000) * np.linspace(1, 900, 700_000)
    x[349_000:351_000] = np.nan
    options = {"nperseg": 16, "null": null, "nan_policy": "omit", "backend": "cpu"}
    one, two, three = (gpuhos.bicoherence(x, workers=n, **options) for n in (1, 2, 3))
    in_one_pass = gpuhos.bicoherence(x, max_memory=1 << 30, **options)
    np.testing.assert_array_equal(one.values, two.values)
    np.testing.assert_array_equal(one.values, three.values)
    assert one.nsegments == in_one_pass.nsegments
    assert_close(one.values, in_one_pass.values)
    assert_close(one.pvalues, in_one_pass.pvalues, 1e-6)


@pytest.mark.parametrize("domain", ["unaliased", "full"])
def test_a_symmetric_plane_is_mirrored(domain):
    x, options = noise(5000), {"nperseg": 83, "domain": domain}
    assert spectrum_error(gpuhos.bispectrum(x, backend="cpu", **options), x, **options) < 1e-12
    found = gpuhos.bicoherence(x, backend="cpu", max_memory=3 << 20, **options)
    assert_close(found.values, oracle.coherence(found, x, **options)[0].astype(float))
