"""What every result on a grid of frequencies has and does."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..base import checks
from ..base.checks import on_host
from ..base.text import printable
from ..base.types import Array, Vector
from ..statistics.evidence import Evidence
from ..statistics.planes import Planes
from . import figures
from .base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _UsualLevel(float):
    """The default level, which gives way to the one that `gpuhos.look` chose."""


USUAL_LEVEL: float = _UsualLevel(0.05)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gridded(Result):
    freqs: tuple[Vector, ...]
    """The ascending frequencies of each frequency axis."""
    times: Vector | None = None
    """For sliding frames, their centres. Frames are the last axis before the frequencies."""
    signals: Vector | None = None
    """For a cross-spectrum, ``[..., leg]``: legs with equal numbers are the same signal."""
    frame: int | None = None
    """For sliding frames, their length in samples."""
    hop: int | None = None
    """For sliding frames, the samples from one to the next."""
    _evidence: Evidence = field(default_factory=Evidence)

    _SHOWS: ClassVar[tuple[str, ...]] = "magnitude", "biphase"

    def __repr__(self) -> str:
        counts = np.unique(self.nsegments)[[0, -1]].tolist()

        options = ["fs", "window", "nperseg", "noverlap", "nfft", "smooth", "step", "domain"]
        options = ["fs", "resolution", "wavelet", "domain"] if self.settings.wavelet else options
        options += [name for name in ("frame", "hop", "poisson", "center") if getattr(self, name)]
        if self.settings.null != "gaussian":
            options.append("null")
        settings = ", ".join(f"{name}={checks.shown(getattr(self, name))}" for name in options)
        if self.channels:
            settings += f"\n channels: {checks.abridged(list(map(printable, self.channels)))}"
        if self.times is not None:
            settings += (
                f"\n {len(self.times)} frames, from {self.times[0]:.6g} to {self.times[-1]:.6g}"
            )
        unit, _, factor = self._scale
        ranges = (
            f"f{d} {f[0] * factor:.6g} to {f[-1] * factor:.6g} {unit}"
            for d, f in enumerate(self.freqs, 1)
        )
        return (
            f"<{self._title} {tuple(self.values.shape)} {self.values.dtype}: {', '.join(ranges)}; "
            f"{' to '.join(map(str, dict.fromkeys(counts)))} "
            f"{'times' if self.settings.wavelet else 'segments'} on {self.backend}\n {settings}>"
        )

    @property
    def _title(self) -> str:
        return self.kind

    @property
    def _leading(self) -> tuple[int, ...]:
        return tuple(self.values.shape[: -len(self.freqs)])

    @property
    def _frames(self) -> int:
        return 1 if self.times is None else len(self.times)

    def _last_axes(self) -> tuple[int, ...]:
        return tuple(map(len, self.freqs))

    def _flat(self, array: Array) -> Vector:
        """On the host, with the leading axes as one."""
        return on_host(array).reshape(math.prod(self._leading), *array.shape[len(self._leading) :])

    def _shaped(self, planes: Vector) -> Array:
        """The reverse of `_flat`."""
        array = planes.reshape((*self._leading, *planes.shape[1:]))
        if not hasattr(self.values, "__cuda_array_interface__"):
            return array
        with self.values.device:
            return sys.modules["cupy"].asarray(array)

    def _place(self, plane: int) -> str:
        """A plane, as a message names it."""
        channel, frame = divmod(plane, self._frames)
        name = self._name(channel, math.prod(self._leading) // self._frames)
        when = "" if self.times is None else f"the frame at {self.times[frame]:g}"
        return ", ".join(filter(None, [name, when]))

    def _where(self, planes: Vector) -> str:
        """How a message about the planes in this mask begins."""
        place = self._place(int(planes.argmax()))
        others = int(planes.sum()) - 1
        if not place:
            return ""
        return f"in {place} and {others} more, " if others else f"in {place}, "

    @cached_property
    def _planes(self) -> Planes:
        settings = self.settings
        leading = self._leading
        counts = np.broadcast_to(self.nsegments, leading).ravel()
        signals = np.broadcast_to(
            0 if self.signals is None else self.signals, (*leading, settings.order)
        )
        pairs = settings.unbroken_pairs(counts)
        if "overlaps" in self._evidence:
            counted = self._flat(self._evidence["overlaps"])
            pairs = np.where(np.isnan(counted), pairs, counted)
        bins = [np.rint(settings.bins(f)).astype(int) for f in self.freqs]
        redundancy = float(np.max(self._evidence.get("redundancy", 1)))
        return Planes(settings, bins, counts, pairs, signals.reshape(len(counts), -1), redundancy)

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` with frequency coordinates and the settings as attributes.

        Other arrays over the grid, such as `biphase`, become coordinates too.
        """
        coords: dict[str, Any] = {} if self.times is None else {"time": self.times}
        coords |= {f"f{d}": f for d, f in enumerate(self.freqs, 1)}
        return self._labelled(coords, self._grids())

    def _grids(self) -> dict[str, Array]:
        """The other arrays that hold one value a point."""
        return {}

    def plot(
        self,
        ax: Axes | None = None,
        *,
        show: str | None = None,
        channel: int | str | tuple[int | str, ...] | None = None,
        at: float | tuple[float, ...] | None = None,
        level: float | None = USUAL_LEVEL,
    ) -> Axes:
        """Draw the result, and return the axes.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new pyplot figure.
        show : {"magnitude", "biphase", "summed", "matrix"}
            The magnitude of a spectrum is in decibels. That of a bicoherence is grey where it is
            not significant, and has its strongest peaks numbered and the power along its axes.
            `summed` is for a bicoherence, and the seed-by-target matrix for a `Comodulogram`.
        channel
            Which of several channels to draw, by index or name.
        at
            For a trispectrum, the f3 of the slice; for sliding frames, the f2 of the slice that
            is drawn against time. By default, the slice through the largest value.
        level
            That of `Coherence.significant`. None draws every point alike.
        """
        return self._plot(ax, show, channel, at, level)

    def _plot(
        self,
        ax: Axes | None,
        show: str | None,
        channel: Any,
        at: Any,
        level: float | None,
        zoom: Sequence[float] = (),
    ) -> Axes:
        """`zoom` is the highest frequency to draw on each axis."""
        show = checks.choice("show", show or "magnitude", self._SHOWS)
        level = None if level is None else self._checked_level(level)
        number, name = self._pick(channel, self._leading[: None if self.times is None else -1])
        view = self._view(slice(number * self._frames, (number + 1) * self._frames), show, level)
        title = self._title.capitalize() + (f": {name}" if name and show != "matrix" else "")
        if self.units and self.units[number]:
            title += f" [{printable(self.units[number])}]"
        factor = self._scale.factor
        if at is not None and factor != 1:
            at = tuple(checks.real_array("at", at).ravel() * factor)
        return figures.draw(ax, view.cropped([limit * factor for limit in zoom]), title, at)

    def _checked_level(self, level: float) -> float:
        return checks.probability("level", level)

    def _view(self, planes: slice, show: str, level: float | None) -> figures.View:
        raise NotImplementedError

    def _of(self, array: Array, planes: slice) -> Vector:
        """One channel's part of an array, on the host."""
        shape = self._leading[: None if self.times is None else -1]
        index = map(int, np.unravel_index(planes.start // self._frames, shape)) if shape else ()
        return on_host(array[(*index, ...)])

    @property
    def _axes(self) -> list[figures.Axis]:
        unit, time_unit, factor = self._scale
        axes = [figures.Axis(f"f{d}", unit, f * factor) for d, f in enumerate(self.freqs, 1)]
        if self.times is None:
            return axes
        return [figures.Axis("Time", time_unit, self.times / factor), *axes]
