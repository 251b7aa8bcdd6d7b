"""Tables that are not text: Parquet, through Arrow, and Excel's workbooks, through openpyxl."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from ...base.types import Vector
from .. import dates
from ..recording import Contents
from ..tables.columns import Table, table_contents
from ..text import numerals, parsing
from ..text.parsing import TextOptions

_BLOCK_ROWS = 1 << 12
_PERIOD_UNITS = {"Y": "Y", "Q": "3M", "min": "m"} | {
    unit: unit for unit in ("M", "W", "D", "h", "s", "ms")
}


def open_parquet(path: Path, options: TextOptions) -> Contents:
    with open(path, "rb") as file:
        parquet = checks.optional("pyarrow.parquet", "io").ParquetFile(file)
        size = parquet.metadata.num_rows * parquet.metadata.num_columns
        refuse_loading(24 * size, "its columns")
        found = _with_index_first(parquet.read())
    columns = list(map(_column, found.columns, found.schema))
    table = Table(columns, found.column_names, "row {}".format)
    return table_contents(table, options.time_column, options.empty_rows == "gap")[0]


def _with_index_first(table: Any) -> Any:
    """pandas stores its index last, or only as a range. Its CSV has it first."""
    stored = table.schema.pandas_metadata or {}
    for index in reversed(stored.get("index_columns", ())):
        if isinstance(index, str):
            column = table[index]
            name = "" if index.startswith("__index_level_") else index
            field = table.field(index).with_name(name)
            table = table.drop_columns([index]).add_column(0, field, column)
        else:
            counts = np.arange(index["start"], index["stop"], index["step"])
            if index["name"] and len(counts) == len(table):
                table = table.add_column(0, index["name"], [counts])
    return table


def _periods(column: Any, description: bytes) -> Vector | None:
    """pandas counts them from 1970."""
    frequency = json.loads(description)["freq"].split("-")[0]
    unit = _PERIOD_UNITS.get(frequency)
    counts = np.concatenate([getattr(part, "storage", part).to_numpy() for part in column.chunks])
    return counts.astype(f"M8[{unit}]") if unit else None


def _column(column: Any, field: Any) -> Vector | None:
    types = checks.optional("pyarrow.types", "io")
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return _periods(column, column.type.__arrow_ext_serialize__())
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        return _periods(column, field.metadata[b"ARROW:extension:metadata"])
    if len(column) and (types.is_string(column.type) or types.is_large_string(column.type)):
        return _from_text([cell or "" for cell in column.to_pylist()])
    if types.is_duration(column.type):
        return column.to_numpy().astype("m8[ns]").view("M8[ns]")  # type: ignore[no-any-return]
    is_dated = types.is_timestamp(column.type) or types.is_date(column.type)
    if is_dated or types.is_integer(column.type) or types.is_floating(column.type):
        return column.to_numpy()  # type: ignore[no-any-return]
    return column.cast("float64").to_numpy() if types.is_decimal(column.type) else None


def _from_text(cells: list[str]) -> Vector | None:
    if dates.DATE_LIKE.fullmatch(cells[0]):
        return np.array([cell.encode() for cell in cells], bytes)
    numbers = [numerals.parse(cell, ".") for cell in cells]
    return None if None in numbers else np.array(numbers, float)


def open_workbook(path: Path, sheet: str | None, options: TextOptions) -> Contents:
    """A sheet is laid out as freely as text is, so its rows are read as lines."""
    with zipfile.ZipFile(path) as archive:
        refuse_loading(sum(info.file_size for info in archive.infolist()), "its sheets")
    with open(path, "rb") as file:
        book = checks.optional("openpyxl", "excel").load_workbook(file, True, data_only=True)
        for worksheet in book.worksheets:
            worksheet.reset_dimensions()  # many programs write a false size
        names = [page.title for page in book.worksheets if _has_cells(page)]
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


def _has_cells(page: Any) -> bool:
    return any(cell is not None for row in islice(page.values, _BLOCK_ROWS) for cell in row)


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
