"""The result of `power_correlation`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from ..base.types import Array
from .figures import View
from .gridded import Gridded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PowerCorrelation(Gridded):
    """How the powers at two frequencies vary together. Its `values` are real."""

    norm: str | None
    """``"pearson"``, or None for the fourth cumulant."""
    stderr: Array | None = None
    """With ``stderr=True``: each value's standard error."""

    _SHOWS: ClassVar[tuple[str, ...]] = ("magnitude",)

    def _grids(self) -> dict[str, Array]:
        return {} if self.stderr is None else {"stderr": self.stderr}

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"norm": self.norm}

    def _view(self, planes: slice, show: str, level: float | None) -> View:
        values = self._of(self.values, planes)
        label = "Correlation of the powers" if self.norm else "Fourth cumulant"
        return View("signed", self._axes, values, abs(values), label)
