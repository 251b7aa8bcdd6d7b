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

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends.protocol import Backend
from ...backends.spectra import Spectra
from ...base.settings import Settings
from ...base.slicing import slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..grid import Tile
from ..sources.census import Census
from .moments import COMPLEX_BYTES, Moment, Product
from .routes import Route
from .smoothing import smooth_axis

_PAIRINGS = (0, 1, 2), (0, 2, 1), (1, 2, 0)


class _Plane(NamedTuple):
    """The raw points of a tile with ka + kb = q, where ka runs over `bins`."""

    a: int
    b: int
    c: int
    q: int
    bins: range
    pair: int
    """Where its sums of Xa Xb start among all the planes', and those of Xc conj(X4)."""
    free: int


@dataclass(frozen=True)
class FourthCumulant(Moment):
    """Its sums are the product's, then two second moments for the tile's planes."""

    name = "cumulant"
    point_bytes = 2 * COMPLEX_BYTES  # the product, and the Gaussian part while it is taken off

    def add(self, route: Route, tile: Tile, spectra: Spectra, sums: list[Array]) -> list[Array]:
        planes = _planes(tile)
        moments = []
        if planes:
            plane_bins = np.concatenate([np.array(plane.bins) for plane in planes])
            partners = np.concatenate([plane.q - np.array(plane.bins) for plane in planes])
            free = np.concatenate([np.array(tile.raw_bins[plane.c]) for plane in planes])
            closing = np.concatenate(
                [plane.q + np.array(tile.raw_bins[plane.c]) for plane in planes]
            )
            with stage("second moments"):
                moments = [
                    spectra.pair_sums(plane_bins, partners, False),
                    spectra.pair_sums(free, closing, True),
                ]
        if sums:
            moments = [old + new for old, new in zip(sums[1:], moments, strict=True)]
        return Product().add(route, tile, spectra, sums[:1]) + moments

    def degrees(self, order: int, index: int) -> Vector:
        return np.array([2 if index else 4, 0, 0, 0])  # every leg is the same signal

    def finish(
        self, backend: Backend, route: Route, tile: Tile, sums: list[Array], census: Census
    ) -> Array:
        total = route.finish(backend, tile, sums[0])
        if len(sums) == 1:
            return total
        with stage("gaussian part"):
            subtract = _at_points if tile.settings.kernel.is_point else _in_windows
            worth = independent_segments(tile.settings, census)
            subtract(backend, tile, total, sums[1], sums[2], worth, census.counts.clip(1))
        return total


def _planes(tile: Tile) -> list[_Plane]:
    slab = tile.settings.slab
    planes = []
    pair = 0
    free = 0
    for a, b, c in _PAIRINGS:
        first = tile.raw_bins[a]
        second = tile.raw_bins[b]
        sums = np.arange(first[0] + second[0], first[-1] + second[-1] + 1, first.step)
        for q in sums[slab[sums % len(slab)]].tolist():
            low = max(first[0], q - second[-1])
            high = min(first[-1], q - second[0])
            planes.append(_Plane(a, b, c, q, range(low, high + 1, first.step), pair, free))
            pair = pair + len(planes[-1].bins)
            free = free + len(tile.raw_bins[c])
    return planes


