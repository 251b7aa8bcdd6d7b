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

from .protocol import Item

_MOST_THREADS = 1024
_current = threading.local()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="gpuhos")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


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
