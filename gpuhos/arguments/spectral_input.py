"""The door for coefficients that the user has already transformed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base import checks
from ..base.settings import Settings
from ..base.types import Vector
from ..engine.signals.foreign_arrays import as_array, is_cupy, is_dask, unmasked
from ..engine.signals.rows import Channels
from ..engine.sources.coefficients import Coefficients
from .calls import Call
from .inputs import Input, is_stated
from .option_groups import Axes, Grid, Out, Progress, Region, Running, Scaling, Taper
from .options import parse_execution, parse_settings, precision
from .signatures import refuse_unknown

_TOLERANCE = 1e-4
"""Of the grid's spacing. Frequencies may have been kept in single precision."""
_FINE_BINS = 1 << 14


class UnevenOptions(Axes, Taper, Region, Scaling, Running, Progress):
    pass


class CroppedOptions(UnevenOptions, Grid):
    pass


class CoefficientOptions(CroppedOptions, Out):
    """Those of the whole transform."""


class SpectralCall(NamedTuple):
    call: Call
    freqs: Vector | None = None
    """Those of the coefficients, unless they are the whole transform."""
    axes: tuple[Vector, Vector] | None = None
    """Those of the result, likewise."""


def open_coefficients(
    coefficients: Any,
    fs: float,
    onesided: bool,
    freqs: Any,
    triples: Any,
    options: Mapping[str, Any],
    **fixed: Any,
) -> SpectralCall:

    freqs = None if freqs is None else checks.real_array("freqs", freqs)
    signal = _signal(coefficients, freqs, options)
    legs = np.arange(signal.rows).repeat(3).reshape(-1, 3)
    shape = signal.shape
    if triples is not None:
        if not shape:
            raise ValueError(
                "triples needs an axis of channels, and coefficients has shape "
                f"{signal.array.shape}; add one"
            )
        listed = Input(Channels(np.empty((shape[0], 0)), name="coefficients")).tuples(
            "triples", triples, 3
        )
        rest = math.prod(shape[1:])
        legs = (listed[:, None] * rest + np.arange(rest)[:, None]).reshape(-1, 3)
        shape = (len(listed), *shape[1:])
    is_real = onesided and (freqs is None or freqs.min() >= 0)
    fixed |= {"is_real": bool(is_real), "dtype": precision(options.get("dtype"), signal.dtype)}
    if not is_real or triples is not None:
        options = {**options, "domain": options.get("domain") or "unaliased"}
    rate = checks.positive("fs", fs)
    execution = parse_execution(options)

    if freqs is None or _is_whole(freqs, rate, onesided):
        least = 2 * signal.length - 2 if onesided else signal.length
        usual = least if freqs is None else round(rate / freqs[1])
        nfft = checks.integer(
            "nfft",
            options.get("nfft") or usual,
            least,
            least + onesided,
            f" for {signal.length} bins",
        )
        settings = _settings(options, rate, nfft, fixed | {"is_real": onesided})
        return SpectralCall(Call(Coefficients(signal, settings, legs, shape), execution))

    refuse_unknown(options, CroppedOptions.__annotations__, "for cropped coefficients")
    spacing = np.diff(np.sort(freqs)).min()
    top = float(abs(freqs).max())
    rate = rate if is_stated(fs) else 2 * top
    if top > rate / 2 * (1 + 1e-9) or not spacing > 0:
        problem = (
            f"passes the Nyquist frequency of fs={rate:g}" if spacing > 0 else "repeats a frequency"
        )
        raise ValueError(
            f"freqs={checks.shown(freqs)} {problem}; "
            "give each coefficient's frequency, in the units of fs"
        )
    bins = np.rint(freqs / spacing)
    spacing = float(freqs @ bins / (bins @ bins))
    is_even = (
        abs(freqs / spacing - bins).max() < _TOLERANCE * max(1, top / spacing / 256)
        and np.ptp(bins) < 8 * len(bins) + 64
    )
    if not is_even:
        refuse_unknown(options, UnevenOptions.__annotations__, "for uneven frequencies")
        spacing = rate / _FINE_BINS
    nfft = round(rate / spacing)
    if abs(rate / spacing - nfft) > _TOLERANCE * nfft / 256:
        nfft = 2 * math.ceil(rate / spacing / 2)
        fixed = fixed | {"resolution": spacing}
    if options.get("nfft") not in (None, nfft):
        raise ValueError(
            f"nfft={checks.shown(options['nfft'])} disagrees with freqs, which imply {nfft}; "
            "leave it out"
        )
    if options.get("bands") is None:
        options = {**options, "bands": [(freqs.min(), freqs.max())] * 2}
    settings = _settings(options, rate, nfft, fixed)
    assert settings.bands is not None
    every = np.unique(np.r_[freqs, -freqs] if is_real else freqs)
    slack = _TOLERANCE * spacing
    first, second = (
        every[(every >= low - slack) & (every <= high + slack)] for low, high in settings.bands
    )
    if not len(first) or not len(second):
        raise ValueError(f"bands={settings.bands} holds none of freqs; widen it")
    if is_even:
        edges = settings.frequencies(
            np.rint(settings.bins(np.array([first[[0, -1]], second[[0, -1]]])))
        )
        settings = replace(settings, bands=tuple(map(tuple, edges.tolist())))
    source = Coefficients(
        signal, settings, legs, shape, bins=bins.astype(int) % nfft if is_even else None
    )
    return SpectralCall(Call(source, execution), freqs, (first, second))


