"""How an estimate runs: backends, threads, memory and tiles. None of it changes the values."""

import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import h5py
import numpy as np
import pytest
import zarr

import gpuhos

from ..oracle import assert_close, bins_of, noise

JOBS = {
    "many segments": (gpuhos.bispectrum, (300_000,), {"nperseg": 512}),
    "channels": (gpuhos.bicoherence, (12, 20_000), {"nperseg": 200, "smooth": 3}),
    "one smoothed segment": (gpuhos.bispectrum, (2048,), {"nperseg": 2048, "smooth": 33}),
    "coarse": (gpuhos.bispectrum, (30_000,), {"nperseg": 30_000, "smooth": 301, "step": 301}),
    "trispectrum": (gpuhos.trispectrum, (9000,), {"nperseg": 128, "smooth": 3}),
}


def traced(call):
    """The result, and the most bytes that were allocated at once."""
    call()
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def result_bytes(result):
    return result.values.nbytes * (2 if isinstance(result, gpuhos.Coherence) else 1)


@pytest.mark.parametrize("name", JOBS)
def test_workers_do_not_change_a_bit(name):
    estimate, shape, options = JOBS[name]
    one, five = (estimate(noise(*shape), backend="cpu", workers=n, **options) for n in (1, 5))
    np.testing.assert_array_equal(one.values, five.values)


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_working_memory_stays_within_the_budget(name, backend):
    (estimate, shape, options), budget = JOBS[name], 5 << 20
    x, options = noise(*shape), {"backend": backend, "workers": 2, **options}
    result, peak = traced(lambda: estimate(x, max_memory=budget, **options))
    assert peak - result_bytes(result) <= budget
    assert_close(result.values, estimate(x, **options).values)


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_memory_does_not_grow_with_the_segments(backend):
    # With more threads, the peak would depend on how their temporaries overlap in time.
    options = {"nperseg": 32, "noverlap": 0, "backend": backend, "workers": 1}
    peaks = [
        traced(partial(gpuhos.bispectrum, noise(n), **options))[1] for n in (2_900_000, 11_600_000)
    ]
    assert peaks[1] < 1.15 * peaks[0]


def test_a_small_budget_names_the_least_that_would_do(backend):
    x, options = noise(300), {"nperseg": 60, "smooth": 5, "backend": backend}
    with pytest.raises(ValueError, match="max_memory=1000 is too small") as refusal:
        gpuhos.bispectrum(x, max_memory=1000, **options)
    least = int(re.search(r"at least (\d+)", str(refusal.value))[1])
    assert_close(
        gpuhos.bispectrum(x, max_memory=least, **options).values,
        gpuhos.bispectrum(x, **options).values,
    )
    with pytest.raises(ValueError, match="too small"):
        gpuhos.bispectrum(x, max_memory=least - 1024, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"nperseg": 400, "smooth": 7},
        {"nperseg": 130, "domain": "full"},
        {"nperseg": 40, "order": 4, "smooth": 2, "step": 2, "domain": "unaliased"},
    ],
)
def test_tiles_cover_the_domain_once(backend, options):
    x = noise(2, 400)
    whole = gpuhos.polyspectrum(x, **options)
    joined, visits = np.full_like(whole.values, np.nan), np.zeros(whole.values.shape)
    pieces = list(gpuhos.tiles(x, max_memory=1 << 20, backend=backend, workers=1, **options))
    for piece in pieces:
        where = (slice(None), *np.ix_(*map(np.searchsorted, bins_of(whole), bins_of(piece))))
        joined[where] = piece.values
        visits[where] += 1
    assert len(pieces) > 1
    assert visits.max() == 1
    assert_close(joined, whole.values)


def test_tiles_of_a_result_too_large_to_hold():
    pieces = gpuhos.tiles(noise(1 << 20), nperseg=1 << 20, smooth=9, max_memory=1 << 27)
    assert np.isfinite(next(pieces).values).any()


@pytest.mark.parametrize("leading", [(), (2,), (2, 3)])
@pytest.mark.parametrize("estimate", [gpuhos.bispectrum, gpuhos.bicoherence])
def test_out(backend, tmp_path, leading, estimate):
    x, options = noise(*leading, 500), {"nperseg": 100, "smooth": 3}
    expected = estimate(x, **options).values
    like = {"shape": expected.shape, "dtype": expected.dtype}
    with h5py.File(tmp_path / "out.h5", "w") as file:
        for out in (
            np.lib.format.open_memmap(tmp_path / "out.npy", "w+", **like),
            zarr.zeros(chunks=(*leading, 20, 20), **like),
            file.create_dataset("values", **like),
        ):
            result = estimate(x, out=out, max_memory=1 << 20, backend=backend, **options)
            assert result.values is out
            assert_close(out[...], expected)


