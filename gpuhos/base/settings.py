"""The settings that define an estimate, and what follows from them alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from .slicing import ceil_div
from .types import Vector

Domain: TypeAlias = Literal["principal", "unaliased", "full"]
Detrend: TypeAlias = Literal["constant", "linear", False] | Callable[[Vector], Vector]
NanPolicy: TypeAlias = Literal["raise", "omit", "split"]
Null: TypeAlias = Literal["gaussian", "robust", "blocks"]
Window: TypeAlias = str | tuple[Any, ...] | float | Vector

Kept = TypeVar("Kept")

_MOST_LAGS = 24
"""Overlaps at more distances than this are grouped. A taper changes little within a group."""
WAVELET_LAGS = 4, 16, 64, 256
"""In summed times. Each wavelet is tested for a lasting phase at the first that it cannot span."""
MOST_NEAR_PAIRS = 128
"""About this many pairs of a chunk's segments are compared, to see whether a phase lasts.

They measure a correlation to 0.09, and one under 0.3 cannot widen a null by a tenth.
"""
_MOST_CACHED = 64
_LOBE_SAMPLES = 1024
_LOBE_PADDING = 8
_PROBES_PER_AXIS = {2: 20, 3: 8}
"""For two and for three frequency axes: some hundreds of points in either case."""
_NEGLIGIBLE_LEAKAGE = 1e-3
"""A share of the flat trispectrum of noise whose excess kurtosis is 1."""
_WAVELET_SKIRT = 3
"""Standard deviations of a wavelet's spectrum that must lie below the Nyquist frequency."""


def highest_wavelet(fs: float, resolution: float, cycles: float) -> int:
    """The last bin whose wavelet keeps three standard deviations below the Nyquist frequency."""
    return math.floor(fs / 2 / (1 + _WAVELET_SKIRT / cycles) / resolution + 1e-9)


def probe_stride(length: int, ndim: int) -> int:
    """The spacing of the points at which a coherence keeps the mean of its leading power."""
    return ceil_div(length, _PROBES_PER_AXIS[ndim])


class Morlet(NamedTuple):
    """The wavelets of an estimate, and the samples that it sums."""

    cycles: float
    start: int
    stop: int
    step: int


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
    """The shared options that shape an estimate, with the defaults filled in.

    An estimator's own options belong on its result. The few that are here were released so.
    """

    order: int
    fs: float
    window: Window
    nperseg: int
    noverlap: int
    nfft: int
    detrend: Detrend
    scaling: Literal["density", "spectrum", "none"]
    smooth: int | Vector
    step: int
    bands: tuple[tuple[float, float], ...] | None
    domain: Domain
    nan_policy: NanPolicy
    dtype: Literal["float32", "float64"]
    """The working precision."""
    is_real: bool
    """Whether the signal is real."""
    lag_window: tuple[str, int, bool] | None = None
    """For the indirect method: the window's name, `maxlag` and `unbiased`."""
    null: Null | Literal["surrogate"] = "gaussian"
    poisson: bool = False
    resolution: float | None = None
    """The spacing of the bins, where that is not ``fs / nfft``."""
    wavelet: tuple[float, int, int, int] | None = None
    """For wavelets: the fields of `morlet`, as a plain tuple."""
    center: bool = False

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def morlet(self) -> Morlet:
        assert self.wavelet is not None
        return Morlet(*self.wavelet)

    @property
    def needs_scatter(self) -> bool:
        """Whether its null rests on how each segment's product scatters."""
        return self.null in ("robust", "blocks")

    @cached_property
    def main_lobe(self) -> float:
        """Half the width of the taper's main lobe, in bins: 1 for a boxcar, and 2 for Hann."""
        stride = ceil_div(self.nperseg, _LOBE_SAMPLES)
        taper = self.taper[::stride]
        response = abs(np.fft.rfft(taper, _LOBE_PADDING * len(taper)))
        # A flat top ripples within its lobe, so the first null is sought beyond half height.
        is_past = (np.diff(response) > 0) & (response[1:] < response[0] / 2)
        first_null = np.argmax(is_past) if is_past.any() else len(response)
        return float(first_null / _LOBE_PADDING * self.nfft / self.nperseg)

    @property
    def hop(self) -> int:
        return self.nperseg - self.noverlap

    def frequencies(self, bins: Vector) -> Vector:
        return bins * self.resolution if self.resolution else bins * self.fs / self.nfft

    def bins(self, frequencies: Any) -> Any:
        """Where they lie, counted in bins and not rounded."""
        return (
            frequencies / self.resolution if self.resolution else frequencies * self.nfft / self.fs
        )

    @property
    def highest_sum(self) -> int:
        """The last bin that the closing leg may take without aliasing."""
        if self.wavelet and self.resolution:
            return highest_wavelet(self.fs, self.resolution, self.morlet.cycles)
        return self.nfft // 2

    @property
    def neighbours(self) -> int:
        """How many later segments one overlaps."""
        return (self.nperseg - 1) // self.hop

    @property
    def trend_terms(self) -> int:
        return {"constant": 1, "linear": 2}.get(str(self.detrend), 0)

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

    @cached_property
    def slab(self) -> Vector:
        """For each q modulo nfft, whether ``X(k) X(q - k)`` has a mean that matters."""
        leakage = abs(np.fft.fft(self.taper**2, self.nfft)) ** 2 / self.taper_sum(4)
        return np.asarray(leakage > _NEGLIGIBLE_LEAKAGE)

    def taper_sum(self, power: int) -> float:
        if self.is_boxcar:
            return float(self.nperseg)
        factors = [self.taper] * (power - 1)
        return self.kept(
            ("taper", power), lambda: float(math.prod(factors, start=self.taper).sum())
        )

    def kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Something small that follows from these settings, made once. It goes when they do."""
        store = self.__dict__.setdefault("_store", {})
        if (found := store.get(key)) is None:
            if len(store) >= _MOST_CACHED:
                store.clear()
            found = store[key] = make()
        return cast("Kept", found)

    def __getstate__(self) -> dict[str, Any]:
        return self.as_dict()

    def scale(self, order: int) -> tuple[float, int]:
        """The constant before the mean product of `order` spectra, as m and e of ``m * 2**e``.

        It may lie beyond double precision where the spectrum does not.
        """
        if self.scaling == "none":
            return 1, 0
        if self.scaling == "spectrum":
            mantissa, exponent = math.frexp(self.taper_sum(1))
            return mantissa**-order, -order * exponent
        (rate, rate_exponent), (total, exponent) = map(math.frexp, (self.fs, self.taper_sum(order)))
        return rate ** (1 - order) / total, (1 - order) * rate_exponent - exponent

    def unbroken_pairs(self, count: Any, trials: int = 1) -> Vector:
        """``[..., d - 1]``: the pairs that lie d hops apart, in trials of `count` segments each."""
        distances = np.arange(1, self.neighbours + 1)
        return np.asarray(trials * np.maximum(np.asarray(count)[..., None] - distances, 0.0))

    def overlaps(self, pairs: Vector) -> Iterator[tuple[float, int, Vector]]:
        """For segments that overlap: how many pairs, their shift, and the product of their tapers.

        ``pairs[d - 1]`` counts those d hops apart. Of many distances, near ones go together.
        """
        distances = np.flatnonzero(pairs) + 1
        stride = max(1, ceil_div(len(distances), _MOST_LAGS))
        for first in range(0, len(distances), stride):
            some = distances[first : first + stride]
            shift = int(some[len(some) // 2]) * self.hop
            yield float(pairs[some - 1].sum()), shift, self.taper[shift:] * self.taper[:-shift]
