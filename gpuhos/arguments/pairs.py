"""Pairs of an input's channels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.limits import refuse_larger_than_memory
from ..base.types import Vector
from .calls import open_listed
from .inputs import Input, open_input
from .options import refuse_short_or_transposed

_PAIR_BYTES = 4000
"""A pair's name, legs and census, before any value."""


def open_pairs(x: Any, pairs: Any, options: Mapping[str, Any]) -> Input:
    if pairs is not None:
        return open_listed(x, options, "pairs")
    given = open_input(x, options)
    given.tuples("pairs", [(0, 0)], 2)  # refuses more than one axis of channels
    nperseg: Any = options.get("nperseg")
    if not isinstance(nperseg, int | np.integer):
        window = options.get("window")
        nperseg = len(window) if isinstance(window, np.ndarray | list) else None
    refuse_short_or_transposed(given.signal, nperseg)
    return given


def listed_pairs(given: Input, pairs: Any, needs_two: str, *, is_ordered: bool) -> Vector:
    """``[pair, 2]`` of rows. By default they are all, and each is taken once unless `is_ordered`.

    `needs_two` names what has no meaning for a channel with itself, if anything.
    """
    if pairs is None:
        count = len(given.rows)
        if needs_two and count < 2:
            raise ValueError(f"x has one channel, and {needs_two} needs two; pass more")
        what = f"all the pairs of {count} channels"
        refuse_larger_than_memory(_PAIR_BYTES * count**2 // 2, what, "list fewer with pairs=")
        every = (
            np.indices((count, count)).reshape(2, -1) if is_ordered else np.triu_indices(count, 1)
        )
        return np.asarray(given.rows[np.transpose(every)])
    listed = given.tuples("pairs", pairs, 2)
    is_same = listed[:, 0] == listed[:, 1]
    if needs_two and is_same.any():
        name = given.label(listed[is_same.argmax(), 0])
        raise ValueError(
            f"pairs has the channel {name!r} with itself, and {needs_two} needs two; "
            "leave that pair out"
        )
    return listed


def pair_names(given: Input, pairs: Vector) -> tuple[str, ...]:
    labels = {row: given.label(row) for row in np.unique(pairs).tolist()}
    return tuple(f"{labels[a]} -> {labels[b]}" for a, b in pairs.tolist())
