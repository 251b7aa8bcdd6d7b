"""The paper's experiments, beside the figures that it reports from its own hardware."""

import os
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import gpuhos
from gpuhos import paper

from . import jobs
from .harness import apart, best, duration, noise, publish, race, resident, save_figure, table

ALGORITHMS = "naive", "ws", "fast", "efficient"
LONGEST = 1.5
"""Seconds. After a run this long, the next size would take minutes, and is skipped."""
SIZES = {3: [2**k for k in range(7, 14)], 4: [2**k for k in range(5, 11)]}
WINDOWS = {32: 9, 64: 13, **jobs.PAPER_WINDOWS, 16_384: 431}

THEIR_SECONDS = {
    128: (0.001, 0.010),
    256: (0.005, 0.042),
    512: (0.011, 0.220),
    1024: (0.032, 1.755),
    2048: (0.126, 23.342),
    4096: (0.448, 329.961),
    8192: (1.751, 3102.4),
}
"""Fast and HOSA."""
THEIR_MEGABYTES = {
    (3, 4096): (504.8, 504.7, 14.5, 5.2),
    (3, 8192): (2030.7, 2030.5, 38.6, 9.0),
    (3, 16_384): (8176.3, 8176.3, 113.8, 17.6),
    (4, 128): (56.8, 56.7, 8.4, 3.6),
    (4, 256): (448.0, 448.0, 38.2, 7.3),
    (4, 512): (3682.7, 3682.7, 215.8, 19.3),
}


def run(name, order, n, **options):
    return partial(
        getattr(paper, name), noise(n), WINDOWS[n], order=order, backend="cpu", **options
    )


def run_times():
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for ax, (order, sizes) in zip(figure.subplots(1, 2), SIZES.items(), strict=True):
        for name in (*ALGORITHMS, "polyspectrum"):
            times = {}
            for n in sizes:
                call = partial(gpuhos.polyspectrum, noise(n), order=order, backend="cpu", workers=1)
                call = partial(call, window="boxcar", nperseg=n, smooth=WINDOWS[n])
                times[n] = best(run(name, order, n) if name in ALGORITHMS else call, 1)
                if times[n] > LONGEST:
                    break
            ax.loglog(list(times), list(times.values()), "o-", markersize=3, label=name)
        ax.set_xscale("log", base=2)
        ax.set(title={3: "Bispectrum", 4: "Trispectrum"}[order], xlabel="n", ylabel="seconds")
        ax.legend(fontsize=8)
    save_figure(figure, "paper-times.png")


class Discard:
    """An `out` that keeps nothing, so that only working memory is measured."""

    dtype = np.dtype(complex)

    def __init__(self, shape):
        self.shape = shape

    def __setitem__(self, index, values):
        pass


def growth(name, order, n):
    run(name, order, 32)()
    out = Discard(tuple(n // 2 // d + 1 for d in range(1, order)))
    return resident(run(name, order, n, out=out)).growth


def memory():
    rows = []
    for (order, n), theirs in THEIR_MEGABYTES.items():
        is_slow = WINDOWS[n] ** (order - 1) * n ** (order - 1) > 1e11
        ours = [
            "skipped"
            if name == "naive" and is_slow
            else f"{apart(growth, name, order, n) / 1e6:.1f}"
            for name in ALGORITHMS
        ]
        rows.append([order, n, *(f"{a} ({b})" for a, b in zip(ours, theirs, strict=True))])
    publish("paper.md", "memory", table(["Order", "n", "Naive", "WS", "Fast", "Efficient"], rows))


def threads():
    counts = [2**k for k in range(os.cpu_count().bit_length())]
    figure, sizes = Figure(figsize=(4.6, 3), layout="constrained"), (2048, 8192, 16_384)
    ax = figure.subplots()
    for n in sizes:
        times = race(7, **{str(k): run("parallel", 3, n, workers=k) for k in counts})
        ax.plot(counts, [times["1"] / time for time in times.values()], "o-", label=f"n = {n}")
    ax.plot(counts, counts, ":", color="grey", label="linear")
    ax.set(xlabel="threads", ylabel="speed-up of Parallel", xticks=counts)
    ax.legend(fontsize=8)
    save_figure(figure, "paper-threads.png")


def full_plane():
    rows = []
    for n, theirs in THEIR_SECONDS.items():
        ours = jobs.smoothed(n, WINDOWS[n], domain="full", backend="cpu")
        times = race(3, fast=run("fast", 3, n, domain="full"), one=partial(ours, workers=1))
        rows.append([n, WINDOWS[n], *map(duration, (times["one"], times["fast"], *theirs))])
    header = ["n", "w", "`bispectrum`", "`paper.fast`", "The paper's Fast", "The paper's HOSA"]
    publish("paper.md", "full-plane", table(header, rows))


if __name__ == "__main__":
    full_plane()
    memory()
    threads()
    run_times()
