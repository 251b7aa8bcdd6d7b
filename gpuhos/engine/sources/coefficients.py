"""A source whose segments are already transformed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...backends.arrays import complex_type
from ...backends.protocol import Segments
from ...backends.spectra import Spectra
from ...backends.survey import SurveyRule
from ...base.types import Array, Vector
from ..signals.rows import Derived, Signal
from .segments import Reading, Source


@dataclass(frozen=True, eq=False)
class Coefficients(Source):
    """Each trial of its signal is one segment's spectrum."""

    bins: Vector | None = None
    """The bin of each coefficient, if some are missing. Those are taken as zero."""

    cuts_segments: ClassVar[bool] = False

    @property
    def width_and_hop(self) -> tuple[int, int]:
        return self.signal.length, self.signal.length

    @property
    def sample_bytes(self) -> tuple[int, int]:
        return 96 * self.signal.length + 16 * self.settings.nfft + 800, 0

    @cached_property
    def rule(self) -> SurveyRule:
        return replace(super().rule, piece=min(4096, self.signal.length))

    @property
    def _taper_exponent(self) -> int:
        return 0

    def _transform(self, segments: Segments, reading: Reading) -> Spectra:
        backend = reading.backend
        xp = reading.backend.xp
        how = reading.how
        values = segments.samples[:, :, 0]
        gains = backend.constant(segments.gains)[..., None]
        if len(segments.rows) != len(values) or (segments.rows != np.arange(len(values))).any():
            values = values[backend.constant(segments.rows)]
        with np.errstate(all="ignore"):
            values = xp.where(gains > 0, values * gains, 0)
        values = values.astype(complex_type(xp, how.precision), order="C")
        if self.bins is not None:
            given = values
            values = xp.zeros((*values.shape[:2], how.bins), values.dtype)
            values[..., backend.constant(self.bins)] = given
        return backend.spectra(values, how)


class Triads(Derived):
    """Each row as several, one for each of ``columns[point, leg]``. Negative ones are conjugated.

    Columns count from 1, so that each has a sign.
    """

    def __init__(self, base: Signal, columns: Vector) -> None:
        super().__init__(base)
        self._columns = columns
        self.shape = (*base.shape, len(columns))
        self.length = 3

    @property
    def is_dask(self) -> bool:
        return False

    def select(self, rows: Vector, trials: slice, start: int, stop: int) -> Array:
        xp = self.xp
        base_rows, points = np.divmod(rows, len(self._columns))
        base_rows, which = np.unique(base_rows, return_inverse=True)
        columns = self._columns[points, start:stop]
        block = self.base.read(base_rows, trials, 0, self.base.length)
        values = block[xp.asarray(which[:, None]), :, xp.asarray(abs(columns) - 1)].swapaxes(1, 2)
        return xp.where(xp.asarray(columns[:, None] < 0), values.conj(), values)

    def locate(self, row: int, trial: int, time: int) -> str:
        row, point = divmod(row, len(self._columns))
        return self.base.locate(row, trial, abs(int(self._columns[point, time])) - 1)
