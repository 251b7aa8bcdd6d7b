"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "nan",
    "-nan",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "?",
    ".",
}
_CLEAR_LEAD = 500
"""Cells. A later one with the other mark is an error that names its line."""
_SPACES = " \u00a0\u202f\u2009'\u2019"


MISSING_SPELLINGS = sorted({f(m) for m in _MISSING for f in (str, str.upper, str.title)} | {"NaN"})


def _pattern(decimal: str) -> re.Pattern[str]:
    group = f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?", re.A
    )


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_PLAIN = {
    ".": str.maketrans("dD", "ee", _SPACES + ","),
    ",": str.maketrans("dD,", "ee.", _SPACES + "."),
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse(cell: str, decimal: str) -> float | None:
    """The number, NaN for a mark of a missing one, or None for anything else."""
    cell = cell.replace("\u2212", "-").replace("∞", "inf")
    if _PATTERNS[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    return float("nan") if is_missing(cell) else None


def is_number(cell: str) -> bool:
    if _PATTERNS["."].fullmatch(cell):  # the usual case, with no conversion
        return True
    return not is_missing(cell) and any(parse(cell, decimal) is not None for decimal in ".,")


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """Which of the point and the comma is the decimal mark."""
    votes = {".": 0, ",": 0}
    doubtful = {}
    has_integers = False
    for cell in filter(is_number, cells):
        point = parse(cell, ".")
        comma = parse(cell, ",")
        if point is None or comma is None:
            votes["," if point is None else "."] += 1
            if abs(votes["."] - votes[","]) >= _CLEAR_LEAD:
                break
        elif point != comma:
            doubtful["," if "," in cell else "."] = cell
        else:
            has_integers = True
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # A mark that separates thousands is absent from the smaller numbers.
    if "," in doubtful:
        is_clear = delimiter == ";" and len(doubtful) == 1
    else:
        is_clear = not doubtful or delimiter != ";" or not has_integers
    if not is_clear:
        example = doubtful.get(",") or doubtful["."]
        raise ValueError(
            f"{example!r} may have a decimal mark or a thousands mark; "
            "pass decimal=',' or decimal='.'"
        )
    return "," if "," in doubtful else "."
