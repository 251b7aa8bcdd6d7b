"""The sampling rate from a column of times, which must be evenly spaced but for jitter."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base import checks
from ..base.types import Vector

_TIME_NAME = re.compile(
    r"(?:(?:elapsed|rel|relative|unix|epoch|utc|local|sample)[ _]?)?"
    r"(?:t(?![a-z])|date[ _]?time|flow[ _-]time|time ?stamps?|"
    r"times?|zeit|temps|tiempo|tempo|s(?:ec(?:ond)?s?)|ms|millis|"
    r"years?|jahr|date)(?:[ _]elapsed| since start)?"
    r"(?:[ _/]*(?:in )?[(\[]?(?P<unit>[a-zµμ]+)[)\]]?)?"
)
PER_SECOND = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "stamp", "utc"], 1.0),
    **dict.fromkeys(["y", "yr", "year", "years"], 1.0),  # a rate per year is left as it is
    **dict.fromkeys(["ms", "msec", "millis", "millisecond", "milliseconds"], 1e3),
    **dict.fromkeys(["us", "µs", "μs", "usec", "microsecond", "microseconds"], 1e6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e9),
    "ps": 1e12,
    **dict.fromkeys(["min", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 1 / 3600),
    **dict.fromkeys(["d", "day", "days"], 1 / 86400),
}
_DRIFT = 0.005
"""The share of a record's length by which its times may stray from a straight line."""
_MOST_FILLED = 10
_SLOW_STEP = 300
"""Seconds. Records that are sampled no faster are read in cycles a day."""
ASSUMED = "state no unit, and are taken as seconds"

Place = Callable[[int], str]
"""Says where a sample is in its file."""


class Spacing(NamedTuple):
    fs: float | None
    slack: float = 0
    """How far the times leave the rate open."""
    note: str = ""
    slots: Vector | None = None
    """If gaps are to be filled, each sample's place among all."""


class UnevenError(ValueError):
    detail = ""
    """Where the times first go wrong."""


def is_time_name(name: str) -> bool:
    match = _TIME_NAME.fullmatch(name.strip().lower())
    return match is not None and (match["unit"] or "s") in PER_SECOND


def unit_in(name: str) -> float | None:
    """The units in a second, if the name says."""
    name = name.strip().lower()
    match = _TIME_NAME.fullmatch(name) or re.search(r"(?:[(\[]| / )(?P<unit>\w+)[)\]]?$", name)
    unit = (match and match["unit"]) or name
    return None if unit in ("stamp", "utc") else PER_SECOND.get(unit)


def guessed_unit(times: Vector, name: str) -> tuple[float, str]:
    """For times that state no unit: the units in a second, and a note of what was assumed."""
    first = times[0]
    step = np.median(np.diff(times[:1000])) if len(times) > 1 else 0
    for unit, per_second in ("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9):
        if 6e8 < first / per_second < 4e9:
            return per_second, f"the times in {name!r} are taken as {unit} since 1970"
    usual = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200])
    is_usual = "date" in name.lower() or (abs(86400 * step / usual - 1) < 1e-3).any()
    if 2e4 < first < 7e4 and is_usual:
        return 1 / 86400, (
            f"the times in {name!r} look like a spreadsheet's serial dates, and are taken as days; "
            "if they are seconds, pass time_column=False and give fs yourself"
        )
    if 6e8 < first < 4e9:  # seconds since 1970
        return 1, ""
    return 1, f"the times in {name!r} {ASSUMED}; if they are not, give fs yourself"


def unit_of_rate(name: str, unit: str, fs: float | None) -> str:
    """The unit of time in which a reader would think of the record. `fs` is per second, or year."""
    if re.search(r"\b(y|yr|years?|jahr)\b", f"{name} {unit}".lower().replace("_", " ")):
        return "year"
    return "day" if fs and fs <= 1 / _SLOW_STEP else "s"


def looks_like_time(values: Vector) -> bool:
    """Whether a column with no telling name rises in steps that are nearly all alike."""
    steps = np.diff(values)
    if len(steps) < 8 or not np.median(steps) > 0:
        return False
    return bool(
        np.mean(abs(steps / np.median(steps) - 1) < 0.45) >= 0.9 and (steps > 0).mean() > 0.99
    )


