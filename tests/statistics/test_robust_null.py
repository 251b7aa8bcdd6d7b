import math

import numpy as np
import pytest

import gpuhos

from ..oracle import TRIAD, assert_close, spectra
from ..simulated import STATIONARY, UNEVEN, discovering, planted, rate, white

SETTINGS = {
    "Hann, 50% overlap": {"nperseg": 128},
    "Hann, 75% overlap": {"nperseg": 128, "noverlap": 96},
    "padded to twice": {"nperseg": 64, "nfft": 128},
    "smooth=3": {"nperseg": 64, "smooth": 3},
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name", STATIONARY | UNEVEN)
@pytest.mark.doubted
def test_noise_of_any_loudness_holds_the_level(name, setting):
    x = (STATIONARY | UNEVEN)[name](30, 8192)
    result = gpuhos.bicoherence(x, null="robust", backend="cpu", **SETTINGS[setting])
    assert 0.035 * (name == "white") <= rate(result.pvalues) <= 0.06
    assert discovering(result) <= 0.1


@pytest.mark.doubted
def test_a_coupling_that_the_gaussian_null_finds_is_found():
    x = planted(40, 8192, 0.25)
    gaussian, robust = (
        gpuhos.bicoherence(x, nperseg=128, null=null)
        .significant()[:, 25:28, 10:13]
        .any(axis=(1, 2))
        for null in ("gaussian", "robust")
    )
    assert gaussian.all()
    assert robust.mean() >= 0.9


@pytest.mark.parametrize("smooth", [1, 3])
def test_its_statistic_is_the_direct_sum(backend, smooth):
    x = UNEVEN["modulated"](1, 64 * 40)[0]
    result = gpuhos.bicoherence(x, null="robust", smooth=smooth, backend=backend, **TRIAD)
    table, near = spectra(x, **TRIAD)[0], np.arange(smooth) - smooth // 2
    u, v = np.ix_(19 + near, 7 + near)
    means = (table[:, u] * table[:, v] * table[:, u + v].conj()).mean(axis=(1, 2))
    z = abs(means.sum()) ** 2 / (abs(means) ** 2).sum()
    assert result._evidence["z"][19, 7] == pytest.approx(z, rel=1e-9)
    # It lies between the laws of a product that is evenly spread in angle, and of a real one.
    low, high = sorted([math.exp(-z), math.erfc(math.sqrt(z / 2))])
    assert low - 1e-9 < result.pvalues[19, 7] < high + 1e-9
    assert_close(result.values, gpuhos.bicoherence(x, smooth=smooth, **TRIAD).values)
    np.testing.assert_array_equal(result.values > result.threshold(0.1), result.pvalues < 0.1)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda x, **how: gpuhos.cross_bicoherence(x[0], x[1], x[1], **how),
        lambda x, **how: gpuhos.sliding_bicoherence(x, frame=8000, hop=32, **how),
        lambda x, **how: (
            gpuhos.Accumulator(**how).update(x[:, :999]).update(x[:, 999:]).bicoherence()
        ),
        lambda x, **how: gpuhos.bicoherence(x.reshape(len(x), 8, -1), epochs=1, **how),
        gpuhos.tricoherence,
    ],
)
@pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning")
def test_every_form_takes_it(estimate):
    x = UNEVEN["stepped in loudness"](6, 8192)
    gaussian, robust = (estimate(x, nperseg=32, null=null) for null in ("gaussian", "robust"))
    assert (gaussian.null, robust.null) == ("gaussian", "robust")
    assert rate(robust.pvalues) < 0.06 < rate(gaussian.pvalues) / 2


def test_too_few_segments_are_named():
    with pytest.warns(gpuhos.SignificanceWarning, match="too few for null='robust'"):
        gpuhos.bicoherence(white(1, 1500), null="robust").peaks()
