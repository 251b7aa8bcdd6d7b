"""The result of `bispectrum` and its kin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.types import Array
from .figures import View
from .gridded import Gridded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Polyspectrum(Gridded):
    """A complex spectrum of order three or more."""

    stderr: Array | None = None
    """With ``stderr=True``: the root mean square of the complex error at each point."""

    def _grids(self) -> dict[str, Array]:
        return {} if self.stderr is None else {"stderr": self.stderr}

    def _view(self, planes: slice, show: str, level: float | None) -> View:
        values = self._of(self.values, planes)
        magnitude = abs(values)
        if show == "biphase":
            return View("phase", self._axes, np.angle(values), magnitude, "Biphase (rad)")
        return View("decibels", self._axes, magnitude, magnitude, "Magnitude (dB)")