def spacing(
    times: Vector, name: str, per_second: float, place: Place, *, fill: bool | None = None
) -> Spacing:
    """The mean rate, to the digits that the times support. `fill` is None where it cannot be."""
    steps = np.diff(times)
    if not len(steps):
        return Spacing(None)
    if steps.max() < 1.01 * steps.min():
        usual = steps[0]
        odd = np.zeros(1, bool)
    else:
        usual = np.nan
        if np.isfinite(steps).any():
            usual = np.nanmedian(np.r_[steps, steps[:1]], overwrite_input=True)
        odd = ~(abs(steps - usual) <= 0.55 * usual) | (steps <= 0)
    slots = None
    strides = np.broadcast_to(1, steps.shape)
    note = ""
    if fill and odd.any() and (slots := _slots(times, usual)) is not None:
        strides = np.diff(slots)
        odd = np.zeros(1, bool)
        note = f"{slots[-1] + 1 - len(slots)} missing samples are filled with NaN"

    span = times[-1] - times[0]
    step = span / strides.sum()
    error = strides * -step  # in place from here, since the column may fill much of the memory
    error += steps
    np.abs(np.cumsum(error, out=error), out=error)
    if not odd.any() and error.max() > max(0.55 * step, _DRIFT * span):
        wander = 2 * np.std(steps / strides) * np.sqrt(len(steps))
        odd = error > max(0.55 * step, _DRIFT * span, wander)
    elif odd.any() and _is_rounded(times, steps, error):
        odd = np.zeros(1, bool)
    if odd.any():
        raise _uneven(name, steps, usual, odd, place, can_fill=fill is False)

    exact = per_second / step
    slack = exact * (2 * error.max() / span + 1e-12)
    rounded = (float(f"{exact:.{digits}g}") for digits in range(1, 18))
    fs = next(value for value in rounded if abs(value - exact) <= min(slack, _DRIFT * exact))
    period = np.rint(1 / exact)
    if period > 1 and abs(1 / period - exact) <= min(slack, abs(fs - exact)):
        fs = float(1 / period)
    return Spacing(fs, slack, note, slots)


def _slots(times: Vector, usual: float) -> Vector | None:
    """If each gap is a whole number of steps. A row with no time is one step."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < len(times) or not usual > 0:
        return None
    ratios = np.diff(times) / usual
    whole = np.rint(ratios)
    if whole.min() < 1 or abs(ratios - whole).max() > 0.3 or whole.mean() > _MOST_FILLED:
        return None
    return np.append(0, whole.cumsum()).astype(int)


def _is_rounded(times: Vector, steps: Vector, error: Vector) -> bool:
    """Whether the last printed digit explains the steps. A few long ones are gaps instead."""
    if not np.isfinite(times).all() or not times[-1] > times[0] or steps.min() < 0:
        return False
    digit = _resolution(times) * 1.001
    is_plain = abs(steps.mean() / digit - 1) > 0.05 and (steps > 0).sum() >= 3
    is_regular = (steps > steps.mean()).sum() >= 3 and error.max() <= digit
    return bool(is_plain and is_regular and np.ptp(steps) <= digit)


def _uneven(
    name: str, steps: Vector, usual: float, odd: Vector, place: Place, *, can_fill: bool
) -> UnevenError:
    first, *others = np.flatnonzero(odd).tolist()
    detail = f"at {place(first + 1)} it steps by {steps[first]:.6g}, and usually by {usual:.6g}"
    if others:
        places = [place(row + 1) for row in others[:3]] + [""] * len(others[3:])
        detail += f" (also at {checks.abridged(places, 3)})"
    problem = "runs backwards" if usual < 0 else "is not evenly spaced"
    remedy = "pass empty_rows='gap' to fill gaps with NaN" if can_fill else "resample the data"
    error = UnevenError(
        f"the time column {name!r} {problem}: {detail}; {remedy}, "
        "or pass time_column=False to ignore the times"
    )
    error.detail = detail
    return error


def _resolution(times: Vector) -> float:
    """The last printed digit, whether the decimals or the significant digits were fixed."""
    largest = abs(times).max()
    digit = 10.0 ** np.floor(np.log10(largest))
    late = times[abs(times) >= digit] if (abs(times) >= digit).sum() > 8 else times
    for _ in range(15):
        if (abs(late / digit - np.rint(late / digit)) < 1e-3).all():
            return float(digit)
        digit /= 10
    is_single = (times.astype(np.float32) == times).all()
    return float(4 * np.spacing(np.float32(largest) if is_single else largest))
