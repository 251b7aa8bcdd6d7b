"""The kind of source that a call's settings ask for."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...base.settings import Settings
from ...base.types import Vector
from ..signals.rows import Signal
from ..signals.stretches import Stretches, split
from .centred import (
    FEWEST_AVERAGED,
    Centred,
    CentredCoefficients,
    LessMeanTrial,
    MeanSegments,
    mean_segments,
)
from .coefficients import Coefficients
from .counts import Counts
from .segments import Source


def plain_source(
    signal: Signal, settings: Settings, legs: Vector | None = None, **more: Any
) -> Source:
    """``legs[..., leg]`` has the result's leading axes. By default, each row is on its own.

    It reads nothing. `prepared` then applies the options that need a pass over the signal.
    """
    if legs is None:
        legs = np.arange(signal.rows).repeat(settings.order).reshape(*signal.shape, -1)
    kind = Counts if settings.poisson else Source
    return kind(signal, settings, legs.reshape(-1, settings.order), legs.shape[:-1], **more)


def prepared(source: Source) -> Source:
    """With ``nan_policy="split"`` and ``center=True`` applied."""
    settings = source.settings
    base = source.signal
    if settings.center:
        refuse_too_few_to_center(source)
    if settings.nan_policy == "split" and source.cuts_segments:
        signal, legs = split(base, source.legs, *source.width_and_hop)
        source = replace(source, signal=signal, legs=legs)
    if not settings.center:
        return source

    if isinstance(source.signal, Stretches) and base.trials > 1:
        # Stretches have no common positions, so the evoked response is taken off the samples.
        centred = LessMeanTrial(base)
        signal, legs = split(centred, source.signal.base_rows[source.legs], *source.width_and_hop)
        assert isinstance(signal, Stretches)
        source = replace(source, signal=signal, legs=legs)
        means = MeanSegments(None, centred.counts[signal.base_rows])
    else:
        means = mean_segments(source)
    kind = CentredCoefficients if isinstance(source, Coefficients) else Centred
    given = {field.name: getattr(source, field.name) for field in fields(source)}
    return kind(**given, means=means)


def refuse_too_few_to_center(source: Source) -> None:
    trials = source.signal.trials
    if (trials if trials > 1 else source.segments) < FEWEST_AVERAGED:
        problem = f"{trials} trials; pass more" if trials > 1 else "fewer segments; lower nperseg"
        raise ValueError(
            f"center=True takes off a mean of at least {FEWEST_AVERAGED}, and there are {problem}"
        )
