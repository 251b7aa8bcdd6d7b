"""`summed` and `total`."""

import numpy as np
import pytest

import gpuhos

from ..oracle import TRIAD, assert_close, noise
from ..simulated import white


@pytest.mark.parametrize("domain", ["principal", "unaliased"])
def test_they_are_means_over_the_points_with_no_leg_at_zero(backend, domain):
    options = {"frame": 200, "nperseg": 16, "domain": domain, "backend": backend}
    result = gpuhos.sliding_bicoherence(noise(2, 400), 16, **options)
    f1, f2 = np.meshgrid(*result.freqs, indexing="ij")
    used = (f1 * f2 * (f1 + f2) != 0) & np.isfinite(result.values[0, 0])
    freqs, values = result.summed()
    assert freqs.tolist() == sorted(set((f1 + f2)[used]))
    expected = [result.values[..., used & (f1 + f2 == f)].mean(axis=-1) for f in freqs]
    assert_close(values, np.stack(expected, axis=-1))
    assert_close(result.total(), result.values[..., used].mean(axis=-1))


def test_noise_gives_one_over_the_segments():
    total = gpuhos.bicoherence(white(1, 64 * 200)[0], **TRIAD).total()
    assert total == pytest.approx(1 / 200, rel=0.15)


def test_order_four_is_refused():
    with pytest.raises(ValueError, match="for order 3"):
        gpuhos.tricoherence(noise(500), nperseg=16).total()
