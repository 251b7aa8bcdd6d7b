"""Whether a delay can be believed. Each check warns, and gives the pairs that have no delay."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..arguments.calls import Call
from ..base import checks
from ..base.types import Vector
from ..engine.compute import compute
from ..engine.sources.segments import Source
from ..results import Coherence
from ..statistics.doubts import Kind, SignificanceWarning
from . import formulas, packing, weighted_delay

_SCREEN_CELLS = 24
_SCREEN_LEVEL = 0.005
_QUICK_SCREEN: dict[str, Any] = {"window": "hann", "nperseg": 32, "nfft": 32, "noverlap": 0}
_CHANCE_PEAKS = 0.005
_WELL_COVERED = 0.5
"""Of the band's points. With fewer that hold a bispectrum, the rest may outvote them."""


def of_weighted(call: Call, delays: Vector) -> Vector:
    _warn(
        call,
        np.isnan(delays),
        "no bispectrum",
        "x shows too little bispectrum to single out one delay, so it is NaN",
        "it needs a skewed source, and perhaps a smaller nperseg or a longer record",
    )
    _warn_of_long(call, abs(delays) > call.settings.nperseg // 2)
    return np.asarray(np.isnan(delays))


def of_curves(call: Call, curves: Vector, bins: range, antisymmetric: bool) -> Vector:
    """For the methods that give every point of the band the same weight."""
    n = call.settings.nperseg
    fs = call.settings.fs
    delays = curves.argmax(axis=1) - n
    # The curve of noise is a Rayleigh variable, and passes k medians with probability 2^(-k²).
    usual = np.median(curves[:, n - n // 4 : n + n // 4 + 1], axis=1)
    is_flat = ~(curves.max(axis=1) > usual * math.sqrt(math.log2(len(bins) / _CHANCE_PEAKS)))
    covered = _share_with_bispectrum(call, bins)
    is_gaussian = covered == 0

    problem = "the signals show no bispectrum, so the delay is NaN"
    if (peaked := is_gaussian & ~is_flat).any():
        problem += (
            f". The curve does peak, at {delays[peaked.argmax()] / fs:g}, as a cross-correlation "
            "would, but noise that the signals share can put that peak anywhere"
        )
    _warn(call, is_gaussian, "no bispectrum", problem, "it needs a skewed source, or more samples")
    _warn(
        call,
        is_flat & ~is_gaussian,
        "no clear lag",
        "no lag stands out, so the delay is NaN",
        f"if it may be longer than half of nperseg={n}, raise nperseg, or else use "
        "method='weighted'",
    )
    has_delay = ~is_flat & ~is_gaussian
    _warn_of_long(call, has_delay & (abs(delays) > n // 2))

    doubtful = np.flatnonzero(has_delay & (covered < _WELL_COVERED))
    if len(doubtful):
        source = replace(call.source, legs=call.source.legs[doubtful], shape=doubtful.shape)
        weighted = weighted_delay.estimate_once(_quiet(call, source), bins, antisymmetric)
        is_biased = np.zeros(len(delays), bool)
        is_biased[doubtful] = abs(delays[doubtful] - weighted.delays) > 1 + 3 * weighted.errors
        _warn(
            call,
            is_biased,
            "biased delay",
            "most of the band holds no bispectrum, and the noise there has set the delay",
            "use method='weighted'",
            {"method": "weighted"},
        )
    return np.asarray(~has_delay)


def _warn_of_long(call: Call, pairs: Vector) -> None:
    n = call.settings.nperseg
    problem = f"the delay is more than half of nperseg={n}, and so rests on few samples"
    _warn(call, pairs, "long delay", problem, "raise nperseg")


def _warn(
    call: Call, pairs: Vector, kind: Kind, problem: str, advice: str, remedy: Any = ()
) -> None:
    if not pairs.any():
        return
    if len(pairs) > 1:
        names = [str((call.channels or range(len(pairs)))[k]) for k in np.flatnonzero(pairs)]
        problem = f"for {checks.abridged(names, 4)}, {problem}"
    checks.warn(SignificanceWarning.of(kind, problem, advice, dict(remedy)))


def _quiet(call: Call, source: Source) -> Call:
    execution = replace(call.execution, progress=False)
    return Call(source, execution, redundancy=call.redundancy, is_quiet=True)


def _share_with_bispectrum(call: Call, bins: range) -> Vector:
    """For each pair: how much of the band a coarse bicoherence finds coupled, in either signal.

    Short segments are far quicker than smoothing, so they are tried first. They leak more.
    """
    settings = call.settings
    channels, which = np.unique(call.source.legs[:, :2], return_inverse=True)
    which = which.reshape(-1, 2)
    band = np.array([bins[0], bins[-1]]) * settings.fs / (2 * settings.nperseg + 1)
    shares = np.zeros(len(channels))
    keeps_its_segments = callable(settings.detrend) or settings.center
    if settings.nperseg >= 4 * _QUICK_SCREEN["nperseg"] and not keeps_its_segments:
        quick = _screen(call, channels, "quick screen", _QUICK_SCREEN)
        shares = _discovered_share(quick, band)
        for doubt in quick._doubts:
            if doubt.kind in ("leakage", "red spectrum"):
                shares[doubt.planes] = 0
    if not shares[which].any(axis=1).all():
        width = max(2, settings.nperseg // _SCREEN_CELLS)
        smoothed = _screen(call, channels, "screen", {"smooth": width, "step": width})
        shares = np.maximum(shares, _discovered_share(smoothed, band))
    return np.asarray(shares[which].max(axis=1))


def _screen(call: Call, channels: Vector, name: str, changes: dict[str, Any]) -> Coherence:
    settings = call.settings.kept(
        name, lambda: replace(call.settings, domain="principal", **changes)
    )
    legs = channels.repeat(3).reshape(-1, 3)
    screen = _quiet(call, replace(call.source, settings=settings, legs=legs, shape=(len(legs),)))
    output = compute(screen.job(formulas.coherence(settings, "kim-powers")))
    return Coherence(norm="kim-powers", **packing.coherence_fields(output, screen, "bicoherence"))


def _discovered_share(screen: Coherence, band: Vector) -> Vector:
    """For each channel. It is above zero if there is any discovery, even outside the band."""
    null = screen._null
    first, second = np.ix_(*screen.freqs)
    in_band = (second >= band[0]) & (first <= band[1]) & np.isfinite(null.values).any(axis=0)
    shares = np.zeros(len(null.values))
    for channel in range(len(shares)):
        found = null.discoveries(_SCREEN_LEVEL, slice(channel, channel + 1))
        if len(found):
            shares[channel] = (1 + in_band.ravel()[found].sum()) / (1 + in_band.sum())
    return shares
