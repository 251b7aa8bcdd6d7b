"""Skewness and asymmetry: the real and imaginary parts of the bispectrum, summed over a band."""

from __future__ import annotations

from typing import NamedTuple, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Running, Segmenting
from ..arguments.signatures import public
from ..backends.protocol import Backend
from ..base import checks
from ..base.types import Array
from ..engine.scheduling.dispatch import run_task
from ..engine.time_domain.band_sums import band_moments


class WaveShapeOptions(Segmenting, Running, total=False):
    nfft: int | None


class WaveShape(NamedTuple):
    """Numbers, or arrays over the input's other axes."""

    skewness: Array
    """``<x³> / <x²>^1.5``: positive for sharp crests and flat troughs."""
    asymmetry: Array
    """The same with the Hilbert transform of x above: negative for a fast rise and a slow fall."""


@public
def wave_shape(
    x: Samples,
    fs: float = UNSTATED,
    *,
    band: tuple[float, float] | None = None,
    **options: Unpack[WaveShapeOptions],
) -> WaveShape:
    """Sum the bispectrum over the triads whose three frequencies lie in `band`, and normalise.

    By Parseval's theorem that sum is the third moment of the band-passed segments, which is how
    it is found, in O(n log n). With boxcar segments and no band, these are the time-domain values.
    """

    if band is not None and checks.real_array("band", band).shape != (2,):
        raise ValueError(f"band={checks.shown(band)} has the wrong shape; pass (low, high)")
    wiring = calls.own_wiring(x, fs, 3, options)
    bands = [(0, wiring.fs / 2) if band is None else band] * 2
    call = calls.segmented(wiring, {**options, "bands": bands, "domain": "principal"})
    source, settings, device = call.source, call.settings, wiring.signal.device_array
    if not settings.is_real:
        raise TypeError(f"x has dtype {source.signal.dtype}; a wave shape needs a real signal")

    def attempt(backend: Backend, max_memory: int | None) -> WaveShape:
        means = band_moments(source, backend, max_memory)
        with np.errstate(all="ignore"):
            shape = means[1:] / settings.taper_sum(3) / (means[0] / settings.taper_sum(2)) ** 1.5
        shape = shape if device is None else backend.xp.asarray(shape)
        return WaveShape(*shape.reshape(2, *source.shape))

    work = 40 * len(source.legs) * source.segments * settings.nfft
    return run_task(
        call.execution, attempt, work, ("shape", source.signal.dtype, settings.dtype), device
    )
