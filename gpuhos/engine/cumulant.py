"""The fourth cumulant: the product of four spectra, less its Gaussian part.

That part is the sum, over the three ways to pair the legs, of ``<Xa Xb> <Xc conj(X4)>``. For a
stationary signal each term vanishes except on a slab, as thick as the taper's leakage, around
the plane ka + kb = 0. So it is subtracted only there.

The sample means in a term come from the same K segments as the product. At a point on j slabs,
subtracting them with the weight ``K / (K + j - 1)`` leaves no Gaussian part, but only the share
``1 - j / (K + j - 1)`` of the cumulant. Each window is therefore divided by its mean share.
With many segments this is Fisher's k-statistic; with one, it drops the slabs from the window.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..backends.arrays import slices
from ..backends.protocol import Array
from ..settings import Settings, Vector
from ..tracing import stage
from .grid import Tile
from .moments import Product, Site
from .smoothing import smooth_axis
from .source import Factors

_PAIRINGS = (0, 1, 2), (0, 2, 1), (1, 2, 0)


class _Plane(NamedTuple):
    """The raw points of a tile with ka + kb = q, where ka runs over `bins`."""

    a: int
    b: int
    c: int
    q: int
    bins: range


@dataclass(frozen=True)
class FourthCumulant:
    """A `Moment`. Its sums are the product's, then two second moments for each plane."""

    slab: Vector = field(compare=False)
    """See `null.slab`."""
    power: None = None
    point_bytes: int = 24

    def _planes(self, tile: Tile) -> Iterator[_Plane]:
        for a, b, c in _PAIRINGS:
            first, second = tile.raw_bins[a], tile.raw_bins[b]
            sums = np.arange(first[0] + second[0], first[-1] + second[-1] + 1, first.step)
            for q in sums[self.slab[sums % len(self.slab)]].tolist():
                low, high = max(first[0], q - second[-1]), min(first[-1], q - second[0])
                yield _Plane(a, b, c, q, range(low, high + 1, first.step))

    def add(self, site: Site, factors: Factors, sums: list[Array]) -> list[Array]:
        planes = list(self._planes(site.tile))
        moments: list[Array] = [None] * (2 * len(planes))

        def measure(k: int) -> None:
            a, b, c, q, bins = planes[k]
            partners = range(q - bins[-1], q - bins[0] + 1, bins.step)
            free = site.tile.raw_bins[c]
            closing = factors(3, range(free.start + q, free.stop + q, free.step)).conj()
            pairs = factors(a, bins) * factors(b, partners)[..., ::-1], factors(c, free) * closing
            moments[2 * k : 2 * k + 2] = [pair.sum(axis=1, dtype="complex128") for pair in pairs]

        with stage("second moments"):
            site.backend.map(measure, range(len(planes)))
        if sums:
            moments = [old + new for old, new in zip(sums[1:], moments, strict=True)]
        return Product().add(site, factors, sums[:1]) + moments

    def degrees(self, order: int, index: int) -> Vector:
        return np.array([2 if index else 4, 0, 0, 0])  # every leg is the same signal

    def finish(self, site: Site, sums: list[Array], counts: Vector) -> Array:
        total, xp = Product().finish(site, sums, counts), site.backend.xp
        planes = list(self._planes(site.tile))
        if not planes:
            return total
        with stage("gaussian part"):
            lost = xp.zeros(total.shape, "float64")
            worth = _independent_segments(site.tile.settings, counts)
            independent = xp.asarray(worth)[:, None, None]
            per_segment = xp.asarray(1 / counts.clip(1))[:, None, None]
            touched: dict[tuple[int, int, int], list[Vector]] = {}
            for plane, pair, free in zip(planes, sums[1::2], sums[2::2], strict=True):
                for some in slices(len(plane.bins), max(1, total[0].size // (8 * free.shape[1]))):
                    part = plane._replace(bins=plane.bins[some])
                    share = 1 / (independent + xp.asarray(self._other_slabs(site.tile, part)))
                    gaussian = (
                        pair[:, some, None] * free[:, None] * (share * independent * per_segment)
                    )
                    points = _subtract(site, part, [(total, gaussian), (lost, share)])
                    touched.setdefault(plane[:3], []).extend(points)
            for legs, points in touched.items():
                i, j = map(xp.asarray, np.unique(np.concatenate(points, axis=1), axis=1))
                values, shares = (_by_pair(array, legs) for array in (total, lost))
                kept = 1 + shares[:, i, j]
                values[:, i, j] *= 1 / xp.where(kept > 1e-9, kept, np.nan)
                shares[:, i, j] = 0  # a point on two slabs is divided once
        return total

    def _other_slabs(self, tile: Tile, plane: _Plane) -> Vector:
        """``[ka, kc]``: on how many of the other two slabs each point lies."""
        ka, kc, nfft = (
            np.array(plane.bins)[:, None],
            np.array(tile.raw_bins[plane.c]),
            len(self.slab),
        )
        return np.asarray(self.slab[(ka + kc) % nfft] * 1.0 + self.slab[(plane.q - ka + kc) % nfft])


def _by_pair(array: Array, legs: tuple[int, ...]) -> Array:
    return array.transpose(0, *(leg + 1 for leg in legs))


def _subtract(site: Site, plane: _Plane, updates: list[tuple[Array, Array]]) -> list[Vector]:
    """From each target, take the window means of a field ``[channel, ka, kc]`` on the plane.

    Returns the indices, on the paired axes, of the windows that meet the plane.
    """
    tile, xp, step = site.tile, site.backend.xp, site.tile.raw_step
    ka = np.array(plane.bins)
    pair = (plane.a, ka), (plane.b, plane.q - ka)
    raw_a, raw_b = ((k - tile.raw_bins[leg].start) // plane.bins.step for leg, k in pair)
    touched = []
    for weights in tile.settings.kernel.separable_terms():
        in_a = _membership(raw_a, weights[plane.a], tile.shape[1 + plane.a], step)
        in_b = _membership(raw_b, weights[plane.b], tile.shape[1 + plane.b], step)
        points = np.array(np.nonzero(abs(in_a) @ abs(in_b).T))
        touched.append(points)
        for target, values in updates:
            means = smooth_axis(site.backend, values, 2, weights[plane.c], step)
            for some in slices(points.shape[1], target[0].size // (4 * sum(means.shape[1:]))):
                i, j = points[:, some]
                mix = xp.asarray(in_a[i] * in_b[j], means.dtype)
                _by_pair(target, plane[:3])[:, xp.asarray(i), xp.asarray(j)] -= xp.matmul(
                    mix, means
                )
    return touched


def _membership(raw: Vector, weights: Vector, windows: int, step: int) -> Vector:
    """``[window, point]``: the weight that each window gives each raw index."""
    offsets = raw - step * np.arange(windows)[:, None]
    return np.where(
        (offsets >= 0) & (offsets < len(weights)), weights.take(offsets, mode="clip"), 0
    )


def _independent_segments(settings: Settings, counts: Vector) -> Vector:
    """Welch's count of the independent segments that overlapping ones are worth."""
    counts, spread = counts.clip(1), 1.0
    for distance, stands_for, overlap in settings.overlaps():
        correlation = (overlap.sum() / settings.taper_sum(2)) ** 2
        spread = spread + 2 * stands_for * (1 - distance / counts).clip(0) * correlation
    return np.asarray(counts / spread)
