"""The door: a public call's arguments, checked once, become a `Call`."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from ..backends.arrays import on_its_device
from ..base import checks
from ..base.settings import Settings
from ..base.slicing import boxes
from ..base.types import Vector
from ..engine.scheduling.job import Execution, Job
from ..engine.signals.rows import Frames, Picked, Signal, Stacked
from ..engine.signals.stretches import UnequalTrials
from ..engine.sources import kinds
from ..engine.sources.centred import mean_bytes
from ..engine.sources.segments import Source
from ..engine.sums.recipe import Recipe
from .inputs import Input, is_stated, open_input, rate, refuse_mismatched_labels
from .options import parse_execution, parse_settings

_OPENING_SAMPLES = 64
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Wiring:
    """Which rows of a signal the legs of each of a result's channels read."""

    signal: Signal
    legs: Vector
    """``[..., leg]``, with the result's leading axes."""
    fs: float
    names: tuple[str, ...] | None = None
    start: float = 0
    has_marked_gaps: bool = False
    is_cross: bool = False
    redundancy: float = 1
    """This and the rest are as in `Input`."""
    time_unit: str | None = None
    units: tuple[str, ...] | None = None

    def call(self, source: Source, execution: Execution, frames: Framing | None = None) -> Call:
        known = {"time_unit": self.time_unit, "units": self.units}
        return Call(source, execution, self.names, frames, self.redundancy, **known)  # type: ignore[arg-type]

    def framed(self, frames: Signal) -> Wiring:
        """`frames` has the same rows, each cut into as many."""
        count = frames.shape[-1]
        return replace(
            self, signal=frames, legs=self.legs[..., None, :] * count + np.arange(count)[:, None]
        )


class Framing(NamedTuple):
    frame: int
    hop: int
    times: Vector
    """Each frame's centre."""


@dataclass(frozen=True)
class Call:
    source: Source
    execution: Execution
    channels: tuple[str, ...] | None = None
    frames: Framing | None = None
    redundancy: float = 1
    is_quiet: bool = False
    """Whether to skip the checks that read the samples again: a stream has none left to read."""
    time_unit: str | None = None
    units: tuple[str, ...] | None = None

    @property
    def settings(self) -> Settings:
        return self.source.settings

    def job(self, recipe: Recipe) -> Job:
        is_spectrum = recipe.is_spectrum or any(field.has_units for field in recipe.fields.values())
        source = self.source.arranged(recipe.patterns, is_unbiased=is_spectrum)
        return Job(source, recipe, self.execution)

    def prepared(self) -> Call:
        """With the options applied that need a pass over the signal first."""
        execution = self.execution
        if self.settings.center:
            execution = execution.holding(mean_bytes(self.source), "the mean segments")
        return replace(self, source=kinds.prepared(self.source), execution=execution)


def own_wiring(x: Any, fs: float, order: int, options: Mapping[str, Any]) -> Wiring:
    """Each channel of x with itself."""
    given = open_input(x, options).narrowed()
    signal = given.signal
    legs = np.arange(signal.rows).repeat(order).reshape(*signal.shape, order)
    names = given.names if given.is_labelled else None
    return replace(listed_wiring(given, fs, legs, names), is_cross=False, units=given.units)


def listed_wiring(given: Input, fs: float, legs: Vector, names: tuple[str, ...] | None) -> Wiring:
    return Wiring(
        given.signal,
        legs,
        rate(fs, given),
        names,
        given.start,
        given.has_marked_gaps,
        is_cross=True,
        redundancy=given.redundancy,
        time_unit=given.time_unit,
    )


def cross_wiring(
    x: Any, y: Any, z: Any, fs: float, triples: Any, options: Mapping[str, Any]
) -> Wiring:
    """Three signals, or triples of the channels of one. No row is transformed twice."""
    if triples is not None and z is None:
        y, fs = rate_in_place_of(y, fs)
    if (y is None, z is None) != (triples is not None,) * 2:
        raise TypeError("pass either the signals x, y and z, or x and triples=; name fs as fs=")
    if triples is None:
        return joined_wiring({"x": x, "y": y, "z": z}, fs, options)
    given = open_listed(x, options, "triples")
    legs = given.tuples("triples", triples, 3)
    names = tuple(", ".join(map(given.label, leg)) for leg in legs) if given.is_labelled else None
    return listed_wiring(given, fs, legs, names)


def rate_in_place_of(y: Any, fs: float) -> tuple[Any, float]:
    """A number where a second signal could stand is the rate."""
    if isinstance(y, numbers.Real) and not is_stated(fs):
        return None, y  # type: ignore[return-value]
    return y, fs


def open_listed(x: Any, options: Mapping[str, Any], option: str) -> Input:
    """An input whose channels `option` lists, by the input's own numbers."""
    if options.get("picks") is not None:
        raise TypeError(
            f"picks={checks.shown(options['picks'])} and {option} both choose channels; "
            "leave out picks"
        )
    return open_input(x, options)


