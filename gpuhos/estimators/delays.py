"""The delay between two signals, from the phase of their cross-bispectrum (Nikias and Pan 1988)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import scipy.fft

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Progress, Running, Segmenting
from ..arguments.signatures import public
from ..backends.arrays import on_its_device
from ..base import checks
from ..base.types import Vector
from ..engine.compute import compute
from ..results import Coherence, TimeDelay
from ..results.doubts import LEAKAGE
from ..statistics.assumptions import SignificanceWarning
from . import coherence, delay_formulas, packing
from .phase_amplitude import listed_pairs, pair_names

_SCREEN_CELLS, _SCREEN_LEVEL = 24, 0.005
_QUICK_SCREEN: dict[str, Any] = {"window": "hann", "nperseg": 32, "nfft": 32, "noverlap": 0}
_CHANCE_PEAKS = 0.005


class DelayOptions(Segmenting, Running, Progress):
    pass


@public
def time_delay(
    x: Samples,
    y: Samples | None = None,
    fs: float = UNSTATED,
    method: int = 1,
    antisymmetric: bool = False,
    band: tuple[float, float] | None = None,
    *,
    pairs: Sequence[Sequence[int | str]] | None = None,
    **options: Unpack[DelayOptions],
) -> TimeDelay:
    """The delay of y behind x, for a skewed source. Gaussian noise, shared or not, has no effect.

    Segments of n samples are padded to 2n + 1. With ``C = B_xyx`` and
    ``q = arg C - (arg B_xxx + arg B_yyy) / 2``, a function of (f1, f2) is summed over f1 and
    transformed back over f2. The other options are those of `bispectrum`.

    Parameters
    ----------
    method
        The function. 1: ``exp(i (arg C - arg B_xxx))``. 2: ``exp(iq)``. 3: ``C / B_xxx``.
        4: ``|C| exp(iq) / sqrt(|B_xxx B_yyy|)``.
    antisymmetric
        Use ``C = B_xyx - B_yxx``, which also removes skewed noise that both signals share.
    band
        The range of both f1 and f2.
    pairs
        In place of `y`: pairs of the channels of x, by index or name. By default, each pair once.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> rng = np.random.default_rng(0)
    >>> source, shared = rng.exponential(size=50_007), 2 * rng.normal(size=50_000)
    >>> x, y = source[7:] + shared, source[:-7] + shared
    >>> print(gpuhos.time_delay(x, y, fs=100, nperseg=64).delay)
    0.07
    """

    method = checks.integer("method", method, 1, 4)
    antisymmetric = checks.flag("antisymmetric", antisymmetric)
    if y is None:
        given, listed = listed_pairs(
            x, pairs, options, "a delay", lambda count: np.triu_indices(count, 1)
        )
        wiring = calls.listed_wiring(given, fs, listed, pair_names(given, listed))
    elif pairs is not None or np.isscalar(y):
        raise TypeError("pass either the signals x and y, or x and pairs=; name fs as fs=")
    else:
        wiring, listed = calls.joined_wiring({"x": x, "y": y}, fs, options), None
    call = calls.segmented(replace(wiring, legs=wiring.legs[..., [0, 1, 0]]), options)
    if not call.settings.is_real:
        raise TypeError(f"x has dtype {wiring.signal.dtype}; a delay needs real signals")
    n, rows = call.settings.nperseg, wiring.legs.reshape(-1, 2)
    settings = replace(call.settings, nfft=2 * n + 1, domain="full", scaling="none")
    bins = _band_bins(band, wiring.fs, n)
    edges = tuple(settings.frequencies(np.array([bins[0], bins[-1]])).tolist())
    banded = call.settings.kept(("delay", bins), lambda: replace(settings, bands=(edges, edges)))
    padded = replace(call, source=replace(call.source, settings=banded))

    output = compute(padded.job(delay_formulas.recipe(method, antisymmetric)))
    sums = np.zeros((len(rows), bins.stop), complex)
    sums[:, bins.start :] = checks.on_host(output.arrays["by_f2"])[..., 0]
    values = abs(scipy.fft.fftshift(scipy.fft.ifft(sums, settings.nfft), axes=1))
    lags, shape = np.arange(-n, n + 1) / wiring.fs, call.source.shape
    delay = lags[values.argmax(axis=1)]
    delay[_doubted(call, rows, values, len(bins))] = np.nan
    with on_its_device(wiring.signal.device_array):
        values = wiring.signal.xp.asarray(values.reshape(*shape, -1))
    return TimeDelay(
        kind="time delay",
        values=values,
        delay=delay.reshape(shape)[()],
        lags=lags,
        method=method,
        antisymmetric=antisymmetric,
        band=None if band is None else (float(band[0]), float(band[1])),
        pairs=listed,
        nsegments=packing.segments_used(output.census.counts, shape),
        backend=output.backend,
        settings=settings,
        channels=call.channels,
    )


def _band_bins(band: Any, fs: float, n: int) -> range:
    edges = checks.real_array("band", (0, fs / 2) if band is None else band)
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1] <= fs / 2 * (1 + 1e-12):
        raise ValueError(
            f"band={checks.shown(band)} is impossible; pass (low, high), from 0 to {fs / 2:g}"
        )
    low, high = edges * (2 * n + 1) / fs
    bins = range(math.ceil(low - 1e-9), min(n, math.floor(high + 1e-9)) + 1)
    if len(bins) < 2:
        raise ValueError(
            f"band={checks.shown(band)} holds under two bins; widen it, or raise nperseg"
        )
    return bins


def _doubted(call: calls.Call, rows: Vector, values: Vector, bins: int) -> Vector:
    """Warn of each kind of doubt, and give the pairs that have no delay to report."""
    n = call.settings.nperseg
    usual = np.median(values[:, n - n // 4 : n + n // 4 + 1], axis=1)
    is_flat = ~(values.max(axis=1) > usual * math.sqrt(math.log2(bins / _CHANCE_PEAKS)))
    is_gaussian = ~_has_bispectrum(call, rows)
    is_far = abs(values.argmax(axis=1) - n) > n // 2
    for pairs, problem in (
        (
            is_gaussian,
            "the signals show no bispectrum, so the delay is NaN; "
            "it needs a skewed source, or more samples",
        ),
        (
            is_flat & ~is_gaussian,
            "no lag stands out, so the delay is NaN; "
            f"if it may be longer than half of nperseg={n}, raise nperseg, or else widen the band",
        ),
        (
            is_far & ~is_flat & ~is_gaussian,
            f"the delay is more than half of nperseg={n}, and so rests on few samples; "
            "raise nperseg",
        ),
    ):
        if pairs.any():
            names = [(call.channels or range(len(rows)))[k] for k in np.flatnonzero(pairs)]
            where = f"for {checks.abridged(list(map(str, names)), 4)}, " * (len(rows) > 1)
            checks.warn(where + problem, SignificanceWarning)
    return np.asarray(is_flat | is_gaussian)


def _has_bispectrum(call: calls.Call, rows: Vector) -> Vector:
    """Whether a coarse bicoherence finds anything in either signal of each pair.

    Short segments are far quicker than smoothing, so they are tried first. They leak more.
    """
    channels, which = np.unique(rows, return_inverse=True)
    n, found = call.settings.nperseg, np.zeros(len(channels), bool)
    if n >= 4 * _QUICK_SCREEN["nperseg"] and not callable(call.settings.detrend):
        quick = _screen(call, channels, "quick screen", _QUICK_SCREEN)
        found = _discovering(quick)
        for doubt in quick._doubts:
            found &= ~(doubt.planes & (doubt.headline == LEAKAGE))
    if not found[which.reshape(rows.shape)].any(axis=1).all():
        width = max(2, n // _SCREEN_CELLS)
        found |= _discovering(_screen(call, channels, "screen", {"smooth": width, "step": width}))
    return np.asarray(found[which.reshape(rows.shape)].any(axis=1))


def _screen(call: calls.Call, channels: Vector, name: str, changes: dict[str, Any]) -> Coherence:
    settings = call.settings.kept(
        name, lambda: replace(call.settings, domain="principal", **changes)
    )
    legs = channels.repeat(3).reshape(-1, 3)
    source = replace(call.source, settings=settings, legs=legs, shape=(len(channels),))
    return coherence.estimate(
        calls.Call(source, replace(call.execution, progress=False)), "kim-powers"
    )


def _discovering(screen: Coherence) -> Vector:
    each = (slice(k, k + 1) for k in range(len(screen.values)))
    return np.array([len(screen._null.discoveries(_SCREEN_LEVEL, own)) > 0 for own in each])
