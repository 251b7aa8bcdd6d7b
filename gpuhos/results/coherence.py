"""The result of `bicoherence` and its kin."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias, get_args

import numpy as np

from ..base import checks
from ..base.types import Array, Vector
from ..statistics.diagnostics import Checkup
from ..statistics.doubts import Doubt, SignificanceWarning
from ..statistics.nulls import BlockNull, CountsNull, GaussianNull, RobustNull, SurrogateNull
from . import figures, summaries
from .gridded import USUAL_LEVEL, Gridded
from .peaks import PeakFinder, Peaks

Family: TypeAlias = Literal["channel", "all"]

_MARKED_PEAKS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coherence(Gridded):
    """A squared, normalised spectrum. Its `values` are real, and `null` is what it is tested by."""

    norm: str
    biphase: Array
    """The angle of the mean product, in radians."""
    power: tuple[Array, ...]
    """The two-sided power spectrum along each frequency axis, smoothed like the values."""
    kim_powers: Array | None = None
    """Under another `norm`, the Kim-Powers values of the same segments."""
    choices: dict[str, Any] | None = None
    """From `gpuhos.look`: the options with which `bicoherence` repeats it."""
    notes: tuple[str, ...] = ()
    """From `gpuhos.look`: why each was chosen, and what else a reader should know."""
    level: float | None = None
    """From `gpuhos.look`: the level that pays for all its tries. It replaces the default."""
    is_tentative: bool = False
    """From `gpuhos.look`: whether the record was too short for a null that can be trusted."""

    _SHOWS: ClassVar[tuple[str, ...]] = "magnitude", "biphase", "summed"
    _is_tested_by_kim_powers: ClassVar[bool] = True

    @cached_property
    def _flat_evidence(self) -> dict[str, Any]:
        return {
            name: tuple(map(self._flat, value)) if isinstance(value, tuple) else self._flat(value)
            for name, value in self._evidence.items()
        }

    @cached_property
    def _null(self) -> GaussianNull | SurrogateNull:
        evidence = self._flat_evidence
        if self.settings.null == "surrogate":
            return SurrogateNull(self._flat(self.values), evidence["ranks"], evidence["maxima"])
        if self.settings.needs_scatter:
            kind = BlockNull if self.settings.null == "blocks" else RobustNull
            return kind(self._planes, self._tested, evidence, self._is_tested_by_kim_powers)
        return self._gaussian_null

    @cached_property
    def _gaussian_null(self) -> GaussianNull:
        if "events" in self._evidence:
            return CountsNull(self._planes, self._tested, self._flat_evidence["events"])
        return GaussianNull(self._planes, self._tested)

    @property
    def _has_null(self) -> bool:
        return True

    @property
    def _tested(self) -> Vector:
        return self._flat(self.values if self.kim_powers is None else self.kim_powers)

    @cached_property
    def _doubts(self) -> list[Doubt]:
        if isinstance(self._null, SurrogateNull):
            return []
        power = list(map(self._flat, self.power))
        doubts = Checkup(self._null, self._flat_evidence, power, self._flat(self.biphase)).doubts()
        is_unknown = np.isnan(self._flat_evidence.get("overlaps", np.zeros((1, 0)))).any(axis=1)
        if is_unknown.any():
            problem = (
                "this stream began in gpuhos 0.1.0, which did not count the overlaps that its gaps "
                "or merges left, so the p-values take the segments as one unbroken run"
            )
            advice = "for exact ones, feed the samples to a new Accumulator"
            doubts.append(
                Doubt("unknown overlaps", is_unknown, "Overlaps are unknown", problem, advice)
            )
        return doubts

    def _warn(self, planes: slice = slice(None)) -> list[str]:
        """Warn of each doubt about these planes, and give their headlines."""
        found = [doubt for doubt in self._doubts if doubt.planes[planes].any()]
        if self.is_tentative:  # which says all that these would, and no other null is open to it
            found = [doubt for doubt in found if "null" not in doubt.remedy]
            problem = (
                "the record is too short for a null that can be trusted, so the peaks are tentative"
            )
            headline = "The record is too short to be sure: these peaks are tentative"
            everywhere = np.ones(len(self._null.values), bool)
            found.insert(
                0, Doubt("few segments", everywhere, headline, problem, "use a longer one")
            )
        for doubt in found:
            problem = self._where(doubt.planes) + doubt.problem
            checks.warn(SignificanceWarning.of(doubt.kind, problem, doubt.advice, doubt.remedy))
        return [doubt.headline for doubt in found]

    @cached_property
    def pvalues(self) -> Array:
        """The chance that noise would show so much coupling, at each point.

        The Gaussian and robust nulls give the same p-values under every `norm`. For a tricoherence
        they are NaN where two frequencies cancel.
        """
        self._warn()
        return self._shaped(self._null.pvalues())

    def threshold(self, level: float = USUAL_LEVEL) -> Array:
        """At each point, the value that noise passes with probability `level`.

        For surrogates, that is the chance of passing it anywhere in the channel.
        """
        level = self._checked_level(level)
        null = self._null
        is_calibrated = self.norm == "kim-powers" or not self._is_tested_by_kim_powers
        if not is_calibrated and isinstance(null, GaussianNull):
            raise ValueError(
                f"norm={self.norm!r} has no calibrated null, and so no threshold; "
                "use norm='kim-powers', or read pvalues, which rest on that norm"
            )
        self._warn()
        return self._shaped(null.threshold(level))

    def _checked_level(self, level: float) -> float:
        if level is USUAL_LEVEL and self.level is not None:
            return self.level
        return super()._checked_level(level)

    def _families(self, family: Family) -> list[slice]:
        """Of planes. This is the moment to warn of any doubt."""
        planes = len(self._null.values)
        is_one = checks.choice("family", family, get_args(Family)) == "all"
        size = planes if is_one else self._frames
        self._warn()
        return [slice(first, first + size) for first in range(0, planes, size)]

    def significant(self, level: float = USUAL_LEVEL, *, family: Family = "channel") -> Array:
        """A mask that holds each family's false discovery rate to `level` (Benjamini-Hochberg).

        A family is one channel with all its frames, or with ``family="all"`` the whole result. For
        surrogates, `level` is the chance of any false discovery in a family.
        """
        level = self._checked_level(level)
        mask = np.zeros(self._null.values.shape, bool)
        for planes in self._families(family):
            mask[planes].ravel()[self._null.discoveries(level, planes)] = True
        return self._shaped(mask)

    def peaks(
        self, level: float = USUAL_LEVEL, limit: int | None = None, *, family: Family = "channel"
    ) -> Vector:
        """The local maxima that are `significant`, strongest first, as a structured array.

        Its fields are ``f1``, ``f2`` (and ``f3``), ``bicoherence`` (or ``tricoherence``),
        ``biphase`` and ``pvalue``; also ``channel``, ``time`` and ``name`` if the result has them.
        """
        level = self._checked_level(level)
        limit = None if limit is None else checks.integer("limit", limit, 0)
        finder = self._peak_finder
        values = finder.values
        found = [finder.find(level, planes) for planes in self._families(family)]
        where = finder.strongest(found, limit)
        channel, frame = np.divmod(where[0], self._frames)
        columns = {"channel": channel} if len(self._leading) > (self.times is not None) else {}
        if self.times is not None:
            columns["time"] = self.times[frame]
        columns |= {f"f{d}": freqs[where[d]] for d, freqs in enumerate(self.freqs, 1)}
        columns[self._quantity] = values[where]
        columns["biphase"] = self._flat(self.biphase)[where]
        columns["pvalue"] = self._null.pvalues_at(where)
        if self.channels is not None:
            columns["name"] = np.array(self.channels)[channel]
        table = np.empty(len(channel), [(name, column.dtype) for name, column in columns.items()])
        for name, column in columns.items():
            table[name] = column
        return table.view(Peaks)

    @cached_property
    def _peak_finder(self) -> PeakFinder:
        powers: list[Vector | None] = list(map(self._flat, self.power))
        closing = self._flat_evidence.get("closing_power")
        if closing is None and self.settings.domain == "principal" and not self.settings.bands:
            closing = powers[0] if self.signals is None else None
        return PeakFinder(self._planes, self._null, self._flat(self.values), [*powers, closing])

    def debiased(self) -> Array:
        """Squared values whose mean under noise is 0, however many segments there are."""
        if self.norm != "hagihira" and self._is_tested_by_kim_powers:
            null = self._gaussian_null
        elif self.settings.needs_scatter:
            null = RobustNull(
                self._planes, self._tested, self._flat_evidence, self._is_tested_by_kim_powers
            )
        else:
            raise ValueError(
                f"the bias of this {self.kind}, under norm={self.norm!r}, depends on how the "
                "segments scatter; estimate it with null='robust', which keeps that"
            )
        squared = self._squared
        with np.errstate(invalid="ignore"):
            return self._shaped(np.where(squared == 0, 0, squared * null.unbiased_share()))

    @property
    def _squared(self) -> Vector:
        return self._flat(self.values)

    @cached_property
    def biphase_error(self) -> Array:
        """The standard error of `biphase`, in radians. At most 1.81, that of a uniform angle."""
        if self._is_tested_by_kim_powers:
            errors = summaries.biphase_error(self._planes, self._tested)
        else:
            errors = summaries.robust_biphase_error(self._null)
        if isinstance(self._null, BlockNull):  # a biphase that wanders is less certain
            by_blocks = np.minimum(self._null.phase_errors(), summaries.UNIFORM_ANGLE_ERROR)
            errors = np.where(by_blocks > errors, by_blocks, errors)
        return self._shaped(errors)

    def summed(self) -> tuple[Vector, Array]:
        """``(freqs, values)``: at each f, the mean over the points with f1 + f2 = f.

        Points with a leg at zero are left out. Noise gives the reciprocal of the number of
        independent terms. Difference interactions count only under ``domain="unaliased"``.
        """
        freqs, totals, counts = self._by_sum()
        with np.errstate(invalid="ignore"):
            return freqs, self._shaped(totals / counts)

    def total(self) -> Array:
        """The mean over all the points that `summed` uses, for each channel and frame."""
        _, totals, counts = self._by_sum()
        with np.errstate(invalid="ignore"):
            return self._shaped(totals.sum(axis=1) / counts.sum(axis=1))[()]

    def _by_sum(self) -> tuple[Vector, Vector, Vector]:
        if len(self.freqs) != 2:
            raise ValueError(
                f"summed() and total() are for order 3, and this is a {self.kind}; use values"
            )
        return summaries.by_sum(self.freqs, self._planes.bins, self._flat(self.values))

    @property
    def _quantity(self) -> str:
        return "bicoherence" if len(self.freqs) == 2 else "tricoherence"

    @property
    def _title(self) -> str:
        return f"{self.kind} ({self.norm})" + (
            ", corrected for counts" if self.settings.poisson else ""
        )

    @property
    def _label(self) -> str:
        return f"Squared {self._quantity}"

    def _grids(self) -> dict[str, Array]:
        return {"biphase": self.biphase} | ({"pvalues": self.pvalues} if self._has_null else {})

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"norm": self.norm}

    def _view(self, planes: slice, show: str, level: float | None) -> figures.View:
        values = self._of(self.values, planes)
        axes = self._axes
        if show == "summed":
            freqs, means = self.summed()
            means = self._of(means, planes)
            axis = axes[-1]._replace(name="f1 + f2", values=freqs * self._scale.factor)
            return figures.View(
                "linear", [*axes[:-2], axis], means, means, f"Summed {self._quantity}"
            )
        if show == "biphase":
            view = figures.View(
                "phase", axes, self._of(self.biphase, planes), values, "Biphase (rad)"
            )
        else:
            power = [self._of(power, planes) for power in self.power] if self.times is None else []
            view = figures.View("linear", axes, values, values, self._label, power=power)
        if level is None or not self._has_null:
            return view
        found = self._null.discoveries(level, planes)
        mask = np.zeros(values.shape)
        mask.ravel()[found] = 1
        finder = self._peak_finder
        plane, *points = finder.strongest([finder.find(level, planes)], _MARKED_PEAKS)
        marks = np.zeros(finder.values[planes].shape, int)
        marks[plane - planes.start, *points] = np.arange(len(plane)) + 1
        rate = (
            "chance of a false discovery"
            if self.settings.null == "surrogate"
            else "false discoveries"
        )
        null = self.settings.null.replace("gaussian", "Gaussian")
        legend = (
            "Grey: not significant. White: outside the domain"
            if len(found)
            else "Nothing is significant"
        )
        legend += f"\nTested against the {null} null, with {100 * level:g}% {rate}"
        notes = [legend, *self._warn(planes)]
        return view._replace(significant=mask > 0, marks=marks.reshape(values.shape), notes=notes)
