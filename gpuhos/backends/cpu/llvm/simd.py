"""The innermost steps of the kernels for few segments, as portable LLVM vector code.

A *panel* holds a few segments' spectra in narrow strips of bins, so that a walk down the
segments is a walk through adjacent memory. Real and imaginary parts lie in separate planes, so
that complex arithmetic needs no shuffles. There are two layouts:

- aligned, ``[strip, segment, plane, lane]``: a strip is one vector wide;
- sliding, ``[strip, segment, plane, vector, lane]``: a strip ends with a copy of the next one's
  first vector, so that a load may start at any bin.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ....base.types import Array
from .vectors import VECTOR_BYTES, call, shuffle, splat
from .views import aligned

# A block of ROWS x VECTOR_BYTES sums takes half of the machine's vector registers.
ROWS = VECTOR_BYTES // 8

_STRIP_VECTORS = 8
_INT32 = ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()


def new_panel(segments: int, bins: int, like: Array, *, sliding: bool = False) -> Array:
    """A panel of zeros for values like those of `like`, with room for a block to overhang."""
    real = like.real.dtype
    lanes = VECTOR_BYTES // real.itemsize
    planes = like.itemsize // real.itemsize
    vectors = bins // lanes + 2
    shape: tuple[int, ...] = (vectors, segments, planes, lanes)
    if sliding:
        shape = (vectors // _STRIP_VECTORS + 1, segments, planes, _STRIP_VECTORS + 1, lanes)
    return aligned(shape, real)


@dataclass
class Numbers:
    """A vector of real or complex numbers. Its methods emit instructions."""

    builder: Any
    planes: list[Any]

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        return call(self.builder, "fmuladd", a, b, c)

    def times(self, other: Numbers, plus: Numbers | None = None) -> Numbers:
        """``self * other + plus``, in four fused operations when complex."""
        a = self.planes[0]
        if plus is None:
            planes = [self.builder.fmul(a, b) for b in other.planes]
        else:
            planes = [self.fused(a, b, c) for b, c in zip(other.planes, plus.planes, strict=True)]
        if len(planes) == 2:
            a = self.planes[1]
            real, imag = other.planes
            planes = [
                self.fused(self.builder.fneg(a), imag, planes[0]),
                self.fused(a, real, planes[1]),
            ]
        return Numbers(self.builder, planes)

    def conj(self) -> Numbers:
        return Numbers(self.builder, [self.planes[0], *map(self.builder.fneg, self.planes[1:])])

    def shuffled(self, order: list[int]) -> Any:
        """Pick lanes from the planes laid end to end."""
        return shuffle(self.builder, self.planes[0], self.planes[-1], order)


class _Panel:
    """Emits the loads and stores of a panel."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, like: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.builder = builder
        self.data = array.data
        self.depth = builder.extract_value(array.shape, 1)
        self.planes = 2 if isinstance(like.dtype, types.Complex) else 1
        self.lanes = VECTOR_BYTES * 8 // kind.dtype.bitwidth
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), self.lanes)
        self.sliding = kind.ndim == 5
        self.strip = self.lanes * (_STRIP_VECTORS if self.sliding else 1)
        self.pitch = self.strip + self.lanes * self.sliding

    def _addresses(self, segment: Any, start: Any, offset: int) -> list[Any]:
        b = self.builder
        number = start.type
        strip = b.udiv(start, number(self.strip))
        within = b.urem(start, number(self.strip))
        row = b.mul(b.add(b.mul(strip, self.depth), segment), number(self.planes * self.pitch))
        first = b.gep(self.data, [b.add(row, within)])
        return [b.gep(first, [number(p * self.pitch + offset)]) for p in range(self.planes)]

    def load(self, segment: Any, start: Any, offset: int = 0) -> Numbers:
        """Consecutive bins."""
        b = self.builder
        pointer = self.vector.as_pointer()
        addresses = self._addresses(segment, start, offset)
        return Numbers(b, [b.load(b.bitcast(a, pointer), align=1) for a in addresses])

    def broadcast(self, segment: Any, start: Any, offset: int) -> Numbers:
        """One bin in every lane."""
        b = self.builder
        addresses = self._addresses(segment, start, offset)
        return Numbers(b, [splat(b, self.vector, b.load(a)) for a in addresses])

    def store(self, segment: Any, start: Any, values: Numbers, offset: int = 0) -> None:
        b = self.builder
        pointer = self.vector.as_pointer()
        for plane, a in zip(values.planes, self._addresses(segment, start, offset), strict=True):
            b.store(plane, b.bitcast(a, pointer), align=1)


