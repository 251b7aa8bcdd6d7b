"""Drawing a grid of values with Matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..base import checks
from ..base.slicing import ceil_div
from ..base.text import printable
from ..base.types import Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 400
"""Cells along one side of a picture. There are fewer than pixels, so that none is dropped."""
_DECIBEL_RANGE = 80
_MOST_ELONGATION = 8
_MOST_LABELS = 32
_LEAST_PLANE = 400, 150
"""Its width and height in points, as far as placing labels goes."""
_LABEL_ROOM = 15
_LABEL_OFFSETS = np.outer(
    [16, 30, 44], np.exp(1j * np.radians([45, 90, 0, 135, 20, 70, 160, -45]))
).ravel()
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


class Axis(NamedTuple):
    name: str
    unit: str
    values: Vector
    labels: Sequence[str] = ()

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class View(NamedTuple):
    """One channel of a result, ready to draw."""

    scale: Literal["decibels", "linear", "phase", "signed"]
    axes: Sequence[Axis]
    values: Vector
    strength: Vector
    """Of the points that share a cell of the picture, the strongest is drawn."""
    label: str
    significant: Vector | None = None
    marks: Vector | None = None
    """The rank of each peak that is to be marked, and zero elsewhere."""
    power: Sequence[Vector] = ()
    notes: Sequence[str] = ()
    """A legend, and then any warnings."""
    is_square: bool = True
    """Whether axes in the same unit are drawn to one scale."""

    def transformed(self, function: Any) -> View:
        arrays = {
            name: getattr(self, name) for name in ("values", "strength", "significant", "marks")
        }
        return self._replace(**{name: function(a) for name, a in arrays.items() if a is not None})

    def cropped(self, limits: Sequence[float]) -> View:
        """Up to these sizes on its last axes."""
        view = self
        first = max(0, len(self.axes) - len(limits))
        for d, (axis, limit) in enumerate(zip(self.axes[first:], limits, strict=False), first):
            if len(kept := np.flatnonzero(abs(axis.values) <= limit)) < 2:
                raise ValueError(f"zoom={limit:g} leaves nothing of {axis.name} to draw; raise it")
            axes = [*view.axes[:d], axis._replace(values=axis.values[kept]), *view.axes[d + 1 :]]
            power = [curve[kept] if k == d else curve for k, curve in enumerate(view.power)]
            view = view.transformed(partial(np.take, indices=kept, axis=d))._replace(
                axes=axes, power=power
            )
        return view


def draw(ax: Axes | None, view: View, title: str, at: Any) -> Axes:
    if len(view.axes) > 2:
        cut = _slice_index(view, [axis.values for axis in view.axes[2:]], at)
        view = view.transformed(lambda array: array[(..., *cut)])
        places = zip(view.axes[2:], cut, strict=True)
        title += "".join(f", {axis.name} = {axis.values[k]:.4g} {axis.unit}" for axis, k in places)
    elif at is not None:
        raise ValueError(f"at={checks.shown(at)} chooses a slice, and this has none; leave it out")
    is_new = ax is None
    if is_new:
        _, ax = checks.optional("matplotlib.pyplot", "plot").subplots(layout="constrained")
    assert ax is not None
    top = _line(ax, view) if len(view.axes) == 1 else _plane(ax, view)
    top.set_title(title, **_PLAIN_TEXT)
    _notes(ax, view.notes)
    if is_new:
        ax.figure.set_size_inches(*_figure_size(ax))  # type: ignore[union-attr]
    return ax


def _line(ax: Axes, view: View) -> Axes:
    ax.plot(view.axes[0].values, view.values, linewidth=1)
    ax.set(xlabel=view.axes[0].title, ylabel=view.label, ylim=(0, None), xmargin=0)
    return ax


def _plane(ax: Axes, view: View) -> Axes:
    """Returns the uppermost panel."""
    x, y = view.axes[:2]
    extent = (*_edges(x.values), *_edges(y.values))
    elongation = (extent[3] - extent[2]) / (extent[1] - extent[0])
    is_equal = (
        view.is_square
        and x.unit == y.unit
        and 1 / _MOST_ELONGATION <= elongation <= _MOST_ELONGATION
    )
    place: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    place["aspect"] = "equal" if is_equal else "auto"
    cells = _reduced(_evenly_spaced(view._replace(marks=None)))
    values, style = _colours(cells)
    image = ax.imshow(values.T, **place, **style)
    if cells.significant is not None:
        faded = np.where(cells.significant, np.nan, cells.strength)
        peak = np.nanmax(cells.strength, initial=0) or 1
        ax.imshow(faded.T, **place, cmap="Greys", vmin=-0.8 * peak, vmax=2.5 * peak)
    if view.marks is not None:
        _mark(ax, x.values, y.values, view.marks)
    ax.set(xlabel=x.title, ylabel=y.title, xlim=extent[:2], ylim=extent[2:])
    ax.locator_params(axis="x", nbins=7)  # long numbers would touch
    for drawn_axis, axis, angle in (ax.xaxis, x, 90), (ax.yaxis, y, 0):
        if not 1e-4 < abs(axis.values).max() < 1e5:  # a common factor would lie under the margins
            drawn_axis.set_major_formatter(
                checks.optional("matplotlib.ticker", "plot").EngFormatter()
            )
        if axis.labels:
            some = slice(None, None, ceil_div(len(axis.labels), _MOST_LABELS))
            drawn_axis.set_ticks(
                axis.values[some],
                list(map(printable, axis.labels[some])),
                rotation=angle,
                size=8,
                **_PLAIN_TEXT,
            )
    top = _margins(ax, x.values, y.values, view.power) if view.power else ax
    bar = ax.inset_axes((1.17 if view.power else 1.03, 0, 0.025, 1))
    ax.figure.colorbar(image, bar, label=view.label)
    return top


def plane_size(ax: Axes) -> tuple[float, float]:
    """Inches that suit these axes alone, once they are drawn."""
    is_free = ax.get_aspect() == "auto"
    return 6.4, 3.4 if is_free else float(np.clip(6.4 * ax.get_data_ratio(), 2.4, 5.6))


def _figure_size(ax: Axes) -> tuple[float, float]:
    width, height = plane_size(ax)
    has_margins = len(ax.child_axes) > 1  # type: ignore[attr-defined]
    return (width + 3.2, 1.25 * height + 1.3) if has_margins else (width + 2, height + 1.3)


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
    half = np.diff(centres).min() / 2 if len(centres) > 1 else max(abs(centres[0]), 1) / 100
    return centres[0] - half, centres[-1] + half


def _evenly_spaced(view: View) -> View:
    """Where an axis is uneven, each cell of an even one takes its nearest point."""
    for d, axis in enumerate(view.axes[:2]):
        steps = np.diff(axis.values)
        if len(steps) and np.ptp(steps) > 1e-6 * steps.min():
            edges = np.linspace(*_edges(axis.values), _MOST_CELLS + 1)
            nearest = np.searchsorted(axis.values[:-1] + steps / 2, (edges[1:] + edges[:-1]) / 2)
            view = view.transformed(partial(np.take, indices=nearest, axis=d))
    return view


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
    if view.scale == "signed":
        size = np.nanmax(abs(view.values), initial=0) or 1
        return view.values, {"cmap": "RdBu_r", "vmin": -size, "vmax": size}
    peak = np.nanmax(view.values, initial=0) or 1
    if view.scale == "linear":
        # Zero is the quietest colour, and is still plainly neither grey nor white.
        colours = checks.optional("matplotlib", "plot").colormaps["RdPu"].resampled(256)
        colours = checks.optional("matplotlib.colors", "plot").ListedColormap(
            colours(np.linspace(0.1, 1, 256))
        )
        return view.values, {"cmap": colours, "vmin": 0, "vmax": peak}
    floor = float(peak) * 10 ** (-_DECIBEL_RANGE / 10)
    return 10 * np.log10(np.maximum(view.values, floor, dtype=float)), {"cmap": "magma"}


def _mark(ax: Axes, x: Vector, y: Vector, marks: Vector) -> None:
    """Ring each peak, and put its rank at the nearest place that is clear of the others."""
    ink = "#0057d9"
    rows, columns = np.nonzero(marks)
    spans = np.ptp(_edges(x)), np.ptp(_edges(y))
    centres = (x[rows] - x[0]) / spans[0] * _LEAST_PLANE[0] + 1j * (y[columns] - y[0]) / spans[
        1
    ] * _LEAST_PLANE[1]
    taken = list(centres)
    for i, j, centre in zip(rows, columns, centres, strict=True):
        room = abs(np.subtract.outer(centre + _LABEL_OFFSETS, taken)).min(axis=1)
        offset = _LABEL_OFFSETS[np.argmax(np.minimum(room, _LABEL_ROOM))]
        taken.append(centre + offset)
        ax.scatter(x[i], y[j], 110, facecolors="none", edgecolors=ink, linewidths=1.2)
        ax.annotate(
            str(marks[i, j]),
            (x[i], y[j]),
            (offset.real, offset.imag),
            textcoords="offset points",
            ha="center",
            va="center",
            color=ink,
            size=9,
            weight="bold",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.5},
            arrowprops={
                "arrowstyle": "-",
                "color": ink,
                "shrinkA": 0,
                "shrinkB": 5,
                "linewidth": 0.7,
            },
        )


def _notes(ax: Axes, notes: Sequence[str]) -> None:
    """Under the axes, where they hide nothing. The first is a legend, and the rest warn."""
    lines = 0
    for k, note in enumerate(notes):
        colour = "firebrick" if k else "0.25"
        text = fill(f"Warning: {note}", 110) if k else note
        ax.annotate(
            text,
            (0, 0),
            (0, -42 - 12 * lines),
            xycoords="axes fraction",
            textcoords="offset points",
            va="top",
            size=9,
            color=colour,
            **_PLAIN_TEXT,
        )
        lines += 1 + text.count("\n")


def _margins(ax: Axes, x: Vector, y: Vector, power: Sequence[Vector]) -> Axes:
    """Draw the power spectra along the axes, and return the upper panel."""
    top = ax.inset_axes((0, 1.03, 1, 0.2), sharex=ax)
    side = ax.inset_axes((1.02, 0, 0.12, 1), sharey=ax)
    along_x, along_y = (10 * np.log10(np.where(p > 0, p, np.nan)) for p in power[:2])
    top.plot(x, along_x, color="0.2", linewidth=0.8, scalex=False)
    side.plot(along_y, y, color="0.2", linewidth=0.8, scaley=False)
    top.tick_params(labelbottom=False, labelsize=8)
    side.tick_params(labelleft=False, labelsize=8)
    side.tick_params(axis="x", labelrotation=90)
    side.xaxis.tick_top()  # below, its numbers would touch the plane's last one
    side.xaxis.set_label_position("top")
    top.set_ylabel("Power (dB)", size=8)
    side.set_xlabel("Power (dB)", size=8, loc="left")
    return top