def joined_wiring(arrays: Mapping[str, Any], fs: float, options: Mapping[str, Any]) -> Wiring:
    """One leg for each of some inputs, whose channels broadcast."""
    opened: dict[int, Input] = {}
    for name, array in arrays.items():
        if id(array) not in opened:
            opened[id(array)] = open_input(array, options, name).narrowed()
    distinct = list(opened.values())
    refuse_mismatched_labels(distinct)
    stacked = Stacked([given.signal for given in distinct])
    offsets = dict(zip(opened, stacked.offsets, strict=False))
    inputs = [opened[id(array)] for array in arrays.values()]
    rows = [
        offsets[id(array)] + np.arange(given.signal.rows).reshape(given.signal.shape)
        for array, given in zip(arrays.values(), inputs, strict=True)
    ]
    try:
        legs = np.stack(np.broadcast_arrays(*rows), axis=-1)
    except ValueError:
        *others, last = arrays
        shapes = ", ".join(str(given.signal.shape) for given in inputs)
        raise ValueError(
            f"{', '.join(others)} and {last} have channels of shapes {shapes}, which do not "
            "broadcast; give them the same channels"
        ) from None
    names = None
    if all(given.is_labelled for given in inputs):
        labels = np.array([name for given in distinct for name in given.names or ()], object)
        names = tuple(map(", ".join, labels[legs.reshape(-1, len(inputs))]))
    stacked.other_axis = distinct[0].signal.other_axis
    stacked.is_tall_table = distinct[0].signal.is_tall_table
    return Wiring(
        stacked,
        _with_copies_joined(stacked, legs),
        rate(fs, *inputs),
        names,
        inputs[0].start,
        any(given.has_marked_gaps for given in inputs),
        is_cross=True,
        redundancy=max(given.redundancy for given in inputs),
        time_unit=inputs[0].time_unit,
    )


def _with_copies_joined(signal: Signal, legs: Vector) -> Vector:
    """The null distribution depends on which legs are one signal, even if passed as copies."""
    flat = legs.reshape(-1, legs.shape[-1]).copy()
    for first, second in combinations(range(flat.shape[1]), 2):
        differ = np.flatnonzero(flat[:, first] != flat[:, second])
        equal = differ[_equal_rows(signal, flat[differ, first], flat[differ, second])]
        flat[equal, second] = flat[equal, first]
    return flat.reshape(legs.shape)


def _equal_rows(signal: Signal, first: Vector, second: Vector) -> Vector:
    """Where two lists of rows hold the same samples. Most that differ do so at once."""
    still_equal = np.arange(len(first))
    opening = slice(0, 1), slice(0, min(signal.length, _OPENING_SAMPLES))
    blocks = boxes(
        (signal.trials, signal.length), max(_OPENING_SAMPLES, _BLOCK // max(1, len(first)))
    )
    for trials, times in chain([opening], blocks):
        if not len(still_equal):
            break
        a, b = (
            Picked(signal, rows[still_equal]).read(
                np.arange(len(still_equal)), trials, times.start, times.stop
            )
            for rows in (first, second)
        )
        with on_its_device(signal.device_array):
            is_same = ((a == b) | ((a != a) & (b != b))).all(axis=(1, 2))
        still_equal = still_equal[checks.on_host(is_same)]
    return still_equal


def segmented(wiring: Wiring, options: Mapping[str, Any], **fixed: Any) -> Call:
    """The call that cuts the signal into segments. `fixed` are settings that are not options."""
    settings = settings_for(wiring, options, **fixed)
    if settings.poisson and (wiring.legs != wiring.legs[..., :1]).any():
        raise ValueError(
            "poisson=True takes off the noise that one series of counts shares with itself; "
            "different signals share none, so leave it out"
        )
    source = kinds.plain_source(wiring.signal, settings, wiring.legs)
    return wiring.call(source, parse_execution(options)).prepared()


def settings_for(wiring: Wiring, options: Mapping[str, Any], **fixed: Any) -> Settings:
    """Spans that the input itself marks as bad are left out, with no option."""
    if options.get("nan_policy", "raise") == "raise" and wiring.has_marked_gaps:
        is_ragged = isinstance(wiring.signal, UnequalTrials)
        options = {**options, "nan_policy": "split" if is_ragged else "omit"}
    order = wiring.legs.shape[-1]
    return parse_settings(options, wiring.fs, order, wiring.signal, cross=wiring.is_cross, **fixed)


def framing(wiring: Wiring, frame: int, hop: int | None) -> Framing:
    length = wiring.signal.length
    frame = checks.integer("frame", frame, 4, length, f" for x's {length} samples")
    hop = checks.integer("hop", frame // 2 if hop is None else hop, 1)
    starts = hop * np.arange((length - frame) // hop + 1)
    return Framing(frame, hop, wiring.start + (starts + frame / 2) / wiring.fs)


def sliding(
    wiring: Wiring, frame: int, hop: int | None, options: Mapping[str, Any], **fixed: Any
) -> Call:
    frames = framing(wiring, frame, hop)
    framed = wiring.framed(Frames(wiring.signal, frames.frame, frames.hop))
    return replace(segmented(framed, options, **fixed), frames=frames)
