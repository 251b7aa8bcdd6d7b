"""The innermost step for many segments: a tile of points, summed in registers. It is LLVM code.

A panel's *slot* holds one bin in up to `DEPTH` vectors of segments, as ``[vector, plane, lane]``.
Every load is aligned, and no lane meets another until the tile's sums leave the registers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import Numbers
from .vectors import REGISTERS, VECTOR_BYTES, Lanes, exchange, write

DEPTH = 1024 // VECTOR_BYTES
"""Vectors in a slot. The slots under one tile then nearly fill the first-level cache."""
_SHAPE_IN_TURNS = 4, 4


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
        """Where registers hold one point's sums, several take turns while their slots are hot."""
        return _SHAPE_IN_TURNS if self._part == (1, 1) else self._part

    @property
    def _part(self) -> tuple[int, int]:
        """The tile that loads least for each point, with its sums and its columns in registers."""
        if (self.planes, self.is_closed, self.with_scatter, REGISTERS) == (2, True, False, 32):
            return 3, 3  # measured: it also loads the fewest closing slots
        best, least = (1, 1), math.inf
        for columns in range(1, 5):
            held = self.planes * (columns + 1) * (1 + self.is_closed)
            rows = (REGISTERS - held) // (columns * self.sums)
            if rows > 0 and (loads := 1 / rows + 1 / columns) < least:
                best = (rows, columns)
                least = loads
        return best

    def intrinsic(self) -> Any:
        """``f(panel, (a, b, c), vectors, out)``: from three slots' addresses to a tile's sums.

        `out` takes ``[total, row, column, plane]`` in the panel's type, padded to whole vectors.
        """

        @intrinsic
        def sum_tile(typing: Any, panel: Any, slots: Any, vectors: Any, out: Any) -> Any:
            def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
                starts = cgutils.unpack_tuple(builder, values[1])
                self._emit(builder, Lanes.filling(panel).llvm, starts, *values[2:])

            return types.void(panel, types.UniTuple(types.intp, 3), types.intp, types.intp), emit

        return sum_tile

    def _emit(self, builder: Any, vector: Any, starts: Any, vectors: Any, out: Any) -> None:
        number = vectors.type
        corners = product(*map(range, (0, 0), self.shape, self._part))
        points = [
            sums
            for corner in corners
            for sums in self._part_sums(builder, vector, starts, vectors, corner)
        ]
        totals = [total for sums in points for total in sums[: self.planes]]
        if self.with_scatter:
            totals += [builder.fadd(rr, ii) for _, _, rr, ii, _ in points]
            for _, _, rr, ii, ri in points:
                totals += builder.fsub(rr, ii), builder.fadd(ri, ri)
        for k in range(0, len(totals), vector.count):
            added = _lane_sums(builder, totals[k : k + vector.count])
            write(builder, builder.add(out, number(k // vector.count * VECTOR_BYTES)), added)

    def _part_sums(
        self, builder: Any, vector: Any, starts: Any, vectors: Any, corner: tuple[int, ...]
    ) -> list[list[Any]]:
        """Emit one loop over the vectors. Gives each point's sums, with their lanes still apart."""
        rows, columns = (range(at, at + n) for at, n in zip(corner, self._part, strict=True))
        number = vectors.type
        cells = {
            point: [cgutils.alloca_once_value(builder, vector(None)) for _ in range(self.sums)]
            for point in product(rows, columns)
        }

        def slot(pointer: Any, index: int) -> Numbers:
            first = index * slot_bytes(self.planes) // VECTOR_BYTES
            places = (builder.gep(pointer, [number(first + p)]) for p in range(self.planes))
            return Numbers(builder, [builder.load(place, align=VECTOR_BYTES) for place in places])

        with cgutils.for_range(builder, vectors) as loop:
            offset = builder.mul(loop.index, number(self.planes * VECTOR_BYTES))
            a, b, c = (
                builder.inttoptr(builder.add(s, offset), vector.as_pointer()) for s in starts
            )
            seconds = {j: slot(b, j) for j in columns}
            closings = {}
            for i in rows:
                a = _opaque(builder, a)
                c = _opaque(builder, c)
                first = slot(a, i)
                for j in columns:
                    if self.is_closed and i + j not in closings:
                        closings[i + j] = slot(c, i + j).conj()
                    sums = [builder.load(cell) for cell in cells[i, j]]
                    sums = self._added(sums, first, seconds[j], closings.get(i + j))
                    for value, cell in zip(sums, cells[i, j], strict=True):
                        builder.store(value, cell)
        return [[builder.load(cell) for cell in part_cells] for part_cells in cells.values()]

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


@intrinsic(prefer_literal=True)
def add_run(typing: Any, sums: Any, first: Any, target: Any, count: Any) -> Any:
    """Add `count` adjacent `sums`, from the address `first`, to the doubles at `target`."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        narrow, wide = (Lanes(count.literal_value, bits).llvm for bits in (sums.dtype.bitwidth, 64))
        run = builder.load(builder.inttoptr(values[1], narrow.as_pointer()), align=4)
        place = builder.inttoptr(values[2], wide.as_pointer())
        run = run if narrow == wide else builder.fpext(run, wide)
        builder.store(builder.fadd(builder.load(place, align=8), run), place, align=8)

    return types.void(sums, types.intp, types.intp, count), emit


def _opaque(builder: Any, pointer: Any) -> Any:
    """The same pointer. LLVM would otherwise move every load to the top of the loop, and spill."""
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
