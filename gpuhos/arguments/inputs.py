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
from ..engine.signals.gaps import WithBadSpans, refuse_gaps
from ..engine.signals.rows import Channels, Picked, Signal
from ..engine.signals.stretches import UnequalTrials
from ..io.recording import Recording
from . import labels, mne_objects, obspy_objects
from .labels import Labels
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
    labels: Labels | None = None
    """Those of pandas or xarray."""
    dated_fs: float | None = None
    """The rate that those give. Unlike `fs`, it gives way to one that the caller states."""
    redundancy: float = 1
    """For trials that overlap in time: how often a typical sample is used."""
    time_unit: str | None = None
    units: tuple[str, ...] | None = None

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
        units = self.units and tuple(self.units[k] for k in self.rows)
        found = self.labels
        if found and found.channels and found.channels[0].labels is not None:
            (axis,) = found.channels
            found = found._replace(channels=(axis._replace(labels=axis.labels[self.rows]),))  # type: ignore[index]
        signal = Picked(self.signal, self.rows)
        return replace(self, signal=signal, names=names, usual=None, labels=found, units=units)

    def number(self, option: str, channel: Any) -> int:
        """The row of a channel that `option` gives by index or by name."""
        count = self.signal.rows
        channel = checks.plain(channel)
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
    x: Any, options: Mapping[str, Any], name: str = "x", *, is_chunk: bool = False
) -> Input:
    """Apply the options `axis`, `epochs` and `picks`. A stream's chunk may be short, or empty."""
    axis = options.get("axis", UNSTATED_AXIS)
    epochs = options.get("epochs")
    nan_policy = options.get("nan_policy", "raise")
    picks = options.get("picks")
    if mne_objects.is_mne(x):
        given = Input(**mne_objects.opened(x, name, axis, epochs, nan_policy), is_labelled=True)
    elif obspy_objects.is_obspy(x):
        given = _of_recording(obspy_objects.recording(x, name), name, axis, epochs, nan_policy)
        given = replace(given, is_labelled=False)
    elif isinstance(x, Recording):
        given = _of_recording(x, name, axis, epochs, nan_policy)
    elif _is_ragged(x) and (epochs == 0 or (epochs is None and nan_policy == "split")):
        given = _of_unequal_trials(x, name, axis, nan_policy)
    elif labels.is_labelled(x):
        given = _of_labelled(x, name, axis, epochs, picks, is_chunk)
    else:
        given = Input(Channels(x, axis, name, epochs), has_trials=epochs is not None)

    signal = given.signal
    for what, size in ("channels", signal.rows), ("trials", signal.trials):
        if not size:
            raise ValueError(f"{name} is empty: it has no {what}; pass some data")
    if not signal.length and not is_chunk:
        raise ValueError(f"{name} is empty: it has no samples; pass some data")
    return given if picks is None else replace(given, usual=_picked(given, picks))


def _of_recording(x: Recording, name: str, axis: Any, epochs: Any, nan_policy: Any) -> Input:
    if x.trials and epochs is None:
        epochs = -2
    signal: Signal = Channels(x.data, axis, name, epochs)
    names = tuple(x.channels) if len(x.channels) == signal.rows else None
    if len(x.bad_spans):
        signal = WithBadSpans(signal, np.array(x.bad_spans), refuses_nan=nan_policy == "raise")
    groups = None
    if names and x.types:
        groups = mne_objects.groups_of(x.types, [name not in x.bads for name in names], x.picks)
    return Input(
        signal,
        x.fs,
        names,
        is_labelled=names is not None,
        usual=None if x.picks is None or names is None else np.array(x.picks, int),
        groups=groups,
        start=x.tmin,
        has_marked_gaps=bool(len(x.bad_spans)),
        has_trials=epochs is not None,
        redundancy=x.redundancy,
        time_unit=x.time_unit,
        units=tuple(x.units) if names and any(x.units) else None,
    )


def _is_ragged(x: Any) -> bool:
    if not isinstance(x, list | tuple) or not x or np.isscalar(x[0]):
        return False
    return (
        len(
            {
                np.shape(trial) if isinstance(trial, list) else getattr(trial, "shape", ())
                for trial in x
            }
        )
        > 1
    )


