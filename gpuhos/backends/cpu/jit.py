"""Numba kernels that compile once per dtype and are cached on disk."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from ..protocol import NotCompiledError

# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_state = threading.local()


class _RefuseToCompile(event.Listener):
    """Numba announces a compilation only after it has missed in its cache."""

    def on_start(self, event: Any) -> None:
        if getattr(_state, "impatient", False):
            raise NotCompiledError

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _RefuseToCompile())


@contextmanager
def cached_only() -> Iterator[None]:
    """In this thread, raise `NotCompiledError` rather than wait for the compiler."""
    _state.impatient = True
    try:
        yield
    finally:
        _state.impatient = False


def helper(function: Callable[..., Any], *, reorder: bool = False) -> Callable[..., Any]:
    """A function that kernels call. `reorder` lets its sums be split over SIMD lanes."""
    fastmath = {"contract", "nsz", "reassoc"} if reorder else _OPTIONS["fastmath"]
    options: dict[str, Any] = {**_OPTIONS, "fastmath": fastmath}
    compile_inline = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
    return cast("Callable[..., Any]", compile_inline(function))


def reduction(function: Callable[..., Any]) -> Callable[..., Any]:
    return helper(function, reorder=True)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """An entry point. Its arrays may have any strides, so one compilation serves all views."""
    options: dict[str, Any] = {**_OPTIONS, "no_cfunc_wrapper": True}
    dispatcher: Any
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        dispatcher = numba.njit(**options)(function)
    compiled: dict[tuple[Any, ...], Callable[..., None]] = {}

    def call(*arguments: Any) -> None:
        key = tuple(a.dtype if isinstance(a, np.ndarray) else type(a) for a in arguments)
        if key not in compiled:
            signature = tuple(map(_loosest_type, arguments))
            compiled[key] = _load(dispatcher, signature) or dispatcher.compile(signature)
        compiled[key](*arguments)

    return call


def _load(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """The cached kernel, or None. Numba's own way first spends a second preparing to compile."""
    with suppress(AttributeError, TypeError, OSError), global_compiler_lock:  # private to Numba
        rtsys.initialize(dispatcher.targetctx)
        loaded = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
        if loaded is not None:
            dispatcher.add_overload(loaded)  # keeps its code alive
            return loaded.entry_point
    return None


def _loosest_type(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return numba.types.Array(numba.from_dtype(argument.dtype), argument.ndim, "A")
    return numba.typeof(argument)
