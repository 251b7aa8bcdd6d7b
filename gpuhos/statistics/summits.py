"""Moving about a plane: a point's neighbours, and the summit above it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from ..base.types import Vector

Points: TypeAlias = tuple[Vector, ...]
"""Indices into ``[plane, frequency, ...]``."""


def neighbours(points: Points, shape: Sequence[int]) -> Iterator[Points]:
    """The points one step away in each direction. At an edge, a point is its own neighbour."""
    sizes = shape[1:]
    for offsets in product((0, 1, -1), repeat=len(sizes)):
        if any(offsets):
            moves = zip(points[1:], offsets, sizes, strict=True)
            yield points[0], *(np.clip(index + by, 0, size - 1) for index, by, size in moves)


def summits(heights: Vector, points: Points, most_steps: int) -> Points:
    """Where each point comes to, if it keeps to the steepest way up for so many steps."""
    reached = np.array(points)
    climbing = np.arange(reached.shape[1])
    for _ in range(most_steps):
        here = tuple(reached[:, climbing])
        start = best = heights[here]
        for near in neighbours(here, heights.shape):
            is_higher = heights[near] > best
            reached[:, climbing[is_higher]] = np.array(near)[:, is_higher]
            best = np.where(is_higher, heights[near], best)
        climbing = climbing[best > start]
        if not len(climbing):
            break
    return tuple(reached)
