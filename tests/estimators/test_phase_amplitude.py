import numpy as np
import pytest

import gpuhos

from .. import oracle
from ..conftest import ROOT
from ..oracle import noise, spectra
from ..simulated import rate, with_peaks
from ..traps import mixed_trials

RECORDED = np.load(ROOT / "tests/data/pybispectra.npz")
LIKE_THEIRS = {"epochs": 0, "window": np.hanning(40), "detrend": "linear"}
BANDS = {"epochs": 0, "bands": [(4, 8), (34, 46)]}


def coupled(lag=0, seed=0):
    """Trials of a slow wave at 6 Hz, and of a fast one at 40 Hz that it modulates."""
    rng, t = np.random.default_rng(seed), np.arange(128) / 128
    slow, fast = rng.random((2, 150, 1))
    carrier = np.cos(2 * np.pi * (40 * t + fast))
    waves = np.cos(2 * np.pi * (6 * t + slow)), np.cos(2 * np.pi * (6 * (t - lag) + slow))
    return waves[0], (1 + waves[1]) * carrier, 0.3 * rng.normal(size=(150, 2, 128))


@pytest.mark.parametrize("antisymmetric", [False, True])
@pytest.mark.parametrize("norm", [None, "hagihira"])
def test_matches_pybispectra(backend, antisymmetric, norm):
    x, options = RECORDED["x"].astype(float), {"bands": [(1, 5), (7, 14)], **LIKE_THEIRS}
    result = gpuhos.pac(x, 40, [(0, 1), (1, 0)], antisymmetric, norm, backend=backend, **options)
    expected = RECORDED[f"pac{antisymmetric:d}{norm is not None:d}"]
    np.testing.assert_allclose(result.values, expected, rtol=1e-9)


def test_threenorm_is_the_direct_sum(backend):
    x = noise(2, 600)
    result = gpuhos.pac(x, 32, [(0, 1)], True, "threenorm", nperseg=32, backend=backend)
    (a, _), (b, _) = (spectra(row, nperseg=32) for row in x)
    sides = [(u[:, 3], v[:, 7], b[:, 10].conj()) for u, v in ((a, b), (b, a))]
    first, second = (np.prod(legs, axis=0).mean() for legs in sides)
    norms = sum(np.prod((np.abs(legs) ** 3).mean(axis=1)) ** (1 / 3) for legs in sides)
    assert result.values[0, 3, 7] == pytest.approx(abs(first - second) / norms, rel=1e-10)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_it_never_passes_one(backend, dtype):
    x = np.tile(noise(2, 32), 9)
    assert (
        np.nanmax(gpuhos.pac(x, nperseg=32, noverlap=0, dtype=dtype, backend=backend).values) == 1
    )


def test_mixing_is_removed_and_a_lagged_coupling_survives():
    def both(x):
        return [gpuhos.pac(x, 128, [(0, 1)], own, **BANDS).values[0, 2, 6] for own in (False, True)]

    slow, fast, hiss = coupled()
    plain, antisymmetric = both((slow + fast)[:, None] * [[1], [0.6]] + hiss)
    assert plain > 0.9
    assert antisymmetric < 0.03
    slow, fast, hiss = coupled(lag=0.03)
    assert min(both(np.stack([slow, fast], axis=1) + hiss)) > 0.85


def test_all_pairs_are_labelled_drawn_and_tested():
    slow, fast, hiss = coupled()
    x = gpuhos.Recording(np.stack([slow, fast], axis=1) + hiss, 128, ["deep", "$scalp"])
    result = gpuhos.pac(x, **BANDS)
    assert result.pairs.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert result.to_xarray().target.values.tolist() == ["deep", "$scalp"] * 2
    assert result.plot(channel=("deep", "$scalp")).get_xlabel() == "Phase frequency (Hz)"
    assert np.argmax(result.plot(show="matrix").images[0].get_array().T) == 1
    tested = gpuhos.surrogate_test(
        x, method="shuffle", count=39, rng=0, pairs=[(0, 1), (1, 0)], **BANDS
    )
    assert tested.significant().any(axis=(1, 2)).tolist() == [True, False]


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (noise(2, 300), {"pairs": [(0, 2)]}, "pairs has 2, which is not a channel"),
        (noise(2, 300), {"pairs": [("Fz", 1)]}, "pairs has 'Fz'"),
        (noise(2, 300), {"pairs": [(1, 1)], "antisymmetric": True}, "with itself"),
        ([noise(2, 300), noise(3, 299)], {"epochs": 0}, "the same channels"),
    ],
)
def test_bad_pairs_and_trials(x, options, message):
    with pytest.raises(ValueError, match=message):
        gpuhos.pac(x, nperseg=32, **options)


