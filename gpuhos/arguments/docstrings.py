"""Docstrings whose Parameters list exactly what a call accepts, in the order of its signature."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable
from textwrap import indent

from .option_texts import TEXTS

_HEADING = "Parameters\n----------\n"


def completed(docstring: str | None, names: Iterable[str]) -> str | None:
    """A parameter that the docstring does not describe itself gets its shared text."""
    if docstring is None:  # as under python -OO
        return None
    summary, *sections = re.split(r"\n\n(?=\w[\w ]*\n-{3,}\n)", inspect.cleandoc(docstring))
    described = {}
    if sections and sections[0].startswith(_HEADING):
        for entry in re.split(r"\n(?=\S)", sections.pop(0).removeprefix(_HEADING)):
            described[re.split(r"\W", entry)[0]] = entry
    entries = [described.get(name) or _shared(name) for name in names]
    return "\n\n".join([summary, _HEADING + "\n".join(entries), *sections])


def _shared(name: str) -> str:
    kind, _, text = TEXTS[name].partition("\n")
    return f"{name} : {kind}\n{indent(text, '    ')}"
