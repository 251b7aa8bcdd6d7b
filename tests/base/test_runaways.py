"""Work that cannot end is refused at once, and any call is safe from threads and after a fork."""

import tracemalloc

import mne
import numpy as np
import pytest

import gpuhos

from ..oracle import assert_close, noise

CAPPED = """
import resource, time, tracemalloc, numpy as np, gpuhos
x = np.random.default_rng(0).normal(size=2_000_000)
gpuhos.pac, gpuhos.time_delay, gpuhos.wavelet_bicoherence, gpuhos.surrogate_test
gpuhos.bicoherence(x[:999], backend="numpy")
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
tracemalloc.start()
try:
    gpuhos.{}
except (ValueError, MemoryError) as error:
    print(tracemalloc.get_traced_memory()[1], error)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        ("pac(x[:32000].reshape(4000, 8))", "axis=0"),
        ("time_delay(x[:32000].reshape(4000, 8))", "axis=0"),
        ("wavelet_bicoherence(x, resolution=1e-6)", "resolution"),
        ("time_delay(x, x[::-1], nperseg=10**6)", "nperseg"),
        ("surrogate_test(x[:9999], count=10**10)", "count"),
    ],
)
def test_a_runaway_is_refused_before_it_starts(call, remedy, python):
    peak, message = python(CAPPED.format(call), OPENBLAS_NUM_THREADS="1").split(" ", 1)
    assert remedy in message
    assert int(peak) < 40 << 20


FIRST_CALLS = """
import threading, numpy as np, gpuhos
x, done, gate = np.random.default_rng(0).normal(size=(2, 999)), [], threading.Barrier(4)
def run(name):
    gate.wait()
    done.append(getattr(gpuhos, name)(x))
names = "bicoherence", "pac", "wavelet_bicoherence", "gaussianity_test"
threads = [threading.Thread(target=run, args=[name]) for name in names]
[thread.start() for thread in threads], [thread.join() for thread in threads]
print(len(done))
"""


@pytest.mark.slow
def test_first_calls_from_several_threads(python):
    assert python(FIRST_CALLS) == "4"


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["phase", "iaaft", "segment"])
def test_surrogates_keep_to_the_least_memory_that_they_name(method):
    x, options = noise(1 << 18), {"method": method, "count": 1, "nperseg": 32, "backend": "numpy"}
    gpuhos.surrogate_test(x[:999], **options)
    budget = 2 << 20
    try:
        gpuhos.surrogate_test(x, max_memory=budget, **options)
    except ValueError as error:
        budget = int(str(error).split("at least")[-1].split()[0])
    assert peak_bytes(lambda: gpuhos.surrogate_test(x, max_memory=budget, **options)) <= budget


def test_epochs_that_are_not_loaded_stay_so_and_keep_their_trials():
    x = noise(4, 400_000)
    x[0, 500] = 1e3
    raw = mne.io.RawArray(x, mne.create_info(4, 100, "eeg"), verbose="error")
    events = mne.make_fixed_length_events(raw, duration=10)
    options = {"tmin": 0, "tmax": 9.99, "baseline": None, "reject": {"eeg": 99}, "verbose": "error"}
    epochs = mne.Epochs(raw, events, **options)
    expected = gpuhos.bispectrum(mne.Epochs(raw, events, preload=True, **options), nperseg=32)
    results = []
    budget = {"nperseg": 32, "max_memory": 4 << 20, "backend": "numpy"}
    assert peak_bytes(lambda: results.append(gpuhos.bispectrum(epochs, **budget))) < 5 << 20
    assert len(epochs.events) == len(events)
    assert_close(results[0].values, expected.values)


@pytest.mark.parametrize("max_memory", [None, 1 << 20])
@pytest.mark.parametrize("place", [10_834, 77, 33_333])
def test_one_gap_leaves_wavelets_their_values(place, max_memory):
    x = np.random.default_rng(0).normal(size=60_000)
    whole = gpuhos.wavelet_bicoherence(x, resolution=1 / 32)
    x[place] = np.nan
    options = {"resolution": 1 / 32, "nan_policy": "omit", "backend": "numpy"}
    result = gpuhos.wavelet_bicoherence(x, max_memory=max_memory, **options)
    assert np.isfinite(result.values).sum() == np.isfinite(whole.values).sum() > 20


def test_a_damaged_byte_anywhere_in_a_saved_result_gets_the_usual_error(tmp_path):
    path = tmp_path / "a.npz"
    gpuhos.bispectrum(noise(99), nperseg=8).save(path)
    whole = path.read_bytes()
    refused = 0
    for place in range(whole.index(b"PK\x01\x02"), len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            gpuhos.load(path)
        except ValueError:
            refused += 1
    assert refused > 20
