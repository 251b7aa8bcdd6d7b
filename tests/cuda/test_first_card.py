"""What a user's first card would meet, on the stand-in."""

import os

import dask.array
import distributed
import numpy as np
import pytest

import gpuhos
from gpuhos import backends
from gpuhos.backends import cuda
from gpuhos.engine.streams.cards import tasks_on_one_card

from ..oracle import assert_close, noise
from . import stand_in

X = noise(2000)


@pytest.fixture
def eager(emulated, monkeypatch):
    """Under it, "auto" sends any job to the card."""
    monkeypatch.setattr(backends, "_GPU_CALL_SECONDS", -1)
    assert gpuhos.bispectrum(X, nperseg=16).backend == "cuda"
    return emulated


def test_a_forked_child_uses_the_processor(eager, monkeypatch):
    monkeypatch.setattr(cuda, "_started_in", {os.getppid()})
    assert gpuhos.bispectrum(X, nperseg=16).backend != "cuda"
    with pytest.raises(RuntimeError, match="spawn"):
        gpuhos.bispectrum(X, backend="cuda")


def test_a_full_card_leaves_host_input_to_the_processor(eager):
    cuda.cache.forget()
    eager.capacity = 0
    assert gpuhos.bispectrum(X, nperseg=16).backend != "cuda"


def test_a_card_that_is_slow_in_double_takes_only_single_precision(eager):
    eager.slowdown = 1 << 20
    assert gpuhos.bispectrum(X, nperseg=16).backend != "cuda"
    assert gpuhos.bispectrum(X, nperseg=16, dtype="float32").backend == "cuda"


def test_dask_tasks_that_share_a_card_share_its_memory(emulated, monkeypatch):
    seen, free_memory = [], cuda.CudaBackend.free_memory
    monkeypatch.setattr(
        cuda.CudaBackend, "free_memory", lambda self: seen.append(free_memory(self)) or seen[-1]
    )
    with dask.config.set(scheduler="synchronous", num_workers=4):
        result = gpuhos.bispectrum(dask.array.from_array(X, 1000), nperseg=16, backend="cuda")
    assert 0.2 < min(seen) / emulated.capacity <= max(seen) / emulated.capacity <= 0.25
    assert_close(result.values, gpuhos.bispectrum(X, nperseg=16, backend="numpy").values)
    # Each of the two blocks sends its survey and its sums, once.
    assert emulated.waits == 4


@pytest.mark.slow
def test_workers_are_counted_by_their_card():
    how = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(**how) as cluster, distributed.Client(cluster) as client:
        assert tasks_on_one_card() == 4
        for card, worker in enumerate(client.nthreads()):
            client.run(_see_only, str(card), workers=[worker])
        assert tasks_on_one_card() == 2


def _see_only(card):
    os.environ["CUDA_VISIBLE_DEVICES"] = card


@pytest.mark.parametrize("status", ["CUFFT_INTERNAL_ERROR", "CUDA_ERROR_OUT_OF_MEMORY"])
def test_a_librarys_want_of_memory_is_retried(status, emulated, monkeypatch):
    failures, fft = [RuntimeError(status)], stand_in.Plan1d.fft

    def failing_once(*arguments):
        if failures:
            raise failures.pop()
        fft(*arguments)

    monkeypatch.setattr(stand_in.Plan1d, "fft", failing_once)
    assert_close(
        gpuhos.bispectrum(X, nperseg=16, backend="cuda").values,
        gpuhos.bispectrum(X, nperseg=16, backend="numpy").values,
    )
    assert not failures


class Foreign:
    def __init__(self, array):
        self.array = array
        self.__cuda_array_interface__ = array.__cuda_array_interface__


@pytest.mark.parametrize(
    "call", [gpuhos.bispectrum, lambda x, **o: gpuhos.Accumulator(**o).update(x)]
)
def test_no_read_of_another_librarys_array_is_left_queued(call, emulated):
    call(Foreign(stand_in.cupy.asarray(X)), nperseg=16)
    assert emulated.streams[-1].finished == emulated.operations > 0


def test_an_old_cupy_is_named(emulated, monkeypatch):
    monkeypatch.setattr(stand_in.cupy, "__version__", "13.6.0")
    with pytest.raises(RuntimeError, match="CuPy 14 or later"):
        gpuhos.bispectrum(X, backend="cuda")


def test_uneven_updates_share_a_few_plans(emulated, monkeypatch):
    made, plan = [], stand_in.Plan1d
    monkeypatch.setattr(stand_in, "Plan1d", lambda *shape: made.append(shape) or plan(*shape))
    stream = gpuhos.Accumulator(nperseg=8, backend="cuda")
    for size in np.random.default_rng(0).integers(60, 250, 20):
        stream.update(X[:size])
    assert len(made) <= 4
