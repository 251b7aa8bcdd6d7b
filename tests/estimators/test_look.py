"""`gpuhos.look`: what it chooses, and that it is not fooled."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import gpuhos

from .. import gauntlet, traps
from ..oracle import assert_close
from ..simulated import coupled, white

pytestmark = pytest.mark.doubted
N = 12_000


@pytest.mark.parametrize("name", gauntlet.UNCOUPLED | gauntlet.COUPLED)
def test_it_is_seldom_wrong(name):
    assert sum(gauntlet.is_wrong(name, N, seed) for seed in range(8)) <= 1


@pytest.mark.parametrize(
    ("x", "given", "expected"),
    [
        (traps.evoked(1, 128 * 90)[0], {"epochs": 0}, {"center": True, "nperseg": 128}),
        (np.random.default_rng(0).poisson(2, N), {}, {"poisson": True, "window": "boxcar"}),
        (white(1, N)[0], {"nperseg": 50, "null": "robust"}, {"nperseg": 50, "null": "robust"}),
    ],
)
def test_its_choices_repeat_it(x, given, expected):
    result = gpuhos.look(x, 100, **given)
    assert result.choices.items() >= expected.items()
    assert_close(gpuhos.bicoherence(x, 100, **result.choices).pvalues, result.pvalues, 0)


def test_it_passes_over_what_is_no_signal_and_pays_for_its_tries():
    t = np.arange(N)
    columns = {
        "micros": 39 * t % 10**5,
        "pulse": t % 500 < 20,
        "dead": 0 * t,
        "noise": white(1, N, 9)[0],
    }
    frame = pd.DataFrame(columns | {"wave": coupled(1)(1, N)[0]}).astype(float)
    result = gpuhos.look(frame, axis=0)
    assert (result.choices["picks"], result.level) == ((4,), 0.015)
    assert all(name in result.notes[0] for name in ("micros", "pulse", "dead"))


def test_it_resolves_a_comb_of_sidebands_and_a_low_line():
    knocks = np.zeros(200_000)
    knocks[np.random.default_rng(0).normal(410, 4, 480).cumsum().astype(int)] = 30
    ringing = scipy.signal.lfilter([1], [1, -1.5, 0.8], knocks)
    assert gpuhos.look(ringing + 2 * white(1, 200_000)[0]).nperseg >= 4 * 410
    low = np.cos(2 * np.pi * np.arange(60_000) / 90)
    assert gpuhos.look(low + 2 * white(1, 60_000)[0]).nperseg >= 4 * 90


def test_it_says_when_a_coupling_is_only_hum():
    phase = 2 * np.pi * 50 * np.arange(N) / 500
    result = gpuhos.look(np.cos(phase) + 0.5 * np.cos(2 * phase) + white(1, N)[0], 500)
    assert "mains hum" in result.notes[-1]


def test_short_records():
    assert "tentative" in gpuhos.look(white(1, 300)[0]).notes[0]
    with pytest.raises(ValueError, match="too few to look"):
        gpuhos.look(white(1, 20)[0])


def test_a_looped_record_is_doubted():
    with pytest.warns(gpuhos.SignificanceWarning, match="more than once"):
        gpuhos.look(np.tile(white(1, 3000)[0], 4))
