"""Estimates from Fourier coefficients that the user already has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import checks, estimates
from .engine.options import Options, parse_settings, precision, refuse_unknown
from .engine.signals import as_array
from .engine.source import Source
from .formulas import Norm
from .results import Coherence, Polyspectrum


def bispectrum_from_fourier(
    coefficients: ArrayLike, fs: float = 1.0, *, onesided: bool = True, **options: Unpack[Options]
) -> Polyspectrum:
    """`bispectrum` from ``coefficients[..., epoch, bin]``, averaged over epochs or tapers.

    The bins are in the order of `numpy.fft.rfft`, or of `numpy.fft.fft` if not `onesided`. Pass
    `nfft` if it is odd. `window` and `nperseg` describe the taper that was used, a boxcar by
    default; they set only the scale and the p-values, which take the epochs to be independent.
    """
    return estimates.spectrum(_source(coefficients, fs, onesided, options), options)


def bicoherence_from_fourier(
    coefficients: ArrayLike,
    fs: float = 1.0,
    *,
    onesided: bool = True,
    norm: Norm = "kim-powers",
    **options: Unpack[Options],
) -> Coherence:
    """`bicoherence` from Fourier coefficients, as in `bispectrum_from_fourier`."""
    return estimates.coherence(_source(coefficients, fs, onesided, options), options, norm)


def _source(coefficients: Any, fs: float, onesided: bool, options: Mapping[str, Any]) -> Source:
    refuse_unknown(options, without=["noverlap", "detrend", "axis"])
    array = as_array(coefficients, "coefficients")
    if not hasattr(array, "reshape"):
        array = np.asarray(array)
    if array.ndim < 2 or array.shape[-1] < 2:
        raise ValueError(f"coefficients has shape {array.shape}; pass [..., epoch, bin]")
    *leading, epochs, bins = array.shape
    least = 2 * bins - 2 if onesided else bins
    nfft = options.get("nfft") or least
    nfft = checks.integer("nfft", nfft, least, least + bool(onesided), f" for {bins} bins")

    named = np.ndim(options.get("window", 0)) == 0 or isinstance(options["window"], tuple)
    described = {"window": "boxcar", "nperseg": nfft if named else None, **options}
    domain = options.get("domain") or (None if onesided else "unaliased")
    fixed = {"nfft": nfft, "noverlap": 0, "detrend": False, "domain": domain}
    dtype = precision(options.get("dtype"), array.dtype)
    settings = replace(
        parse_settings(described | fixed, fs, 3, None), is_real=bool(onesided), dtype=dtype
    )
    signal = estimates.signal_of(
        array.reshape(*leading, epochs * bins), {}, "the flattened coefficients"
    )
    return Source.of(signal, settings, coefficients=bins)
