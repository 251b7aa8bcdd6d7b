"""What each segment holds, measured before it is transformed: its range, trend and loudness.

A long segment is measured in pieces, which are joined here. Complex samples are measured as two
real *planes*.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.types import Array, Vector

LEAST, MOST, MEAN, SLOPE, RESIDUAL, ROUGHNESS = range(MEASURES := 6)
"""A piece's measures. The last two are root mean squares: about the trend, and of the steps from
sample to sample. `RESIDUAL` is NaN if any sample is not finite."""

SURVEY_BYTES = 400
"""For each piece: the measures of two planes, in the four copies that joining them holds."""

# The columns of a row's *summary*, which is taken over the segments that are kept.
NEGATED_LEAST, GREATEST, NEGATED_LEAST_IMAG, GREATEST_IMAG = range(4)
BOUNDS = slice(0, 4)
"""The range of the samples. The least are negated, so that all four merge by their maximum."""
SIZE = 4
"""The largest root mean square of what is transformed."""
TOTAL = 5
"""The sum of the segments' means."""
LOUDEST = 6
"""The largest roughness of a piece."""
PLACE = 7
"""Where that piece lies, counted in segments."""
PIECES, SUM_U, SUM_U2, SUM_U3 = range(8, 12)
MOMENTS = slice(8, 12)
"""The sums over pieces of u^0 to u^3, where u is (roughness / the largest)²."""
COLUMNS = 12


@dataclass(frozen=True)
class SurveyRule:
    piece: int
    """The most samples in a piece."""
    trend_terms: int
    floors: tuple[float, float] = 0, 0
    """A residual under these shares of the peak and the slope, added, is only rounding."""
    may_have_gaps: bool = False
    is_double: bool = True
    """If not, a device may measure single-precision samples in their own precision."""
    wants_counts: bool = False
    """Whether a device should also find it odd if a sample is negative, or is not whole."""


@dataclass(frozen=True)
class Survey:
    """A chunk's measures. A kernel that finds nothing odd in a chunk gives only its summary."""

    trends: Array
    """On the backend, ``[row, segment, plane, measure]``."""
    tail_is_finite: bool
    finite: Vector | None = None
    """``[row, segment]``, or None if every segment is finite."""
    sounding: Vector | None = None
    """Likewise: whether detrending leaves more than rounding."""
    measures: Vector | None = None
    """`trends` on the host."""
    roughness: Vector | None = None
    """``[row, segment, piece]``."""
    ready_summary: Vector | None = None

    @classmethod
    def of(cls, pieces: Vector, n: int, rule: SurveyRule, tail_is_finite: bool) -> Survey:
        """From ``pieces[row, segment, piece, plane, measure]``, of segments of n samples."""
        with np.errstate(all="ignore"):
            joined = pieces[:, :, 0] if pieces.shape[2] == 1 else _joined(pieces, n, rule)
            residual = _over_planes(joined[..., RESIDUAL])
            finite = ~np.isnan(residual)
            sounding = None
            if rule.trend_terms:
                sounding = _over_planes(joined[..., RESIDUAL] - rounding(joined, rule.floors)) > 0
        return cls(
            trends=joined,
            tail_is_finite=tail_is_finite,
            finite=None if finite.all() else finite,
            sounding=None if sounding is None or sounding.all() else sounding,
            measures=joined,
            roughness=_over_planes(pieces[..., ROUGHNESS]),
        )

    def summary(self, rows: Vector, kept: Vector | None, trend_terms: int) -> Vector:
        """``[r, column]`` for these rows, from the segments that ``kept[r, segment]`` allows."""
        if self.ready_summary is not None:
            return self.ready_summary
        assert self.measures is not None and self.roughness is not None
        measures = self.measures
        rough = self.roughness
        size = _over_planes(measures[..., RESIDUAL])
        if not trend_terms:
            size = np.maximum(size, _over_planes(abs(measures[..., MEAN])))
        if self.sounding is not None:
            size = np.where(self.sounding, size, 0)
            rough = np.where(self.sounding[..., None], rough, 0)
        out = empty_summary(len(rows))
        out[:, PIECES] = rough.shape[2] * (rough.shape[1] if kept is None else kept.sum(1))
        if kept is not None:
            blank = np.array([np.inf, -np.inf, 0, 0, 0, 0])
            measures = np.where(kept[..., None, None], measures[rows], blank)
            size = np.where(kept, size[rows], 0)
            rough = np.where(kept[..., None], rough[rows], 0)
        for plane in range(measures.shape[2]):
            out[:, NEGATED_LEAST + 2 * plane] = -measures[:, :, plane, LEAST].min(axis=1)
            out[:, GREATEST + 2 * plane] = measures[:, :, plane, MOST].max(axis=1)
        pieces = rough.shape[2]
        rough = rough.reshape(len(rows), -1)
        out[:, SIZE], out[:, LOUDEST] = size.max(axis=1), rough.max(axis=1)
        out[:, PLACE] = (rough.argmax(axis=1) + 0.5) / pieces
        with np.errstate(all="ignore"):
            out[:, TOTAL] = measures[:, :, 0, MEAN].sum(axis=1)
            u = np.square(rough / np.maximum(out[:, LOUDEST, None], 5e-324))
        out[:, SUM_U], out[:, SUM_U2], out[:, SUM_U3] = (
            u.sum(axis=1),
            np.vecdot(u, u),
            np.vecdot(u * u, u),
        )
        return out


