"""A delay between samples, with its standard error, from points weighted by their evidence.

For a delay d, the ratio R = B_xyx / B_xxx is exp(-2 pi i f2 d). Where x has no bispectrum, R is
noise, and Gaussian noise that both signals share makes it 1. So each point has the weight
max(Z - 12, 0), for the robust statistic Z of B_xxx.

The record is cut into blocks. Each block's B_xyx is divided by the B_xxx of the other blocks, and
takes their weight, so that noise which happens to look coupled cannot draw the delay to zero. The
scatter of the delays that are found with one block left out gives the standard error.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..arguments.calls import Call
from ..base import checks
from ..base.types import Array, Vector
from ..engine.compute import compute
from ..engine.signals.rows import Advanced
from ..engine.sources import kinds
from ..engine.sources.blocks import MOST_BLOCKS
from ..engine.sums.moments import OnPattern
from ..engine.sums.output import Output
from ..engine.sums.recipe import Recipe, Reduction, Sums
from ..engine.sums.scatter import BlockScatter, Scatter
from ..engine.sums.side_outputs import BlockCounts, BlockSizes
from ..statistics.laws import robust
from ..statistics.laws.blocks import effective_blocks
from .delay_formulas import PATTERNS, by_lag, padded

_LEAST_Z = 12
"""Noise passes it at one point in 160,000, which is about one in every two planes."""
_TAPER_PULL = 0.007
"""The share of a delay that the taper takes off, on the source in `bench.significance`."""
_MOST_REFINEMENT = 3
"""Samples. A second pass that moves further than this has found another crest."""
_CLEAR_LEAD = 2
"""Standard errors by which the best delay must beat every other crest."""
_LEAST_LEAD = 0.1
"""Of its height. A few points fit many delays about equally well, and cannot show their noise."""
_FORMULA_ARRAYS = 12
_OVERSAMPLING = 8
_NEWTON_STEPS = 8
_XYX, _XXX, _YXX = (OnPattern(BlockScatter(Scatter(), 3), pattern) for pattern in range(3))


class Estimate(NamedTuple):
    output: Output
    curves: Vector
    """``[pair, lag]``, with a peak of 1."""
    delays: Vector
    """In samples. NaN where no point has any weight."""
    errors: Vector


def estimate(call: Call, bins: range, antisymmetric: bool) -> Estimate:
    """The taper draws a delay towards zero, so y is aligned, and measured again.

    The antisymmetric ratio of aligned signals is zero, so there the error allows for it.
    """
    first = estimate_once(call, bins, antisymmetric)
    shifts = np.nan_to_num(np.rint(first.delays)).astype(int)
    if antisymmetric or not shifts.any():
        return first
    second = estimate_once(_aligned(call, shifts), bins, antisymmetric)
    is_refined = abs(second.delays) < _MOST_REFINEMENT
    return first._replace(
        delays=np.where(is_refined, shifts + second.delays, first.delays),
        errors=np.where(is_refined, second.errors, first.errors),
    )


def _aligned(call: Call, shifts: Vector) -> Call:
    source = call.source
    by_leg = np.outer(shifts, [0, 1, 0])
    keys = np.stack([source.legs.ravel(), by_leg.ravel()])
    (rows, advances), legs = np.unique(keys, axis=1, return_inverse=True)
    signal = Advanced(source.signal, rows, advances)
    aligned = kinds.plain_source(signal, source.settings, legs.reshape(-1, 3))
    return replace(call, source=aligned).prepared()


def estimate_once(call: Call, bins: range, antisymmetric: bool) -> Estimate:
    n = call.settings.nperseg
    output = compute(padded(call, bins).job(_recipe(antisymmetric, len(bins))))
    by_f2 = checks.on_host(output.arrays["by_f2"])
    sums = by_f2[..., 1:].copy()
    if not antisymmetric:
        # The same sum with B_xxx on top would be real but for noise, which the ratios share.
        sums[..., 0] *= np.exp(-1j * np.angle(by_f2[..., 0]))
    blocks = effective_blocks(checks.on_host(output.arrays["block_counts"]))
    rates = 2 * np.pi * np.array(bins) / (2 * n + 1)
    delays, errors = np.full((2, len(sums)), np.nan)
    for pair in np.flatnonzero(abs(sums[..., 0]).any(axis=1)).tolist():
        total, *influences = sums[pair].T
        weights = None
        if antisymmetric:
            weights = checks.on_host(output.arrays["weights"][pair])
        fit = partial(_fit, rates, weights)
        if (start := _coarse(rates, weights, sums[pair].T, n)) is None:
            continue
        delays[pair] = _refined(fit, total, start)
        shifts = [_refined(fit, total - part, delays[pair]) - delays[pair] for part in influences]
        # With Student's allowance for so few blocks, 1.96 errors still cover 95%.
        variance = np.square(shifts).sum() * blocks[pair] / max(1, blocks[pair] - 3)
        errors[pair] = math.hypot(math.sqrt(variance), _TAPER_PULL * delays[pair])
    curves = abs(by_lag(sums[..., 0], bins, n).real)
    heights = curves.max(axis=1, keepdims=True)
    return Estimate(output, curves / np.where(heights > 0, heights, 1), delays, errors)


def _fit(rates: Vector, weights: Vector | None, total: Vector, delays: Vector) -> Vector:
    """How well each delay explains the ratios, whatever their sign.

    The antisymmetric ratio is exp(-i w2 d) - exp(-i w1 d), whose size depends on d. The `weights`
    are those at each distance from the diagonal, which give that size.
    """
    match = abs((np.exp(1j * np.outer(delays, rates)) @ total).real)
    if weights is None:
        return np.asarray(match)
    distances = (rates[1] - rates[0]) * np.arange(len(weights))
    size = np.sqrt((1 - np.cos(np.outer(delays, distances))) @ weights)
    return np.asarray(match / np.maximum(size, 1e-300))


def _coarse(rates: Vector, weights: Vector | None, columns: Vector, n: int) -> float | None:
    """The best of a fine grid, or None if another crest of the fit is as good within the noise.

    The first of `columns` is the total, and the others are the blocks' influences on it.
    """
    points = (2 * n + 1) * _OVERSAMPLING
    spectra = np.zeros((len(columns), points), complex)
    spectra[:, np.rint(rates * (2 * n + 1) / (2 * np.pi)).astype(int)] = columns
    curves = np.fft.ifft(spectra).real
    if weights is not None:
        squared_size = weights.sum() - np.fft.fft(weights, points).real
        curves[:, 1:] /= np.sqrt(squared_size[1:].clip(1e-300))
    curves *= np.sign(curves[0])
    match = curves[0]
    best = match.argmax()
    is_rival = (match > np.roll(match, 1)) & (match >= np.roll(match, -1))
    is_rival[best] = False
    leads = curves[:, [best]] - curves[:, is_rival]
    noise = np.sqrt((leads[1:] ** 2).sum(axis=0))
    if (leads[0] <= np.maximum(_CLEAR_LEAD * noise, _LEAST_LEAD * match[best])).any():
        return None
    return float(np.fft.fftfreq(points)[best] * (2 * n + 1))


def _refined(fit: partial[Vector], total: Vector, delay: float) -> float:
    """By Newton's method, in steps that cannot leave the crest."""
    offset = 1e-3
    for _ in range(_NEWTON_STEPS):
        before, here, after = fit(total, delay + offset * np.array([-1, 0, 1]))
        curvature = min(before - 2 * here + after, -1e-300)
        delay += float(np.clip(offset * (before - after) / (2 * curvature), -0.25, 0.25))
    return delay


