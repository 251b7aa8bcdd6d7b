"""Drawing a grid of values with Matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .. import checks
from ..settings import Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 400
"""Cells along one side of a picture. There are fewer than pixels, so that none is dropped."""
_DECIBEL_RANGE = 80
_MOST_ELONGATION = 8


@dataclass(frozen=True)
class View:
    """One channel of a result, ready to draw."""

    scale: Literal["decibels", "linear", "phase"]
    values: Vector
    strength: Vector
    """Of the points that share a cell of the picture, the strongest is drawn."""
    label: str
    significant: Vector | None = None
    power: Sequence[Vector] = ()

    def transformed(self, function: Any) -> View:
        found = None if self.significant is None else function(self.significant)
        values, strength = function(self.values), function(self.strength)
        return replace(self, values=values, strength=strength, significant=found)


def draw(
    ax: Axes | None,
    view: View,
    freqs: Sequence[Vector],
    times: Vector | None,
    fs: float,
    title: str,
    at: Any,
) -> Axes:
    unit, time_unit = ("cycles/sample", "samples") if fs == 1 else ("Hz", "s")
    axes = [(f"f{d}", unit, f) for d, f in enumerate(freqs, 1)]
    if times is not None:
        axes, view = [("Time", time_unit, times), *axes], replace(view, power=())
    if len(axes) > 2:
        cut = _slice_index(view, [values for _, _, values in axes[2:]], at)
        view = view.transformed(lambda array: array[(..., *cut)])
        places = zip(axes[2:], cut, strict=True)
        title += "".join(f", {name} = {values[k]:.4g} {unit}" for (name, _, values), k in places)
    elif at is not None:
        raise ValueError(
            f"at={checks.shown(at)} chooses a slice, and this is a plane; leave it out"
        )

    (x_name, x_unit, x), (y_name, y_unit, y) = axes[:2]
    extent = (*_edges(x), *_edges(y))
    elongation = (extent[3] - extent[2]) / (extent[1] - extent[0])
    is_equal = times is None and 1 / _MOST_ELONGATION <= elongation <= _MOST_ELONGATION
    is_new = ax is None
    if is_new:
        _, ax = checks.optional("matplotlib.pyplot", "plot").subplots(layout="constrained")
    assert ax is not None

    view = _reduced(view)
    values, style = _colours(view)
    aspect: Literal["equal", "auto"] = "equal" if is_equal else "auto"
    image = ax.imshow(
        values.T, origin="lower", extent=extent, aspect=aspect, interpolation="nearest", **style
    )
    ax.set(xlabel=f"{x_name} ({x_unit})", ylabel=f"{y_name} ({y_unit})")
    if view.significant is not None:
        _outline(ax, view.significant, extent)
    top = _margins(ax, x, y, view.power) if view.power else ax
    top.set_title(title, parse_math=False, usetex=False)
    ax.figure.colorbar(
        image, ax.inset_axes((1.17 if view.power else 1.03, 0, 0.025, 1)), label=view.label
    )
    if is_new:
        ax.figure.set_size_inches(*figure_size(ax))  # type: ignore[union-attr]
    return ax


def figure_size(ax: Axes) -> tuple[float, float]:
    """Inches that suit a figure with only these axes, once they are drawn."""
    height = (
        3.4 if ax.get_aspect() == "auto" else float(np.clip(6.4 * ax.get_data_ratio(), 2.4, 5.6))
    )
    has_margins = len(ax.child_axes) > 1  # type: ignore[attr-defined]
    return (9.6, 1.25 * height + 1) if has_margins else (8.4, height + 1)


def _slice_index(view: View, axes: Sequence[Vector], at: Any) -> tuple[int, ...]:
    if at is None:
        strongest = np.argmax(np.nan_to_num(view.strength, nan=-1))
        return tuple(map(int, np.unravel_index(strongest, view.strength.shape)[2:]))
    places = checks.real_array("at", at).ravel()
    edges = [_edges(values) for values in axes]
    if len(places) != len(axes) or any(
        not a <= p <= b for p, (a, b) in zip(places, edges, strict=True)
    ):
        ranges = " and ".join(f"{values[0]:g} to {values[-1]:g}" for values in axes)
        raise ValueError(f"at={checks.shown(at)} is not in the result; use {ranges}")
    return tuple(int(abs(values - p).argmin()) for values, p in zip(axes, places, strict=True))


def _edges(centres: Vector) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else max(abs(centres[0]), 1) / 100
    return centres[0] - half, centres[-1] + half


def _reduced(view: View) -> View:
    """At most `_MOST_CELLS` a side, each cell taking its strongest point."""
    for _ in range(2):
        rows = len(view.strength)
        if rows > _MOST_CELLS:
            cells = np.array_split(np.arange(rows), np.arange(1, _MOST_CELLS) * rows // _MOST_CELLS)
            best = np.array([c[np.nan_to_num(view.strength[c], nan=-1).argmax(0)] for c in cells])
            view = view.transformed(lambda array, best=best: np.take_along_axis(array, best, 0))
        view = view.transformed(np.transpose)
    return view


def _colours(view: View) -> tuple[Vector, dict[str, Any]]:
    if view.scale == "phase":
        return view.values, {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}
    peak = np.nanmax(view.values, initial=0) or 1
    if view.scale == "linear":
        return view.values, {"cmap": "viridis", "vmin": 0, "vmax": peak}
    floor = float(peak) * 10 ** (-_DECIBEL_RANGE / 10)
    return 10 * np.log10(np.maximum(view.values, floor, dtype=float)), {"cmap": "magma"}


def _outline(ax: Axes, significant: Vector, extent: tuple[float, ...]) -> None:
    note = "Nothing is significant"
    if significant.any():
        note = "Outlined: significant"
        x, y = (
            low + (high - low) * (np.arange(-1, n + 1) + 0.5) / n
            for low, high, n in zip(extent[::2], extent[1::2], significant.shape, strict=True)
        )
        ax.contour(x, y, np.pad(significant, 1).T * 1.0, [0.5], colors="orangered", linewidths=0.6)
        ax.set(xlim=extent[:2], ylim=extent[2:])
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 2}
    ax.text(
        0.01,
        0.98,
        f"{note}\n(5% false discoveries)",
        transform=ax.transAxes,
        va="top",
        size=8,
        bbox=box,
    )


def _margins(ax: Axes, x: Vector, y: Vector, power: Sequence[Vector]) -> Axes:
    """Draw the power spectra along the axes, and return the upper panel."""
    top = ax.inset_axes((0, 1.03, 1, 0.2), sharex=ax)
    side = ax.inset_axes((1.02, 0, 0.12, 1), sharey=ax)
    along_x, along_y = (10 * np.log10(np.where(p > 0, p, np.nan)) for p in power[:2])
    top.plot(x, along_x, color="0.2", linewidth=0.8, scalex=False)
    side.plot(along_y, y, color="0.2", linewidth=0.8, scaley=False)
    top.tick_params(labelbottom=False, labelsize=8)
    side.tick_params(labelleft=False, labelsize=8)
    top.set_ylabel("Power (dB)", size=8)
    side.set_xlabel("Power (dB)", size=8)
    return top
