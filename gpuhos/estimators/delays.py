"""The delay between two signals, from the phase of their cross-bispectrum (Nikias and Pan 1988)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Progress, Running, Segmenting
from ..arguments.pairs import listed_pairs, open_pairs, pair_names
from ..arguments.signatures import public
from ..backends.arrays import on_its_device
from ..base import checks
from ..engine.compute import compute
from ..results import TimeDelay
from . import delay_checks, delay_formulas, packing, weighted_delay


class DelayOptions(Segmenting, Running, Progress):
    pass


@public
def time_delay(
    x: Samples,
    y: Samples | None = None,
    fs: float = UNSTATED,
    method: int | Literal["weighted"] = 1,
    antisymmetric: bool = False,
    band: tuple[float, float] | None = None,
    *,
    pairs: Sequence[Sequence[int | str]] | None = None,
    **options: Unpack[DelayOptions],
) -> TimeDelay:
    """The delay of y behind x, for a skewed source.

    Parameters
    ----------
    method : {1, 2, 3, 4, "weighted"}, default 1
        Methods 1 to 4 are those of Nikias and Pan (1988), in whole samples. ``"weighted"`` weights
        each point by its evidence, and gives a delay between samples with its standard error. Use
        it unless the source fills the band, since shared noise draws the others to zero.

    Returns
    -------
    TimeDelay
        The `delay` in seconds, positive when y lags x, and the strength of each of the `lags`.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> rng = np.random.default_rng(0)
    >>> source, shared = rng.exponential(size=50_007), 2 * rng.normal(size=50_000)
    >>> x, y = source[7:] + shared, source[:-7] + shared
    >>> print(gpuhos.time_delay(x, y, 100, nperseg=64).delay)
    0.07
    """
    if isinstance(method, str):
        checks.choice("method", method, ["weighted"])
    else:
        method = checks.integer("method", method, 1, 4)
    antisymmetric = checks.flag("antisymmetric", antisymmetric)
    y, fs = calls.rate_in_place_of(y, fs)
    listed = None
    if y is None:
        given = open_pairs(x, pairs, options)
        listed = listed_pairs(given, pairs, "a delay", is_ordered=False)
        wiring = calls.listed_wiring(given, fs, listed, pair_names(given, listed))
    elif pairs is not None or np.isscalar(y):
        raise TypeError("pass either the signals x and y, or x and pairs=; name fs as fs=")
    else:
        wiring = calls.joined_wiring({"x": x, "y": y}, fs, options)
    if wiring.signal.dtype.kind == "c":
        raise TypeError(f"x has dtype {wiring.signal.dtype}; a delay needs real signals")
    call = calls.segmented(replace(wiring, legs=wiring.legs[..., [0, 1, 0]]), options)
    n = call.settings.nperseg
    bins = _band_bins(band, wiring.fs, n)

    errors = None
    if method == "weighted":
        output, values, samples, errors = weighted_delay.estimate(call, bins, antisymmetric)
        samples[delay_checks.of_weighted(call, samples)] = np.nan
        errors = np.where(np.isnan(samples), np.nan, errors / wiring.fs)
    else:
        padded = delay_formulas.padded(call, bins)
        output = compute(padded.job(delay_formulas.recipe(method, antisymmetric)))
        by_f2 = checks.on_host(output.arrays["by_f2"])[..., 0]
        values = abs(delay_formulas.by_lag(by_f2, bins, n))
        samples = values.argmax(axis=1) - float(n)
        samples[delay_checks.of_curves(call, values, bins, antisymmetric)] = np.nan
    packing.warn_of_losses(output, call)

    shape = call.source.shape
    with on_its_device(wiring.signal.device_array):
        values = wiring.signal.xp.asarray(values.reshape(*shape, -1))
    return TimeDelay(
        kind="time delay",
        values=values,
        delay=(samples / wiring.fs).reshape(shape)[()],
        delay_error=None if errors is None else errors.reshape(shape)[()],
        lags=np.arange(-n, n + 1) / wiring.fs,
        method=method,
        antisymmetric=antisymmetric,
        band=None if band is None else (float(band[0]), float(band[1])),
        pairs=listed,
        nsegments=packing.segments_used(output.census.counts, shape),
        backend=output.backend,
        settings=replace(call.settings, nfft=2 * n + 1, domain="full", scaling="none"),
        channels=call.channels,
        time_unit=call.time_unit,
    )


def _band_bins(band: tuple[float, float] | None, fs: float, n: int) -> range:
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
