"""Cutting work into tasks for threads."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...base.slicing import boxes, ceil_div, slices
from ...base.types import Array
from .. import threads

LEAST_PRODUCTS = 600_000
"""A task with fewer products, or `LEAST_POINTS`, costs more to hand over than to do."""
LEAST_POINTS = 40_000
MOST_PRODUCTS = 400_000_000
"""A longer task would keep Ctrl-C waiting."""
_TASKS_A_THREAD = 3
"""So that a thread which the system holds up does not hold up the rest."""


def parts(workers: int, work: float, least: int) -> int:
    """How many threads this much work can keep busy."""
    return 1 if threads.inside_task() else max(1, min(workers, int(work // least)))


def task_count(workers: int, products: float) -> int:
    """How many tasks to cut so many products into."""
    busy = parts(workers, products, LEAST_PRODUCTS)
    each = min(_TASKS_A_THREAD, 1 + int(products // (8 * busy * LEAST_PRODUCTS)))
    return max(busy * each if busy > 1 else 1, int(products // MOST_PRODUCTS))


def balanced(work: Array, parts: int, longest: int) -> list[slice]:
    """Cut `work` into `parts` runs of equal sum, and those into runs of at most `longest`."""
    if parts == 1:
        return slices(len(work), longest)
    done = np.cumsum(work) - work / 2
    cuts = np.searchsorted(done, work.sum() * np.arange(1, parts) / parts).tolist()
    return [
        slice(start + run.start, start + run.stop)
        for start, stop in pairwise([0, *cuts, len(work)])
        for run in slices(stop - start, longest)
    ]


def even_boxes(
    workers: int, shape: tuple[int, ...], work: float, least: int
) -> list[tuple[slice, slice]]:
    """Boxes of two leading axes, about one for each thread that `work` can keep busy."""
    return boxes_for(parts(workers, work, least), shape)


def boxes_for(count: int, shape: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """About `count` boxes of two leading axes."""
    if count == 1:
        return [(slice(0, shape[0]), slice(0, shape[1]))]
    return list(boxes(shape, ceil_div(shape[0] * shape[1], count)))
