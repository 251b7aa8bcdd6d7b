"""WAV, FLAC, AIFF, OGG and MP3, through soundfile. Full scale is 1."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...base.disk import refuse_loading
from ...base.types import Vector
from ..recording import Contents, Track, in_memory

_WIDEST_INTEGER = 32


def open_audio(path: Path) -> Contents:
    soundfile = checks.optional("soundfile", "io")
    _check_riff(path)
    info = soundfile.info(path)
    if info.format in ("OGG", "MP3"):
        return _lossy(soundfile, path, info)

    def fetch(rows: list[int], start: int, stop: int) -> Vector:
        frames, _ = soundfile.read(path, start=start, stop=stop, always_2d=True)
        if len(frames) < stop - start:
            raise ValueError(f"it is truncated: its header claims {info.frames} samples")
        return np.asarray(frames.T[rows])

    if info.frames:
        fetch([0], info.frames - 1, info.frames)  # FLAC's length can be checked only by going there
    tracks = [
        Track(str(k), float(info.samplerate), info.frames, "the header")
        for k in range(info.channels)
    ]
    return Contents(tracks, np.dtype(float), fetch)


def _lossy(soundfile: Any, path: Path, info: Any) -> Contents:
    """These are decoded whole, since a seek in them is not exact."""
    refuse_loading(16 * info.frames * info.channels, "its samples")
    frames, fs = soundfile.read(path, always_2d=True)
    tracks = [Track(str(k), float(fs), len(frames), "the header") for k in range(info.channels)]
    return in_memory(tracks, list(frames.T))


def _check_riff(path: Path) -> None:
    """The library reads a short file without complaint, and calls wide integers damage."""
    with open(path, "rb") as file:
        kind = file.read(12)[:4]
        long_size = 0
        order = ">" if kind == b"RIFX" else "<"
        while kind in (b"RIFF", b"RIFX", b"RF64") and len(tag := file.read(8)) == 8:
            name, size, start = *struct.unpack(f"{order}4sI", tag), file.tell()
            if name == b"ds64":
                (long_size,) = struct.unpack("<8xQ", file.read(16))
            elif name == b"fmt ":
                fields = file.read(min(size, 26)).ljust(26, b"\0")
                code, bits, subtype = struct.unpack(f"{order}H12xH8xH", fields)
                if (subtype if code == 0xFFFE else code) == 1 and bits > _WIDEST_INTEGER:
                    raise ValueError(
                        f"its samples are integers of {bits} bits, which are not supported; "
                        "convert them to floating point"
                    )
            elif name == b"data":
                claimed = long_size or size
                held = path.stat().st_size - start
                if held < claimed and (long_size or not _is_unknown(size)):
                    raise ValueError(
                        f"it is truncated: its header claims {claimed} bytes and it holds {held}"
                    )
                return
            file.seek(start + size + size % 2)


def _is_unknown(size: int) -> bool:
    """A program that writes to a pipe puts nearly the largest size that 31 or 32 bits hold."""
    return any(0 <= limit - size <= 1 << 16 for limit in (1 << 31, 1 << 32))
