"""Sample cumulants, and the bispectrum by the indirect method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import UNSTATED_AXIS, Options
from ..arguments.options import refuse_short_or_transposed
from ..arguments.signatures import public
from ..backends.protocol import Backend
from ..base import checks
from ..base.settings import Domain, NanPolicy
from ..base.slicing import slices
from ..base.types import Array, Vector
from ..engine.grid import Tile
from ..engine.sums.output import refuse_oversize
from ..engine.time_domain.lags import LagSums
from ..results import Polyspectrum
from . import packing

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


@public
def cumulant(
    x: Samples,
    order: int,
    maxlag: int,
    *,
    fixed: int | Sequence[int] = (),
    unbiased: bool = False,
    nperseg: int | Literal["auto"] | None = None,
    noverlap: int = 0,
    axis: int | str = UNSTATED_AXIS,
    epochs: int | str | None = None,
    picks: Any = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    workers: int | None = None,
    max_memory: int | None = None,
) -> Array:
    """The sample cumulant of order 2, 3 or 4, at every lag from ``-maxlag`` to `maxlag`.

    At order 3 it is the mean of ``conj(x[t]) x[t+i] x[t+j]``, after the mean of x is removed. At
    order 4 the three products of covariances are subtracted. It is found in each segment, by
    default the whole signal, and averaged.

    Parameters
    ----------
    order : {2, 3, 4}
        The number of factors.
    fixed : tuple of int, optional
        Values for the last lags, to get a slice.

    Returns
    -------
    ndarray
        An axis of ``2 * maxlag + 1`` for each lag that is not fixed, in units of x to the `order`.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.cumulant(x, 3, 5).shape
    (11, 11)
    """
    options = _options(locals())
    order = checks.integer("order", order, 2, 4)
    call = _call(x, UNSTATED, options)
    longest = call.settings.nperseg - 1
    given = np.array(checks.plain(fixed), object).ravel()
    maxlag = checks.integer("maxlag", maxlag, 0, longest, " for the segments")
    if len(given) > order - 2:
        raise ValueError(
            f"fixed={checks.shown(fixed)} leaves no lag free; pass at most {order - 2}"
        )
    held = [checks.integer("fixed", lag, -longest, longest, " for the segments") for lag in given]
    lags = [range(-maxlag, maxlag + 1)] * (order - 1 - len(held)) + [range(k, k + 1) for k in held]
    sums = LagSums(call.source, lags, checks.truth("unbiased", unbiased))
    values, counts, _ = sums.run(call.execution)
    packing.warn_of_no_values(call, counts == 0, "has no segment without a gap")
    return values.reshape(*call.source.shape, *values.shape[1 : order - len(held)])


@public
def indirect_bispectrum(
    x: Samples,
    fs: float = UNSTATED,
    *,
    maxlag: int | None = None,
    lag_window: str = "parzen",
    unbiased: bool = False,
    nperseg: int | Literal["auto"] | None = None,
    noverlap: int = 0,
    nfft: int | None = None,
    bands: Sequence[tuple[float, float]] | None = None,
    domain: Domain | None = None,
    axis: int | str = UNSTATED_AXIS,
    epochs: int | str | None = None,
    picks: Any = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    workers: int | None = None,
    max_memory: int | None = None,
) -> Polyspectrum:
    """The DFT of the lag-windowed third `cumulant`, in the units, axes and phase of `bispectrum`.

    Parameters
    ----------
    maxlag : int, optional
        Where the lag window ends. By default, twice the cube root of the signal's length.
    lag_window : {"parzen", "optimal", "hann", "hamming", "bartlett", "daniell", "uniform"}
        The function d in the weight ``d(i) d(j) d(i - j)``.
    nfft : int, optional
        Bins around the circle. By default 256, or the next power of two above ``2 * maxlag``.

    Returns
    -------
    Polyspectrum
        Complex ``values[..., f1, f2]``, in units of x³ / Hz² for a density.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.indirect_bispectrum(x, maxlag=20).values.shape
    (129, 65)
    """
    options = _options(locals()) | {"nfft": None}
    call = _call(x, fs, options)
    source = call.source
    longest = call.settings.nperseg - 1
    usual = round(2 * (source.signal.length * source.signal.trials) ** (1 / 3))
    maxlag = min(longest, usual) if maxlag is None else maxlag
    maxlag = checks.integer("maxlag", maxlag, 1, longest, " for the segments")
    nfft = max(256, 1 << (2 * maxlag).bit_length()) if nfft is None else nfft
    described = (
        checks.choice("lag_window", lag_window, LAG_WINDOWS),
        maxlag,
        checks.truth("unbiased", unbiased),
    )
    settings = replace(
        call.settings, nfft=checks.integer("nfft", nfft, 2 * maxlag + 1), lag_window=described
    )
    whole = Tile.whole(settings, len(source.legs))
    refuse_oversize(whole, {"values": np.dtype(complex)})
    # For a real signal the three times may be taken in any order, so a quadrant holds all.
    needed = range(0 if settings.is_real else -maxlag, maxlag + 1)
    sums = LagSums(
        source,
        [needed] * 2,
        checks.truth("unbiased", unbiased),
        48 * (2 * maxlag + 1) * sum(whole.shape[1:]),
    )
    values, counts, name = sums.run(call.execution, partial(_transformed, whole))
    packing.warn_of_no_values(call, counts == 0, "has no segment without a gap")
    return Polyspectrum(
        kind="bispectrum",
        values=packing.shaped(values, call),
        freqs=whole.freqs,
        nsegments=packing.segments_used(counts, source.shape),
        backend=name,
        settings=settings,
        channels=call.channels,
    )


def _options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name in Options.__annotations__}


def _call(x: Samples, fs: float, options: Mapping[str, Any]) -> calls.Call:
    wiring = calls.own_wiring(x, fs, 3, options)
    if options["nperseg"] is None:
        refuse_short_or_transposed(wiring.signal)
        options = {**options, "nperseg": wiring.signal.length}
    return calls.segmented(wiring, {**options, "window": "boxcar", "dtype": float})


def _transformed(whole: Tile, backend: Backend, third: Array) -> Array:
    """The DFT of the lag-windowed cumulant ``[channel, lag, lag]``, at the bins of `whole`."""
    settings = whole.settings
    xp = backend.xp
    assert settings.lag_window is not None
    name, maxlag, _ = settings.lag_window
    lags = np.arange(-maxlag, maxlag + 1)
    along = np.r_[LAG_WINDOWS[name](np.arange(maxlag + 1) / maxlag), np.zeros(maxlag)]
    turns = (np.outer(bins, lags) % settings.nfft / settings.nfft for bins in whole.axes)
    down, across = (xp.asarray(np.exp(-2j * np.pi * turn) / settings.fs) for turn in turns)
    half = xp.empty((len(third), len(lags), len(across)), complex)
    for rows in slices(len(lags), max(len(lags) // 16, (1 << 14) // len(lags))):
        i, j = np.ix_(lags[rows], lags)
        index = i + maxlag, j + maxlag
        if settings.is_real:
            first = np.minimum(np.minimum(i, j), 0)
            last = np.maximum(np.maximum(i, j), 0)
            index = np.minimum(i + j - 2 * first - last, maxlag), np.minimum(last - first, maxlag)
        weights = xp.asarray(along[abs(i)] * along[abs(j)] * along[abs(i - j)])
        half[:, rows] = xp.matmul(
            third[:, xp.asarray(index[0]), xp.asarray(index[1])] * weights, across.T
        )
    values = xp.matmul(down, half)
    if not xp.isfinite(values[xp.isfinite(third[:, 0, 0])]).all():
        raise ValueError(
            f"x has a spectrum beyond double precision at fs={settings.fs:g}; rescale x or fs"
        )
    xp.copyto(values, complex(np.nan, np.nan), where=whole.region.outside(xp, whole.shape[1:]))
    return values
