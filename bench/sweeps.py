"""Cost along each parameter, to find cliffs; and the planner's route against the best one.

The targets are that no step between neighbours passes 2×, and no planned route 1.3× the best.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

import gpuhos
from gpuhos.arguments import calls
from gpuhos.engine.compute import compute
from gpuhos.engine.sums.routes import ROUTES
from gpuhos.estimators import formulas

from . import jobs
from .harness import noise, publish, race, save_figure, table

LENGTHS = 64, 127, 128, 251, 256, 509, 512, 1000, 1021, 1024, 2039, 2048, 4093, 4096
COUNTS = 1, 2, 3, 5, 8, 12, 20, 35, 60, 100, 170, 300, 550, 1000, 3000, 10_000, 100_000
WIDTHS = 1, 2, 3, 5, 9, 17, 33, 65, 129, 257, 513, 1025
PLANNED = [
    *((2048, count, w, 1) for count in (1, 2, 4, 16) for w in (3, 33, 257)),
    *((2048, count, w, step) for count in (1, 16, 128) for w, step in ((5, 2), (9, 9), (65, 8))),
    (8192, 1, 129, 129),
]
"""nperseg, segments, smooth and step."""


def estimate(n, count, **options):
    options |= {"nperseg": n, "noverlap": 0, "backend": "cpu"}
    return partial(gpuhos.bispectrum, noise(n * count), **options)


def costs(runs):
    """Nanoseconds for each term, or with one segment for each point."""
    times = race(5, 0.05, rest=0, **{str(value): call for value, call in runs.items()})
    return {value: 1e9 * times[str(value)] / jobs.products(call()) for value, call in runs.items()}


def sweep():
    sweeps = {
        "`nperseg`, on 2^20 samples": costs({n: estimate(n, (1 << 20) // n) for n in LENGTHS}),
        "Segments, of 512": costs({count: estimate(512, count) for count in COUNTS}),
        "`smooth`, on 4096 samples": costs({w: estimate(4096, 1, smooth=w) for w in WIDTHS}),
    }
    figure, rows = Figure(figsize=(9, 2.8), layout="constrained"), []
    for ax, (name, cost) in zip(figure.subplots(1, 3), sweeps.items(), strict=True):
        ax.loglog(list(cost), list(cost.values()), "o-", markersize=3)
        ax.set(xlabel=name.replace("`", ""), ylabel="ns a product")
        steps = {(a, b): max(cost[a] / cost[b], cost[b] / cost[a]) for a, b in pairwise(cost)}
        a, b = max(steps, key=steps.get)
        over = sum(step > 2 for step in steps.values())
        rows.append([name, f"{steps[a, b]:.2f}×, from {a} to {b}", f"{over} of {len(steps)}"])
    save_figure(figure, "sweeps.png")
    return table(["Sweep", "Largest step in cost a product", "Steps over 2×"], rows)


def planner():
    losses = {}
    for n, count, smooth, step in PLANNED:
        call = estimate(n, count, smooth=smooth, step=step)
        wiring = calls.own_wiring(*call.args, 1, 3, call.keywords)
        checked = calls.segmented(wiring, call.keywords)
        job = checked.job(formulas.spectrum(checked.settings))
        routes = {
            route.name: partial(compute, replace(job, routes=(route,)))
            for route in ROUTES
            if route.suits(job.source.settings)
        }
        times = race(5, 0.05, rest=0, chosen=partial(compute, job), **routes)
        losses[n, count, smooth, step] = times["chosen"] / min(times.values())
        print(n, count, smooth, step, {name: round(1e3 * t, 1) for name, t in times.items()})
    n, count, smooth, step = worst = max(losses, key=losses.get)
    return (
        f"Over {len(losses)} jobs, the planner's route takes a median "
        f"{np.median(list(losses.values())):.2f}× the time of the best one. The worst is\n"
        f"{losses[worst]:.2f}×, on {count} × {n} samples with {smooth=} and {step=}."
    )


if __name__ == "__main__":
    publish("performance.md", "sweeps", f"{sweep()}\n\n{planner()}")
