import subprocess
import sys

import mne
import numpy as np
import pytest

import gpuhos

from ..oracle import assert_close, noise

X = noise(4, 4000)
mne.set_log_level("error")


@pytest.fixture
def raw():
    info = mne.create_info(["Fz", "Cz", "noisy", "trigger"], 200, ["eeg"] * 3 + ["stim"])
    info["bads"] = ["noisy"]
    return mne.io.RawArray(X, info, first_samp=500)


@pytest.mark.doubted
def test_the_rate_and_the_good_channels_come_from_it(raw):
    result = gpuhos.bicoherence(raw, nperseg=32)
    assert (result.fs, result.channels) == (200, ("Fz", "Cz"))
    assert_close(result.values, gpuhos.bicoherence(X[:2], 200, nperseg=32).values)
    assert set(result.peaks()["name"]) == {"Fz", "Cz"}
    assert gpuhos.bispectrum(raw, picks=["noisy", 3]).channels == ("noisy", "trigger")
    assert gpuhos.pac(raw, pairs=[("noisy", "Fz")], nperseg=32).seeds == ("noisy",)
    with pytest.raises(ValueError, match="fs=1 disagrees with x, which is sampled at 200"):
        gpuhos.bispectrum(raw, 1)


def test_bad_spans_are_dropped(raw, backend):
    raw.set_annotations(mne.Annotations([3, 9], [2, 1], ["BAD_blink", "stimulus"]))
    gapped = np.where(np.isnan(raw.get_data(reject_by_annotation="NaN")), np.nan, X)[:2]
    expected = gpuhos.bicoherence(gapped, 200, nperseg=32, nan_policy="omit")
    result = gpuhos.bicoherence(raw, nperseg=32, backend=backend)
    assert result.nsegments == expected.nsegments < 230
    assert_close(result.values, expected.values)


def test_a_raw_on_disk_is_read_in_chunks(tmp_path, monkeypatch):
    x, lengths = noise(1, 400_000), []
    mne.io.RawArray(x, mne.create_info(1, 100, "eeg")).save(tmp_path / "a_raw.fif", fmt="double")
    raw, get = mne.io.read_raw(tmp_path / "a_raw.fif"), mne.io.Raw.get_data
    monkeypatch.setattr(
        mne.io.Raw,
        "get_data",
        lambda self, *a, **k: lengths.append(a[2] - a[1]) or get(self, *a, **k),
    )
    result = gpuhos.bispectrum(raw, nperseg=32, max_memory=2 << 20)
    assert max(lengths) < 100_000
    assert not raw.preload
    assert_close(result.values, gpuhos.bispectrum(x, 100, nperseg=32).values)


def test_epochs_are_pooled_and_timed_from_the_event(raw):
    events = mne.make_fixed_length_events(raw, start=1, stop=18, duration=2)
    epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=0.995, baseline=None)
    result = gpuhos.sliding_bicoherence(epochs, frame=100, hop=100, nperseg=20)
    trials = epochs.get_data()[:, :2]
    np.testing.assert_allclose(result.times, [-0.25, 0.25, 0.75])
    assert_close(
        result.values[:, 1],
        gpuhos.bicoherence(trials[..., 100:200], 200, epochs=0, nperseg=20).values,
    )
    evoked = gpuhos.bispectrum(epochs.average(), nperseg=20)
    assert_close(evoked.values, gpuhos.bispectrum(trials.mean(axis=0), 200, nperseg=20).values)


def test_mne_is_never_imported():
    code = (
        "import sys, gpuhos; gpuhos.pac([range(300)], nperseg=16); sys.exit('mne' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
