"""Working out, from a text file's first lines, how its table is laid out."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Literal

import numpy as np

from .. import dates, timing
from . import names, numerals

Kind = Literal["number", "date", "text", "missing"]

_COMMENT = re.compile(r"\s*\"?(#(?!N/A|[A-Z/0]+[!?])|%|//)", re.I)  # but not #DIV/0! and its kin
_QUANTITY = re.compile(
    r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?([mµμunpkM]?(?:s|V|A|Pa|m|g|Hz|N|W)|%|°C?|dB)"
)
WHITESPACE = " "


@dataclass(frozen=True)
class Layout:
    delimiter: str | None
    """A space stands for any run of white space, and None for a single column."""
    decimal: str
    kinds: list[Kind]
    names: list[str] | None
    first_line: int
    """Where the samples start, from 0."""
    units: Sequence[str] = ()
    header: Sequence[str] = ()
    """The lines that may state a rate."""
    missing_words: Sequence[str] = ()
    missing_numbers: Mapping[int, Sequence[float]] = field(default_factory=dict)
    """For each column that has any."""
    roles: Mapping[int, Literal["time", "counter", "stamp"]] = field(default_factory=dict)
    """What a format says of its columns. A stamp is too rough to give the rate."""
    is_ragged: bool = False
    """Whether a row may stop short, or go on with a remark."""
    interlude: re.Pattern[str] | None = None
    """The lines of a header that may be repeated among the samples."""
    suffixes: Mapping[int, str] = field(default_factory=dict)
    """For each column whose numbers are written with a unit."""
    has_brackets: bool = False
    """Whether brackets group the numbers into vectors. They are read as spaces."""
    has_labels: bool = False
    """Whether a column of text changes from row to row, as the sensor in a long table does."""
    notes: Sequence[str] = ()


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, trimmed. An empty line has none."""
    if not line.strip():
        return []
    if delimiter is None:
        cells = [line.strip().strip('"')]
    elif '"' in line:
        line = " ".join(line.split()) if delimiter == WHITESPACE else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == WHITESPACE else delimiter)
    return [cell.strip() for cell in cells]


