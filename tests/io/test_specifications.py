"""Binary files that are odd, and yet right by their own specifications; and some that are not."""

import struct

import edfio
import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
import xarray as xr

import gpuhos

from ..oracle import assert_close
from .test_binary import X, written


def patch(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new.ljust(len(old)), 1))


def test_a_specific_name_for_the_rate_beats_a_vague_one(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"bearing": {"gs": X[0], "sr": 48828, "rate": 25}})
    with pytest.warns(UserWarning, match="from 'bearing.sr', and not 'bearing.rate' = 25"):
        assert gpuhos.read(tmp_path / "x.mat").fs == 48828
    scipy.io.savemat(tmp_path / "x.mat", {"gs": X[0], "sr": 48828, "fs": 25})
    with pytest.warns(UserWarning, match="disagree"):
        assert gpuhos.read(tmp_path / "x.mat").fs is None


def test_each_dataset_has_its_own_rate(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for name, fs in ("a", 500), ("b", 100), ("c", None):
            file.create_dataset(name, data=X[0]).attrs.update({"fs": fs} if fs else {})
    assert [gpuhos.read(tmp_path / "x.h5", k).fs for k in range(3)] == [500, 100, None]
    with pytest.raises(ValueError, match="differ in rate"):
        gpuhos.read(tmp_path / "x.h5")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_is_decoded_by_the_cf_conventions(tmp_path, engine):
    packed = np.arange(550, 650, dtype="i2")
    packed[3] = -32767
    times = "time", np.arange(100.0) * 10, {"units": "milliseconds since 2024-01-01"}
    level = "time", packed, {"scale_factor": 0.001, "_FillValue": np.int16(-32767)}
    xr.Dataset({"level": level}, {"time": times}).to_netcdf(tmp_path / "x.nc", engine=engine)
    recording = gpuhos.read(tmp_path / "x.nc")
    assert (recording.fs, recording.channels) == (100, ["level"])
    np.testing.assert_allclose(recording.data[0], np.where(packed < 0, np.nan, packed / 1000))


def test_hdf5_under_an_older_matlab_header(tmp_path):
    patch(path := written(tmp_path, "v73.mat"), b"MATLAB 7.3", b"MATLAB 7.0")
    assert_close(gpuhos.read(path, variable="data.trial{2}").data, -X)


def test_virtual_datasets_and_references(tmp_path):
    layout = h5py.VirtualLayout(X.shape, float)
    for k, row in enumerate(X):
        with h5py.File(tmp_path / f"{k}.h5", "w") as file:
            file["x"] = row
            file["link"] = file["x"].ref
        layout[k] = h5py.VirtualSource(f"{k}.h5", "x", row.shape)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    assert_close(gpuhos.read(tmp_path / "0.h5").data, X[:1])
    assert_close(gpuhos.read(tmp_path / "x.h5").data, X)
    (tmp_path / "1.h5").unlink()
    with pytest.raises(ValueError, match="holds less"):
        gpuhos.read(tmp_path / "x.h5")


@pytest.fixture
def edf(tmp_path):
    signal = edfio.EdfSignal(X[0], 100, label="EEG", physical_range=(-1.5, 1.5))
    edfio.Edf([signal], data_record_duration=0.1, annotations=()).write(tmp_path / "x.edf")
    return tmp_path / "x.edf"


@pytest.mark.parametrize("mark", [b"EDF+D", b"EDF+D v1.0", b"EDF+D\0\0\0\0\0"])
def test_discontinuous_edf_is_read_unless_it_has_gaps(edf, mark):
    patch(edf, b"EDF+C     ", mark)
    assert_close(gpuhos.read(edf).data, X[:1], 1e-4)
    patch(edf, b"+9.9", b"+999")
    with pytest.raises(ValueError, match=r"has gaps.*first at 9\.9 s"):
        gpuhos.read(edf)


def test_edf_never_gives_raw_counts(edf):
    patch(edf, b"-1.5    ", b"-1,5")
    assert_close(gpuhos.read(edf).data, X[:1], 1e-4)
    patch(edf, b"-1,5    ", b"low")
    with pytest.raises(ValueError, match="cannot read"):
        gpuhos.read(edf)


@pytest.mark.parametrize("size", [0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_streamed_wav_has_no_true_size(tmp_path, size):
    path = written(tmp_path, "x.wav")
    patch(path, b"data" + struct.pack("<I", 4000), b"data" + struct.pack("<I", size))
    assert_close(gpuhos.read(path).data, X, 1e-4)


def test_a_truncated_wav_after_many_chunks(tmp_path):
    path = written(tmp_path, "x.wav")
    junk = (b"JUNK" + struct.pack("<I", 3) + bytes(4)) * 200
    path.write_bytes(path.read_bytes().replace(b"data", junk + b"data", 1)[:-400])
    with pytest.raises(ValueError, match="truncated"):
        gpuhos.read(path)


def test_wide_integers_are_named(tmp_path):
    soundfile.write(tmp_path / "x.wav", X[0], 100, "DOUBLE")
    patch(tmp_path / "x.wav", b"\3\0\1\0", b"\1\0\1\0")
    with pytest.raises(ValueError, match="integers of 64 bits, which are not supported"):
        gpuhos.read(tmp_path / "x.wav")
