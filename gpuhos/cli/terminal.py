"""Text that is safe to print."""

from __future__ import annotations


def printable(text: str) -> str:
    """A name from a file must not drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
