"""The host side of the backend. Tests that take `cupy` use a real GPU where there is one."""

import itertools
import sys
import warnings

import numpy as np
import pytest

import gpuhos
from gpuhos import backends

from ..oracle import assert_close, noise

X = noise(2, 600)
CALLS = {
    "dense": lambda x, **how: gpuhos.bispectrum(x, nperseg=32, smooth=3, stderr=True, **how),
    "fused": lambda x, **how: gpuhos.bispectrum(x[0, :90], smooth=15, **how),
    "coarse": lambda x, **how: gpuhos.bispectrum(x, nperseg=600, smooth=51, step=51, **how),
    "bicoherence": lambda x, **how: gpuhos.bicoherence(x, nperseg=32, nan_policy="omit", **how),
    "trispectrum": lambda x, **how: gpuhos.trispectrum(x[0], nperseg=16, window="boxcar", **how),
    "cross": lambda x, **how: gpuhos.cross_bispectrum(x[0], x[1], x[0], nperseg=16, **how),
    "sliding": lambda x, **how: gpuhos.sliding_bispectrum(x, frame=200, nperseg=16, **how),
    "indirect": lambda x, **how: gpuhos.indirect_bispectrum(x, maxlag=5, nfft=16, **how),
    "tiles": lambda x, **how: next(gpuhos.tiles(x, nperseg=16, **how)),
    "stream": lambda x, **how: (
        gpuhos.Accumulator(nperseg=8, **how).update(x).update(x).bicoherence()
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_device_arrays_give_device_arrays(cupy, name):
    result = CALLS[name](cupy.asarray(X))
    assert result.backend == "cuda"
    assert isinstance(result.values, cupy.ndarray)
    assert isinstance(result.freqs[0], np.ndarray)
    assert_close(result.values.get(), CALLS[name](X, backend="numpy").values)


def test_device_results_do_what_host_results_do(cupy, tmp_path):
    result, host = (
        gpuhos.bicoherence(cupy.asarray(X), nperseg=32),
        gpuhos.bicoherence(X, nperseg=32),
    )
    assert_close(result.pvalues.get(), host.pvalues)
    assert len(result.peaks()) == len(host.peaks())
    result.save(tmp_path / "result.npz")
    assert_close(gpuhos.load(tmp_path / "result.npz").values, host.values)
    assert_close(gpuhos.window_sums(cupy.asarray(X).T, 2).get(), gpuhos.window_sums(X.T, 2))
    assert_close(gpuhos.wave_shape(cupy.asarray(X)).skewness.get(), gpuhos.wave_shape(X).skewness)
    with pytest.raises(ValueError, match="cannot read an array on a GPU"):
        gpuhos.bispectrum(cupy.asarray(X), backend="cpu")
    with pytest.raises(ValueError, match=r"x\[3\] is NaN"):
        gpuhos.bispectrum(cupy.asarray(np.where(np.arange(600) == 3, np.nan, X[0])))


def test_runs_repeat_bit_for_bit(cupy):
    first, second = (gpuhos.bispectrum(noise(9000), nperseg=16, backend="cuda") for _ in range(2))
    np.testing.assert_array_equal(first.values, second.values)


def test_foreign_arrays_stay_on_their_device_and_stream(emulated):
    cupy = sys.modules["cupy"]

    class Tensor:
        def __dlpack_device__(self):
            return 2, 1

        def __dlpack__(self, stream):
            assert stream is callers
            return data

    with cupy.cuda.Device(1):
        data = cupy.asarray(X.T).T
    with cupy.cuda.Stream() as callers:
        result = gpuhos.bispectrum(Tensor(), nperseg=32, smooth=3)
    assert {launch[1:] for launch in emulated.launches} == {(1, callers)}
    assert (result.values.device.id, emulated.device, emulated.async_copies) == (1, 0, 0)
    assert emulated.downloaded <= 64  # each channel's range


def test_a_signal_larger_than_the_device_streams_through(emulated):
    x, emulated.capacity = noise(400_000), 2 << 20
    result = gpuhos.bispectrum(x, nperseg=16, noverlap=0, backend="cuda")
    assert x.nbytes > emulated.capacity
    assert emulated.async_copies > 4
    assert_close(
        result.values, gpuhos.bispectrum(x, nperseg=16, noverlap=0, backend="numpy").values
    )


def test_launches_do_not_grow_with_channels_or_segments(emulated):
    gpuhos.bispectrum(noise(20, 3000), nperseg=16, smooth=3, backend="cuda")
    assert len(emulated.launches) <= 4


def failing(cupy, which):
    """An allocator that is out of memory whenever ``which(count)``."""
    counter = itertools.count()

    def allocate(size):
        if which(next(counter)):
            raise cupy.cuda.memory.OutOfMemoryError(size, 0)
        return cupy.get_default_memory_pool().malloc(size)

    return cupy.cuda.using_allocator(allocate), counter


@pytest.mark.parametrize("name", ["dense", "fused", "coarse", "bicoherence", "trispectrum"])
def test_out_of_memory_at_each_allocation(cupy, name):
    expected = CALLS[name](X, backend="numpy").values
    context, counter = failing(cupy, lambda count: False)
    with context:
        CALLS[name](X, backend="cuda")
    allocations = next(counter)
    assert allocations > 10
    for unlucky in range(allocations):
        with failing(cupy, unlucky.__eq__)[0]:
            assert_close(CALLS[name](X, backend="cuda").values, expected)
    with (
        failing(cupy, lambda count: count > 5)[0],
        pytest.raises(MemoryError, match="backend='cpu'"),
    ):
        CALLS[name](X, backend="cuda")


def test_auto_takes_the_gpu_when_it_is_worth_it(cupy):
    assert gpuhos.bispectrum(X).backend != "cuda"
    assert gpuhos.bispectrum(noise(1 << 20), nperseg=16).backend == "cuda"


@pytest.mark.parametrize(("status", "message"), [(35, "no NVIDIA driver"), (100, "no CUDA device")])
def test_a_broken_install(emulated, monkeypatch, status, message):
    runtime = sys.modules["cupy"].cuda.runtime

    def broken():
        raise runtime.CUDARuntimeError(status)

    monkeypatch.setattr(runtime, "getDeviceCount", broken)
    with pytest.raises(RuntimeError, match=message):
        gpuhos.bispectrum(X, backend="cuda")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        names = {gpuhos.bispectrum(noise(1 << 20)).backend for _ in range(2)}
    assert names == {"cpu"}
    assert [message in str(warning.message) for warning in said] == [True]


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r"needs CuPy.*'cuda12' or 'cuda13'"):
        backends.create("cuda")
