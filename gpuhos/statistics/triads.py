"""P-values for the triads of a mode decomposition.

The diagonal of a triad's matrix holds each segment's triple product, summed over space. Uncoupled
waves give those products independent phases, so they are tested as the block null tests one signal.
"""

from __future__ import annotations

import numpy as np

from ..base.types import Vector
from .laws.blocks import Blocks

_BLOCKS = 16
_LEAST_BLOCK = 3
"""Segments. Shorter blocks cannot scatter much more than their segments would explain."""
_LASTING_CORRELATION = 0.35
"""Of the biphase, from segment to segment. Hann's taper at half overlap gives 0.17 to noise."""


def pvalues(products: Vector, inflation: float) -> Vector:
    """From ``products[triad, segment]``, whose overlap widens the variance of a sum by
    `inflation`."""
    segments = products.shape[1]
    with np.errstate(all="ignore"):
        shares = products / products.sum(axis=1, keepdims=True)
        z = 1 / (abs(shares) ** 2).sum(axis=1)
        found = np.exp(-z / inflation)

        # Narrow lines keep their biphase for many segments, and it then drifts and does not
        # scatter.
        across = shares.imag
        one_by_one = _blocks(across, 0)
        is_lasting = one_by_one.correlation > _LASTING_CORRELATION
        found = np.maximum(found, np.where(is_lasting, one_by_one.pvalues(np.ones(1)), 0))
        if segments >= _BLOCKS * _LEAST_BLOCK:
            sums = np.add.reduceat(across, segments * np.arange(_BLOCKS) // _BLOCKS, axis=1)
            found = np.maximum(
                found, _blocks(sums, one_by_one.variance).pvalues(np.full(1, inflation))
            )
    return np.asarray(found)


def _blocks(across: Vector, segment_variance: Vector | float) -> Blocks:
    variance = (across**2).sum(axis=1)
    correlation = (across[:, 1:] * across[:, :-1]).sum(axis=1) / variance
    return Blocks(np.full(1, across.shape[1]), variance, np.asarray(segment_variance), correlation)
