"""Dates and times of day: reading them, and the sampling rate that they give."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import product
from typing import Any

import numpy as np

from ..base.types import Vector
from . import timing
from .timing import Place, Spacing

_DATES = (
    *(
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%Y/%m/%d",
        "%d-%m-%Y",
        "%m-%d-%Y",
        "%Y-%m-%d",
        "%Y.%m.%d",
        "%Y-%m",
    ),
    *(
        "%d/%m/%y",
        "%m/%d/%y",
        "%d.%m.%y",
        "%d-%b-%Y",
        "%d-%b-%y",
        "%d %b %Y",
        "%b %d, %Y",
        "%B %d, %Y",
        "",
    ),
)
_CLOCKS = ("", "%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "%M:%S.%f")
_DAY = 86400
YEAR = 365.2425 * _DAY
_MONTH = YEAR / 12
_SECOND = np.timedelta64(1, "s")
_LONGEST_HOLIDAY = 11
"""Days from one trading day to the next."""
DATE_LIKE = re.compile(
    r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}(\b|T).*|\d+:\d\d.*|\d{4}-\d\d"
    r"|\d\d? [A-Za-z]{3} \d{4}.*|[A-Za-z]{3,9} \d\d?, \d{4}.*"
)


def readings(cells: Vector, name: str) -> list[Vector]:
    """Each way to read a column of bytes as moments."""
    if re.match(rb"\d{4}-\d\d", cells[0]):
        with suppress(ValueError, Warning), warnings.catch_warnings():
            warnings.simplefilter("error")  # at a time zone
            moments = np.char.rstrip(cells, b"Z").astype("datetime64")
            if not np.isnat(moments).any():
                return [moments]
    texts = [cell.decode(errors="replace") for cell in cells.tolist()]
    found = [np.array(list(map(_in_utc, text)), "datetime64[us]") for text in _parsed(texts)]
    if not found:
        raise unclear(name, texts[0], "are not all in one known form")
    if b":" in cells[0] and not re.search(rb"[-/]|\..*\.|[A-Za-z]{3}", cells[0]):  # no date
        for moments in found:
            wraps = np.diff(moments) < -np.timedelta64(12, "h")
            moments[1:] += wraps.cumsum() * np.timedelta64(1, "D")
    return found


def unclear(name: str, example: str, problem: str) -> ValueError:
    return ValueError(
        f"the dates in {name!r}, such as {example!r}, {problem}; "
        "write them as 2024-01-31, or pass time_column=False and give fs yourself"
    )


def from_parts(parts: Sequence[Vector]) -> Vector:
    """From columns of the year, the month, and perhaps the day, hour, minute and second."""
    if not all(np.isfinite(part).all() and abs(part).max() < 1e4 for part in parts):
        raise ValueError("a part of a date is missing; mend it, or pass time_column=False")
    year, month, *rest = parts
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    moments = (12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
    seconds: Any = sum(p * size for p, size in zip(rest, (_DAY, 3600, 60, 1), strict=False))
    if rest:  # days count from 1
        seconds = seconds - _DAY
    return np.asarray(moments + np.rint(1e6 * seconds).astype("m8[us]"))


def spacing(moments: Vector, name: str, place: Place, *, fill: bool | None = None) -> Spacing:
    """In samples a second. Months count as equal, and so do trading days."""
    seconds = (moments.astype(np.promote_types(moments.dtype, "M8[s]")) - moments[0]) / _SECOND
    steps = np.diff(seconds) / _DAY
    if len(steps) and np.median(steps) >= 28 and _is_monthly(moments):
        months = moments.astype("M8[M]").astype(float)
        return timing.spacing(months, name, 1 / _MONTH, place, fill=fill)
    if not fill and _are_trading_days(moments, steps):
        return Spacing(
            None,
            note=f"the dates in {name!r} leave out weekends and holidays, of up to "
            f"{steps.max() - 1:.0f} days; trading days are taken as evenly spaced, with no rate",
        )
    return timing.spacing(seconds, name, 1, place, fill=fill)


def rate_of(times: Vector, name: str, unit: str, notes: list[str]) -> float | None:
    """From an array of dates or of numbers. A unit that has to be assumed goes into `notes`."""
    place = "sample {}".format
    if times.dtype.kind == "M":
        return spacing(times, name, place).fs
    last_name = re.split(r"[./]", name)[-1]
    per_second = timing.PER_SECOND.get(unit.lower()) or timing.unit_in(last_name)
    if not per_second:
        per_second, note = timing.guessed_unit(times.astype(float), name)
        notes += [note] if note else []
    return timing.spacing(times.astype(float), name, per_second, place).fs


def _is_monthly(moments: Vector) -> bool:
    days = moments.astype("M8[D]")
    return bool(np.ptp((days - moments.astype("M8[M]")).astype(int)) <= 3 and _weekdays(days) > 1)


def _weekdays(moments: Vector) -> int:
    return len(np.unique(moments.astype("M8[D]").astype(int) % 7))


def _are_trading_days(moments: Vector, steps: Vector) -> bool:
    whole = np.rint(steps)
    if len(steps) < 5 or not abs(steps - whole).max() < 0.05:  # summer time moves a stamp an hour
        return False
    is_daily = np.median(whole) == whole.min() == 1 and 2 < whole.max() <= _LONGEST_HOLIDAY
    return bool(is_daily and _weekdays(moments) <= 5)


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _parsed(cells: Sequence[str]) -> list[list[datetime]]:
    with suppress(ValueError):
        return [list(map(datetime.fromisoformat, cells))]
    found = []
    has_fraction = any(re.search(r":\d\d[.,]", cell) for cell in cells)
    for date, clock in product(_DATES, _CLOCKS):
        form = f"{date} {clock}".strip()
        if has_fraction or "%f" not in form:
            with suppress(ValueError):
                whole = map(_with_fraction, cells) if "%f" in form else cells
                found.append([datetime.strptime(cell, form) for cell in whole])
    return found


def _with_fraction(cell: str) -> str:
    """Some programs leave the fraction off a whole second, or write it after a comma."""
    if re.search(r":\d\d$", cell):
        return cell + ".0"
    return re.sub(r"(:\d\d)[.,](\d{1,6})\d*", r"\1.\2", cell)
