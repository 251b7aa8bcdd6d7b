"""The door: a public call's arguments, checked once, become a `Call`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.arrays import on_its_device
from ..base import checks
from ..base.settings import Settings
from ..base.slicing import nested_boxes
from ..base.types import Vector
from ..engine.scheduling.job import Execution, Job
from ..engine.signals.rows import Channels, Frames, Signal, Stacked
from ..engine.sources.kinds import source_for
from ..engine.sources.segments import Source
from ..engine.sums.recipe import Recipe
from .inputs import Input, open_input, rate
from .options import parse_execution, parse_settings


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

    def framed(self, frames: Signal) -> Wiring:
        """`frames` has the same rows, each cut into as many."""
        count = frames.shape[-1]
        return replace(
            self, signal=frames, legs=self.legs[..., None, :] * count + np.arange(count)[:, None]
        )


@dataclass(frozen=True)
class Call:
    source: Source
    execution: Execution
    channels: tuple[str, ...] | None = None
    times: Vector | None = None

    @property
    def settings(self) -> Settings:
        return self.source.settings

    def job(self, recipe: Recipe) -> Job:
        return Job(self.source.with_patterns(recipe.patterns), recipe, self.execution)


def own_wiring(x: Any, fs: float, order: int, options: Mapping[str, Any]) -> Wiring:
    """Each channel of x with itself."""
    given = open_input(x, options).narrowed()
    signal = given.signal
    legs = np.arange(signal.rows).repeat(order).reshape(*signal.shape, order)
    names = given.names if given.is_labelled else None
    return Wiring(signal, legs, rate(fs, given), names, given.start, given.has_marked_gaps)


def listed_wiring(given: Input, fs: float, legs: Vector, names: tuple[str, ...] | None) -> Wiring:
    return Wiring(
        given.signal, legs, rate(fs, given), names, given.start, given.has_marked_gaps, True
    )


def cross_wiring(
    x: Any, y: Any, z: Any, fs: float, triples: Any, options: Mapping[str, Any]
) -> Wiring:
    """Three signals, or triples of the channels of one. No row is transformed twice."""
    if (y is None, z is None) != (triples is not None,) * 2:
        raise TypeError("pass either the signals x, y and z, or x and triples=; name fs as fs=")
    if triples is None:
        return joined_wiring({"x": x, "y": y, "z": z}, fs, options)
    given = open_listed(x, options, "triples")
    legs = given.tuples("triples", triples, 3)
    names = tuple(", ".join(map(given.label, own)) for own in legs) if given.is_labelled else None
    return listed_wiring(given, fs, legs, names)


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
    inputs: list[Input] = []
    for k, (name, array) in enumerate(arrays.items()):
        same = [
            old for old, earlier in zip(inputs, arrays.values(), strict=False) if earlier is array
        ]
        new = same[0] if same else open_input(array, options, name).narrowed()
        inputs.append(next((old for old in inputs[:k] if _is_same(old, new)), new))
    distinct = list({id(given): given.signal for given in inputs}.values())
    stacked = Stacked(distinct)
    shapes = [given.signal.shape for given in inputs]
    numbers = [
        stacked.offsets[distinct.index(given.signal)] + np.arange(given.signal.rows).reshape(shape)
        for given, shape in zip(inputs, shapes, strict=True)
    ]
    try:
        legs = np.stack(np.broadcast_arrays(*numbers), axis=-1)
    except ValueError:
        raise ValueError(
            f"{' and '.join(', '.join(arrays).rsplit(', ', 1))} have channels of shapes "
            f"{', '.join(map(str, shapes))}, which do not broadcast; give them the same channels"
        ) from None
    names = None
    if all(given.is_labelled for given in inputs):
        labels = [
            name for given in {id(g): g for g in inputs}.values() for name in given.names or ()
        ]
        names = tuple(", ".join(labels[k] for k in own) for own in legs.reshape(-1, len(inputs)))
    stacked.other_axis, stacked.is_tall_table = distinct[0].other_axis, distinct[0].is_tall_table
    gaps = any(given.has_marked_gaps for given in inputs)
    return Wiring(stacked, legs, rate(fs, *inputs), names, inputs[0].start, gaps, True)


def _is_same(first: Input, second: Input) -> bool:
    """The null distribution depends on which legs are one signal, even if passed as copies."""
    a, b = first.signal, second.signal
    if a is b or not isinstance(a, Channels) or not isinstance(b, Channels):
        return a is b
    if a.array.shape != b.array.shape or a.xp is not b.xp or first.fs != second.fs:
        return False
    if a.device_array is not None and a.array.device != b.array.device:
        return False
    with on_its_device(a.device_array):
        for rows, trials, times in nested_boxes((a.rows, a.trials, a.length), 1 << 16):
            where = np.arange(rows.start, rows.stop), trials, times.start, times.stop
            if not a.xp.array_equal(a.read(*where), b.read(*where), equal_nan=True):
                return False
    return True


def segmented(wiring: Wiring, options: Mapping[str, Any], **fixed: Any) -> Call:
    """The call that cuts the signal into segments. `fixed` are settings that are not options."""
    settings = settings_for(wiring, options, **fixed)
    if settings.poisson and (wiring.legs != wiring.legs[..., :1]).any():
        raise ValueError(
            "poisson=True takes off the noise that one series of counts shares with itself; "
            "different signals share none, so leave it out"
        )
    source = source_for(wiring.signal, settings, wiring.legs)
    return Call(source, parse_execution(options), wiring.names)


def settings_for(wiring: Wiring, options: Mapping[str, Any], **fixed: Any) -> Settings:
    """Spans that the input itself marks as bad are left out, with no option."""
    if wiring.has_marked_gaps and options.get("nan_policy", "raise") == "raise":
        options = {**options, "nan_policy": "omit"}
    order = wiring.legs.shape[-1]
    return parse_settings(options, wiring.fs, order, wiring.signal, cross=wiring.is_cross, **fixed)


def frame_and_hop(signal: Signal, frame: int, hop: int | None) -> tuple[int, int]:
    frame = checks.integer("frame", frame, 4, signal.length, f" for x's {signal.length} samples")
    return frame, checks.integer("hop", frame // 2 if hop is None else hop, 1)


def frame_times(wiring: Wiring, frame: int, hop: int) -> Vector:
    count = (wiring.signal.length - frame) // hop + 1
    return np.asarray(wiring.start + (np.arange(count) * hop + frame / 2) / wiring.fs)


def sliding(
    wiring: Wiring, frame: int, hop: int | None, options: Mapping[str, Any], **fixed: Any
) -> Call:
    frame, hop = frame_and_hop(wiring.signal, frame, hop)
    call = segmented(wiring.framed(Frames(wiring.signal, frame, hop)), options, **fixed)
    return replace(call, times=frame_times(wiring, frame, hop))
