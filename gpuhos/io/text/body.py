"""The rows of a text file's table, converted a block of lines at a time.

Arrow's compiled parser takes a regular block. Any other is read here, line by line, which also
finds the line that an error must name.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from ...base import checks
from ...base.limits import available_cores, refuse_larger_than_memory
from ...base.types import Vector
from . import layout, numerals
from .decoding import decoded
from .layout import WHITESPACE, Layout

_LEAST_COMPILED_BYTES = 1 << 14
"""A smaller block is read sooner than Arrow is imported."""
_LONGEST_PREAMBLE = 1000
_MOST_EMPTY_ROWS = 1 << 24
_MOST_THREADS, _GROWTH = 4, 8
_CHECKED_BYTES = 1 << 24
"""Free memory is looked up this often."""


class Body:
    def __init__(self, form: Layout, first_line: int, *, keep_gaps: bool) -> None:
        self._form = form
        self._line = first_line
        self._keep_gaps = keep_gaps
        self._parts: dict[int, Vector] = {
            d: np.empty(0, float if kind == "number" else "S1")
            for d, kind in enumerate(form.kinds)
            if kind != "text"
        }
        self._texts = [
            d for d, kind in enumerate(form.kinds) if kind == "text" and not form.is_ragged
        ]
        self._first_rows: list[int] = []
        self._lines: list[Sequence[int] | Vector] = []
        self._empty = range(0)
        self._rows = self._doubtful_rows = self._first_doubtful = self._bytes = 0
        self._flagged: list[str] = []
        self._numbers_in_text: dict[int, str] = {}
        self.interludes: list[tuple[int, str]] = []
        """Headers that are repeated among the samples, each with its line."""

    @property
    def doubtful_line(self) -> int:
        """An empty row that may be a missing sample, or 0. Double spacing is not."""
        return self._first_doubtful if self._doubtful_rows < self._rows - 1 else 0

    def notes(self) -> list[str]:
        """Of the cells that were not read."""
        names = self._form.names or range(len(self._form.kinds))
        return self._flagged[:1] + [
            f"the column {names[d]!r} is left out as text, though it has numbers such as {cell!r}"
            for d, cell in self._numbers_in_text.items()
        ]

    def place(self, row: int) -> str:
        k = bisect_right(self._first_rows, row) - 1
        return f"line {self._lines[k][row - self._first_rows[k]]}"

    def columns(self) -> list[Vector | None]:
        """Numbers, dates as bytes, or None for text. It can be called once."""
        return [
            self._parts.pop(d)[: self._rows] if d in self._parts else None
            for d in range(len(self._form.kinds))
        ]

    def extend(self, blocks: Iterable[bytes]) -> None:
        """Threads parse a few blocks ahead of the one that is being added."""
        ahead: deque[tuple[bytes, Future[list[Vector] | None] | None]] = deque()
        threads = min(_MOST_THREADS, available_cores())
        wanted = [*self._parts, *reversed(self._texts)]
        with ThreadPoolExecutor(threads) as pool:
            for block in blocks:
                is_worth_it = len(block) >= _LEAST_COMPILED_BYTES
                parsed = pool.submit(_compiled, block, self._form, wanted) if is_worth_it else None
                ahead.append((block, parsed))
                if len(ahead) > threads:
                    self._take(*ahead.popleft())
            while ahead:
                self._take(*ahead.popleft())

    def _take(self, block: bytes, parsed: Future[list[Vector] | None] | None) -> None:
        if parsed and not self._empty and (columns := parsed.result()):
            for d in self._texts:
                self._look_for_numbers(d, _may_be_numbers(columns.pop()))
            count = len(columns[0])
            self._add(columns, range(self._line, self._line + count))
        elif not block.strip(b"\n") and len(self._form.kinds) == 1:
            count = len(block)
            self._empty = range(self._line - len(self._empty), self._line + count)
        else:
            lines = block.splitlines()
            self._line_by_line(lines)
            count = len(lines)
        self._line += count

    def _look_for_numbers(self, d: int, cells: Iterable[str]) -> None:
        if d not in self._numbers_in_text and (
            cell := next(filter(numerals.is_number, cells), None)
        ):
            self._numbers_in_text[d] = cell

    def _add(self, columns: Sequence[Vector], lines: Sequence[int] | Vector) -> None:
        self._first_rows.append(self._rows)
        self._lines.append(lines)
        self._rows += len(lines)
        before = self._bytes
        self._bytes = self._bytes + sum(column.nbytes for column in columns)
        if self._bytes // _CHECKED_BYTES > before // _CHECKED_BYTES:
            refuse_larger_than_memory(2 * self._bytes, "its samples", "convert it to .npy or HDF5")
        for (d, held), column in zip(list(self._parts.items()), columns, strict=True):
            dtype = np.promote_types(held.dtype, column.dtype)
            start = self._first_rows[-1]
            if self._rows > len(held) or dtype != held.dtype:
                # Room that is never written takes no memory.
                self._parts[d] = np.empty(max(len(held), _GROWTH * self._rows), dtype)
                self._parts[d][:start] = held[:start]
            self._parts[d][start : self._rows] = column

    def _line_by_line(self, lines: Sequence[bytes]) -> None:
        form = self._form
        width = len(self._form.kinds)
        rows = []
        places = []
        for number, line in enumerate(map(decoded, lines), self._line):
            cells = layout.split(line, form.delimiter)
            if not any(cells) and line != '""':  # pandas writes a lone NaN as ""
                if (cells or width == 1) and not form.interlude:
                    self._empty = range(number - len(self._empty), number + 1)
                continue
            if cells[0][:1] in "#%/" and layout.is_comment(line):
                continue
            if form.interlude and form.interlude.match(line):
                self.interludes.append((number, line))
                continue
            if self._empty:
                self._first_doubtful = self._first_doubtful or self._empty[0]
                self._doubtful_rows += len(self._empty)
                if self._keep_gaps and len(self._empty) > _MOST_EMPTY_ROWS:
                    raise ValueError(f"it has too many empty rows before line {number}; mend it")
                rows += [[""] * width] * len(self._empty) * self._keep_gaps
                places += list(self._empty if self._keep_gaps else ())
                self._empty = range(0)
            if form.is_ragged:
                cells = [*cells, *[""] * width][:width]
            if len(cells) < width or any(map(numerals.is_number, cells[width:])):
                raise _ragged(number, line, len(cells), width)
            if any(cells[width:]) and not self._flagged:
                flag = checks.shown(" ".join(cells[width:]).strip())
                self._flagged.append(
                    f"some rows end with a flag, as {flag} on line {number}, which is not read"
                )
            rows.append(cells)
            places.append(number)
        for d in self._texts:
            self._look_for_numbers(d, (row[d] for row in rows))
        if rows:
            columns = [self._converted(d, [row[d] for row in rows], places) for d in self._parts]
            self._add(columns, np.array(places))

    def _converted(self, d: int, cells: Sequence[str], places: Sequence[int]) -> Vector:
        if suffix := self._form.suffixes.get(d):
            cells = [cell.removesuffix(suffix).strip() for cell in cells]
        decimal = self._form.decimal
        joined = "\n".join(cells)
        if self._form.kinds[d] == "date":
            return np.array([cell[:64].encode() for cell in cells], bytes)
        if "_" not in joined and (decimal == "." or "." not in joined):
            with suppress(ValueError):
                return np.array(joined.replace(decimal, ".").split("\n"), float)
        marks = self._form.missing_words
        values = [np.nan if cell in marks else numerals.parse(cell, decimal) for cell in cells]
        if None in values:
            k = values.index(None)
            other = "," if decimal == "." else "."
            remedy = f"pass decimal={other!r}" if numerals.is_number(cells[k]) else _mend(places[k])
            raise ValueError(
                f"line {places[k]} has {checks.shown(cells[k])}, which is not a number with "
                f"decimal={decimal!r}; {remedy}"
            )
        return np.array(values, float)


def _mend(number: int) -> str:
    """Far down, skipping rows would drop samples."""
    if number > _LONGEST_PREAMBLE:
        return "mend it"
    return "mend it, or pass skip_rows= if it is above the samples"


def _ragged(number: int, line: str, cells: int, width: int) -> ValueError:
    if line.count('"') % 2:
        return ValueError(
            f"line {number} has a quoted cell that runs past the line's end: {checks.shown(line)}; "
            "take the line breaks out of the cells"
        )
    return ValueError(
        f"line {number} has {cells} columns, and the others {width}: {checks.shown(line)}; "
        f"{_mend(number)}"
    )


def _may_be_numbers(cells: Vector) -> Iterator[str]:
    initials = cells.astype("S1")
    return map(decoded, np.unique(cells[(initials >= b"+") & (initials <= b"9")])[:1000].tolist())


def _compiled(block: bytes, form: Layout, wanted: list[int]) -> list[Vector] | None:
    """The wanted columns, if every line is a plain row."""
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    if form.kinds[0] != "number" and any(mark in block for mark in (b"#", b"%", b"//")):
        return None
    if b'"' in block and _has_open_quote(block):
        return None
    delimiter = form.delimiter or "\x1f"
    if delimiter == WHITESPACE:
        block = _single_spaced(block)
    first = block[:4096].splitlines()[0]
    width = len(form.kinds)
    count = max(width, len(layout.split(decoded(first), form.delimiter)))
    types = {"number": pyarrow.float64(), "date": pyarrow.binary(), "text": pyarrow.binary()}
    columns = {str(d): types[form.kinds[d]] for d in wanted}
    if not form.is_ragged:
        columns |= {str(d): pyarrow.null() for d in range(width, count)}
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(block),
            csv.ReadOptions(
                column_names=list(map(str, range(count))),
                use_threads=False,
                block_size=len(block) + 1,
            ),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=columns,
                include_columns=list(columns),
                null_values=[*numerals.MISSING_SPELLINGS, *form.missing_words],
                decimal_point=form.decimal,
            ),
            pyarrow.system_memory_pool(),  # Arrow's own keeps tens of megabytes
        )
    except (pyarrow.ArrowException, ValueError):
        return None
    if not table.num_rows or (b'"' in block and len(block.splitlines()) != table.num_rows):
        return None
    table = table.combine_chunks()
    arrays = [
        (_numbers if form.kinds[d] == "number" else _cells)(table[str(d)].chunk(0)) for d in wanted
    ]
    blank = np.isnan(arrays[0]) if arrays[0].dtype.kind == "f" else arrays[0] == b""
    for array in arrays[1:] if blank.any() else ():
        blank &= np.isnan(array) if array.dtype.kind == "f" else array == b""
    return None if blank.any() else arrays


def _has_open_quote(block: bytes) -> bool:
    codes = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    ends = np.flatnonzero(codes == ord("\n"))
    return bool((np.searchsorted(quotes, ends) % 2).any())


def _single_spaced(block: bytes) -> bytes:
    codes = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    keep = codes != ord(" ")
    keep[1:] |= codes[:-1] > ord(" ")
    return bytes(codes[keep]).replace(b" \r", b"\r").replace(b" \n", b"\n")


# Arrow's own conversions would import pandas, which takes longer than most files do.
def _numbers(chunk: Any) -> Vector:
    valid, data = chunk.buffers()
    values = np.frombuffer(data, float, len(chunk))
    if not chunk.null_count:
        return values
    bits = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(chunk), bitorder="little")
    return np.where(bits, values, np.nan)


def _cells(chunk: Any) -> Vector:
    _, offsets, data = chunk.buffers()
    lengths = np.diff(np.frombuffer(offsets, np.int32, len(chunk) + 1))
    if 0 < lengths.min() == lengths.max() <= 64:
        return np.char.strip(np.frombuffer(data, f"S{lengths[0]}", len(chunk)), b' \t"')
    return np.array([cell.strip(b' \t"')[:64] for cell in chunk.to_pylist()], bytes)
