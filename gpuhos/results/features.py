"""The result of `features`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import checks
from ..base.text import printable
from ..base.types import Vector
from .base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Features(Result):
    """``values[..., feature]``: a few numbers for each series, or for each of its frames."""

    names: tuple[str, ...]
    """Of the features, as ``"region/feature"`` if regions were given."""
    norm: str | None = None
    times: Vector | None = None
    """For sliding frames, their centres. Frames are the last axis before the features."""

    def __repr__(self) -> str:
        return f"<features {self.values.shape}: {checks.abridged(list(self.names), 12)}>"

    def _last_axes(self) -> tuple[int, ...]:
        return (len(self.names),)

    def _labels(self) -> dict[str, Vector]:
        """What each row of the table is of."""
        shape = self.values.shape[: -1 if self.times is None else -2]
        frames = 1 if self.times is None else len(self.times)
        places = np.indices(shape).reshape(len(shape), math.prod(shape))
        labels = {f"dim_{d}": place for d, place in enumerate(places[:-1])}
        if self.channels or shape:
            labels["channel"] = np.array(self.channels) if self.channels else places[-1]
        labels = {name: column.repeat(frames) for name, column in labels.items()}
        if self.times is not None:
            labels["time"] = np.tile(self.times, math.prod(shape))
        return labels

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a column for each feature, and a row for each series or
        frame."""
        pandas = checks.optional("pandas", "xarray")
        table = pandas.DataFrame(self.values.reshape(-1, len(self.names)), columns=list(self.names))
        labels = [pandas.Index(column, name=name) for name, column in self._labels().items()]
        return table.set_index(labels) if labels else table

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` whose last dimension is ``feature``."""
        coords: dict[str, Any] = {} if self.times is None else {"time": self.times}
        return self._labelled(coords | {"feature": list(self.names)}, {})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each feature in standard deviations from its mean over the rows, and return the
        axes."""
        if ax is None:
            _, ax = checks.optional("matplotlib.pyplot", "plot").subplots(layout="constrained")
        assert ax is not None
        table = np.ma.masked_invalid(self.values.reshape(-1, len(self.names)))
        scores = (table - table.mean(axis=0)) / np.ma.where(
            table.std(axis=0) > 0, table.std(axis=0), 1
        )
        image = ax.imshow(
            scores.T, aspect="auto", cmap="RdBu_r", vmin=-3, vmax=3, interpolation="nearest"
        )
        ax.set_yticks(
            range(len(self.names)), list(map(printable, self.names)), parse_math=False, size=8
        )
        ax.set(
            title="Bispectral features",
            xlabel="Series" if self.times is None else "Series and frame",
        )
        ax.figure.colorbar(image, ax=ax, label="Standard deviations from the mean")
        return ax
