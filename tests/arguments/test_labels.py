"""Names, dimensions, dates and rates are used or checked, and never matched by position."""

import mne
import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr

import gpuhos

from ..oracle import assert_close, noise

pytestmark = pytest.mark.doubted
X = noise(3, 600)
SHORT = {"nperseg": 32}
NAMES = ["Fz", "Cz", "Oz"]


def epochs(names=NAMES, bads=()):
    info = mne.create_info(names, 100, "eeg")
    info["bads"] = list(bads)
    return mne.EpochsArray(noise(4, 3, 64), info, verbose="error")


@pytest.mark.parametrize("other", [epochs(NAMES[::-1], ["Oz"]), epochs(bads=["Fz"])])
def test_streams_of_other_channels_are_not_merged(other):
    stream = gpuhos.Accumulator(100, **SHORT).update(epochs(bads=["Oz"]))
    with pytest.raises(ValueError, match="Fz"):
        stream.merge(gpuhos.Accumulator(100, **SHORT).update(other))


def test_cross_forms_refuse_labels_in_another_order():
    cube = xr.DataArray(noise(2, 2, 600), dims=["a", "b", "time"])
    with pytest.raises(ValueError, match="dimensions"):
        gpuhos.cross_bispectrum(cube, cube.transpose("b", "a", "time"), cube, **SHORT)
    frame = pd.DataFrame(X.T, columns=NAMES)
    with pytest.raises(ValueError, match="Oz"):
        gpuhos.cross_bispectrum(frame, frame[NAMES[::-1]], frame, axis=0, **SHORT)


def test_copies_are_known_for_one_signal_under_picks():
    picked = gpuhos.cross_bicoherence(X, X.copy(), X.copy(), picks=[0], **SHORT)
    assert_close(picked.pvalues[0], gpuhos.cross_bicoherence(X, X, X, **SHORT).pvalues[0])


def test_a_trace_and_dates_give_their_rate_and_axis():
    assert gpuhos.bispectrum(obspy.Trace(X[0], {"sampling_rate": 40}), **SHORT).fs == 40
    times = pd.date_range("2020", periods=600, freq="250ms")
    stations = xr.DataArray(X.T, dims=["time", "station"], coords={"time": times})
    result = gpuhos.bispectrum(stations, **SHORT)
    assert_close(result.values, gpuhos.bispectrum(X, 4, **SHORT).values)


def test_no_segment_straddles_a_boundary():
    raw = mne.io.RawArray(X, mne.create_info(NAMES, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([3.0], [1.0], ["boundary"]))
    assert set(np.ravel(gpuhos.bispectrum(raw, **SHORT).nsegments)) == {36 - 2}


@pytest.mark.parametrize("picks", [slice(0, 3, 2), [True, False, True]])
def test_picks_may_be_a_slice_or_a_mask(picks):
    expected = gpuhos.bispectrum(X[::2], **SHORT).values
    assert_close(gpuhos.bispectrum(X, picks=picks, **SHORT).values, expected)


def test_picks_may_leave_out_a_column_of_dates():
    frame = pd.DataFrame({"when": pd.date_range("2020", periods=600), "a": X[0]})
    result = gpuhos.bispectrum(frame, 1, axis=0, picks=["a"], **SHORT)
    assert_close(result.values, gpuhos.bispectrum(X[:1], **SHORT).values)


def test_a_delay_is_plotted_by_its_pair():
    frame = pd.DataFrame({"a": X[0], "b": np.roll(X[0], 2)})
    assert gpuhos.time_delay(frame, axis=0, **SHORT).plot(channel=("a", "b")).lines


def test_slips_of_the_pen():
    with pytest.warns(UserWarning, match=r"numpy.ones\(\(3, 5\)\)"):
        gpuhos.bispectrum(X, smooth=(3, 5))
    with pytest.raises((TypeError, ValueError), match="cumulant='no'"):
        gpuhos.trispectrum(X, cumulant="no")
    with pytest.raises(TypeError, match="nperseg"):
        gpuhos.bispectrum(X, nperseq=32)
    with pytest.raises(TypeError, match="fs"):
        gpuhos.bispectrum(X, sfreq=32)
    assert gpuhos.time_delay(X, 100, **SHORT).fs == 100


def test_a_sliding_result_keeps_its_frames(tmp_path):
    gpuhos.sliding_bispectrum(X, frame=200, hop=50, **SHORT).save(tmp_path / "a.npz")
    result = gpuhos.load(tmp_path / "a.npz")
    assert (result.frame, result.hop) == (200, 50)


def test_a_control_character_in_a_name_leaves_a_sound_svg(tmp_path):
    from xml.etree import ElementTree

    result = gpuhos.bicoherence(pd.DataFrame({"a\x07b": X[0], "c": X[1]}), axis=0, **SHORT)
    result.plot(channel=0).figure.savefig(tmp_path / "a.svg")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
