"""The result of `bicoherence` and its kin."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from ..base import checks
from ..base.checks import on_host
from ..base.types import Array, Vector
from ..statistics.assumptions import SignificanceWarning
from ..statistics.nulls import CountsNull, GaussianNull, RobustNull, SurrogateNull
from . import figures, summaries
from .doubts import Doubt, doubts
from .gridded import Gridded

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

    _SHOWS: ClassVar[tuple[str, ...]] = "magnitude", "biphase", "summed"

    @cached_property
    def _null(self) -> GaussianNull | SurrogateNull:
        evidence, flat = self._evidence, self._flat
        if self.settings.null == "surrogate":
            return SurrogateNull(
                flat(self.values), flat(evidence["ranks"]), flat(evidence["maxima"])
            )
        if self.settings.null == "robust":
            return RobustNull(
                self._planes, self._tested, flat(evidence["z"]), flat(evidence["squared_realness"])
            )
        if "events" in evidence:
            return CountsNull(self._planes, self._tested, flat(evidence["events"]))
        return GaussianNull(self._planes, self._tested)

    @property
    def _tested(self) -> Vector:
        return self._flat(self.values if self.kim_powers is None else self.kim_powers)

    @property
    def _has_null(self) -> bool:
        return not np.isnan(self._evidence.get("overlaps", 0)).any()

    @cached_property
    def _doubts(self) -> list[Doubt]:
        null = self._null
        return (
            []
            if isinstance(null, SurrogateNull)
            else doubts(self, null, list(map(self._flat, self.power)))
        )

    def _warn(self, planes: slice = slice(None)) -> list[str]:
        """Warn of each doubt about these planes, and give their headlines."""
        found = [doubt for doubt in self._doubts if doubt.planes[planes].any()]
        for doubt in found:
            checks.warn(doubt.message, SignificanceWarning)
        return [doubt.headline for doubt in found]

    @cached_property
    def pvalues(self) -> Array:
        """The chance that noise would show so much coupling, at each point.

        The Gaussian and robust nulls give the same p-values under every `norm`. For a tricoherence
        they are NaN where two frequencies cancel.
        """
        self._warn()
        return self._shaped(self._null.pvalues())

    def threshold(self, level: float = 0.05) -> Array:
        """At each point, the value that noise passes with probability `level`.

        For surrogates, that is the chance of passing it anywhere in the channel.
        """
        level, null = checks.probability("level", level), self._null
        if self.norm != "kim-powers" and isinstance(null, GaussianNull):
            raise ValueError(
                f"norm={self.norm!r} has no calibrated null, and so no threshold; "
                "use norm='kim-powers', or read pvalues, which rest on that norm"
            )
        self._warn()
        return self._shaped(null.threshold(level))

    def _discoveries(self, level: float, family: Family) -> Vector:
        """Flat indices."""
        level, null = checks.probability("level", level), self._null
        planes, points = len(null.values), null.values[0].size
        size = (
            planes if checks.choice("family", family, ("channel", "all")) == "all" else self._frames
        )
        self._warn()
        starts = range(0, planes, size)
        return np.concatenate(
            [k * points + null.discoveries(level, slice(k, k + size)) for k in starts]
        )

    def significant(self, level: float = 0.05, *, family: Family = "channel") -> Array:
        """A mask that holds each family's false discovery rate to `level` (Benjamini-Hochberg).

        A family is one channel with all its frames, or with ``family="all"`` the whole result. For
        surrogates, `level` is the chance of any false discovery in a family.
        """
        mask = np.zeros(self._null.values.shape, bool)
        mask.ravel()[self._discoveries(level, family)] = True
        return self._shaped(mask)

    def peaks(
        self, level: float = 0.05, limit: int | None = None, *, family: Family = "channel"
    ) -> Vector:
        """The local maxima that are `significant`, strongest first, as a structured array.

        Its fields are ``f1``, ``f2`` (and ``f3``), ``bicoherence`` (or ``tricoherence``),
        ``biphase`` and ``pvalue``; also ``channel``, ``time`` and ``name`` if the result has them.
        """
        values, limit = (
            self._flat(self.values),
            None if limit is None else checks.integer("limit", limit, 0),
        )
        where = self._maxima(values, self._discoveries(level, family), limit)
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
        return table

    def _maxima(self, values: Vector, found: Vector, limit: int | None) -> tuple[Vector, ...]:
        if self.settings.null == "robust":  # a larger value beside a discovery may be a burst's
            given, values = values, np.zeros(values.shape, values.dtype)
            values.ravel()[found] = given.ravel()[found]
        return _maxima(values, found, limit)

    @cached_property
    def biphase_error(self) -> Array:
        """The standard error of `biphase`, in radians. At most 1.81, that of a uniform angle."""
        return self._shaped(summaries.biphase_error(self._planes, self._tested))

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
        return f"{self.kind} ({self.norm})"

    @property
    def _label(self) -> str:
        return f"Squared {self._quantity}"

    def _grids(self) -> dict[str, Array]:
        return {"biphase": self.biphase} | ({"pvalues": self.pvalues} if self._has_null else {})

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"norm": self.norm}

    def _view(self, planes: slice, show: str, level: float | None) -> figures.View:
        values, axes = self._of(self.values, planes), self._axes
        if show == "summed":
            freqs, means = self.summed()
            means, axis = self._of(means, planes), axes[-1]._replace(name="f1 + f2", values=freqs)
            return figures.View(
                "linear", [*axes[:-2], axis], means, means, f"Summed {self._quantity}"
            )
        if show == "biphase":
            view = figures.View(
                "phase", axes, self._of(self.biphase, planes), values, "Biphase (rad)"
            )
        else:
            power = [on_host(self._of(power, planes)) for power in self.power] * (
                self.times is None
            )
            view = figures.View("linear", axes, values, values, self._label, power=power)
        if level is None or not self._has_null:
            return view
        found, own = (
            self._null.discoveries(level, planes),
            values.reshape(-1, *self.values.shape[len(self._leading) :]),
        )
        mask, marks = np.zeros(values.shape), np.zeros(own.shape, int)
        mask.ravel()[found] = 1
        strongest = self._maxima(own, found, _MARKED_PEAKS)
        marks[strongest] = np.arange(len(strongest[0])) + 1
        rate = (
            "chance of a false discovery"
            if self.settings.null == "surrogate"
            else "false discoveries"
        )
        null = self.settings.null.replace("gaussian", "Gaussian")
        legend = "Grey: not significant" if len(found) else "Nothing is significant"
        notes = [f"{legend} ({null} null, {100 * level:g}% {rate})", *self._warn(planes)]
        return view._replace(significant=mask > 0, marks=marks.reshape(values.shape), notes=notes)


def _maxima(values: Vector, found: Vector, limit: int | None) -> tuple[Vector, ...]:
    """The indices of those of the flat points `found` that no neighbour in their plane passes."""
    where = np.unravel_index(found, values.shape)
    for offsets in product((0, 1, -1), repeat=values.ndim - 1):
        near = (
            np.clip(k + by, 0, n - 1)
            for k, by, n in zip(where[1:], offsets, values.shape[1:], strict=True)
        )
        is_tall = ~(values[(where[0], *near)] > values[where])
        where = tuple(axis[is_tall] for axis in where)
    order = np.argsort(-values[where], kind="stable")[:limit]
    return tuple(axis[order] for axis in where)
