"""The kind of source that a call's settings ask for."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.settings import Settings
from ...base.types import Vector
from ..signals.rows import Signal
from .counts import Counts
from .segments import Source


def source_for(
    signal: Signal, settings: Settings, legs: Vector | None = None, **more: Any
) -> Source:
    """``legs[..., leg]`` has the result's leading axes. By default, each row is on its own."""
    if legs is None:
        legs = np.arange(signal.rows).repeat(settings.order).reshape(*signal.shape, -1)
    kind = Counts if settings.poisson else Source
    return kind(signal, settings, legs.reshape(-1, settings.order), legs.shape[:-1], **more)
