"""The result of `time_delay`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.checks import on_host
from ..base.types import Vector
from . import figures
from .base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TimeDelay(Result):
    """The strength of each lag, ``values[..., lag]``, and the strongest."""

    delay: Any
    """In seconds, positive when y lags x: a number, or an array. NaN where no lag stands out."""
    lags: Vector
    method: int
    antisymmetric: bool
    band: tuple[float, float] | None
    pairs: Vector | None = None
    """``[pair, 2]``: the indices of x and y, if they are channels of one array."""

    def __repr__(self) -> str:
        delays = np.array2string(np.asarray(self.delay), precision=6, threshold=8)
        return f"<{self._title} {delays} {figures.units(self.settings.fs)[1]}>"

    @property
    def _title(self) -> str:
        return f"{'antisymmetric ' * self.antisymmetric}time delay (method {self.method})"

    def _attributes(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("method", "antisymmetric", "band")}
        return super()._attributes() | own

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` along ``lag``, with `delay` as a coordinate."""
        dim = "channel" if self.pairs is None else "pair"
        return self._labelled({"lag": self.lags}, {"delay": np.asarray(self.delay)}, dim)

    def plot(
        self, ax: Axes | None = None, *, channel: int | str | tuple[int, ...] | None = None
    ) -> Axes:
        """Draw one channel's or pair's strength against lag, and return the axes."""
        number, name = self._pick(channel, self.values.shape[:-1])
        values, delay = (
            on_host(self.values).reshape(-1, len(self.lags))[number],
            np.ravel(self.delay)[number],
        )
        unit = figures.units(self.settings.fs)[1]
        note = "No lag stands out" if np.isnan(delay) else f"Delay: {delay:.6g} {unit}"
        axes = [figures.Axis("Lag of y behind x", unit, self.lags)]
        view = figures.View("linear", axes, values, values, "Strength", notes=[note])
        return figures.draw(
            ax, view, self._title.capitalize() + (f": {name}" if name else ""), None
        )
