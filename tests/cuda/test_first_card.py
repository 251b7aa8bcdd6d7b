"""What a user's first card would meet, on the stand-in."""

import os

import numpy as np
import pytest

import gpuhos
from gpuhos import backends
from gpuhos.backends import cuda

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
