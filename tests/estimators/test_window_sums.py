import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhos

from .. import oracle


def error(sums, a, widths, axes):
    size = oracle.window_sums(abs(a), widths, axes)
    assert sums.shape == size.shape
    return (abs(sums - oracle.window_sums(a, widths, axes)) / size).max()


@given(st.lists(st.integers(1, 19), min_size=1, max_size=4), st.sampled_from("fdFD"), st.data())
def test_any_shape(backend, shape, code, data):
    axes = data.draw(st.lists(st.sampled_from(range(len(shape))), min_size=1, unique=True))
    widths = [data.draw(st.integers(1, shape[axis])) for axis in axes]
    a = oracle.noise(*shape, complex=code.isupper()).astype(code)
    sums = gpuhos.window_sums(a, widths, axes, backend=backend)
    assert sums.dtype == code
    assert error(sums, a, widths, axes) < (1e-6 if code in "fF" else 1e-14)


@pytest.mark.parametrize("w", [1, 2, 17, 65, 96, 255, 256, 257, 1000, 2999, 3000])
@pytest.mark.parametrize(("shape", "axis"), [((3000,), 0), ((3000, 5), 0), ((2, 3000), -1)])
def test_any_width(backend, w, shape, axis):
    a = oracle.noise(*shape)
    assert error(gpuhos.window_sums(a, w, axis, backend=backend), a, [w], [axis]) < 1e-14


@pytest.mark.parametrize("w", [3, 16, 41])
def test_single_precision_beside_a_spike(backend, w):
    a = oracle.noise(90, 100).astype(np.float32)
    a[7, 11] = 1e12
    assert error(gpuhos.window_sums(a, w, backend=backend), a, [w, w], [0, 1]) < 1e-5


def test_a_long_single_precision_window_does_not_drift(backend):
    sums = gpuhos.window_sums(np.full(300_000, 0.1, np.float32), 299_000, backend=backend)
    np.testing.assert_allclose(sums, 29_900, rtol=1e-5)


def test_nan_touches_only_its_windows(backend):
    sums = gpuhos.window_sums([1, 2, np.nan, 3, 4, np.inf, 5, 6], 2, backend=backend)
    np.testing.assert_array_equal(sums, [3, np.nan, np.nan, 7, np.inf, np.inf, 11])


def test_views_and_small_integers(backend):
    a = np.random.default_rng(0).integers(1, 127, (30, 40), np.int8)
    for view in a, a.T, a[::-2, 1::3], np.broadcast_to(a[0] * 1.0, (9, 40)):
        assert error(gpuhos.window_sums(view, 7, backend=backend), view, [7, 7], [0, 1]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(4), 5), "w=5 is too large.*at most 4"),
        ((np.ones(4), 0), "w=0 is too small"),
        ((np.ones(4), 1.5), "w=1.5 is not a whole number"),
        ((np.ones(4), (1, 2)), "does not match 1 axes"),
        ((np.ones(4), 2, 1), "axes=1 is too large"),
        ((np.ones((4, 4)), 2, (0, -2)), "repeats an axis"),
        (([], 1), "a is empty"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gpuhos.window_sums(*arguments)
