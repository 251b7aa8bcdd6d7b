"""The kernels that smooth and square each segment's plane, against the direct sum."""

import numpy as np
import pytest

import gpuhos

from ..oracle import assert_close, bins_of, spectra, weights_of

SEGMENTS = {"window": "boxcar", "nperseg": 24, "noverlap": 0}
WINDOWS = {
    "three": {"smooth": 3},
    "even": {"smooth": 2, "domain": "full"},
    "weights": {"smooth": [1, 3, 4, 2]},
    "wide": {"smooth": 7, "domain": "unaliased"},
    "stepped": {"smooth": 3, "step": 2},
    "apart": {"smooth": 2, "step": 3},
    "bands": {"smooth": 3, "bands": [(0.2, 0.3), (0.1, 0.25)]},
}


def direct_z(x, bins, smooth, is_counts):
    """|sum of W|² / sum of |W|², at every point."""
    table = spectra(x, **SEGMENTS)[0]
    events = x.reshape(len(table), -1).sum(axis=1)[:, None, None]
    weights, means = weights_of(smooth, 2), 0
    for (i, j), weight in np.ndenumerate(weights):
        u, v = np.ix_(bins[0] + i - len(weights) // 2, bins[1] + j - len(weights) // 2)
        a, b, c = (table[:, k % table.shape[1]] for k in (u, v, u + v))
        noise = abs(a) ** 2 + abs(b) ** 2 + abs(c) ** 2 - 2 * events
        means = means + weight * (a * b * c.conj() - is_counts * noise)
    return abs(means.sum(axis=0)) ** 2 / (abs(means) ** 2).sum(axis=0).clip(1e-300)


@pytest.mark.parametrize(("null", "poisson"), [("robust", False), ("blocks", True)])
@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.doubted
def test_every_point_equals_the_direct_sum(backend, window, null, poisson):
    options = WINDOWS[window]
    x = np.random.default_rng(0).poisson(2.0, (2, 24 * 203)) * 1.0
    result = gpuhos.bicoherence(
        x, null=null, poisson=poisson, backend=backend, **SEGMENTS, **options
    )
    for row, z, values in zip(x, result._evidence["z"], result.values, strict=True):
        expected = direct_z(row, bins_of(result), options["smooth"], poisson)
        has_value = np.isfinite(values) & np.isfinite(z)
        assert has_value.sum() > 5
        assert_close(z[has_value], expected[has_value].astype(float), 1e-8)
