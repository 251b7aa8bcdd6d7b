"""Binary formats."""

import io
import tracemalloc

import edfio
import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

import gpuhos

from ..oracle import assert_close, noise

X = noise(2, 1000) / 10


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/eeg", data=X.T, chunks=(100, 2)).attrs["fs"] = 100


def write_edf(path):
    file, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    file([signal(row, 100, label=f"EEG {k}") for k, row in enumerate(X)]).write(path)


def write_mat73(path):
    """The layout in which MATLAB stores ``data.trial = {X, -X}``."""
    with h5py.File(path, "w", userblock_size=512) as file:
        data = file.create_group("data")
        data.attrs["MATLAB_class"], data["fsample"] = np.bytes_("struct"), [[100.0]]
        cells = [file.create_dataset(f"#refs#/{k}", data=k * X.T).ref for k in (1, -1)]
        trial = data.create_dataset("trial", data=np.reshape(cells, (2, 1)), dtype=h5py.ref_dtype)
        trial.attrs["MATLAB_class"] = np.bytes_("cell")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_mat5(path):
    trials = np.empty(2, object)
    trials[:] = X, -X
    scipy.io.savemat(path, {"data": {"trial": trials, "fsample": 100}})


FORMATS = {
    "x.npy": (lambda path: np.save(path, X), None, None),
    "x.npz": (lambda path: np.savez_compressed(path, x=X.T, fs=100), 100, None),
    "x.wav": (lambda path: soundfile.write(path, X.T, 100), 100, None),
    "x.flac": (lambda path: soundfile.write(path, X.T, 8000), 8000, None),
    "x.edf": (write_edf, 100, None),
    "x.bdf": (write_edf, 100, None),
    "x.h5": (write_hdf5, 100, "run/eeg"),
    "v5.mat": (write_mat5, 100, "data.trial{1}"),
    "v73.mat": (write_mat73, 100, "data.trial{1}"),
}


def written(folder, name):
    FORMATS[name][0](folder / name)
    return folder / name


@pytest.mark.parametrize("name", FORMATS)
def test_each_format(tmp_path, name):
    path, (_, fs, variable) = written(tmp_path, name), FORMATS[name]
    recording = gpuhos.read(path, variable=variable)
    assert recording.fs == fs
    assert_close(recording.data, X, 1e-4)
    lazy = gpuhos.read(path, recording.channels[1], variable=variable, lazy=True).data
    np.testing.assert_array_equal(lazy[:, 150:733], recording.data[1:, 150:733])
    assert_close(gpuhos.bispectrum(lazy).values, gpuhos.bispectrum(recording.data[1:]).values)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("kept", [0.002, 0.05, 0.5, 0.95])
def test_a_truncated_file_gets_one_line(tmp_path, name, kept):
    path = written(tmp_path, name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"^cannot read .*{name}: [^\n]*$"):
        gpuhos.read(path, variable=FORMATS[name][2])


@pytest.mark.parametrize("name", FORMATS)
def test_the_wrong_format_gets_one_line(tmp_path, name):
    (tmp_path / name).write_text("<html>Not found</html>" * 50)
    with pytest.raises(ValueError, match=f"^cannot read .*{name}: [^\n]*$"):
        gpuhos.read(tmp_path / name)


def test_an_unclear_choice_lists_the_choices(tmp_path):
    with pytest.raises(ValueError, match=r"variable= from 'data.trial\{1\}'.*'data.trial\{2\}'"):
        gpuhos.read(written(tmp_path, "v5.mat"))
    signals = edfio.EdfSignal(X[0], 100, label="EEG"), edfio.EdfSignal(X[1, :10], 1, label="Temp")
    edfio.Edf(signals).write(tmp_path / "mixed.edf")
    with pytest.raises(ValueError, match="0 'EEG' at 100 Hz, 1 'Temp' at 1 Hz"):
        gpuhos.read(tmp_path / "mixed.edf")
    assert gpuhos.read(tmp_path / "mixed.edf", "Temp").fs == 1


def test_pickles_are_never_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    traps = np.array([Trap()] * 9)
    np.save(tmp_path / "x.npy", traps)
    np.savez(tmp_path / "x.npz", x=traps)
    for name in "x.npy", "x.npz":
        with pytest.raises(ValueError, match="pickle"):
            gpuhos.read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_a_header_that_claims_too_much(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    )
    (tmp_path / "x.npy").write_bytes(header.getvalue() + bytes(80))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", (10**13,), float, chunks=(1000,))
    for name in "x.npy", "x.h5":
        with pytest.raises(ValueError, match="claims"):
            gpuhos.read(tmp_path / name)


def test_a_large_file_is_never_loaded_whole(tmp_path):
    x = noise(4_000_000) / 20
    soundfile.write(tmp_path / "x.wav", x, 8000)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = x
    for name in "x.wav", "x.h5":
        data = gpuhos.read(tmp_path / name, lazy=True).data
        gpuhos.bispectrum(x[:999], nperseg=32, backend="cpu")
        tracemalloc.start()
        gpuhos.bispectrum(data, nperseg=32, max_memory=4 << 20, backend="cpu", workers=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < x.nbytes / 4
