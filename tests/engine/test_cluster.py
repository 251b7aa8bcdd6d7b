"""Dask, on a real cluster of two processes on loopback."""

import os
import signal

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

import gpuhos
from gpuhos.engine.streams import cluster
from gpuhos.engine.sums.output import Output

from ..oracle import assert_close, noise


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local, Client(local) as made:
        yield made


@pytest.mark.parametrize("chunks", [(2, 700), (1, 1000), (3, (1480, 9, 11, 1490, 3, 7))])
@pytest.mark.parametrize(
    ("estimate", "options"),
    [
        (gpuhos.bispectrum, {"nperseg": 64, "noverlap": 50, "smooth": 3}),
        (gpuhos.bicoherence, {"nperseg": 50, "norm": "threenorm"}),
        (gpuhos.trispectrum, {"nperseg": 16, "domain": "unaliased"}),
        (gpuhos.cross_bicoherence, {"nperseg": 32, "triples": [(0, 1, 2), (2, 2, 0)]}),
        (gpuhos.sliding_bispectrum, {"nperseg": 32, "frame": 1500}),
    ],
)
def test_equals_the_local_result(client, chunks, estimate, options):
    x = noise(3, 3000) * np.logspace(0, 2, 3000)
    result, local = estimate(da.from_array(x, chunks), **options), estimate(x, **options)
    assert result.nsegments == local.nsegments
    assert_close(result.values, local.values)


def test_gaps(client):
    x = noise(2, 3000)
    x[1, 2001] = np.nan
    with pytest.raises(ValueError, match=r"x\[1, 2001\] is NaN"):
        gpuhos.bispectrum(da.from_array(x, (1, 500)))
    result = gpuhos.bispectrum(da.from_array(x, (1, 500)), nan_policy="omit")
    assert_close(result.values, gpuhos.bispectrum(x, nan_policy="omit").values)


@pytest.mark.parametrize("shape", [(4000,), (3, 4000)])
def test_workers_write_tiles_to_zarr(client, tmp_path, monkeypatch, shape):
    monkeypatch.setattr(cluster, "_TASK_POINTS", 2000)
    gathered, take = [], Output.take
    monkeypatch.setattr(
        Output, "take", lambda self, part: (gathered.extend(part.arrays), take(self, part))
    )
    x = noise(*shape)
    expected = gpuhos.bispectrum(x, smooth=3).values
    chunks = (*shape[:-1], 50, 40)
    out = zarr.open(
        tmp_path / "b.zarr", mode="w", shape=expected.shape, chunks=chunks, dtype=complex
    )
    assert gpuhos.bispectrum(da.from_array(x, 1500), smooth=3, out=out).values is out
    assert_close(zarr.open(tmp_path / "b.zarr")[...], expected)
    assert gathered == []


def test_a_worker_is_killed_midway(client, tmp_path):
    x, marker, test_process = noise(40_000), tmp_path / "killed", os.getpid()

    def fatal_once(block, block_id=None):
        if block_id == (11,) and not marker.exists():
            assert os.getpid() != test_process
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    result = gpuhos.bicoherence(da.from_array(x, 2000).map_blocks(fatal_once, dtype=float))
    assert marker.exists()
    assert result.nsegments == 311
    assert_close(result.values, gpuhos.bicoherence(x).values)