def test_progress_shows_a_bar(capsys):
    gpuhos.bispectrum(noise(5000))
    assert capsys.readouterr().err == ""
    gpuhos.bispectrum(noise(5000), progress=True)
    assert "100%" in capsys.readouterr().err
    list(gpuhos.tiles(noise(5000), progress=True))
    assert "100%" in capsys.readouterr().err


def test_the_environment_sets_the_default_backend(monkeypatch):
    monkeypatch.setenv("GPUHOS_BACKEND", "numpy")
    assert gpuhos.bispectrum(noise(1 << 18)).backend == "numpy"
    assert gpuhos.bispectrum(noise(300), backend="cpu").backend == "cpu"
    monkeypatch.setenv("GPUHOS_BACKEND", "gpu")
    with pytest.raises(ValueError, match="GPUHOS_BACKEND='gpu'"):
        gpuhos.bispectrum(noise(300))


def test_calls_from_several_threads():
    def estimate(seed):
        return gpuhos.bicoherence(noise(60_000, seed=seed), smooth=3, backend="cpu").values

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(estimate, range(12)))
    np.testing.assert_array_equal(together, [estimate(seed) for seed in range(12)])


def test_calls_after_a_fork(python):
    code = """
import multiprocessing, numpy as np, gpuhos
def total(_):
    return np.nansum(gpuhos.bispectrum(np.arange(400_000) % 7, backend="cpu", workers=3).values)
before = total(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(total, range(4)) == [before] * 4)
"""
    assert python(code) == "True"


def test_an_interrupt_stops_a_long_call(python):
    # Left alone, this call would outlast the fixture's timeout.
    code = """
import os, signal, threading, numpy as np, gpuhos
x = np.random.default_rng(0).normal(size=1 << 22)
gpuhos.bispectrum(x[:9000], backend="cpu")
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    gpuhos.bispectrum(x, nperseg=8192, noverlap=8191, backend="cpu", workers=2)
except KeyboardInterrupt:
    print(gpuhos.bispectrum(x[:9000]).nsegments)
"""
    assert python(code) == "69"


def test_without_numba(python):
    code = """
import sys
sys.modules["numba"] = sys.modules["cupy"] = None
import numpy as np, gpuhos
x = np.arange(1 << 18) % 7
print(gpuhos.bicoherence(x, smooth=3).backend)
try:
    gpuhos.bispectrum(x, backend="cpu")
except RuntimeError as error:
    print("pip install numba" in str(error))
"""
    assert python(code).split() == ["numpy", "True"]


def test_a_first_small_call_does_not_compile(python, tmp_path):
    code = "import gpuhos; print(gpuhos.bispectrum(range(4096), backend={!r}).backend)".format
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(code("auto"), **cache) == "numpy"
    assert not list(tmp_path.rglob("*.nbc"))
    assert python(code("cpu"), **cache) == "cpu"
    assert python(code("auto"), **cache) == "cpu"


AGAINST_THE_DIRECT_SUM = """
import gpuhos
from gpuhos.backends.cpu.llvm import vectors
from tests.oracle import noise, spectrum_error
x = noise(900)
jobs = (3, {"nperseg": 37}), (4, {"nperseg": 37}), (3, {"nperseg": 900, "smooth": 11})
errors = [spectrum_error(gpuhos.polyspectrum(x, order=p, backend="cpu", **o), x, **o)
          for p, o in jobs]
print(vectors.VECTOR_BYTES, vectors.REGISTERS, max(errors) < 1e-10)
"""


@pytest.mark.slow
def test_with_narrow_vectors_and_nowhere_to_cache(python, tmp_path):
    (tmp_path / "file").touch()
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    printed = python(AGAINST_THE_DIRECT_SUM, NUMBA_CACHE_DIR=str(tmp_path / "file"), **generic)
    assert printed in ("32 8 True", "32 16 True")
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_the_layout_for_64_byte_vectors_on_any_processor(python, tmp_path):
    # Numba has settled on the real processor by then, so LLVM splits each vector to suit it.
    pretend = """
import llvmlite.binding
from numba.core.registry import cpu_target
cpu_target.target_context
llvmlite.binding.get_host_cpu_features = lambda: llvmlite.binding.FeatureMap(avx512f=True)
"""
    assert python(pretend + AGAINST_THE_DIRECT_SUM, NUMBA_CACHE_DIR=str(tmp_path)) == "64 32 True"
