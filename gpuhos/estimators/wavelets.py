"""Wavelet bicoherence (van Milligen et al. 1995), for short or bursty records."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Progress, Region, Rows, Running
from ..arguments.options import parse_execution, refuse_short_or_transposed
from ..arguments.signatures import public
from ..backends.arrays import on_its_device
from ..base import checks
from ..base.limits import refuse_larger_than_memory
from ..base.settings import Null, Settings, highest_wavelet
from ..base.slicing import nested_boxes
from ..base.types import Vector
from ..engine.grid import Tile
from ..engine.signals.gaps import refuse_gaps
from ..engine.signals.rows import Frames, Signal
from ..engine.sources import wavelets
from ..engine.sources.centred import FEWEST_AVERAGED, LessMeanTrial
from ..results import Coherence
from ..statistics.doubts import SignificanceWarning
from . import coherence
from .formulas import Norm
from .from_fourier import blank_missing

_USUAL_FREQUENCIES = 64
_FEWEST_CYCLES = 3
_POINT_BYTES = 16
"""Of a value and its biphase."""
_MEAN_TRIAL_BYTES = 48
"""For each sample: the sum, the count and the mean, which may be complex."""
_SUMMING_RATE = 3 * math.sqrt(2)
"""In units of the widest wavelet's width. What it aliases has 1e-4 of the sampling variance."""


class WaveletOptions(Rows, Region, Running, Progress):
    pass


@public
def wavelet_bicoherence(
    x: Samples,
    fs: float = UNSTATED,
    resolution: float | None = None,
    cycles: float = 6,
    *,
    frame: int | None = None,
    hop: int | None = None,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[WaveletOptions],
) -> Coherence:
    """`bicoherence` with times in the place of segments, and Morlet wavelets in that of the DFT.

    ``W(f, t)`` is the inverse transform of ``X(v) exp(-(cycles (v / f - 1))² / 2)``, where X
    repeats beyond the Nyquist frequency: it is the convolution with the sampled wavelet. Times
    within the reach of the lowest frequency's wavelet, 0.64 `cycles` of its periods, of an end or
    a gap are left out. A frequency is NaN if that reach passes a quarter of the record, or if
    ``f (1 + 3 / cycles)`` passes the Nyquist frequency.

    Parameters
    ----------
    detrend : "constant" or False
        Whether the record's mean is taken off.
    null : {"gaussian", "blocks"}
        What the p-values test against. ``"blocks"`` allows for bursts and narrow modes.

    Returns
    -------
    Coherence
        Real ``values[..., f1, f2]``, squared and with no units, with the biphase and the p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.wavelet_bicoherence(x, 32, resolution=1).values.shape
    (17, 9)
    """
    wiring = calls.own_wiring(x, fs, 3, options)
    return _estimate(wiring, resolution, cycles, frame, hop, norm, null, options)


@public
def wavelet_cross_bicoherence(
    x: Samples,
    y: Samples | None = None,
    z: Samples | None = None,
    fs: float = UNSTATED,
    resolution: float | None = None,
    cycles: float = 6,
    *,
    triples: Sequence[Sequence[int | str]] | None = None,
    frame: int | None = None,
    hop: int | None = None,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[WaveletOptions],
) -> Coherence:
    """The `wavelet_bicoherence` of three signals, with the arguments of `cross_bispectrum`.

    Returns
    -------
    Coherence
        Real ``values[..., f1, f2]``, squared and with no units, with the biphase and the p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x, y, z = np.random.default_rng(0).exponential(size=(3, 4096))
    >>> gpuhos.wavelet_cross_bicoherence(x, y, z, 32, resolution=1).values.shape
    (32, 32)
    """
    wiring = calls.cross_wiring(x, y, z, fs, triples, options)
    return _estimate(wiring, resolution, cycles, frame, hop, norm, null, options)


def _estimate(
    wiring: calls.Wiring,
    resolution: float | None,
    cycles: float,
    frame: int | None,
    hop: int | None,
    norm: Norm,
    null: Null,
    options: Mapping[str, Any],
) -> Coherence:

    if coherence.check_null(null) == "robust":
        raise ValueError(
            "null='robust' needs terms with independent phases, and a wavelet's neighbouring times "
            "share theirs; use null='blocks', whose blocks of time are independent"
        )
    if frame is None and hop is not None:
        raise TypeError(f"hop={checks.shown(hop)} is the distance between frames; pass frame too")
    execution = parse_execution(options)
    settings, bins = _settings(wiring, resolution, cycles, null, options)
    base = wiring.signal
    if settings.center:
        if base.trials < FEWEST_AVERAGED:
            raise ValueError(
                f"center=True takes off the mean of at least {FEWEST_AVERAGED} trials, "
                f"and wavelets "
                "have no segments in their place; pass epochs=, or leave it out"
            )
        execution = execution.holding(_MEAN_TRIAL_BYTES * base.rows * base.length, "the mean trial")
        if settings.nan_policy == "raise":
            refuse_gaps(base, np.arange(base.rows))
        base = LessMeanTrial(base)

    _, start, stop, step = settings.morlet
    margin = wavelets.margin(settings, bins)
    frames = None
    if frame is None:
        wiring = replace(wiring, signal=wavelets.Wrapped(base, start - margin, stop + margin))
    else:
        frames = calls.framing(wiring, frame, hop)
        if frames.frame < 2 * step:
            raise ValueError(
                f"frame={frame} is shorter than these wavelets can resolve; use at least {2 * step}"
            )
        padded = wavelets.Wrapped(base, -margin, base.length + margin)
        wiring = wiring.framed(Frames(padded, frames.frame + 2 * margin, frames.hop))
    source = wavelets.Wavelets(
        wiring.signal,
        settings,
        wiring.legs.reshape(-1, 3),
        wiring.legs.shape[:-1],
        bins=bins,
        means=_means(base, settings),
    )
    call = wiring.call(source, execution, frames)
    result = coherence.estimate(call, norm)
    blank_missing(result, np.r_[bins, -bins] if settings.is_real else bins)
    return replace(result, kind=f"wavelet {result.kind}")


