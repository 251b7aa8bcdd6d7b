"""Locks that a fork cannot leave held, and imports that any thread may be the first to make."""

from __future__ import annotations

import importlib
import os
import sys
import threading
import weakref
from types import ModuleType

setup = threading.RLock()
"""Held for work that is done once: importing a module, or compiling a kernel.

Python locks each module by itself, so two threads that enter a cycle of imports from different
sides would each see the other's module half made. A fork waits for this lock, for the same reason.
"""

_whole_modules: set[str] = set()


def imported(name: str) -> ModuleType:
    if name not in _whole_modules or name not in sys.modules:
        with setup:
            importlib.import_module(name)
            _whole_modules.add(name)
    return importlib.import_module(name)


class Lock:
    """A reentrant lock that is free in a forked child, and in a copy that was pickled."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _locks.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type[Lock], tuple[()]]:
        return Lock, ()


_locks: weakref.WeakSet[Lock] = weakref.WeakSet()


def _free_all() -> None:
    setup.release()
    for lock in _locks:
        lock._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=setup.acquire, after_in_parent=setup.release, after_in_child=_free_all
    )
