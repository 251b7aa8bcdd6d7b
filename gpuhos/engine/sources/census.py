"""What is known of each channel besides its sums, from the segments that were really used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...backends.survey import (
    GREATEST,
    GREATEST_IMAG,
    NEGATED_LEAST,
    NEGATED_LEAST_IMAG,
    PIECES,
    merged_summary,
)
from ...base.settings import Settings
from ...base.types import Vector

SILENT = -1023
"""The exponent of a row of which detrending leaves nothing."""

NOTHING_LEFT = (
    "nan_policy='omit' leaves nothing: every segment holds a NaN or an infinity; "
    "mend the samples, or use a smaller nperseg, perhaps with nan_policy='split'"
)


@dataclass(frozen=True)
class Census:
    """Each array has the channels on its first axis."""

    exponents: Vector
    """``[channel, leg]``: spectra were divided by 2 to this power, to keep products in range."""
    summary: Vector
    """``[channel, leg, column]``; see `backends.survey`."""
    seen: Vector
    """The segments that were looked at."""
    counts: Vector
    """Those that were used."""
    pairs: Vector
    """``[channel, d - 1]``: the pairs of them that lie d hops apart, for each d that overlaps."""
    head: Vector
    """``[channel, segment]``: which were used of the first few, that earlier ones would overlap."""
    tail: Vector

    @classmethod
    def of(
        cls,
        settings: Settings,
        exponents: Vector,
        summary: Vector,
        shape: tuple[int, int],
        kept: Vector | None,
    ) -> Census:
        """For trials and segments of this `shape`: all kept, or as ``kept[channel, both]``."""
        channels = len(exponents)
        trials, count = shape
        reach = settings.neighbours
        seen = np.full(channels, trials * count)
        edge = min(reach, count)
        if kept is None:
            counts = seen
            pairs = settings.unbroken_pairs(seen // trials, trials)
            head = tail = np.ones((channels, edge), bool)
        else:
            flags = kept.reshape(channels, trials, count)
            counts = kept.sum(axis=1)
            pairs = _meetings(flags[..., ::-1], flags, count, reach).sum(axis=1)
            head = flags[:, 0, :edge]
            tail = flags[:, -1, count - edge :]
        if trials > 1 and edge < reach:
            gap = np.zeros((channels, reach - edge), bool)
            head = np.hstack([head, gap])
            tail = np.hstack([gap, tail])
        return cls(exponents, summary, seen, counts, pairs, head, tail)

    @classmethod
    def joined(cls, parts: Sequence[Census]) -> Census:
        """The channels of each in turn."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            *map(np.concatenate, zip(*(part.as_dict().values() for part in parts), strict=True))
        )

    def as_dict(self) -> dict[str, Vector]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, channels: Any) -> Census:
        return Census(*(array[channels] for array in vars(self).values()))

    def then(self, later: Census, *, contiguous: bool) -> Census:
        """With the `later` segments too. If `contiguous`, their first is one hop after our last."""
        reach = self.pairs.shape[1]
        pairs = self.pairs + later.pairs
        if contiguous:
            pairs += _meetings(self.tail[:, ::-1], later.head, 0, reach)
        gap = np.zeros((len(pairs), 0 if contiguous else reach), bool)
        tail = np.hstack([self.tail, gap, later.tail])
        return Census(
            exponents=np.maximum(self.exponents, later.exponents),
            summary=merged_summary(self.summary, later.summary, self.seen[:, None]),
            seen=self.seen + later.seen,
            counts=self.counts + later.counts,
            pairs=pairs,
            head=np.hstack([self.head, gap, later.head])[:, :reach],
            tail=tail[:, max(0, tail.shape[1] - reach) :],
        )

    @property
    def is_alive(self) -> Vector:
        """False for a channel with a constant signal, or with no segment."""
        summary = self.summary
        real_varies = summary[..., GREATEST] > -summary[..., NEGATED_LEAST]
        imag_varies = summary[..., GREATEST_IMAG] > -summary[..., NEGATED_LEAST_IMAG]
        return np.asarray((real_varies | imag_varies).all(axis=1))

    def counts_of(self, leg: int) -> Vector:
        """The segments that one leg has used. Under gaps, each pattern of legs keeps its own."""
        pieces = self.summary[..., PIECES]
        return np.asarray(self.counts * pieces[:, leg] / pieces[:, 0].clip(1))


def refuse_all_omitted(census: Census) -> Census:
    if not census.counts.any():
        raise ValueError(NOTHING_LEFT)
    return census


def _meetings(a: Vector, b: Vector, first: int, count: int) -> Vector:
    """Terms `first` to ``first + count`` of the convolution of two arrays of flags."""
    out = np.zeros((*a.shape[:-1], count))
    size = a.shape[-1] + b.shape[-1] - 1
    if count and size > first:
        n = 1 << (size - 1).bit_length()
        whole = np.fft.irfft(np.fft.rfft(a, n) * np.fft.rfft(b, n), n) if n > 1 else a * b
        out[..., : size - first] = np.rint(whole[..., first : min(size, first + count)] * 1.0)
    return out
