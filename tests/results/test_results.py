"""Saving, converting and drawing."""

import dataclasses
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gpuhos

from ..oracle import TRIAD, assert_close, noise, triad
from ..releases import samples

DATA = Path(__file__).parents[1] / "data"
X = np.sin(np.arange(400.0) ** 2).reshape(2, -1) ** 3
RESULTS = {
    "bispectrum": lambda: gpuhos.bispectrum(
        X, 50, window=("kaiser", 3), nperseg=16, smooth=[1, 2, 1], stderr=True
    ),
    "bicoherence": lambda: gpuhos.sliding_bicoherence(
        X, 50, frame=100, window=np.hamming(12), norm="haubrich", bands=[(0, 9), (-9, 9)]
    ),
    "cross": lambda: gpuhos.cross_bicoherence(X[0], X[0], X[1], nperseg=8, detrend=False),
    "trispectrum": lambda: gpuhos.trispectrum(X[0].astype("f4"), nperseg=12),
    "indirect": lambda: gpuhos.indirect_bispectrum(X[0], maxlag=3, nfft=8),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", RESULTS)
def test_everything_survives_saving(name, tmp_path):
    result = RESULTS[name]()
    result.save(tmp_path / "result.npz")
    loaded = gpuhos.load(tmp_path / "result.npz")
    assert type(loaded) is type(result)
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(result))
    assert repr(loaded) == repr(result)


@pytest.mark.parametrize("name", RESULTS)
def test_format_version_1_opens(name):
    loaded, fresh = gpuhos.load(DATA / f"format1-{name}.npz"), RESULTS[name]()
    np.testing.assert_equal(loaded.settings.as_dict(), fresh.settings.as_dict())
    np.testing.assert_equal((loaded.freqs, loaded.times), (fresh.freqs, fresh.times))
    for field, array in fresh._grids().items():
        if field != "biphase":  # where the product is real, rounding picks between pi and -pi
            assert_close(loaded._grids()[field], array, 1e-4)


@pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning")
@pytest.mark.parametrize("name", samples.RESULTS)
def test_every_kind_saves_pickles_converts_and_draws(name, tmp_path):
    result = samples.RESULTS[name]()
    result.save(tmp_path / "result.npz")
    for again in gpuhos.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
        assert type(again) is type(result)
        np.testing.assert_equal(dataclasses.asdict(again), dataclasses.asdict(result))
        np.testing.assert_array_equal(again.to_xarray(), result.values)
    ax = again.plot()
    ax.figure.canvas.draw()
    assert ax.images or ax.lines


def test_a_newer_or_foreign_file_is_refused(tmp_path):
    path = tmp_path / "result.npz"
    np.savez(path, header=json.dumps({"format": "gpuhos", "version": 99}))
    with pytest.raises(ValueError, match=r"version 99.*upgrade gpuhos"):
        gpuhos.load(path)
    np.savez(path, header=np.array([print], object))
    with pytest.raises(ValueError, match="pickled objects"):
        gpuhos.load(path)
    path.write_bytes((DATA / "format1-cross.npz").read_bytes()[:-40])
    with pytest.raises(ValueError, match="not a whole gpuhos result"):
        gpuhos.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("no space")

    path = tmp_path / "result.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        RESULTS["cross"]().save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_to_xarray():
    result = RESULTS["bicoherence"]()
    array = result.to_xarray()
    assert array.dims == ("channel", "time", "f1", "f2")
    assert (array.attrs["fs"], array.attrs["norm"]) == (50, "haubrich")
    point = array.sel(time=2, f1=result.freqs[0][1], f2=result.freqs[1][3])[1]
    assert (point, point.biphase) == (result.values[1, 1, 1, 3], result.biphase[1, 1, 1, 3])


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.parametrize("show", ["magnitude", "biphase"])
def test_every_result_draws(name, show):
    ax = RESULTS[name]().plot(show=show)
    ax.figure.canvas.draw()
    assert ax.get_ylabel().endswith(("(Hz)", "(cycles/sample)"))
    assert (ax.images[0].cmap.name == "twilight") == (show == "biphase")


@pytest.mark.doubted
def test_the_picture_puts_the_peak_where_it_belongs():
    _, given = plt.subplots()
    ax = gpuhos.bicoherence(triad() + noise(2048) / 3, 64, **TRIAD).plot(given)
    pixels = ax.images[0].get_array()
    assert ax is given
    assert np.unravel_index(pixels.argmax(), pixels.shape) == (5, 9)
    assert ax.images[0].get_extent() == [-0.5, 32.5, -0.5, 16.5]
    assert ax.get_aspect() == 1
    assert next(text.xy for text in ax.texts if text.get_text() == "1") == (9, 5)
    faded = ~np.ma.getmaskarray(ax.images[1].get_array())
    assert not faded[5, 9]
    assert faded.sum() > 0.95 * pixels.count()


def test_a_huge_result_keeps_its_peaks():
    result = gpuhos.bispectrum(noise(4096), nperseg=4096)
    result.values[1501, 333] = 1e9
    pixels = result.plot().images[0].get_array()
    assert max(pixels.shape) <= 400
    assert pixels.max() == pytest.approx(90)


def test_names_are_plain_text():
    result = dataclasses.replace(RESULTS["bispectrum"](), channels=("a", r"$\broken{$"))
    ax = result.plot(channel=r"$\broken{$")
    ax.figure.canvas.draw()
    assert ax.get_title().endswith(r"$\broken{$")
    with pytest.raises(ValueError, match="channel='b'"):
        result.plot(channel="b")


NEWER = {
    "features": lambda x: gpuhos.features(x, 10, nperseg=32, frame=512),
    "power": lambda x: gpuhos.power_correlation(x, 10, nperseg=32, stderr=True),
    "transfer": lambda x: gpuhos.quadratic_transfer(x, x**2, 10, nperseg=8, delay=1),
    "modes": lambda x: gpuhos.mode_decomposition(x[:, :100], 10, nperseg=8),
    "look": lambda x: gpuhos.look(x, 10, window=("tukey", 0.9)),
}


@pytest.mark.parametrize("kind", NEWER)
def test_it_saves_pickles_plots_and_converts(kind, tmp_path):
    result = NEWER[kind](noise(2, 2048))
    result.save(tmp_path / "a.npz")
    for copy in gpuhos.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(result)):
        assert repr(copy) == repr(result)
        assert getattr(copy, "choices", None) == getattr(result, "choices", None)
        assert copy.to_xarray().identical(result.to_xarray())
        assert copy.plot().images