def _at_points(
    backend: Backend,
    tile: Tile,
    total: Array,
    pairs: Array,
    frees: Array,
    worth: Vector,
    counts: Vector,
) -> None:
    """With no window, all the planes' points are taken at once."""
    places, terms = [], []
    for plane in _planes(tile):
        u, v = (index.ravel() for index in np.indices((len(plane.bins), tile.shape[1 + plane.c])))
        ka = np.array(plane.bins)[u]
        index = {
            d: (k - tile.axes[d].start) // plane.bins.step
            for d, k in ((plane.a, ka), (plane.b, plane.q - ka))
        }
        index[plane.c] = v
        places.append(np.ravel_multi_index([index[d] for d in range(3)], tile.shape[1:]))
        terms.append([plane.pair + u, plane.free + v, np.full(len(u), 2 - plane.c)])
    pair, free, pairing = np.hstack(terms)
    xp = backend.xp
    points, which, slabs = np.unique(
        np.concatenate(places), return_inverse=True, return_counts=True
    )
    sources = np.zeros((2, len(points), 3), int)
    present = np.zeros((len(points), 3))
    sources[:, which, pairing] = (pair, free)
    present[which, pairing] = 1

    share = 1 / (worth[:, None] + slabs - 1)
    kept = 1 - slabs * share
    scale = 1 / np.where(kept > 1e-9, kept, np.nan)
    weights = (share * scale * (worth / counts)[:, None])[..., None] * present
    flat = total.reshape(len(total), -1)
    points = xp.asarray(points)
    gaussian = pairs.take(xp.asarray(sources[0]), axis=1) * frees.take(
        xp.asarray(sources[1]), axis=1
    )
    flat[:, points] = flat.take(points, axis=1) * xp.asarray(scale) - (
        gaussian * xp.asarray(weights)
    ).sum(axis=2)


def _in_windows(
    backend: Backend,
    tile: Tile,
    total: Array,
    pairs: Array,
    frees: Array,
    worth: Vector,
    counts: Vector,
) -> None:
    xp = backend.xp
    lost = xp.zeros(total.shape, "float64")
    independent, per_segment = (xp.asarray(a)[:, None, None] for a in (worth, 1 / counts))
    touched: dict[tuple[int, int, int], list[Vector]] = {}
    for plane in _planes(tile):
        pair = pairs[:, plane.pair : plane.pair + len(plane.bins)]
        free = frees[:, plane.free : plane.free + len(tile.raw_bins[plane.c])]
        for some in slices(len(plane.bins), max(1, total[0].size // (8 * free.shape[1]))):
            part = plane._replace(bins=plane.bins[some])
            share = 1 / (independent + xp.asarray(_other_slabs(tile, part)))
            gaussian = pair[:, some, None] * free[:, None] * (share * independent * per_segment)
            points = _subtract(backend, tile, part, [(total, gaussian), (lost, share)])
            touched.setdefault(plane[:3], []).extend(points)
    for legs, points in touched.items():
        i, j = map(xp.asarray, np.unique(np.concatenate(points, axis=1), axis=1))
        values, shares = (_by_pair(array, legs) for array in (total, lost))
        kept = 1 + shares[:, i, j]
        values[:, i, j] *= 1 / xp.where(kept > 1e-9, kept, np.nan)
        shares[:, i, j] = 0  # a point on two slabs is divided once


def _other_slabs(tile: Tile, plane: _Plane) -> Vector:
    """``[ka, kc]``: on how many of the other two slabs each point lies."""
    ka = np.array(plane.bins)[:, None]
    kc = np.array(tile.raw_bins[plane.c])
    slab = tile.settings.slab
    return np.asarray(slab[(ka + kc) % len(slab)] * 1.0 + slab[(plane.q - ka + kc) % len(slab)])


def _by_pair(array: Array, legs: tuple[int, ...]) -> Array:
    return array.transpose(0, *(leg + 1 for leg in legs))


def _subtract(
    backend: Backend, tile: Tile, plane: _Plane, updates: list[tuple[Array, Array]]
) -> list[Vector]:
    """From each target, take the window means of a field ``[channel, ka, kc]`` on the plane.

    Returns the indices, on the paired axes, of the windows that meet the plane.
    """
    xp = backend.xp
    step = tile.raw_step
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
            means = smooth_axis(backend, values, 2, weights[plane.c], step)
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


def independent_segments(settings: Settings, census: Census) -> Vector:
    """Welch's count of the independent segments that overlapping ones are worth."""
    # A stream from gpuhos 0.1.0 did not count its pairs, and took its segments to be unbroken.
    pairs = np.where(np.isnan(census.pairs), settings.unbroken_pairs(census.counts), census.pairs)
    taper = settings.taper
    shifts = range(settings.hop, settings.nperseg, settings.hop)
    squares = (np.array([taper[k:] @ taper[:-k] for k in shifts]) / settings.taper_sum(2)) ** 2
    counts = census.counts.clip(1)
    return np.asarray(counts / (1 + 2 * pairs @ squares / counts))
