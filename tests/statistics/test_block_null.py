"""``null="blocks"``: not fooled by narrow modes, and nearly as keen as the robust null."""

import numpy as np
import pytest

import gpuhos

from .. import oracle
from ..simulated import (
    NARROW,
    PLANTED_AT,
    STATIONARY,
    UNEVEN,
    coupled,
    oscillators,
    with_peaks,
    with_the_planted_peak,
)

pytestmark = pytest.mark.doubted
BLOCKS = {"null": "blocks", "nperseg": 128}
# The narrowest of them hardly drift in so short a record, and no test can tell those from a
# coupling.
DRIFTING = {name: make for name, make in NARROW.items() if not name.endswith(("0.003", "99999"))}


@pytest.mark.slow
@pytest.mark.parametrize("name", DRIFTING | STATIONARY | UNEVEN)
def test_few_records_with_no_coupling_have_a_peak(name):
    x = (DRIFTING | STATIONARY | UNEVEN)[name](200, 16_384, seed=3)
    assert with_peaks(gpuhos.bicoherence(x, **BLOCKS)) <= 0.08


def test_the_robust_null_is_fooled_by_the_same_modes():
    x = oscillators(0.01)(40, 16_384)
    assert with_peaks(gpuhos.bicoherence(x, nperseg=128, null="robust")) > 0.7


@pytest.mark.parametrize(
    "make", [coupled(0.3), coupled(0.3, wander=0), coupled(3, share=0.1), coupled(5)]
)
def test_couplings_are_found(make):
    assert with_the_planted_peak(gpuhos.bicoherence(make(50, 32_768), **BLOCKS)) >= 0.9


FORMS = {
    "cross": lambda x: gpuhos.cross_bicoherence(x, x + 0.1 * x[::-1], x, **BLOCKS),
    "wavelets": lambda x: gpuhos.wavelet_bicoherence(x, 1, 1 / 128, null="blocks"),
    "pac": lambda x: gpuhos.pac(x, pairs=[(k, k) for k in range(len(x))], **BLOCKS),
    "smoothed": lambda x: gpuhos.bicoherence(x, smooth=3, **BLOCKS),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_other_forms(form):
    assert with_peaks(FORMS[form](oscillators(0.02)(50, 8192))) <= 0.1
    assert with_the_planted_peak(FORMS[form](coupled(0.6)(20, 8192))) >= 0.9


@pytest.mark.slow
def test_four_unrelated_modes_have_no_tricoherence():
    rng = np.random.default_rng(0)
    steps = 0.02 * rng.normal(size=(4, 30, 8192))
    phases = 2 * np.pi * np.outer([7, 4, 2, 13], np.arange(8192))[:, None] / 32 + steps.cumsum(2)
    noise = rng.normal(size=(30, 8192))
    options = {"nperseg": 32, "null": "blocks"}
    assert with_peaks(gpuhos.tricoherence(np.cos(phases).sum(0) + noise, **options)) <= 0.1
    phases[3] = phases[:3].sum(axis=0)
    phases[2] += 2 * np.pi * np.arange(8192) / 32  # clear of the taper's reach from zero
    phases[3] += 2 * np.pi * np.arange(8192) / 32
    assert with_peaks(gpuhos.tricoherence(np.cos(phases).sum(0) + noise, **options)) >= 0.9


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("segments", "length"), [(27, 2), (41, 4), (64, 4), (131, 16), (513, 64), (1201, 128)]
)
def test_the_scatter_across_the_phase_equals_the_direct_sum(backend, segments, length, dtype):
    """Blocks may be shorter than a vector of segments, and the last may be cut short."""
    x, options = oracle.noise(3, 48 * segments), {"nperseg": 48, "noverlap": 0}
    result = gpuhos.cross_bicoherence(*x, null="blocks", backend=backend, dtype=dtype, **options)
    a, b, c = (oracle.spectra(row, **options)[0] for row in x)
    rows, columns = np.nonzero(np.isfinite(result.pvalues))
    i, j = np.rint([48 * result.freqs[0][rows], 48 * result.freqs[1][columns]]).astype(int)
    assert len(i) > 100
    expected = oracle.across_phase(a[:, i] * b[:, j] * c[:, i + j].conj(), length)
    for name, values in expected.items():
        tolerance = 1e-5 if dtype == "float64" else 5e-3
        assert result._evidence[name][rows, columns] == pytest.approx(values, tolerance, 1e-5)


def test_a_leg_near_zero_has_no_pvalue():
    pvalues = gpuhos.bicoherence(oracle.noise(4096), nperseg=32, null="blocks").pvalues
    assert np.isnan(pvalues[:, :3]).all()
    assert np.isfinite(pvalues[5, 3])


def test_too_few_segments_are_told_of():
    with pytest.warns(gpuhos.SignificanceWarning, match="too few"):
        gpuhos.bicoherence(oracle.noise(600), **BLOCKS).peaks()


def test_the_error_covers_a_biphase_that_wanders():
    point = [(f, f) for f in PLANTED_AT]
    result = gpuhos.bicoherence(coupled(1, sway=0.3)(200, 32_768), bands=point, **BLOCKS)
    assert np.mean(abs(result.biphase) < 1.96 * result.biphase_error) >= 0.9


def test_a_stream_has_the_same_blocks():
    x = oscillators(0.02)(1, 9000)[0]
    stream = gpuhos.Accumulator(**BLOCKS)
    for chunk in np.array_split(x, 7):
        stream.update(chunk)
    oracle.assert_close(stream.bicoherence().pvalues, gpuhos.bicoherence(x, **BLOCKS).pvalues, 1e-4)
