"""Limits on memory, cores and disk. A refusal comes before the allocation."""

import sys

import h5py
import numpy as np
import pytest

import gpuhos
from gpuhos.base import limits

from ..engine.test_execution import traced
from ..oracle import noise

linux = pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's limits")
CAPPED = """
import resource, signal, sys, numpy as np, gpuhos
from gpuhos.cli import main
x = np.random.default_rng(0).normal(size=1 << 21)
how = dict(backend="numpy", workers=1)
gpuhos.bicoherence(x[:9000], **how).pvalues, gpuhos.indirect_bispectrum(x[:900], maxlag=9, **how)
def cap_memory(room):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + room,) * 2)
def cap_files(size):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
def outcome(call):
    try:
        call()
    except (MemoryError, OSError) as error:
        print(type(error).__name__, error)
    else:
        print("done")
"""


@linux
def test_under_a_cap_on_memory(python):
    code = """
cap_memory(100 << 20)
outcome(lambda: gpuhos.bicoherence(x, nperseg=64, noverlap=56, **how))
outcome(lambda: gpuhos.indirect_bispectrum(x, maxlag=40000, **how))
outcome(lambda: gpuhos.bispectrum(x, nperseg=16384, **how))
"""
    done, *refusals = python(CAPPED + code).splitlines()
    assert done == "done"
    assert ["would take" in line for line in refusals] == [True, True]


@linux
def test_a_full_disk(python, tmp_path):
    for name in "r.nc", "r.npz", "r.csv":
        (tmp_path / name).write_text("old")
    np.save(tmp_path / "x.npy", noise(9000))
    code = f"""
import os, xarray, h5netcdf
os.chdir({str(tmp_path)!r})
cap_files(20_000)
outcome(lambda: gpuhos.bicoherence(x[:9000], out=np.empty((129, 65)), **how))
command = ["bicoherence", "x.npy", "--backend", "numpy", "-o"]
print(*(main([*command, name]) for name in ("r.nc", "r.npz", "r.csv")))
"""
    first, statuses = python(CAPPED + code).splitlines()
    assert (first.split()[0], statuses) == ("OSError", "2 2 2")
    assert [path.read_text() for path in tmp_path.iterdir() if path.name != "x.npy"] == ["old"] * 3


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize(
    "name",
    ["stderr", "fortran", "hdf5", "masked", "hop 1", "robust", "frames", "pac", "tested pac"],
)
def test_the_budget_holds_for_every_option(tmp_path, backend, name):
    x, c, budget = noise(800_000), noise(4000, 129, complex=True), 4 << 20
    how = {"max_memory": budget, "backend": backend, "workers": 2}
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", complex, (1025, 513))
    masked, fortran = np.ma.masked_greater(x, 9), np.asfortranarray(c)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file["c"] = c
        result, peak = traced(
            {
                "stderr": lambda: gpuhos.bispectrum(
                    x[:9000], nperseg=2048, stderr=True, out=out, **how
                ),
                "fortran": lambda: gpuhos.bicoherence_from_fourier(fortran, **how),
                "hdf5": lambda: gpuhos.bicoherence_from_fourier(file["c"], **how),
                "masked": lambda: gpuhos.bispectrum(masked, nperseg=32, nan_policy="omit", **how),
                "hop 1": lambda: gpuhos.bispectrum(
                    masked[:60_000], nperseg=32, noverlap=31, nan_policy="omit", **how
                ),
                "robust": lambda: gpuhos.bicoherence(x[:9000], smooth=3, null="robust", **how),
                "frames": lambda: gpuhos.sliding_bispectrum(
                    x[:30_000], frame=4096, hop=256, nperseg=32, **how
                ),
                "pac": lambda: gpuhos.pac(
                    x.reshape(10, -1)[:, :9000], nperseg=32, antisymmetric=True, **how
                ),
                "tested pac": lambda: gpuhos.pac(
                    x.reshape(8, -1)[:, :9000], nperseg=16, antisymmetric=True, null="blocks", **how
                ),
            }[name]
        )
    planes = 7 if name == "tested pac" else 2
    assert peak <= budget + (result.values is not out) * planes * result.values.nbytes


def test_nested_groups_limit_memory_and_cores(tmp_path, monkeypatch):
    files = {
        "proc/self/cgroup": "0::/batch/job",
        "proc/self/mountinfo": f"30 25 0:26 / {tmp_path}/groups rw - cgroup2 cgroup2 rw",
        "groups/batch/memory.max": "9000000",
        "groups/batch/memory.current": "5000000",
        "groups/batch/memory.stat": "inactive_file 1000000",
        "groups/batch/cpu.max": "100000 100000",
        "groups/batch/job/memory.max": "max",
        "groups/batch/job/cpu.max": "max 100000",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(limits, "_PROC", tmp_path / "proc")
    for name in "_groups", "_memory_limits", "_cpu_quotas":
        monkeypatch.setattr(limits, name, getattr(limits, name).__wrapped__)
    assert (limits.free_host_memory(), limits.available_cores()) == (5_000_000, 1)
