"""What a user passes as a signal, with what it knows of itself: its rate, names and start."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.types import Vector
from ..engine.signals.rows import Channels, Picked, Signal
from ..io.recording import Recording
from . import mne_objects
from .option_groups import UNSTATED_AXIS

Samples: TypeAlias = ArrayLike | Recording
"""MNE's objects are taken too."""


class _Unstated(float):
    """The default rate, which gives way to that of a recording."""


UNSTATED: float = _Unstated(1.0)


def is_stated(fs: Any) -> bool:
    return not isinstance(fs, _Unstated)


@dataclass(frozen=True)
class Input:
    """All of an input's channels, and which of them to use unless others are named."""

    signal: Signal
    fs: float | None = None
    names: tuple[str, ...] | None = None
    is_labelled: bool = False
    """Whether results carry the names. An array's labels only serve to choose its channels."""
    usual: Vector | None = None
    """If not all of them."""
    groups: Mapping[str, Sequence[int]] | None = None
    """Words that `picks` takes for several channels, such as a type."""
    start: float = 0
    """The time of the first sample."""
    has_marked_gaps: bool = False
    """Whether spans that are marked as bad are read as NaN."""
    has_trials: bool = False

    @property
    def rows(self) -> Vector:
        if self.usual is None:
            return np.arange(self.signal.rows)
        if not len(self.usual):
            raise ValueError(
                f"{self.signal.name} has no good data channels; "
                "name those to use, or pass picks='all'"
            )
        return self.usual

    def label(self, row: int) -> str:
        return self.names[row] if self.names else str(row)

    def narrowed(self) -> Input:
        """With only the channels that are to be used."""
        if self.usual is None:
            return self
        names = self.names and tuple(self.names[k] for k in self.rows)
        return replace(self, signal=Picked(self.signal, self.rows), names=names, usual=None)

    def number(self, option: str, channel: Any) -> int:
        """The row of a channel that `option` gives by index or by name."""
        count, channel = self.signal.rows, checks.plain(channel)
        if isinstance(channel, str) and channel in (self.names or ()):
            return (self.names or ()).index(channel)
        is_number = isinstance(channel, numbers.Real) and not isinstance(channel, bool)
        if is_number and channel % 1 == 0 and -count <= channel < count:
            return int(channel) % count
        names = (
            f", or a name from {checks.abridged(list(map(repr, self.names)))}" if self.names else ""
        )
        raise ValueError(
            f"{option} has {checks.shown(channel)}, which is not a channel of {self.signal.name}; "
            f"use a number from 0 to {count - 1}{names}"
        )

    def tuples(self, option: str, given: Any, size: int) -> Vector:
        """``[item, size]``: the rows that `pairs` or `triples` lists."""
        if len(self.signal.shape) > 1 or (size == 3 and not self.signal.shape):
            raise ValueError(
                f"{option} needs a 2-D {self.signal.name}, of channels and samples, and it has "
                f"{len(self.signal.shape) + 1} axes; "
                "reshape it, or name an axis of trials with epochs="
            )
        items = checks.plain(given)
        items = np.array(list(items) if hasattr(items, "__next__") else items, object)
        if items.ndim != 2 or items.shape[1] != size or not len(items):
            raise ValueError(
                f"{option}={checks.shown(given)} is impossible; pass a list of "
                f"{('two', 'three')[size - 2]} channels each, such as [{tuple(range(size))}]"
            )
        return np.array([self.number(option, channel) for channel in items.flat]).reshape(-1, size)


def open_input(
    x: Any, options: Mapping[str, Any], name: str = "x", *, may_be_empty: bool = False
) -> Input:
    """Apply the options `axis`, `epochs` and `picks`."""
    axis, epochs = options.get("axis", UNSTATED_AXIS), options.get("epochs")
    if mne_objects.is_mne(x):
        given = Input(
            **mne_objects.opened(x, name, axis, epochs, options.get("nan_policy", "raise")),
            is_labelled=True,
        )
    elif isinstance(x, Recording):
        signal = Channels(x.data, axis, name, epochs)
        names = tuple(x.channels) if len(x.channels) == signal.rows else None
        given = Input(signal, x.fs, names, is_labelled=names is not None)
    else:
        signal = Channels(x, axis, name, epochs)
        given = Input(signal, names=_labels(x, signal))
        if (
            hasattr(x, "iloc")
            and len(x.shape) == 2
            and axis is UNSTATED_AXIS
            and x.shape[0] > x.shape[1]
        ):
            signal.is_tall_table = True
    given = replace(given, has_trials=getattr(given.signal, "epochs", None) is not None)
    sizes = {
        "channels": given.signal.rows,
        "trials": given.signal.trials,
        "samples": given.signal.length or may_be_empty,
    }
    for what, size in sizes.items():
        if not size:
            raise ValueError(f"{name} is empty: it has no {what}; pass some data")
    picks = options.get("picks")
    return given if picks is None else replace(given, usual=_picked(given, picks))


def _labels(x: Any, signal: Channels) -> tuple[str, ...] | None:
    """Those of a DataFrame's or a DataArray's one axis of channels."""
    if len(signal.shape) != 1 or (not hasattr(x, "get_index") and not hasattr(x, "iloc")):
        return None
    (axis,) = set(range(len(x.shape))) - {signal.axis, signal.epochs}
    index = x.axes[axis] if hasattr(x, "iloc") else x.get_index(x.dims[axis])
    return tuple(index) if all(isinstance(label, str) for label in index) else None


def _picked(given: Input, picks: Any) -> Vector:
    if len(given.signal.shape) > 1:
        raise ValueError(
            f"picks={checks.shown(picks)} needs one axis of channels; "
            f"index {given.signal.name} instead"
        )
    groups = {"all": range(given.signal.rows), **(given.groups or {})}
    rows: list[int] = []
    for pick in np.array(checks.plain(picks), object).ravel():
        is_group = isinstance(pick, str) and pick in groups and pick not in (given.names or ())
        rows += groups[pick] if is_group else [given.number("picks", pick)]
    if not rows:
        raise ValueError(f"picks={checks.shown(picks)} leaves no channel; name some")
    return np.array(rows)


def rate(fs: Any, *inputs: Input) -> float:
    """The one rate that the caller and the inputs agree on."""
    found, whose = checks.positive("fs", fs), f"fs={checks.shown(fs)}" if is_stated(fs) else ""
    for given in inputs:
        if given.fs is None:
            continue
        if whose and not math.isclose(found, given.fs, rel_tol=1e-6):
            raise ValueError(
                f"{whose} disagrees with {given.signal.name}, which is sampled at {given.fs:.10g}; "
                "leave fs out, and give every signal one rate"
            )
        found, whose = (
            checks.positive("fs", given.fs),
            f"{given.signal.name}'s rate of {given.fs:.10g}",
        )
    return found
