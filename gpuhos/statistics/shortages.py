"""Doubts that there are too few segments, or too few counts, for a null to be believed."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..base.types import Vector
from .doubts import Doubt
from .laws.blocks import FEWEST_BLOCKS
from .laws.robust import FEWEST_SEGMENTS
from .nulls import BlockNull, GaussianNull, RobustNull

_MOST_KURTOSIS = 0.02
"""That counts add to the mean product. Beyond it, over a tenth of the records have a discovery."""
_FEWEST_TRIPLES = 100
"""Of counts that share a segment. Without three, a segment's corrected product is zero."""
_DEAD_TIME_SCORE = 3.3
"""Standard errors, which pure counts pass in one record in 2000."""
_LEAST_DEFICIT = 0.005


def of_segments(null: GaussianNull) -> Iterator[Doubt]:
    more_terms = "use fewer cycles" if null.planes.settings.wavelet else "use a smaller nperseg"
    yield Doubt(
        "few segments",
        null.lacking,
        "Too few independent segments to test",
        "there are too few independent terms to test, so the p-values are NaN",
        f"{more_terms} or a longer signal",
    )
    if not isinstance(null, RobustNull):
        return
    name = null.planes.settings.null
    few = ~null.lacking & (null.effective_segments < FEWEST_SEGMENTS)
    yield Doubt(
        "few segments",
        few,
        f"Too few segments for the {name} null to find much",
        f"the segments amount to {null.effective_segments[few.argmax()]:.0f} independent ones, "
        f"too few for null={name!r}, which needs {FEWEST_SEGMENTS} to find even a perfect "
        "coupling",
        f"{more_terms} or a longer signal",
    )
    if isinstance(null, BlockNull):
        yield Doubt(
            "few segments",
            ~null.lacking & ~few & (null.effective_blocks < FEWEST_BLOCKS),
            "Gaps leave too few blocks",
            f"gaps leave fewer than {FEWEST_BLOCKS} blocks of the record, too few for "
            "null='blocks'",
            "use nan_policy='split'",
            {"nan_policy": "split"},
        )


def of_counts(null: GaussianNull, events: Vector, power: Vector) -> Iterator[Doubt]:
    """From the mean `events` in a segment, and ``power[plane, bin]`` along f1."""
    settings = null.planes.settings
    counts = null.planes.counts
    events = events.clip(1e-9)
    advice = "use a longer record or a larger nperseg"
    if isinstance(null, RobustNull):
        few = counts * events**3 < _FEWEST_TRIPLES
    else:
        kurtosis = (9 / events + 18 / events**2 + 6 / events**3) / counts.clip(1)
        few = (events < 1) | (kurtosis > _MOST_KURTOSIS)
        advice += ", or null='robust'"
    yield Doubt(
        "few counts",
        few & ~null.lacking,
        "Too few counts for these p-values",
        f"{counts[few.argmax()]} segments each hold {events[few.argmax()]:.2g} counts, too few "
        "for the p-values to hold their level",
        advice,
    )

    # A source can only add to the power of counting noise, which is a segment's count.
    bins = abs(null.planes.bins[0])
    is_high = (bins > bins.max() / 2) & (bins > max(settings.kernel.widths))
    if not is_high.any():
        return
    ratio = power[:, is_high].mean(axis=1) / (events * math.ldexp(*settings.scale(2)))
    measured = min(is_high.sum(), np.ptp(bins[is_high]) * settings.nperseg / settings.nfft + 1)
    error = 1 / np.sqrt(null.planes.effective_segments(1).clip(1) * measured)
    dead = ratio < 1 - np.maximum(_DEAD_TIME_SCORE * error, _LEAST_DEFICIT)
    yield Doubt(
        "dead time",
        dead & ~null.lacking,
        "The counts vary less than Poisson's law: dead time?",
        f"the power at high frequencies is {ratio[dead.argmax()]:.2f} of the Poisson level, as "
        "dead time would make it, so poisson=True takes off too much and finds false coupling",
        "give the counts of separate detectors to cross_bicoherence, without poisson",
    )
