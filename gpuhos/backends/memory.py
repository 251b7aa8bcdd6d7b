"""How much host memory there is, and how to give mapped pages back."""

from __future__ import annotations

import mmap
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

MIB = 1 << 20
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


@cache
def _installed_memory() -> int:
    if sys.platform == "win32":
        import psutil

        return int(psutil.virtual_memory().total)
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def free_host_memory() -> int:
    """Bytes that can be allocated without swapping, within a container's limit."""
    with suppress(OSError), open("/proc/meminfo", "rb") as lines:
        for line in lines:
            if line.startswith(b"MemAvailable:"):
                return min(int(line.split()[1]) * 1024, _installed_memory())
    return _installed_memory()


def release_pages(array: object) -> None:
    """Stop a file mapping's pages from counting against this process. The data stays."""
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    # A copy-on-write mapping would lose its changes.
    if sys.platform == "linux" and isinstance(array, np.memmap) and array.mode != "c":
        assert isinstance(array.base, mmap.mmap)
        array.base.madvise(mmap.MADV_DONTNEED)


def describe_bytes(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} PiB"
