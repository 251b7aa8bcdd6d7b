import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhos

from ..oracle import assert_close, noise


def fed(*chunks, **options):
    stream = gpuhos.Accumulator(**options)
    for chunk in chunks:
        stream.update(chunk)
    return stream


@given(st.lists(st.integers(0, 1500), max_size=8), st.integers(0, 15), st.integers(1, 3))
def test_any_chunks_equal_one_call(backend, cuts, noverlap, smooth):
    x = noise(2, 1500) * np.logspace(0, 3, 1500)
    options = {"fs": 3, "nperseg": 16, "noverlap": noverlap, "smooth": smooth}
    stream = fed(*np.split(x, sorted(cuts), axis=1), backend=backend, **options)
    whole = gpuhos.bicoherence(x, **options)
    assert stream.result().nsegments == whole.nsegments
    assert_close(stream.result().values, gpuhos.bispectrum(x, **options).values)
    assert_close(stream.bicoherence().values, whole.values)
    assert_close(stream.bicoherence().power[0], whole.power[0])


@pytest.mark.parametrize(
    ("own", "estimate"),
    [
        ({"order": 4}, lambda x, **options: gpuhos.polyspectrum(x, order=4, **options)),
        ({"order": 4, "cumulant": True}, gpuhos.trispectrum),
        ({"norm": None}, gpuhos.bispectrum),
    ],
)
@pytest.mark.parametrize("options", [{}, {"smooth": 5, "step": 5}, {"nan_policy": "omit"}])
def test_other_estimates(backend, own, estimate, options):
    x = noise(3000, complex=True) * np.linspace(1, 9, 3000)
    x[1400] = np.nan if "nan_policy" in options else 0
    stream = fed(*np.array_split(x, 3), nperseg=16, backend=backend, **own, **options)
    assert_close(stream.result().values, estimate(x, nperseg=16, **options).values)


@pytest.mark.parametrize("cuts", [(1600, 3200), (16, 32), (4768, 4784), (0, 4800)])
def test_merged_streams_equal_one_call(backend, cuts):
    x = noise(4800)
    first, *rest = (fed(part, nperseg=32, backend=backend) for part in np.split(x, cuts))
    for other in rest:
        first.merge(pickle.loads(pickle.dumps(other)))
    first.update(x[:100])
    assert_close(first.result().values, gpuhos.bispectrum(np.r_[x, x[:100]], nperseg=32).values)


def test_separate_recordings_are_pooled():
    x, y = noise(3001), noise(2000, seed=1)
    a, b = (gpuhos.bispectrum(part, nperseg=32) for part in (x, y))
    expected = (a.values * a.nsegments + b.values * b.nsegments) / (a.nsegments + b.nsegments)
    pooled = fed(x, nperseg=32).merge(fed(y, nperseg=32), contiguous=False)
    assert_close(pooled.result().values, expected)
    with pytest.warns(UserWarning, match="not a multiple of the hop 16"):
        assert_close(fed(x, nperseg=32).merge(fed(y, nperseg=32)).result().values, expected)
    with pytest.raises(ValueError, match="other has nperseg=64"):
        pooled.merge(fed(y, nperseg=64))


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        ([1, np.nan], r"chunk\[1\] is NaN"),
        (np.r_[noise(9000), np.inf], r"chunk\[9000\] is infinite"),
        (np.ones((2, 50)), "same channels"),
        ([1j], "is complex"),
        (["a"], "not numeric"),
    ],
)
def test_a_rejected_chunk_changes_nothing(chunk, message):
    stream = fed(noise(3000), noise(77), nperseg=32)
    before = pickle.dumps(stream)
    with pytest.raises((ValueError, TypeError), match=message):
        stream.update(chunk)
    assert pickle.dumps(stream) == before


def test_the_buffer_may_be_reused_and_the_state_stays_small():
    x, buffer, stream, sizes = noise(400, 250), np.empty(250), gpuhos.Accumulator(nperseg=32), []
    for chunk in x:
        buffer[:] = chunk
        sizes.append(len(pickle.dumps(stream.update(buffer))))
    assert max(sizes[100:]) < 1.05 * max(sizes[:100])
    assert_close(stream.result().values, gpuhos.bispectrum(x.ravel(), nperseg=32).values)


def test_single_precision_sums_do_not_drift():
    x = noise(1 << 16).astype("f4")
    stream = fed(x, nperseg=16, noverlap=0)
    for _ in range(14):
        stream.merge(pickle.loads(pickle.dumps(stream)))
    assert stream.result().nsegments * 16 > 10**9
    assert_close(
        stream.result().values,
        gpuhos.bispectrum(x, nperseg=16, noverlap=0, dtype=float).values,
        1e-5,
    )


def test_too_few_samples():
    with pytest.raises(ValueError, match="has 9 samples, and no segment"):
        fed(noise(9)).result()
