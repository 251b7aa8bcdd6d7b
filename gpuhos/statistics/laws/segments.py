"""The Gaussian law of a smoothed product of segments' spectra.

For boxcar segments with no overlap or smoothing, N is the number of segments and the law is exact.

Derivation. Take the spectrum as flat across a window, and scale each bin to unit variance. Bins k
apart, of segments s samples apart, then have the correlation

    r_s(k) = sum over t of h(t) h(t + s) exp(-2 pi i k t / nfft) / sum of h².

By Isserlis' theorem, the covariance of two products is a sum over the ways to pair the legs of one
with those of the other.

1. Each leg with itself. Points that are (u, v) apart have the covariance r_s(u) r_s(v) conj
   r_s(u + v). Its mean over the pairs of segments and the pairs of points in the window is 1 / N
   away from every mirror: `_plain_variance`.
2. Two legs of one signal swapped. That is the same sum, between the window and its mirror image,
   and it multiplies the variance by 1 + their correlation: `_mirror`. On the diagonal f1 = f2, the
   mean of |X1 X2|² in the denominator grows too: `_correlated_power`.
3. Two legs of one product with each other. Near zero frequency they make a power, and what is left
   is linear in the third leg: `_linear_part`.
4. A leg with the conjugate of another. This gives the mean of the product's square, the
   *pseudo-variance*. With c its ratio to the variance, the real and imaginary parts have variances
   in the ratio 1 + c to 1 - c, and a gamma law with the same two moments has nu = 1 / (1 + c²).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import combinations
from typing import Self

import numpy as np
import scipy.fft

from ...base.settings import Settings
from ...base.slicing import ceil_div
from ...base.types import Vector
from .beta import Law

_MIRROR_CELLS = {2: 32, 3: 8}
"""Wider windows are coarsened to this many cells an axis, to measure their mirror images."""
_LEAKAGE_BINS = 32
"""How far leakage is followed, in unpadded bins."""
_FILTER_SAMPLES = 512


class SegmentLaw(Law):
    """For tapered segments, and a window over frequency."""

    def __init__(
        self,
        settings: Settings,
        count: int,
        pairs: Vector,
        signals: Sequence[int],
        redundancy: float,
    ) -> None:
        super().__init__(settings, count, pairs, signals, redundancy)
        self._kernel = settings.kernel
        self._lags = _lags(settings, self.count, pairs, redundancy)
        self._variance = self._plain_variance()

    @property
    def usual_terms(self) -> float:
        return 1 / self._variance

    def at(self, bins: Sequence[Vector]) -> Self:
        law = super().at(bins)
        corners = [k - w // 2 for k, w in zip(bins, self._kernel.widths, strict=True)]
        # The closing leg counts backwards, so that the legs' bins add up to zero.
        law._corners = [*corners, -reduce(np.add, corners)]
        return law

    _corners: list[Vector]

    @cached_property
    def shape(self) -> tuple[Vector, Vector]:
        ndim = self._ndim
        shape = self._corners[-1].shape
        variance = np.ones(shape)
        denominator = np.ones(shape)
        pseudo = np.zeros(shape)
        for b in range(1, ndim + 1):  # this product counts the permutations of equal bins
            alike = [a for a in range(b) if self._are_alike(a, b, conjugated=False)]
            variance *= 1 + sum(self._mirror(a, b) for a in alike)
            if b < ndim:
                denominator *= 1 + sum(self._correlated_power(a, b) for a in alike)

        for a, b in combinations(range(ndim + 1), 2):
            if not self._are_alike(a, b, conjugated=True):
                continue
            if ndim == 2:  # near f = 0 on the third leg, these two make a power
                linear, real = self._linear_part(3 - a - b)
                pseudo += self._mirror(a, b, negated=True) + real
                variance += linear
            elif self._are_alike(*sorted({0, 1, 2, 3} - {a, b}), conjugated=True):
                variance[np.broadcast_to(self._meets_slab(a, b), shape)] = np.nan

        nu = 1 / (1 + (pseudo / variance).clip(0, 1) ** 2)
        return denominator / (variance * self._variance), np.where(nu > 0.999, 1, nu)

    def _covariance(self, reaches: Sequence[int], stride: int) -> Vector:
        """Between the mean products at two points, for offsets up to ``stride * reaches``."""
        offsets = np.ix_(*(stride * np.arange(-reach, reach + 1) for reach in reaches))
        nfft = self._settings.nfft
        terms = (
            share * math.prod((r[k % nfft] for k in offsets), start=r[sum(offsets) % nfft].conj())
            for share, _, r in self._lags
        )
        return np.asarray(sum(terms)).real

    def _plain_variance(self) -> float:
        """Of the estimate, away from every mirror, when one product has variance 1."""
        kernel = self._kernel
        nfft = self._settings.nfft
        if not kernel.is_separable:
            pairs = _convolve(kernel.full(), np.flip(kernel.full()))
            return float((pairs * self._covariance([w - 1 for w in kernel.widths], 1)).sum())
        pairs = _convolve(kernel.along(0), kernel.along(0)[::-1])
        total = 0.0
        for share, _, r in self._lags:
            joint = reduce(_convolve, [pairs * r[_centred(len(pairs)) % nfft]] * self._ndim)
            total += share * (joint * r[_centred(len(joint)) % nfft].conj()).sum().real
        return total

    def _table(self, make: Callable[..., tuple[Vector, ...]], *key: object) -> tuple[Vector, ...]:
        """What does not depend on the points is made once."""
        if (make.__name__, key) not in self._tables:
            self._tables[make.__name__, key] = make(*key)
        return self._tables[make.__name__, key]

    @property
    def _stride(self) -> int:
        return ceil_div(max(self._kernel.widths), _MIRROR_CELLS[self._ndim])

    def _coarse(self) -> tuple[Vector, Vector]:
        """The kernel summed over cells of `_stride` bins, and the same blurred by leakage."""
        kernel = self._kernel
        settings = self._settings
        stride = self._stride

        def coarsen(weights: Vector, axis: int) -> Vector:
            return np.add.reduceat(weights, range(0, weights.shape[axis], stride), axis=axis)

        if kernel.is_separable:
            cells = reduce(np.multiply.outer, [coarsen(kernel.along(0), 0)] * self._ndim)
        else:
            cells = reduce(coarsen, range(self._ndim), kernel.full())
        reach = min(4 * settings.nfft // settings.nperseg, (settings.nfft - 1) // 2) // stride
        reach = min(reach, 2 * _MIRROR_CELLS[self._ndim])
        return cells, _convolve(cells, self._covariance([reach] * self._ndim, stride))

    def _mirror(self, a: int, b: int, *, negated: bool = False) -> Vector:
        """The correlation between a window and its image with legs a and b swapped."""
        corners = self._corners
        distance = corners[3 - a - b] if negated else corners[a] - corners[b]
        return self._look_up(distance, *self._table(self._mirror_table, a, b, negated))

    def _mirror_table(self, a: int, b: int, negated: bool) -> tuple[Vector, Vector]:
        stride = self._stride
        cells, blurred = self._table(self._coarse)
        margin = (blurred.shape[0] - cells.shape[0]) // 2
        unit = np.eye(self._ndim + 1, dtype=int)
        offsets = np.indices(cells.shape).reshape(self._ndim, -1)
        image = np.vstack([offsets, -offsets.sum(axis=0)])
        image[[a, b]] = image[[b, a]]
        # The image moves by `direction` for each bin of `form`, which is zero on the mirror.
        form = unit[a] - unit[b]
        direction = unit[b] - unit[a]
        if negated:
            image = -image
            form = unit[3 - a - b]
            direction = 1 - 3 * unit[3 - a - b]

        reach = (self._ndim + 1) * max(blurred.shape)
        shifts = np.arange(-reach, reach + 1)
        where = image[:-1, None] + direction[:-1, None, None] * shifts[:, None] + margin
        inside = ((where >= 0) & (blurred.shape > where.T).T).all(axis=0)
        table = (blurred[tuple(where * inside)] * inside) @ cells.ravel()
        table /= blurred[tuple(offsets + margin)] @ cells.ravel()

        centring = (stride - 1) / 2 * (form[:-1] - form[-1]).sum()
        return shifts * stride - centring, table.clip(0)

    def _look_up(self, distance: Vector, positions: Vector, table: Vector) -> Vector:
        """Interpolate a table that is zero beyond its ends, and that repeats every nfft bins."""
        nfft = self._settings.nfft
        low = int(distance.min())
        every = np.arange(low, distance.max() + 1) if distance.size > np.ptp(distance) else None
        wrapped = (distance if every is None else every) % nfft
        values = sum(np.interp(wrapped + k * nfft, positions, table, 0, 0) for k in (-2, -1, 0, 1))
        return np.asarray(values if every is None else np.asarray(values)[distance - low])

    def _spread(self, leg: int) -> tuple[Vector, int]:
        """The weight of each of a leg's bins in a window, and the first one's offset."""
        if leg < self._ndim:
            return self._kernel.along(leg), 0
        weights = reduce(_convolve, map(self._kernel.along, range(self._ndim)))
        return weights[::-1], 1 - len(weights)

    def _correlated_power(self, a: int, b: int) -> Vector:
        """How much |Xa Xb|² gains, in the mean over a window, because the two bins are near."""
        settings = self._settings
        kernel = self._kernel
        reach = min(_LEAKAGE_BINS * settings.nfft // settings.nperseg, (settings.nfft - 1) // 2)
        gain = abs(self._lags[0][2][np.arange(-reach, reach + 1)]) ** 2
        table = reduce(_convolve, (gain, kernel.along(a)[::-1], kernel.along(b)))
        positions = np.arange(len(table)) - reach - kernel.widths[a] + 1
        return self._look_up(self._corners[a] - self._corners[b], positions, table)

    def _linear_part(self, leg: int) -> tuple[Vector, Vector]:
        """The variance and pseudo-variance of the part that is a power times a bin near zero.

        That part is linear in the samples, so it is measured on the filter that makes it.
        """
        firsts, variance, pseudo = self._table(self._linear_tables, leg)
        corner = self._corners[leg]
        return self._look_up(corner, firsts, variance), self._look_up(corner, firsts, pseudo)

    def _linear_tables(self, leg: int) -> tuple[Vector, ...]:
        settings = self._settings
        weights, offset = self._spread(leg)
        reach = min(
            4 * settings.nfft // settings.nperseg, (settings.nfft - 1) // 2, _FILTER_SAMPLES // 4
        )
        bins = np.arange(-reach, reach + 1)
        stride = ceil_div(settings.nperseg, _FILTER_SAMPLES)
        times = np.arange(0, settings.nperseg, stride)
        basis = settings.taper[times] * np.exp(-2j * np.pi / settings.nfft * np.outer(bins, times))
        basis /= np.linalg.norm(basis[0])
        if settings.detrend:
            basis -= basis.mean(axis=1, keepdims=True)
        # Row f holds the weights of the bins, for a window whose first bin is firsts[f].
        firsts = np.arange(-reach - len(weights), reach + 2)
        shares = np.pad(weights, 2 * reach + 1)[bins - firsts[:, None] + 2 * reach + 1]
        kept_power = 1 - shares @ (1 - np.linalg.norm(basis, axis=1) ** 2)
        basis *= self._lags[0][2][bins, None].conj()

        parts = []
        for other in basis.conj(), basis:
            pairs = sum(
                share * basis[:, shift // stride :] @ other[:, : len(times) - shift // stride].T
                for share, shift, _ in self._lags
            )
            sizes = ((shares @ pairs) * shares).sum(axis=1)
            sizes = abs(sizes if other is basis else sizes.real) / kept_power.clip(1e-6)
            parts.append(sizes / self._variance)
        return firsts - offset, *parts

    def _meets_slab(self, a: int, b: int) -> Vector:
        """Where a window holds points at which two legs cancel, and so has a Gaussian mean."""
        if b == self._ndim:
            a, b = sorted({0, 1, 2} - {a})
        width = self._kernel.widths[a] + self._kernel.widths[b] - 1
        nfft = self._settings.nfft
        met = np.cumsum(np.tile(self._settings.slab, 4))
        first = (self._corners[a] + self._corners[b] - 1) % nfft
        return np.asarray(met[first + width] > met[first])


def _lags(
    settings: Settings, count: int, pairs: Vector, redundancy: float
) -> list[tuple[float, int, Vector]]:
    """For each shift between segments: its share of the pairs, itself, and the correlations."""
    shares = [(1 / count, 0, settings.taper**2)]
    shares += [(2 * n / count**2, shift, both) for n, shift, both in settings.overlaps(pairs)]
    energy = settings.taper_sum(2)
    return [
        (share * redundancy, shift, scipy.fft.fft(both, settings.nfft) / energy)
        for share, shift, both in shares
    ]


def _centred(n: int) -> Vector:
    return np.arange(n) - n // 2


def _convolve(a: Vector, b: Vector) -> Vector:
    shape = [m + n - 1 for m, n in zip(a.shape, b.shape, strict=True)]
    full = scipy.fft.ifftn(scipy.fft.fftn(a, shape) * scipy.fft.fftn(b, shape))
    return np.asarray(full if np.iscomplexobj(a) or np.iscomplexobj(b) else full.real)
