"""What the engine asks of a backend. A backend knows nothing of estimators."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..base.types import Array, Vector
from .bands import Bands
from .ratios import Ratios
from .region import Region

if TYPE_CHECKING:
    from .spectra import Spectra
    from .survey import Survey, SurveyRule


Item = TypeVar("Item")

card_sharers = ContextVar("card_sharers", default=1)
"""The tasks of a cluster that may use one GPU at once. Each budgets its share of the memory."""


class NoDeviceError(RuntimeError):
    """CUDA cannot be used in this process."""


class DeviceMemoryError(MemoryError):
    """The device ran out of memory, and smaller tiles may fit."""

    def __str__(self) -> str:
        return (
            "the GPU ran out of memory; free some, shrink the result with step or bands, "
            "or use backend='cpu'"
        )


class NotCompiledError(Exception):
    """A backend that was told not to wait for the compiler lacks a kernel."""


class CompilerError(RuntimeError):
    """The cpu backend's compiler is installed, and does not work."""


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
    panel_segments: int = 0
    """If it has panels for many segments, the fewest that repay one."""
    panel_bytes: int = 0
    """One bin of one block of a panel."""
    panel_product: float = 0
    """One term of `products`, from a panel."""
    has_workspace: bool = False
    """Whether its FFT takes a whole chunk at once, with a copy of the segments and a workspace."""
    block_cost: int = 6
    """A block's trip through the scan of sliding frames takes as long as so many segments."""
    widest_direct_box: int = 0
    """Up to this width, one pass of `correlate` is less work than a scan along each axis."""


@dataclass(frozen=True, eq=False)
class Transform:
    """How a segment becomes a spectrum, and what will be read of it."""

    taper: Vector | None
    """None stands for the boxcar."""
    trend_terms: int
    """0 keeps the trend, 1 removes the mean, 2 the least-squares line."""
    nfft: int
    onesided: bool
    """Whether the signal is real, so that only the bins 0 to ``nfft // 2`` are stored."""
    precision: np.dtype[Any]
    panel_bins: tuple[range, ...] = ()
    """If the planner has chosen a panel, the only bins that it must hold."""

    @property
    def bins(self) -> int:
        return self.nfft // 2 + 1 if self.onesided else self.nfft

    @property
    def has_no_mean(self) -> bool:
        """Bin 0 is then set to zero exactly, or a ratio would magnify the rounding that is left."""
        return self.taper is None and self.trend_terms > 0


class Segments(NamedTuple):
    """Surveyed samples. Row r of their spectra is made from ``samples[rows[r]]``."""

    samples: Array
    """``[row, trial, segment, time]``, with any strides. Trials and segments are then one axis."""
    trends: Array
    """`Survey.trends`."""
    rows: Vector
    gains: Vector
    """``[r, 1 or segment]``. A segment whose gain is zero gives zeros, whatever it holds."""


class Quotient(NamedTuple):
    """``abs(total) ** 2 / (first * second)``, or 0 where that denominator is 0."""

    total: Array
    first: Array
    second: Array
    is_root: bool = False
    """Whether its square root is wanted. That is held to at most 1, which rounding may pass."""

    @property
    def sums(self) -> tuple[Array, Array, Array]:
        return self.total, self.first, self.second


class AcrossPhase(NamedTuple):
    """How terms scatter at right angles to their sum S, whose angle is φ."""

    total: Array
    """S."""
    block_variance: Array
    """The sum over blocks of Im(S_b exp(-iφ))², over |S|²."""
    segment_variance: Array
    """The same sum over segments."""
    block_correlation: Array
    """That of each block's Im(S_b exp(-iφ)) with the next one's."""


