"""How the power at one frequency follows the power at another, from segment to segment."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Progress, Running, Scaling, Segmenting
from ..arguments.pairs import pair_names
from ..arguments.signatures import public
from ..backends.protocol import Backend
from ..base import checks
from ..base.limits import refuse_larger_than_memory
from ..base.settings import Settings
from ..base.slicing import slices
from ..base.types import Array, Vector
from ..engine import matrices
from ..engine.grid import Tile
from ..engine.scheduling.passes import progress_bar
from ..engine.sources.blocks import MOST_BLOCKS
from ..engine.sources.census import Census, refuse_all_omitted
from ..engine.sums.fourth_cumulant import independent_segments
from ..results import PowerCorrelation
from . import packing

Totals = dict[str, Array]
"""Sums over segments, shaped to broadcast over ``[pair, f1, f2]``."""

_FEWEST_SEGMENTS = 4
_ROUNDING = 1e-13
"""A variance that is a smaller share of the squared mean is only rounding."""
_OVERLAP_OF_BINS = 1e-3
"""As in the trispectrum: bins that the taper correlates less have no Gaussian part."""


class PowerOptions(Segmenting, Scaling, Running, Progress, total=False):
    nfft: int | None
    bands: Sequence[tuple[float, float]] | None


@public
def power_correlation(
    x: Samples,
    fs: float = UNSTATED,
    *,
    pairs: Sequence[Sequence[int | str]] | None = None,
    norm: Literal["pearson"] | None = "pearson",
    stderr: bool = False,
    **options: Unpack[PowerOptions],
) -> PowerCorrelation:
    """Estimate how the power at f1 and the power at f2 rise and fall together.

    A change of loudness correlates every pair of frequencies.

    Parameters
    ----------
    pairs : list of pairs, optional
        Channels by index or name, the first at f1. By default, each channel with itself.
    norm : "pearson" or None
        ``"pearson"`` is the correlation over the segments: amplitude-amplitude coupling. None is
        the plane (f1, -f1, f2) of the fourth cumulant, which ``center=True`` makes a k-statistic.
    stderr : bool
        Also give each value's standard error, by a jackknife over blocks of the record.

    Returns
    -------
    PowerCorrelation
        Real ``values[..., f1, f2]``, from 0 to the Nyquist frequency, or over all signed
        frequencies for a complex signal. A cumulant is in units of x⁴ / Hz³.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> symbols = np.exp(2j * np.pi * np.random.default_rng(0).integers(8, size=100_000) / 8)
    >>> result = gpuhos.power_correlation(symbols, norm=None, nperseg=32, detrend=False)
    >>> print(result.values.mean().round(1))
    -1.0
    """
    if norm is not None:
        checks.choice("norm", norm, ["pearson"])
    stderr = checks.flag("stderr", stderr)
    if pairs is None:
        wiring = calls.own_wiring(x, fs, 3, options)
    else:
        given = calls.open_listed(x, options, "pairs")
        listed = given.tuples("pairs", pairs, 2)
        wiring = calls.listed_wiring(given, fs, listed[:, [0, 1, 1]], pair_names(given, listed))
    call = calls.segmented(wiring, options, domain="full")
    source = call.source
    settings = call.settings
    if source.segments < _FEWEST_SEGMENTS:
        raise ValueError(
            f"nperseg={settings.nperseg} leaves {source.segments} segments, and a correlation "
            f"needs {_FEWEST_SEGMENTS}; lower it"
        )
    axes = Tile.whole(settings, 1).axes
    if settings.is_real and settings.bands is None:
        axes = (range(settings.nfft // 2 + 1),) * 2
    grid = Tile(settings, slice(0, len(source.legs)), axes)
    size = 8 * (1 + stderr) * math.prod(grid.shape)
    refuse_larger_than_memory(size, "the result", "narrow the bands, or lower nperseg")

    work = math.prod(grid.shape) * source.segments / 8
    task = partial(_estimate, call, grid, norm, stderr)
    values, errors, census, backend = matrices.run(source, call.execution, work, task)
    refuse_all_omitted(census)
    packing.warn_of_no_values(call, ~census.is_alive, packing.CONSTANT)
    too_few = census.is_alive & (census.counts < _FEWEST_SEGMENTS)
    packing.warn_of_no_values(call, too_few, "has too few segments without a gap")
    return PowerCorrelation(
        kind="power correlation",
        values=packing.shaped(values, call),
        stderr=packing.shaped(errors, call) if stderr else None,
        norm=norm,
        freqs=grid.freqs,
        nsegments=packing.segments_used(census.counts, source.shape),
        backend=backend,
        settings=settings,
        channels=call.channels,
        time_unit=call.time_unit,
    )


def _estimate(
    call: calls.Call,
    grid: Tile,
    norm: str | None,
    stderr: bool,
    backend: Backend,
    budget: int | None,
) -> tuple[Array, Array, Census, str]:
    source = call.source
    home = source.signal.xp
    values = home.empty(grid.shape, call.settings.dtype)
    errors = home.empty(grid.shape if stderr else 0, call.settings.dtype)
    blocks = MOST_BLOCKS if stderr else 1
    sums_bytes = 8 * math.prod(grid.shape[1:]) * (1 if norm else 5) * (blocks + 4)
    each_segment = matrices.segment_bytes(source, 2)
    together = matrices.how_many(
        backend, budget, 0, sums_bytes + each_segment * min(source.segments, 16)
    )
    together = min(together, len(values))
    most = matrices.how_many(backend, budget, together * sums_bytes, together * each_segment)

    censuses = []
    with (
        progress_bar(call.execution.progress, lambda: len(values), "pair") as advance,
        np.errstate(all="ignore"),
    ):
        for pairs in slices(len(values), together):
            by_block: dict[int, Totals] = {}
            is_one_leg = source.is_own_rows and grid.axes[0] == grid.axes[1]
            for chunk in matrices.chunks(
                source, backend, pairs, list(grid.axes[: 2 - is_one_leg]), most
            ):
                for block, segments in chunk.runs if stderr else [(0, slice(None))]:
                    _add(by_block.setdefault(block, {}), chunk, segments, norm, backend)
            formula = _pearson if norm else partial(_cumulant, grid, chunk, backend)
            total, *others = by_block.values()
            for part in others:
                total = {name: total[name] + part[name] for name in total}
            estimates = [(values, formula(total))]
            if stderr:
                estimates.append(
                    (errors, _jackknife(formula, total, list(by_block.values()), backend.xp))
                )
            for target, estimate in estimates:
                target[pairs] = backend.to_host(estimate) if home is np else estimate
                lacking = ~chunk.census.is_alive | (chunk.census.counts < _FEWEST_SEGMENTS)
                for pair in np.flatnonzero(lacking).tolist():
                    target[pairs.start + pair] = np.nan
            censuses.append(chunk.census)
            advance(pairs.stop - pairs.start)
    return values, errors, Census.joined(censuses), backend.name


def _add(
    totals: Totals, chunk: matrices.Chunk, segments: slice, norm: str | None, backend: Backend
) -> None:
    legs = [leg[:, segments] for leg in chunk.legs]
    powers = [leg.real**2 + leg.imag**2 for leg in legs]
    first = powers[0]
    second = powers[-1]
    parts = {
        "count": backend.xp.asarray(chunk.kept[:, segments].sum(axis=1)[:, None, None] * 1.0),
        "first": first.sum(axis=1)[:, :, None],
        "second": second.sum(axis=1)[:, None],
        "product": first.swapaxes(1, 2) @ second,
    }
    if norm:
        parts["first squared"] = (first * first).sum(axis=1)[:, :, None]
        parts["second squared"] = (second * second).sum(axis=1)[:, None]
    else:
        parts["plain"] = legs[0].swapaxes(1, 2) @ legs[-1]
        parts["conjugate"] = legs[0].swapaxes(1, 2) @ legs[-1].conj()
    for name, part in parts.items():
        totals[name] = totals[name] + part if name in totals else part


def _pearson(totals: Totals) -> Array:
    m = totals["count"]
    correlation = totals["product"] - totals["first"] * (totals["second"] / m)
    for leg in "first", "second":
        variance = totals[f"{leg} squared"] - totals[leg] ** 2 / m
        variance[variance <= _ROUNDING * totals[f"{leg} squared"]] = np.nan
        correlation *= variance**-0.5
    return correlation.clip(-1, 1)


def _cumulant(grid: Tile, chunk: matrices.Chunk, backend: Backend, totals: Totals) -> Array:
    """With a = X(f1), b = conj a, c = Y(f2) and d = conj c."""
    settings = grid.settings
    m = totals["count"]
    abcd = totals["product"] / m
    ab_cd = totals["first"] * totals["second"] / m**2
    ac_bd = abs(totals["plain"] / m) ** 2
    ad_bc = abs(totals["conjugate"] / m) ** 2
    if settings.center:
        cumulant = m**2 * ((m + 1) * abcd - (m - 1) * (ab_cd + ac_bd + ad_bc))
        cumulant /= (m - 1) * (m - 2) * (m - 3)
    else:
        # As the trispectrum has it: only frequencies that cancel have a Gaussian part.
        first, second = np.ix_(*grid.axes)
        sum_cancels = backend.xp.asarray(_cancels(settings)[(first + second) % settings.nfft])
        difference_cancels = backend.xp.asarray(
            _cancels(settings)[(second - first) % settings.nfft]
        )
        independent = m * backend.xp.asarray(_independent_share(settings, chunk.census))
        gaussian = ab_cd + sum_cancels * ac_bd + difference_cancels * ad_bc
        others = sum_cancels + difference_cancels
        cumulant = ((independent + others) * abcd - independent * gaussian) / (independent - 1)
    mantissa, exponent = settings.scale(4)
    gains = np.ldexp(mantissa, exponent + 2 * chunk.exponents[:, :2].sum(axis=1))
    return cumulant * backend.xp.asarray(gains[:, None, None])


def _cancels(settings: Settings) -> Vector:
    """1 for each sum of two bins that lies within the taper's reach of zero."""
    reach = abs(np.fft.fft(settings.taper**2, settings.nfft)) ** 2 / settings.taper_sum(4)
    return np.asarray(reach > _OVERLAP_OF_BINS, float)


def _independent_share(settings: Settings, census: Census) -> Vector:
    shares = independent_segments(settings, census) / census.counts.clip(1)
    return np.reshape(shares, (-1, 1, 1))


def _jackknife(formula: Any, total: Totals, blocks: list[Totals], xp: Any) -> Array:
    """With Student's allowance for so few blocks, 1.96 errors still cover 95%."""
    whole = formula(total)
    squares = 0
    for block in blocks:
        squares += (formula({name: total[name] - block[name] for name in total}) - whole) ** 2
    count: Array = sum(block["count"] > 0 for block in blocks)
    return xp.sqrt(squares * (count - 1) ** 2 / (count * (count - 3).clip(1)))
