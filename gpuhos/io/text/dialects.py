"""Text formats that announce themselves, and whose layout is therefore known and not guessed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from . import layout, numerals
from .layout import WHITESPACE, Kind, Layout, split

_LABVIEW_TAG = re.compile(r"\*\*\*|(?!nan|inf)[a-z]", re.I)
_FLUENT_ROLES = {"Time Step": "counter", "Iteration": "counter", "flow-time": "time"}
_COMPONENTS: dict[int, Sequence[Any]] = {3: "xyz", 6: ("xx", "xy", "xz", "yy", "yz", "zz")}
_NDBC_NINES = {
    **dict.fromkeys(["WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE", "PTDY", "SPD"], (99,)),
    **dict.fromkeys(["PRES", "BAR", "BARO", "HEIGHT"], (9999,)),
}
"""An archived file fills a missing field with nines. Elsewhere those are 999 or 9999."""


def detect(lines: Sequence[str], delimiter: str | None, decimal: str | None) -> Layout:
    """The layout of a known format, or else the one that the lines suggest."""
    start = next((k for k, line in enumerate(lines) if line.strip(' \t,;"')), 0)
    for pattern, read in _DIALECTS.items():
        if lines and re.match(pattern, lines[start]) and (form := read(lines[start:])):
            return replace(
                form, first_line=form.first_line + start, decimal=decimal or form.decimal
            )
    return _fluent(lines) or _vectors(lines) or layout.detect(lines, delimiter, decimal)


def _fluent(lines: Sequence[str]) -> Layout | None:
    """A report file: titles, and then the names as ``("Time Step" "lift" "flow-time")``."""
    for number, line in enumerate(lines[:5]):
        if re.fullmatch(r'\s*\(("[^"]*"\s*)+\)\s*', line):
            names = re.findall(r'"([^"]*)"', line)
            roles: dict[int, Any] = {
                d: _FLUENT_ROLES[n] for d, n in enumerate(names) if n in _FLUENT_ROLES
            }
            units = ["s" if name == "flow-time" else "" for name in names]
            kinds: list[Kind] = ["number"] * len(names)
            return Layout(WHITESPACE, ".", kinds, names, number + 1, units, roles=roles)
    return None


def _vectors(lines: Sequence[str]) -> Layout | None:
    """OpenFOAM's tables: a time, and then numbers that brackets group into vectors and tensors."""
    first = next(
        (k for k, line in enumerate(lines) if line.strip() and not layout.is_comment(line)), 0
    )
    if not lines or not re.fullmatch(
        r"[-+.\deE\s]*\d\s[-+.\deE\s]*\([-+.\deE\s()]*\)\s*", lines[first]
    ):
        return None
    groups = re.findall(r"\(([^()]*)\)|([^\s()]+)", lines[first])
    sizes = [len(vector.split()) if vector else 1 for vector, _ in groups]
    labels = _group_names(lines[first - 1] if first else "", len(sizes))
    names = [
        f"{label}.{part}" if size > 1 else label
        for label, size in zip(labels, sizes, strict=True)
        for part in _COMPONENTS.get(size) or range(size)
    ]
    kinds: list[Kind] = ["number"] * len(names)
    return Layout(WHITESPACE, ".", kinds, names, first, ["s"], roles={0: "time"}, has_brackets=True)


def _group_names(comment: str, count: int) -> list[str]:
    """From ``# Time forces(pressure viscous)``, if that names so many."""
    names = []
    for name, parts in re.findall(r"([^\s()#]+)(?:\(([^()]*)\))?", comment):
        names += [f"{name}.{part}" for part in parts.replace(",", " ").split()] or [name]
    return names if len(names) == count else ["Time", *map(str, range(count - 1))]


