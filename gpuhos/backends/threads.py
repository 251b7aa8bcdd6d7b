"""A plain thread pool: safe after a fork, from several threads, and under Ctrl-C."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from typing import Any

from ..base.locks import Lock, imported
from .protocol import Item

_MOST_THREADS = 1024
_current = threading.local()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="gpuhos")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


@cache
def _blas_libraries() -> Any:
    """NumPy's and SciPy's. Searching the process for them takes milliseconds."""
    imported("scipy.linalg")
    return imported("threadpoolctl").ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """A context in which BLAS starts no threads, which would compete with ours.

    The limit holds for the whole process, so the last caller to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._callers = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        libraries = _blas_libraries()
        with self._lock:
            if not self._callers:
                self._limit = libraries.limit(limits=1)
            self._callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def inside_task() -> bool:
    """Whether this thread is already one of several that share a job."""
    return getattr(_current, "failed", None) is not None


def run_all(task: Callable[[Item], object], items: Sequence[Item], workers: int) -> None:
    """Run `task` on each item. The caller works too, and a nested call stays in its thread."""
    if inside_task() or min(workers, len(items)) <= 1:
        for item in items:
            if inside_task() and _current.failed.is_set():
                raise CancelledError
            task(item)
        return

    waiting = deque(items)
    failed = threading.Event()

    def drain() -> None:
        _current.failed = failed
        try:
            while not failed.is_set():
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                with suppress(CancelledError):
                    task(item)
        except BaseException:
            failed.set()
            raise
        finally:
            _current.failed = None

    count = min(workers, len(items)) - 1
    helpers = [_pool().submit(copy_context().run, drain) for _ in range(count)]
    try:
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        failed.set()
        for helper in helpers:  # nothing may write to the result once the call has ended
            if not helper.cancel():
                helper.exception()
        raise
