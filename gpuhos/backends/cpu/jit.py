"""Numba kernels that compile once for each set of types, and are then kept in `cache`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache as once
from typing import Any, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ...base import locks
from ..protocol import CompilerError, NotCompiledError
from . import cache

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set, and these kernels run only when compiled")

# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_may_compile = ContextVar("may_compile", default=True)


@contextmanager
def cached_only() -> Iterator[None]:
    """In this context, raise `NotCompiledError` rather than wait for the compiler."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that kernels call."""
    return cast("Callable[..., Any]", numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `helper` whose many arguments would take as long to pass as its work does."""
    compiled = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return cast("Callable[..., Any]", compiled)


def kernel(function: Callable[..., None], variant: str = "") -> Callable[..., None]:
    """An entry point. Its arrays may have any strides, so one compilation serves all views.

    Closures of one function must each name a `variant`, which tells their machine code apart.
    """
    function.__name__ = function.__qualname__ = function.__name__ + variant
    dispatcher = numba.njit(**_OPTIONS)(function)
    compiled: dict[tuple[Any, ...], Callable[..., None]] = {}

    def call(*arguments: Any) -> None:
        key = tuple([a.dtype if isinstance(a, np.ndarray) else type(a) for a in arguments])
        if key not in compiled:
            with locks.setup, global_compiler_lock:
                if key not in compiled:
                    compiled[key] = _entry_point(dispatcher, tuple(map(_loosest_type, arguments)))
        compiled[key](*arguments)

    return call


def _entry_point(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    if signature in dispatcher.overloads:
        return dispatcher.overloads[signature].entry_point
    if (entry := cache.load(dispatcher, signature)) is None:
        if not _may_compile.get():
            raise NotCompiledError
        _announce()
        try:
            entry = dispatcher.compile(signature)
        except Exception as error:  # a Numba that does not suit these kernels can raise anything
            reason = str(error).strip().partition("\n")[0]
            raise CompilerError(
                f"Numba {numba.__version__} failed to compile the kernel {dispatcher.__name__} "
                f"({type(error).__name__}: {reason}); install another Numba, or use backend='numpy'"
            ) from error
        cache.save(dispatcher, signature)
    return entry


@once
def _announce() -> None:
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print("gpuhos: compiling kernels for this processor, once", file=sys.stderr, flush=True)


def _loosest_type(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return numba.types.Array(numba.from_dtype(argument.dtype), argument.ndim, "A")
    return numba.typeof(argument)
