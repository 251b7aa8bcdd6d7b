"""Views and addresses inside compiled loops, free of reference counts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload


def aligned(shape: tuple[int, ...], dtype: Any, make: Any = np.zeros, spare: int = 0) -> Any:
    """An array that starts on a cache line, and may be read `spare` bytes past either end."""
    memory = make(math.prod(shape) * np.dtype(dtype).itemsize + 64 + 2 * spare, np.uint8)
    return np.ndarray(shape, dtype, memory, spare + -memory.__array_interface__["data"][0] % 64)


def is_adjacent(array: Any) -> bool:
    """Whether `line` can read along its last axis."""
    return bool(array.strides[-1] == array.itemsize or array.shape[-1] == 1)


def number_like(array: Any, real: Any, imag: Any) -> Any:
    """A complex number for a complex array, and the real part alone for a real one."""


@overload(number_like, jit_options={"_nrt": False})
def _number_like(array: Any, real: Any, imag: Any) -> Any:
    def both(array: Any, real: Any, imag: Any) -> Any:
        return complex(real, imag)

    def first(array: Any, real: Any, imag: Any) -> Any:
        return real

    return both if isinstance(array.dtype, types.Complex) else first


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    return cgutils.get_item_pointer(context, builder, kind, array, index)


@intrinsic
def address(typing: Any, array: Any, index: Any) -> Any:
    """Where ``array[index]`` lies in memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(_pointer(context, builder, signature, values), cgutils.intp_t)

    return types.intp(array, types.UniTuple(types.intp, array.ndim)), emit


def _view(context: Any, builder: Any, signature: Any, values: Any, shape: Any, strides: Any) -> Any:
    view = context.make_array(signature.return_type)(context, builder)
    data = _pointer(context, builder, signature, values)
    size = _itemsize(context, signature)
    context.populate_array(
        view, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return view._getvalue()


def _itemsize(context: Any, signature: Any) -> Any:
    return cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(signature.args[0].dtype)))


@intrinsic
def line(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """The `count` items from ``array[index]``, which the caller knows to be adjacent.

    Unlike loops over a strided array, loops over this view vectorise.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        strides = [_itemsize(context, signature)]
        return _view(context, builder, signature, values, [values[2]], strides)

    index = types.UniTuple(types.intp, array.ndim)
    return types.Array(array.dtype, 1, "C")(array, index, types.intp), emit


@intrinsic
def antidiagonal(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """The matrix whose row r is ``array[c, i - r, j + r, :]``, for an index (c, i, j, 0)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = context.make_array(array)(context, builder, values[0])
        _, down, across, along = cgutils.unpack_tuple(builder, whole.strides)
        shape = [values[2], builder.extract_value(whole.shape, 3)]
        return _view(context, builder, signature, values, shape, [builder.sub(across, down), along])

    index = types.UniTuple(types.intp, 4)
    return types.Array(array.dtype, 2, "A")(array, index, types.intp), emit
