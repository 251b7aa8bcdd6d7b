"""Cutting work into parts of a bounded size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

Whole = TypeVar("Whole", bound=Any)


def ceil_div(numerator: Whole, denominator: Any) -> Whole:
    """The quotient, rounded up. It is exact for integers, and for arrays of them."""
    rounded: Whole = (numerator + denominator - 1) // denominator
    return rounded


def slices(n: int, most: int) -> list[slice]:
    """Cut ``range(n)`` into nearly equal parts of at most `most`."""
    parts = ceil_div(n, max(1, most))
    return [slice(n * k // parts, n * (k + 1) // parts) for k in range(parts)]


def boxes(shape: Sequence[int], most: int) -> Iterator[tuple[slice, slice]]:
    """Cut two leading axes into boxes of at most `most` cells, whole rows where they fit."""
    for rows in slices(shape[0], most // shape[1]):
        for columns in slices(shape[1], most):
            yield rows, columns


def nested_boxes(shape: Sequence[int], most: int) -> Iterator[tuple[slice, slice, slice]]:
    """The same for three axes."""
    for outer in slices(shape[0], most // (shape[1] * shape[2])):
        for middle, inner in boxes(shape[1:3], most):
            yield outer, middle, inner
