"""The result of `bispectrum` and its kin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..backends.protocol import Array
from .base import Result, on_host
from .figures import View


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Polyspectrum(Result):
    """A complex spectrum of order three or more."""

    stderr: Array | None = None
    """With ``stderr=True``: the root mean square of the complex error at each point."""

    def _grids(self) -> dict[str, Array]:
        return super()._grids() | ({} if self.stderr is None else {"stderr": self.stderr})

    def _view(self, index: tuple[int, ...], show: str) -> View:
        values = on_host(self.values[(*index, ...)])
        if show == "biphase":
            return View("phase", np.angle(values), abs(values), "Biphase (rad)")
        magnitude = abs(values)
        return View("decibels", magnitude, magnitude, "Magnitude (dB)")
