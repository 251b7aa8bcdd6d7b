"""Skewness and asymmetry: the real and imaginary parts of the bispectrum, summed over a band."""

from __future__ import annotations

from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import checks, estimates
from .backends.protocol import Array, Backend
from .engine.options import Options, parse_execution, refuse_unknown
from .engine.run import on_backend, refuse_all_omitted
from .engine.source import Reader
from .tracing import stage

_NOT_FOR_SUMS = ("smooth", "step", "bands", "domain", "scaling", "max_memory", "out", "progress")


class WaveShape(NamedTuple):
    """Numbers, or arrays over the input's other axes."""

    skewness: Array
    """``<x³> / <x²>^1.5``: positive for sharp crests and flat troughs."""
    asymmetry: Array
    """The same with the Hilbert transform of x above: negative for a fast rise and a slow fall."""


def wave_shape(
    x: ArrayLike,
    fs: float = 1.0,
    *,
    band: tuple[float, float] | None = None,
    **options: Unpack[Options],
) -> WaveShape:
    """Sum the bispectrum over the triads whose three frequencies lie in `band`, and normalise.

    By Parseval's theorem that sum is the third moment of the band-passed segments, which is how
    it is found, in O(n log n). With boxcar segments and no band, these are the time-domain values.
    """
    refuse_unknown(options, without=_NOT_FOR_SUMS)
    if band is not None and checks.real_array("band", band).shape != (2,):
        raise ValueError(f"band={checks.shown(band)} has the wrong shape; pass (low, high)")
    whole_band = (0, checks.positive("fs", fs) / 2) if band is None else band
    source = estimates.own_source(
        x, fs, 3, {**options, "bands": [whole_band] * 2, "domain": "principal"}
    )
    settings, bins, device = source.settings, source.whole.axes[0], source.signal.device_array
    if not settings.is_real:
        raise TypeError(f"x has dtype {source.signal.dtype}; a wave shape needs a real signal")
    # The transform of the conjugate of the one-sided spectrum is the conjugate analytic signal.
    sides = np.where(2 * np.array(bins) % settings.nfft == 0, 1, 2) / settings.nfft

    def attempt(backend: Backend, max_memory: int | None) -> WaveShape:
        xp, reader, everyone = backend.xp, Reader(source, backend), source.whole.channels
        counts = xp.asarray(refuse_all_omitted(reader.census).counts)
        most = backend.profile.chunk_bytes // (16 * settings.nfft * len(counts))
        sums = xp.zeros((3, len(counts)))
        for spectra in reader.chunks(everyone, most, ()):
            with stage("wave shape"):
                analytic = xp.zeros((len(counts), spectra.count, settings.nfft), complex)
                analytic[..., bins.start : bins.stop] = spectra.factor(reader.legs, 0, bins).conj()
                analytic[..., bins.start : bins.stop] *= xp.asarray(sides)
                backend.fft(analytic)
                wave, hilbert = analytic.real, -analytic.imag
                powers = wave * wave, wave * wave * wave, hilbert * hilbert * hilbert
                sums += xp.stack([power.sum(axis=(1, 2)) for power in powers])
        with np.errstate(all="ignore"):
            variance = sums[0] / (counts * settings.taper_sum(2))
            shape = sums[1:] / (counts * settings.taper_sum(3)) / variance**1.5
        return WaveShape(
            *(backend.to_host(shape) if device is None else shape).reshape(2, *source.shape)
        )

    work, kind = (
        40 * source.signal.rows * source.signal.length,
        ("shape", source.signal.dtype, settings.dtype),
    )
    return on_backend(parse_execution(options), attempt, work, kind, device)
