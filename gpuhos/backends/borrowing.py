"""Device arrays that another library owns, such as PyTorch, and may write to on its own stream.

Nothing tells us which stream that is. So the host waits for our reads before a call returns.
"""

from __future__ import annotations

import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..base.types import Array


class _Pending(threading.local):
    def __init__(self) -> None:
        self.devices: dict[int, Any] = {}


_pending = _Pending()
_views: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def noted(view: Array) -> Array:
    _pending.devices[view.device.id] = view.device
    _views[id(view)] = view
    return view


def is_borrowed(array: Array | None) -> bool:
    return id(array) in _views


@contextmanager
def returned() -> Iterator[None]:
    """At its end, every read of an array that was borrowed within it has been done."""
    try:
        yield
    finally:
        while _pending.devices:
            with _pending.devices.popitem()[1]:
                sys.modules["cupy"].cuda.get_current_stream().synchronize()
