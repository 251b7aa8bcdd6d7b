"""The result of `mode_decomposition`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends.protocol import Backend
from ..base import checks
from ..base.types import Array, Vector
from ..engine import matrices
from ..engine.scheduling.job import Execution
from ..engine.signals.rows import Channels
from ..engine.slabs import slabs
from ..engine.sources import kinds
from ..engine.sources.segments import Source
from ..statistics.doubts import SignificanceWarning
from ..statistics.nulls import benjamini_hochberg
from ..statistics.summits import neighbours
from .figures import View
from .gridded import Gridded
from .peaks import Peaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKED_PEAKS = 5
_FEWEST_SEGMENTS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModeDecomposition(Gridded):
    """The mode bispectrum of a field. The modes themselves are made on demand, by `mode`."""

    pvalues: Vector
    """The chance that uncoupled waves would keep a biphase so well. NaN with a leg near zero."""
    triads: Vector
    """``[triad, 2]``: the bins of f1 and f2."""
    vectors: Vector
    """``[triad, segment]``: the unit vectors a."""
    weights: Vector
    """In the shape of space."""
    layout: tuple[int, int | None]
    """The field's `axis` and `epochs`."""

    def _grids(self) -> dict[str, Array]:
        return {"pvalues": self.pvalues}

    def significant(self, level: float = 0.05) -> Vector:
        """A mask that holds the false discovery rate to `level` (Benjamini-Hochberg)."""
        level = checks.probability("level", level)
        if self.nsegments < _FEWEST_SEGMENTS:
            problem = f"{self.nsegments} segments are too few to find even a perfect coupling"
            checks.warn(
                SignificanceWarning.of(
                    "few segments", problem, "use a smaller nperseg or a longer record"
                )
            )
        return benjamini_hochberg(self.pvalues, int(np.isfinite(self.pvalues).sum()), level)

    def _peak_places(self, level: float) -> tuple[Vector, ...]:
        sizes = np.nan_to_num(abs(self.values))[None]
        points = np.nonzero(self.significant(level)[None])
        is_tallest = np.all(
            [sizes[near] <= sizes[points] for near in neighbours(points, sizes.shape)], axis=0
        )
        order = np.argsort(-sizes[points][is_tallest], kind="stable")
        return tuple(axis[is_tallest][order] for axis in points[1:])

    def peaks(self, level: float = 0.05, limit: int | None = None) -> Vector:
        """The local maxima that are `significant`, largest first, as a structured array.

        Its fields are ``f1``, ``f2``, ``magnitude``, ``biphase`` and ``pvalue``.
        """
        limit = None if limit is None else checks.integer("limit", limit, 0)
        where = self._peak_places(level)
        values = self.values[where]
        freqs = (axis[index] for axis, index in zip(self.freqs, where, strict=True))
        columns = *freqs, abs(values), np.angle(values), self.pvalues[where]
        table = np.empty(
            len(values), [(name, float) for name in ("f1", "f2", "magnitude", "biphase", "pvalue")]
        )
        for name, column in zip(table.dtype.names or (), columns, strict=True):
            table[name] = column
        return table[:limit].view(Peaks)

    def mode(self, f1: float, f2: float, x: Any = None) -> tuple[Vector, Vector]:
        """The mode at f1 + f2, and the field of the two waves' product, for the nearest triad.

        Each has the shape of space and a weighted norm of 1, with NaN at a point that was left
        out. It reads the field again, so a result that was saved needs it as `x`.
        """
        asked = self.settings.bins(1) * checks.real_array("(f1, f2)", (f1, f2))
        distances = abs(self.triads - asked).max(axis=1)
        if distances.min() > 0.5 + 1e-9:
            raise ValueError(
                f"f1={f1:g} and f2={f2:g} are not a triad of this result; "
                f"choose where values is not NaN"
            )
        triad = int(distances.argmin())
        legs = np.append(self.triads[triad], self.triads[triad].sum())
        source = self._source(x)

        def task(backend: Backend, budget: int | None) -> Vector:
            fields = np.empty((2, self.weights.size), complex)
            points = matrices.how_many(
                backend, budget, 0, source.segments * matrices.segment_bytes(source, 2)
            )
            vector = backend.xp.asarray(self.vectors[triad])
            for part, spectra, is_there in slabs(
                source, backend, range(legs.min(), legs.max() + 1), points
            ):
                first, second, closing = (spectra[k] for k in (legs - legs.min()).tolist())
                for field, rows in zip(fields, (closing, first * second), strict=True):
                    field[part] = np.where(is_there, backend.to_host(vector @ rows), np.nan)
            return fields

        fields = matrices.run(source, Execution(), 0, task)
        fields /= np.nanmax(abs(fields), axis=1, keepdims=True).clip(1e-300)
        fields /= np.sqrt(
            np.nansum(abs(fields) ** 2 * self.weights.ravel(), axis=1, keepdims=True)
        ).clip(1e-300)
        mode, product = fields.reshape(2, *self.weights.shape)
        return mode, product

    def _source(self, x: Any) -> Source:
        if x is None and "_field" in vars(self):
            source: Source = vars(self)["_field"]
            return source
        if x is None:
            raise ValueError(
                "a saved result does not hold the field, and a mode is made from it; "
                "pass it as mode(f1, f2, x=field)"
            )
        axis, epochs = self.layout
        source = kinds.plain_source(Channels(x, axis, "x", epochs), self.settings)
        if (source.shape, source.segments) != (self.weights.shape, self.nsegments):
            raise ValueError(
                f"x has points of shape {source.shape} and {source.segments} segments, and the "
                f"result has {self.weights.shape} and {self.nsegments}; pass the same field"
            )
        return kinds.prepared(source)

    def plot_mode(self, f1: float, f2: float, x: Any = None) -> list[Axes]:
        """Draw the real parts of the two fields that `mode` gives, and return their axes."""
        if self.weights.ndim not in (1, 2):
            raise ValueError(
                f"space has shape {self.weights.shape}, and a plot takes one or two axes; "
                f"slice what mode() gives"
            )
        fields = self.mode(f1, f2, x)
        figure, axes = checks.optional("matplotlib.pyplot", "plot").subplots(
            2, layout="constrained", sharex=True
        )
        unit, _, factor = self._scale
        first = f1 * factor
        second = f2 * factor
        titles = (
            f"The mode at {first + second:.4g} {unit}",
            f"The product of {first:.4g} and {second:.4g} {unit}",
        )
        for ax, field, title in zip(axes, fields, titles, strict=True):
            ax.set_title(title)
            if field.ndim == 1:
                ax.plot(field.real, label="Real part")
                ax.plot(abs(field), "--", color="0.4", label="Magnitude")
                ax.legend()
            else:
                size = np.nanmax(abs(field))
                image = ax.imshow(field.real, origin="lower", cmap="RdBu_r", vmin=-size, vmax=size)
                figure.colorbar(image, ax=ax, label="Real part")
        axes[-1].set_xlabel("Point")
        return list(axes)

    def _view(self, planes: slice, show: str, level: float | None) -> View:
        sizes = abs(self.values)
        view = View("linear", self._axes, sizes, sizes, "Magnitude", is_square=False)
        if show == "biphase":
            view = view._replace(scale="phase", values=np.angle(self.values), label="Biphase (rad)")
        if level is None:
            return view
        marks = np.zeros(sizes.shape, int)
        rows, columns = (axis[:_MARKED_PEAKS] for axis in self._peak_places(level))
        marks[rows, columns] = 1 + np.arange(len(rows))
        notes = [f"Grey: not significant ({100 * level:g}% false discoveries)"]
        return view._replace(significant=self.significant(level), marks=marks, notes=notes)
