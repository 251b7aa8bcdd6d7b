"""Gaussian bands of a spectrum: the wavelets, as `Backend.fold_bands` takes them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.types import Vector


@dataclass(frozen=True, eq=False)
class Bands:
    """Centres and standard deviations are in bins of a spectrum of `total`, which repeats."""

    centres: Vector
    widths: Vector
    gains: Vector
    reach: float
    """In standard deviations. The weight is zero beyond it."""
    total: int
    precision: np.dtype[Any]

    @cached_property
    def _firsts(self) -> Vector:
        return np.asarray(np.ceil(self.centres - self.reach * self.widths))

    @cached_property
    def spans(self) -> Vector:
        """``[band, 2]``: its first bin, wrapped, and its number of bins."""
        counts = np.floor(self.centres + self.reach * self.widths) + 1 - self._firsts
        return np.asarray(np.c_[self._firsts % self.total, counts], np.int64, order="C")

    @cached_property
    def curves(self) -> Vector:
        """``[band, 3]``: x, dx and g. The j-th bin has the weight ``g exp(-(x + j dx)² / 2)``."""
        starts = (self._firsts - self.centres) / self.widths
        return np.asarray(np.c_[starts, 1 / self.widths, self.gains], order="C")

    @cached_property
    def weights(self) -> Vector:
        """Those of each band in turn."""
        each = [
            gain * np.exp(-0.5 * (x + dx * np.arange(count)) ** 2)
            for (x, dx, gain), count in zip(self.curves, self.spans[:, 1], strict=True)
        ]
        return np.concatenate(each, dtype=self.precision)
