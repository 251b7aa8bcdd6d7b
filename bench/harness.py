"""Timing on a noisy machine, and writing figures into the docs."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
_BLAS_SPIN = 0.15
"""Seconds for which BLAS threads keep a core busy after a call."""


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best(function, repeats=5):
    """The least of several warm timings."""
    function()
    return min(seconds(function) for _ in range(repeats))


def race(rounds=7, burst=0.25, **contenders):
    """Each contender's median, over rounds in which all take turns, of its best time in a burst.

    Taking turns exposes all to the same neighbours, so that ratios hold still while times drift.
    """
    for function in contenders.values():
        function()
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, function in contenders.items():
            time.sleep(_BLAS_SPIN)
            timings = [seconds(function)]
            while sum(timings) < burst:
                timings.append(seconds(function))
            times[name].append(min(timings))
    return {name: statistics.median(timings) for name, timings in times.items()}


def gemm(dtype=float, n=1536):
    """A matrix product to time, and its flops."""
    a = np.ones((n, n), dtype)
    out = np.empty_like(a)
    return lambda: np.matmul(a, a, out=out), (8 if a.dtype.kind == "c" else 2) * n**3


def noise(*shape):
    return np.random.default_rng(0).exponential(size=shape)


def in_new_process(*arguments):
    """What Python prints, given these arguments."""
    return subprocess.check_output([sys.executable, *arguments], cwd=ROOT, text=True)


def peak_resident_bytes(*, reset=False):
    """Linux only."""
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def machine():
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s+: (.*)", info.read_text()) if info.exists() else []
    return f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}"


def duration(time):
    return f"{time * 1e3:.3g} ms" if time < 0.9995 else f"{time:.3g} s"


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def publish(page, name, text):
    """Print `text`. With ``--write``, also put it between the page's two markers for `name`."""
    print(text, end="\n\n", flush=True)
    if "--write" in sys.argv:
        start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, _, rest = (DOCS / page).read_text().partition(start)
        (DOCS / page).write_text(f"{before}{start}\n{text}\n{rest[rest.index(end) :]}")


class Report:
    """A table of ratios, each beside its target."""

    def __init__(self):
        self.rows = []

    def add(self, work, time, ratio, of, *, least=None, most=None, unit="×"):
        def shown(value):
            return f"{value:.0%}" if unit == "%" else f"{float(f'{value:.3g}'):g}{unit}"

        target = ""
        if least or most:
            is_met = ratio >= least if least else ratio <= most
            target = f"{'≥' if least else '≤'} {shown(least or most)}{'' if is_met else ': missed'}"
        self.rows.append([work, duration(time), f"{shown(ratio)} {of}".strip(), target])

    def publish(self, page, name):
        rows = table(["Work", "Time", "Which is", "Target"], self.rows)
        publish(page, name, f"{rows}\n\nMeasured on {machine()}.")


def save_figure(figure, name):
    if "--write" in sys.argv:
        figure.savefig(DOCS / "images" / name, dpi=100)