def empty_summary(*shape: int) -> Vector:
    summary = np.zeros((*shape, COLUMNS))
    summary[..., BOUNDS] = -np.inf
    return summary


def merged_summary(first: Vector, second: Vector, offset: Any) -> Vector:
    """The summary of both, where the second's segments start at `offset`."""
    out = np.maximum(first, second)
    is_later = second[..., LOUDEST] > first[..., LOUDEST]
    out[..., PLACE] = np.where(is_later, second[..., PLACE] + offset, first[..., PLACE])
    with np.errstate(all="ignore"):
        out[..., TOTAL] = first[..., TOTAL] + second[..., TOTAL]
        loudest = np.maximum(out[..., LOUDEST, None], 5e-324)
        powers = np.arange(0, 8, 2)
        out[..., MOMENTS] = sum(
            part[..., MOMENTS] * (part[..., LOUDEST, None] / loudest) ** powers
            for part in (first, second)
        )
    return out


def joined_summary(parts: Vector) -> Vector:
    """The summary of ``parts[row, part, column]``, whose places count from one start."""
    loudest = parts[..., LOUDEST].argmax(axis=1)
    out = parts.max(axis=1)
    out[:, PLACE] = parts[np.arange(len(parts)), loudest, PLACE]
    with np.errstate(all="ignore"):
        out[:, TOTAL] = parts[..., TOTAL].sum(axis=1)
        shares = parts[..., LOUDEST] / np.maximum(out[:, LOUDEST, None], 5e-324)
        out[:, MOMENTS] = (parts[..., MOMENTS] * shares[..., None] ** np.arange(0, 8, 2)).sum(1)
    return np.asarray(out)


def rounding(measures: Vector, floors: tuple[float, float]) -> Vector:
    peak = np.maximum(-measures[..., LEAST], measures[..., MOST])
    return np.asarray(floors[0] * peak + floors[1] * abs(measures[..., SLOPE]))


def planes_of(samples: Array) -> list[Array]:
    return [samples.real, samples.imag] if samples.dtype.kind == "c" else [samples]


def measure(x: Vector, linear: bool, out: Vector) -> None:
    """Fill ``out[..., measure]`` for the real pieces ``x[..., time]``, in NumPy."""
    n = x.shape[-1]
    time = np.arange(x.shape[-1]) - (x.shape[-1] - 1) / 2
    with np.errstate(all="ignore"):
        out[..., LEAST], out[..., MOST] = x.min(axis=-1), x.max(axis=-1)
        peak = np.maximum(-out[..., LEAST], out[..., MOST])
        unit = np.ldexp(1.0, np.frexp(peak)[1].clip(-1000, 1000))
        y = np.multiply(x, 1 / unit[..., None], order="C")
        first = y[..., 0].copy()  # measured from its first sample, a constant's mean is exact
        y -= first[..., None]
        steps = np.diff(y)
        mean = y.mean(axis=-1)
        y -= mean[..., None]
        slope = np.vecdot(y, time) * (12 / (n * (n * n - 1.0))) if linear and n > 1 else 0 * mean
        if linear:
            y -= slope[..., None] * time
        out[..., MEAN], out[..., SLOPE] = (first + mean) * unit, slope * unit
        out[..., RESIDUAL] = np.sqrt(np.vecdot(y, y) / n) * unit
        out[..., ROUGHNESS] = np.sqrt(np.vecdot(steps, steps) / max(1, n - 1)) * unit


def _over_planes(values: Vector) -> Vector:
    return values[..., 0] if values.shape[-1] == 1 else np.maximum(values[..., 0], values[..., 1])


def _joined(pieces: Vector, n: int, rule: SurveyRule) -> Vector:
    """Whole segments' measures, by the parallel-axis theorem. Only squares are added."""
    starts = np.arange(0, n, rule.piece)[:, None]
    lengths = np.minimum(rule.piece, n - starts) * 1.0
    centres = starts + (lengths - n) / 2
    inertias = lengths * (lengths**2 - 1) / 12
    out = pieces.max(axis=2)
    out[..., LEAST] = pieces[..., LEAST].min(axis=2)
    peak = np.maximum(-out[..., LEAST], out[..., MOST])
    unit = np.ldexp(1.0, np.frexp(peak)[1].clip(-1000, 1000))
    means, slopes, residuals = (pieces[..., k] / unit[:, :, None] for k in (MEAN, SLOPE, RESIDUAL))

    def total(values: Vector) -> Vector:
        return np.asarray(values.sum(axis=2, keepdims=True))

    mean = means[:, :, :1] + total(lengths * (means - means[:, :, :1])) / n
    slope = total(slopes * inertias + lengths * centres * (means - mean)) * 12 / (n * (n * n - 1.0))
    slope *= rule.trend_terms > 1
    apart = means - mean - slope * centres
    squares = total(lengths * (residuals**2 + apart**2) + inertias * (slopes - slope) ** 2)
    for k, values in (MEAN, mean), (SLOPE, slope), (RESIDUAL, np.sqrt(squares / n)):
        out[..., k] = values[:, :, 0] * unit
    return np.asarray(out)
