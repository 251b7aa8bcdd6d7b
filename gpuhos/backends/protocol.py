"""What the engine asks of a backend. A backend knows nothing of estimators."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from .region import Region

Array: TypeAlias = Any
"""A NumPy or a CuPy array, whichever the backend's `xp` makes."""

Item = TypeVar("Item")


class DeviceMemoryError(MemoryError):
    """The device ran out of memory, and smaller tiles may fit."""

    def __str__(self) -> str:
        return (
            "the GPU ran out of memory; free some, shrink the result with step or bands, "
            "or use backend='cpu'"
        )


class NotCompiledError(Exception):
    """A backend that was told not to wait for the compiler lacks a kernel."""


@dataclass(frozen=True)
class Profile:
    """The sizes that a backend likes, and rough costs in nanoseconds, for the planner."""

    chunk_bytes: int
    """Spectra transformed at a time."""
    tile_bytes: int
    """Sums held by one tile."""
    batch_bytes: int
    """A temporary that is made and used at once."""
    product: float
    """One term of `products`."""
    sweep: float
    """One pass over one point of a tile."""
    fused: float
    """One point of `smoothed_products`."""
    fft: float
    """One point of a complex FFT."""


@dataclass(frozen=True)
class Transform:
    """How a segment becomes a spectrum."""

    taper: Array | None
    """None stands for the boxcar."""
    trend_terms: int
    """0 keeps the trend, 1 removes the mean, 2 the least-squares line."""
    nfft: int
    precision: np.dtype[Any]


class Backend(Protocol):
    """The primitives. Every array has channels on its first axis."""

    name: str
    xp: Any
    workers: int
    profile: Profile

    def active(self) -> AbstractContextManager[None]:
        """The context in which every other method is called."""

    def free_memory(self) -> int:
        """Bytes that could be allocated now."""

    def map(self, task: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Run independent tasks, side by side where that helps."""

    def stream(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Bring blocks to the backend. Each is valid until the next is asked for."""

    def to_host(self, array: Array) -> np.ndarray[Any, Any]:
        """The array in NumPy."""

    def transform(self, segments: Array, gains: Array, how: Transform) -> Array:
        """Scale, detrend, taper and transform ``segments[channel, segment, time]``.

        Real segments give the bins 0 to ``nfft // 2`` only.
        """

    def fft(self, array: Array) -> None:
        """Replace a complex array by its DFT along the last axis."""

    def power(self, spectra: Array) -> Array:
        """``abs(spectra) ** 2``."""

    def products(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        """Add products, summed over segments, to the double-precision `total`.

        In each channel, ``total[i, j, ...]`` gains the sum over s of
        ``f0[s, i] * f1[s, j] * ... * conj(closing[s, i + j + ...])``.

        Points outside `region` may gain any finite value, and `closing` may end with the region.
        """

    def window_sums(self, array: Array, width: int, axis: int) -> Array:
        """The sum of every full window along one axis, without subtraction."""

    def smoothed_products(
        self, factors: Sequence[Array], closing: Array, width: int, region: Region, out: Array
    ) -> None:
        """Window sums of one segment's triple products, which are never stored.

        ``out[c, i, j]`` becomes the sum of ``f0[c, u] * f1[c, v] * conj(closing[c, u+v])``
        over ``i <= u < i + width`` and ``j <= v < j + width``, or NaN outside `region`.
        """
