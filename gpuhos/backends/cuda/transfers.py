"""Streaming host blocks to the device, with each copy overlapping the work on the last."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import Any

import numpy as np

from ...base.types import Array


class _Slot:
    """A pinned buffer, a device buffer, and the events that say when each is free."""

    def __init__(self, cupy: Any) -> None:
        self._cupy, self._size = cupy, -1
        self.copied, self.consumed = (cupy.cuda.Event(disable_timing=True) for _ in range(2))

    def upload(self, block: Array, copies: Any, compute: Any) -> Array:
        import cupyx

        self.copied.synchronize()
        if block.size > self._size:
            self._pinned = cupyx.empty_pinned(block.size, block.dtype)
            self._device = self._cupy.empty(block.size, block.dtype)
            self._size = block.size
            # The pool may hand out memory that queued work still uses.
            self.consumed.record(compute)
        pinned, device = (
            a[: block.size].reshape(block.shape) for a in (self._pinned, self._device)
        )
        pinned[...] = block
        copies.wait_event(self.consumed)
        device.set(pinned, stream=copies)
        self.copied.record(copies)
        compute.wait_event(self.copied)
        return device


def stream(cupy: Any, blocks: Iterable[Array]) -> Iterator[Array]:
    """The blocks are all on the host, or all on the device."""
    compute = cupy.cuda.get_current_stream()
    copies = None
    slots = None
    try:
        for block in blocks:
            if not isinstance(block, np.ndarray):
                yield block
                continue
            copies = copies or cupy.cuda.Stream(non_blocking=True)
            slots = slots or cycle([_Slot(cupy), _Slot(cupy)])
            slot = next(slots)
            yield slot.upload(block, copies, compute)
            slot.consumed.record(compute)
    finally:
        if copies is not None:
            copies.synchronize()  # before the pinned buffers go back to their pool