def _settings(
    wiring: calls.Wiring,
    resolution: float | None,
    cycles: float,
    null: Null,
    options: Mapping[str, Any],
) -> tuple[Settings, Vector]:
    """With the bins that have a wavelet and that some point needs."""
    fs = wiring.fs
    n = wiring.signal.length
    resolution = checks.positive(
        "resolution", fs / 2 / _USUAL_FREQUENCIES if resolution is None else resolution
    )
    if (cycles := checks.positive("cycles", cycles)) < _FEWEST_CYCLES:
        raise ValueError(
            f"cycles={cycles:g} leaves the wavelet a mean; use at least {_FEWEST_CYCLES}"
        )
    if (
        options.get("detrend", "constant") not in ("constant", False, None)
        or options.get("domain") == "full"
    ):
        name = "domain" if options.get("domain") == "full" else "detrend"
        raise ValueError(
            f"{name}={checks.shown(options[name])} has no meaning for wavelets; leave it out"
        )
    highest = highest_wavelet(fs, resolution, cycles)
    if not 2 <= highest <= 1 << 20:
        raise ValueError(
            f"resolution={resolution:g} does not suit fs={fs:g}; "
            f"use one near {fs / 2 / _USUAL_FREQUENCIES:g}"
        )
    refuse_short_or_transposed(wiring.signal)
    nfft = 2 * math.floor(fs / 2 / resolution + 1e-9)
    no_segments = {"nperseg": 2, "noverlap": 0, "window": "boxcar"}
    settings = calls.settings_for(wiring, {**options, **no_segments}, null=null)
    settings = replace(
        settings, nperseg=nfft, nfft=nfft, resolution=resolution, wavelet=(cycles, 0, n, 1)
    )

    whole = Tile.whole(settings, wiring.legs.size // 3)
    remedy = f"raise resolution={resolution:g}, or narrow the bands"
    refuse_larger_than_memory(_POINT_BYTES * math.prod(whole.shape), "the result", remedy)
    needed = np.concatenate([np.array(raw_bin) for raw_bin in whole.raw_bins])
    needed = np.unique(abs(needed) if settings.is_real else needed)
    lowest = max(1, math.ceil(4 * wavelets.REACH * wavelets.deviation(settings, 1) / n))
    bins = needed[(abs(needed) >= lowest) & (abs(needed) <= highest)]
    first, second = (np.array(axis)[np.isin(abs(np.array(axis)), abs(bins))] for axis in whole.axes)
    if not np.isin(abs(np.add.outer(first[:: max(1, len(first) // 512)], second)), abs(bins)).any():
        raise ValueError(
            f"no point has all three wavelets: with cycles={cycles:g}, {n} samples hold only those "
            f"from {lowest * resolution:g} to {highest * resolution:g}, beyond which they pass the "
            "Nyquist frequency; use bands in that range, fewer cycles, or a longer record"
        )
    _warn_of_long_wavelets(whole, lowest, highest, n)
    reach = math.ceil(wavelets.REACH * wavelets.deviation(settings, abs(bins).min()))
    step = max(1, math.floor(fs * cycles / (_SUMMING_RATE * abs(bins).max() * resolution)))
    return replace(settings, wavelet=(cycles, reach, n - reach, step)), bins


def _warn_of_long_wavelets(whole: Tile, lowest: int, highest: int, samples: int) -> None:
    """If the record is too short for most of the rows, or of the columns, that were asked for."""
    settings = whole.settings
    for axis, bins in enumerate(whole.axes):
        sizes = abs(np.array(bins))
        top = highest // 2 if axis and settings.domain == "principal" else highest
        wanted = sizes[(sizes > 0) & (sizes <= top)]
        if 2 * np.count_nonzero(wanted < lowest) > len(wanted):
            problem = (
                f"{samples} samples are too few for the wavelets below "
                f"{settings.frequencies(np.array(lowest)):g}, so most of the plane is NaN"
            )
            advice = "use fewer cycles, a longer record, or bands above that frequency"
            checks.warn(SignificanceWarning.of("no values", problem, advice))
            return


def _means(signal: Signal, settings: Settings) -> Vector:
    """``[row, trial]``, over the finite samples; or zeros, if nothing is to be removed."""
    xp = signal.xp
    rows = np.arange(signal.rows)
    totals = np.zeros((signal.rows, signal.trials), float if settings.is_real else complex)
    counts = np.zeros(totals.shape)
    most = 1 << (15 if xp is np else 24)
    for some, trials, times in nested_boxes((*totals.shape, signal.length), most):
        with on_its_device(signal.device_array):
            block = signal.read(rows[some], trials, times.start, times.stop)
            finite = xp.isfinite(block)
            totals[some, trials] += checks.on_host(
                xp.where(finite, block, 0).sum(axis=2, dtype=totals.dtype)
            )
            counts[some, trials] += checks.on_host(finite.sum(axis=2))
        signal.release()
    if settings.nan_policy == "raise" and counts.min() < signal.length:
        refuse_gaps(signal, rows)
    return np.asarray(totals / counts.clip(1)) if settings.detrend else np.zeros_like(totals)
