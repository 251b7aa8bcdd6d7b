"""Where a result ranks among its surrogates. For a signal on a GPU, the ranks stay there."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..arguments.calls import Call
from ..backends.arrays import on_its_device
from ..base import checks
from ..base.limits import MIB
from ..base.types import Array, Vector
from ..engine.compute import compute
from ..engine.signals.rows import Channels
from ..engine.sources import kinds
from ..engine.sums.recipe import Recipe

_BATCH_BYTES = 256 * MIB
"""Of the draws that go to a GPU together, with their values."""
_TIE = 64
"""Epsilons. A surrogate that equals the signal but for rounding must count as a tie."""


def batches(draw: Callable[[], Vector], count: int, call: Call) -> Iterator[Vector]:
    """``[draw, row, trial, time]``. Only a GPU gains from more than one draw at a time."""
    is_batched = call.source.signal.device_array is not None and call.execution.max_memory is None
    value_bytes = 8 * math.prod(call.source.whole.shape)
    while count:
        first = draw()
        size = min(count, _BATCH_BYTES // (first.nbytes + value_bytes)) if is_batched else 1
        batch = first[None]
        if size > 1:
            batch = batch.repeat(size, axis=0)
            for place in batch[1:]:
                place[...] = draw()
        count -= len(batch)
        yield batch
        del first, batch


def values_of(batch: Vector, call: Call, recipe: Recipe) -> Array:
    """``[draw, channel, point]``. Each draw takes the place of the call's signal, on its device."""
    like = call.source.signal.device_array
    draws, rows, *rest = batch.shape
    legs = call.source.legs + rows * np.arange(draws)[:, None, None]
    samples = batch.reshape(draws * rows, *rest)
    with on_its_device(like):
        if like is not None:
            samples = call.source.signal.xp.asarray(samples)
        source = kinds.plain_source(Channels(samples, epochs=1), call.settings, legs)
        if call.settings.center:
            source = kinds.prepared(source)
        output = compute(replace(call, source=source).job(recipe))
        return output.arrays["values"].reshape(*legs.shape[:2], -1)


class Ranking:
    """For each point, the surrogates that are at least as large; and each one's largest value."""

    def __init__(self, values: Array, channels: int, call: Call) -> None:
        self._xp = call.source.signal.xp
        self._like = call.source.signal.device_array
        self._tie = _TIE * np.finfo(values.dtype).eps
        self._maxima: list[Array] = []
        with on_its_device(self._like):
            self._bar = values.reshape(channels, -1) * (1 - self._tie)
            self._ranks = self._xp.zeros(self._bar.shape, np.int32)

    def add(self, theirs: Array) -> None:
        """Take ``theirs[draw, channel, point]``."""
        xp = self._xp
        with on_its_device(self._like):
            self._ranks += (theirs >= self._bar).sum(axis=0, dtype=np.int32)
            both_exist = xp.isfinite(theirs) & xp.isfinite(self._bar)
            self._maxima.append(xp.where(both_exist, theirs, 0).max(axis=2))

    def on_host(self) -> tuple[Vector, Vector]:
        """The ranks ``[channel, point]``, and the largest values ``[channel, draw]``."""
        with on_its_device(self._like):
            maxima = checks.on_host(self._xp.concatenate(self._maxima))
        return checks.on_host(self._ranks), maxima.T.astype(float) * (1 + self._tie)
