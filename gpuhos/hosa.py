"""The HOSA Toolbox's estimators, with its argument order, defaults and layout.

A vector is cut into segments of `nsamp` samples that share `overlap` percent; a matrix holds one
segment in each column. Each segment loses its mean. Planes are ``nfft x nfft`` in `fftshift`
order, with the first frequency down the rows, and come with their axis in cycles per sample.
Nothing is plotted or printed.
"""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .arguments import calls
from .base import checks
from .base.types import Vector
from .engine.compute import compute
from .engine.signals.foreign_arrays import as_array, unmasked
from .estimators import formulas
from .estimators.cumulants import cumulant
from .estimators.spectra import cross_bispectrum
from .estimators.window_sums import window_sums

__all__ = ["bicoher", "bicoherx", "bispecd", "bispecdx", "bispeci", "cumest"]


def bispecd(
    y: ArrayLike, nfft: int = 128, wind: ArrayLike = 5, nsamp: int = 0, overlap: float = 50
) -> tuple[Vector, Vector]:
    """The direct bispectrum, convolved with a kernel that is neither normalised nor wrapped.

    `wind` is the kernel (a square, odd matrix), one side of a window (a vector), or the length
    of the Rao-Gabr kernel. A constant matrix takes the same time whatever its size.
    """
    return bispecdx(y, y, y, nfft, wind, nsamp, overlap)


def bispecdx(
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    nfft: int = 128,
    wind: ArrayLike = 5,
    nsamp: int = 0,
    overlap: float = 50,
    plotflag: int = 0,
) -> tuple[Vector, Vector]:
    """The cross-bispectrum, as in `bispecd`. `plotflag` is ignored."""
    (x, y, z), options = _direct({"x": x, "y": y, "z": z}, nfft, nsamp, overlap)
    kernel = _kernel(wind, options["nfft"])
    raw = cross_bispectrum(x, y, z, window="boxcar", scaling="spectrum", **options)
    return _convolved(raw.values, kernel), raw.freqs[0]


def bicoher(
    y: ArrayLike,
    nfft: int = 128,
    wind: ArrayLike | None = None,
    nsamp: int = 0,
    overlap: float = 50,
) -> tuple[Vector, Vector]:
    """Haubrich's bicoherence. `wind` is the segments' taper; by default, MATLAB's ``hanning``."""
    return bicoherx(y, y, y, nfft, wind, nsamp, overlap)


def bicoherx(
    w: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    nfft: int = 128,
    wind: ArrayLike | None = None,
    nsamp: int = 0,
    overlap: float = 50,
) -> tuple[Vector, Vector]:
    """The cross-bicoherence, as in `bicoher`."""
    (w, x, y), options = _direct({"w": w, "x": x, "y": y}, nfft, nsamp, overlap)
    length = options["nperseg"]
    given = 0 if wind is None else np.size(wind)
    if given > 1 and given != length:
        warnings.warn(
            f"wind has {given} samples and a segment {length}; using hanning", stacklevel=2
        )
    options["window"] = (
        np.ravel(wind) if wind is not None and given == length else np.hanning(length + 2)[1:-1]
    )
    call = calls.segmented(calls.cross_wiring(w, x, y, 1, None, options), options)
    output = compute(call.job(formulas.coherence(call.settings, "haubrich")))
    return output.arrays["values"][0], output.tile.freqs[0]


def bispeci(
    y: ArrayLike,
    nlag: int,
    nsamp: int = 0,
    overlap: float = 0,
    flag: str = "biased",
    nfft: int = 128,
    wind: int = 0,
) -> tuple[Vector, Vector]:
    """The indirect bispectrum. Lag ``-nlag`` is the DFT's origin, so the phase carries a ramp.

    ``wind=0`` applies a sinc lag window, and any other value applies none.
    """
    series, cut = _indirect(y, nsamp, overlap)
    nlag = min(checks.integer("nlag", nlag, 1), cut["nperseg"] - 1)
    nfft = _nfft(nfft, 2 * nlag + 1, cut["nperseg"])
    i, j = np.ogrid[-nlag : nlag + 1, -nlag : nlag + 1]
    third = cumulant(series, 3, nlag, unbiased=_is_unbiased(flag), **cut) * (abs(i - j) <= nlag)
    if np.size(wind) == 0 or not np.any(wind):
        third *= np.sinc(i / nlag) * np.sinc(j / nlag) * np.sinc((i - j) / nlag)
    return scipy.fft.fftshift(scipy.fft.fft2(third, (nfft, nfft))), (
        np.arange(nfft) - nfft // 2
    ) / nfft


