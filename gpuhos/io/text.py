"""CSV, TSV and white-space tables, as people really save them."""

from __future__ import annotations

import codecs
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..base import checks
from ..base.limits import describe_bytes
from ..base.settings import Vector
from . import layout, numerals, timing
from .layout import Layout
from .recording import Contents, of_table

MOST_BYTES = 1 << 30
_SAMPLE_LINES = 1000
_BATCH_LINES = 1 << 15
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COUNTER_NAME = re.compile(r"index|idx|samples?( ?(#|no\.?|number|index))?|#|unnamed: 0|", re.I)


@dataclass(frozen=True)
class TextOptions:
    """See `gpuhos.read`."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    empty_rows: str | None = None
    time_column: str | int | Literal[False] | None = None

    def __post_init__(self) -> None:
        checks.integer("skip_rows", self.skip_rows, 0)
        checks.choice("decimal", self.decimal or ".", (".", ","))
        checks.choice("empty_rows", self.empty_rows or "skip", ("skip", "gap"))
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"delimiter={self.delimiter!r} is not one character; pass one")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"encoding={self.encoding!r} is unknown; use one such as 'cp1251'"
            ) from None


def open_text(path: Path, options: TextOptions) -> Contents:
    if (size := path.stat().st_size) > MOST_BYTES:
        raise ValueError(
            f"it has {describe_bytes(size)} of text, and the limit is "
            f"{describe_bytes(MOST_BYTES)}; convert it to .npy or HDF5"
        )
    lines = islice(_lines(path, options.encoding), options.skip_rows, None)
    opening = list(islice(lines, _SAMPLE_LINES))
    form = layout.detect(opening, options.delimiter, options.decimal)
    table = _Table(form, options.empty_rows == "gap")
    numbered = enumerate(
        chain(opening[form.first_line :], lines), options.skip_rows + form.first_line + 1
    )
    while batch := list(islice(numbered, _BATCH_LINES)):
        table.extend(batch)
    columns, places = table.finished()

    names = form.names or [""] * len(form.kinds)
    fs, clock = _sampling(form, names, columns, places, options.time_column)
    if table.doubtful_line and not clock and options.empty_rows is None:
        warnings.warn(
            f"{path} has an empty row at line {table.doubtful_line}, which was skipped; pass "
            "empty_rows='gap' if it is a missing sample, or empty_rows='skip' if not",
            stacklevel=4,
        )
    kept = [d for d, kind in enumerate(form.kinds) if kind == "number" and d not in clock]
    if not kept:
        raise ValueError("it has times and no other column of numbers; pass time_column=False")
    labels = [names[d] or str(k) for k, d in enumerate(kept)]
    return of_table(np.array([columns[d] for d in kept]), labels, fs if fs == fs else None)


def _lines(path: Path, encoding: str | None) -> Iterator[str]:
    with open(path, "rb") as file:
        start = file.read(4096)
    codec = encoding or next(
        (name for mark, name in _MARKS.items() if start.startswith(mark)), None
    )
    if codec is None and 3 * start.count(0) > len(start):  # UTF-16 with no mark
        codec = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        with open(
            path, encoding=codec or "utf-8", errors="strict" if codec else "surrogateescape"
        ) as file:
            for line in file:
                if not line.isascii():
                    line = _mended(line)
                if "\0" in line:
                    raise UnicodeError
                yield line.rstrip("\n\x1a")
    except UnicodeError:
        raise ValueError(
            f"it is not {codec or 'plain'} text, nor a binary format that gpuhos knows; "
            "check its format, or pass encoding="
        ) from None


def _mended(line: str) -> str:
    """What is not UTF-8 is taken as Windows-1252, in which digits and signs are the same."""
    raw = line.encode(errors="surrogateescape")
    try:
        return raw.decode().replace("\ufeff", "")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


class _Table:
    """The columns, converted a batch of lines at a time."""

    def __init__(self, form: Layout, keep_gaps: bool) -> None:
        self._form, self._keep_gaps = form, keep_gaps
        self._parts: list[list[Any]] = [[] for _ in form.kinds]
        self._places: list[Vector] = []
        self._empty: list[int] = []
        self._rows = self._doubtful_rows = 0
        self._first_doubtful: int | None = None

    @property
    def doubtful_line(self) -> int | None:
        """An empty row that may be a missing sample. Double spacing is not."""
        return self._first_doubtful if self._doubtful_rows < self._rows - 1 else None

    def extend(self, lines: Sequence[tuple[int, str]]) -> None:
        width, rows, places = len(self._form.kinds), [], []
        for number, line in lines:
            cells = layout.split(line, self._form.delimiter)
            if not any(cells) and line != '""':  # pandas writes a lone NaN as ""
                if cells or width == 1:
                    self._empty.append(number)
                continue
            if cells[0][:1] in "#%/" and layout.is_comment(line):
                continue
            if self._empty:
                self._first_doubtful = self._first_doubtful or self._empty[0]
                self._doubtful_rows += len(self._empty)
                if self._keep_gaps:
                    rows += [[""] * width] * len(self._empty)
                    places += self._empty
                self._empty = []
            if len(cells) < width or any(cells[width:]):
                raise ValueError(
                    f"line {number} has {len(cells)} columns, and the others {width}: "
                    f"{checks.shown(line)}; mend it, or pass skip_rows= if it is above the samples"
                )
            rows.append(cells)
            places.append(number)
        self._rows += len(rows)
        self._places.append(np.array(places, int))
        for d, kind in enumerate(self._form.kinds):
            if kind != "text":
                cells = [row[d] for row in rows]
                self._parts[d].append(
                    self._numbers(cells, places) if kind == "number" else np.array(cells, str)
                )

    def _numbers(self, cells: Sequence[str], places: Sequence[int]) -> Vector:
        decimal, joined = self._form.decimal, "\n".join(cells)
        if cells and "_" not in joined and (decimal == "." or "." not in joined):
            with suppress(ValueError):
                return np.array(joined.replace(decimal, ".").split("\n"), float)
        values = [numerals.parse(cell, decimal) for cell in cells]
        if None in values:
            k = values.index(None)
            raise ValueError(
                f"line {places[k]} has {checks.shown(cells[k])}, which is not a number with "
                f"decimal={decimal!r}; mend it, or pass skip_rows= if it is above the samples"
            )
        return np.array(values, float)

    def finished(self) -> tuple[list[Vector], Vector]:
        """The columns, and each row's line number."""
        return [np.concatenate(parts or [[]]) for parts in self._parts], np.concatenate(
            self._places
        )