def _panels(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """An intrinsic's first argument shows the type of the values; panels follow it."""
    like, *kinds = signature.args[: count + 1]
    return [
        None if kind == types.none else _Panel(context, builder, kind, value, like)
        for kind, value in zip(kinds, values[1:], strict=False)
    ]


def _prefetch(builder: Any, address: Any, size: int) -> None:
    function = ir.FunctionType(ir.VoidType(), [_BYTES, _INT32, _INT32, _INT32])
    prefetch = cgutils.get_or_insert_function(builder.module, function, "llvm.prefetch.p0")
    for offset in range(0, size + 1, 64):
        line = builder.inttoptr(builder.add(address, address.type(offset)), _BYTES)
        builder.call(prefetch, [line, _INT32(0), _INT32(2), _INT32(1)])


def _add_in_double(address: Any, lanes: Numbers) -> None:
    builder = lanes.builder
    count = lanes.planes[0].type.count
    order = [plane * count + lane for lane in range(count) for plane in range(len(lanes.planes))]
    doubles = ir.VectorType(ir.DoubleType(), len(order))
    values = lanes.shuffled(order)
    if values.type != doubles:
        values = builder.fpext(values, doubles)
    pointer = builder.inttoptr(address, doubles.as_pointer())
    builder.store(builder.fadd(builder.load(pointer, align=8), values), pointer, align=8)


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for a cache line that will be needed soon. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _prefetch(builder, values[0], 0)

    return types.void(types.intp), emit


@intrinsic
def pack_vector(typing: Any, like: Any, panel: Any, segment: Any, start: Any, address: Any) -> Any:
    """Copy one vector of values from `address` to the bins from `start`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (panel,) = _panels(context, builder, signature, values, 1)
        segment, start, address = values[2:]
        count = panel.planes * panel.lanes
        pointer = ir.VectorType(panel.vector.element, count).as_pointer()
        mixed = Numbers(builder, [builder.load(builder.inttoptr(address, pointer), align=1)])
        planes = [mixed.shuffled(list(range(p, count, panel.planes))) for p in range(panel.planes)]
        panel.store(segment, start, Numbers(builder, planes))
        if panel.sliding:
            strip = start.type(panel.strip)
            zero = start.type(0)
            opens_strip = builder.icmp_signed("==", builder.urem(start, strip), zero)
            with builder.if_then(builder.and_(opens_strip, builder.icmp_signed(">", start, zero))):
                previous = builder.sub(start, strip)
                panel.store(segment, previous, Numbers(builder, planes), offset=panel.strip)

    return types.void(like, panel, *[types.intp] * 3), emit


@intrinsic(prefer_literal=True)
def multiply_vector(
    typing: Any, like: Any, out: Any, a: Any, b: Any, starts: Any, depth: Any, conjugate: Any
) -> Any:
    """One vector of ``out = a * b`` in every segment, from the three bins `starts`."""
    if not isinstance(conjugate, types.BooleanLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, a, b = _panels(context, builder, signature, values, 3)
        k, i, j = cgutils.unpack_tuple(builder, values[4])
        with cgutils.for_range(builder, values[5]) as loop:
            other = b.load(loop.index, j)
            other = other.conj() if conjugate.literal_value else other
            out.store(loop.index, k, a.load(loop.index, i).times(other))

    return types.void(like, out, a, b, starts, types.intp, conjugate), emit


@intrinsic
def add_block(
    typing: Any, like: Any, a: Any, b: Any, c: Any, corner: Any, depth: Any, target: Any
) -> Any:
    """Add ``sum over s of a[s, i+r] * b[s, j+v] * conj(c[s, i+r+j+v])`` to a block of doubles.

    `corner` is (i, j). `target` is the block's address and the bytes between its `ROWS` rows,
    each of one vector's lanes. `c` is a sliding panel, or None.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b, c = _panels(context, builder, signature, values, 3)
        i, j = cgutils.unpack_tuple(builder, values[4])
        address, stride = cgutils.unpack_tuple(builder, values[6])
        rows = [builder.add(address, builder.mul(stride, stride.type(r))) for r in range(ROWS)]
        for row in rows:
            _prefetch(builder, row, 8 * b.planes * b.lanes)
        zero = b.vector(None)
        # Real sums are too few to hide the latency of their additions, so segments take turns.
        turns = 2 // b.planes
        sums = [
            [[cgutils.alloca_once_value(builder, zero) for _ in range(b.planes)] for _ in rows]
            for _ in range(turns)
        ]

        def add_segment(s: Any, cells_by_row: list[list[Any]]) -> None:
            second = b.load(s, j)
            for r, cells in enumerate(cells_by_row):
                total = Numbers(builder, [builder.load(cell) for cell in cells])
                first = a.broadcast(s, i, r)
                if c is None:
                    total = first.times(second, plus=total)
                else:
                    last = c.load(s, builder.add(i, j), r).conj()
                    total = first.times(second).times(last, plus=total)
                for plane, cell in zip(total.planes, cells, strict=True):
                    builder.store(plane, cell)

        depth = values[5]
        number = depth.type
        rounds = builder.udiv(depth, number(turns))
        with cgutils.for_range(builder, rounds) as loop:
            start = builder.mul(loop.index, number(turns))
            for turn in range(turns):
                add_segment(builder.add(start, number(turn)), sums[turn])
        with cgutils.for_range(builder, depth, builder.mul(rounds, number(turns))) as loop:
            add_segment(loop.index, sums[0])

        for row, *each_turn in zip(rows, *sums, strict=True):
            planes = zip(*each_turn, strict=True)
            totals = [reduce(builder.fadd, map(builder.load, cells)) for cells in planes]
            _add_in_double(row, Numbers(builder, totals))

    return types.void(like, a, b, c, corner, types.intp, target), emit
