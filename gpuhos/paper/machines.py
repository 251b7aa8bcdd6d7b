"""Models of the paper's parallel machines. They count what an algorithm does; they are not fast."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import checks
from ..base.slicing import ceil_div
from ..base.types import Vector


class ConflictError(RuntimeError):
    """Two processors used one cell in the same step."""


@dataclass(frozen=True)
class Cost:
    steps: int
    work: int
    """Operations, over all processors."""
    memory: int
    """The most cells in use at once, besides the input and the output."""
    processors: int


class Pram:
    """An exclusive-read, exclusive-write PRAM that runs in lock step.

    An array is a NumPy array of addresses, so that slicing one costs the machine nothing. A step
    with more operations than `processors` counts as several (the slow-down lemma).
    """

    def __init__(self, processors: int) -> None:
        self.processors = checks.integer("processors", processors, 1)
        self._cells = np.zeros(0, complex)
        self._top = 0
        self._steps = self._work = self._scratch = self._peak = 0

    @property
    def cost(self) -> Cost:
        return Cost(self._steps, self._work, self._peak, self.processors)

    def store(self, values: Vector) -> Vector:
        """The addresses of new cells that hold the input, or that are for the output."""
        first = self._top
        self._top = self._top + values.size
        if self._top > len(self._cells):
            self._cells = np.r_[self._cells, np.zeros(self._top)]
        self._cells[first : self._top] = values.ravel()
        return np.arange(first, self._top).reshape(values.shape)

    def fetch(self, addresses: Vector) -> Vector:
        return np.asarray(self._cells[addresses])

    @contextmanager
    def scratch(self, *shape: int) -> Iterator[Vector]:
        """Cells of zeros, which count as memory until the block ends."""
        addresses = self.store(np.zeros(shape))
        self._scratch += addresses.size
        self._peak = max(self._peak, self._scratch)
        yield addresses
        self._scratch -= addresses.size
        self._top -= addresses.size

    def step(self, target: Vector, operation: Callable[..., Any], *sources: Vector) -> None:
        """One processor for each cell of `target` reads its `sources`, and then all write."""
        owners = np.arange(target.size)
        reads = [np.broadcast_to(source, target.shape).ravel() for source in sources]
        for verb, uses in ("read", reads), ("write", [target.ravel()]):
            addresses = np.concatenate([*uses, owners[:0]])
            order = np.argsort(addresses, kind="stable")
            users = np.tile(owners, len(uses))[order]
            clash = (np.diff(addresses[order]) == 0) & (np.diff(users) != 0)
            if clash.any():
                raise ConflictError(
                    f"two processors {verb} cell {addresses[order][clash.argmax()]}"
                )
        self._cells[target] = operation(
            *(self._cells[read].reshape(target.shape) for read in reads)
        )
        self._steps += ceil_div(target.size, self.processors)
        self._work += target.size


class Mesh:
    """An n x n grid of processors with no wrap-around links. A register has one value in each."""

    def __init__(self, n: int) -> None:
        self.n, self.steps = n, 0
        self.coordinates = np.indices((n, n))

    def shift(self, register: Vector, axis: int, direction: int) -> Vector:
        """Each processor takes the value of its neighbour at +1 or -1. Zeros enter at the edge."""
        if direction not in (1, -1):
            raise ValueError(f"direction={direction} is not a neighbour; use 1 or -1")
        self.steps += 1
        moved = np.roll(register, -direction, axis)
        np.moveaxis(moved, axis, 0)[-1 if direction == 1 else 0] = 0
        return moved

    def compute(self, operation: Callable[..., Vector], *registers: Vector) -> Vector:
        """Each processor applies `operation` to its own values."""
        self.steps += 1
        return operation(*registers)