def cumest(
    y: ArrayLike,
    norder: int = 2,
    maxlag: int = 0,
    nsamp: int = 0,
    overlap: float = 0,
    flag: str = "biased",
    k1: int = 0,
    k2: int = 0,
) -> Vector:
    """The slice c2(m), c3(m, k1) or c4(m, k1, k2), for m from ``-maxlag`` to `maxlag`."""
    series, cut = _indirect(y, nsamp, overlap)
    norder = checks.integer("norder", norder, 2, 4)
    unbiased = _is_unbiased(flag)
    fixed = (k1, k2)[: norder - 2]
    values: Vector = cumulant(
        series, norder, maxlag, fixed=fixed, unbiased=unbiased and norder != 3, **cut
    )
    if unbiased and norder == 3:  # HOSA's divisor here is not the number of terms
        values *= cut["nperseg"] / (cut["nperseg"] - abs(k1) - abs(np.arange(-maxlag, maxlag + 1)))
    return values


def _series(y: ArrayLike, name: str) -> tuple[Vector, int]:
    """The samples end to end, and a column's length if they were a matrix."""
    array = np.asarray(unmasked(as_array(y, name)))
    if array.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}; pass a vector or a matrix")
    return array.ravel(order="F"), len(array) if array.ndim == 2 and min(array.shape) > 1 else 0


def _percent(overlap: float) -> float:
    return float(checks.real_array("overlap", 50 if np.size(overlap) == 0 else overlap).clip(0, 99))


def _whole(name: str, value: Any) -> int:
    """MATLAB's ``[]`` means the default, as 0 does."""
    return 0 if value is None or np.size(value) == 0 else checks.integer(name, value, -(2**62))


def _nfft(nfft: int, least: int, nsamp: int) -> int:
    nfft = max(0, _whole("nfft", nfft)) or 128
    return nfft if nfft >= least else 1 << (nsamp - 1).bit_length()


def _direct(
    signals: dict[str, ArrayLike], nfft: int, nsamp: int, overlap: float
) -> tuple[list[Vector], dict[str, Any]]:
    series, columns = zip(*(_series(y, name) for name, y in signals.items()), strict=True)
    if len({(len(y), column) for y, column in zip(series, columns, strict=True)}) > 1:
        shapes = ", ".join(f"{name} {np.shape(y)}" for name, y in signals.items())
        raise ValueError(f"the signals have different shapes: {shapes}; make them the same")
    n = len(series[0])
    percent = 0 if columns[0] else _percent(overlap)
    nsamp = columns[0] or max(0, _whole("nsamp", nsamp)) or math.floor(n / (8 - 7 * percent / 100))
    nsamp = checks.integer("nsamp", nsamp, 2, n, f" for {n} samples")
    cut = {"nperseg": nsamp, "noverlap": math.floor(nsamp * percent / 100)}
    return list(series), cut | {"nfft": _nfft(nfft, nsamp, nsamp), "domain": "full", "dtype": float}


def _indirect(y: ArrayLike, nsamp: int, overlap: float) -> tuple[Vector, dict[str, Any]]:
    series, column = _series(y, "y")
    if series.dtype.kind == "c":
        raise TypeError(f"y has dtype {series.dtype}; pass real data, or use gpuhos.cumulant")
    nsamp = column or _whole("nsamp", nsamp)
    percent = 0 if column or not np.size(overlap) else _percent(overlap)
    nsamp = nsamp if 0 < nsamp <= len(series) else len(series)
    return series, {"nperseg": nsamp, "noverlap": math.floor(nsamp * percent / 100)}


def _is_unbiased(flag: str) -> bool:
    if not isinstance(flag, str) or flag[:1].lower() not in ("b", "u"):
        raise ValueError(f"flag={checks.shown(flag)} is unknown; use 'biased' or 'unbiased'")
    return flag[0].lower() == "u"


def _kernel(wind: ArrayLike | None, nfft: int) -> Vector:
    given = checks.real_array("wind", 5 if wind is None or np.size(wind) == 0 else wind).squeeze()
    if given.ndim >= 2:
        if given.ndim > 2 or given.shape[0] != given.shape[1] or len(given) % 2 == 0:
            raise ValueError(
                f"wind has shape {given.shape}; a matrix must be square, with an odd side"
            )
        return given
    length = (
        checks.integer("wind", 5 if given < 0 else given.item(), 0) | 1 if not given.ndim else 0
    )
    half = len(given) - 1 if given.ndim else length // 2
    i, j = np.ogrid[-half : half + 1, -half : half + 1]
    if given.ndim:
        side = np.r_[given, np.zeros(half)]
        return np.asarray(side[abs(i)] * side[abs(j)] * side[abs(i + j)])
    if length == 1:
        return np.ones((1, 1))
    m = nfft // length
    bowl = 4 * m**2 / (7 * np.pi**2) * (1 - (2 * m / nfft) ** 2 * (i * i + i * j + j * j))
    return np.asarray(bowl * (abs(i + j) <= half))


def _convolved(plane: Vector, kernel: Vector) -> Vector:
    if np.ptp(kernel) == 0:
        if len(kernel) > 1:
            plane = np.pad(plane, len(kernel) // 2)
            plane = window_sums(plane, len(kernel))
        plane *= kernel[0, 0]
        return plane
    from scipy.signal import convolve  # sums directly or by FFT, whichever is faster

    return np.asarray(convolve(plane, kernel, "same", "auto" if kernel.size < 50 else "fft"))
