"""The innermost step for many segments: a tile of points, summed in registers. It is LLVM code.

A panel's *slot* holds one bin in up to `DEPTH` vectors of segments, as ``[vector, plane, lane]``.
Every load is aligned, and no lane meets another until the tile's sums leave the registers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import Numbers
from .vectors import REGISTERS, VECTOR_BYTES, Lanes, exchange, write

DEPTH = 16
"""Vectors in a slot. The slots under one tile then fill the first-level cache."""


def slot_bytes(planes: int) -> int:
    """One vector more than it holds, or neighbouring slots would evict each other from cache."""
    return (planes * DEPTH + 1) * VECTOR_BYTES


@dataclass(frozen=True)
class TileKind:
    """What is summed at (i, j): a[i] b[j], times conj(c[i + j]) if it is closed."""

    planes: int
    is_closed: bool
    with_scatter: bool = False
    """Whether the sums of |T|² and of T² follow that of T."""

    @property
    def sums(self) -> int:
        """Real sums at each point."""
        return 5 if self.with_scatter else self.planes

    @property
    def shape(self) -> tuple[int, int]:
        """The squarest of the largest tiles whose sums leave a quarter of the registers free."""
        points = max(1, 3 * REGISTERS // 4 // self.sums)
        rows = max(r for r in range(1, points + 1) if points % r == 0 and r * r <= points)
        return rows, points // rows

    def intrinsic(self) -> Any:
        """``f(panel, (a, b, c), vectors, out)``: from three slots' addresses to a tile's sums.

        `out` has the panel's type, and takes ``[row, column, sum]``, padded to whole vectors.
        """

        @intrinsic
        def sum_tile(typing: Any, panel: Any, slots: Any, vectors: Any, out: Any) -> Any:
            def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
                starts = cgutils.unpack_tuple(builder, values[1])
                self._emit(builder, Lanes.filling(panel).llvm, starts, *values[2:])

            return types.void(panel, types.UniTuple(types.intp, 3), types.intp, types.intp), emit

        return sum_tile

    def _emit(self, builder: Any, vector: Any, starts: Any, vectors: Any, out: Any) -> None:
        (rows, columns), number = self.shape, vectors.type
        cells = [
            [cgutils.alloca_once_value(builder, vector(None)) for _ in range(self.sums)]
            for _ in range(rows * columns)
        ]

        def slot(pointer: Any, index: int) -> Numbers:
            first = index * slot_bytes(self.planes) // VECTOR_BYTES
            places = (builder.gep(pointer, [number(first + p)]) for p in range(self.planes))
            return Numbers(builder, [builder.load(place, align=VECTOR_BYTES) for place in places])

        with cgutils.for_range(builder, vectors) as loop:
            offset = builder.mul(loop.index, number(self.planes * VECTOR_BYTES))
            a, b, c = (
                builder.inttoptr(builder.add(s, offset), vector.as_pointer()) for s in starts
            )
            for i in range(rows):
                first, b, c = slot(a, i), _opaque(builder, b), _opaque(builder, c)
                for j in range(columns):
                    own = cells[i * columns + j]
                    closing = slot(c, i + j).conj() if self.is_closed else None
                    sums = self._added(
                        [builder.load(cell) for cell in own], first, slot(b, j), closing
                    )
                    for value, cell in zip(sums, own, strict=True):
                        builder.store(value, cell)

        totals = []
        for own in cells:
            sums = [builder.load(cell) for cell in own]
            if self.with_scatter:
                rr, ii, ri = sums[2:]
                sums[2:] = builder.fadd(rr, ii), builder.fsub(rr, ii), builder.fadd(ri, ri)
            totals += sums
        for first in range(0, len(totals), vector.count):
            added = _lane_sums(builder, totals[first : first + vector.count])
            write(builder, builder.add(out, number(first // vector.count * VECTOR_BYTES)), added)

    def _added(self, sums: list[Any], a: Numbers, b: Numbers, c: Numbers | None) -> list[Any]:
        builder = a.builder
        if c is None:
            return a.times(b, plus=Numbers(builder, sums)).planes
        if not self.with_scatter:
            return a.times(b).times(c, plus=Numbers(builder, sums)).planes
        real, imag = a.times(b).times(c).planes
        squares = zip(((real, real), (imag, imag), (real, imag)), sums[2:], strict=True)
        plain = [builder.fadd(sums[0], real), builder.fadd(sums[1], imag)]
        return plain + [a.fused(x, y, total) for (x, y), total in squares]


def _opaque(builder: Any, pointer: Any) -> Any:
    """The same pointer. LLVM would otherwise keep what one row loads for the next, and spill it."""
    kind = ir.FunctionType(pointer.type, [pointer.type])
    return builder.asm(kind, "", "=r,0", [pointer], side_effect=True)


def _lane_sums(builder: Any, vectors: list[Any]) -> Any:
    """A vector whose lane k is the sum of the lanes of ``vectors[k]``."""
    run = 1
    while run < vectors[0].type.count:
        pairs = zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False)
        vectors = [builder.fadd(*exchange(builder, *pair, run)) for pair in pairs]
        run *= 2
    return vectors[0]
