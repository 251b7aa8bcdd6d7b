import json

import numpy as np
import pytest

from ..conftest import ROOT
from ..simulated import PLANTED_AT, STEEP, UNEVEN, planted, white


def look(run, file):
    status, out, err = run(f"look {file} --json")
    assert (status, err) == (0, "")
    return json.loads(out)


def test_it_finds_the_coupled_channel_and_its_command_repeats_it(run, tmp_path):
    x = np.c_[white(1, 20_000, seed=5)[0], planted(1, 20_000, 0.4)[0]]
    np.savetxt("x.csv", x, delimiter=",", header="noise,coupled", comments="")
    report = look(run, "x.csv")
    assert report["channels"] == ["coupled"]
    assert (report["peaks"][0]["f1"], report["peaks"][0]["f2"]) == PLANTED_AT
    figure = (tmp_path / "x-look.png").read_bytes()
    (tmp_path / "x-look.png").unlink()
    again = json.loads(run(report["command"].removeprefix("gpuhos ") + " --json")[1])
    assert again["peaks"] == report["peaks"]
    assert (tmp_path / "x-look.png").read_bytes() == figure


@pytest.mark.parametrize(
    ("make", "flag"),
    [
        (lambda: white(20, 8192), "--level 0.0015"),
        (lambda: UNEVEN["one burst"](1, 30_000), "--null blocks"),
        (lambda: STEEP["low-passed"](1, 30_000), "--window kaiser,30"),
        (lambda: np.where(np.arange(9000) == 99, np.nan, white(1, 9000)), "--nan-policy split"),
    ],
)
def test_awkward_noise_shows_nothing(run, make, flag):
    np.save("noise.npy", make())
    report = look(run, "noise.npy")
    assert flag in report["command"]
    assert report["peaks"] == []


def test_a_second_try_with_shorter_segments_finds_a_weak_broad_coupling(run):
    np.save("weak.npy", np.random.default_rng(0).gamma(3, size=8192))
    report = look(run, "weak.npy")
    assert (report["level"], report["nperseg"]) == (0.02, 64)
    assert report["peaks"]


def test_a_short_record_takes_the_gaussian_null(run):
    report = look(run, ROOT / "examples/data/sunspots.csv")
    assert (report["null"], report["tentative"]) == ("gaussian", True)
    assert report["finding"].startswith("Tentative")
    assert report["peaks"][0]["f1"] == pytest.approx(1 / 11, rel=0.1)
