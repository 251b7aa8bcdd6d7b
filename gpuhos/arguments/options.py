"""The public options, checked once and frozen."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple, cast, get_args

import numpy as np

from .. import backends
from ..base import checks
from ..base.checks import shown
from ..base.settings import Detrend, Domain, NanPolicy, Settings, Window
from ..base.types import Vector
from ..engine.scheduling.job import Execution
from ..engine.signals.rows import Signal
from .option_groups import DEFAULTS
from .segment_length import choose_nperseg

_LONGEST_TRANSFORM = 2**31 - 1
_LONGEST_CACHED = 1 << 16
"""Settings are kept between like calls, with their plans, unless their taper is longer."""
_DEFAULT_NPERSEG = 256
_SHORTEST_SIGNAL = 4


def parse_execution(options: Mapping[str, Any]) -> Execution:
    workers = checks.plain(options.get("workers"))
    max_memory = options.get("max_memory")
    if isinstance(workers, numbers.Integral) and workers == -1:  # all cores, as in scipy.fft
        workers = None
    if max_memory is not None:
        max_memory = int(checks.positive("max_memory", max_memory))
    return Execution(
        backend=backends.check_name(options.get("backend")),
        workers=None if workers is None else checks.integer("workers", workers, 1, 1024),
        max_memory=max_memory,
        out=options.get("out"),
        progress=checks.truth("progress", options.get("progress")),
    )


def parse_settings(
    options: Mapping[str, Any],
    fs: float,
    order: int,
    signal: Signal | None,
    *,
    cross: bool = False,
    **fixed: Any,
) -> Settings:
    """Fill in the defaults that depend on the signal. Without one, a real signal is assumed.

    `fixed` are settings that the estimator decides.
    """
    given = DEFAULTS | dict(options)
    window = _window(given["window"])
    nperseg = given["nperseg"]
    if isinstance(nperseg, str):
        nperseg = _automatic(nperseg, window, given["noverlap"], given["nfft"], signal)
    nperseg = _nperseg(nperseg, window, signal)
    noverlap = nperseg // 2 if given["noverlap"] is None else given["noverlap"]
    noverlap = checks.integer("noverlap", noverlap, 0, nperseg - 1, f" for nperseg={nperseg}")
    nfft = nperseg
    if given["nfft"] is not None:
        nfft = checks.integer("nfft", given["nfft"], nperseg, _LONGEST_TRANSFORM)
    is_real = signal is None or signal.dtype.kind != "c"
    bands = _bands(given["bands"], order - 1)
    domain = given["domain"]
    if domain is None:
        domain = "principal" if is_real and not cross and bands is None else "unaliased"
    values = {
        "order": order,
        "fs": fs,
        "window": window,
        "nperseg": nperseg,
        "noverlap": noverlap,
        "nfft": nfft,
        "detrend": _detrend(given["detrend"]),
        "scaling": checks.choice("scaling", given["scaling"], ("density", "spectrum")),
        "smooth": _smooth(given["smooth"], order - 1, nfft),
        "step": checks.integer("step", given["step"], 1, nfft, f" for nfft={nfft}"),
        "bands": bands,
        "domain": checks.choice("domain", domain, get_args(Domain)),
        "nan_policy": checks.choice("nan_policy", given["nan_policy"], get_args(NanPolicy)),
        "dtype": precision(given["dtype"], None if signal is None else signal.dtype),
        "is_real": is_real,
        "poisson": checks.flag("poisson", given["poisson"]),
        "center": checks.flag("center", given["center"]),
    } | fixed
    is_hashable = not any(isinstance(v, list) or callable(v) for v in values.values())
    is_hashable &= not isinstance(window, tuple) or all(map(np.isscalar, window))
    if is_hashable and max(nperseg, np.size(values["smooth"])) <= _LONGEST_CACHED:
        return _cached(**{name: _hashable(value) for name, value in values.items()})
    return _checked(**values)


def _checked(**values: Any) -> Settings:
    settings = Settings(**values)
    _check_taper(settings)
    if settings.poisson:
        _check_counts(settings)
    return settings


class _ArrayKey(NamedTuple):
    """A taper or some weights, by their values."""

    shape: tuple[int, ...]
    doubles: bytes


def _hashable(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return _ArrayKey(value.shape, value.astype(float).tobytes())
    return cast("Hashable", value)


@lru_cache(maxsize=16)
def _cached(**values: Any) -> Settings:
    for name, value in values.items():
        if isinstance(value, _ArrayKey):
            values[name] = np.frombuffer(value.doubles).reshape(value.shape)
    return _checked(**values)


def _check_counts(settings: Settings) -> None:
    """The correction is exact only for plain sums of the counts."""
    window = shown(settings.window)
    detrend = settings.detrend
    nfft = settings.nfft
    if not settings.is_boxcar:
        problem = f"window={window} weights the counts; pass window='boxcar'"
    elif settings.order != 3:
        problem = f"order={settings.order} has other terms; use order 3"
    elif settings.center:
        problem = "center=True leaves no counts; leave one of the two out"
    elif not settings.is_real:
        problem = "x is complex; pass the counts in each bin"
    elif detrend not in ("constant", False):
        problem = f"detrend={shown(detrend)} mixes the counts; use 'constant' or False"
    elif detrend and nfft != settings.nperseg:
        problem = f"with nfft={nfft}, removing the mean changes every bin; leave nfft out"
    else:
        return
    raise ValueError(f"poisson=True corrects the bispectrum of untapered counts, and {problem}")


def _automatic(
    nperseg: str, window: Window, noverlap: Any, nfft: Any, signal: Signal | None
) -> int:
    if nperseg != "auto":
        raise TypeError(f"nperseg={nperseg!r} is unknown; pass an integer or 'auto'")
    if signal is None or isinstance(window, np.ndarray):
        why = (
            "there is no whole signal here to choose it from"
            if signal is None
            else "window has a length"
        )
        raise ValueError(f"nperseg='auto' cannot be used, since {why}; pass a number")
    refuse_short_or_transposed(signal)
    length = choose_nperseg(signal)
    if noverlap is not None:
        length = max(
            length, min(signal.length, 1 << checks.integer("noverlap", noverlap, 0).bit_length())
        )
    return length if nfft is None else min(length, checks.integer("nfft", nfft, 2))


def precision(dtype: Any, given: np.dtype[Any] | None) -> Literal["float32", "float64"]:
    """The working precision that was asked for, or that suits data of the type `given`."""
    if dtype is None:
        return "float32" if given is not None and given.char in "fF" else "float64"
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return checks.choice("dtype", name, ("float32", "float64"))  # type: ignore[no-any-return]


def _window(window: Any) -> Window:
    window = checks.plain(window)
    if isinstance(window, str | numbers.Real):
        return window if isinstance(window, str) else float(window)
    if isinstance(window, tuple) and window and isinstance(window[0], str):
        return window
    samples = checks.real_array("window", window)
    if samples.ndim != 1:
        raise ValueError(f"window has shape {samples.shape}; pass a name or a 1-D array")
    return samples


def _check_taper(settings: Settings) -> None:
    try:
        total = settings.taper_sum(1 if settings.scaling == "spectrum" else settings.order)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"window={shown(settings.window)} is not a window ({error}); "
            "use a name that scipy.signal.get_window takes, or an array"
        ) from None
    if not abs(total) > 0:
        raise ValueError(f"window={shown(settings.window)} sums to zero; use another window")


def _nperseg(nperseg: Any, window: Window, signal: Signal | None) -> int:
    if nperseg is not None:
        nperseg = checks.integer("nperseg", nperseg, 2)
    if isinstance(window, np.ndarray):
        if nperseg not in (None, len(window)):
            raise ValueError(f"nperseg={nperseg} but window has {len(window)} samples; match them")
        nperseg = checks.integer("len(window)", len(window), 2)
    if signal is None:
        return int(nperseg or _DEFAULT_NPERSEG)
    refuse_short_or_transposed(signal, nperseg)
    return int(nperseg or min(_DEFAULT_NPERSEG, signal.length))


def refuse_short_or_transposed(signal: Signal, nperseg: int | None = None) -> None:
    n = signal.length
    name = signal.name
    if signal.other_axis is not None and n < (nperseg or _DEFAULT_NPERSEG):
        rows = signal.shape[0]
        if rows >= nperseg if nperseg else rows > max(4 * n, 16):
            raise ValueError(
                f"{name} looks transposed: it has {rows} channels of {n} samples; pass "
                f"axis={signal.other_axis}, or an nperseg of at most {n} if that is what you meant"
            )
    if nperseg is None and n < _SHORTEST_SIGNAL:
        raise ValueError(
            f"{name} is too short: it has {n} samples; pass at least {_SHORTEST_SIGNAL}"
        )
    if nperseg is not None and nperseg > n:
        raise ValueError(
            f"nperseg={nperseg} is longer than {name}, which has {n} samples; "
            "use a smaller nperseg or a longer signal"
        )
    if signal.is_tall_table:
        signal.is_tall_table = False  # one warning is enough
        checks.warn(
            f"{name} is a DataFrame, and each of its {signal.rows} rows is taken as a channel of "
            f"{n} samples; pass axis=0 if its columns are the channels"
        )


def _detrend(detrend: Any) -> Detrend:
    if detrend is None or detrend is False or detrend is np.False_:
        return False
    if not callable(detrend) and not (
        isinstance(detrend, str) and detrend in ("constant", "linear")
    ):
        raise ValueError(
            f"detrend={shown(detrend)} is unknown; use 'constant', 'linear', False or a function"
        )
    return detrend  # type: ignore[no-any-return]


def _smooth(smooth: Any, ndim: int, nfft: int) -> int | Vector:
    smooth = checks.plain(smooth)
    if not isinstance(smooth, Sequence | np.ndarray) or isinstance(smooth, str):
        return checks.integer("smooth", smooth, 1, nfft, f" for nfft={nfft}")
    weights = checks.real_array("smooth", smooth)
    if weights.ndim not in (1, ndim) or max(weights.shape) > nfft:
        raise ValueError(
            f"smooth has shape {weights.shape}; pass weights with 1 or {ndim} dimensions, "
            f"none longer than nfft={nfft}"
        )
    if abs(weights.sum()) <= 1e-12 * abs(weights).sum():
        raise ValueError(f"smooth={shown(smooth)} sums to zero; pass weights with a positive sum")
    if _looks_like_widths(smooth, weights, ndim):
        checks.warn(
            f"smooth={shown(smooth)} is taken as {len(weights)} weights along every axis; "
            f"for a box "
            f"of those widths, pass smooth=numpy.ones({tuple(map(int, weights))})"
        )
    return weights


def _looks_like_widths(smooth: Any, weights: Vector, ndim: int) -> bool:
    """One whole number for each axis. An array, or a peak such as (1, 2, 1), is plainly weights."""
    if isinstance(smooth, np.ndarray) or weights.shape != (ndim,):
        return False
    is_peak = ndim > 2 and (weights == weights[::-1]).all() and weights[1] > weights[0]
    is_whole = all(isinstance(number, numbers.Integral) for number in smooth)
    return bool(is_whole and weights.min() >= 1 and weights.max() > 2 and not is_peak)


def _bands(bands: Any, ndim: int) -> tuple[tuple[float, float], ...] | None:
    if bands is None:
        return None
    edges = checks.real_array("bands", bands)
    if edges.shape != (ndim, 2):
        raise ValueError(f"bands={shown(bands)} has the wrong shape; pass {ndim} (low, high) pairs")
    if (edges[:, 0] > edges[:, 1]).any():
        raise ValueError(f"bands={shown(bands)} has a band that runs backwards; write (low, high)")
    return tuple((low, high) for low, high in edges.tolist())
