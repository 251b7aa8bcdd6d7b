"""An estimate to compute, and how it is to be run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.limits import refuse_larger_than_memory
from ..grid import Tile
from ..sources.segments import Source
from ..sums.recipe import Recipe
from ..sums.routes import ROUTES, Route
from .plan import BudgetError, Demand

_USUAL_LEAST_BYTES = 4 << 20
"""Enough to plan segments of up to some thousands of samples."""
_PRODUCTS_PER_FORMULA_ARRAY = 20
"""A whole-array step in NumPy, for each point."""
_PRODUCTS_PER_BIN = 15
"""Reading, surveying and transforming one sample takes about as long as so many products."""
_FINISHING_SEGMENTS = 10
"""Smoothing and writing a point takes about as long as summing it over so many segments."""


@dataclass(frozen=True)
class Execution:
    """How to run. None of this changes the estimate beyond rounding."""

    backend: str = "auto"
    workers: int | None = None
    max_memory: int | None = None
    out: Any = None
    progress: bool = False
    held_bytes: int = 0
    """What the caller holds meanwhile, out of `max_memory`."""

    def holding(self, size: int, what: str) -> Execution:
        """For the rest of a call that is about to take `size` bytes of its own, for `what`."""
        refuse_larger_than_memory(size, what, "take fewer channels at a time, or a shorter record")
        held = self.held_bytes + size
        if self.max_memory is not None and self.max_memory < held:
            raise BudgetError(self.max_memory, held + _USUAL_LEAST_BYTES)
        return replace(self, held_bytes=held)


@dataclass(frozen=True)
class Job:
    source: Source
    recipe: Recipe
    execution: Execution
    routes: tuple[Route, ...] = ROUTES
    """The routes that the planner may choose from."""
    tile_shape: tuple[int, ...] | None = None
    """Bins per tile, if the planner is not to choose."""

    @property
    def whole(self) -> Tile:
        return self.source.whole

    @property
    def work(self) -> float:
        """About as long as this many products."""
        settings = self.source.settings
        whole = self.whole
        points: float = math.prod(whole.raw_shape)
        if settings.domain != "full":  # about so much of the box is in the domain
            points /= 2 if len(whole.axes) == 2 else 6
        if settings.step > 1 and not settings.kernel.is_point:
            points = min(points, math.prod(whole.shape) * max(settings.kernel.widths))
        formula = points * _PRODUCTS_PER_FORMULA_ARRAY * (self.recipe.formula_arrays or 0)
        points *= max(moment.slowdown(settings) for moment in self.recipe.all_moments)
        points *= max(1, len(self.recipe.patterns))
        transforms = _PRODUCTS_PER_BIN * whole.shape[0] * settings.nfft
        return formula + (points + transforms) * (self.source.segments + _FINISHING_SEGMENTS)

    @property
    def kind(self) -> tuple[Any, ...]:
        """Jobs of one kind use the same kernels."""
        settings = self.source.settings
        source = self.source
        shape = (
            settings.kernel.is_point,
            settings.step > 1,
            source.segments > 1,
            source.segments > 32,
        )
        moments = tuple(map(repr, self.recipe.all_moments))  # the same in every process
        return settings.order, settings.dtype, source.signal.dtype.name, moments, *shape

    @property
    def moved_bytes(self) -> int:
        """Of the samples and the result."""
        signal = self.source.signal
        values = math.prod(self.whole.shape) * sum(
            1 + f.is_complex for f in self.recipe.fields.values()
        )
        samples = signal.rows * signal.trials * signal.length
        return (values + samples) * np.dtype(self.source.settings.dtype).itemsize

    def demand(self, whole: Tile, **placement: bool) -> Demand:
        source = self.source
        rows_per_channel = 1
        shared_rows = 0
        if not source.is_own_rows:
            rows = len(np.unique(source.legs))
            rows_per_channel = 1 + int((np.diff(np.sort(source.legs)) > 0).sum(axis=1).max())
            if source.settings.nan_policy != "raise":
                # Gaps may give each pattern of each channel its own version of every row.
                rows_per_channel *= source.legs.shape[1] // source.settings.order
            elif rows < rows_per_channel * len(source.legs):
                shared_rows = rows
        return Demand(
            whole,
            self.recipe,
            source.segments,
            source.sample_bytes,
            rows_per_channel,
            shared_rows,
            self.routes,
            self.tile_shape,
            **placement,
        )
