"""National Instruments' TDMS, through npTDMS, scaled."""

from __future__ import annotations

import re
import struct
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.types import Vector
from .. import dates, timing
from ..recording import Contents, Track

_LEAD_IN = struct.Struct("<4sI4xQQ")
_BIG_ENDIAN = 1 << 6
_INCREMENT = re.compile(rb"wf_increment\x0a\0\0\0(.{8})", re.S)


def open_tdms(path: Path) -> Contents:
    """A channel's name has its group's if there are several."""
    nptdms = checks.optional("nptdms", "tdms")
    with ExitStack() as stack:
        contents = _contents(nptdms.TdmsFile.open(stack.enter_context(open(path, "rb"))), path)
        weakref.finalize(contents.fetch, stack.pop_all().close)
    return contents


def _contents(file: Any, path: Path) -> Contents:
    if file.file_status.incomplete_final_segment:
        raise ValueError("it is truncated: its last segment is not whole; copy it again")
    every = [channel for group in file.groups() for channel in group.channels()]
    if _increments(path) - {channel.properties.get("wf_increment") for channel in every}:
        raise ValueError("its 'wf_increment' changes on the way; export each part by itself")
    numeric = [channel for channel in every if channel.dtype.kind in "biufcM" and len(channel)]
    clocks = {channel.group_name: channel for channel in numeric if _is_clock(channel)}
    channels = [channel for channel in numeric if not _is_clock(channel)]
    is_grouped = len({channel.group_name for channel in channels}) > 1
    notes: list[str] = []

    def track(channel: Any) -> Track:
        name = f"{channel.group_name}/{channel.name}" if is_grouped else channel.name
        fs, origin = _rate(channel, clocks.get(channel.group_name), notes)
        return Track(name, fs, len(channel), origin, channel.properties.get("unit_string", ""))

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        return np.array([channels[k][start:stop] for k in rows])

    tracks = list(map(track, channels))
    aside = [
        f"channel {channel.name!r}: {'times' if channel in numeric else 'no numbers'}"
        for channel in every
        if channel not in channels
    ]
    dtype = np.result_type("f4", *(channel.dtype for channel in channels))
    return Contents(tracks, dtype, fetch, aside, list(dict.fromkeys(notes)))


def _is_clock(channel: Any) -> bool:
    is_named = len(channel.name) > 1 and timing.is_time_name(channel.name)
    return bool(is_named or channel.dtype.kind == "M")


def _rate(channel: Any, clock: Any, notes: list[str]) -> tuple[float | None, str]:
    step = channel.properties.get("wf_increment")
    per_second = timing.PER_SECOND.get(channel.properties.get("wf_xunit_string") or "s")
    if step and step > 0 and per_second:
        return float(f"{per_second / step:.14g}"), "'wf_increment'"
    if clock is None or len(clock) != len(channel):
        return None, ""
    fs = dates.rate_of(clock[:], clock.name, clock.properties.get("unit_string", ""), notes)
    return fs, f"the times in {clock.name!r}"


def _increments(path: Path) -> set[float]:
    """All that the segments state. The library keeps only each channel's last."""
    found = set()
    size = path.stat().st_size
    with open(path, "rb") as file:
        while len(lead_in := file.read(_LEAD_IN.size)) == _LEAD_IN.size:
            _, flags, length, metadata_length = _LEAD_IN.unpack(lead_in)
            end = file.tell() + length
            if flags & _BIG_ENDIAN or max(end, metadata_length) > size:
                break
            for value in _INCREMENT.findall(file.read(metadata_length)):
                found.add(struct.unpack("<d", value)[0])
            file.seek(end)
    return found
