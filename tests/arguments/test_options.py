"""Every option meets every estimator: it takes effect, or it is refused by name."""

import numpy as np
import pytest

import gpuhos

from ..oracle import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning")

X = np.random.default_rng(0).poisson(3, (3, 3, 1024)) * 1.0
FRAMED, CROSSED = {"frame": 512}, {"triples": [(0, 1, 2)]}
NARROW = {"bands": [(0.1, 0.15)] * 3}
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
OPTIONS = {"null": "robust", "poisson": True, "nperseg": "auto", "picks": [2, 0]}


def numbers(name, x, **options):
    call, options = getattr(gpuhos, name), ESTIMATORS[name] | options
    result = (
        call(**options).update(x).bicoherence() if name == "Accumulator" else call(x, **options)
    )
    result = next(result) if name == "tiles" else result
    if getattr(result, "null", None) == "robust":
        return result.pvalues
    return np.asarray(getattr(result, "values", result))


def tapered(name):
    has_taper = not any(word in name for word in ("wavelet", "ity_test", "cumulant", "indirect"))
    return {"window": "boxcar"} if has_taper else {}


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_no_option_is_ignored(name, option):
    plain = numbers(name, X[0], **tapered(name))
    try:
        changed = numbers(name, X[0], **tapered(name), **{option: OPTIONS[option]})
    except (TypeError, ValueError) as error:
        assert option in str(error)
    else:
        assert not np.array_equal(plain, changed, equal_nan=True)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_pools_trials_and_takes_a_recording(name):
    plain = numbers(name, X[0])
    assert_close(numbers(name, X[:1], epochs=0), plain)
    pooled = numbers(name, X, epochs=0)
    assert pooled.shape == plain.shape
    assert not np.allclose(pooled, plain, equal_nan=True)
    assert_close(numbers(name, X.swapaxes(0, 1), epochs=1), pooled)
    assert_close(numbers(name, gpuhos.Recording(X[0], 1.0, list("abc"))), plain)