@cache
def _recipe(antisymmetric: bool, bins: int) -> Recipe:
    names = ["xyx", "xxx", "yxx"] if antisymmetric else ["xyx", "xxx"]
    reductions = {"by_f2": Reduction(kept_axes=(1,), columns=2 + MOST_BLOCKS, is_complex=True)}
    if antisymmetric:
        reductions["weights"] = Reduction(columns=bins)
    return Recipe(
        moments=(_XYX, _XXX, _YXX)[: len(names)],
        fields={},
        formula=partial(_formula, antisymmetric, bins),
        side_outputs=(BlockSizes(),),
        reductions=reductions,
        patterns=tuple(PATTERNS[name] for name in names),
        formula_arrays=_FORMULA_ARRAYS + MOST_BLOCKS,
    )


def _formula(antisymmetric: bool, bins: int, sums: Sums) -> dict[str, Array]:
    """Summed over f1: B_xxx over itself, the weighted ratios, and each block's influence."""
    xp = sums.backend.xp
    cross = sums[_XYX].blocks - sums[_YXX].blocks if antisymmetric else sums[_XYX].blocks
    xxx = sums[_XXX]
    counts = sums[BlockCounts()]
    shares = (counts / counts.sum(axis=1, keepdims=True))[..., None, None]
    energy = xxx.energy * _inflation(sums)

    def weight_over(total: Array, energy: Array) -> Array:
        z = abs(total) ** 2 / energy
        return xp.where(z > _LEAST_Z, (z - _LEAST_Z) / total, 0)

    whole = weight_over(xxx.total, energy)
    ratio = xp.where(xxx.total != 0, cross.sum(axis=1) / xxx.total, 0)
    columns = [0, 0]
    for block in range(MOST_BLOCKS):
        rest = 1 - shares[:, block]
        others = rest * weight_over(xxx.total - xxx.blocks[:, block], energy * rest)
        columns[0] += (xxx.blocks[:, block] * others).sum(axis=1)
        columns[1] += (cross[:, block] * others).sum(axis=1)
        columns.append(((cross[:, block] - ratio * xxx.blocks[:, block]) * others).sum(axis=1))
    reduced = {"by_f2": xp.stack(columns, axis=-1)}
    if antisymmetric:
        reduced["weights"] = _by_distance(sums, abs(whole * xxx.total), bins)
    return reduced


def _inflation(sums: Sums) -> Array:
    """Of Z, since segments overlap."""
    census = sums.census
    each = [
        count / robust.effective_segments(sums.settings, count, pairs, 3) if count else 1
        for count, pairs in zip(census.counts, census.pairs, strict=True)
    ]
    return sums.per_channel(np.array(each))


def _by_distance(sums: Sums, weights: Array, bins: int) -> Array:
    """``[pair, |k1 - k2|]``."""
    distances = abs(np.subtract.outer(*sums.tile.axes)).ravel()
    planes = checks.on_host(weights).reshape(len(weights), -1)
    return sums.backend.xp.asarray(
        np.array([np.bincount(distances, plane, bins) for plane in planes])
    )
