"""An estimate to compute, and how it is to be run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..grid import Tile
from ..sources.segments import Source
from ..sums.recipe import Recipe
from ..sums.routes import ROUTES, Route
from .plan import Demand


@dataclass(frozen=True)
class Execution:
    """How to run. None of this changes the estimate beyond rounding."""

    backend: str = "auto"
    workers: int | None = None
    max_memory: int | None = None
    out: Any = None
    progress: bool = False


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
        settings, whole = self.source.settings, self.whole
        points = math.prod(whole.raw_shape) / (2 if len(whole.axes) == 2 else 6)
        if settings.step > 1 and not settings.kernel.is_point:
            points = min(points, math.prod(whole.shape) * max(settings.kernel.widths))
        if self.recipe.takes_each_segment(settings):
            points *= 30
        return (points + 15 * whole.shape[0] * settings.nfft) * (self.source.segments + 10)

    @property
    def kind(self) -> tuple[Any, ...]:
        """Jobs of one kind use the same kernels."""
        settings, source = self.source.settings, self.source
        shape = (
            settings.kernel.is_point,
            settings.step > 1,
            source.segments > 1,
            source.segments > 32,
        )
        return settings.order, settings.dtype, source.signal.dtype, self.recipe, *shape

    def demand(self, whole: Tile, **how: Any) -> Demand:
        source, own, shared = self.source, 1, 0
        if not source.is_own_rows:
            rows = len(np.unique(source.legs))
            own = 1 + int((np.diff(np.sort(source.legs)) > 0).sum(axis=1).max())
            # Gaps may give each channel a version of its own of every row.
            is_shared = rows < own * len(source.legs) and source.settings.nan_policy == "raise"
            shared = rows if is_shared else 0
        sizes = source.segments, source.sample_bytes, own, shared
        return Demand(whole, self.recipe, *sizes, self.routes, self.tile_shape, **how)