def _sampling(
    form: Layout, names: Sequence[str], columns: Sequence[Vector], places: Vector, wanted: Any
) -> tuple[float | None, list[int]]:
    """The rate, and the columns that count time or rows and so are not channels."""

    def place(row: int) -> str:
        return f"line {places[row]}"

    numbers = [d for d, kind in enumerate(form.kinds) if kind == "number"]
    dates = [d for d, kind in enumerate(form.kinds) if kind == "date"][:2]
    # A lone "t" may as well be a temperature.
    times = [
        d
        for d in numbers
        if timing.is_time_name(names[d])
        and (len(names[d]) > 1 or (np.diff(columns[d]) >= 0).mean(dtype=float) > 0.9)
    ][: len(numbers) - 1]
    counters = [
        d
        for d in numbers[:-1][:1]
        if _COUNTER_NAME.fullmatch(names[d]) and timing.looks_like_time(columns[d])
    ]
    if form.names is None:
        times, counters = counters, []
    if wanted is not None and wanted is not False:
        matches = [d for d in (*dates, *numbers) if wanted in (names[d], d, str(d))]
        if not matches:
            listed = ", ".join(f"{d} {names[d]!r}" for d in sorted((*dates, *numbers)))
            raise ValueError(f"time_column={wanted!r} is not in it; choose from {listed}")
        dates, times = (matches[:1], times) if matches[0] in dates else ([], matches[:1])

    fs = None
    if wanted is not False:
        for d in counters:
            timing.rate(columns[d], names[d] or "index", 1, place)  # refuses a skipped row
        if times and not (dates and wanted is not None):
            d = times[0]
            fs = timing.rate(
                columns[d], names[d] or str(d), timing.units_per_second(names[d]), place
            )
        elif dates:
            is_split = (
                len(dates) == 2 and ":" not in columns[dates[0]][0] and ":" in columns[dates[1]][0]
            )
            cells = [
                " ".join(row)
                for row in zip(*(columns[d] for d in dates[: 1 + is_split]), strict=True)
            ]
            fs = timing.rate_of_dates(cells, names[dates[0]] or str(dates[0]), place)
    return fs, [*times, *counters, *dates]
