"""The result of `time_delay`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import checks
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
    method: int | str
    antisymmetric: bool
    band: tuple[float, float] | None
    pairs: Vector | None = None
    """``[pair, 2]``: the indices of x and y, if they are channels of one array."""
    delay_error: Any = None
    """For ``method="weighted"``: the standard error of `delay`."""

    def __repr__(self) -> str:
        delays = np.array2string(np.asarray(self.delay), precision=6, threshold=8)
        return f"<{self._title} {delays} {self._scale[:2][1]}>"

    def _last_axes(self) -> tuple[int, ...]:
        return (len(self.lags),)

    @property
    def _title(self) -> str:
        return (
            "antisymmetric " if self.antisymmetric else ""
        ) + f"time delay (method {self.method})"

    def _attributes(self) -> dict[str, Any]:
        of_delay = {name: getattr(self, name) for name in ("method", "antisymmetric", "band")}
        return super()._attributes() | of_delay

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` along ``lag``, with `delay` as a coordinate."""
        dim = "channel" if self.pairs is None else "pair"
        arrays = {"delay": np.asarray(self.delay)}
        if self.delay_error is not None:
            arrays["delay_error"] = np.asarray(self.delay_error)
        return self._labelled({"lag": self.lags}, arrays, dim)

    def _pick(self, channel: Any, shape: tuple[int, ...]) -> tuple[int, str]:
        """Among pairs, a tuple is two channels, each by index or name."""
        if self.pairs is None or not isinstance(channel, tuple) or len(channel) != 2:
            return super()._pick(channel, shape)
        for number, (rows, name) in enumerate(zip(self.pairs, self.channels or (), strict=True)):
            first, second = channel
            has_first = first == rows[0] or name.startswith(f"{first} -> ")
            if has_first and (second == rows[1] or name.endswith(f" -> {second}")):
                return super()._pick(number, shape)
        raise ValueError(
            f"channel={checks.shown(channel)} is not among the pairs; "
            f"use one from {checks.abridged(self.channels or ())}"
        )

    def plot(
        self, ax: Axes | None = None, *, channel: int | str | tuple[int | str, ...] | None = None
    ) -> Axes:
        """Draw one channel's or pair's strength against lag, and return the axes."""
        number, name = self._pick(channel, self.values.shape[:-1])
        values = on_host(self.values).reshape(-1, len(self.lags))[number]
        delay = np.ravel(self.delay)[number]
        unit = self._scale[:2][1]
        note = "No lag stands out" if np.isnan(delay) else f"Delay: {delay:.6g} {unit}"
        if self.delay_error is not None and not np.isnan(delay):
            error = np.ravel(self.delay_error)[number]
            decimals = max(0, 1 - math.floor(math.log10(error))) if error > 0 else 6
            note = f"Delay: {delay:.{decimals}f} ± {error:.{decimals}f} {unit}"
        axes = [figures.Axis("Lag of y behind x", unit, self.lags)]
        view = figures.View("linear", axes, values, values, "Strength", notes=[note])
        return figures.draw(
            ax, view, self._title.capitalize() + (f": {name}" if name else ""), None
        )