def _of_unequal_trials(x: Sequence[Any], name: str, axis: Any, nan_policy: Any) -> Input:
    if isinstance(axis, int) and axis > 0:  # it counts the list's own axis
        axis -= 1
    signal = UnequalTrials(x, axis, name)
    if nan_policy == "raise":
        for trial in signal.parts:
            refuse_gaps(trial, np.arange(trial.rows))
    return Input(signal, has_marked_gaps=True, has_trials=True)


def _of_labelled(x: Any, name: str, axis: Any, epochs: Any, picks: Any, is_chunk: bool) -> Input:
    is_table = hasattr(x, "iloc") and len(x.shape) == 2
    usual = None
    if is_table:
        others = {dtype.kind for dtype in x.dtypes} - set("biufc")
        if others and (picks is not None or others == {"M"}):
            x, usual = labels.numeric_columns(x)
            axis = 0 if axis is UNSTATED_AXIS else axis
    if axis is UNSTATED_AXIS and (time := labels.time_axis(x, epochs)) is not None:
        axis = time
    signal = Channels(x, axis, name, epochs)
    if is_table and axis is UNSTATED_AXIS and not is_chunk:
        signal.is_tall_table = x.shape[0] > x.shape[1]
    found = labels.labels_of(x, signal)
    return Input(
        signal,
        names=labels.channel_names(found),
        usual=usual,
        has_trials=epochs is not None,
        labels=found,
        dated_fs=labels.rate_of(found.time, name),
    )


def refuse_mismatched_labels(inputs: Sequence[Input]) -> None:
    labels.refuse_mismatched(
        [(given.signal.name, given.labels) for given in inputs if given.labels]
    )
    named = [given for given in inputs if given.is_labelled and given.names]
    for other in named[1:]:
        first = named[0]
        if other.names != first.names and sorted(other.names or ()) == sorted(first.names or ()):
            checks.warn(
                f"{other.signal.name} has the channels of {first.signal.name} in another order, "
                f"and "
                "they are paired by position, as the result's names show; order them alike"
            )


def _picked(given: Input, picks: Any) -> Vector:
    if len(given.signal.shape) > 1:
        raise ValueError(
            f"picks={checks.shown(picks)} needs one axis of channels; "
            f"index {given.signal.name} instead"
        )
    groups = {"all": range(given.signal.rows), **(given.groups or {})}
    every = np.arange(given.signal.rows)
    listed = (
        every[picks] if isinstance(picks, slice) else np.array(checks.plain(picks), object).ravel()
    )
    if len(listed) and all(isinstance(pick, bool | np.bool_) for pick in listed):
        if len(listed) != len(every):
            raise ValueError(
                f"picks={checks.shown(picks)} is a mask of {len(listed)}, and {given.signal.name} "
                f"has {len(every)} channels; match them"
            )
        listed = every[listed.astype(bool)]
    rows: list[int] = []
    for pick in listed:
        is_group = isinstance(pick, str) and pick in groups and pick not in (given.names or ())
        rows += groups[pick] if is_group else [given.number("picks", pick)]
    if not rows:
        raise ValueError(f"picks={checks.shown(picks)} leaves no channel; name some")
    return np.array(rows)


def rate(fs: Any, *inputs: Input) -> float:
    """The one rate that the caller and the inputs agree on."""
    found = checks.positive("fs", fs)
    whose = f"fs={checks.shown(fs)}" if is_stated(fs) else ""
    for given in inputs:
        name = given.signal.name
        stated = given.fs
        if given.dated_fs is not None and is_stated(fs):
            labels.check_stated_rate(found, given.dated_fs, name)
        elif stated is None:
            stated = given.dated_fs
        if stated is None:
            continue
        if whose and not math.isclose(found, stated, rel_tol=1e-6):
            raise ValueError(
                f"{whose} disagrees with {name}, which is sampled at {stated:.10g}; "
                "leave fs out, and give every signal one rate"
            )
        found = checks.positive("fs", stated)
        whose = f"{name}'s rate of {stated:.10g}"
    return found
