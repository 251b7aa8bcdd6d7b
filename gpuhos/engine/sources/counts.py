"""A source of counts in bins, such as photons, whose own noise is to be taken off."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...backends.protocol import Backend, Segments
from ...backends.spectra import Spectra, as_slice
from ...backends.survey import MEAN, SIZE, Survey
from ...base.types import Array, Vector
from ..signals.gaps import BadSampleError
from .census import Census
from .segments import Box, Source, by_row


class NotCountsError(BadSampleError):
    def __str__(self) -> str:
        return (
            f"{self.args[0]} is {self.args[1]:g}, and poisson=True takes off the noise of whole "
            "counts; pass the counts in each bin, not rates, and subtract no background"
        )


@dataclass(frozen=True, eq=False)
class Counts(Source):
    """Its spectra also carry each segment's total, and the size of one count."""

    checks_values: ClassVar[bool] = True

    @property
    def _segment_copies(self) -> int:
        return 2  # for the test that the samples are whole

    def refuse_values(self, xp: Any, samples: Array, rows: Vector, corner: tuple[int, int]) -> None:
        with np.errstate(invalid="ignore"):
            is_bad = xp.isfinite(samples) & ((samples < 0) | (xp.floor(samples) < samples))
        if is_bad.any():
            row, trial, time = map(int, np.unravel_index(int(xp.argmax(is_bad)), is_bad.shape))
            place = int(rows[row]), corner[0] + trial, corner[1] + time
            value = samples[row, trial, time].item()
            raise NotCountsError(self.signal.locate(*place), value, *place)

    def _reworked(
        self, cut: Array, survey: Survey, box: Box, rows: Vector, backend: Backend
    ) -> tuple[Array, Survey]:
        """A constant segment has no spectrum, but its counts still count."""
        return cut, replace(survey, sounding=None)

    def _sizes(
        self, summary: Vector, survey: Survey, versions: Vector, kept: Vector | None
    ) -> Vector:
        return np.asarray(summary[:, SIZE].clip(1))

    def _annotate(self, spectra: Spectra, segments: Segments, census: Census) -> None:
        backend = spectra.backend
        rows = as_slice(segments.rows) or backend.constant(segments.rows)
        means = segments.trends[..., 0, MEAN][rows]
        gains = backend.constant(self.settings.nperseg * segments.gains**3)
        if not segments.gains.all():  # a segment that is dropped may have no mean
            means = backend.xp.where(gains > 0, means, 0)
        spectra.events = means * gains
        spectra.units = np.ldexp(1.0, -by_row(census.exponents, spectra.legs))
