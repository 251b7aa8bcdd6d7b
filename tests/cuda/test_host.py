"""The host side of the backend. Tests that take `cupy` use a real GPU where there is one."""

import itertools
import sys
import warnings
from functools import partial

import numpy as np
import pytest

import gpuhos
from gpuhos import backends
from gpuhos.backends import survey
from gpuhos.backends.cuda import cache

from ..oracle import assert_close, noise, spectrum_error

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
    "robust": lambda x, **how: gpuhos.bicoherence(x, nperseg=16, smooth=2, null="robust", **how),
    "pac": lambda x, **how: gpuhos.pac(x, nperseg=32, antisymmetric=True, pairs=[(0, 1)], **how),
    "delay": lambda x, **how: gpuhos.time_delay(x[0, 2:], x[0, :-2], nperseg=16, **how),
    "wavelets": lambda x, **how: gpuhos.wavelet_bicoherence(x, 16, resolution=1, **how),
    "surrogates": lambda x, **how: gpuhos.surrogate_test(x, nperseg=16, count=19, rng=0, **how),
    "stream": lambda x, **how: (
        gpuhos.Accumulator(nperseg=8, **how).update(x).update(x).bicoherence()
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_device_arrays_give_device_arrays(cupy, name):
    result = CALLS[name](cupy.asarray(X))
    assert result.backend == "cuda"
    assert isinstance(result.values, cupy.ndarray)
    assert isinstance(result.lags if name == "delay" else result.freqs[0], np.ndarray)
    assert_close(result.values.get(), CALLS[name](X, backend="numpy").values)


@pytest.mark.doubted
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
    assert emulated.downloaded == len(X) * 8 * (survey.COLUMNS + 1)  # each channel's summary


def test_a_signal_larger_than_the_device_streams_through(emulated):
    x, emulated.capacity = noise(400_000), 2 << 20
    result = gpuhos.bispectrum(x, nperseg=16, noverlap=0, backend="cuda")
    assert x.nbytes > emulated.capacity
    assert emulated.async_copies > 4
    assert_close(
        result.values, gpuhos.bispectrum(x, nperseg=16, noverlap=0, backend="numpy").values
    )


def counted(state, call):
    """The launches of any kind, and the waits, of a warm call."""
    call()
    state.operations = state.waits = 0
    call()
    return state.operations, state.waits


def test_launches_do_not_grow_with_channels_or_segments(emulated):
    few, many = (
        counted(emulated, partial(gpuhos.bispectrum, x, nperseg=16, smooth=3, backend="cuda"))
        for x in (noise(1, 3000), noise(20, 9000))
    )
    assert many[0] <= few[0]


PAPER = {"window": "boxcar", "noverlap": 0}
# The headline jobs, made small: the shape, the call, and the most launches.
COUNTS = {
    "segments": ((8192,), partial(gpuhos.bispectrum, nperseg=32, noverlap=0), 8),
    "smooth": ((600,), partial(gpuhos.bispectrum, nperseg=600, smooth=279, **PAPER), 8),
    "eeg": ((16, 1500), partial(gpuhos.bicoherence, nperseg=50, noverlap=0), 14),
    "trispectrum": ((2048,), partial(gpuhos.trispectrum, nperseg=32, noverlap=0), 40),
    "defaults": ((20_000,), gpuhos.bicoherence, 32),
    "hour": ((9000,), partial(gpuhos.bispectrum, nperseg=9000, smooth=301, step=301, **PAPER), 38),
    "pac": ((20, 8, 50), partial(gpuhos.pac, epochs=0, bands=[(0.02, 0.1), (0.2, 0.4)]), 15),
    "sliding": ((4096,), partial(gpuhos.sliding_bicoherence, frame=1024, hop=128, nperseg=32), 19),
}


@pytest.mark.parametrize("name", [*COUNTS, "update"])
def test_few_launches_and_one_wait(emulated, name):
    shape, call, most = COUNTS.get(name) or ((4096,), gpuhos.Accumulator(nperseg=32).update, 13)
    x = sys.modules["cupy"].asarray(noise(*shape))
    launches, waits = counted(emulated, partial(call, x))
    assert 3 < launches <= most
    assert waits == 1


PAIRS = list(itertools.combinations(range(8), 2))
SCATTERED = {"nperseg": 32, "smooth": 3, "null": "robust"}
# Work that could fall to the host: the shape, the call, and the most launches and waits.
ON_THE_DEVICE = {
    "surrogates": ((2000,), partial(gpuhos.surrogate_test, count=19, nperseg=16), 60, 10),
    "weights": ((900,), partial(gpuhos.bispectrum, nperseg=32, smooth=noise(15, 15) + 1), 15, 1),
    "delays": ((8, 900), partial(gpuhos.time_delay, pairs=PAIRS, nperseg=16), 40, 8),
    "auto": ((4, 9000), partial(gpuhos.bispectrum, nperseg="auto", step=16), 15, 2),
    "counts": ((4000,), partial(gpuhos.bicoherence, **SCATTERED, **PAPER, poisson=True), 25, 1),
    "robust": ((4000,), partial(gpuhos.bicoherence, **SCATTERED), 25, 1),
}


@pytest.mark.parametrize("name", ON_THE_DEVICE)
@pytest.mark.doubted
def test_work_stays_on_the_device(emulated, name):
    shape, call, most_launches, most_waits = ON_THE_DEVICE[name]
    x = sys.modules["cupy"].asarray(np.round(9 + 9 * noise(*shape)))
    launches, waits = counted(emulated, partial(call, x))
    assert 3 < launches <= most_launches
    assert waits <= most_waits


@pytest.mark.parametrize("detrend", [False, "constant", "linear"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_survey_in_pieces_sends_back_a_constant_amount(emulated, detrend, is_complex):
    options, sent = {"nperseg": 100, "smooth": 3, "detrend": detrend, "step": 9}, []
    for length in 15_000, 30_000:
        x = noise(length, complex=is_complex) + 5 + np.arange(length) / 90
        emulated.downloaded = 0
        result = gpuhos.bicoherence(sys.modules["cupy"].asarray(x), **options)
        sent.append(emulated.downloaded)
        expected = gpuhos.bicoherence(x, backend="numpy", **options)
        assert_close(result.values.get(), expected.values)
        for name, found in result._evidence.items():
            if isinstance(found, np.ndarray):  # what the survey found, and not the sums
                assert_close(found, expected._evidence[name], 1e-6)
    assert sent[0] == sent[1] < 1000


def test_plans_stay_few_and_within_the_budget(emulated):
    for n in range(20, 40):
        gpuhos.bispectrum(noise(900), nperseg=n, backend="cuda")
    assert len(emulated.plans) == cache.MOST_PLANS
    gpuhos.bispectrum(noise(90_000), nperseg=16, backend="cuda", max_memory=1 << 20)
    assert sum(plan.work_area.mem.size for plan in emulated.plans) <= 1 << 17


@pytest.mark.parametrize("dtype", [None, "float64"])
def test_subnormal_samples_are_not_flushed(cupy, dtype):
    x, options = (X * 1e-39).astype("float32"), {"nperseg": 32, "dtype": dtype}
    for estimate in gpuhos.bicoherence, gpuhos.bispectrum:
        expected = estimate(x, backend="numpy", **options).values
        assert_close(estimate(cupy.asarray(x), **options).values.get(), expected, 1e-5)


@pytest.mark.parametrize("nperseg", [50, 5000])
def test_single_precision_takes_off_a_steep_trend_exactly(cupy, nperseg):
    x = (noise(10_000) + 3e4 - 7.3 * np.arange(10_000)).astype("float32")
    options = {"nperseg": nperseg, "detrend": "linear", "step": nperseg // 25}
    assert spectrum_error(gpuhos.bispectrum(x, backend="cuda", **options), x, **options) < 1e-4


def test_device_arrays_of_every_kind_are_taken(cupy):
    data, expected = cupy.asarray(X), gpuhos.bispectrum(X, 5, window=np.hamming(32)).values

    class Numbas:
        __cuda_array_interface__ = data.__cuda_array_interface__

    for x in Numbas(), list(data):
        result = gpuhos.bispectrum(x, cupy.asarray(5.0), window=cupy.asarray(np.hamming(32)))
        assert_close(result.values.get(), expected)


def test_signals_on_two_devices_are_named(emulated):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Device(1):
        y = cupy.asarray(X[1])
    with pytest.raises(ValueError, match="x is on GPU 0 and y is on GPU 1"):
        gpuhos.cross_bispectrum(cupy.asarray(X[0]), y, y)


def test_tiles_shrink_when_memory_runs_short_later(cupy):
    options = {"nperseg": 200, "max_memory": 1 << 20}
    pieces = gpuhos.tiles(X, backend="cuda", **options)
    found = [next(pieces)]
    with failing(cupy, (0).__eq__)[0]:
        found += pieces
    whole = gpuhos.bispectrum(X, nperseg=200).values
    assert len(found) > 2
    assert sum(np.isfinite(piece.values).sum() for piece in found) == np.isfinite(whole).sum()
    assert_close(sum(np.nansum(piece.values) for piece in found), np.nansum(whole))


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
    cache.forget()
    context, counter = failing(cupy, lambda count: False)
    with context:
        CALLS[name](X, backend="cuda")
    allocations = next(counter)
    assert allocations > 10
    for unlucky in range(allocations):
        cache.forget()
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
    monkeypatch.setattr(backends, "_COMPILER_SECONDS", 0)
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
