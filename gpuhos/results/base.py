"""What every result has and does."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..base import checks, pickles
from ..base.checks import on_host
from ..base.disk import PathLike
from ..base.settings import Settings
from ..base.text import printable
from ..base.types import Array, Vector
from . import npz
from .units import Scale, scale_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Each setting, such as `fs`, is also an attribute."""

    kind: str
    """Its name, such as ``"bispectrum"``."""
    values: Array
    """The input's other axes, then its own: one per frequency, with NaN outside the domain."""
    nsegments: int | Vector
    """The segments averaged. An array, if ``nan_policy="omit"`` left channels unequal."""
    backend: str
    settings: Settings
    channels: tuple[str, ...] | None = None
    """Names for the channels, which plots, peaks and xarray carry."""
    units: tuple[str, ...] | None = None
    """Of each channel's samples, if the recording knew them."""
    time_unit: str | None = None
    """As in `Recording`. It sets the units in which plots show frequencies."""

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *Settings.__dataclass_fields__})

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    @property
    def _scale(self) -> Scale:
        return scale_of(self.settings.fs, self.time_unit)

    def __getattr__(self, name: str) -> Any:
        if name in Settings.__dataclass_fields__:
            return getattr(self.settings, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _state(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"settings": self.settings.as_dict()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        given: dict[str, Any] = state | {"settings": Settings(**state["settings"])}
        return cls(**given)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced(type(self).__name__, self._state())

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """For a pickle of version 0."""
        attributes.pop("pvalues", None)
        vars(self).update(vars(type(self)(**attributes)))

    def save(self, path: PathLike) -> None:
        """Write a versioned ``.npz`` for `gpuhos.load`. A failure leaves any old file whole."""
        content = self._state()
        if callable(self.settings.detrend):
            content["settings"]["detrend"] = "function"
        npz.write(path, {"class": type(self).__name__, **content}, on_host)

    def _last_axes(self) -> tuple[int, ...]:
        """The lengths that its own axes give to the last axes of `values`."""
        raise NotImplementedError

    def _attributes(self) -> dict[str, Any]:
        return {"nsegments": self.nsegments, "backend": self.backend}

    def _labelled(
        self, coords: dict[str, Any], arrays: dict[str, Array], dim: str = "channel"
    ) -> Any:
        """A DataArray whose last axes are `coords`. The other `arrays` are coordinates too."""
        xarray = checks.optional("xarray", "xarray")
        others = self.values.ndim - len(coords)
        dims = [*([dim] if others == 1 else (f"dim_{d}" for d in range(others))), *coords]
        if self.channels is not None:
            coords[dim] = dims[:others], np.reshape(self.channels, self.values.shape[:others])
        for name, array in arrays.items():
            coords[name] = dims[: np.ndim(array)], on_host(array)
        attrs = {**self.settings.as_dict(), **self._attributes()}
        attrs = {name: _attribute(value) for name, value in attrs.items() if value is not None}
        name = self.kind.replace("-", "_").replace(" ", "_")
        return xarray.DataArray(on_host(self.values), coords, dims, name, attrs)

    def _pick(self, channel: Any, shape: tuple[int, ...]) -> tuple[int, str]:
        """The flat number of one of the channels, which have this shape, and its name."""
        count = math.prod(shape)
        names = self.channels or ()
        if isinstance(channel, str):
            if channel not in names:
                known = f"one of {checks.abridged(list(map(repr, names)))}, or " if names else ""
                raise ValueError(f"channel={channel!r} is unknown; use {known}an index")
            number = names.index(channel)
        elif isinstance(channel, tuple):
            if len(channel) != len(shape):
                raise ValueError(
                    f"channel={checks.shown(channel)} does not match channels of shape {shape}; "
                    "pass one index for each axis"
                )
            number = 0
            for k, n in zip(channel, shape, strict=True):
                number = number * n + checks.integer("channel", k, -n, n - 1) % n
        else:
            number = checks.integer("channel", channel or 0, -count, count - 1) % count
        return number, self._name(number, count)

    def _name(self, number: int, count: int) -> str:
        name = self.channels[number] if self.channels else str(number) if count > 1 else ""
        return f"channel {name}" if name.isdigit() else printable(name)


def _attribute(value: Any) -> Any:
    """A form that netCDF can store."""
    if isinstance(value, bool) or callable(value):
        return str(value) if isinstance(value, bool) else "function"
    if isinstance(value, tuple | np.ndarray):
        return repr(value) if isinstance(value[0], str) else np.ravel(value)
    return value
