"""The result of `quadratic_transfer`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import checks
from ..base.types import Vector
from .figures import View
from .gridded import Gridded

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuadraticTransfer(Gridded):
    """Its `values` are Q, with NaN where there is no such pair or a leg is empty."""

    linear: Vector
    """L, at each of `output_freqs`."""
    explained: Vector
    """The share of y's power that the fit explains."""
    explained_floor: Vector
    """About the share that it would explain of noise: the unknowns over the independent
    segments."""
    output_freqs: Vector
    growth: Vector | None = None
    """With a `delay`: the linear growth rate of the power."""
    transfer: Vector | None = None
    """With a `delay`: the power that each frequency gains from the others, for a unit of it."""
    method: str = "least-squares"
    delay: float | None = None

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"method": self.method, "delay": self.delay}

    def to_xarray(self) -> Any:
        """Q as an `xarray.DataArray`. L and its kin are coordinates, at the output frequency f1."""
        array = super().to_xarray()
        padding = [(0, 0)] * len(self._leading) + [(len(self.output_freqs) - 1, 0)]
        for name in "linear", "explained", "explained_floor", "growth", "transfer":
            if (curve := getattr(self, name)) is not None:
                array.coords[name] = array.dims[:-1], np.pad(curve, padding, constant_values=np.nan)
        return array

    def _view(self, planes: slice, show: str, level: float | None) -> View:
        values = self._of(self.values, planes)
        if show == "biphase":
            return View("phase", self._axes, np.angle(values), abs(values), "Angle of Q (rad)")
        view = View("linear", self._axes, abs(values), abs(values), "|Q|", is_square=False)
        half = len(self.output_freqs) - 1
        axes = [view.axes[0]._replace(values=view.axes[0].values[half:]), view.axes[1]]
        return view.transformed(lambda array: array[half:])._replace(axes=axes)

    def _plot(self, ax: Axes | None, show: str | None, channel: Any, *more: Any) -> Axes:  # type: ignore[override]
        """The plane of Q, with the curves against the output frequency above it."""
        if ax is None:
            figure = checks.optional("matplotlib.pyplot", "plot").figure(figsize=(8, 8))
            ax = figure.add_axes((0.13, 0.07, 0.73, 0.43))
        ax = super()._plot(ax, show, channel, *more)
        number, _ = self._pick(channel, self._leading)
        curves = {
            "|L|": [abs(self.linear)],
            "Explained\n(floor dashed)": [self.explained, self.explained_floor],
        }
        if self.growth is not None and self.transfer is not None:
            curves = {"Transfer": [self.transfer], "Growth": [self.growth]} | dict(
                list(curves.items())[1:]
            )
        freqs = self.output_freqs * self._scale.factor
        for k, (name, lines) in enumerate(curves.items()):
            panel = ax.inset_axes((0, 1.04 + 0.34 * k, 1, 0.28), sharex=ax)
            panel.axhline(0, color="0.8", linewidth=0.8)
            for line, style in zip(lines, ("-", "--"), strict=False):
                panel.plot(
                    freqs, self._flat(line)[number], style, color="0.15", linewidth=1, scalex=False
                )
            panel.set_ylabel(name, size=9)
            panel.tick_params(labelbottom=False, labelsize=8)
        panel.set_title(ax.get_title(), parse_math=False)
        ax.set(title="", xlabel=f"f1, and above it f1 + f2 ({self._scale.frequency})")
        return ax
