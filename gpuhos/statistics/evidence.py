"""What a result keeps for its statistics, besides its values."""

from __future__ import annotations

from typing import TypedDict

from ..base.types import Array, Vector

ROBUST_FIELDS = "z", "squared_realness"
BLOCK_FIELDS = "block_variance", "segment_variance", "block_correlation"
"""With `ROBUST_FIELDS`, the evidence that has a value at every point."""


class Evidence(TypedDict, total=False):
    """Each array starts with the result's own leading axes."""

    overlaps: Vector
    """``[..., d - 1]``: the pairs of segments d hops apart, if they are not one unbroken run."""
    loudness: Vector
    """``[..., 3]``: what uneven loudness adds in variance; the loudest sample; its trial or -1."""
    probes: Array
    """The mean of ``|X1 X2 ...|²`` at a few points; see `settings.probe_stride`."""
    events: Vector
    """For counts, their mean number in a segment."""
    z: Array
    """For the robust null; see `statistics.robust`."""
    squared_realness: Array
    block_variance: Array
    """For the block null; see `protocol.AcrossPhase`."""
    segment_variance: Array
    block_correlation: Array
    block_counts: Array
    """``[..., block]``: the segments in each."""
    closing_power: Array
    """The power along f1 + f2 + ..., unless the first axis holds it."""
    lagged: tuple[Array, ...]
    """``[..., bin, lag, column]`` for each leg, or for the first if it holds all their bins."""
    redundancy: Vector
    """For trials that overlap in time: how often a typical sample is used."""
    ranks: Array
    """For surrogates: how many were at least as large, at each point."""
    maxima: Vector
    """``[..., surrogate]``: the largest value of each."""
