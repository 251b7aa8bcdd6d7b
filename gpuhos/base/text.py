"""Users' text, made safe to print and to draw."""

from __future__ import annotations

import unicodedata


def printable(text: str) -> str:
    """A name from a file must not drive the terminal, nor make an SVG ill-formed."""
    return "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    is_space = unicodedata.category(character) == "Zs"
    return character if character.isprintable() or is_space else ascii(character)[1:-1]


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
