"""The time responses of a universal file (dataset 58), through pyuff."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from .. import dates
from ..recording import Contents, Track, in_memory

MARK = rb" {4}-1 *\r?\n +(58b?|151|164)\b[^\n]*\n[^\n]*[A-Za-z]"
_FUNCTION = 58
_TIME_RESPONSE = 1
_GENERAL = 0
_OVER_TIME = 17


def open_uff(path: Path) -> Contents:
    refuse_loading(4 * path.stat().st_size, "its datasets")
    file = checks.optional("pyuff", "uff").UFF(str(path))
    tracks, columns = [], []
    notes: list[str] = []
    for number in np.flatnonzero(file.get_set_types() == _FUNCTION).tolist():
        dataset = file.read_sets(number)
        name = dataset["id1"].strip()
        kind = dataset["func_type"]
        is_over_time = kind == _GENERAL and dataset["abscissa_spec_data_type"] == _OVER_TIME
        if kind != _TIME_RESPONSE and not is_over_time:
            notes.append(f"the function {name!r} is not a time response, and is left out")
            continue
        if len(dataset["data"]) != dataset["num_pts"]:
            raise ValueError(f"it is truncated: {name!r} lacks samples; copy it again")
        if dataset["abscissa_spacing"]:
            fs = _rounded_rate(dataset["abscissa_inc"])
        else:
            fs = dates.rate_of(dataset["x"], name, "s", notes)
        unit = dataset["ordinate_axis_units_lab"].replace("NONE", "").strip()
        columns.append(dataset["data"])
        tracks.append(Track(name, fs, len(dataset["data"]), "the header", unit))
    if not tracks:
        raise ValueError("it has no time response (dataset 58); export the time data")
    return in_memory(tracks, columns, notes=notes)


def _rounded_rate(step: float) -> float | None:
    """The format keeps six digits of the step, so a whole rate within those is the true one."""
    if not step > 0:
        return None
    rate = 1 / step
    return float(round(rate)) if abs(round(rate) - rate) < 5e-6 * rate else rate
