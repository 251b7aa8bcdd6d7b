"""The formats of particular fields, each written by that field's own library."""

import sys

import mne
import nptdms
import numpy as np
import obspy
import pandas as pd
import pytest
import scipy.io

import gpuhos

from ..oracle import assert_close, noise

X, NAMES = noise(2, 1000) / 1e5, ["Fz", "Cz"]
RAW = mne.io.RawArray(X, mne.create_info(NAMES, 100, "eeg"), verbose="error")
TABLE = pd.DataFrame({"time": np.arange(1000) / 100, **dict(zip(NAMES, X, strict=True))})
DATED = TABLE.assign(time=pd.date_range("2024-01-31", periods=1000, freq="10ms"))


def write_tdms(path):
    with nptdms.TdmsWriter(path) as writer:
        for part in np.split(X, 2, axis=1):
            channels = zip(NAMES, part, strict=True)
            writer.write_segment(
                [nptdms.ChannelObject("run", *own, {"wf_increment": 0.01}) for own in channels]
            )


def trace(row, start=0):
    header = {"station": NAMES[row], "sampling_rate": 100, "starttime": obspy.UTCDateTime(start)}
    return obspy.Trace(X[row].copy(), header)


WRITERS = {
    "x.vhdr": lambda path: RAW.export(path, verbose="error"),
    "x.set": lambda path: RAW.export(path, verbose="error"),
    "x_raw.fif": lambda path: RAW.save(path, verbose="error"),
    "x.tdms": write_tdms,
    "x.mseed": lambda path: obspy.Stream([trace(0), trace(1)]).write(path, "MSEED"),
    "x.sac": lambda path: trace(0).write(str(path), "SAC"),
    "x.parquet": TABLE.to_parquet,
    "dated.parquet": DATED.set_index("time").to_parquet,
    "x.xlsx": TABLE.to_excel,
    "dated.xlsx": lambda path: DATED.to_excel(path, index=False, startrow=2),
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param)
    return tmp_path / request.param


def test_each_format(path):
    names = NAMES[: 1 if path.suffix == ".sac" else 2]
    recording = gpuhos.read(path, [f"*{name}*" for name in names])
    assert recording.fs == pytest.approx(100, rel=1e-7)
    assert_close(recording.data, X[: len(names)], 1e-6)
    lazy = gpuhos.read(path, "*Fz*", lazy=True).data
    np.testing.assert_array_equal(lazy[:, 150:733], recording.data[:1, 150:733])
    assert len(gpuhos.read(path).channels) == len(names)


@pytest.mark.parametrize("kept", [0.01, 0.6])
def test_a_truncated_file_gets_one_line(path, kept):
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"^cannot read .*{path.name}: [^\n]*$"):
        gpuhos.read(path)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("x_raw.fif", "mne", "eeg"),
        ("x.tdms", "nptdms", "tdms"),
        ("x.mseed", "obspy", "seismic"),
        ("x.xlsx", "openpyxl", "excel"),
    ],
)
def test_a_missing_library_gives_the_command(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install 'gpuhos\[{extra}\]'"):
        gpuhos.read(tmp_path / name)


def test_a_seismic_gap_is_not_closed(tmp_path):
    obspy.Stream([trace(0), trace(0, start=12)]).write(tmp_path / "x.mseed", "MSEED")
    with pytest.warns(UserWarning, match="read as NaN"):
        (data,) = gpuhos.read(tmp_path / "x.mseed").data
    np.testing.assert_array_equal(data, np.r_[X[0], np.full(200, np.nan), X[0]])


def test_eeglabs_samples_may_lie_beside_its_header(tmp_path):
    RAW.export(tmp_path / "x.set", verbose="error")
    content = scipy.io.loadmat(tmp_path / "x.set")
    content["data"].astype("<f4").T.tofile(tmp_path / "x.fdt")
    content = {name: value for name, value in content.items() if name[0] != "_"}
    scipy.io.savemat(tmp_path / "x.set", content | {"data": "x.fdt"})
    for name in "x.set", "x.fdt":
        assert_close(gpuhos.read(tmp_path / name).data, X, 1e-6)
