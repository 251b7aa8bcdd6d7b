import math
import tracemalloc

import numpy as np
import pytest

import gpuhos
from gpuhos import paper
from gpuhos.paper.machines import Mesh

from . import oracle
from .oracle import assert_close, noise

SEQUENTIAL = paper.naive, paper.ws, paper.fast, paper.efficient, paper.frugal, paper.parallel


def estimate(x, w, **options):
    options = {"nperseg": len(x), **options}
    return gpuhos.polyspectrum(x, window="boxcar", noverlap=0, smooth=w, **options).values


@pytest.mark.parametrize("algorithm", SEQUENTIAL)
@pytest.mark.parametrize(
    ("w", "choices"),
    [
        (5, {}),
        (4, {"nperseg": 21, "domain": "full"}),
        (1, {"nperseg": 16}),
        (3, {"order": 4, "nperseg": 20}),
    ],
)
def test_each_algorithm_gives_the_estimate(algorithm, w, choices):
    assert_close(algorithm(noise(64), w, **choices).values, estimate(noise(64), w, **choices))


def test_memory_falls_from_ws_to_frugal():
    x, out, peaks = noise(256), np.empty((129, 65), complex), {}
    for algorithm in paper.ws, paper.fast, paper.efficient, paper.frugal:
        algorithm(x, 9, out=out, backend="numpy")
        tracemalloc.start()
        algorithm(x, 9, out=out, backend="numpy")
        peaks[algorithm.__name__] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peaks["ws"] > 3 * max(peaks["fast"], peaks["efficient"], peaks["frugal"])


def test_the_pram_refuses_conflicts():
    machine = paper.Pram(4)
    cells = machine.store(np.arange(4.0))
    with pytest.raises(paper.ConflictError, match="read cell 0"):
        machine.step(cells[2:], np.positive, cells[[0, 0]])
    with pytest.raises(paper.ConflictError, match="write cell 3"):
        machine.step(cells[[3, 3]], np.positive, cells[:2])
    machine.step(cells, np.positive, cells[::-1])
    assert machine.fetch(cells).tolist() == [3, 2, 1, 0]
    assert (machine.cost.steps, machine.cost.work) == (1, 4)


@pytest.mark.parametrize("memory", ["n^2", "nw", "w^2", "w"])
@pytest.mark.parametrize(("n", "w"), [(13, 4), (16, 5), (7, 7), (6, 1)])
def test_ws_pram_sums_windows(memory, n, w):
    a = noise(n, n)
    assert_close(paper.ws_pram(a, w, memory=memory)[0], oracle.window_sums(a, (w, w), (0, 1)))


def spread(values):
    return max(values) / min(values)


@pytest.mark.parametrize(
    ("memory", "steps", "cells", "sizes"),
    [
        (
            "n^2",
            lambda n, w: math.log2(n),
            lambda n, w: n * n,
            [(32, 4), (64, 16), (256, 8), (256, 64)],
        ),
        (
            "nw",
            lambda n, w: n * math.log2(n),
            lambda n, w: n * w,
            [(32, 4), (64, 8), (256, 8), (256, 32)],
        ),
        (
            "w^2",
            lambda n, w: (n / w) ** 2 * math.log2(n),
            lambda n, w: w * w,
            [(64, 8), (128, 8), (256, 32)],
        ),
        ("w", lambda n, w: n * n * math.log2(n), lambda n, w: w, [(24, 4), (48, 8), (64, 16)]),
    ],
)
def test_ws_pram_trades_time_for_memory(memory, steps, cells, sizes):
    costs = [(paper.ws_pram(noise(n, n), w, memory=memory)[1], n, w) for n, w in sizes]
    assert spread([cost.steps / steps(n, w) for cost, n, w in costs]) < 2
    assert spread([cost.memory / cells(n, w) for cost, n, w in costs]) < 1.6
    if memory != "w":
        assert spread([cost.work / n**2 for cost, n, _ in costs]) < 1.7


@pytest.mark.parametrize("memory", ["nM", "Mw"])
@pytest.mark.parametrize(("n", "m", "w"), [(16, 16, 5), (39, 13, 4), (8, 8, 1), (9, 9, 9)])
def test_pram_bispectrum(memory, n, m, w):
    values, _ = paper.pram_bispectrum(noise(n), w, nperseg=m, memory=memory)
    assert_close(values, estimate(noise(n), w, nperseg=m, domain="full"))


def test_pram_bispectrum_costs():
    sizes = (32, 16), (128, 32), (512, 64)
    fast, lean = (
        [(paper.pram_bispectrum(noise(n), 4, nperseg=m, memory=memory)[1], n, m) for n, m in sizes]
        for memory in ("nM", "Mw")
    )
    assert spread([cost.steps / math.log2(n) for cost, n, _ in fast]) < 2
    assert spread([cost.work / (n * m) for cost, n, m in fast + lean]) < 4
    assert spread([cost.steps / (n * math.log2(n)) for cost, n, _ in lean]) < 2
    assert spread([cost.memory / m for cost, _, m in lean]) < 1.5


def test_mesh_takes_linear_time():
    steps = []
    for n, w in (9, 4), (16, 5), (64, 21):
        values, cost = paper.mesh_bispectrum(noise(n), w)
        assert_close(values, estimate(noise(n), w, domain="full"))
        steps.append(cost.steps / n)
    assert spread(steps) < 1.1
    with pytest.raises(ValueError, match="not a neighbour"):
        Mesh(4).shift(np.ones((4, 4)), 0, 2)
