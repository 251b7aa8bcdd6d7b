"""Which of a table's columns tell the time or count the rows, and so are not channels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...base.types import Vector
from .. import timing

_COUNTER_NAME = re.compile(
    r"((sample|packet|frame|row|scan|record|point)s?[ _]?)?(#|no\.?|nr|num|number|index|idx|id|"
    r"count(er)?)?|n|i|k|seq(uence)?|unnamed: 0|__index_level_0__",
    re.I,
)
_CLOCK_WORD = re.compile(r"time|clock|epoch|stamp|micros|millis|\b[mb]?jd\b", re.I)
_AXIS_NAME = re.compile(r"x([-_ ]?(axis|values?))?( ?[(\[]\w+[)\]])?", re.I)
_DATE_PARTS = (
    "#?(yy|yyyy|yr|year)",
    "mm|mo|mon|month",
    "dd|dy|day",
    "hh|hr|hour",
    "mm|mn|min|minute",
    "ss|sec|second",
)


class Roles(NamedTuple):
    counters: list[int]
    times: list[int]
    dates: list[int]
    date_parts: list[int]
    stamps: list[int]
    clock_parts: Sequence[int] = ()
    """The hour, the minute, the second, and perhaps a fraction of it."""


def find(
    columns: Sequence[Vector | None],
    names: Sequence[str] | None,
    units: Sequence[str],
    known: Mapping[int, str],
) -> Roles:
    """`known` is what the file's format says."""
    held = {d: column for d, column in enumerate(columns) if column is not None}
    given = {role: [d for d in held if known.get(d) == role] for role in set(known.values())}
    labels = names or [""] * len(columns)
    numbers = [d for d in held if held[d].dtype.kind in "fiu" and d not in known]
    dates = [d for d in held if held[d].dtype.kind in "SM" and d not in known]
    parts = _date_parts(labels, numbers)
    clock: list[int] = []
    if not parts and not dates:
        parts = [] if names else _unnamed_date_parts(held, numbers)
        clock = [] if parts else _clock_parts(held, numbers, labels)
    numbers = [d for d in numbers if d not in parts and d not in clock]

    # A lone "t" may as well be a temperature.
    times = [
        d
        for d in numbers
        if timing.is_time_name(labels[d]) and (len(labels[d]) > 1 or _is_monotonic(held[d]))
    ][: len(numbers) - 1]
    numbers = [d for d in numbers if d not in times]
    counters = [
        d
        for d in numbers[:-1]
        if _is_counter(held[d], labels[d], units[d], is_first=d == numbers[0])
    ]
    if len(numbers) > 1 + len(counters) and _is_counter(
        held[numbers[-1]], labels[numbers[-1]], "", is_first=False
    ):
        counters.append(numbers[-1])
    numbers = [d for d in numbers if d not in counters]
    if len(numbers) > 1:  # a second clock, or one under a longer name
        later = [
            d
            for d in numbers
            if _CLOCK_WORD.search(labels[d]) and timing.looks_like_time(held[d][:10_000])
        ]
        times += later[: len(numbers) - 1]
        numbers = [d for d in numbers if d not in times]
    if len(numbers) > 1 and not (times or dates or parts or clock or known):
        d = numbers[0]
        is_axis = _AXIS_NAME.fullmatch(labels[d]) or units[d].lower() in timing.PER_SECOND
        is_axis = is_axis or timing.unit_in(labels[d]) is not None
        is_short = len(held[d]) <= 8 and _is_monotonic(held[d])
        rises = timing.looks_like_time(held[d]) or (is_short and is_axis)
        if (not labels[d] or is_axis) and rises:
            times = [d]
    if names is None and counters and not (times or dates or parts or clock or known):
        times = counters[:1]
        counters = counters[1:]  # it may count years as well as rows
    counters = given.get("counter", []) + counters
    times = given.get("time", []) + times
    return Roles(counters, times, dates, parts, given.get("stamp", []), clock)


def _fit(
    held: Mapping[int, Vector], numbers: Sequence[int], limits: Sequence[tuple[int, int]]
) -> list[int]:
    """The leading columns that hold whole numbers within these limits, one after another."""
    parts = []
    for d, (low, high) in zip(numbers[:-1], limits, strict=False):
        values = held[d]
        if not low <= values.min() <= values.max() <= high or ((values % 1).any() and high != 60):
            break
        parts.append(d)
    return parts


def _rises(held: Mapping[int, Vector], parts: Sequence[int]) -> bool:
    """Whether nearly every row comes after the last, by these columns in order."""
    steps = np.diff([held[d][:10_000] for d in parts])
    first_change = np.take_along_axis(steps, (steps != 0).argmax(axis=0)[None], axis=0)
    return steps.shape[1] >= 8 and bool((first_change > 0).mean() > 0.97)


def _unnamed_date_parts(held: Mapping[int, Vector], numbers: Sequence[int]) -> list[int]:
    parts = _fit(held, numbers, [(1700, 2200), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60)])
    return next((parts[:n] for n in range(2, len(parts) + 1) if _rises(held, parts[:n])), [])


def _clock_parts(
    held: Mapping[int, Vector], numbers: Sequence[int], labels: Sequence[str]
) -> list[int]:
    if not numbers or not re.fullmatch("|h|hh|hr|hours?", labels[numbers[0]], re.I):
        return []
    parts = _fit(held, numbers, [(0, 23), (0, 59), (0, 60), (0, 10**9)])
    return next((parts[:n] for n in range(2, len(parts) + 1) if _rises(held, parts[:n])), [])


def _date_parts(names: Sequence[str], numbers: Sequence[int]) -> list[int]:
    for first in numbers:
        parts = []
        for d, pattern in enumerate(_DATE_PARTS, first):
            if d not in numbers[:-1] or not re.fullmatch(pattern, names[d], re.I):
                break
            parts.append(d)
        if len(parts) > 1:
            return parts
    return []


def _is_monotonic(values: Vector) -> bool:
    steps = np.diff(values[:10_000])
    return bool(len(steps) and max((steps >= 0).mean(), (steps < 0).mean()) > 0.9)


def _is_counter(values: Vector, name: str, unit: str, *, is_first: bool) -> bool:
    head = values[:10_000]
    steps = np.diff(head)
    is_whole = (head == np.rint(head)).all()
    if not len(steps) or not is_whole or unit.lower() in timing.PER_SECOND:
        return False
    if name.lower() == "id" and (steps > 0).all():
        return True
    if name and (_COUNTER_NAME.fullmatch(name) or unit.lower() in ("sequence", "rn")):
        return bool(np.median(steps) > 0 and (steps == np.median(steps)).mean() >= 0.9)
    return bool(is_first and len(steps) >= 8 and (steps == 1).mean() >= 0.9)


def counted(values: Vector) -> Vector:
    """A counter that wraps round, as one that goes on."""
    steps = np.diff(values)
    if len(steps) and np.isfinite(steps).all() and (steps < 0).any():
        usual = np.median(steps)
        low = values.min()
        high = values.max()
        period = 1 << int(high).bit_length()
        is_whole_lap = (values[:-1] >= high - usual + 1) & (values[1:] <= low + usual - 1)
        steps = np.where(steps < 0, np.where(is_whole_lap, usual, steps + period), steps)
    return np.append(0, steps.cumsum())
