"""From a table's columns to channels at a rate. Text, spreadsheets and Parquet all come here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from ...base import checks
from ...base.types import Vector
from .. import dates, timing
from ..recording import Contents, Track
from ..timing import Place, Spacing
from . import roles
from .roles import Roles

_FEWEST_TOTALLED = 8
"""Rows. A shorter table of small whole numbers may end with its sums by chance."""
_SERIAL_EPOCH = np.datetime64("1899-12-30")


@dataclass(frozen=True)
class Table:
    columns: Sequence[Vector | None]
    """Numbers, moments, dates as bytes, or None for text."""
    names: Sequence[str] | None
    place: Place
    units: Sequence[str] = ()
    known_roles: Mapping[int, str] = field(default_factory=dict)
    stated_rates: Mapping[float, str] = field(default_factory=dict)
    has_labels: bool = False
    """Whether a column of text changes from row to row."""

    def column(self, d: int) -> Vector:
        column = self.columns[d]
        assert column is not None
        return column

    def label(self, d: int) -> str:
        return self.names[d] if self.names else ""

    def name(self, d: int) -> str:
        return self.label(d) or str(d)

    def unit(self, d: int) -> str:
        return self.units[d] if d < len(self.units) else ""


@dataclass(frozen=True)
class _Clock:
    """What the columns say of the time."""

    spacing: Spacing
    origin: str = ""
    is_reversed: bool = False
    start: datetime | None = None
    name: str = ""
    """Of a column of numbers, with its unit."""


def table_contents(table: Table, time_column: Any, fill: bool) -> tuple[Contents, bool]:
    """The channels, and whether any column would have shown a missing row."""
    if not any(len(column) for column in table.columns if column is not None):
        raise ValueError("it has no samples to read")
    units = list(map(table.unit, range(len(table.columns))))
    table = _without_margin(table)
    has_totals = _ends_with_totals(table)
    if has_totals:
        table = replace(table, columns=[c if c is None else c[:-1] for c in table.columns])
    found = roles.find(table.columns, table.names, units, table.known_roles)
    if time_column is not None and time_column is not False:
        found = _with_chosen(table, found, time_column)
    aside = {d: role for role, members in found._asdict().items() for d in members}
    kept = [d for d, column in enumerate(table.columns) if column is not None and d not in aside]

    if not kept:
        raise ValueError("it has times and no other column of numbers; check its format")

    with np.errstate(all="ignore"):
        clock = _Clock(Spacing(None)) if time_column is False else _clock(table, found, fill)
    notes = [clock.spacing.note] if clock.spacing.note else []
    if has_totals:
        notes.append("its last row holds the totals of the columns, and is left out")
    if clock.is_reversed:
        notes.append("its newest row comes first, so it is turned round")
    fs, origin = _rate(table, clock, notes)
    if origin != clock.origin:  # the header's rate confirms the unit
        notes = [note for note in notes if timing.ASSUMED not in note]
    for d in found.times[1:]:
        if not timing.is_time_name(table.label(d)):
            notes.append(f"the column {table.name(d)!r} is another clock, and is left out")
    columns = [table.column(d)[:: -1 if clock.is_reversed else 1] for d in kept]
    if (slots := clock.spacing.slots) is not None:
        given = columns
        columns = list(np.full((len(kept), slots[-1] + 1), np.nan))
        for column, values in zip(columns, given, strict=True):
            column[slots] = values

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        return np.array([columns[k][start:stop] for k in rows])

    names = [table.label(d) or str(k) for k, d in enumerate(kept)]
    tracks = [
        Track(name, fs, len(columns[0]), origin, table.unit(d))
        for name, d in zip(names, kept, strict=True)
    ]
    known: dict[str, Any] = {"start": clock.start}
    if fs is not None:
        known["time_unit"] = timing.unit_of_rate(clock.name, "", fs)
    set_aside = [
        f"column {table.name(d)!r}: {_WHY.get(aside.get(d, ''), 'not numbers')}"
        for d in range(len(table.columns))
        if d not in kept
    ]
    dtype = np.result_type(*columns)
    return Contents(tracks, dtype, fetch, set_aside, notes, is_loaded=True, known=known), bool(
        aside
    )


def _ends_with_totals(table: Table) -> bool:
    """Whether the last row is the sum of the others, in every column of numbers and in two or more.

    One column alone could end so by chance.
    """
    numbers = [c for c in table.columns if c is not None and c.dtype.kind in "if"]
    if len(numbers) < 2 or len(numbers[0]) < _FEWEST_TOTALLED:
        return False
    with np.errstate(all="ignore"):
        return all(
            column[-1] != 0 and np.isclose(np.nansum(column[:-1]), column[-1], rtol=1e-6, atol=0)
            for column in numbers
        )


def _without_margin(table: Table) -> Table:
    """A column with no name and no value is only the space beside a table."""

    def is_void(d: int) -> bool:
        column = table.columns[d]
        if table.label(d) or column is None or column.dtype.kind != "f":
            return False
        return bool(np.isnan(column[0]) and np.isnan(column).all())

    void = list(map(is_void, range(len(table.columns))))
    columns = [
        None if is_out else column for column, is_out in zip(table.columns, void, strict=True)
    ]
    return table if all(void) else replace(table, columns=columns)


_WHY = {
    "counters": "a counter",
    "times": "times",
    "dates": "dates",
    "date_parts": "part of the date",
    "stamps": "times of arrival",
    "clock_parts": "part of the time",
}


def _with_chosen(table: Table, found: Roles, wanted: Any) -> Roles:
    usable = [d for d, column in enumerate(table.columns) if column is not None]
    matches = [d for d in usable if wanted in (table.name(d), d, str(d))]
    if not matches:
        listed = checks.abridged([f"{d} {table.name(d)!r}" for d in usable])
        raise ValueError(f"time_column={wanted!r} is not in it; choose from {listed}")
    d = matches[0]
    others = [*found.counters, *found.dates, *found.date_parts, *found.stamps, *found.clock_parts]
    if table.column(d).dtype.kind in "SM":
        return Roles([], [], [d], [], [k for k in (*others, *found.times) if k != d])
    return Roles([], [d], [], [], [k for k in others if k != d])


def _clock(table: Table, found: Roles, fill: bool) -> _Clock:
    """Dates and times outrank a counter, which may start again when a logger does."""
    try:
        if found.date_parts:
            moments = dates.from_parts(list(map(table.column, found.date_parts)))
            return _dated(table, [moments], table.name(found.date_parts[0]), fill)
        if found.clock_parts:
            return _by_clock_parts(table, found.clock_parts, fill)
        if found.times:
            return _timed(table, found.times[0], fill)
        if found.dates:
            return _dated(table, _readings(table, found.dates), table.name(found.dates[0]), fill)
    except ValueError:
        if not (found.counters and len(table.stated_rates) == 1):
            raise
        counter = _by_counters(table, found.counters, fill)
        note = "its times are uneven, but its counter misses no row, so the stated rate is used"
        return _Clock(counter._replace(note=counter.note or note))
    return _Clock(_by_counters(table, found.counters, fill))


def _by_counters(table: Table, counters: Sequence[int], fill: bool) -> Spacing:
    """They give no rate, and show whether a row is missing."""
    found = Spacing(None)
    for d in counters:
        counts = roles.counted(table.column(d))
        if len(counts) > 1 and (np.diff(counts) > 0).mean() > 0.9:  # or it counts packets
            try:
                found = timing.spacing(counts, table.name(d), 1, table.place, fill=fill)
            except timing.UnevenError as error:
                if table.label(d).lower() != "id":  # which need not count at all
                    raise
                found = Spacing(
                    None, note=f"the column 'id' skips ({error.detail}); the rows are taken as even"
                )
    return found._replace(fs=None)


def _by_clock_parts(table: Table, parts: Sequence[int], fill: bool) -> _Clock:
    columns = list(map(table.column, parts))
    seconds = sum(column * size for column, size in zip(columns, (3600, 60, 1), strict=False))
    note = f"the first {len(parts)} columns are taken as the time of day"
    if len(parts) > 3:
        per_second = next(size for size in (1e3, 1e6, 1e9, np.inf) if columns[3].max() < size)
        seconds = seconds + columns[3] / per_second
    seconds = np.unwrap(seconds, period=86400)
    try:
        found = timing.spacing(seconds, table.name(parts[0]), 1, table.place, fill=fill)
    except timing.UnevenError:
        return _Clock(Spacing(None, note=f"{note}, which is uneven; give fs yourself"))
    return _Clock(found._replace(note=note), "the time of day")


def _readings(table: Table, columns: Sequence[int]) -> list[Vector]:
    cells = table.column(columns[0])
    if cells.dtype.kind == "M":
        return [cells]
    for d in columns[1:2]:  # the date and the time of day may have a column each
        other = table.column(d)
        if other.dtype.kind == "S" and (b":" in cells[0]) != (b":" in other[0]):
            day, clock = (other, cells) if b":" in cells[0] else (cells, other)
            cells = np.char.add(np.char.add(day, b" "), clock)
    return dates.readings(cells, table.name(columns[0]))


def _oldest_first(values: Vector, place: Place) -> tuple[Vector, Place, bool]:
    if len(values) < 2 or not values[-1] < values[0] or (values[1:] > values[:-1]).mean() > 0.1:
        return values, place, False
    return values[::-1], lambda row: place(len(values) - 1 - row), True


def _timed(table: Table, d: int, fill: bool) -> _Clock:
    times, place, is_reversed = _oldest_first(table.column(d), table.place)
    name, note = table.name(d), ""
    per_second = timing.PER_SECOND.get(table.unit(d).lower()) or timing.unit_in(name)
    if not per_second and 19e6 < times.min() <= times.max() < 21e6 and (times % 100 < 32).all():
        day = table.column(d)  # such as 20240131
        return _dated(
            table, [dates.from_parts([day // 1e4, day // 100 % 100, day % 100])], name, fill
        )
    is_day = 2e4 < times.min() <= times.max() < 7e4 and not (times % 1).any()
    if is_day and not per_second and "date" in name.lower():  # a spreadsheet's serial dates
        return _dated(table, [_SERIAL_EPOCH + table.column(d).astype("m8[D]")], name, fill)
    if table.has_labels and (np.diff(times[:1000]) == 0).mean() > 0.4:
        raise _long_table(name)
    is_count = not table.names and (np.diff(times[:100]) == 1).all()
    if not per_second:
        per_second, note = timing.guessed_unit(times, name)
    found = timing.spacing(
        (times - times[0]) * 1.0 if times.dtype.kind != "f" else times,
        name,
        per_second,
        place,
        fill=fill,
    )
    found = found._replace(note="; ".join(filter(None, [note, found.note])))
    if is_count and table.stated_rates:
        found = found._replace(fs=None)
    if is_count and not table.stated_rates and not table.label(d):
        found = found._replace(note="")  # a rate of 1 is that of no rate
    return _Clock(
        found, f"the times in column {name!r}", is_reversed, name=f"{name} {table.unit(d)}"
    )


def _long_table(name: str) -> ValueError:
    return ValueError(
        f"each time in {name!r} comes several times, with a label, as in a long table; "
        "give each label a column of its own, as pandas' pivot does"
    )


def _dated(table: Table, readings: Sequence[Vector], name: str, fill: bool) -> _Clock:
    """Of the ways to read the dates, the one that spaces them evenly."""
    clocks, failures = {}, []
    for reading in readings:
        moments, place, is_reversed = _oldest_first(reading, table.place)
        if table.has_labels and (np.diff(moments[:1000]).astype(float) == 0).mean() > 0.4:
            raise _long_table(name)
        try:
            found = dates.spacing(moments, name, place, fill=fill)
            start = moments[0].astype("M8[us]").item()
            start = start if isinstance(start, datetime) else None
            clocks[found.fs] = _Clock(found, f"the dates in column {name!r}", is_reversed, start)
        except ValueError as error:
            failures.append((np.ptp(reading), error))
    if not clocks:
        raise min(failures, key=lambda failure: failure[0])[1]
    if len(clocks) > 1:
        raise dates.unclear(name, str(readings[0][-1])[:10], "may have the day or the month first")
    return next(iter(clocks.values()))


def _rate(table: Table, clock: _Clock, notes: list[str]) -> tuple[float | None, str]:
    """Times are trusted over a header, since an export may keep only some of the samples."""
    measured, slack, *_ = clock.spacing
    stated = table.stated_rates
    listing = " and ".join(f"{rate:g} Hz by {words}" for rate, words in stated.items())
    if measured is None and len(stated) > 1:
        notes.append(f"it states a rate of {listing}, so neither is used; give fs yourself")
    if measured is None:
        return next(iter(stated.items())) if len(stated) == 1 else (None, "")
    for rate, words in stated.items():
        if abs(rate - measured) <= slack:
            return rate, words
    if stated and not any(math.isclose(rate, measured, rel_tol=0.01) for rate in stated):
        notes.append(
            f"it states a rate of {listing}, but {clock.origin} give {measured:g}, which is used"
        )
    return measured, clock.origin
