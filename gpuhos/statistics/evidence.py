"""What a result keeps for its statistics, besides its values."""

from __future__ import annotations

from typing import TypedDict

from ..base.types import Array, Vector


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
    ranks: Array
    """For surrogates: how many were at least as large, at each point."""
    maxima: Vector
    """``[..., surrogate]``: the largest value of each."""