@pytest.mark.parametrize("antisymmetric", [False, True])
@pytest.mark.parametrize("null", ["robust", "blocks"])
@pytest.mark.doubted
def test_pvalues_hold_their_level_on_correlated_channels(null, antisymmetric):
    x, pairs = mixed_trials(200, n=32)
    uneven = gpuhos.pac(x, 1, pairs, antisymmetric, null=null, epochs=0)
    even = gpuhos.pac(x[3:], 1, pairs, antisymmetric, null=null, epochs=0)
    assert rate(uneven.pvalues) < 0.06
    assert 0.03 < rate(even.pvalues) < 0.06
    assert max(with_peaks(uneven), with_peaks(even)) <= 0.1


@pytest.mark.parametrize("antisymmetric", [False, True])
def test_the_statistic_equals_the_direct_sum(antisymmetric, backend):
    x = noise(2, 16 * 40)
    options = {"nperseg": 16, "noverlap": 0}
    result = gpuhos.pac(x, 1, [(0, 1)], antisymmetric, null="robust", backend=backend, **options)
    seed, target = (oracle.spectra(row, **options)[0] for row in x)
    terms = seed[:, 2] * target[:, 5] * target[:, 7].conj()
    terms -= antisymmetric * target[:, 2] * seed[:, 5] * target[:, 7].conj()
    z = abs(terms.sum()) ** 2 / (abs(terms) ** 2).sum()
    assert result._evidence["z"][0, 2, 5] == pytest.approx(z, rel=1e-5)


def direct_statistics(x, pair, antisymmetric, options):
    """Z, and the scatter of 16 blocks across the biphase, at f1 from 2 to 4 and f2 from 5 to 15."""
    seed, target = (oracle.spectra(x[row], **options)[0] for row in pair)
    first, second = np.ix_(np.arange(2, 5), np.arange(5, 16))
    terms = seed[:, first] * target[:, second] - antisymmetric * target[:, first] * seed[:, second]
    terms = terms * target[:, first + second].conj()
    total = terms.sum(axis=0)
    return {
        "z": abs(total) ** 2 / (abs(terms) ** 2).sum(axis=0),
        "squared_realness": abs((terms**2).sum(axis=0) / (abs(terms) ** 2).sum(axis=0)) ** 2,
        **oracle.across_phase(terms, len(terms) // 16),
    }


@pytest.mark.parametrize("antisymmetric", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-8), ("float32", 2e-2)])
@pytest.mark.parametrize("max_memory", [None, 3 << 20])
@pytest.mark.parametrize("pairs", [None, [(7, 2), (3, 2), (2, 5)]])
def test_many_pairs_equal_the_direct_sum(
    pairs, max_memory, dtype, tolerance, antisymmetric, backend
):
    x = noise(8, 42 * 512)
    options = {"nperseg": 42, "noverlap": 0}
    running = {"dtype": dtype, "max_memory": max_memory, "backend": backend, "workers": 2}
    bands = [(2, 4), (5, 15)]
    result = gpuhos.pac(
        x, 42, pairs, antisymmetric, null="blocks", bands=bands, **options, **running
    )
    for pair in [7, 2], [2, 5]:
        channel = result.pairs.tolist().index(pair)
        for name, expected in direct_statistics(x, pair, antisymmetric, options).items():
            np.testing.assert_allclose(
                result._evidence[name][channel], expected, tolerance, tolerance / 100, err_msg=name
            )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.doubted
def test_a_channel_and_its_multiple_have_no_antisymmetric_coupling(dtype, backend):
    slow, fast, hiss = coupled()
    x = (slow + fast + hiss[:, 0])[:, None] * [[1], [0.7]]
    result = gpuhos.pac(
        x, 128, [(0, 1)], True, null="robust", dtype=dtype, backend=backend, **BANDS
    )
    assert np.nanmin(result.pvalues) > 0.5
