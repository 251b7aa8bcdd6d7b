"""Sample cumulants, and the bispectrum by the indirect method."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks, estimates
from .backends import arrays
from .backends.memory import free_host_memory
from .backends.protocol import Array, Backend, Transform
from .backends.region import Region
from .engine.options import parse_execution, parse_settings
from .engine.output import refuse_oversize
from .engine.routes import add_products
from .engine.run import on_backend
from .engine.source import Source
from .engine.survey import survey
from .results import Polyspectrum
from .settings import Domain, Vector
from .tracing import stage

LAG_WINDOWS: dict[str, Callable[[Vector], Vector]] = {
    "parzen": lambda u: np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3),
    "optimal": lambda u: np.sin(np.pi * u) / np.pi + (1 - u) * np.cos(np.pi * u),
    "hann": lambda u: 0.5 + 0.5 * np.cos(np.pi * u),
    "hamming": lambda u: 0.54 + 0.46 * np.cos(np.pi * u),
    "bartlett": lambda u: 1 - u,
    "daniell": np.sinc,
    "uniform": np.ones_like,
}
"""Functions of ``abs(lag) / maxlag``."""


def cumulant(
    x: ArrayLike,
    order: int,
    maxlag: int,
    *,
    fixed: Sequence[int] = (),
    unbiased: bool = False,
    nperseg: int | None = None,
    noverlap: int = 0,
    axis: int | str = -1,
    backend: str = "auto",
    workers: int | None = None,
) -> Array:
    """The sample cumulant of order 2, 3 or 4, at every lag from ``-maxlag`` to `maxlag`.

    At order 3 it is the mean of ``conj(x[t]) x[t+i] x[t+j]``, after the mean of x is removed. At
    order 4 the three products of covariances are subtracted. It is found in each segment, by
    default the whole signal, and averaged.

    Parameters
    ----------
    fixed
        Values for the last lags, to get a slice. The result has an axis for each other lag.
    unbiased
        Divide each sum by its number of terms, and not by `nperseg`.
    """
    order = checks.integer("order", order, 2, 4)
    options = {
        "nperseg": nperseg,
        "noverlap": noverlap,
        "axis": axis,
        "backend": backend,
        "workers": workers,
    }
    source = _source(x, 1.0, options)
    longest = source.settings.nperseg - 1
    maxlag = checks.integer("maxlag", maxlag, 0, longest, " for the segments")
    if len(fixed) > order - 2:
        raise ValueError(
            f"fixed={checks.shown(fixed)} leaves no lag free; pass at most {order - 2}"
        )
    held = [checks.integer("fixed", lag, -longest, longest, " for the segments") for lag in fixed]
    lags = [range(-maxlag, maxlag + 1)] * (order - 1 - len(held)) + [range(k, k + 1) for k in held]
    values, _ = _cumulant(source, lags, unbiased, options, lambda backend, values: values)
    return values.reshape(*source.shape, *values.shape[1 : order - len(held)])


def indirect_bispectrum(
    x: ArrayLike,
    fs: float = 1.0,
    *,
    maxlag: int | None = None,
    lag_window: str = "parzen",
    unbiased: bool = False,
    nperseg: int | None = None,
    noverlap: int = 0,
    nfft: int | None = None,
    bands: Sequence[tuple[float, float]] | None = None,
    domain: Domain | None = None,
    axis: int | str = -1,
    backend: str = "auto",
    workers: int | None = None,
) -> Polyspectrum:
    """The DFT of the lag-windowed third `cumulant`, in the units, axes and phase of `bispectrum`.

    Parameters
    ----------
    maxlag
        Where the lag window ends. By default, twice the cube root of the signal's length.
    lag_window : {"parzen", "optimal", "hann", "hamming", "bartlett", "daniell", "uniform"}
        The function d in the weight ``d(i) d(j) d(i - j)``.
    nfft
        Bins around the circle. By default 256, or the next power of two above ``2 * maxlag``.
    """
    options = {
        "nperseg": nperseg,
        "noverlap": noverlap,
        "axis": axis,
        "backend": backend,
        "workers": workers,
    }
    source = _source(x, fs, {**options, "bands": bands, "domain": domain})
    longest = source.settings.nperseg - 1
    maxlag = min(longest, round(2 * source.signal.length ** (1 / 3))) if maxlag is None else maxlag
    maxlag = checks.integer("maxlag", maxlag, 1, longest, " for the segments")
    nfft = max(256, 1 << (2 * maxlag).bit_length()) if nfft is None else nfft
    settings = replace(source.settings, nfft=checks.integer("nfft", nfft, 2 * maxlag + 1))
    whole = replace(source, settings=settings).whole
    refuse_oversize(whole, {"values": np.dtype(complex)}, free_host_memory())
    taper = LAG_WINDOWS[checks.choice("lag_window", lag_window, LAG_WINDOWS)]

    lags = np.arange(-maxlag, maxlag + 1)
    i, j = np.ix_(lags, lags)
    along = np.r_[taper(np.arange(maxlag + 1) / maxlag), np.zeros(maxlag)]
    weights = along[abs(i)] * along[abs(j)] * along[abs(i - j)] / settings.fs**2
    if settings.is_real:  # the three times may be taken in any order, so a quadrant holds all
        first, middle, last = np.sort(np.broadcast_arrays(0, i, j), axis=0)
        needed, index = (
            range(maxlag + 1),
            ((middle - first).clip(max=maxlag), (last - first).clip(max=maxlag)),
        )
    else:
        needed, index = range(-maxlag, maxlag + 1), (i + maxlag, j + maxlag)

    def transformed(backend: Backend, third: Array) -> Array:
        xp = backend.xp
        windowed = third[:, xp.asarray(index[0]), xp.asarray(index[1])] * xp.asarray(weights)
        turns = (np.outer(bins, lags) % settings.nfft / settings.nfft for bins in whole.axes)
        down, across = (xp.asarray(np.exp(-2j * np.pi * turn)) for turn in turns)
        values = xp.matmul(xp.matmul(down, windowed), across.T)
        xp.copyto(values, complex(np.nan, np.nan), where=whole.region.outside(xp, whole.shape[1:]))
        return values

    values, name = _cumulant(source, [needed] * 2, unbiased, options, transformed)
    return Polyspectrum(
        kind="bispectrum",
        values=values.reshape(*source.shape, *whole.shape[1:]),
        freqs=whole.freqs,
        nsegments=source.segments,
        backend=name,
        settings=replace(settings, lag_window=(lag_window, maxlag, bool(unbiased))),
    )


def _source(x: ArrayLike, fs: float, options: Mapping[str, Any]) -> Source:
    signal = estimates.signal_of(x, options)
    if options["nperseg"] is None:
        parse_settings({}, fs, 3, signal)  # refuses a short or transposed signal
        options = {**options, "nperseg": signal.length}
    return Source.of(
        signal, parse_settings({**options, "window": "boxcar", "dtype": float}, fs, 3, signal)
    )


def _cumulant(
    source: Source,
    lags: Sequence[range],
    unbiased: bool,
    options: Mapping[str, Any],
    then: Callable[[Backend, Array], Array],
) -> tuple[Array, str]:
    """``then(backend, cumulant[channel, lag, ...])``, and the backend's name."""
    signal, n = source.signal, source.settings.nperseg
    shape = (signal.rows, *map(len, lags))
    if 64 * math.prod(shape) > free_host_memory():
        raise MemoryError(f"a cumulant of shape {shape[1:]} does not fit in memory; lower maxlag")

    def attempt(backend: Backend, max_memory: int | None) -> tuple[Array, str]:
        xp, rows = backend.xp, np.arange(signal.rows)
        survey(signal, rows, backend, allow_gaps=False)
        total = xp.zeros(shape, float if source.settings.is_real else complex)
        most = backend.profile.chunk_bytes // (16 * (n + math.prod(shape[1:])))
        for channels, some in arrays.boxes((signal.rows, source.segments), most):
            segments = source.cut(xp, xp.asarray(signal.read(rows[channels], *source.span(some))))
            how = Transform(None, 1, n, np.dtype(float))
            centred = arrays.prepare(xp, segments, xp.ones(len(segments)), how).reshape(-1, n)
            with stage("cumulant"):
                each = _moment(backend, centred, lags, unbiased)
                if len(lags) == 3:
                    each -= _gaussian_part(backend, centred, lags, unbiased)
            total[channels] += each.reshape(*segments.shape[:2], *shape[1:]).sum(axis=1)
        values = then(backend, total / source.segments)
        return backend.to_host(values) if signal.device_array is None else values, backend.name

    work, kind = signal.length * math.prod(shape), ("cumulant", len(lags), source.settings.is_real)
    return on_backend(parse_execution(options), attempt, work, kind, signal.device_array)


