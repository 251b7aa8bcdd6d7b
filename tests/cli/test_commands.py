import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuhos
from gpuhos.backends.numpy import NumpyBackend

from ..oracle import assert_close
from .conftest import NAMES, X


@pytest.mark.parametrize("command", ["bispectrum", "bicoherence"])
def test_the_summary_lists_the_coupling(run, command):
    command += " x.csv --channel coupled --nperseg 64 --window boxcar --noverlap 0"
    status, out, err = run(command)
    assert (status, err) == (0, "")
    assert out.split("pvalue\n")[1].split()[:2] == ["9", "5"]
    report = json.loads(run(command + " --json")[1])
    assert (report["fs"], report["nsegments"], report["peaks"][0]["f1"]) == (64, 32, 9)


@pytest.mark.parametrize("command", ["bispectrum", "bicoherence", "trispectrum"])
def test_every_output_holds_the_librarys_values(run, command, tmp_path):
    expected = getattr(gpuhos, command)(X, 10, nperseg=32, smooth=3, window=("kaiser", 4)).values
    options = "x.csv --channel 0 --channel 1 --fs 10 --nperseg 32 --smooth 3 --window kaiser,4"
    for output in "r.npz --plot r.png", "r.nc", "r.csv":
        assert run(f"{command} {options} -o {output}")[::2] == (0, "")

    def values(columns):
        return (
            columns[command] if command == "bicoherence" else columns["real"] + 1j * columns["imag"]
        )

    assert_close(gpuhos.load("r.npz").values, expected)
    assert json.loads(run("info r.npz --json")[1])["channels"] == NAMES
    assert_close(values(xr.load_dataset("r.nc")), expected)
    table = pd.read_csv("r.csv")
    assert_close(values(table), expected[np.isfinite(expected)])
    assert set(table["channel"]) == {"coupled", "'=1+1"}
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_too_many_panels_are_refused_before_the_work(run, tmp_path):
    status, _, err = run("bispectrum x.csv -o b.npz --plot b.png" + " --channel 0" * 17)
    assert status == 2
    assert "17 panels" in err
    assert not (tmp_path / "b.npz").exists()


def test_info_and_test(run):
    channels = json.loads(run("info x.csv --json")[1])["channels"]
    assert channels[0] == {
        "number": 0,
        "name": "coupled",
        "fs": 64,
        "samples": 2048,
        "duration": 32,
    }
    tests = json.loads(run("test x.csv --channel 1 --json")[1])["tests"]
    assert tests[0]["statistic"] == pytest.approx(gpuhos.gaussianity_test(X[1]).statistic)


def test_doctor_checks_the_cuda_devices_too(run, cupy):
    status, out, _ = run("doctor --json")
    assert status == 0
    found = {(row["backend"], row["status"]) for row in json.loads(out)["backends"]}
    assert found == {("cuda", "ok"), ("cpu", "ok"), ("numpy", "ok")}


def test_doctor_notices_a_wrong_backend(run, monkeypatch):
    monkeypatch.setattr(NumpyBackend, "products", lambda *arguments: None)
    status, out, _ = run("doctor --json")
    assert (status, json.loads(out)["backends"][-1]["status"]) == (1, "wrong")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("bispectrum missing.csv", "missing.csv: No such file"),
        ("bispectrum .", "Is a directory"),
        ("bispectrum x.csv", "--channel from 0 'coupled', 1 '=1+1'"),
        ("bispectrum x.csv --channel 5", "is not in it"),
        ("bispectrum x.csv --channel 0 --nperseg 9999", "--nperseg 9999 is longer"),
        ("bispectrum x.csv --channel 0 --nperseg many", "invalid int value"),
        ("bispectrum x.csv --channel 0 --bands 1 2 3", "odd count"),
        ("bispectrum x.csv --channel 0 --nfft 100000000", "would take"),
        ("bispectrum x.csv --channel 0 --max-memory 1kB", "too small"),
        ("bispectrum x.csv --channel 0 --backend tpu", "--backend 'tpu' is unknown"),
        ("bispectrum x.csv --channel 0 -o x.csv", "is the input file"),
        ("bispectrum x.csv --channel 0 -o r.xls", "no known ending"),
        ("bispectrum x.csv --channel 0 --plot nowhere/r.png", "does not exist"),
        ("bicoherence x.csv --channel 0 --nperseg 2048", "1 everywhere"),
        ("bicoherence x.csv --channel 0 --hop 9", "pass --frame"),
        ("bicoherence x.csv --channel 0 --method phase", "pass --surrogates"),
        ("bicoherence x.csv --channel 0 --surrogates 19 --null robust", "do not go together"),
        ("bicoherence x.csv --channel 0 --poisson", "pass --window 'boxcar'"),
        ("bicoherence x.csv --channel 0 --epochs 0", "use --trial-length"),
        ("wavelets x.csv --channel 0 --null robust", "neighbouring times"),
        ("pac x.csv --pair 0 left", "is not in it"),
        ("delay x.csv --pair 0 0", "with itself"),
    ],
)
def test_a_mistake_gives_one_line(run, command, message):
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_help_has_examples_and_loads_nothing_heavy(python):
    code = """
import runpy, sys
sys.argv = ["gpuhos", "--help"]
try:
    runpy.run_module("gpuhos", run_name="__main__")
finally:
    print("numpy" in sys.modules)
"""
    out = python(code)
    assert "gpuhos bicoherence" in out
    assert out.endswith("False")


def test_features_of_many_files_survive_a_bad_one(run, tmp_path):
    x = np.random.default_rng(0).exponential(size=(2, 600))
    np.savetxt("a.csv", x.T, delimiter=",", header="=u,v", comments="")
    status, out, _ = run(
        "features a.csv none.csv a.csv --fs 10 --region low 0 2 --frame 400 -o t.csv"
    )
    heading, *rows = (line.split(",") for line in (tmp_path / "t.csv").read_text().splitlines())
    assert (status, len(rows), "none.csv" in out) == (1, 8, True)
    assert heading[:4] == ["file", "channel", "time", "low/sum"]
    expected = gpuhos.features(x[0, :400], 10, regions={"low": (0, 2)}).values
    assert (rows[0][1], list(map(float, rows[0][3:]))) == ("'=u", pytest.approx(expected))


@pytest.mark.parametrize(
    ("words", "call"),
    [
        (
            "power --pair 1 0 --norm none",
            lambda x: gpuhos.power_correlation(x, pairs=[(1, 0)], norm=None, nperseg=8),
        ),
        (
            "transfer --pair 1 0 --delay 2",
            lambda x: gpuhos.quadratic_transfer(x[1:], x[:1], nperseg=8),
        ),
        ("modes", lambda x: gpuhos.mode_decomposition(x, nperseg=8)),
    ],
)
def test_the_matrix_estimators(run, words, call):
    x = np.random.default_rng(0).exponential(size=(2, 200))
    np.save("x.npy", x)
    assert run(f"{words} x.npy --nperseg 8 -o r.npz --plot r.png")[0] == 0
    np.testing.assert_allclose(gpuhos.load("r.npz").values, call(x).values)
