import numpy as np
import pytest

import gpuhos

from ..engine.test_execution import traced
from ..oracle import ar1, assert_close
from ..simulated import UNEVEN, discovering, planted, rate, white

SMALL = {"nperseg": 32, "count": 39, "rng": 0}
NULLS = {
    "phase": ar1,
    "iaaft": lambda *shape: np.exp(ar1(*shape) / 3),
    "segment": UNEVEN["stepped in loudness"],
}


@pytest.mark.parametrize("method", NULLS)
def test_each_method_holds_its_size(method):
    result = gpuhos.surrogate_test(NULLS[method](60, 2048), method=method, **SMALL)
    assert 0.025 < np.mean(result.pvalues[np.isfinite(result.pvalues)] <= 0.05) < 0.07
    assert discovering(result) <= 0.12


@pytest.mark.parametrize("method", NULLS)
def test_each_method_has_power(method):
    result = gpuhos.surrogate_test(planted(5, 8192, 0.5), method=method, **SMALL | {"nperseg": 64})
    assert result.significant()[:, 12:15, 4:8].any(axis=(1, 2)).all()


@pytest.mark.parametrize("trials", [1, 32])
def test_shuffling_tests_a_coupling_between_channels(trials):
    x = white(41, 4096) ** 2  # each has a bispectrum of its own
    x[0] = x[1]
    triples = [(k, k + 1, k + 1) for k in range(40)]
    result = gpuhos.surrogate_test(
        x.reshape(41, trials, -1), 1, "shuffle", triples=triples, epochs=1, **SMALL
    )
    found = result.significant().any(axis=(1, 2))
    assert found[0]
    assert found[1:].mean() <= 0.13
    assert rate(result.pvalues[1:]) < 0.06


def test_a_seed_gives_the_same_pvalues_on_every_backend(backend):
    x, options = ar1(600), SMALL | {"count": 9}
    ours, theirs = (gpuhos.surrogate_test(x, backend=own, **options) for own in (backend, "numpy"))
    np.testing.assert_array_equal(ours.pvalues, theirs.pvalues)
    assert set(np.unique(ours.pvalues[np.isfinite(ours.pvalues)] * 10).round(9)) == set(
        range(1, 11)
    )
    assert_close(ours.values, gpuhos.bicoherence(x, nperseg=32).values)


def test_memory_does_not_grow_with_the_count_and_there_is_a_bar(capsys):
    x = ar1(20_000)
    few, many = (
        traced(lambda n=n: gpuhos.surrogate_test(x, count=n, workers=1, backend="numpy"))[1]
        for n in (3, 40)
    )
    assert many < 1.1 * few
    gpuhos.surrogate_test(x, count=3, progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize("size", [0.4, 1])
@pytest.mark.parametrize("options", [{}, {"noverlap": 96}, {"window": "boxcar", "noverlap": 0}])
def test_the_biphases_error_covers_the_truth(size, options):
    x = planted(400, 8192, size, biphase=1)
    result = gpuhos.bicoherence(x, nperseg=128, bands=[(26 / 128,) * 2, (11 / 128,) * 2], **options)
    assert 0.91 < np.mean(abs(result.biphase - 1) < 1.96 * result.biphase_error) < 0.985
