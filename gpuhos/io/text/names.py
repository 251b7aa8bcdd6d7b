"""The names and units of a table's columns, from the lines above its samples."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...base import checks
from .. import dates
from . import numerals

_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunpkM]?(s|V|A|T|Pa|m|g|Hz|N|W|Ohm|rad|bar)(/\S+)?|(milli|micro|nano)?"
    r"(sec|second|volt|amp|ampere|watt|meter|metre)s?|min|minutes?|h|hours?|deg\w*|hPa|dB\w*|K|"
    r"sequence|counts?|unitless|none|°.?|[-$€£%]|",
    re.I,
)
_SETTING = re.compile(r"(scale|offset|units?|length|source|rate|interval)$|[:=]", re.I)
_NAMES_KEY = re.compile(r"(trace|channel|signal)[ _]?names?|labels?", re.I)
_UNITS_KEY = re.compile(r"v(ertical)? ?units?|units?", re.I)
_LISTED = re.compile(r"\W*(?:labels?|columns?|channels?)\s*(?::=|[:=])\s*(.*)", re.I)
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")


class Heading(NamedTuple):
    names: list[str] | None = None
    units: Sequence[str] = ()
    note: str = ""


def without_key(line: str) -> str:
    """A comment such as ``Labels:= EMG`` lists the names after its key."""
    listed = _LISTED.fullmatch(line)
    return listed[1] if listed else line.lstrip("#%/ ")


def heading(above: Sequence[list[str]], kinds: Sequence[str], is_spaced: bool) -> Heading:
    """`above` has the cells of each line. `is_spaced` if white space divides them."""
    width = len(kinds)
    if keyed := _keyed(above, width):
        return keyed
    if width > 1 and len(above) > 1 and len(above[-2]) >= width:
        names = above[-2]
        units = [*above[-1], *[""] * width][:width]
        known = sum(bool(_UNIT.fullmatch(unit)) for unit in units)
        is_setting = any(map(numerals.is_number, names)) and not all(map(_UNIT.fullmatch, units))
        if 2 * known > width and not is_setting and not _SETTING.search(names[0]):
            return _lined_up(names, width)._replace(units=[unit.strip("()[]-") for unit in units])
    cells = above[-1] if above else []
    if is_spaced and len(cells) > width:
        cells = _with_units_joined(cells)
    if (
        cells[1:]
        and all(dates.DATE_LIKE.fullmatch(cell) for cell in cells[1:])
        and len(set(cells[1:])) == 1
    ):
        return Heading()  # a setting that is repeated for each channel
    if cells and len(cells) == width - 1 and (list(kinds[:2]) == ["date", "date"] or width > 2):
        # R names no column for its row names; a date and a time may share one.
        return Heading(["", *cells])
    return _lined_up(cells, width)


def _lined_up(cells: list[str], width: int) -> Heading:
    if [cell.lower() for cell in cells[width:]] == ["start", "increment"]:  # Rigol's settings
        cells = cells[:width]
    if len(cells) == width:
        first = re.sub(r'^[A-Z]+=(?=")', "", cells[0])  # CASSY's key
        return Heading([name.replace('"', "") for name in (first, *cells[1:])])
    if len(cells) < width or any(map(numerals.is_number, cells)) or _SETTING.search(cells[0]):
        return Heading()
    listing = checks.shown(" ".join(cells))
    return Heading(
        note=f"the line {listing} has {len(cells)} names for {width} columns, so they are numbered"
    )


def _keyed(above: Sequence[list[str]], width: int) -> Heading | None:
    """An instrument's settings, each a key and then a value for each channel."""
    rows = [cells for cells in above if len(cells) == width > 1]
    names = next((cells for cells in rows[:-1] if _NAMES_KEY.fullmatch(cells[0])), None)
    if names is None or not any(
        dates.DATE_LIKE.fullmatch(cell) or numerals.is_number(cell) for cell in rows[-1][1:]
    ):
        return None
    units = next((cells[1:] for cells in rows if _UNITS_KEY.fullmatch(cells[0])), [])
    time_unit = next((cells[1] for cells in rows if cells[0].lower() == "hunit"), "")
    return Heading(["", *names[1:]], [time_unit, *units])


def _with_units_joined(cells: list[str]) -> list[str]:
    """``Time (s)`` is one name, though a space divides it."""
    joined: list[str] = []
    for cell in cells:
        if joined and _BRACKETED.fullmatch(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined
