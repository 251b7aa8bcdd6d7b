"""The settings that define an estimate, and what follows from them alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Any, Literal, TypeAlias

import numpy as np

Vector: TypeAlias = np.ndarray[Any, Any]
Domain: TypeAlias = Literal["principal", "unaliased", "full"]
Detrend: TypeAlias = Literal["constant", "linear", False] | Callable[[Vector], Vector]
Window: TypeAlias = str | tuple[Any, ...] | float | Vector

_MOST_LAGS = 24


@dataclass(frozen=True, eq=False)
class Kernel:
    """The smoothing window: a box, one row of weights for every axis, or a full array."""

    widths: tuple[int, ...]
    weights: Vector | None = None

    @classmethod
    def of(cls, smooth: int | Vector, ndim: int) -> Kernel:
        if isinstance(smooth, int):
            return cls((smooth,) * ndim)
        widths = smooth.shape * ndim if smooth.ndim == 1 else smooth.shape
        if len(set(widths)) == 1 and np.ptp(smooth) == 0:
            return cls(widths)
        return cls(widths, smooth / smooth.sum())

    @property
    def is_point(self) -> bool:
        return max(self.widths) == 1

    @property
    def is_separable(self) -> bool:
        return self.weights is None or self.weights.ndim == 1

    def along(self, axis: int) -> Vector:
        """The total weight at each offset of one axis."""
        if self.weights is None:
            return np.full(self.widths[axis], 1 / self.widths[axis])
        if self.is_separable:
            return self.weights
        others = tuple(d for d in range(self.weights.ndim) if d != axis)
        return np.asarray(self.weights.sum(axis=others))

    def full(self) -> Vector:
        """Every weight, with one axis per frequency."""
        if self.weights is not None and not self.is_separable:
            return self.weights
        return reduce(np.multiply.outer, map(self.along, range(len(self.widths))))

    def separable_terms(self) -> Iterator[list[Vector]]:
        """Rows of weights, one per axis, whose outer products add up to the kernel."""
        if self.is_separable:
            yield [self.along(axis) for axis in range(len(self.widths))]
            return
        for index in np.ndindex(self.widths[:-1]):
            units = [np.eye(width)[i] for i, width in zip(index, self.widths, strict=False)]
            yield [*units, self.full()[index]]


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of `gpuhos.bispectrum` that shape an estimate, with the defaults filled in."""

    order: int
    fs: float
    window: Window
    nperseg: int
    noverlap: int
    nfft: int
    detrend: Detrend
    scaling: Literal["density", "spectrum"]
    smooth: int | Vector
    step: int
    bands: tuple[tuple[float, float], ...] | None
    domain: Domain
    nan_policy: Literal["raise", "omit"]
    dtype: Literal["float32", "float64"]
    """The working precision."""
    is_real: bool
    """Whether the signal is real."""
    lag_window: tuple[str, int, bool] | None = None
    """For the indirect method: the window's name, `maxlag` and `unbiased`."""

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def hop(self) -> int:
        return self.nperseg - self.noverlap

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel.of(self.smooth, self.order - 1)

    @cached_property
    def taper(self) -> Vector:
        """The window's samples. A boxcar takes no memory."""
        if isinstance(self.window, np.ndarray):
            return self.window
        if self.window == "boxcar":
            return np.broadcast_to(1.0, self.nperseg)
        if self.window == "hann":  # spares the default call the slow import of scipy.signal
            return np.asarray(
                0.5 - 0.5 * np.cos(2 * np.pi / self.nperseg * np.arange(self.nperseg))
            )
        from scipy.signal import get_window

        return np.asarray(get_window(self.window, self.nperseg), float)

    @cached_property
    def is_boxcar(self) -> bool:
        return self.taper.strides == (0,) or bool((self.taper == 1).all())

    def taper_sum(self, power: int) -> float:
        if self.is_boxcar:
            return float(self.nperseg)
        return float(math.prod([self.taper] * (power - 1), start=self.taper).sum())

    def scale(self, order: int) -> float:
        """The constant before the mean product of `order` spectra."""
        if self.scaling == "spectrum":
            return self.taper_sum(1) ** -order
        return self.fs ** (1 - order) / self.taper_sum(order)

    def overlaps(self) -> Iterator[tuple[int, int, Vector]]:
        """For segments that overlap: their distance in hops, and the product of their tapers.

        Between the two comes the number of distances for which this one stands: of many, only
        a sample is given.
        """
        distances = range(1, -(-self.nperseg // self.hop))
        stride = max(1, -(-len(distances) // _MOST_LAGS))
        for first in range(0, len(distances), stride):
            some = distances[first : first + stride]
            shift = some[len(some) // 2] * self.hop
            yield shift // self.hop, len(some), self.taper[shift:] * self.taper[:-shift]
