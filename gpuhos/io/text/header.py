"""What a text file's header states: a sampling rate, and a number that stands for a missing one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from .. import timing
from . import layout, numerals
from .layout import Layout

_RATES = r"(?:sampl(?:e|ing)|scan|acquisition|data)[ _]?(?:rate|freq(?:uency)?)|fs|srate|sfreq"
_STEPS = (
    r"(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step|increment)|(?:x[ _]?)?increment|[xt]inc|"
    r"delta[ _]?[xt]|dt"
)
_UNIT = r"[a-zµμ/]+"
_NAME = rf"(?P<name>(?P<rate>{_RATES})|{_STEPS})(?:[ _]*[(\[]?(?:in )?(?P<unit>{_UNIT})[)\]]?)?"
_POINTED = r"\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}
_HERTZ = re.compile(r"([kKMGm]?)(?i:hz|sa?/s(?:ec)?|sps|samples/s(?:ec(?:ond)?)?)")
_MISSING = re.compile(
    r"(?:missing|no[ _]?data|fill|null)[ _]?(?:data|values?)?(?: (?:code|flag))?"
    r"\W*?\s*(-?\d+\.?\d*)",
    re.I,
)


def stated_rates(lines: Sequence[str], form: Layout) -> dict[float, str]:
    """Each distinct rate, in hertz, with the words that state it."""
    number = _POINTED if form.delimiter == "," else _POINTED.replace(r"\.", "[.,]")
    statement = re.compile(
        rf"(?:^|[^\w\s])\s*{_NAME}[\"\s]*[:=,;|\s][:=,;|\"\s]*"
        rf"(?P<value>\d{{1,3}}(?:,\d{{3}})+(?= ?hz)|{number})(?![\d:]|[.,]\d+\.)"
        rf"(?:[\" ]*[,;\t]?[\" ]*(?P<after>{_UNIT})(?![\w ]*[:=]))?",
        re.I,
    )
    found: dict[float, str] = {}
    for line in (*lines, *_written_below(lines, form)):
        for match in statement.finditer(line[:1000].replace("\t", "\t;")):
            is_grouped = form.decimal == "." and re.fullmatch(r"\d+(,\d{3})+", match["value"])
            value = float(match["value"].replace(",", "" if is_grouped else "."))
            rate = _in_hertz(value, match["unit"] or match["after"], is_rate=bool(match["rate"]))
            if 0 < rate < math.inf and not any(math.isclose(rate, r, rel_tol=1e-3) for r in found):
                found[float(f"{rate:.12g}")] = f"{match['name']!r} in the header"
    return found


def _written_below(lines: Sequence[str], form: Layout) -> Iterator[str]:
    """Settings whose value is in the cell under their name."""
    for upper, lower in pairwise(layout.split(line, form.delimiter) for line in lines):
        for name, value in list(zip(upper, lower, strict=False))[1:]:
            if re.fullmatch(_NAME, name, re.I) and numerals.is_number(value):
                yield f"{name} = {value}"


def _in_hertz(value: float, unit: str | None, *, is_rate: bool) -> float:
    """0 if the unit is not one of a rate or of time."""
    if is_rate:
        known = _HERTZ.fullmatch(unit or "Hz")
        return value * _PREFIXES[known[1]] if known else 0
    return timing.PER_SECOND.get((unit or "s").lower(), 0) / value if value else 0


def missing_numbers(lines: Sequence[str]) -> list[float]:
    """Only the customary marks count, since ``missing: 0`` may as well be a tally."""
    found = (match[1] for line in lines for match in _MISSING.finditer(line[:1000]))
    return [float(mark) for mark in found if re.fullmatch(r"-?[79]9+\.?[09]*|-3276[78]", mark)]
