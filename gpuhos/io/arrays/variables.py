"""Choosing the samples among a file's named arrays, and finding their rate and names."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, groupby
from typing import Any

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from ...base.types import Vector
from .. import dates, timing
from ..recording import Channel, Contents, Track
from .numpy_matlab import Variable

_RATE = re.compile(r"f_?s|fsample|s?rate|sr|sfreq|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?", re.I)
_STEP = re.compile(
    r"dt|delta_?t|[xt]_?(spacing|interval|increment)|(sampl(e|ing)|time)_?(interval|period|step)",
    re.I,
)
_LABELS = ("label", "labels", "channels", "ch_names", "channel_names")


def largest(found: dict[str, Variable]) -> str | None:
    """The array that holds the most samples, if the choice would otherwise be unclear."""
    sizes = {
        n: math.prod(v.shape) for n, v in found.items() if _is_series(v) and not _is_time(n, None)
    }
    is_clear = len(sizes) < 2 or {_dimensions(found[n]) for n in sizes} == {(max(sizes.values()),)}
    return None if is_clear else max(sizes, key=sizes.__getitem__)


def end_to_end(
    found: dict[str, Variable], variable: str | None, epochs: int
) -> tuple[dict[str, Variable], str, int]:
    """With one array's trials laid end to end; its name; their number. Time is its last axis."""
    arrays = {n: v for n, v in found.items() if v.dtype.kind in "biufc" and len(v.shape) in (2, 3)}
    names = [n for n in arrays if variable is None or _plain(n) == _plain(variable)]
    names = [n for n in names if sum(k > 1 for k in arrays[n].shape) > 1]
    if len(names) != 1:
        listing = checks.abridged([f"{name!r} {v.shape}" for name, v in arrays.items()]) or "none"
        raise ValueError(
            f"epochs={epochs} needs an array of trials; choose with variable= from {listing}"
        )
    chosen = found[names[0]]
    axis = checks.integer("epochs", epochs, -len(chosen.shape), len(chosen.shape) - 1)
    refuse_loading(2 * math.prod(chosen.shape) * chosen.dtype.itemsize, "its trials")
    array = np.moveaxis(chosen.open()[...], axis, -2)
    joined = array.reshape(-1, array.shape[-2] * array.shape[-1])
    return (
        found | {names[0]: replace(Variable.of(joined), time_axis=1)},
        names[0],
        chosen.shape[axis],
    )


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
    dimensions = {_dimensions(series[name]) for name in names}
    if len(dimensions) != 1 or (len(names) > 1 and len(min(dimensions)) > 1):
        raise ValueError(_unclear(found, series, variable))

    parts = [series[name] for name in names]
    *others, length = min(dimensions)
    dtype = np.result_type(*(part.dtype for part in parts))
    for part in parts:
        part.open()  # checks that the data is there
    labels = _labels(found, names[0], others[0]) if others else [name or "0" for name in names]
    notes: list[str] = []
    rates = [_rate(found, name, names, time_column, notes) for name in names]
    tracks = [
        Track(label, fs, length, origin, _attribute(found, name, "units", "unit"))
        for label, (fs, origin), name in zip(labels, cycle(rates), cycle(names))
    ]
    gain = offset = None
    if others or len(names) == 1:
        gain, offset = _nwb_scale(found, names[0])
        dtype = dtype if gain is None else np.result_type(dtype, float)

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        if gain is not None:
            return np.asarray(_block(parts[0], rows, start, stop) * gain + offset)
        if others:
            return _block(parts[0], rows, start, stop)
        return np.concatenate([_block(parts[k], [0], start, stop) for k in rows])

    notes = list(dict.fromkeys(notes))
    known = {"time_unit": timing.unit_of_rate("", "", tracks[0].fs)} if tracks[0].fs else {}
    if re.search(r"\byears?'$", tracks[0].rate_from, re.I):
        known["time_unit"] = "year"
    return Contents(tracks, dtype.newbyteorder("="), fetch, [], notes, known=known), channel


def _attribute(found: dict[str, Variable], path: str, *names: str) -> str:
    for name in names:
        if (variable := found.get(f"{path}.{name}")) and math.prod(variable.shape) == 1:
            return _text(np.ravel(variable.open()[()])[0])
    return ""


def _nwb_scale(found: dict[str, Variable], path: str) -> tuple[Any, Any]:
    """NWB stores counts, with the gain and the offset that give its unit."""
    gain = float(_attribute(found, path, "conversion") or 1) if path.endswith("/data") else 1
    offset = float(_attribute(found, path, "offset") or 0) if path.endswith("/data") else 0
    return (None, None) if (gain, offset) == (1, 0) else (np.float64(gain), offset)


