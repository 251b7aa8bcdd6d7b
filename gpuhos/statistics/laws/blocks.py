"""The block null: the robust one, and also that the biphase holds through the record.

Narrow modes keep their phases for many segments on end, and so the segments are not independent.
Blocks of the record are. Their sums S_b add up to S, whose angle is φ. The scatter is measured
across that phase, as Im(S_b exp(-iφ)), so that a coupling whose strength varies loses nothing.

With no coupling, |S|² / 2V follows F(2, B - 1), for the variance V of S that B blocks show. That
test is weak, since B is small. It is used only where the blocks scatter much more than the
segments would explain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.types import Vector

FEWEST_BLOCKS = 5
"""With fewer, F(2, B - 1) has tails so heavy that only a noiseless coupling is a discovery."""
_MUCH_MORE = 2
"""Independent segments give blocks so much more variance at 2 to 5% of the points."""
_CHANCE_CORRELATION = 0.2
"""From block to block. Independent ones give about -0.1 ± 0.25."""
_LEAST_FREEDOM = 2


class Blocks(NamedTuple):
    """At some points, with variances relative to |S|². See `protocol.AcrossPhase`."""

    number: Vector
    """How many blocks of equal length the unequal ones amount to."""
    variance: Vector
    segment_variance: Vector
    correlation: Vector

    def _unbiased_correlation(self) -> Vector:
        """The estimate is too low by (1 + 4 rho) / B (Marriott and Pope 1954)."""
        correlation = np.nan_to_num(self.correlation)
        return np.asarray((correlation + (1 + 4 * correlation) / self.number).clip(0, 1))

    def _phase_variance_and_freedom(self) -> tuple[Vector, Vector]:
        """A biphase that drifts through the record leaves fewer independent blocks still."""
        lasting = np.where(self.correlation > _CHANCE_CORRELATION, self._unbiased_correlation(), 0)
        independent = self.number * (1 - lasting) / (1 + lasting)
        freedom = np.maximum(independent - 1, np.minimum(_LEAST_FREEDOM, self.number - 1))
        return self.variance * self.number / freedom, freedom

    def _are_dependent(self, inflation: Vector) -> Vector:
        variance = self.variance * self.number / (self.number - 1)
        return np.asarray(variance > _MUCH_MORE * inflation * self.segment_variance)

    def pvalues(self, inflation: Vector) -> Vector:
        """Zero where the segments explain the blocks' scatter. Overlap gives their `inflation`."""
        with np.errstate(all="ignore"):
            variance, freedom = self._phase_variance_and_freedom()
            tail = (1 + 1 / (freedom * variance)) ** (-freedom / 2)
            return np.where(self._are_dependent(inflation), tail, 0)

    def shortfall(self, level: float, inflation: Vector) -> Vector:
        """The factor by which |S|² would have to grow for a p-value of `level`."""
        with np.errstate(all="ignore"):
            variance, freedom = self._phase_variance_and_freedom()
            needed = freedom * (level ** (-2 / freedom) - 1) * variance
            return np.where(self._are_dependent(inflation), needed, 0)

    def phase_error(self) -> Vector:
        """The standard deviation of φ, with that of Student's law for so few blocks."""
        with np.errstate(all="ignore"):
            freedom = np.maximum(self.number - 1, 3)
            shared = 1 + 2 * self._unbiased_correlation()  # with the block on either side
            return np.asarray(np.sqrt(shared * self.variance * self.number / (freedom - 2)))


def effective_blocks(counts: Vector) -> Vector:
    """From ``counts[plane, block]`` of segments, by Satterthwaite's rule."""
    return np.asarray(counts.sum(axis=1) ** 2 / (counts**2).sum(axis=1).clip(1))