class Backend(Protocol):
    """The primitives. Every array has channels on its first axis."""

    name: str
    xp: Any
    workers: int
    usual_profile: Profile
    profile: Profile
    """The usual one, as a plan has fitted it to the memory."""

    def active(self) -> AbstractContextManager[None]:
        """The context in which every other method is called."""

    def free_memory(self) -> int:
        """Bytes that could be allocated now."""

    def map(self, task: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Run independent tasks, side by side where that helps."""

    def stream(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Bring blocks to the backend. Each is valid until the next is asked for."""

    def to_host(self, array: Array) -> Vector:
        """The array in NumPy."""

    def constant(self, values: Vector) -> Array:
        """Values from the host, which are never written to. Small ones are kept between calls."""

    def centred(self, samples: Array, means: Array) -> Array:
        """Subtract `means` from ``samples[row, trial, segment, time]``, in the means' type."""

    def survey(self, samples: Array, tail: Array, rule: SurveyRule) -> Survey:
        """Measure ``samples[row, trial, segment, time]``, and see that `tail` is finite."""

    def transform(self, segments: Segments, how: Transform) -> Spectra:
        """Scale, detrend, taper and transform."""

    def spectra(self, values: Array, how: Transform) -> Spectra:
        """The same, for ``values[row, segment, bin]`` that are already transformed."""

    def fft(self, array: Array) -> Array:
        """The DFT of a complex array along its last axis. It may take the array's place."""

    def fold_bands(self, spectra: Array, bands: Bands, out: Array) -> None:
        """``out[line, k]`` becomes ``spectra[line]`` times band k's weights, wrapped round.

        Its length divides that of the spectra, and its last two axes are contiguous.
        """

    def products(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        """Add products, summed over segments, to the double-precision `total`.

        In each channel, ``total[i, j, ...]`` gains the sum over s of
        ``f0[s, i] * f1[s, j] * ... * conj(closing[s, i + j + ...])``.

        Points outside `region` may gain any finite value, and `closing` may end with the region.
        """

    def regressor_grams(self, x: Array, y: Array) -> Array:
        """``[k, a, b]``: the sums over segments of conj(a) b, for each bin k from 0 to H.

        ``x[segment, bin]`` runs from -H to H, for a real signal, and ``y[segment, bin]`` from 0.
        The regressors of k are X_i X_(k-i), for i from ceil(k / 2) to H, and then X_k and Y_k.
        Only the upper triangle among them is defined.
        """

    def triad_matrices(self, spectra: Array, weights: Vector, triads: Vector, total: Array) -> None:
        """Add products of ``spectra[bin, segment, point]``, summed over the weighted points.

        With ``triads[t] = (a, b, c)``, ``total[t, s, z]`` gains the sum of
        ``spectra[a, s] * spectra[b, s] * conj(spectra[c, z])``. Triads with one c lie together, and
        among them a rises by one and b falls by one.
        """

    def window_sums(self, array: Array, width: int, axis: int) -> Array:
        """The sum of every full window along one axis, without subtraction."""

    def correlate(self, array: Array, weights: Vector, steps: Sequence[int]) -> Array:
        """The sum under `weights`, which has the array's axes, at every so many places on each.

        A direct sum, unlike an FFT, keeps each point's error relative to its own terms.
        """

    def smoothed_products(
        self, factors: Sequence[Array], closing: Array, width: int, region: Region, out: Array
    ) -> None:
        """Window sums of one segment's triple products, which are never stored.

        ``out[c, i, j]`` becomes the sum of ``f0[c, u] * f1[c, v] * conj(closing[c, u+v])``
        over ``i <= u < i + width`` and ``j <= v < j + width``, or NaN outside `region`.
        """

    def write_scaled(self, values: Array, gains: Vector, region: Region, out: Array) -> None:
        """`out` becomes `values` times each channel's gain, or NaN outside `region`."""

    def write_quotient(
        self, quotient: Quotient, gains: Vector, region: Region, out: Array, angle: Array | None
    ) -> None:
        """The same for a quotient, whose parts broadcast. `angle` takes that of its total.

        Each gain is 1, or NaN for a channel that has no value.
        """

    def across_phase(self, blocks: Array, energy: Array, square: Array) -> AcrossPhase:
        """From the sums of W in ``blocks[channel, block, ...]``, and those of |W|² and W²."""

    def summed_ratios(self, ratios: Ratios) -> Array:
        """``[channel, j]``: their sum over i."""