def _labview(lines: Sequence[str]) -> Layout:
    """The ``.lvm`` format: tagged rows, then names that start with X_Value, then the samples."""
    delimiter = (lines[0].strip(" ") + "\t")[len("LabVIEW Measurement")]
    rows = [split(line, delimiter) for line in lines]
    heading = next((k for k, row in enumerate(rows) if row[:1] == ["X_Value"]), None)
    if heading is None:
        raise ValueError("its LabVIEW header has no row of names from X_Value; export it again")
    tags = {row[0]: list(filter(None, row[1:])) for row in rows[:heading] if row}
    names = [name for name in rows[heading] if name != "Comment"]
    while not names[-1]:
        names.pop()
    is_time = tags.get("X_Dimension", ["Time"])[:1] == ["Time"]
    if len(set(tags.get("Delta_X", ()))) > 1:
        raise ValueError("its channels differ in Delta_X; export those of one rate together")
    timed = [0] if is_time and tags.get("X_Columns") != ["No"] else []
    kinds: list[Kind] = [
        "text" if name == "X_Value" and d not in timed else "number" for d, name in enumerate(names)
    ]
    cells = (cell for row in rows[heading + 1 :] for cell in row[: len(names)])
    decimal = (tags.get("Decimal_Separator") or [numerals.decimal_mark(cells, ";")])[0]
    return Layout(
        delimiter,
        "," if decimal == "," else ".",
        kinds,
        names,
        heading + 1,
        units=["s"] if timed else (),
        header=lines[:heading] if is_time else (),
        roles=dict.fromkeys(timed, "time"),
        is_ragged=True,
        interlude=_LABVIEW_TAG,
    )


def _campbell(lines: Sequence[str]) -> Layout | None:
    """TOA5: the station, the names, their units, and how each was processed."""
    if len(lines) < 5:
        return None
    form = layout.detect(["", *lines[4:]], "," if lines[0][4:7].count(",") else None, None)
    names, units = (split(line, form.delimiter)[: len(form.kinds)] for line in lines[1:3])
    if len(names) < len(form.kinds):
        return None
    marks = dict.fromkeys(range(len(names)), (-7999,))  # what a two-byte float holds for NAN
    return replace(form, names=names, units=units, first_line=4, missing_numbers=marks)


def _buoy(lines: Sequence[str]) -> Layout | None:
    """The National Data Buoy Center's tables."""
    names, first = lines[0].lstrip("#").split(), 1 + any(map(layout.is_comment, lines[1:2]))
    rows = [cells for line in lines[first:] if len(cells := line.split()) == len(names)]
    if not rows:
        return None
    kinds: list[Kind] = [
        "number" if any(map(numerals.is_number, cells)) or set(cells) == {"MM"} else "text"
        for cells in zip(*rows, strict=True)
    ]
    marks = {d: _NDBC_NINES.get(name, (999, 9999)) for d, name in enumerate(names)}
    return Layout(WHITESPACE, ".", kinds, names, first, missing_words=["MM"], missing_numbers=marks)


def _tektronix(lines: Sequence[str]) -> Layout | None:
    """Each trace has six columns: a setting, its value, its unit, the time, the sample, a blank."""
    delimiter = next((mark for mark in "\t;," if mark in lines[0]), ",")
    rows = [split(line, delimiter) for line in lines]
    starts = [d for d, cell in enumerate(rows[0]) if cell == "Record Length"]
    if not starts or not all(numerals.is_number(c) for c in [*rows[0], "", "", ""][3:5]):
        return None
    kinds: list[Kind] = ["text"] * (starts[-1] + 5)
    names = [""] * len(kinds)
    kinds[3] = "number"
    names[3] = "time"
    for d in starts:
        sources = (row[d + 1] for row in rows if row[d : d + 1] == ["Source"] and row[d + 1 :])
        kinds[d + 4] = "number"
        names[d + 4] = next(sources, "")
    decimal = numerals.decimal_mark((row[4] for row in rows if row[4:]), delimiter)
    settings = ["=".join(row[:2]) for row in rows[:30]]
    return Layout(
        delimiter, decimal, kinds, names, 0, ["", "", "", "s"], header=settings, is_ragged=True
    )


def _openbci(lines: Sequence[str]) -> Layout:
    """The first column counts packets. Times are those at which a burst reached the computer."""
    form = layout.detect(lines, None, None)
    roles: dict[int, Any] = {0: "counter"}
    names = form.names or [""] * len(form.kinds)
    roles |= {d: "stamp" for d, name in enumerate(names) if "timestamp" in name.lower()}
    roles |= {d: "stamp" for d, kind in enumerate(form.kinds) if kind == "date"}
    if not form.names and any("Last Column = Timestamp" in line for line in form.header):
        roles[len(names) - 1] = "stamp"
    return replace(form, roles=roles)


_DIALECTS = {
    "LabVIEW Measurement": _labview,
    r'"?TOA5\b': _campbell,
    r"#?YY(YY)? +MM +DD +hh\b": _buoy,
    r'"?Record Length\b': _tektronix,
    r'"?%OpenBCI': _openbci,
}