def detect(lines: Sequence[str], delimiter: str | None, decimal: str | None) -> Layout:
    numbered = [(k, line) for k, line in enumerate(lines) if line.strip() and not is_comment(line)]
    if numbered and (declared := re.fullmatch(r'"?sep=(.)"?\s*', numbered[0][1])):  # Excel's hint
        delimiter = delimiter or declared[1]
        numbered = numbered[1:]
    texts = [line for _, line in numbered]
    if delimiter is None:
        delimiter, decimal = _delimiter(texts, decimal)
    rows = [(k, cells) for k, line in numbered if (cells := _trimmed(split(line, delimiter)))]

    body = [cells for _, cells in rows if any(_kind(c) in ("number", "date") for c in cells)]
    if not body:
        raise ValueError("it has no column of numbers; check its format, or pass delimiter=")
    settings = next((k for k, cells in enumerate(body) if _kind(cells[0]) != "text"), 0)
    body = body[max(settings, len(body) // 2 if len(body) > 20 else 0) :]
    lengths = Counter(map(len, body))
    width = max(n for n in lengths if 4 * lengths[n] >= max(lengths.values()))
    width = max(width, _named_width(rows, texts[len(texts) // 2], delimiter))
    suffixes = _suffixes(body, width)
    kinds = [_column_kind([cells[d] for cells in body if d < len(cells)]) for d in range(width)]
    if "number" not in kinds:
        raise ValueError("it has no column of numbers; check its format, or pass delimiter=")

    start = next((n for n, (_, cells) in enumerate(rows) if _is_samples(cells, kinds)), 0)
    if rows[start][1] == ["", *map(str, range(width - 1))] and len(rows) > start + 1:
        start += 1  # the header that pandas gives to unnamed columns
    above = [cells for _, cells in rows[:start]]
    if not above and rows[0][0] > 0 and is_comment(comment := lines[rows[0][0] - 1]):
        # As numpy.savetxt writes it, perhaps with a second line of units.
        comments = [*filter(is_comment, lines[max(0, rows[0][0] - 2) : rows[0][0] - 1]), comment]
        above = [_trimmed(split(names.without_key(line), delimiter)) for line in comments]
        if len(above[-1]) != width or any(map(numerals.is_number, above[-1])):
            above = []
    first = rows[start][0]
    if start and _is_damaged(above, kinds):
        first = rows[start - 1][0]
        above = above[:-1]  # so that it is reported, and not dropped
    numbers = (
        row[d]
        for _, row in rows[start:]
        for d in range(min(width, len(row)))
        if kinds[d] == "number"
    )
    decimal = decimal or numerals.decimal_mark(numbers, delimiter)
    heading = names.heading(above, kinds, delimiter == WHITESPACE)
    given = [*heading.units, *[""] * width]
    return Layout(
        delimiter,
        decimal,
        kinds,
        heading.names,
        first,
        [suffixes.get(d, given[d]) for d in range(width)],
        lines[:first],
        suffixes=suffixes,
        has_labels=any(_alternates(body, d) for d in range(width) if kinds[d] == "text"),
        notes=[heading.note] if heading.note else (),
    )


def _named_width(rows: Sequence[tuple[int, list[str]]], line: str, delimiter: str | None) -> int:
    """That of the names, if a line of samples has so many cells, though its last are empty."""
    if delimiter in (None, WHITESPACE):
        return 0
    texts = [cells for _, cells in rows[:50] if all(_kind(c) in ("text", "missing") for c in cells)]
    return len(texts[-1]) if texts and len(texts[-1]) <= len(split(line, delimiter)) else 0


def _suffixes(body: Sequence[list[str]], width: int) -> dict[int, str]:
    cells = enumerate(body[-1 - len(body) // 4][:width])
    return {d: match[2] for d, cell in cells if (match := _QUANTITY.fullmatch(cell))}


def _alternates(body: Sequence[list[str]], d: int) -> bool:
    cells = [row[d] for row in body[:100] if d < len(row)]
    return 2 * sum(a != b for a, b in pairwise(cells)) > len(cells)


def is_row(line: str, form: Layout) -> bool:
    """Whether it is a whole row of samples."""
    cells = split(line, form.delimiter)
    pairs = zip(cells, form.kinds, strict=False)
    fits = all(kind == "text" or _kind(c) != "text" or c in form.missing_words for c, kind in pairs)
    return fits and (len(cells) >= len(form.kinds) or form.is_ragged)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _kind(cell: str) -> Kind:
    if numerals.is_missing(cell):
        return "missing"
    if numerals.is_number(cell) or _QUANTITY.fullmatch(cell):
        return "number"
    return "date" if dates.DATE_LIKE.fullmatch(cell) else "text"


def _column_kind(cells: Sequence[str]) -> Kind:
    counts = Counter(islice((kind for kind in map(_kind, cells) if kind != "missing"), 100))
    return counts.most_common(1)[0][0] if counts else "number"


def _is_samples(cells: Sequence[str], kinds: Sequence[Kind]) -> bool:
    pairs = list(zip(map(_kind, cells), kinds, strict=False))
    return (
        not any(map(numerals.is_number, cells[len(kinds) :]))
        and (len(cells) <= len(kinds) or all(kind != "missing" for kind, _ in pairs))
        and all(kind in (wanted, "missing") or wanted == "text" for kind, wanted in pairs)
        and any(wanted != "text" for _, wanted in pairs)
        and (len(cells) == len(kinds) or len(cells) > 1 or kinds[0] != "text")
        and (len(cells) == 1 or set(cells) - {""} != {"-"})  # a row of units, with none to give
    )


def _is_damaged(above: Sequence[list[str]], kinds: Sequence[Kind]) -> bool:
    """Whether the last row above the samples is one of them, with a cell that is not a number."""
    cells = above[-1]
    width = len(kinds)
    if len(cells) < width:
        return False
    if width > 1 and _kind(cells[0]) == kinds[0] != "text":
        return True
    has_header = len(above) > 1 and len(above[-2]) == width
    numeral = re.compile(r"^#|\d[.,．]\d|(^|\s)-?\d+$")
    return has_header and all(map(numeral.search, filter(None, cells)))


def _delimiter(lines: Sequence[str], decimal: str | None) -> tuple[str | None, str | None]:
    """The delimiter, and the decimal mark if that had to be settled with it."""
    samples = [line for line in lines[len(lines) // 2 :] if re.search(r"\d", line)] or list(lines)
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" \r\n") for line in samples]

    def mostly(pattern: str) -> bool:
        return 2 * sum(map(bool, map(re.compile(pattern).search, unquoted))) > len(unquoted)

    if mostly(r"[;|]"):
        return ";" if mostly(";") else "|", decimal
    if mostly(r"(?<!,)\t"):
        return "\t" if not mostly(r"\t[ \t]|^\t") or mostly(r"\t$") else WHITESPACE, decimal
    if mostly(r"^([-+]?\d+(,\d+)?([eE][-+]?\d+)? +)+[-+]?\d+(,\d+)?([eE][-+]?\d+)?$"):
        return WHITESPACE, decimal
    if any("," in line for line in unquoted) and decimal != ",":
        one_number = r"[-+\u2212]?\d+(\.\d{3})*(,\d+)?([eE][-+]?\d+)?"
        if all(re.fullmatch(one_number, line) or numerals.is_missing(line) for line in unquoted):
            return _comma_role(lines, unquoted, decimal)
        if mostly(","):
            return ",", decimal
    return WHITESPACE if mostly(r"\S[ \t]+\S") else None, decimal


def _comma_role(
    lines: Sequence[str], samples: Sequence[str], decimal: str | None
) -> tuple[str | None, str | None]:
    """Lines such as ``12,5`` hold either one number or two."""
    headers = [line for line in lines[: len(lines) // 2 + 1] if re.search(r"[^\W\deE]", line)]
    headers = [line for line in headers if not numerals.is_missing(line.strip().split(",")[-1])]
    if decimal == "." or (headers and len(_trimmed(split(headers[-1], ","))) == 2):
        return ",", "."
    if any(re.search(r"^-0,|,0\d", line) for line in samples):
        return None, decimal
    firsts = [numerals.parse(line.partition(",")[0], ".") for line in samples]
    if all("," in line for line in samples) and timing.looks_like_time(np.array(firsts, float)):
        return ",", "."
    if headers:
        return None, decimal
    raise ValueError(
        f"{samples[-1]!r} may be two columns or one number with a decimal comma; "
        "pass delimiter=',' or decimal=','"
    )
