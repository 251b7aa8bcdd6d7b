"""Moments of band-passed segments: by Parseval's theorem, sums of the bispectrum over a band."""

from __future__ import annotations

import math

import numpy as np

from ...backends.protocol import Backend
from ...backends.spectra import Spectra
from ...base.slicing import slices
from ...base.tracing import stage
from ...base.types import Vector
from ..scheduling.plan import transform_of, working_budget
from ..sources.census import Census, refuse_all_omitted
from ..sources.segments import Reading, Source


def band_moments(source: Source, backend: Backend, max_memory: int | None) -> Vector:
    """``[4, channel]``: a segment's mean sums of x², of x³, of its Hilbert transform's cube, and
    of the square of what lies within the taper's main lobe of zero frequency.

    The band is the source's first axis. Each channel is on a scale of its own.
    """
    each, besides = source.sample_bytes
    each += 128 * source.settings.nfft
    most = working_budget(backend, max_memory, each + besides) // (each + besides)
    reading = Reading(backend, transform_of(source.settings, ()), (), min(most, source.segments))
    sums = np.zeros((4, len(source.legs)))
    censuses = []
    for channels in slices(len(source.legs), most // reading.most):
        before = None
        for spectra, census in source.chunks(channels, reading):
            if before is not None:
                shifts = before.exponents[:, 0] - census.exponents[:, 0]
                sums[:, channels] = np.ldexp(sums[:, channels], np.outer([2, 3, 3, 2], shifts))
            sums[:, channels] += _sums(spectra, source.whole.axes[0], source.settings.main_lobe)
            before = census
        censuses.append(census)
    counts = refuse_all_omitted(Census.joined(censuses)).counts
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _sums(spectra: Spectra, bins: range, main_lobe: float) -> Vector:
    backend = spectra.backend
    xp = spectra.backend.xp
    nfft = spectra.how.nfft
    with stage("wave shape"):
        # The transform of the conjugate of the one-sided spectrum is the conjugate analytic signal.
        sides = backend.constant(np.where(2 * np.array(bins) % nfft == 0, 1, 2) / nfft)
        analytic = xp.zeros((len(spectra.legs), spectra.count, nfft), complex)
        analytic[..., bins.start : bins.stop] = spectra.factor(0, bins).conj() * sides
        lowest = abs(analytic[..., : math.ceil(main_lobe)]) ** 2 * (nfft / 2)
        analytic = backend.fft(analytic)
        wave = analytic.real
        hilbert = -analytic.imag
        powers = wave * wave, wave * wave * wave, hilbert * hilbert * hilbert, lowest
        return backend.to_host(xp.stack([power.sum(axis=(1, 2)) for power in powers]))
