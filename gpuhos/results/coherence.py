"""The result of `bicoherence` and its kin, and its significance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..backends.protocol import Array
from ..settings import Vector
from .base import Result, on_host
from .figures import View


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coherence(Result):
    """A squared, normalised spectrum. Its `values` are real."""

    norm: str
    biphase: Array
    """The angle of the mean product, in radians."""
    power: tuple[Array, ...]
    """The two-sided power spectrum along each frequency axis, smoothed like the values."""
    kim_powers: Array | None = None
    """Under another `norm`, the Kim-Powers values of the same segments."""

    @cached_property
    def pvalues(self) -> Array:
        """The chance that Gaussian noise would show so much coupling, at each point.

        Only the Kim-Powers norm has a calibrated null, so these are its p-values under every
        `norm`. For a tricoherence they are NaN where two frequencies cancel.
        """
        tested = self.values if self.kim_powers is None else self.kim_powers
        return self._by_channel(lambda null, index: null.pvalues(on_host(tested[(*index, ...)])))

    def threshold(self, level: float = 0.05) -> Array:
        """At each point, the value that Gaussian noise passes with probability `level`."""
        level = checks.probability("level", level)
        if self.norm != "kim-powers":
            raise ValueError(
                f"norm={self.norm!r} has no calibrated null, and so no threshold; "
                "use norm='kim-powers', or read pvalues, which rest on that norm"
            )
        return self._by_channel(
            lambda null, index: null.threshold(level) + 0 * on_host(self.values[(*index, ...)])
        )

    def significant(self, level: float = 0.05) -> Array:
        """A mask that holds each channel's false discovery rate to `level` (Benjamini-Hochberg)."""
        level, pvalues = checks.probability("level", level), on_host(self.pvalues)
        mask = np.zeros(pvalues.shape, bool)
        for index in np.ndindex(self._leading):
            mask[index] = _discoveries(pvalues[index], level)
        return self._like_values(mask)

    def peaks(self, level: float = 0.05, limit: int | None = None) -> Vector:
        """The local maxima that are `significant`, strongest first, as a structured array.

        Its fields are ``f1``, ``f2`` (and ``f3``), ``bicoherence`` (or ``tricoherence``),
        ``biphase`` and ``pvalue``; also ``channel`` and ``time`` if the result has them.
        """
        from scipy.ndimage import maximum_filter

        values, leading = np.nan_to_num(on_host(self.values), nan=-1), self._leading
        tallest = maximum_filter(values, [1] * len(leading) + [3] * len(self.freqs), mode="nearest")
        found = np.nonzero((values == tallest) & on_host(self.significant(level)))
        order = np.argsort(-values[found], kind="stable")
        order = order if limit is None else order[: checks.integer("limit", limit, 0)]
        where = tuple(axis[order] for axis in found)

        columns, others = {}, len(leading) - (self.times is not None)
        if others:
            columns["channel"] = np.ravel_multi_index(where[:others], leading[:others])
        if self.times is not None:
            columns["time"] = self.times[where[others]]
        for d, freqs in enumerate(self.freqs):
            columns[f"f{d + 1}"] = freqs[where[len(leading) + d]]
        columns["bicoherence" if len(self.freqs) == 2 else "tricoherence"] = values[where]
        columns["biphase"] = on_host(self.biphase)[where]
        columns["pvalue"] = on_host(self.pvalues)[where]
        table = np.empty(len(order), [(name, column.dtype) for name, column in columns.items()])
        for name, column in columns.items():
            table[name] = column
        return table

    @property
    def _title(self) -> str:
        return f"{self.kind} ({self.norm})"

    def _grids(self) -> dict[str, Array]:
        return super()._grids() | {"biphase": self.biphase, "pvalues": self.pvalues}

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"norm": self.norm}

    def _view(self, index: tuple[int, ...], show: str) -> View:
        index_all = (*index, ...)
        values = on_host(self.values[index_all])
        if show == "biphase":
            return View("phase", on_host(self.biphase[index_all]), values, "Biphase (rad)")
        pvalues = on_host(self.pvalues[index_all])
        found = np.zeros(pvalues.shape, bool)
        for frame in np.ndindex(pvalues.shape[: -len(self.freqs)]):
            found[frame] = _discoveries(pvalues[frame], 0.05)
        power = [on_host(power[index_all]) for power in self.power]
        label = f"Squared {self.kind.rpartition('-')[2]}"
        return View("linear", values, values, label, found, power)


def _discoveries(pvalues: Vector, level: float) -> Vector:
    from scipy.stats import false_discovery_control

    tested, mask = np.isfinite(pvalues), np.zeros(pvalues.shape, bool)
    if tested.any():
        mask[tested] = false_discovery_control(pvalues[tested]) <= level
    return mask
