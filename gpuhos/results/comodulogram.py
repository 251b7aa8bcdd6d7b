"""The result of `pac`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..base import checks
from ..base.types import Array, Vector
from . import figures
from .coherence import Coherence


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comodulogram(Coherence):
    """Phase-amplitude coupling, ``values[pair, f1, f2]``, real and not squared.

    f1 is the frequency of the seed's phase, and f2 that of the target's amplitude. It has p-values
    if it was made with a `null`, or by `surrogate_test`.
    """

    norm: str | None  # type: ignore[assignment]
    antisymmetric: bool
    pairs: Vector
    """``[pair, 2]``: the indices of each seed and target."""
    seeds: tuple[str, ...]
    """Each pair's seed, by name."""
    targets: tuple[str, ...]

    _SHOWS: ClassVar[tuple[str, ...]] = "magnitude", "biphase", "summed", "matrix"
    _is_tested_by_kim_powers: ClassVar[bool] = False

    @property
    def _has_null(self) -> bool:
        return self.settings.null != "gaussian"

    @property
    def _squared(self) -> Vector:
        return self._flat(self.values) ** 2

    def threshold(self, level: float = 0.05) -> Array:
        """At each point, the value that noise passes with probability `level`.

        For surrogates, that is the chance of passing it anywhere in the pair's plane.
        """
        threshold = super().threshold(level)
        return threshold**0.5 if self.settings.needs_scatter else threshold

    @property
    def _tested(self) -> Vector:
        if self.settings.needs_scatter:
            return self._squared
        raise ValueError(
            "this comodulogram has no closed-form statistics; estimate it with null='robust', or "
            "test it with gpuhos.surrogate_test(x, fs, pairs=...)"
        )

    @property
    def _quantity(self) -> str:
        return "pac"

    @property
    def _title(self) -> str:
        return ("antisymmetric " if self.antisymmetric else "") + "phase-amplitude coupling"

    @property
    def _label(self) -> str:
        return f"Coupling ({self.norm or 'not normalised'})"

    @property
    def _axes(self) -> list[figures.Axis]:
        phase, amplitude = super()._axes
        return [
            phase._replace(name="Phase frequency"),
            amplitude._replace(name="Amplitude frequency"),
        ]

    def to_xarray(self) -> Any:
        """As for `Coherence`, with the coordinates ``seed`` and ``target`` along ``pair``."""
        labels = {"seed": np.array(self.seeds), "target": np.array(self.targets)}
        return self._labelled(
            {"f1": self.freqs[0], "f2": self.freqs[1]}, self._grids() | labels, "pair"
        )

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"antisymmetric": self.antisymmetric}

    def _pick(self, channel: Any, shape: tuple[int, ...]) -> tuple[int, str]:
        """A tuple is a seed and a target, each by index or name."""
        if not isinstance(channel, tuple) or len(channel) != 2:
            return super()._pick(channel, shape)
        for number, (pair, *names) in enumerate(
            zip(self.pairs, self.seeds, self.targets, strict=True)
        ):
            if all(
                given in (int(k), name) for given, k, name in zip(channel, pair, names, strict=True)
            ):
                return super()._pick(number, shape)
        raise ValueError(
            f"channel={checks.shown(channel)} is not among the pairs; "
            f"use a seed and a target from {checks.abridged(self.channels or ())}"
        )

    def _view(self, planes: slice, show: str, level: float | None) -> figures.View:
        if show != "matrix":
            return super()._view(planes, show, level)._replace(is_square=False)
        axes, places = [], []
        for name, numbers, labels in zip(
            ("Seed", "Target"), self.pairs.T, (self.seeds, self.targets), strict=True
        ):
            _, firsts, place = np.unique(numbers, return_index=True, return_inverse=True)
            axes.append(figures.Axis(name, "", np.arange(len(firsts)), [labels[k] for k in firsts]))
            places.append(place)
        matrix = np.full([len(axis.values) for axis in axes], np.nan)
        matrix[tuple(places)] = checks.on_host(self.total())
        return figures.View(
            "linear", axes, matrix, matrix, f"Mean over the bands: {self._label.lower()}"
        )
