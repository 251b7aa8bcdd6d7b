"""Vectors of doubles that Numba code can load, store, add and multiply.

Numba's own vectoriser neither uses 512-bit registers nor keeps sums in registers across an outer
loop. LLVM lowers these vectors to whatever the machine has: AVX-512, AVX2, NEON or scalars.
"""

from __future__ import annotations

import operator
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model


def _has_avx512() -> bool:
    features = config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return "+avx512f" in features


VECTOR_BYTES = 64 if _has_avx512() else 32
LANES = VECTOR_BYTES // 8


class Doubles(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"Doubles({count})")
        self.count, self.llvm = count, ir.VectorType(ir.DoubleType(), count)


@register_model(Doubles)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Doubles) -> None:
        super().__init__(manager, kind, kind.llvm)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Emit a vector of lanes picked from two that are laid end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def splat(builder: Any, vector: Any, value: Any) -> Any:
    """Emit a vector with `value` in every lane."""
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * vector.count)


@intrinsic(prefer_literal=True)
def load(typing: Any, address: Any, count: Any) -> Any:
    """`count` doubles, which must be a constant, from `address`."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = Doubles(count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], kind.llvm.as_pointer()), align=1)

    return kind(types.intp, count), emit


@intrinsic
def store(typing: Any, array: Any, address: Any, vector: Any) -> Any:
    """Write at an address in `array`, rounding to its precision."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = values[2]
        if array.dtype in (types.float32, types.complex64):
            lanes = builder.fptrunc(lanes, ir.VectorType(ir.FloatType(), vector.count))
        builder.store(lanes, builder.inttoptr(values[1], lanes.type.as_pointer()), align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """`value` in each of `LANES` lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return splat(builder, signature.return_type.llvm, values[0])

    return Doubles(LANES)(types.float64), emit


@intrinsic
def interleave(typing: Any, real: Any, imag: Any) -> Any:
    """The lanes of two vectors in turn, as complex numbers lie in memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [part * real.count + lane for lane in range(real.count) for part in (0, 1)]
        return shuffle(builder, values[0], values[1], order)

    return Doubles(2 * real.count)(real, imag), emit


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return a(a, b), emit

    @overload(operation, jit_options={"_nrt": False})
    def choose(a: Any, b: Any) -> Any:
        def applied(a: Any, b: Any) -> Any:
            return apply(a, b)

        return applied if isinstance(a, Doubles) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
