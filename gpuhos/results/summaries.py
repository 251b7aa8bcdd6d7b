"""Figures derived from a bicoherence's planes, ``values[plane, f1, f2]``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.types import Vector
from ..statistics.planes import Planes

UNIFORM_ANGLE_ERROR = np.pi / np.sqrt(3)


def by_sum(
    freqs: Sequence[Vector], bins: Sequence[Vector], values: Vector
) -> tuple[Vector, Vector, Vector]:
    """The sums f1 + f2 that have a point; and ``[plane, sum]``, the values' total and number."""
    i, j = np.nonzero(np.isfinite(values).any(axis=0))
    off_zero = (bins[0][i] != 0) & (bins[1][j] != 0) & (bins[0][i] + bins[1][j] != 0)
    i, j = i[off_zero], j[off_zero]
    _, firsts, which = np.unique(bins[0][i] + bins[1][j], return_index=True, return_inverse=True)
    totals, counts = np.zeros((2, len(values), len(firsts)))
    for k, plane in enumerate(values):
        at_points = plane[i, j]
        is_given = np.isfinite(at_points)
        totals[k] = np.bincount(which[is_given], at_points[is_given], len(firsts))
        counts[k] = np.bincount(which[is_given], minlength=len(firsts))
    return freqs[0][i[firsts]] + freqs[1][j[firsts]], totals, counts


def biphase_error(planes: Planes, values: Vector) -> Vector:
    """``sqrt((1 / b² - 1) / 2N)`` (Elgar and Sebert 1989), for Kim-Powers `values` b².

    Under a strong coupling the error is linear in the noise, and so overlapping segments share
    more of it than N allows for. That part's share is taken from b², as for legs of equal strength.
    """
    settings = planes.settings
    out = np.empty(values.shape)
    order = settings.order
    extra = np.ones(len(values))
    if settings.kernel.is_point and not settings.wavelet:
        extra = planes.usual_terms / np.maximum(planes.effective_segments(1), 1)
    for kind, index, bins in planes.blocks():
        squared = values[index].astype(float).clip(0, 1)
        leg = squared ** (1 / order)
        linear = order * leg ** (order - 1) / sum(leg**k for k in range(order))
        inflation = 1 + (extra[index[0]].reshape(-1, *[1] * (order - 1)) - 1) * linear
        terms = planes.laws[kind].at(bins).terms
        with np.errstate(all="ignore"):
            variance = (1 / squared - 1) / (2 * (terms - 1)) * inflation
        variance = np.where((terms < 1 + 1e-6) & (squared == squared), np.inf, variance)
        out[index] = np.minimum(np.sqrt(variance), UNIFORM_ANGLE_ERROR)
    return out


def robust_biphase_error(null: Any) -> Vector:
    """The same from Z, for which the share of the energy that is coherent is Z over the count."""
    z, factors = null.scores()
    effective = null.effective_segments.reshape(-1, 1, 1)
    with np.errstate(all="ignore"):
        coherent = z * factors.reshape(-1, 1, 1) / effective
        variance = (1 / coherent.clip(0, 1) - 1) / (2 * (effective - 1))
    return np.asarray(np.minimum(np.sqrt(variance), UNIFORM_ANGLE_ERROR))
