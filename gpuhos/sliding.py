"""Estimates that follow a signal through time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import checks, estimates
from .engine.options import Options, parse_settings
from .engine.signals import Frames
from .engine.source import Source
from .formulas import Norm
from .results import Coherence, Polyspectrum
from .settings import Vector


def sliding_bispectrum(
    x: ArrayLike, fs: float = 1.0, *, frame: int, hop: int | None = None, **options: Unpack[Options]
) -> Polyspectrum:
    """`bispectrum` of each frame of `frame` samples, `hop` apart: by default, half a frame.

    The values gain an axis of frames before the frequencies, and `times` holds their centres.
    """
    source, times = _framed(x, fs, frame, hop, options)
    return replace(estimates.spectrum(source, options), times=times)


def sliding_bicoherence(
    x: ArrayLike,
    fs: float = 1.0,
    *,
    frame: int,
    hop: int | None = None,
    norm: Norm = "kim-powers",
    **options: Unpack[Options],
) -> Coherence:
    """`bicoherence` of each frame, as in `sliding_bispectrum`."""
    source, times = _framed(x, fs, frame, hop, options)
    return replace(estimates.coherence(source, options, norm), times=times)


def _framed(
    x: ArrayLike, fs: float, frame: int, hop: int | None, options: Mapping[str, Any]
) -> tuple[Source, Vector]:
    signal = estimates.signal_of(x, options)
    frame = checks.integer("frame", frame, 4, signal.length, f" for x's {signal.length} samples")
    frames = Frames(signal, frame, checks.integer("hop", frame // 2 if hop is None else hop, 1))
    settings = parse_settings(options, fs, 3, frames)
    times = (np.arange(frames.shape[-1]) * frames.hop + frame / 2) / settings.fs
    return Source.of(frames, settings), times
