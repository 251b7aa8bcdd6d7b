"""Each estimator's command or flag gives the library's values."""

import json

import numpy as np
import pytest
import xarray as xr

import gpuhos

from ..oracle import assert_close, noise
from ..simulated import UNEVEN
from .conftest import NAMES, X

pytestmark = pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning")

SHORT = {"fs": 64, "nperseg": 32}
COMMANDS = {
    "bicoherence --channel all --null robust": lambda: gpuhos.bicoherence(
        X, null="robust", **SHORT
    ),
    "bicoherence --channel 'cou*' --frame 512 --hop 256": lambda: gpuhos.sliding_bicoherence(
        X[0], frame=512, hop=256, **SHORT
    ),
    "bispectrum --triple 0 1 coupled": lambda: gpuhos.cross_bispectrum(
        X, triples=[(0, 1, 0)], **SHORT
    ),
    "bicoherence --triple 1 0 0 --frame 1024": lambda: gpuhos.sliding_cross_bicoherence(
        X, triples=[(1, 0, 0)], frame=1024, **SHORT
    ),
    "bicoherence --channel 0 --trial-length 128": lambda: gpuhos.bicoherence(
        X[0].reshape(-1, 128), epochs=0, **SHORT
    ),
    "bicoherence --channel 0 --prewhiten --show summed": lambda: gpuhos.bicoherence(
        np.diff(X[0]), **SHORT
    ),
    "bicoherence --channel 0 --surrogates 19 --rng 1": lambda: gpuhos.surrogate_test(
        X[0], count=19, rng=1, **SHORT
    ),
    "pac --antisymmetric --show matrix": lambda: gpuhos.pac(X, antisymmetric=True, **SHORT),
    "pac --pair 1 0 --surrogates 19 --method shuffle --rng 2": lambda: gpuhos.surrogate_test(
        X, method="shuffle", count=19, rng=2, pairs=[(1, 0)], **SHORT
    ),
    "delay --method 2": lambda: gpuhos.time_delay(X, method=2, **SHORT),
    "wavelets --channel 0 --resolution 2 --frame 512": lambda: gpuhos.wavelet_bicoherence(
        X[0], 64, 2, frame=512
    ),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_form(run, command, tmp_path):
    line = f"{command} x.csv" + " --nperseg 32" * ("wavelets" not in command)
    for output in "r.npz --plot r.png", "r.nc --json", "r.csv":
        assert run(f"{line} -o {output}")[::2] == (0, "")
    result = COMMANDS[command]()
    expected = result.values
    if "--null" in command or "--surrogates" in command:  # these change only the p-values
        assert_close(gpuhos.load("r.npz").pvalues, result.pvalues, 1e-8)
    assert_close(gpuhos.load("r.npz").values, expected)
    assert {own.shape for own in xr.load_dataset("r.nc").data_vars.values()} == {expected.shape}
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 1 + np.isfinite(expected).sum()
    assert run("info r.npz")[0] == 0


def test_an_array_of_trials_and_counts(run):
    counts = np.random.default_rng(0).poisson(4, (20, 2, 64))
    np.save("counts.npy", counts)
    run("bispectrum counts.npy --channel all --epochs 0 --poisson --window boxcar -o r.npz")
    expected = gpuhos.bispectrum(counts, epochs=0, poisson=True, window="boxcar")
    assert_close(gpuhos.load("r.npz").values, expected.values)


def test_a_delay_is_printed(run):
    source = noise(20_003)
    np.savez("pair.npz", x=[source[3:], source[:-3]], fs=100)
    report = json.loads(run("delay pair.npz --nperseg 32 --json")[1])
    assert report["delays"] == [{"pair": "0 -> 1", "delay": 0.03}]


def test_a_plot_leaves_the_peaks_and_their_names(run):
    report = json.loads(run("bicoherence x.csv --channel all --nperseg 64 --plot r.png --json")[1])
    assert report["peaks"][0]["channel"] == NAMES[0]


def test_a_pvalue_that_underflows_is_a_bound(run):
    np.save("long.npy", np.tile(X[0], 40))
    assert "<1e-300" in run("bicoherence long.npy --nperseg 64")[1]


def test_a_false_null_is_a_note(run):
    np.save("burst.npy", UNEVEN["one burst"](1, 8192))
    status, out, err = run("bicoherence burst.npy")
    assert (status, err) == (0, "")
    assert "use --null 'robust'" in out.splitlines()[-1]
    assert "loudness" not in run("bicoherence burst.npy --null robust")[1]


def test_info_says_how_the_file_was_read(run, tmp_path):
    (tmp_path / "y.csv").write_text("Rate test\nfs=50\nindex,v\n0,1.5\n1,2\n2,0.5\n3,7\n")
    report = json.loads(run("info y.csv --json")[1])
    assert report["rate_from"] == "'fs' in the header"
    assert report["set_aside"] == ["lines 1 to 3: the header", "column 'index': a counter"]


def test_a_long_list_is_cut_short(run):
    np.save("many.npy", noise(80, 300))
    assert "and 68 more (see gpuhos info)" in run("bicoherence many.npy")[2]