def _stated_rate(name: str, variable: Variable) -> float:
    """Zero unless it is a rate, or a step in seconds."""
    is_rate = _RATE.fullmatch(_last_name(name))
    if variable.dtype.kind not in "iuf" or math.prod(variable.shape) != 1:
        return 0
    if not is_rate and not _STEP.fullmatch(_last_name(name)):
        return 0
    value = np.ravel(variable.open()[()])[0]
    if not 0 < value < math.inf:
        return 0
    return float(value) if is_rate else float(f"{1 / float(str(value)):.14g}")


def _time_axis(variable: Variable) -> int:
    """Unless the file says, it is the longest."""
    longest = max(reversed(range(len(variable.shape))), key=variable.shape.__getitem__)
    return longest if variable.time_axis is None else variable.time_axis


def _dimensions(variable: Variable) -> tuple[int, ...]:
    time = _time_axis(variable)
    return *(n for d, n in enumerate(variable.shape) if n > 1 and d != time), variable.shape[time]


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
        items = [
            f"{name or 'data'!r} {arrays[name].shape} {arrays[name].dtype}" for name in largest
        ]
        return checks.abridged(items, 20)

    if not series:
        held = listing(found) or "none"
        return f"it has no 1-D or 2-D array of numbers (pickles are never opened); it has {held}"
    problem = "it has several arrays" if variable is None else f"variable={variable!r} is not in it"
    return f"{problem}; choose with variable= from {listing(series)}"


def _block(variable: Variable, rows: list[int], start: int, stop: int) -> Vector:
    """``[channel, time]``."""
    shape = variable.shape
    time = _time_axis(variable)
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
    found: dict[str, Variable], path: str, chosen: list[str], time_column: Any, notes: list[str]
) -> tuple[float | None, str]:
    """One array's own rate, and where it comes from."""
    near = list(_nearby(found, path))
    # NWB hangs a series' rate on its starting time.
    start = f"{path.rpartition('/')[0]}/starting_time".lstrip("/")
    near += [(name, found[name]) for name in [f"{start}.rate"] if name in found]
    fields = {name: rate for name, variable in near if (rate := _stated_rate(name, variable))}
    if any(
        _RATE.fullmatch(_last_name(name)) and _last_name(name).lower() != "rate" for name in fields
    ):
        fields = {name: rate for name, rate in fields.items() if _RATE.fullmatch(_last_name(name))}
    # A bare "rate" may be that of a shaft or a heart, unless it is the array's own attribute.
    vague = [n for n in fields if _last_name(n).lower() == "rate" and n[:-5] not in (path, start)]
    specific = [name for name in fields if name not in vague]
    nearest = next((list(in_scope) for _, in_scope in groupby(specific, _scope)), [])
    times = None
    if time_column is not False:
        times = _rate_of_times(found, near, path, chosen, time_column, [] if nearest else notes)

    def said(names: list[str]) -> str:
        return " and ".join(f"{name!r} = {fields[name]:g}" for name in names)

    if len({fields[name] for name in nearest}) > 1:
        notes.append(
            f"it has {said(nearest)}, which disagree, so neither is used; give fs yourself"
        )
        return times or (None, "")
    fs, origin = (fields[nearest[0]], repr(nearest[0])) if nearest else times or (None, "")
    if nearest and _last_name(nearest[0]).lower() in (
        "dt",
        "deltat",
        "delta_t",
        "timestep",
        "time_step",
    ):
        notes.append(
            f"the times in {nearest[0]!r} {timing.ASSUMED}; if they are not, give fs yourself"
        )
    if fs is None and vague:
        fs = fields[vague[0]]
        origin = repr(vague[0])
        notes.append(f"only {said(vague[:1])} suggests a sampling rate; if it is not one, give fs")
    elif others := [name for name in vague if fields[name] != fs]:
        notes.append(f"the rate is {fs:g}, from {origin}, and not {said(others)}")
    return fs, origin


def _scope(path: str) -> str:
    return _plain(path).rpartition(".")[0]


def _rate_of_times(
    found: dict[str, Variable],
    near: list[tuple[str, Variable]],
    path: str,
    chosen: list[str],
    time_column: Any,
    notes: list[str],
) -> tuple[float | None, str] | None:
    length = _dimensions(found[path])[-1]
    cell = re.findall(r"\{\d+\}$", path)
    for name, variable in near:
        fits = variable.dtype.kind in "iufM" and max(variable.shape, default=0) == length
        fits &= math.prod(variable.shape) == length and name not in chosen
        if fits and _is_time(name, time_column) and re.findall(r"\{\d+\}$", name) == cell:
            times = _block(variable, [0], 0, length)[0]
            unit = _attribute(found, name, "units", "unit").split(" ")[0]
            what = "dates" if times.dtype.kind == "M" else "times"
            return dates.rate_of(times, name, unit, notes), f"the {what} in {name!r}"
    return None


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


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
    return list(map(_text, labels))
