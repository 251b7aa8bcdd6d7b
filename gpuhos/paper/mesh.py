"""The mesh theorem: the bispectrum of n samples on an n x n grid, in O(n) steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.types import Vector
from .machines import Cost, Mesh
from .pram import model_input, refuse_large

_REGISTERS = 5
"""Values that a processor holds at once: two factors, a source, its moving copy and a sum."""


def mesh_bispectrum(x: ArrayLike, w: int) -> tuple[Vector, Cost]:
    """The paper's bispectrum of one segment on the full plane, in `fftshift` order, and its cost.

    The samples start on the top row, and processor (i, j) ends with the value at bins (i, j).
    """
    samples = model_input("x", x, 1)
    n = len(samples)
    w = checks.integer("w", w, 1, len(samples), " for x")
    refuse_large("x", n * n)
    mesh = Mesh(n)
    i, j = mesh.coordinates

    copies = _gather(mesh, np.where(i == 0, samples + 0j, 0), 0, lambda offset: True)
    # Bin 0 is left out, which removes the mean.
    terms = mesh.compute(
        lambda value: value * np.exp(-2j * np.pi * (i * j % n) / n) * (i > 0), copies
    )
    first = _gather(mesh, terms, 1, lambda offset: True)
    second = _gather(mesh, first, 0, lambda offset: i + offset == j)
    closing = _gather(mesh, second, 1, lambda offset: offset % n == i)
    plane = mesh.compute(lambda a, b, c: a * b * c.conj() / (n * w * w), first, second, closing)
    for axis in 0, 1:
        plane = _gather(mesh, plane, axis, lambda offset: (offset + w // 2) % n < w)
    return np.fft.fftshift(plane), Cost(mesh.steps, mesh.steps * n * n, _REGISTERS * n * n, n * n)


def _gather(
    mesh: Mesh, register: Vector, axis: int, wanted: Callable[[int], Vector | bool]
) -> Vector:
    """March a register past every processor, both ways. Each adds those from `wanted` offsets."""
    total = mesh.compute(np.multiply, register, np.asarray(wanted(0)))
    for direction in 1, -1:
        moving = register
        for distance in range(1, mesh.n):
            moving = mesh.shift(moving, axis, direction)
            take = np.asarray(wanted(direction * distance))
            total = mesh.compute(lambda old, new, flag: old + new * flag, total, moving, take)
    return total
