"""What every result on a grid of frequencies has and does."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..backends.protocol import Array
from ..files import PathLike
from ..null import Null
from ..settings import Settings, Vector
from . import figures, npz

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def on_host(array: Array) -> Vector:
    return np.asarray(array.get() if hasattr(array, "__cuda_array_interface__") else array)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Values on a grid of frequencies. Each setting, such as `fs`, is also an attribute."""

    kind: str
    """Its name, such as ``"bispectrum"``."""
    values: Array
    """The input's other axes, then one axis per frequency. NaN outside the domain."""
    freqs: tuple[Vector, ...]
    """The ascending frequencies of each frequency axis."""
    nsegments: int | Vector
    """The segments averaged. An array, if ``nan_policy="omit"`` left channels unequal."""
    backend: str
    settings: Settings
    times: Vector | None = None
    """For sliding frames, their centres. Frames are the last axis before the frequencies."""
    channels: tuple[str, ...] | None = None
    """Names for the channels, which plots show."""
    signals: Vector | None = None
    """For a cross-spectrum, ``[..., leg]``: legs with equal numbers are the same signal."""

    def __getattr__(self, name: str) -> Any:
        if name in Settings.__dataclass_fields__:
            return getattr(self.settings, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        counts = np.unique(self.nsegments)[[0, -1]].tolist()
        ranges = (f"f{d} {f[0]:.6g} to {f[-1]:.6g}" for d, f in enumerate(self.freqs, 1))
        options = ("fs", "window", "nperseg", "noverlap", "nfft", "smooth", "step", "domain")
        settings = ", ".join(f"{name}={checks.shown(getattr(self, name))}" for name in options)
        return (
            f"<{self._title} {tuple(self.values.shape)} {self.values.dtype}: {', '.join(ranges)}; "
            f"{' to '.join(map(str, dict.fromkeys(counts)))} segments on {self.backend}\n"
            f" {settings}>"
        )

    @property
    def _title(self) -> str:
        return self.kind

    @property
    def _leading(self) -> tuple[int, ...]:
        return tuple(self.values.shape[: -len(self.freqs)])

    def _like_values(self, array: Vector) -> Array:
        on_device = hasattr(self.values, "__cuda_array_interface__")
        if not on_device:
            return array
        with self.values.device:
            return sys.modules["cupy"].asarray(array)

    def _nulls(self) -> Callable[[tuple[int, ...]], Null]:
        """Gives the law of the channel at an index. Channels that are alike share one."""
        counts, order = np.broadcast_to(self.nsegments, self._leading), self.settings.order
        signals = np.broadcast_to(
            0 if self.signals is None else self.signals, (*self._leading, order)
        )
        made: dict[tuple[int, ...], Null] = {}

        def null(index: tuple[int, ...]) -> Null:
            legs = signals[index].tolist()
            key = (int(counts[index]), *map(legs.index, legs))
            if key not in made:
                made[key] = Null(self.settings, self.freqs, key[0], key[1:])
            return made[key]

        return null

    def _by_channel(self, function: Callable[[Null, tuple[int, ...]], Vector]) -> Array:
        null, out = self._nulls(), np.empty(self.values.shape)
        for index in np.ndindex(self._leading):
            out[index] = function(null(index), index)
        return self._like_values(out)

    def save(self, path: PathLike) -> None:
        """Write a versioned ``.npz`` for `gpuhos.load`. A failure leaves any old file whole."""
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        content["settings"] = self.settings.as_dict()
        if callable(self.settings.detrend):
            content["settings"]["detrend"] = "function"
        npz.write(path, {"class": type(self).__name__, **content}, on_host)

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` with frequency coordinates and the settings as attributes.

        Other arrays over the grid, such as `biphase`, become coordinates too.
        """
        xarray = checks.optional("xarray", "xarray")
        coords: dict[str, Any] = {f"f{d}": f for d, f in enumerate(self.freqs, 1)}
        if self.times is not None:
            coords = {"time": self.times, **coords}
        others = self.values.ndim - len(coords)
        dims = [*(["channel"] if others == 1 else (f"dim_{d}" for d in range(others))), *coords]
        if self.channels is not None:
            coords["channel"] = list(self.channels) if others else self.channels[0]
        for name, array in self._grids().items():
            coords[name] = dims, on_host(array)
        _, values = coords.pop("values")
        attrs = {**self.settings.as_dict(), **self._attributes()}
        attrs = {name: _attribute(value) for name, value in attrs.items() if value is not None}
        return xarray.DataArray(values, coords, dims, self.kind.replace("-", "_"), attrs)

    def _grids(self) -> dict[str, Array]:
        """The arrays that hold one value a point."""
        return {"values": self.values}

    def _attributes(self) -> dict[str, Any]:
        return {"nsegments": self.nsegments, "backend": self.backend}

    def plot(
        self,
        ax: Axes | None = None,
        *,
        show: str | None = None,
        channel: int | str | tuple[int, ...] | None = None,
        at: float | tuple[float, ...] | None = None,
    ) -> Axes:
        """Draw the result, and return the axes.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new pyplot figure.
        show : {"magnitude", "biphase"}
            The magnitude of a spectrum is in decibels. That of a bicoherence comes with its
            significance contour and the power spectrum along the axes.
        channel
            Which of several channels to draw, by index or name.
        at
            For a trispectrum, the f3 of the slice; for sliding frames, the f2 of the slice that
            is drawn against time. By default, the slice through the largest value.
        """
        show = checks.choice("show", show or "magnitude", ("magnitude", "biphase"))
        index, name = self._pick(channel)
        view = self._view(index, show)
        title = self._title.capitalize() + (f": {name}" if name else "")
        return figures.draw(ax, view, self.freqs, self.times, self.settings.fs, title, at)

    def _view(self, index: tuple[int, ...], show: str) -> figures.View:
        raise NotImplementedError

    def _pick(self, channel: Any) -> tuple[tuple[int, ...], str]:
        """The index of one channel, and its name."""
        shape = self._leading[: None if self.times is None else -1]
        count, names = int(np.prod(shape)), self.channels or ()
        if isinstance(channel, str):
            number = names.index(checks.choice("channel", channel, names))
        elif isinstance(channel, tuple):
            number = int(np.ravel_multi_index(channel, shape))
        else:
            number = checks.integer("channel", channel or 0, -count, count - 1) % count
        name = names[number] if names else str(number) if count > 1 else ""
        name = f"channel {name}" if name.isdigit() else name
        return tuple(map(int, np.unravel_index(number, shape))) if shape else (), name


def _attribute(value: Any) -> Any:
    """A form that netCDF can store."""
    if isinstance(value, bool) or callable(value):
        return str(value) if isinstance(value, bool) else "function"
    if isinstance(value, tuple | np.ndarray):
        return repr(value) if isinstance(value[0], str) else np.ravel(value)
    return value
