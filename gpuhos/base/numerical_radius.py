"""The unit vector a that makes |a^H M a| largest, for each of many square matrices.

With U and V the Hermitian parts of M and iM, that largest value is the largest, over the angle t,
of the top eigenvalue g of U cos t + V sin t. Every tolerance is an angle, so no scale matters.
"""

from __future__ import annotations

import numpy as np

from .types import Vector

_SOLVES = 8
"""Each gives two directions: its top eigenvalue, and minus its lowest."""
_HALF_SPACING = np.pi / (2 * _SOLVES)
_MOST_STEPS = 30
_SETTLED = 1e-6
"""Radians. The value is then right to the square of it."""


def largest_values(matrices: Vector) -> tuple[Vector, Vector]:
    """``a^H M a`` and a, for ``matrices[k, row, column]``."""
    sizes = abs(matrices).max(axis=(1, 2))
    scaled = matrices / np.where(sizes > 0, sizes, 1)[:, None, None]
    angles = 2 * _HALF_SPACING * np.arange(2 * _SOLVES)
    ends = [
        np.linalg.eigvalsh(_hermitian_part(scaled, angles[k : k + 1]))[:, [-1, 0]]
        for k in range(_SOLVES)
    ]
    tops = np.stack([end[:, 0] for end in ends] + [-end[:, 1] for end in ends], axis=1)

    # The direction nearest to the summit has at least this share of its height.
    which, direction = np.nonzero(tops >= np.cos(_HALF_SPACING) * tops.max(axis=1, keepdims=True))
    found = _climbed(scaled, which, angles[direction])
    values = (found.conj() * (scaled[which] @ found[..., None])[..., 0]).sum(axis=1)
    heights = np.full(tops.shape, -1.0)
    heights[which, direction] = abs(values)
    numbers = np.zeros(tops.shape, int)
    numbers[which, direction] = np.arange(len(which))
    best = numbers[np.arange(len(tops)), heights.argmax(axis=1)]
    return values[best] * sizes, found[best]


def _hermitian_part(matrices: Vector, angles: Vector) -> Vector:
    turned = matrices * (0.5 * np.exp(1j * angles))[:, None, None]
    return turned + turned.conj().swapaxes(1, 2)


def _climbed(matrices: Vector, which: Vector, angles: Vector) -> Vector:
    """The top eigenvector at the summit above each start, by Newton's method."""
    found = np.zeros((len(which), matrices.shape[1]), complex)
    starts = angles.copy()
    climbing = np.arange(len(which))
    for _ in range(_MOST_STEPS):
        chosen = matrices[which[climbing]]
        heights, vectors = np.linalg.eigh(_hermitian_part(chosen, angles[climbing]))
        top = vectors[..., -1]
        found[climbing] = top
        derivative = _hermitian_part(chosen, angles[climbing] + np.pi / 2)
        couplings = (vectors.conj().swapaxes(1, 2) @ (derivative @ top[..., None]))[..., 0]
        gaps = np.maximum(heights[:, -1:] - heights[:, :-1], 1e-14)
        curvature = 2 * (abs(couplings[:, :-1]) ** 2 / gaps).sum(axis=1) - heights[:, -1]
        steps = (couplings[:, -1].real / np.maximum(-curvature, 1e-12)).clip(
            -_HALF_SPACING, _HALF_SPACING
        )
        angles[climbing] += steps
        # A summit further off than this has a nearer start of its own.
        is_near = abs(angles[climbing] - starts[climbing]) <= 2.001 * _HALF_SPACING
        climbing = climbing[(abs(steps) > _SETTLED) & is_near]
        if not len(climbing):
            break
    return found
