"""The seconds that jobs have spent on NumPy for want of compiled kernels, in this run and before.

A script that is run again and again thus comes to compile them. The record is only a hint: if it
cannot be read or written, or two processes race, some seconds are forgotten.
"""

from __future__ import annotations

import atexit
import hashlib
import os
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..base.disk import replacing

_LEAST_RECORDED = 0.05
"""Seconds. A process that has lost less writes nothing."""
_ours: dict[str, float] = defaultdict(float)


def cache_folders() -> list[Path]:
    """Where compiled kernels are kept, in order of choice."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gpuhos")]
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return [Path(__file__).parent / "cpu" / "__pycache__", Path(os.path.expanduser(user), "gpuhos")]


def _paths(kind: str) -> list[Path]:
    name = hashlib.sha256(kind.encode()).hexdigest()[:16]
    return [folder / f"{name}.seconds" for folder in cache_folders()]


@cache
def _recorded(kind: str) -> float:
    for path in _paths(kind):
        with suppress(OSError, ValueError):
            return max(0, float(path.read_text()))
    return 0


def total(kind: str) -> float:
    return _ours[kind] + _recorded(kind)


def add(kind: str, seconds: float) -> None:
    _ours[kind] += seconds


def forget(kind: str) -> None:
    """Its kernels are compiled."""
    _ours.pop(kind, None)
    _recorded.cache_clear()
    for path in _paths(kind):
        with suppress(OSError):
            path.unlink()


@atexit.register
def _save() -> None:
    for kind, seconds in _ours.items():
        for path in _paths(kind) if seconds > _LEAST_RECORDED else ():
            with suppress(OSError, ValueError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as temporary:
                    temporary.write_text(repr(total(kind)))
                break
