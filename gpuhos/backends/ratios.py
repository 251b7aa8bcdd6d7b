"""The ratio of one bispectrum to others, summed over f1, from which a delay is found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.types import Array, Vector

NEARLY_REAL = 1e-9
"""Radians. It is far above the rounding of double precision, and far below any sampling error."""


class Ratios(NamedTuple):
    """``(above - less) / below``, or that over ``sqrt(below) sqrt(other)``, in ``[channel, i, j]``.

    A point is left out where rounding alone would set its angle.
    """

    above: Array
    less: Array | None
    below: Array
    other: Array | None
    floors: Vector
    """``[channel, 3]``: the sizes that the numerator, `below` and `other` must pass."""
    rounding: float
    """The share of `above` that the numerator must also pass, if anything is taken from it."""
    real_lines: tuple[int, int]
    """A row and a column along which `below` and `other` are real. A negative one is none."""
    gains: Vector | None
    """For each channel. With None, each ratio is brought to a modulus of 1."""

    def of_rows(self, rows: slice) -> Ratios:
        planes = {
            name: getattr(self, name)[:, rows]
            for name in ("above", "less", "below", "other")
            if getattr(self, name) is not None
        }
        real_row, real_column = self.real_lines
        return self._replace(real_lines=(real_row - rows.start, real_column), **planes)


def summed(ratios: Ratios) -> Vector:
    """``[channel, j]``, in NumPy."""
    numerator = ratios.above
    floor, below_floor, other_floor = ratios.floors.T[..., None, None]
    if ratios.less is not None:
        floor = floor + ratios.rounding * abs(numerator)
        numerator = numerator - ratios.less
    has_angle = (abs(numerator) > floor) & (abs(ratios.below) > below_floor)

    denominator = ratios.below
    if ratios.other is not None:
        has_angle &= abs(ratios.other) > other_floor
        has_angle &= _has_root(ratios.below, ratios) & _has_root(ratios.other, ratios)
        denominator = np.sqrt(ratios.below) * np.sqrt(ratios.other)

    if ratios.gains is None:
        terms = numerator * denominator.conj()
        terms *= 1 / abs(terms)
    else:
        terms = numerator / denominator * ratios.gains[:, None, None]
    return np.asarray(np.where(has_angle, terms, 0).sum(axis=1))


def _has_root(values: Vector, ratios: Ratios) -> Vector:
    """False on the negative real axis, where rounding alone would pick the root's sign."""
    rows, columns = np.ogrid[: values.shape[1], : values.shape[2]]
    is_real = (rows == ratios.real_lines[0]) | (columns == ratios.real_lines[1])
    is_real = is_real | (abs(values.imag) <= NEARLY_REAL * abs(values.real))
    return np.asarray(~is_real | (values.real > 0))
