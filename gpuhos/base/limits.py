"""The memory and the cores that this process may use, in a container or a batch job too."""

from __future__ import annotations

import math
import mmap
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

MIB = 1 << 20
_MOST_HOURS = 12
"""A terabyte of single-precision samples, in segments of 1024, is about three."""
_PROC = Path("/proc")
_MEMORY_FILES = {
    "memory.max": ("memory.current", ""),
    "memory.high": ("memory.current", ""),
    "memory.limit_in_bytes": ("memory.usage_in_bytes", "total_"),
}
"""For each limit of cgroups 2 and 1: the file of what is in use, and its statistics' prefix."""


def free_host_memory() -> int:
    """Bytes that can be allocated without swapping, and within every limit."""
    return max(0, min([_available(), *_room_in_groups(), *_room_in_process()]))


def available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *_cpu_quotas()])


def _text(path: Path) -> str:
    with suppress(OSError), open(path, "rb", buffering=0) as file:
        return file.read().decode(errors="replace")
    return ""


def _field(text: str, name: str) -> int:
    match = re.search(rf"^{name}:?\s+(\d+)", text, re.M)
    return int(match[1]) if match else 0


@cache
def _installed() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _available() -> int:
    if sys.platform == "win32":
        import psutil

        return int(psutil.virtual_memory().available)
    return 1024 * _field(_text(_PROC / "meminfo"), "MemAvailable") or _installed()


@cache
def _groups(controller: str) -> list[Path]:
    """This process's control group, and each above it. The limits of all of them hold."""
    memberships = re.findall(r"^\d+:(.*?):(.*)$", _text(_PROC / "self/cgroup"), re.M)
    pattern = r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    folders = []
    for root, mount, kind, options in re.findall(pattern, _text(_PROC / "self/mountinfo"), re.M):
        wanted = "" if kind == "cgroup2" else controller
        for controllers, path in memberships:
            if wanted in controllers.split(",") and wanted in ["", *options.split(",")]:
                our_group = (
                    Path(path).relative_to(root) if Path(path).is_relative_to(root) else Path()
                )
                folders += [mount / part for part in (our_group, *our_group.parents)]
    return folders


@cache
def _memory_limits() -> list[tuple[int, Path]]:
    files = (folder / name for folder in _groups("memory") for name in _MEMORY_FILES)
    limits = ((_text(file).strip(), file) for file in files)
    return [(int(text), file) for text, file in limits if text.isdigit() and int(text) < 1 << 60]


def _room_in_groups() -> Iterator[int]:
    for limit, file in _memory_limits():
        usage, prefix = _MEMORY_FILES[file.name]
        statistics = _text(file.with_name("memory.stat"))
        # Cached files count as use, but the kernel drops them on demand.
        cached = sum(_field(statistics, f"{prefix}{age}_file") for age in ("active", "inactive"))
        yield limit - max(0, int(_text(file.with_name(usage)) or 0) - cached)


def _room_in_process() -> Iterator[int]:
    if sys.platform == "linux":
        import resource

        for kind, use in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - 1024 * _field(_text(_PROC / "self/status"), use)


@cache
def _cpu_quotas() -> list[int]:
    quotas = []
    for folder in _groups("cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        words = " ".join(_text(folder / name) for name in names).split()
        if len(words) == 2 and words[0].isdigit():
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return quotas


def refuse_larger_than_memory(size: int, what: str, remedy: str) -> None:
    if size > 16 * MIB and size > (free := free_host_memory()):
        raise MemoryError(
            f"{what} would take {describe_bytes(size)} of memory, and {describe_bytes(free)} is "
            f"free; {remedy}"
        )


def refuse_longer_than_allowed(seconds: float, what: str, remedy: str) -> None:
    """`seconds` is a model of the time on one core."""
    text = os.environ.get("GPUHOS_MAX_HOURS") or _MOST_HOURS
    try:
        allowed = float(text)
    except ValueError:
        raise ValueError(
            f"GPUHOS_MAX_HOURS={text!r} is not a number; use one such as 100"
        ) from None
    hours = seconds / 3600
    if hours > allowed:
        raise ValueError(
            f"{what} would take about {hours:.2g} hours of one core, and the limit is {allowed:g}; "
            f"{remedy}, or raise the limit with the environment variable GPUHOS_MAX_HOURS"
        )


def file_mapping(array: object) -> np.memmap | None:
    """The shared mapping of a file that `array` is a view of, if there is one."""
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    return array if isinstance(array, np.memmap) and array.mode != "c" else None


def release_pages(array: object) -> None:
    """Stop a file mapping's pages from counting against this process. The data stays."""
    if sys.platform == "linux" and (mapping := file_mapping(array)) is not None:
        assert isinstance(mapping.base, mmap.mmap)
        mapping.base.madvise(mmap.MADV_DONTNEED)


def describe_bytes(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} PiB"
