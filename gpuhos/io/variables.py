"""Choosing the samples among a file's named arrays, and finding their rate and names."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.settings import Vector
from . import timing
from .containers import Variable
from .recording import Channel, Contents, Track, abridged

_RATE = re.compile(r"f_?s|fsample|s?rate|sr|sfreq|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?", re.I)
_LABELS = ("label", "labels", "channels", "ch_names", "channel_names")


def choose(
    found: dict[str, Variable], variable: str | None, channel: Channel, time_column: Any
) -> tuple[Contents, Channel]:
    """The chosen arrays as channels. `channel` may name an array, and is then used up."""
    series = {name: v for name, v in found.items() if _is_series(v)}
    by_path = {_plain(name): name for name in series}
    if variable is None and isinstance(channel, str) and _plain(channel) in by_path:
        variable, channel = channel, None
    if variable is not None:
        names = [by_path[_plain(variable)]] if _plain(variable) in by_path else []
    else:
        names = [name for name in series if not _is_time(name, time_column)] or list(series)
    dimensions = {tuple(sorted(n for n in series[name].shape if n > 1)) for name in names}
    if len(dimensions) != 1 or (len(names) > 1 and len(min(dimensions)) > 1):
        raise ValueError(_unclear(found, series, variable))

    parts = [series[name] for name in names]
    (*others, length), dtype = min(dimensions), np.result_type(*(part.dtype for part in parts))
    for part in parts:
        part.open()  # checks that the data is there
    labels = _labels(found, names[0], others[0]) if others else [name or "0" for name in names]
    fs = _rate(found, names, length, time_column)

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        if others:
            return _block(parts[0], rows, start, stop)
        return np.concatenate([_block(parts[k], [0], start, stop) for k in rows])

    return Contents(
        [Track(label, fs, length) for label in labels], dtype.newbyteorder("="), fetch
    ), channel


def _is_series(variable: Variable) -> bool:
    axes = sum(n > 1 for n in variable.shape)
    return variable.dtype.kind in "biufc" and axes in (1, 2) and 0 not in variable.shape


def _plain(path: str) -> str:
    return path.replace("/", ".").strip(". ")


def _last_name(path: str) -> str:
    return re.sub(r"\{\d+\}$", "", _plain(path).rpartition(".")[2])


def _is_time(path: str, time_column: Any) -> bool:
    if isinstance(time_column, str):
        return _plain(path) == _plain(time_column)
    return timing.is_time_name(_last_name(path))


def _unclear(found: dict[str, Variable], series: dict[str, Variable], variable: str | None) -> str:
    def listing(arrays: dict[str, Variable]) -> str:
        largest = sorted(arrays, key=lambda name: -math.prod(arrays[name].shape))
        return abridged(
            [f"{name or 'data'!r} {arrays[name].shape} {arrays[name].dtype}" for name in largest]
        )

    if not series:
        held = listing(found) or "none"
        return f"it has no 1-D or 2-D array of numbers (pickles are never opened); it has {held}"
    problem = "it has several arrays" if variable is None else f"variable={variable!r} is not in it"
    return f"{problem}; choose with variable= from {listing(series)}"


def _block(variable: Variable, rows: list[int], start: int, stop: int) -> Vector:
    """``[channel, time]``, where time is the longest axis."""
    shape = variable.shape
    time = max(reversed(range(len(shape))), key=shape.__getitem__)
    first = min(rows)
    index = tuple(
        slice(start, stop) if d == time else slice(first, max(rows) + 1) if n > 1 else slice(None)
        for d, n in enumerate(shape)
    )
    block = np.moveaxis(variable.open()[index], time, -1).reshape(-1, stop - start)
    return np.asarray(block[np.subtract(rows, first)])


def _nearby(found: dict[str, Variable], path: str) -> Iterator[tuple[str, Variable]]:
    """The array's attributes, then its siblings, then its parents' siblings."""
    scope = _plain(path).split(".")
    for depth in range(len(scope), -1, -1):
        for name, variable in found.items():
            if _plain(name).split(".")[:-1] == scope[:depth]:
                yield name, variable


def _rate(
    found: dict[str, Variable], names: list[str], length: int, time_column: Any
) -> float | None:
    near, rates = list(_nearby(found, names[0])), []
    for name, variable in near:
        if (
            variable.dtype.kind in "iuf"
            and math.prod(variable.shape) == 1
            and _RATE.fullmatch(_last_name(name))
        ):
            rates.append(float(np.ravel(variable.open()[()])[0]))
    cell = re.findall(r"\{\d+\}$", names[0])
    for name, variable in near if time_column is not False else ():
        fits = _is_series(variable) and math.prod(variable.shape) == length and name not in names
        if fits and _is_time(name, time_column) and re.findall(r"\{\d+\}$", name) == cell:
            times = _block(variable, [0], 0, length)[0].astype(float)
            rates.append(
                timing.rate(
                    times, name, timing.units_per_second(_last_name(name)), "sample {}".format
                )
            )
            break
    return next((rate for rate in rates if 0 < rate < math.inf), None)


def _labels(found: dict[str, Variable], path: str, count: int) -> list[str]:
    labels: list[Any] = []
    for name, variable in _nearby(found, path):
        if (
            _last_name(name).lower() in _LABELS
            and variable.dtype.kind in "US"
            and math.prod(variable.shape) <= count
        ):
            labels += np.ravel(variable.open()[()]).tolist()
    if len(labels) != count:
        return [str(k) for k in range(count)]
    return [
        (label.decode(errors="replace") if isinstance(label, bytes) else label).strip()
        for label in labels
    ]
