"""For every estimator, the backend, the threads and `max_memory` change nothing but rounding.

``python -m tests.test_mixed_running FIRST LAST`` runs other seeds than the few here. With ``cuda``
after them, it draws the emulated cuda backend.
"""

import sys
import warnings
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest

import gpuhos

from . import oracle

FIELDS = "values", "pvalues", "nsegments", "delay_error", "stderr"
REFUSALS = "leaves nothing", "1 everywhere", "center=True", "needs", "too short", "segments"


def wavelets(pick, options):
    chosen = {"resolution": pick(1 / 8, 1 / 16), "null": pick("gaussian", "blocks")}
    gaps = "raise" if options["nan_policy"] == "raise" else "omit"
    return gpuhos.wavelet_bicoherence, chosen | {"nan_policy": gaps, "cycles": pick(3, 6)}


def delays(pick, options):
    chosen = {"method": pick(1, 2, 3, 4, "weighted"), "antisymmetric": pick(False, True)}
    return gpuhos.time_delay, options | chosen


def comodulograms(pick, options):
    chosen = {"norm": pick("hagihira", "threenorm", None), "antisymmetric": pick(False, True)}
    return gpuhos.pac, options | chosen | {"null": pick(None, "robust", "blocks")}


def surrogates(pick, options):
    method = "segment" if options["nan_policy"] != "raise" else pick("phase", "iaaft", "segment")
    return gpuhos.surrogate_test, options | {"method": method, "count": 3, "rng": 0}


def fourth_cumulants(pick, options):
    return gpuhos.trispectrum, options | {"nperseg": 8, "smooth": pick(1, 2)}


def blocks(pick, options):
    return gpuhos.bicoherence, options | {"null": "blocks", "smooth": pick(1, 1, 3, 6)}


def bispectra(pick, options):
    smooth = pick(1, 1, 2, 5, [1, 3, 2], [[1, 2], [0, 4], [3, 1]])
    chosen = {"smooth": smooth, "step": pick(1, 1, 2), "domain": pick("principal", "full")}
    return gpuhos.bispectrum, options | chosen


def transfers(pick, options):
    def estimator(x, **options):
        return gpuhos.quadratic_transfer(x[:, 0], x[:, 1], **options)

    return estimator, options | {"nperseg": pick(6, 9), "method": pick("least-squares", "ritz")}


def features(pick, options):
    # The phase entropy of a real value would follow the rounding, so no region reaches Nyquist.
    return gpuhos.features, options | {
        "norm": pick(None, "kim-powers"),
        "regions": {"a": (0, 0.45)},
    }


def power_correlations(pick, options):
    chosen = {"norm": pick("pearson", None), "pairs": pick(None, [(0, 1)]), "stderr": True}
    return gpuhos.power_correlation, options | chosen


ESTIMATORS = [wavelets, delays, comodulograms, surrogates, fourth_cumulants, blocks]
ESTIMATORS += [features, power_correlations, bispectra, transfers]


def check(seed, backends=("numpy", "cpu")):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    options = {
        "nperseg": int(rng.integers(9, 25)),
        "window": pick("hann", "boxcar"),
        "detrend": pick("constant", "linear", False),
        "nan_policy": pick("raise", "omit", "split"),
        "center": pick(False, False, False, True),
    }
    x = oracle.noise(
        pick(1, 1, 4), pick(2, 2, 2, 3, 3, 3, 9, 17), int(rng.integers(200, 900)), seed=seed
    )
    x[:, 1] += np.roll(x[:, 0], 2, axis=-1)
    x *= 10.0 ** pick(0, 0, -30, 20)
    for _ in range(0 if options["nan_policy"] == "raise" else pick(1, 3)):
        x[tuple(rng.integers(x.shape))] = np.nan
    estimator, options = pick(*ESTIMATORS)(pick, options)
    if estimator in (gpuhos.time_delay, gpuhos.wavelet_bicoherence) or backends == ["cuda"]:
        x = x[:, :9]  # more would only take longer
    running = {"backend": pick(*backends), "workers": pick(1, 2, 3)}
    contained = pick(x, x, da.from_array(x, (2, max(2, x.shape[1] - 1), 150)))

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            plain = estimator(x, epochs=0, backend="numpy", workers=1, **options)
        except ValueError as error:
            assert any(words in str(error) for words in REFUSALS)
            return
        with dask.config.set(scheduler="synchronous"):
            try:
                budget = pick(None, 3 << 20, 1 << 20)
                result = estimator(contained, epochs=0, max_memory=budget, **running, **options)
            except ValueError as error:
                assert "max_memory=" in str(error)
                result = estimator(contained, epochs=0, **running, **options)
        for name in FIELDS:
            compare(name, plain, result)


def compare(name, plain, result):
    try:
        expected = getattr(plain, name, None)
    except ValueError:  # it has no null
        return
    if expected is None:
        return
    ours = getattr(result, name)
    assert np.array_equal(np.isnan(ours), np.isnan(expected)), name
    size = np.nanmax(np.abs(expected), initial=0)
    assert not np.any(abs(ours - expected) > (1e-4 if name == "pvalues" else 1e-7) * size), name


@pytest.mark.parametrize("seed", [*range(90), 214, 623])
def test_on_the_processor(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 124))
def test_on_cuda(seed, cupy):
    check(seed, ["cuda"])


if __name__ == "__main__":
    from .test_mixed import sweep

    first, last, *named = sys.argv[1:]
    if named:
        from .cuda import stand_in

        sys.modules.update(stand_in.MODULES)
    backends = named or ("numpy", "cpu")
    sys.exit(sweep(partial(check, backends=backends), int(first), int(last)))
