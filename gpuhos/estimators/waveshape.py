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
from ..base.types import Array, Vector
from ..engine.scheduling.dispatch import run_task
from ..engine.time_domain.band_sums import band_moments
from ..statistics.doubts import SignificanceWarning
from .packing import warn_of_no_values


class WaveShapeOptions(Segmenting, Running, total=False):
    nfft: int | None


_UNRESOLVED_SHARE = 0.25
"""Of the power. A wave of two periods a segment leaks 0.17 to the lowest bins under Hann's
taper."""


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

    Returns
    -------
    named tuple
        The `skewness` and the `asymmetry`, with no units, each shaped like the channels.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> print(gpuhos.wave_shape(x).skewness.round())
    2.0
    """

    if band is not None and checks.real_array("band", band).shape != (2,):
        raise ValueError(f"band={checks.shown(band)} has the wrong shape; pass (low, high)")
    wiring = calls.own_wiring(x, fs, 3, options)
    bands = [(0, wiring.fs / 2) if band is None else band] * 2
    call = calls.segmented(wiring, {**options, "bands": bands, "domain": "principal"})
    source = call.source
    settings = call.settings
    device = wiring.signal.device_array
    if not settings.is_real:
        raise TypeError(f"x has dtype {source.signal.dtype}; a wave shape needs a real signal")

    def attempt(backend: Backend, max_memory: int | None) -> WaveShape:
        means = band_moments(source, backend, max_memory)
        with np.errstate(all="ignore"):
            shape = means[1:3] / settings.taper_sum(3) / (means[0] / settings.taper_sum(2)) ** 1.5
            _warn_of_doubts(call, means[0], means[3] / means[0])
        shape = shape if device is None else backend.xp.asarray(shape)
        return WaveShape(*shape.reshape(2, *source.shape))

    work = 40 * len(source.legs) * source.segments * settings.nfft
    return run_task(
        call.execution, attempt, work, ("shape", source.signal.dtype, settings.dtype), device
    )


def _warn_of_doubts(call: calls.Call, power: Vector, lowest_share: Vector) -> None:
    settings = call.settings
    warn_of_no_values(call, ~(power > 0), "has no power in the band, or no whole segment")
    if call.source.per_trial == 1 and settings.is_boxcar:
        return  # the segment is the record, so nothing of it is lost
    if_flat = 2 * settings.main_lobe / settings.nfft
    if (lowest_share > max(_UNRESOLVED_SHARE, 3 * if_flat)).any():
        checks.warn(
            SignificanceWarning.of(
                "short segments",
                f"much of the power is in waves that segments of nperseg={settings.nperseg} are "
                "too short to hold, so the skewness and asymmetry come out too small",
                "use an nperseg of eight periods or more, or a band above those waves",
            )
        )
