"""Launching a kernel by name, and the arguments that several kernels take."""

from __future__ import annotations

from functools import cache
from typing import Any

from ...base.slicing import ceil_div
from ...base.types import Array
from ..region import UNBOUNDED, Region
from . import sources
from .sources import struct

THREADS = sources.constant("numbers.cuh", "THREADS")


@cache
def _function(cupy: Any, kernel: str, codes: str, device: int) -> Any:
    """Each device loads a module of its own."""
    code = sources.text(sources.KERNELS[kernel].file) + sources.plain_copy(kernel, codes)
    module = cupy.RawModule(code=code, options=sources.OPTIONS)
    return module.get_function(sources.symbol(kernel, codes))


def launch(cupy: Any, kernel: str, codes: str, grid: tuple[int, int], *arguments: Any) -> None:
    """`codes` name the template's types. `grid` is the number of blocks, and of threads in each."""
    _function(cupy, kernel, codes, cupy.cuda.runtime.getDevice())(grid[:1], grid[1:], arguments)


def has_kernel(kernel: str, codes: str) -> bool:
    return codes in sources.KERNELS[kernel].types.split()


@cache
def processors(cupy: Any, device: int) -> int:
    return int(cupy.cuda.Device(device).attributes["MultiProcessorCount"])


def thread_each(size: int, lines: int = 1) -> tuple[int, int]:
    """A grid with a thread for each of `size` items, in each of some lines."""
    return lines * ceil_div(size, THREADS), THREADS


def strides_of(array: Array) -> list[int]:
    """In items. An axis of length one is broadcast."""
    pairs = zip(array.strides, array.shape, strict=True)
    size = array.itemsize
    return [stride // size if n > 1 else 0 for stride, n in pairs]


def region_struct(region: Region) -> Array:
    lead, next_lead, *_ = *region.leads, UNBOUNDED, UNBOUNDED
    return struct(low=region.low, high=region.high, lead=lead, next_lead=next_lead)
