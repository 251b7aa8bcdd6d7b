"""Where each block of the record lies in a panel.

A *run* is the part of one such block that is in a chunk. A kernel sums whole vectors of segments,
so each run must start a vector. If they do not, the panel is copied, and zeros fill the gaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from .many_segments import Piece


class RunLayout:
    def __init__(self, runs: Sequence[tuple[int, slice]], lanes: int, depth: int) -> None:
        """A block of the panel holds `depth` vectors, each of `lanes` segments."""
        self._lanes = lanes
        self._depth = depth
        self._record_blocks = np.array([number for number, _ in runs])
        self._starts = np.array([segments.start for _, segments in runs])
        self._lengths = np.array([segments.stop - segments.start for _, segments in runs])
        self._edges = np.append(0, np.cumsum(ceil_div(self._lengths, lanes)))

    @property
    def is_aligned(self) -> bool:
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

    def pieces(self, table: Array, totals: list[Array]) -> list[Piece]:
        """Each run's vectors, with the totals that they add to.

        A run that starts within a block of the panel is cut in two where that block ends.
        """
        blocks, energy, square = totals
        pieces = []
        spans = pairwise(self._edges.tolist())
        for number, (first, last) in zip(self._record_blocks, spans, strict=True):
            while first < last:
                block, within = divmod(first, self._depth)
                vectors = min(last - first, self._depth - within) if within else last - first
                held = slice(block, block + ceil_div(vectors, self._depth))
                part = table[:, held, :, 2 * self._lanes * within :]
                pieces.append(Piece(part, vectors, [blocks[:, number], energy, square], first))
                first += vectors
        return pieces

    def within_panel_blocks(self) -> tuple[Vector, Vector]:
        """The runs, cut at each block of the panel, as `record_scatter.add_planes` takes them."""
        panel_edges = self._depth * np.arange(self.panel_blocks + 1)
        ends = np.union1d(self._edges[1:], panel_edges[1:-1])
        numbers = self._record_blocks[np.searchsorted(self._edges, ends) - 1]
        pieces = np.stack([numbers, (ends - 1) % self._depth + 1], axis=1)
        return pieces, np.searchsorted(ends, panel_edges, side="right")
