"""Sums over sliding windows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arguments.options import parse_execution
from ..arguments.signatures import public
from ..backends.protocol import Backend
from ..base import checks
from ..base.tracing import stage
from ..base.types import Array
from ..engine.scheduling.dispatch import run_task
from ..engine.signals.foreign_arrays import floating_type, unmasked
from ..engine.signals.rows import Channels


@public
def window_sums(
    a: ArrayLike,
    w: int | Sequence[int],
    axes: int | Sequence[int] | None = None,
    *,
    backend: str = "auto",
    workers: int | None = None,
) -> Array:
    """The sum of every full window: ``n - w + 1`` of them along each of `axes`, by default all.

    `w` is one width, or one for each axis. The work per point does not depend on it. Nothing is
    subtracted, so a large value, or a NaN, touches only the windows that hold it. Integers are
    summed in double precision.

    Parameters
    ----------
    a : array_like
        The numbers to sum.
    w : int or tuple of int
        The window's width, or one for each axis.
    axes : int or tuple of int, optional
        The axes along which the window slides. By default, all.

    Returns
    -------
    ndarray
        Shaped like `a`, with ``n - w + 1`` along each of `axes`.

    Examples
    --------
    >>> import gpuhos
    >>> gpuhos.window_sums([1, 2, 1e30, 3, 4, 5], 2).tolist()
    [3.0, 1e+30, 1e+30, 7.0, 9.0]
    """
    signal = Channels(a, name="a")
    array = signal.array
    ndim = len(signal.shape) + 1
    why = f" for a of shape {array.shape}"
    listed = range(ndim) if axes is None else np.ravel(np.array(axes, object))
    chosen = [checks.integer("axes", axis, -ndim, ndim - 1, why) % ndim for axis in listed]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"axes={checks.shown(axes)} repeats an axis; name each once")
    given = [w] * len(chosen) if np.ndim(w) == 0 else list(np.ravel(np.array(w, object)))
    if len(given) != len(chosen):
        raise ValueError(
            f"w={checks.shown(w)} does not match {len(chosen)} axes; pass one width each"
        )
    if not math.prod(array.shape):
        raise ValueError(f"a is empty: it has shape {array.shape}; pass some data")
    widths = [
        checks.integer("w", k, 1, array.shape[d], why) for k, d in zip(given, chosen, strict=True)
    ]
    dtype = floating_type(signal.dtype) if signal.dtype.kind in "fc" else np.dtype(float)

    def attempt(backend: Backend, max_memory: int | None) -> Array:
        given = array if signal.device_array is not None else np.asarray(unmasked(array[...]))
        sums = backend.xp.asarray(given.astype(dtype, copy=not chosen))
        with stage("window sums"), np.errstate(invalid="ignore"):
            for axis, width in zip(chosen, widths, strict=True):
                sums = backend.window_sums(sums, width, axis)
        return backend.to_host(sums) if signal.device_array is None else sums

    execution = parse_execution({"backend": backend, "workers": workers})
    # A scan is too little work to repay the trip to a GPU and back.
    work = min(10 * len(chosen) * math.prod(array.shape), 1e7)
    return run_task(execution, attempt, work, ("window sums", dtype, ndim), signal.device_array)
