"""Pickles that outlive the package's layout.

A pickle names `restore`, which never moves, and holds a version and a state of plain arrays and
settings. Those of version 0 name the private classes of gpuhos 0.1.0 instead. Where one of those is
gone, a `_Relic` takes its attributes, and the public class migrates them in ``__setstate__``.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

VERSION = 2
"""Version 1 lacks the later fields and sums, whose defaults describe it."""

_MOVED = {
    "streaming": {"Accumulator": "gpuhos"},
    "settings": {"Settings": "gpuhos.base.settings", "Kernel": "gpuhos.base.settings"},
    "formulas": {},
    "engine.cumulant": {},
    "engine.estimator": {},
    "engine.moments": dict.fromkeys(
        ["Product", "LeadingPower", "LegPower"], "gpuhos.engine.sums.moments"
    ),
    "engine.routes": dict.fromkeys(["Dense", "Fused", "Demodulated"], "gpuhos.engine.sums.routes"),
    "engine.source": {"Source": "gpuhos.engine.sources.segments"},
    "engine.tally": {},
    "engine.options": {},
    "engine.run": {},
}
"""The modules that version 0 names and that are gone, and the new homes of what is still needed.

No new module can take one of these names."""


def reduced(kind: str, state: dict[str, Any]) -> tuple[Any, ...]:
    """What ``__reduce__`` returns, for the public class called `kind`."""
    return restore, (kind, VERSION, state)


def restore(kind: str, version: int, state: dict[str, Any]) -> Any:
    if version > VERSION:
        raise ValueError(
            f"this {kind} was pickled in format version {version}, and this gpuhos reads up to "
            f"version {VERSION}; upgrade gpuhos to open it"
        )
    return getattr(import_module("gpuhos"), kind)._from_state(state)


class _Relic:
    """An object, or a function, of a module that is gone."""


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        home = _MOVED[self.__name__.removeprefix("gpuhos.")].get(name)
        return getattr(import_module(home), name) if home else _Relic


def stand_in_for_moved_modules() -> None:
    for name in _MOVED:
        sys.modules.setdefault(f"gpuhos.{name}", _MovedModule(f"gpuhos.{name}"))
