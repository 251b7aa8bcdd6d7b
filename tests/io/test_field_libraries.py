"""Files that each field's own library writes, and what a `Recording` keeps of them."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import mne
import nptdms
import numpy as np
import obspy
import pytest
import pyuff
import soundfile
import wfdb
from astropy.io import fits

import gpuhos

from ..oracle import assert_close, noise
from .test_nothing_silent import read

X = noise(3, 600)


@pytest.mark.parametrize("suffix", [".hea", ".dat"])
def test_wfdb(suffix, tmp_path):
    wfdb.wrsamp("a", 360, ["mV"] * 3, list("uvw"), X.T, fmt=["16"] * 3, write_dir=str(tmp_path))
    recording = gpuhos.read(tmp_path / f"a{suffix}")
    assert (recording.fs, recording.channels, recording.units[0]) == (360, list("uvw"), "mV")
    assert_close(recording.data, X, 1e-4)
    assert "[mV]" in gpuhos.bispectrum(recording).plot().get_title()


def test_a_light_curves_bad_times_are_gaps(tmp_path):
    def table(name, **columns):
        made = [fits.Column(key, "D", array=values) for key, values in columns.items()]
        return fits.BinTableHDU.from_columns(made, name=name)

    kept = np.r_[0:100, 150:600]
    curve = table("RATE", TIME=(kept + 0.5) / 8, RATE=X[0, kept], ERROR=X[1, kept])
    good = table("GTI", START=[0, 40], STOP=[30, 75])
    fits.HDUList([fits.PrimaryHDU(), curve, good]).writeto(tmp_path / "a.lc")
    recording, notes = read(tmp_path / "a.lc")
    expected = X[:1].copy()
    expected[0, 100:150] = expected[0, 240:320] = np.nan
    assert (recording.fs, recording.channels) == (8, ["RATE"])
    assert_close(recording.data, expected)
    assert "ERROR" in notes


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_universal_file(binary, tmp_path):
    nodes = {"rsp_node": 1, "rsp_dir": 1, "ref_node": 1, "ref_dir": 1, "orddenom_spec_data_type": 0}
    nodes |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 12}
    times = np.arange(600) / 2048
    dataset = pyuff.prepare_58(
        binary=binary, func_type=1, id1="Acc", data=X[0], x=times, abscissa_spacing=1, **nodes
    )
    pyuff.UFF(str(tmp_path / "a.uff")).write_sets(dataset, "add")
    recording = gpuhos.read(tmp_path / "a.uff")
    assert (recording.fs, recording.channels) == (2048, ["Acc"])
    assert_close(recording.data, X[:1], 1e-5)


@pytest.mark.parametrize("suffix", [".ogg", ".mp3"])
def test_lossy_audio(suffix, tmp_path):
    tone = 0.5 * np.sin(np.arange(8000) / 5)
    soundfile.write(tmp_path / f"a{suffix}", tone, 8000)
    recording = gpuhos.read(tmp_path / f"a{suffix}")
    assert recording.fs == 8000
    assert np.corrcoef(recording.data[0, :8000], tone)[0, 1] > 0.99


@pytest.mark.parametrize("form", ["MSEED", "SLIST"])
def test_a_chosen_trace_is_not_padded_to_the_others(form, tmp_path):
    early = obspy.Trace(X[0], {"station": "A", "sampling_rate": 10})
    late = obspy.Trace(X[1], {"station": "B", "sampling_rate": 10, "starttime": 3600})
    obspy.Stream([early, late]).write(str(tmp_path / "a"), form)
    recording = gpuhos.read(tmp_path / "a", ".B..")
    assert_close(recording.data, X[1:2], 1e-9)
    assert recording.start.hour == 1


def write_tdms(path, *segments):
    with nptdms.TdmsWriter(path) as writer:
        for channels in segments:
            writer.write_segment([nptdms.ChannelObject("g", *channel) for channel in channels])
    return path


def test_tdms_rates(tmp_path):
    path = tmp_path / "a.tdms"
    write_tdms(path, [("a", X[0], {"wf_increment": 2.0, "wf_xunit_string": "ms"})])
    assert gpuhos.read(path).fs == 500
    write_tdms(path, [("Time", np.arange(600) / 50, {"unit_string": "s"}), ("a", X[0])])
    assert (gpuhos.read(path).fs, gpuhos.read(path).channels) == (50, ["a"])
    write_tdms(path, *([("a", X[0], {"wf_increment": step})] for step in (0.1, 0.2)))
    with pytest.raises(ValueError, match="changes"):
        gpuhos.read(path)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_lazy_recording_pickles_and_is_safe_in_threads_and_forks(tmp_path):
    path = write_tdms(tmp_path / "a.tdms", *([("a", part)] for part in np.split(X[0], 60)))
    lazy = gpuhos.read(path, lazy=True).data
    assert_close(pickle.loads(pickle.dumps(lazy)), X[:1], 0)

    def is_right(start):
        return all((lazy[:, start:] == X[:1, start:]).all() for _ in range(5))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_right, range(0, 600, 25)))
    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=lambda: exit(not is_right(7))) for _ in range(3)]
    for child in children:
        child.start()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0] * 3


def test_a_file_gives_what_mnes_object_gives(tmp_path):
    info = mne.create_info(["A", "B", "STI"], 100, ["eeg", "eeg", "stim"])
    info["bads"] = ["B"]
    raw = mne.io.RawArray(X, info, verbose="error")
    epochs = mne.EpochsArray(X.reshape(3, 4, -1).swapaxes(0, 1), info, tmin=-0.5, verbose="error")
    raw.set_annotations(mne.Annotations([2], [0.5], ["BAD_blink"]))
    for given, name in (raw, "a_raw.fif"), (epochs, "a-epo.fif"):
        given.save(tmp_path / name, fmt="double", verbose="error")
        recording = gpuhos.read(tmp_path / name)
        ours, theirs = (
            gpuhos.sliding_bispectrum(x, frame=100, nperseg=16) for x in (recording, given)
        )
        assert (ours.channels, recording.bads, recording.types[2]) == (("A",), ["B"], "stim")
        assert_close(ours.values, theirs.values)
        assert_close(ours.times, theirs.times)
