"""Means over the smoothing window, kept at every `step`-th point."""

from __future__ import annotations

import math

import numpy as np

from ...backends.protocol import Backend
from ...base.settings import Kernel
from ...base.types import Array, Vector


def smooth_axis(backend: Backend, array: Array, axis: int, weights: Vector, step: int) -> Array:
    """Weighted means along one axis. Equal weights take one scan, whatever their number."""
    if len(weights) == 1:
        return _every(array, axis, step) * float(weights[0])
    if (weights == weights[0]).all() and len(weights) > backend.profile.widest_direct_box:
        return _every(backend.window_sums(array, len(weights), axis), axis, step) * float(
            weights[0]
        )
    shape = [1] * array.ndim
    shape[axis] = len(weights)
    return backend.correlate(array, weights.reshape(shape), [step if n > 1 else 1 for n in shape])


def smooth_box(backend: Backend, raw: Array, kernel: Kernel, step: int) -> Array:
    """Smooth ``raw[channel, frequency, ...]`` on every frequency axis."""
    if kernel.is_point:
        return raw
    if _is_direct(backend, kernel):
        return backend.correlate(raw, kernel.full()[None], [1] + [step] * (raw.ndim - 1))
    for axis, width in enumerate(kernel.widths, 1):
        if kernel.weights is None:
            raw = _every(backend.window_sums(raw, width, axis), axis, step)
        else:
            raw = smooth_axis(backend, raw, axis, kernel.weights, step)
    if kernel.weights is None:
        raw *= 1 / math.prod(kernel.widths)
    return raw


def smooth_leg(backend: Backend, values: Array, leg: int, kernel: Kernel, step: int) -> Array:
    """The window's mean of what depends on one leg's bin alone, along the last axis."""
    axis = values.ndim - 1
    ndim = len(kernel.widths)
    if kernel.is_point:
        return values
    if leg < ndim:
        return smooth_axis(backend, values, axis, kernel.along(leg), step)
    if _is_direct(backend, kernel):
        offsets = np.indices(kernel.widths).sum(axis=0)
        weights = np.bincount(offsets.ravel(), kernel.full().ravel())
        return smooth_axis(backend, values, axis, weights, step)
    for d in range(ndim):  # the closing bin moves with every axis
        values = smooth_axis(backend, values, axis, kernel.along(d), step if d == ndim - 1 else 1)
    return values


def _is_direct(backend: Backend, kernel: Kernel) -> bool:
    """Whether all the axes are smoothed at once."""
    is_small = len(kernel.widths) == 2 and max(kernel.widths) <= backend.profile.widest_direct_box
    return is_small or not kernel.is_separable


def _every(array: Array, axis: int, step: int) -> Array:
    return array[(slice(None),) * axis + (slice(None, None, step),)]
