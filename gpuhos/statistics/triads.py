"""P-values for the triads of a mode decomposition.

The diagonal of a triad's matrix holds each segment's triple product, summed over space. Uncoupled
waves give those products independent phases, so they are tested as the block null tests one signal.
"""

from __future__ import annotations

import numpy as np

from ..base.types import Vector
from .laws.blocks import Blocks
from .summits import Points, summits

_BLOCKS = 16
_LEAST_BLOCK = 3
"""Segments. Shorter blocks cannot scatter much more than their segments would explain."""
_WALKING_CORRELATION = 0.45
_LASTING_CORRELATION = 0.35
"""Of the biphase, from segment to segment. Hann's taper at half overlap gives 0.17 to noise."""


def pvalues(products: Vector, places: Points, inflation: float, lobe_steps: int) -> Vector:
    """From ``products[triad, segment]``, whose overlap widens a sum's variance by `inflation`.

    `places` are the triads' indices in their plane, across `lobe_steps` of which a line leaks.
    """
    segments = products.shape[1]
    with np.errstate(all="ignore"):
        shares = products / products.sum(axis=1, keepdims=True)
        z = 1 / (abs(shares) ** 2).sum(axis=1)

        # Narrow lines keep their biphase for many segments, and it then drifts and does not
        # scatter.
        across = shares.imag
        one_by_one = _blocks(across, 0)
        is_lasting = one_by_one.correlation > _LASTING_CORRELATION
        found = np.where(is_lasting, one_by_one.pvalues(np.ones(1)), 0)
        # A biphase that plainly walks has one degree of freedom, which no record can test.
        is_walking = one_by_one.correlation > _WALKING_CORRELATION
        found = np.where(is_walking & (segments < _BLOCKS * _LEAST_BLOCK), 1, found)
        if segments >= _BLOCKS * _LEAST_BLOCK:
            sums = np.add.reduceat(across, segments * np.arange(_BLOCKS) // _BLOCKS, axis=1)
            found = np.maximum(
                found, _blocks(sums, one_by_one.variance).pvalues(np.full(1, inflation))
            )
    # On a line's skirts, noise hides the drift that its summit shows.
    points = (np.zeros(len(z), int), *places)
    heights, drifts = np.zeros((2, 1, *(axis.max() + 1 for axis in places)))
    heights[points] = abs(products).sum(axis=1)
    drifts[points] = found
    of_summits = drifts[summits(heights, points, lobe_steps)]
    return np.asarray(np.max([np.exp(-z / inflation), found, of_summits], axis=0))


def _blocks(across: Vector, segment_variance: Vector | float) -> Blocks:
    variance = (across**2).sum(axis=1)
    correlation = (across[:, 1:] * across[:, :-1]).sum(axis=1) / variance
    return Blocks(np.full(1, across.shape[1]), variance, np.asarray(segment_variance), correlation)
