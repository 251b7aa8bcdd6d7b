"""Where each block of the record lies in a panel.

A *run* is the part of one such block that is in a chunk. A kernel sums whole vectors of segments,
so each run must start a vector. If they do not, the panel is copied, and zeros fill the gaps.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from .many_segments import Piece


class Runs:
    def __init__(self, runs: Sequence[tuple[int, slice]], lanes: int, depth: int) -> None:
        """A block of the panel holds `depth` vectors, each of `lanes` segments."""
        self._lanes = lanes
        self._depth = depth
        self.numbers = np.array([number for number, _ in runs])
        self._starts = np.array([segments.start for _, segments in runs])
        self._lengths = np.array([segments.stop - segments.start for _, segments in runs])
        self._edges = np.append(0, np.cumsum(ceil_div(self._lengths, lanes)))

    @property
    def are_aligned(self) -> bool:
        """Whether the panel serves as it is."""
        return not (self._starts % self._lanes).any()

    @property
    def panel_blocks(self) -> int:
        return ceil_div(int(self._edges[-1]), self._depth)

    @property
    def places(self) -> Vector:
        """Each segment's number, if the gaps count as segments."""
        shifts = (self._edges[:-1] * self._lanes - self._starts).repeat(self._lengths)
        return np.asarray(np.arange(len(shifts)) + shifts)

    def pieces(self, table: Array, totals: list[Array]) -> Iterator[Piece]:
        """Each run's vectors. Those in a block of the panel that it enters midway come apart."""
        blocks, energy, square = totals
        spans = pairwise(self._edges.tolist())
        for number, (first, last) in zip(self.numbers, spans, strict=True):
            while first < last:
                block, within = divmod(first, self._depth)
                vectors = min(last - first, self._depth - within) if within else last - first
                held = slice(block, block + ceil_div(vectors, self._depth))
                part = table[:, held, :, 2 * self._lanes * within :]
                yield Piece(part, vectors, [blocks[:, number], energy, square], first)
                first += vectors

    def within_panel_blocks(self) -> tuple[Vector, Vector]:
        """The `pieces` and `edges` of `record_scatter.add_planes`."""
        panel_edges = self._depth * np.arange(self.panel_blocks + 1)
        ends = np.union1d(self._edges[1:], panel_edges[1:-1])
        numbers = self.numbers[np.searchsorted(self._edges, ends) - 1]
        pieces = np.stack([numbers, (ends - 1) % self._depth + 1], axis=1)
        return pieces, np.searchsorted(ends, panel_edges, side="right")
