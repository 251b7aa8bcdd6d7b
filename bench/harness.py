"""Timing on a noisy machine, and writing figures into the docs."""

import multiprocessing
import os
import platform
import re
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
HEADINGS = "Work", "Our time", "Comparison"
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


def race(rounds=7, burst=0.25, rest=_BLAS_SPIN, **contenders):
    """Each contender's median, over rounds in which all take turns, of its best time in a burst.

    Taking turns exposes all to the same neighbours, so that ratios hold still while times drift.
    """
    for function in contenders.values():
        function()
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, function in contenders.items():
            time.sleep(rest)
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


def in_new_process(*arguments, **environment):
    """What Python prints, given these arguments."""
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | environment, text=True)


def apart(function, *arguments):
    """Call a function in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


class Use(NamedTuple):
    seconds: float
    peak: int
    growth: int


def resident(function):
    """A call's time, and the process's resident bytes at their peak during it. Linux only."""

    def peak():
        return 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])

    Path("/proc/self/clear_refs").write_text("5")
    before, time = peak(), seconds(function)
    return Use(time, peak(), peak() - before)


def machine():
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s+: (.*)", info.read_text()) if info.exists() else []
    return f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}"


def duration(time):
    return f"{time * 1e3:.3g} ms" if time < 0.9995 else f"{float(f'{time:.3g}'):g} s"


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def publish(page, name, text, shown=None):
    """Print `text`, or `shown`. With ``--write``, put `text` between the page's markers."""
    print(shown or text, end="\n\n", flush=True)
    if "--write" in sys.argv:
        start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, _, rest = (DOCS / page).read_text().partition(start)
        (DOCS / page).write_text(f"{before}{start}\n{text}\n{rest[rest.index(end) :]}")


class Report:
    """A table of ratios, each beside its target."""

    def __init__(self):
        self.rows = []
        self._last_time = None

    def add(self, work, time, ratio, of, *, least=None, most=None, unit="×"):

        def shown(value):
            return f"{value:.0%}" if unit == "%" else f"{float(f'{value:.3g}'):g}{unit}"

        target = ""
        if least or most:
            is_met = ratio >= least if least else ratio <= most
            target = f"{'≥' if least else '≤'} {shown(least or most)}{'' if is_met else ': missed'}"
        cell = "" if time == self._last_time else duration(time)  # a job's time is given once
        self._last_time = time
        self.rows.append([work, cell, f"{shown(ratio)} {of}".strip(), target])

    def table(self):
        return table([*HEADINGS, "Target"], self.rows)

    def publish(self, page, name, note="", only=None):
        """The targets are printed, and stay out of the manual. Under `only`, the times do too."""
        figures = table(HEADINGS, [row[:3] for row in self.rows])
        if only:
            figures = table(["Work", only], [(row[0], row[2]) for row in self.rows])
        footer = f"\n\nMeasured on {machine()}.\n{note}".rstrip()
        publish(page, name, figures + footer, self.table() + footer)


def chosen(*functions):
    """Those that are named on the command line, or else all."""
    named = set(sys.argv[1:]) - {"--write"}
    if unknown := named - {function.__name__ for function in functions}:
        sys.exit(
            f"unknown: {', '.join(unknown)}; name any of {' '.join(f.__name__ for f in functions)}"
        )
    return [function for function in functions if function.__name__ in named or not named]


def run_rows(page, name, *groups):
    """Fill a report from each chosen group of rows."""
    report = Report()
    for rows in chosen(*groups):
        rows(report)
    report.publish(page, name)


def save_figure(figure, name):
    if "--write" in sys.argv:
        figure.savefig(DOCS / "images" / name, dpi=100)
