"""`mode_decomposition`, against a fine scan and theory."""

import numpy as np
import pytest

import gpuhos

from .. import oracle
from ..oracle import assert_close, noise

SPACE = np.linspace(0, 6, 12)[:, None]


def waves(seed, wander, *, coupled, n=1024):
    """Travelling waves at bins 9, 4 and 13 of 32, in noise."""
    rng = np.random.default_rng(seed)
    phases = 2 * np.pi * np.outer([9, 4, 13], np.arange(n)) / 32 + rng.uniform(0, 7, (3, 1))
    a, b, c = phases + wander * rng.normal(size=(3, n)).cumsum(axis=1)
    total = np.cos(a - SPACE) + np.cos(b - SPACE) + np.cos((a + b if coupled else c) - 2 * SPACE)
    return total + rng.normal(size=total.shape)


@pytest.mark.parametrize("scale", [1, 1e-30])
def test_it_reaches_the_maximum_of_a_fine_scan(scale, backend):
    x, weights = scale * noise(9, 56), np.linspace(1, 2, 9)
    result = gpuhos.mode_decomposition(
        x, 8, weights=weights, nperseg=8, backend=backend, max_memory=1_400_000
    )
    Q = np.array([oracle.spectra(row, nperseg=8)[0] for row in x]) / 4
    turns = np.exp(2j * np.pi * np.arange(2000) / 2000)[:, None, None]
    for first, second in result.triads.tolist():
        M = (
            (Q[..., first + second].conj().T * weights)
            @ (Q[..., first] * Q[..., second])
            / Q.shape[1]
        )
        scanned = np.linalg.eigvalsh(turns * M + (turns * M).conj().swapaxes(1, 2)).max() / 2
        assert 1 - 1e-9 < abs(result.values[first, second + 3]) / scanned < 1 + 2e-6


def test_locked_waves_and_their_modes(tmp_path):
    rng = np.random.default_rng(0)
    shapes = rng.normal(size=(3, 4, 5, 2)) @ [1, 1j]
    a, b = 2 * np.pi * (np.outer([5, 3], np.arange(32) / 32)[:, None] + rng.random((2, 6, 1)))
    time = np.exp(1j * np.array([a, b, a + b]).reshape(3, -1))
    field = np.einsum("wyx,wt->tyx", shapes, time).real
    field[:, 1, 1] = shapes[:, 1, 1] = np.nan
    result = gpuhos.mode_decomposition(field, 32, axis=0, window="boxcar", nperseg=32, noverlap=0)
    assert result.values[5, 15 + 3] == pytest.approx(
        np.nansum(shapes[0] * shapes[1] * shapes[2].conj()) / 8
    )
    mode, _ = result.mode(5, 3)
    assert_close(abs(mode), abs(shapes[2]) / np.sqrt(np.nansum(abs(shapes[2]) ** 2)))

    result.save(tmp_path / "a.npz")
    with pytest.raises(ValueError, match="x=field"):
        gpuhos.load(tmp_path / "a.npz").mode(5, 3)
    assert_close(gpuhos.load(tmp_path / "a.npz").mode(5, 3, field)[0], mode)
    assert len(result.plot_mode(5, 3)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("wander", [0.05, 0.1, 0.3])
def test_uncoupled_waves_hold_the_level_and_a_planted_triad_is_found(wander):
    def peaks(seed, coupled):
        field = waves(seed, wander, coupled=coupled, n=512)
        return gpuhos.mode_decomposition(field, 32, nperseg=32, bands=[(7, 11), (3, 6)]).peaks()

    assert sum(len(peaks(seed, False)) > 0 for seed in range(60)) <= 6
    assert sum((9, 4) in peaks(seed, True)[["f1", "f2"]].tolist() for seed in range(10)) >= 9
