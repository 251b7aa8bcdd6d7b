"""CSV, TSV and white-space tables, as people and instruments really save them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np

from ...base import checks
from ..recording import Contents
from ..tables.columns import Table, table_contents
from . import decoding, dialects, header, layout
from .body import Body

MOST_BYTES = 64 << 30
"""Memory is checked as the samples arrive. This bounds the time."""
_MOST_UNPACKED = 1 << 30
_USUAL_EXPANSION = 50
_SAMPLE_LINES = 1000
_FOOTER_BYTES = 1 << 16
_MOST_FOOTER_LINES = 50
_BRACKETS_AS_SPACES = bytes.maketrans(b"()", b"  ")
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)")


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
            b"a".decode(self.encoding or "utf-8", "ignore")
        except LookupError:
            raise ValueError(
                f"encoding={self.encoding!r} is unknown; use one such as 'cp1251'"
            ) from None


def open_text(path: Path, member: str | None, options: TextOptions) -> Contents:
    if (size := path.stat().st_size) > MOST_BYTES:
        raise decoding.too_large(MOST_BYTES)
    most = min(MOST_BYTES, max(_MOST_UNPACKED, _USUAL_EXPANSION * size))
    decoding.refuse_bombs(path, member, most)
    with decoding.unpacked(path, member) as file:
        return parse(decoding.blocks(file, options.encoding, most), options)


def parse(blocks: Iterator[bytes], options: TextOptions) -> Contents:
    opening, rest = _opening(blocks, options.skip_rows)
    lines = list(map(decoding.decoded, opening))
    form = dialects.detect(lines, options.delimiter, options.decimal)
    first = options.skip_rows + form.first_line
    body = Body(form, first + 1, keep_gaps=options.empty_rows == "gap")
    blocks = chain([b"".join([*opening[form.first_line :], rest])], blocks)
    if form.has_brackets:
        blocks = (block.translate(_BRACKETS_AS_SPACES) for block in blocks)
        form = replace(form, has_brackets=False)
    footer: list[str] = []
    body.extend(_without_footer(blocks, form, footer))

    columns = body.columns()
    everywhere = header.missing_numbers(form.header)
    for d, column in enumerate(columns):
        marks = [*everywhere, *form.missing_numbers.get(d, ())]
        if marks and column is not None and column.dtype.kind == "f":
            column[np.isin(column, marks)] = np.nan
    repeated = [line for _, line in body.interludes]
    stated = header.stated_rates([*form.header, *repeated], form)
    table = Table(columns, form.names, body.place, form.units, form.roles, stated, form.has_labels)
    contents, is_timed = table_contents(table, options.time_column, options.empty_rows == "gap")

    contents.notes.extend(form.notes)
    contents.notes.extend(body.notes())
    if footer:
        contents.notes.append(
            f"it ends with {checks.abridged(list(map(checks.shown, footer)), 3)}, "
            "which is no whole row of samples, and is left out"
        )
    if first:
        contents.set_aside.insert(0, f"line{f's 1 to {first}' if first > 1 else ' 1'}: the header")
    if repeated:
        line = body.interludes[0][0]
        contents.set_aside.append(f"{len(repeated)} lines from {line}: further headers")
        if len(stated) > 1:
            raise ValueError(f"its rate changes after line {line}; export each part by itself")
        if not is_timed:
            contents.notes.append(f"a new part starts at line {line}, and is joined to the last")
    if body.doubtful_line and not is_timed and options.empty_rows is None:
        contents.notes.append(
            f"it has an empty row at line {body.doubtful_line}, which was skipped; pass "
            "empty_rows='gap' if it is a missing sample, or empty_rows='skip' if not"
        )
    return contents


def _without_footer(
    blocks: Iterator[bytes], form: layout.Layout, footer: list[str]
) -> Iterator[bytes]:
    """A closing remark, a row of totals or a line that was cut short goes into `footer`."""
    last = next(blocks)
    for block in blocks:
        if len(block) < _FOOTER_BYTES:
            last += block
        else:
            yield last
            last = block
    end = len(last)
    for line in reversed(last[-_FOOTER_BYTES:].splitlines(keepends=True)[1:]):
        text = decoding.decoded(line)
        if not _is_blank(text, form):
            if layout.is_row(text, form) or (form.interlude and form.interlude.match(text)):
                break
            footer.insert(0, text)
        end -= len(line)
    if len(footer) > _MOST_FOOTER_LINES or sum(map(_starts_with_a_number, footer)) > 1:
        footer.clear()  # these are samples, and an error must say what is wrong with them
    yield last[:end] if footer else last


def _is_blank(line: str, form: layout.Layout) -> bool:
    return not any(layout.split(line, form.delimiter)) or layout.is_comment(line)


def _starts_with_a_number(line: str) -> bool:
    return bool(re.match(r'[\s"]*[-+]?\.?\d', line))


def _opening(blocks: Iterator[bytes], skipped: int) -> tuple[list[bytes], bytes]:
    """The lines that show the layout, and the rest of the block that holds the last of them."""
    lines: list[bytes] = []
    for block in blocks:
        for number, line in enumerate(_LINE.finditer(block)):
            if number >= skipped:
                lines.append(line[0])
            if len(lines) == _SAMPLE_LINES:
                return lines, block[line.end() :]
        skipped = max(0, skipped - number - 1)
    return lines, b""
