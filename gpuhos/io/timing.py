"""The sampling rate from a column of times or dates, which must be evenly spaced."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import product

import numpy as np

from ..base.settings import Vector

_TIME_NAME = re.compile(
    r"(?:(?:elapsed|rel|relative|unix)[ _]?)?"
    r"(?:t(?![a-z])|timestamps?|times?|zeit|temps|tiempo|tempo|s(?:ec(?:ond)?s?)|ms|millis|years?|jahr|date)"
    r"(?:[ _/]*(?:in )?[(\[]?(?P<unit>[a-zµμ]+)[)\]]?)?"
)
_PER_SECOND = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "stamp", "utc"], 1.0),
    **dict.fromkeys(["y", "yr", "year", "years"], 1.0),  # a rate per year is left as it is
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e3),
    **dict.fromkeys(["us", "µs", "μs", "microseconds"], 1e6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e9),
    **dict.fromkeys(["min", "minutes"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hours"], 1 / 3600),
    **dict.fromkeys(["d", "days"], 1 / 86400),
}
_DATES = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%m-%Y", "%m-%d-%Y", "%Y-%m-%d", "%Y-%m"),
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
_DAY, _MONTH = 86400, 365.2425 * 86400 / 12
_JITTER = 0.02
"""The share of a step by which a time may be off, beyond its printed digits."""

DATE_LIKE = re.compile(
    r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}(\b|T).*|\d+:\d\d.*|\d{4}-\d\d"
    r"|\d\d? [A-Za-z]{3} \d{4}.*|[A-Za-z]{3,9} \d\d?, \d{4}.*"
)

Place = Callable[[int], str]
"""Says where a sample is in its file."""


def is_time_name(name: str) -> bool:
    match = _TIME_NAME.fullmatch(name.strip().lower())
    return match is not None and (match["unit"] or "s") in _PER_SECOND


def units_per_second(name: str) -> float:
    name = name.strip().lower()
    match = _TIME_NAME.fullmatch(name)
    return _PER_SECOND.get((match and match["unit"]) or name, 1.0)


def looks_like_time(values: Vector) -> bool:
    """Whether a column with no telling name rises in steps that are nearly all alike."""
    steps = np.diff(values)
    if len(steps) < 8 or not np.median(steps) > 0:
        return False
    return bool(
        np.mean(abs(steps / np.median(steps) - 1) < 0.45) >= 0.9 and (steps > 0).mean() > 0.99
    )


def rate(times: Vector, name: str, per_second: float, place: Place) -> float:
    """Samples per second, to the digits that the times support."""
    steps = np.diff(times)
    if not len(steps):
        return np.nan
    usual, span = (
        np.nanmedian(np.r_[steps, steps[:1]]) if np.isfinite(steps).any() else np.nan,
        times[-1] - times[0],
    )
    step = span / len(steps)
    odd = ~(abs(steps - usual) <= 0.55 * usual) | (steps <= 0)
    error = abs(times - times[0] - step * np.arange(len(times)))
    if not odd.any():
        odd = (error > min(0.55 * step, _JITTER * step + _resolution(times)))[1:]
    if odd.any():
        k = int(odd.argmax())
        problem = "runs backwards" if usual < 0 else "is not evenly spaced"
        raise ValueError(
            f"the time column {name!r} {problem}: at {place(k + 1)} it steps by {steps[k]:.6g}, "
            f"and usually by {usual:.6g}; resample the data, "
            "or pass time_column=False to ignore the times"
        )
    exact = per_second / step
    slack = exact * (2 * error.max() / span + 1e-12)
    rounded = (float(f"{exact:.{digits}g}") for digits in range(1, 18))
    return next(value for value in rounded if abs(value - exact) <= slack)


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


def rate_of_dates(cells: Sequence[str], name: str, place: Place) -> float:
    """Samples per second. Of the ways to read the dates, the one that spaces them evenly."""
    rates, failure = set(), None
    for moments in _readings(cells):
        seconds = np.array([(moment - moments[0]).total_seconds() for moment in moments])
        try:
            if (
                len(moments) > 1
                and np.median(np.diff(seconds)) >= 28 * _DAY
                and _is_monthly(moments)
            ):
                months = np.array([12.0 * moment.year + moment.month for moment in moments])
                rates.add(rate(months, name, 1 / _MONTH, place))
            else:
                has_no_date = moments[0].year == 1900 and not re.search("[-/]", cells[0])
                rates.add(
                    rate(
                        np.unwrap(seconds, period=_DAY) if has_no_date else seconds, name, 1, place
                    )
                )
        except ValueError as error:
            failure = failure or error
    if len(rates) == 1:
        return rates.pop()
    problem = "may have the day or the month first" if rates else "are not all in one known form"
    raise (not rates and failure) or ValueError(
        f"the dates in {name!r}, such as {cells[0]!r}, {problem}; "
        "write them as 2024-01-31, or pass time_column=False and give fs yourself"
    )


def _is_monthly(moments: Sequence[datetime]) -> bool:
    days = [moment.day for moment in moments]
    return max(days) - min(days) <= 3 and len({m.toordinal() % 7 for m in moments}) > 1


def _readings(cells: Sequence[str]) -> list[list[datetime]]:
    def aware(moment: datetime) -> datetime:
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    with suppress(ValueError):
        return [[aware(datetime.fromisoformat(cell)) for cell in cells]]
    readings = []
    for date, clock in product(_DATES, _CLOCKS):
        form = f"{date} {clock}".strip()
        with suppress(ValueError):
            whole = (_with_fraction(cell) if "%f" in form else cell for cell in cells)
            readings.append([aware(datetime.strptime(cell, form)) for cell in whole])
            if "%f" in form and not any(re.search(r":\d\d[.,]", cell) for cell in cells):
                readings.pop()
    return readings


def _with_fraction(cell: str) -> str:
    """Some programs leave the fraction off a whole second, or write it after a comma."""
    return cell + ".0" if re.search(r":\d\d$", cell) else re.sub(r"(:\d\d),", r"\1.", cell)
