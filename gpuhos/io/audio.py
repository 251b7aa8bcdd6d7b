"""WAV and FLAC, through soundfile. Full scale is 1."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..base import checks
from ..base.settings import Vector
from .recording import Contents, Track

_UNKNOWN_SIZE = 0xFFFFFFFF
"""What a program that writes WAV to a pipe puts for the size."""


def open_audio(path: Path) -> Contents:
    soundfile = checks.optional("soundfile", "io")
    info = soundfile.info(path)
    # The library reads a short file without complaint, and only notes it in its log.
    sizes = re.search(r"^(?:data|\s*Riff size) : (\d+) \(should be (\d+)\)", info.extra_info, re.M)
    if sizes and int(sizes[2]) < int(sizes[1]) != _UNKNOWN_SIZE:
        raise ValueError(
            f"it is truncated: its header claims {sizes[1]} bytes and it holds {sizes[2]}"
        )

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        frames, _ = soundfile.read(path, start=start, stop=stop, always_2d=True)
        if len(frames) < stop - start:
            raise ValueError(f"it is truncated: its header claims {info.frames} samples")
        return np.asarray(frames.T[rows])

    if info.frames:
        fetch([0], info.frames - 1, info.frames)  # FLAC's length can be checked only by going there
    tracks = [Track(str(k), float(info.samplerate), info.frames) for k in range(info.channels)]
    return Contents(tracks, np.dtype(float), fetch)
