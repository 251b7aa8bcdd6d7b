"""The units in which frequencies and times are shown to a reader."""

from __future__ import annotations

from typing import NamedTuple

_DAY = 86400
_DAYS_IN_A_YEAR = 365.2425
_SLOWEST_IN_DAYS = 6
"""A record with so many days from one sample to the next is read in years."""


class Scale(NamedTuple):
    frequency: str
    time: str
    factor: float = 1
    """It multiplies a frequency, and divides a time."""


def scale_of(fs: float, time_unit: str | None) -> Scale:
    """`fs` is per year if `time_unit` is "year", and otherwise per second."""
    if time_unit == "year":
        return Scale("cycles/year", "years")
    if time_unit == "day" and fs * _DAY * _SLOWEST_IN_DAYS <= 1:
        return Scale("cycles/year", "years", _DAY * _DAYS_IN_A_YEAR)
    if time_unit == "day":
        return Scale("cycles/day", "days", _DAY)
    if time_unit is None and fs == 1:
        return Scale("cycles/sample", "samples")
    return Scale("Hz", "s")
