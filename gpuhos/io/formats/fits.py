"""FITS light curves, through Astropy. What lies outside the good-time intervals is a gap."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from ...base.types import Vector
from .. import timing
from ..recording import Contents, Track, in_memory
from ..text.parsing import TextOptions

_NOT_SIGNAL = re.compile(r"(.*_)?(ERR(OR)?\d*|FRACEXP|QUALITY|CADENCENO|TIME\w*|DEADC|BACK[VE])")
_OFF_GRID = 0.3
"""Of a bin. Barycentric times stray from the grid by less."""


def open_fits(path: Path, extension: str | None, options: TextOptions) -> Contents:
    fits = checks.optional("astropy.io.fits", "fits")
    refuse_loading(3 * path.stat().st_size, "its tables")
    with (
        open(path, "rb") as file,
        warnings.catch_warnings(action="ignore"),
        fits.open(file, memmap=False) as parts,
    ):
        tables = [part for part in parts if isinstance(part, fits.BinTableHDU | fits.TableHDU)]
        curves = [table for table in tables if "TIME" in map(str.upper, table.columns.names)]
        curves = [table for table in curves if extension in (None, table.name)]
        if not curves or curves[0].name == "EVENTS":
            listing = checks.abridged([repr(table.name) for table in tables]) or "none"
            raise ValueError(
                f"it has no binned light curve (its tables: {listing}); "
                "choose one with variable=, or bin the events first"
            )
        good = next((table for table in tables if "GTI" in table.name), None)
        return _light_curve(curves[0], good)


def _light_curve(curve: Any, good: Any) -> Contents:
    header = curve.header
    times = np.asarray(curve.data["TIME"], float)
    is_timed = np.isfinite(times)
    slots, step = _slots(times[is_timed], header.get("TIMEDEL"))
    is_good = np.ones(len(times), bool)
    if good is not None:
        offset = header.get("TIMEZERO", 0) - good.header.get("TIMEZERO", 0)
        centres = times + offset + (0.5 - header.get("TIMEPIXR", 0.5)) * step
        starts = np.sort(good.data["START"])
        stops = np.sort(good.data["STOP"])
        is_good = np.searchsorted(starts, centres, "right") > np.searchsorted(stops, centres)

    unit = str(header.get("TIMEUNIT") or curve.columns["TIME"].unit or "s").lower()
    per_second = timing.PER_SECOND.get(unit, 1 / 86400 if "day" in unit or "jd" in unit else 1)
    fs = float(f"{per_second / step:.12g}")
    tracks = []
    columns = []
    aside = []
    for column in curve.columns:
        values = np.asarray(curve.data[column.name])
        if (
            values.dtype.kind not in "iuf"
            or values.ndim > 2
            or _NOT_SIGNAL.fullmatch(column.name.upper())
        ):
            aside.append(column.name)
            continue
        bands = values.reshape(len(values), -1).T
        refuse_loading(8 * len(bands) * int(slots[-1]), "its bins and gaps")
        for k, band in enumerate(bands):
            filled = np.full(slots[-1] + 1, np.nan)
            filled[slots] = np.where(is_good & (band != column.null), band, np.nan)[is_timed]
            name = column.name if len(bands) == 1 else f"{column.name}.{k}"
            tracks.append(Track(name, fs, len(filled), "its times", column.unit or ""))
            columns.append(filled)

    notes = []
    if len(aside) > 1:
        notes.append(f"the columns {checks.abridged(aside)} are not signals, and are left out")
    if columns and np.isnan(columns[0]).any():
        notes.append("its gaps and bad times are read as NaN; pass nan_policy='split'")
    known = {"time_unit": "s" if per_second >= 1 else "day"}
    return in_memory(tracks, columns, notes=notes, known=known)


def _slots(times: Vector, stated_step: Any) -> tuple[Vector, float]:
    """Each bin's place on an even grid, and the grid's step. A gap need not be whole bins."""
    steps = np.diff(times)
    step = float(np.median(steps))
    if isinstance(stated_step, int | float) and abs(stated_step / step - 1) < 1e-3:
        step = stated_step
    strides = np.rint(steps / step)
    is_off = (strides == 1) & (abs(steps / step - 1) > _OFF_GRID)
    if not step > 0 or strides.min() < 1 or is_off.any():
        raise ValueError("its times are not evenly spaced; bin the light curve evenly")
    return np.append(0, strides.cumsum()).astype(int), step
