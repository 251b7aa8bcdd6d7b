"""Reasons to doubt a coherence's p-values, each with its remedy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..base.types import Vector
from ..statistics import assumptions
from ..statistics.laws import robust
from ..statistics.nulls import GaussianNull, RobustNull
from .gridded import Gridded

LEAKAGE = "The spectrum is too steep: leakage couples the bins. Prewhiten, or change the window"
_LEAKY_SHARE, _PLAINLY_LEAKY_SHARE = 0.15, 0.47
"""Of the bins. The first counts only where their powers also rise and fall together."""
_MOST_KURTOSIS = 0.02
"""That counts add to the mean product. `bench.significance` measures either side of this."""
_FEWEST_TRIPLES = 100
"""Of counts that share a segment. Without three, a segment's corrected product is zero."""


class Doubt(NamedTuple):
    planes: Vector
    """Which it is about."""
    headline: str
    """For a plot."""
    message: str


def doubts(result: Gridded, null: GaussianNull, power: Sequence[Vector]) -> list[Doubt]:
    found = (*_too_few(result, null), *_false_null(result, null, power))
    return [_placed(result, doubt) for doubt in found if doubt.planes.any()]


def _placed(result: Gridded, doubt: Doubt) -> Doubt:
    place, others = result._place(int(doubt.planes.argmax())), int(doubt.planes.sum()) - 1
    where = f"in {place}{f' and {others} more' * bool(others)}, " * bool(place)
    return doubt._replace(message=where + doubt.message)


def _too_few(result: Gridded, null: GaussianNull) -> Iterator[Doubt]:
    counts = null.planes.counts
    yield Doubt(
        null.lacking,
        "Too few independent segments to test",
        "there are too few independent terms to test, so the p-values are NaN; "
        "use a smaller nperseg or a longer signal",
    )
    if isinstance(null, RobustNull):
        few = ~null.lacking & (null.worth < robust.FEWEST_SEGMENTS)
        yield Doubt(
            few,
            "Too few segments for the robust null to find much",
            f"the segments are worth {null.worth[few.argmax()]:.0f} independent ones, too few for "
            f"null='robust', which needs {robust.FEWEST_SEGMENTS} to find even a perfect coupling; "
            "use a smaller nperseg, or null='gaussian'",
        )
    if "events" in result._evidence:
        events = result._flat(result._evidence["events"]).clip(1e-9)
        if isinstance(null, RobustNull):
            few, other = counts * events**3 < _FEWEST_TRIPLES, ""
        else:
            kurtosis = (9 / events + 18 / events**2 + 6 / events**3) / counts.clip(1)
            few, other = (events < 1) | (kurtosis > _MOST_KURTOSIS), ", or null='robust'"
        yield Doubt(
            few & ~null.lacking,
            "Too few counts for these p-values",
            f"{counts[few.argmax()]} segments each hold {events[few.argmax()]:.2g} counts, too few "
            "for "
            f"the p-values to hold their level; use a longer record or a larger nperseg{other}",
        )


def _false_null(result: Gridded, null: GaussianNull, power: Sequence[Vector]) -> Iterator[Doubt]:
    evidence, planes, settings = result._evidence, null.planes, result.settings
    if "probes" not in evidence:  # an old file
        return
    terms = np.array([law.usual_terms for law in planes.laws])[planes.kinds]
    if settings.wavelet:
        terms = terms / 8  # most probes lie well below the highest frequency
    probes, loudness = result._flat(evidence["probes"]), result._flat(evidence["loudness"])
    segments = np.minimum(terms, planes.counts)
    excess, bar = assumptions.cofluctuation(
        settings, planes.bins, probes, null.values, power, segments
    )
    inflation = loudness[:, 0]
    if settings.poisson:  # a segment's count varies by itself, and the correction allows for it
        shot = 1 / result._flat(evidence["events"]).clip(1e-9)
        excess, inflation = excess - shot, inflation - 2 * shot
        bar = bar + 6 * shot / np.sqrt(segments.clip(1))
    uneven = assumptions.is_uneven(excess, bar, inflation) & ~null.lacking
    if not settings.wavelet:
        share = assumptions.leaked_share(settings, planes.bins[0], power[0])
        leaks = (share > np.where(uneven, _LEAKY_SHARE, _PLAINLY_LEAKY_SHARE)) & ~null.lacking
        is_red = (
            assumptions.is_too_red(settings, planes.bins[0], power[0], segments) & ~null.lacking
        )
        uneven &= ~leaks
        yield Doubt(
            leaks | is_red,
            LEAKAGE,
            "the spectrum is so steep that the taper's leakage couples the bins, and p-values come "
            "out too small under either null; "
            + ("prewhiten, as with numpy.diff(x)" if is_red.any() else "use window=('kaiser', 30)"),
        )
    if isinstance(null, RobustNull):
        return
    _, sample, trial = loudness[uneven.argmax()]
    where = f"sample {sample:.0f}" + f" ({sample / settings.fs:.6g} s)" * (settings.fs != 1)
    remedy = "a frame in which it is steady" if settings.wavelet else "null='robust'"
    if not settings.wavelet and planes.counts[uneven.argmax()] < robust.FEWEST_SEGMENTS:
        remedy += " with a smaller nperseg"
    yield Doubt(
        uneven,
        f"The loudness is uneven, so too much looks significant. Use {remedy}",
        "a few segments carry the power, or the loudness drifts, so the Gaussian null finds "
        f"coupling that is not there; use {remedy}. The worst segment is near "
        f"{where}{f' of trial {trial:.0f}' * bool(trial >= 0)}",
    )