def _moment(
    backend: Backend, x: Array, lags: Sequence[range], unbiased: bool, *, conjugate: bool = True
) -> Array:
    """The mean over t of ``conj(x[t]) x[t+i] x[t+j] ...``: a matrix product over time."""
    xp, (batch, n) = backend.xp, x.shape
    reach = max(max(-axis[0], axis[-1]) for axis in lags)
    padded = xp.zeros((batch, n + 2 * reach), x.dtype)
    padded[:, reach : reach + n] = x
    shifted = [arrays.windows(xp, padded[:, reach + axis[0] :], len(axis)) for axis in lags]
    total = None
    for times in arrays.slices(
        n, max(256, backend.profile.chunk_bytes // (16 * batch * len(lags[0])))
    ):
        first, *rest = (
            (x[:, times, None].conj() if conjugate else x[:, times, None]),
            *(s[:, times] for s in shifted),
        )
        legs = [first * rest[0], *rest[1:]] if len(rest) > 1 else [first, *rest]
        total = add_products(backend, legs, None, Region.everything(len(legs)), total)
    assert total is not None
    grids: Any = np.ix_(*lags)
    terms = (
        n - (reduce(np.maximum, grids, 0) - reduce(np.minimum, grids, 0))
        if unbiased
        else np.array(n)
    )
    return total.reshape(batch, *map(len, lags)) / xp.asarray(terms.clip(1) * 1.0)


def _gaussian_part(backend: Backend, x: Array, lags: Sequence[range], unbiased: bool) -> Array:
    xp, grids = backend.xp, np.ix_(*lags)
    reach = 2 * max(max(-axis[0], axis[-1]) for axis in lags)
    every = [range(-reach, reach + 1)]
    covariance = _moment(backend, x, every, unbiased)
    pseudo = (
        _moment(backend, x, every, unbiased, conjugate=False) if x.dtype.kind == "c" else covariance
    )
    return sum(
        covariance[:, xp.asarray(grids[c] + reach)]
        * pseudo[:, xp.asarray(grids[a] - grids[b] + reach)]
        for a, b, c in ((0, 1, 2), (0, 2, 1), (1, 2, 0))
    )
