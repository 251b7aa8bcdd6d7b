"""What pandas' and xarray's labels say: which axis is time, the rate, and the channels' names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..base import checks
from ..base.types import Vector
from ..engine.signals.rows import Channels
from ..io import dates, timing

_UNITS_IN_SECONDS = (
    *(1e-9, 1e-6, 1e-3, 1, 60, 3600, 86400, 7 * 86400),
    *(dates.YEAR / 12, dates.YEAR / 4, dates.YEAR),
)
"""A stated `fs` may count samples in any of these."""
_UNIT_TOLERANCE = 0.02


class Axis(NamedTuple):
    name: Any
    """An xarray dimension's, or None."""
    labels: Vector | None


class Labels(NamedTuple):
    time: Axis
    channels: tuple[Axis, ...]
    trials: Axis | None


def is_labelled(x: Any) -> bool:
    return hasattr(x, "iloc") or (hasattr(x, "get_index") and hasattr(x, "dtype"))


def _axes(x: Any) -> list[Axis]:
    if hasattr(x, "iloc"):
        return [Axis(None, _plain(index)) for index in x.axes]
    return [Axis(dim, _plain(x.get_index(dim)) if dim in x.coords else None) for dim in x.dims]


def _plain(index: Any) -> Vector | None:
    if hasattr(index, "start") and hasattr(index, "step"):  # the default one, which says nothing
        return None
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    return np.asarray(index)


def _is_dated(axis: Axis) -> bool:
    return axis.labels is not None and axis.labels.dtype.kind in "Mm"


def time_axis(x: Any, epochs: Any) -> int | None:
    """The one axis that is dated, or is named as time."""
    axes = _axes(x)
    found = [
        number
        for number, axis in enumerate(axes)
        if (_is_dated(axis) or timing.is_time_name(str(axis.name)))
        and epochs not in (number, number - len(axes), axis.name or object())
    ]
    return found[0] if len(found) == 1 else None


def labels_of(x: Any, signal: Channels) -> Labels:
    axes = _axes(x)
    others = tuple(axis for d, axis in enumerate(axes) if d not in (signal.axis, signal.epochs))
    return Labels(axes[signal.axis], others, None if signal.epochs is None else axes[signal.epochs])


def channel_names(labels: Labels) -> tuple[str, ...] | None:
    names = labels.channels[0].labels if len(labels.channels) == 1 else None
    if names is None or not all(isinstance(name, str) for name in names):
        return None
    return tuple(map(str, names))


def numeric_columns(frame: Any) -> tuple[Any, Vector]:
    """A DataFrame with NaN for its other columns, and dated by one of them; and which are
    numeric."""
    kinds = np.array([dtype.kind for dtype in frame.dtypes])
    is_numeric = np.isin(kinds, list("biufc"))
    numeric = frame.copy(deep=False)
    for column in np.flatnonzero(~is_numeric).tolist():
        numeric.isetitem(column, np.nan)
    if np.count_nonzero(kinds == "M") == 1:
        numeric = numeric.set_index(frame.iloc[:, int(np.argmax(kinds == "M"))].rename(None))
    return numeric, np.flatnonzero(is_numeric)


def rate_of(time: Axis, name: str) -> float | None:
    """In samples a second for dates, and a unit for numbers.

    Uneven times give none, and a warning.
    """
    times = time.labels
    if times is None or len(times) < 2:
        return None
    place = "sample {}".format
    try:
        with np.errstate(all="ignore"):
            if _is_dated(time):
                moments = times if times.dtype.kind == "M" else np.datetime64(0, "s") + times
                return dates.spacing(moments, name, place).fs
            if times.dtype.kind == "f" and timing.is_time_name(str(time.name)):
                return timing.spacing(times, name, timing.unit_in(time.name) or 1, place).fs
    except timing.UnevenError as error:
        checks.warn(
            f"the times of {name} are not evenly spaced ({error.detail}), "
            f"and its samples are taken "
            "as if they were; resample it, with NaN for any gap"
        )
    return None


def check_stated_rate(fs: float, dated: float, name: str) -> None:
    """A stated rate is used, since it may be in days or years. It should fit some such unit."""
    if not any(
        math.isclose(fs, dated * unit, rel_tol=_UNIT_TOLERANCE) for unit in _UNITS_IN_SECONDS
    ):
        checks.warn(
            f"fs={fs:g} is used, but the times of {name} give a rate of {dated:.6g}; "
            "leave fs out to use that"
        )


def refuse_mismatched(named: Sequence[tuple[str, Labels]]) -> None:
    """Several inputs are matched by position, so their labels must not say otherwise."""
    for (first, ours), (second, theirs) in combinations(named, 2):
        our_dims, their_dims = (
            [axis.name for axis in (labels.trials, *labels.channels, labels.time) if axis]
            for labels in (ours, theirs)
        )
        shared = (set(our_dims) & set(their_dims)) - {None}
        if any(our_dims[::-1].index(dim) != their_dims[::-1].index(dim) for dim in shared):
            raise ValueError(
                f"{first} has the dimensions {tuple(our_dims)} and {second} has "
                f"{tuple(their_dims)}, "
                "which do not line up; transpose them alike"
            )
        pairs = [*zip(ours.channels[::-1], theirs.channels[::-1], strict=False)]
        if ours.trials and theirs.trials:
            pairs.append((ours.trials, theirs.trials))
        for a, b in pairs:
            _check_order(first, a.labels, second, b.labels)
        a, b = ours.time, theirs.time
        if _is_dated(a) and _is_dated(b) and not np.array_equal(a.labels, b.labels):  # type: ignore[arg-type]
            checks.warn(
                f"{first} and {second} have different dates, and their samples are paired by "
                "position; align them, or pass plain arrays to mean that"
            )


def _check_order(first: str, ours: Vector | None, second: str, theirs: Vector | None) -> None:
    if ours is None or theirs is None or len(ours) != len(theirs):
        return
    a = ours.tolist()
    b = theirs.tolist()
    if a == b or not set(a) & set(b):
        return
    problem = f"{first} has the labels {checks.shown(a)} and {second} has {checks.shown(b)}"
    if set(a) == set(b):
        raise ValueError(
            f"{problem}, in another order; order them alike, or pass plain arrays to pair them by "
            "position"
        )
    checks.warn(f"{problem}, and they are paired by position; pass plain arrays to mean that")
