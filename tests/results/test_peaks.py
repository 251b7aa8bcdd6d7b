"""Which peaks are listed, and where; and values that can be compared between conditions."""

import numpy as np
import pytest

import gpuhos

from ..simulated import white
from ..traps import broad_coupling, false_share

pytestmark = pytest.mark.doubted


def test_a_broad_coupling_does_not_let_noise_in():
    peaks = gpuhos.bicoherence(broad_coupling(100, 40_000), nperseg=128, null="robust").peaks()
    assert len(peaks) > 100
    assert false_share(peaks, 100) <= 0.05


@pytest.mark.parametrize("frequency", [82.3, 101.5, 140.6])
def test_a_strong_line_is_placed_within_a_bin_and_nothing_at_zero(frequency):
    phase = 2 * np.pi * frequency * np.arange(4096) / 1000
    x = np.cos(phase) + 0.2 * np.cos(2 * phase) + 0.01 * white(1, 4096)[0]
    peaks = gpuhos.bicoherence(x, 1000, nperseg=128, null="robust").peaks()
    assert abs(peaks["f1"][0] - frequency) < 1000 / 128
    assert abs(peaks["f2"][0] - frequency) < 1000 / 128
    assert peaks["f2"].all()


@pytest.mark.parametrize("null", ["gaussian", "robust"])
@pytest.mark.parametrize("segments", [8, 100])
def test_debiased_noise_has_a_mean_of_zero(segments, null):
    result = gpuhos.bicoherence(white(300, 32 * segments), nperseg=32, null=null)
    inside = np.s_[:, 4:, 3:]
    assert abs(np.nanmean(result.debiased()[inside])) < 0.1 * np.nanmean(result.values[inside])
