"""Every option meets every estimator: it takes effect, or it is refused by name."""

import numpy as np
import pytest

import gpuhos
from gpuhos.arguments.option_groups import DEFAULTS

from ..oracle import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning")

X = np.random.default_rng(0).poisson(3, (3, 3, 1024)) * 1.0
FRAMED, CROSSED = {"frame": 512}, {"triples": [(0, 1, 2)]}
NARROW = {"bands": [(0.12, 0.19)] * 3}
ESTIMATORS = {
    "bispectrum": {},
    "cross_bispectrum": CROSSED,
    "trispectrum": NARROW,
    "polyspectrum": {},
    "bicoherence": {},
    "cross_bicoherence": CROSSED,
    "tricoherence": NARROW,
    "sliding_bispectrum": FRAMED,
    "sliding_bicoherence": FRAMED,
    "sliding_cross_bispectrum": FRAMED | CROSSED,
    "sliding_cross_bicoherence": FRAMED | CROSSED,
    "wavelet_bicoherence": {"resolution": 1 / 32},
    "wavelet_cross_bicoherence": {"resolution": 1 / 32} | CROSSED,
    "pac": {},
    "time_delay": {},
    "surrogate_test": {"count": 1, "rng": 0},
    "wave_shape": {},
    "gaussianity_test": {},
    "linearity_test": {},
    "cumulant": {"order": 3, "maxlag": 3},
    "indirect_bispectrum": {},
    "tiles": {},
    "Accumulator": {},
}
CHANGES = {
    "null": "robust",
    "window": ("tukey", 0.5),
    "nperseg": "auto",
    "noverlap": 3,
    "nfft": 300,
    "detrend": "linear",
    "scaling": "spectrum",
    "axis": 0,
    "epochs": 0,
    "picks": [2, 0],
    "smooth": 3,
    "step": 2,
    "domain": "full",
    "poisson": True,
    "center": True,
    "dtype": "float32",
}
"""Each changes the numbers. The other options have a test of their own below."""
WHOLE_RECORD = "cumulant", "indirect_bispectrum"
IMPOSSIBLE = {"backend": "abacus", "workers": 0, "max_memory": 1, "out": np.empty(1)}


def numbers(name, x, **options):
    call, options = getattr(gpuhos, name), ESTIMATORS[name] | options
    result = (
        call(**options).update(x).bicoherence() if name == "Accumulator" else call(x, **options)
    )
    result = next(result) if name == "tiles" else result
    if options.get("scaling") and hasattr(result, "power"):
        return result.power[0]  # a coherence itself has no units
    if getattr(result, "null", None) == "robust":
        return result.pvalues
    return np.asarray(getattr(result, "values", result))


def tapered(name):
    has_taper = not any(word in name for word in ("wavelet", "ity_test", "cumulant", "indirect"))
    return {"window": "boxcar"} if has_taper else {}


def refuses_or_changes(name, option, x=X[0], **changed):
    usual = tapered(name)
    try:
        other = numbers(name, x, **usual | changed)
    except (TypeError, ValueError) as error:
        assert option in str(error)
    else:
        assert not np.array_equal(numbers(name, X[0], **usual), other, equal_nan=True)


def test_these_tests_try_every_option():
    assert {*CHANGES, *IMPOSSIBLE, "bands", "nan_policy", "progress"} >= set(DEFAULTS)


@pytest.mark.parametrize("option", CHANGES)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_no_option_is_ignored(name, option):
    if option == "axis":
        assert_close(numbers(name, X[0].T, axis=0), numbers(name, X[0]))
    elif option == "epochs":
        assert_close(numbers(name, X[:1], epochs=0), numbers(name, X[0]))
    elif option == "noverlap" and name in WHOLE_RECORD:
        overlapping = numbers(name, X[0], nperseg=256, noverlap=128)
        assert not np.allclose(numbers(name, X[0], nperseg=256), overlapping, equal_nan=True)
    else:
        refuses_or_changes(name, option, **{option: CHANGES[option]})


@pytest.mark.parametrize("name", ESTIMATORS)
def test_bands_and_gaps_are_not_ignored(name):
    refuses_or_changes(name, "bands", bands=[(0.1, 0.2)] * (3 if name.startswith("tri") else 2))
    gapped = np.concatenate([X[0], X[1], np.full((3, 1), np.nan), X[2]], axis=1)
    with pytest.raises(ValueError, match="NaN"):
        numbers(name, gapped)
    short = {"nperseg": 512} if name in WHOLE_RECORD else {}
    short |= {"method": "segment"} if name == "surrogate_test" else {}
    refuses_or_changes(name, "nan_policy", gapped, nan_policy="omit", **short)


@pytest.mark.parametrize("option", IMPOSSIBLE)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_no_way_of_running_is_ignored(name, option):
    with pytest.raises((TypeError, ValueError), match=option):
        numbers(name, X[0], **{option: IMPOSSIBLE[option]})


@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - {"tiles"}))
def test_progress_is_shown_or_refused(name, capsys):
    try:
        numbers(name, X[0], progress=True)
    except TypeError as error:
        assert "progress" in str(error)
    else:
        assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nperseq": 32}, "did you mean nperseg"),
        ({"sfreq": 100}, "did you mean fs"),
        ({"n_jobs": 2}, "did you mean workers"),
    ],
)
def test_an_unknown_option_names_the_nearest(options, message):
    with pytest.raises(TypeError, match=message):
        gpuhos.bicoherence(X[0], **options)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_pools_trials_and_takes_a_recording(name):
    plain = numbers(name, X[0])
    assert_close(numbers(name, X[:1], epochs=0), plain)
    pooled = numbers(name, X, epochs=0)
    assert pooled.shape == plain.shape
    assert not np.allclose(pooled, plain, equal_nan=True)
    assert_close(numbers(name, X.swapaxes(0, 1), epochs=1), pooled)
    assert_close(numbers(name, gpuhos.Recording(X[0], 1.0, list("abc"))), plain)


def test_a_taper_that_is_changed_in_place_is_read_again():
    x, taper = np.random.default_rng(0).exponential(size=400), np.hamming(16)
    gpuhos.bispectrum(x, window=taper)
    taper[:] = 1
    expected = gpuhos.bispectrum(x, window="boxcar", nperseg=16).values
    np.testing.assert_allclose(gpuhos.bispectrum(x, window=taper).values, expected)