def _signal(coefficients: Any, freqs: Vector | None, options: Mapping[str, Any]) -> Channels:
    array = as_array(coefficients, "coefficients")
    shape = tuple(array.shape)
    axis = options.get("axis")
    epochs = options.get("epochs")
    if len(shape) < 2:
        raise ValueError(f"coefficients has shape {shape}; pass [..., epoch, bin]")
    if axis is None:
        is_before_time = (
            freqs is not None and len(shape) > 2 and shape[-1] != freqs.size == shape[-2]
        )
        axis = -2 if is_before_time else -1
    if epochs is None:
        epochs = 0 if axis in (-2, len(shape) - 2) else -2
    if isinstance(epochs, tuple | list):
        pooled = [Channels(coefficients, axis, "coefficients", one) for one in epochs]
        axes = [*dict.fromkeys(part.epochs for part in pooled), pooled[0].axis]
        array = array if is_cupy(array) or is_dask(array) else unmasked(array[...])
        array = array.transpose([d for d in range(len(shape)) if d not in axes] + axes)
        coefficients = array.reshape(*array.shape[: -len(axes)], -1, array.shape[-1])
        axis = -1
        epochs = -2
    signal = Channels(coefficients, axis, "coefficients", epochs)
    if signal.length < 2 or not signal.rows * signal.trials:
        raise ValueError(f"coefficients has shape {shape}; pass [..., epoch, bin]")
    if freqs is not None and freqs.shape != (signal.length,):
        raise ValueError(
            f"freqs has shape {freqs.shape}, and coefficients has {signal.length} bins; "
            "match them, or pass axis="
        )
    return signal


def _is_whole(freqs: Vector, fs: float, onesided: bool) -> bool:
    lengths = (2 * len(freqs) - 2, 2 * len(freqs) - 1) if onesided else (len(freqs),)
    grids = ((np.fft.rfftfreq if onesided else np.fft.fftfreq)(n) * fs for n in lengths)
    return any(np.allclose(freqs, grid, 1e-7, 0) for grid in grids)


def _settings(options: Mapping[str, Any], fs: float, nfft: int, fixed: dict[str, Any]) -> Settings:
    window = checks.plain(options.get("window", "boxcar"))
    is_named = np.isscalar(window) or (
        isinstance(window, tuple) and bool(window) and isinstance(window[0], str)
    )
    described = {"window": "boxcar", "nperseg": nfft if is_named else None, **options}
    return parse_settings(
        described | {"nfft": nfft, "noverlap": 0, "detrend": False}, fs, 3, None, **fixed
    )


def matched_points(given: SpectralCall) -> tuple[Vector, Vector, Vector]:
    """The points of an uneven grid that have their sum, and their columns; see `Triads`."""
    assert given.freqs is not None and given.axes is not None
    settings = given.call.settings
    columns = np.arange(len(given.freqs)) + 1
    freqs, columns = (
        (np.r_[given.freqs, -given.freqs], np.r_[columns, -columns])
        if settings.is_real
        else (given.freqs, columns)
    )
    freqs, firsts = np.unique(freqs, return_index=True)
    slack = _TOLERANCE * np.diff(freqs).min()
    f1, f2 = np.meshgrid(*given.axes, indexing="ij")
    places = np.searchsorted(freqs, np.stack([f1, f2, f1 + f2], axis=-1) - slack).clip(
        max=len(freqs) - 1
    )
    is_found = abs(freqs[places[..., 2]] - (f1 + f2)) <= slack
    if settings.domain == "principal":
        is_found &= (f1 >= f2) & (f2 >= 0)
    if not is_found.any():
        raise ValueError(
            f"no two of freqs={checks.shown(given.freqs)} add up to a third, so every point would "
            "be NaN; use evenly spaced frequencies that are multiples of their spacing"
        )
    i, j = np.nonzero(is_found)
    return i, j, columns[firsts][places[i, j]]
