"""``nperseg="auto"``."""

import numpy as np
import pytest

import gpuhos

from ..conftest import ROOT
from ..oracle import ar1
from ..simulated import rate, white


@pytest.mark.doubted
def test_it_separates_close_harmonics():
    phase = 2 * np.pi * 211 / 48_000 * np.arange(70_000) + 0.003 * white(1, 70_000, 1)[0].cumsum()
    x = sum(np.cos(k * phase + k**2) / k for k in range(1, 9)) + white(1, 70_000)[0] / 5
    result = gpuhos.bicoherence(x, 48_000, nperseg="auto")
    peaks = np.array(result.peaks(limit=5)[["f1", "f2"]].tolist()) / 211
    assert result.nperseg in (1024, 2048)
    assert (abs(peaks - peaks.round()) < 0.25).all(axis=1).sum() >= 4


@pytest.mark.doubted
def test_it_serves_309_sunspot_numbers():
    result = gpuhos.bicoherence(gpuhos.read(ROOT / "examples/data/sunspots.csv"), nperseg="auto")
    assert result.nsegments >= 16
    assert result.peaks()[0]["f1"] == pytest.approx(1 / 11, abs=0.02)


def test_noise_keeps_its_false_alarm_rate():
    results = [gpuhos.bicoherence(x, nperseg="auto") for x in ar1(100, 3000, pole=0.8)]
    assert 0.035 < np.mean([rate(result.pvalues) for result in results]) < 0.065
    assert np.mean([result.significant().any() for result in results]) <= 0.1
