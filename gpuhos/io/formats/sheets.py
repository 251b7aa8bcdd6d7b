"""Tables that are not text: Parquet, through Arrow, and Excel's workbooks, through openpyxl."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from ...base import checks
from ...base.disk import refuse_loading
from ...base.types import Vector
from ..recording import Contents
from ..tables.columns import Table, table_contents
from ..text import parsing
from ..text.parsing import TextOptions

_BLOCK_ROWS = 1 << 12


def open_parquet(path: Path, options: TextOptions) -> Contents:
    with open(path, "rb") as file:
        parquet = checks.optional("pyarrow.parquet", "io").ParquetFile(file)
        size = parquet.metadata.num_rows * parquet.metadata.num_columns
        refuse_loading(24 * size, "its columns")
        found = parquet.read()
    columns = list(map(_column, found.columns))
    table = Table(columns, found.column_names, "row {}".format)
    return table_contents(table, options.time_column, options.empty_rows == "gap")[0]


def _column(column: Any) -> Vector | None:
    types = checks.optional("pyarrow.types", "io")
    if types.is_duration(column.type):
        return column.to_numpy().astype("m8[ns]").view("M8[ns]")  # type: ignore[no-any-return]
    is_dated = types.is_timestamp(column.type) or types.is_date(column.type)
    if is_dated or types.is_integer(column.type) or types.is_floating(column.type):
        return column.to_numpy()  # type: ignore[no-any-return]
    return column.cast("float64").to_numpy() if types.is_decimal(column.type) else None


def open_workbook(path: Path, sheet: str | None, options: TextOptions) -> Contents:
    """A sheet is laid out as freely as text is, so its rows are read as lines."""
    with zipfile.ZipFile(path) as archive:
        refuse_loading(sum(info.file_size for info in archive.infolist()), "its sheets")
    with open(path, "rb") as file:
        book = checks.optional("openpyxl", "excel").load_workbook(file, True, data_only=True)
        for own in book.worksheets:
            own.reset_dimensions()  # many programs write a false size
        names = [own.title for own in book.worksheets if any(map(any, islice(own.values, 100)))]
        if sheet not in names and (sheet is not None or len(names) != 1):
            problem = (
                "it has several sheets" if sheet is None else f"variable={sheet!r} is not in it"
            )
            listing = checks.abridged(list(map(repr, names)))
            raise ValueError(
                f"{problem}; choose with variable= from {listing}" if names else "it is empty"
            )
        blocks = _lines(book[sheet or names[0]].values)
        return parsing.parse(
            blocks, replace(options, delimiter="\t", decimal=options.decimal or ".")
        )


def _lines(rows: Iterator[tuple[Any, ...]]) -> Iterator[bytes]:
    width = 0
    while some := list(islice(rows, _BLOCK_ROWS)):
        width = max(width, *map(len, some))
        lines = ("\t".join([*map(_cell, row), *[""] * (width - len(row))]) for row in some)
        yield ("\n".join(lines) + "\n").encode()


def _cell(value: Any) -> str:
    if isinstance(value, timedelta):
        value = datetime(2000, 1, 1) + value
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
