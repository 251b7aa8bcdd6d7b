"""Vectors that Numba code can load, store, add and multiply.

Numba's own vectoriser neither uses 512-bit registers nor keeps sums in registers across an outer
loop. LLVM lowers these vectors to whatever the machine has: AVX-512, AVX2, NEON or scalars.
"""

from __future__ import annotations

import operator
import platform
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model


def register_file(features: str, machine: str) -> tuple[int, int]:
    """The bytes of a vector, and how many such vectors the processor's registers hold."""
    if "+avx512f" in features:
        return 64, 32
    return 32, 16 if "+avx" in features or machine.lower() in ("aarch64", "arm64") else 8


def _features() -> str:
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    try:
        return str(llvmlite.binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every system
        return ""


VECTOR_BYTES, REGISTERS = register_file(_features(), platform.machine())
LANES = VECTOR_BYTES // 8
"""Of doubles."""


class Lanes(types.Type):
    def __init__(self, count: int, bits: int = 64) -> None:
        super().__init__(f"Lanes({count}, {bits})")
        self.count = count
        self.bits = bits
        self.llvm = ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), count)

    @classmethod
    def filling(cls, array: Any) -> Lanes:
        """A whole vector of a real array's items."""
        return cls(8 * VECTOR_BYTES // array.dtype.bitwidth, array.dtype.bitwidth)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.llvm)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Emit a vector of lanes picked from two that are laid end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def splat(builder: Any, vector: Any, value: Any) -> Any:
    """Emit a vector with `value` in every lane."""
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * vector.count)


def call(builder: Any, name: str, *operands: Any) -> Any:
    """Emit one of LLVM's own functions of vectors."""
    kind = operands[0].type
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    function = ir.FunctionType(kind, [kind] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), operands)


def read(builder: Any, vector: Any, address: Any) -> Any:
    """Emit a load."""
    return builder.load(builder.inttoptr(address, vector.as_pointer()), align=1)


def write(builder: Any, address: Any, lanes: Any) -> None:
    """Emit a store."""
    builder.store(lanes, builder.inttoptr(address, lanes.type.as_pointer()), align=1)


def exchange(builder: Any, first: Any, second: Any, run: int) -> tuple[Any, Any]:
    """Emit the even runs of `run` lanes of both vectors in turn, and likewise the odd runs."""
    count = first.type.count
    even = [lane if lane // run % 2 == 0 else count + lane - run for lane in range(count)]
    odd = [lane + run for lane in even]
    return shuffle(builder, first, second, even), shuffle(builder, first, second, odd)


@intrinsic(prefer_literal=True)
def load(typing: Any, address: Any, count: Any) -> Any:
    """`count` doubles, which must be a constant, from `address`."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = Lanes(count.literal_value)
    return kind(types.intp, count), lambda _, builder, __, v: read(builder, kind.llvm, v[0])


@intrinsic
def fetch(typing: Any, array: Any, address: Any) -> Any:
    """A whole vector of a real array's items."""
    kind = Lanes.filling(array)
    return kind(array, types.intp), lambda _, builder, __, v: read(builder, kind.llvm, v[1])


@intrinsic
def fetch_doubles(typing: Any, array: Any, address: Any) -> Any:
    """`LANES` of a real array's items, in double precision."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = read(builder, Lanes(LANES, array.dtype.bitwidth).llvm, values[1])
        return lanes if array.dtype.bitwidth == 64 else builder.fpext(lanes, Lanes(LANES).llvm)

    return Lanes(LANES)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, address: Any, vector: Any) -> Any:
    """Write at an address in `array`, rounding to its precision."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = values[2]
        if array.dtype in (types.float32, types.complex64) and vector.bits == 64:
            lanes = builder.fptrunc(lanes, Lanes(vector.count, 32).llvm)
        write(builder, values[1], lanes)

    return types.void(array, types.intp, vector), emit


@intrinsic
def add_in_double(typing: Any, address: Any, vector: Any) -> Any:
    """Add each lane to one of the doubles at `address`."""
    wide = Lanes(vector.count).llvm

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, lanes = values
        if vector.bits != 64:
            lanes = builder.fpext(lanes, wide)
        write(builder, address, builder.fadd(read(builder, wide, address), lanes))

    return types.void(types.intp, vector), emit


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """A whole vector with `value`, a double or a single, in each lane."""
    kind = Lanes(8 * VECTOR_BYTES // value.bitwidth, value.bitwidth)
    return kind(value), lambda _, builder, __, values: splat(builder, kind.llvm, values[0])


@intrinsic
def interleave(typing: Any, real: Any, imag: Any) -> Any:
    """The lanes of two vectors in turn, as complex numbers lie in memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [part * real.count + lane for lane in range(real.count) for part in (0, 1)]
        return shuffle(builder, values[0], values[1], order)

    return Lanes(2 * real.count, real.bits)(real, imag), emit


@intrinsic(prefer_literal=True)
def alternate(typing: Any, first: Any, second: Any, start: Any) -> Any:
    """Every other lane of two vectors laid end to end, from the constant `start`."""
    if not isinstance(start, types.IntegerLiteral):
        return None
    order = list(range(start.literal_value, 2 * first.count, 2))
    return first(first, second, start), lambda _, b, __, v: shuffle(b, v[0], v[1], order)


@intrinsic
def root(typing: Any, vector: Any) -> Any:
    return vector(vector), lambda _, builder, __, values: call(builder, "sqrt", values[0])


@intrinsic
def transpose(typing: Any, array: Any, source: Any, stride: Any, target: Any) -> Any:
    """Copy a square of `array`'s items, with rows `stride` bytes apart, to adjacent columns."""
    kind = Lanes.filling(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _, source, stride, target = values
        number, run = source.type, 1
        starts = (builder.add(source, builder.mul(stride, number(r))) for r in range(kind.count))
        rows = [read(builder, kind.llvm, start) for start in starts]
        while run < kind.count:
            for r in (r for r in range(kind.count) if r // run % 2 == 0):
                rows[r], rows[r + run] = exchange(builder, rows[r], rows[r + run], run)
            run *= 2
        for r, row in enumerate(rows):
            write(builder, builder.add(target, number(r * VECTOR_BYTES)), row)

    return types.void(array, *[types.intp] * 3), emit


def _lane_by_lane(operation: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _, builder, __, values: operation(builder, *values)

    return apply


def _across_lanes(operation: Callable[..., Any]) -> Any:
    """The lanes of one vector, joined as a tree into a double."""

    @intrinsic
    def apply(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            (lanes,) = values
            while (half := lanes.type.count // 2) > 0:
                parts = (shuffle(builder, lanes, lanes, [*range(k, k + half)]) for k in (0, half))
                lanes = operation(builder, *parts)
            value = builder.extract_element(lanes, ir.IntType(32)(0))
            return value if vector.bits == 64 else builder.fpext(value, ir.DoubleType())

        return types.float64(vector), emit

    return apply


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _chosen(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _define(operation: Any, instruction: str) -> None:
    apply = _lane_by_lane(_arithmetic(instruction))

    def applied(a: Any, b: Any) -> Any:
        return apply(a, b)

    applied.__qualname__ = instruction

    @overload(operation, jit_options={"_nrt": False})
    def choose(a: Any, b: Any) -> Any:
        return applied if isinstance(a, Lanes) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
lesser = _lane_by_lane(_chosen("<"))
greater = _lane_by_lane(_chosen(">"))
least_lane = _across_lanes(_chosen("<"))
greatest_lane = _across_lanes(_chosen(">"))
lane_sum = _across_lanes(_arithmetic("fadd"))
