"""A few numbers that sum up a bispectrum, for classification. The planes are never held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, Unpack

import numpy as np

from ..arguments import calls, mne_objects
from ..arguments.inputs import UNSTATED, Samples, open_input, rate
from ..arguments.option_groups import Grid, Progress, Running, Scaling, Segmenting
from ..arguments.signatures import public
from ..backends.protocol import Quotient
from ..base import checks
from ..base.types import Array, Vector
from ..engine.compute import compute
from ..engine.grid import Tile
from ..engine.sources.census import Census
from ..engine.sums.moments import Product
from ..engine.sums.recipe import Recipe, Reduction, Sums, unit_gains
from ..results import Features
from . import formulas, packing
from .formulas import Norm
from .spectra import refuse_unaveraged

NAMES = (
    *("sum", "mean", "max", "mean_log", "entropy1", "entropy2", "entropy3"),
    *("centroid1", "centroid2", "diagonal_mean_log", "diagonal_centroid", "phase_entropy"),
)
Band = tuple[float, float]

_PHASE_BINS = 32
_TOTALS = (
    *("a", "a²", "a³", "a ln a", "a² ln a", "a³ ln a", "ln a", "f1 a", "f2 a"),
    *("diagonal a", "diagonal ln a", "diagonal f a"),
)
_FORMULA_ARRAYS = 5
_TINY = 1e-300


class FeatureOptions(Segmenting, Grid, Scaling, Running, Progress):
    pass


@public
def features(
    x: Samples,
    fs: float = UNSTATED,
    *,
    regions: Mapping[str, Any] | None = None,
    norm: Norm | None = None,
    frame: int | None = None,
    hop: int | None = None,
    **options: Unpack[FeatureOptions],
) -> Features:
    """Sum up each series' bispectrum in twelve numbers, such as its entropies and its centroid.

    A constant series gives NaN, with a warning, and so does one with a gap unless `nan_policy` says
    what to do. The trials of an MNE ``Epochs`` are kept apart unless `epochs` is given.

    Parameters
    ----------
    regions : dict, optional
        For each name, `bands` such as ``[(8, 13), (1, 4)]``, or one ``(low, high)`` for the sum
        f1 + f2. By default, the principal domain without f2 = 0.
    norm : str, optional
        Sum up the squared bicoherence under this norm, in place of the bispectrum's magnitude.

    Returns
    -------
    Features
        ``values[..., feature]``, with their `names`. ``sum``, ``mean`` and ``max`` have the
        bispectrum's units, and the centroids are frequencies. The entropies lie from 0 to 1.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=(3, 4096))
    >>> gpuhos.features(x, 100, regions={"slow": (0, 20), "fast": (20, 50)}).to_pandas().shape
    (3, 24)
    """
    if norm is not None:
        checks.choice("norm", norm, formulas.NORMS)
    if hop is not None and frame is None:
        raise ValueError(f"hop={hop} is the distance between frames; pass frame= too")
    given: dict[str, Any] = dict(options)
    wiring = _wiring(x, fs, given)
    drops_gappy = given.get("nan_policy", "raise") == "raise" and not wiring.has_marked_gaps
    if drops_gappy:
        given["nan_policy"] = "omit"

    plans = []
    for name, region in _checked_regions(regions).items():
        band = tuple(region.tolist()) if region.shape == (2,) else None
        chosen = given | {"bands": region.tolist()} if region.ndim == 2 else given
        try:
            call = (
                calls.sliding(wiring, frame, hop, chosen)
                if frame
                else calls.segmented(wiring, chosen)
            )
            is_empty = not _points(call.source.whole, band)[0].size
        except ValueError as error:
            if not str(error).startswith("bands") or not name:
                raise
            raise ValueError(f"regions[{name!r}] is impossible: {error}") from None
        if is_empty:
            raise ValueError(
                f"regions[{name!r}]={region.tolist()} holds no point; widen it, or raise nperseg"
            )
        if norm:
            refuse_unaveraged(call.settings, call.source.segments, "bicoherence is 1 everywhere")
        plans.append((name, band, call))

    tables = []
    for _, band, call in plans:
        output = compute(call.job(_recipe(norm, band)))
        tables.append(_finished(output.arrays, output.census, call, band, norm))
    values = np.concatenate(tables, axis=1)
    census = output.census
    is_gappy = census.counts < (census.seen if drops_gappy else 2 if norm else 1)
    values[is_gappy | ~census.is_alive] = np.nan
    packing.warn_of_no_values(call, is_gappy, "has gaps (see nan_policy)")
    packing.warn_of_no_values(call, ~is_gappy & ~census.is_alive, packing.CONSTANT)
    return Features(
        kind="features",
        values=packing.shaped(values, call),
        names=feature_names(regions),
        norm=norm,
        times=call.frames.times if call.frames else None,
        nsegments=packing.segments_used(census.counts, call.source.shape),
        backend=output.backend,
        settings=replace(call.settings, nan_policy="raise") if drops_gappy else call.settings,
        channels=call.channels,
        time_unit=call.time_unit,
    )


def feature_names(regions: Mapping[str, Any] | None) -> tuple[str, ...]:
    if regions is None:
        return NAMES
    return tuple(f"{region}/{name}" for region in regions for name in NAMES)


def _wiring(x: Any, fs: float, options: Mapping[str, Any]) -> calls.Wiring:
    if not (mne_objects.is_mne(x) and hasattr(x, "events") and options.get("epochs") is None):
        return calls.own_wiring(x, fs, 3, options)
    given = open_input(x, options)
    trials = x.copy().get_data(given.rows, verbose="error")
    names = tuple(map(given.label, given.rows)) * len(trials)
    return replace(calls.own_wiring(trials, rate(fs, given), 3, {}), names=names, start=given.start)


def _checked_regions(regions: Any) -> dict[str, Vector]:
    if regions is None:
        return {"": np.empty(0)}
    if not isinstance(regions, Mapping) or not regions:
        raise ValueError(
            f"regions={checks.shown(regions)} is impossible; pass a dict such as {{'slow': (0, 8)}}"
        )
    arrays = {
        name: checks.real_array(f"regions[{name!r}]", edges) for name, edges in regions.items()
    }
    for name, edges in arrays.items():
        if edges.shape not in ((2,), (2, 2)):
            raise ValueError(
                f"regions[{name!r}]={edges.tolist()} has the wrong shape; "
                "pass (low, high) for the sum, or one such band for each axis"
            )
    return arrays


def _points(tile: Tile, band: Band | None) -> tuple[Vector, Vector, Vector]:
    """The flat places of a tile's points that are in the region, and their two frequencies."""
    settings = tile.settings
    first, second = np.broadcast_arrays(*np.ix_(*tile.axes))
    is_in = (abs(first + second) <= settings.highest_sum) | (settings.domain == "full")
    if settings.domain == "principal":
        is_in &= (first >= second) & (second > 0)
    if band is not None:
        low, high = map(settings.bins, band)
        is_in &= (first + second >= low - 1e-9) & (first + second <= high + 1e-9)
    return (
        np.flatnonzero(is_in),
        settings.frequencies(first[is_in]),
        settings.frequencies(second[is_in]),
    )


@cache
def _recipe(norm: Norm | None, band: Band | None) -> Recipe:
    moments = (Product(), *(formulas.denominator(norm, 3).moments if norm else ()))
    reductions = {
        "totals": Reduction(columns=len(_TOTALS)),
        "max": Reduction(is_maximum=True),
        "phases": Reduction(columns=_PHASE_BINS),
    }
    formula = partial(_reduced, norm, band)
    return Recipe(
        moments,
        {},
        formula,
        reductions=reductions,
        formula_arrays=_FORMULA_ARRAYS,
        is_spectrum=not norm,
    )


def _reduced(norm: Norm | None, band: Band | None, sums: Sums) -> dict[str, Array]:
    """One tile's share of the sums from which every feature follows."""
    xp = sums.backend.xp
    channels = sums.tile.shape[0]
    axes = sums.tile.axes
    places, first, second = sums.settings.kept(
        ("features", band, axes), partial(_points, sums.tile, band)
    )
    if not len(places):
        sizes = {"totals": len(_TOTALS), "max": 1, "phases": _PHASE_BINS}
        return {name: xp.zeros((channels, size)) for name, size in sizes.items()}

    def in_region(plane: Array) -> Array:
        return plane.reshape(channels, -1).take(sums.backend.constant(places), axis=1)

    ones = np.ones(channels)
    below = formulas.denominator(norm, 3).of(sums) if norm else [sums.per_channel(ones)] * 2
    squares, angles = xp.empty((2, *sums.tile.shape))
    quotient = Quotient(sums[Product()], *below)
    sums.backend.write_quotient(quotient, ones, sums.tile.region, squares, angles)
    a = in_region(squares) if norm else xp.sqrt(in_region(squares))
    log = xp.log(xp.maximum(a, _TINY))
    squared = a * a
    powers = a, squared, squared * a
    constant = sums.backend.constant
    on_diagonal = np.flatnonzero(first == second)
    diagonal, diagonal_log = (values.take(constant(on_diagonal), axis=1) for values in (a, log))
    totals = [
        *(power.sum(axis=1) for power in powers),
        *(xp.einsum("cp,cp->c", power, log) for power in powers),
        log.sum(axis=1),
        *(xp.einsum("cp,p->c", a, constant(freqs)) for freqs in (first, second)),
        diagonal.sum(axis=1),
        diagonal_log.sum(axis=1),
        (diagonal * constant(first[on_diagonal])).sum(axis=1),
    ]

    # Bins are centred on 0 and on pi. The last edge is the first one again.
    places_on_circle = in_region(angles) * (_PHASE_BINS / (2 * np.pi)) + (_PHASE_BINS + 0.5)
    bins = places_on_circle.astype(int) & (_PHASE_BINS - 1)
    bins += _PHASE_BINS * xp.arange(channels)[:, None]
    phases = xp.bincount(bins.ravel(), minlength=channels * _PHASE_BINS).reshape(channels, -1)
    return {"totals": xp.stack(totals, axis=1), "max": a.max(axis=1)[:, None], "phases": phases}


def _finished(
    arrays: Mapping[str, Array],
    census: Census,
    call: calls.Call,
    band: Band | None,
    norm: str | None,
) -> Vector:
    """``[series, feature]``."""
    totals = dict(zip(_TOTALS, checks.on_host(arrays["totals"]).T, strict=True))
    phases = checks.on_host(arrays["phases"])
    _, first, second = _points(call.source.whole, band)
    points = len(first)
    diagonal_points = (first == second).sum() or np.nan
    with np.errstate(all="ignore"):
        gain = 1 if norm else abs(unit_gains(call.settings, census, range(3)))
        shares = phases / points
        found = {
            "sum": gain * totals["a"],
            "mean": gain * totals["a"] / points,
            "max": gain * checks.on_host(arrays["max"])[:, 0],
            "mean_log": np.log(gain) + totals["ln a"] / points,
            "centroid1": totals["f1 a"] / totals["a"],
            "centroid2": totals["f2 a"] / totals["a"],
            "diagonal_mean_log": np.log(gain) + totals["diagonal ln a"] / diagonal_points,
            "diagonal_centroid": totals["diagonal f a"] / totals["diagonal a"],
            "phase_entropy": 0
            - (shares * np.log(shares.clip(_TINY))).sum(axis=1) / np.log(_PHASE_BINS),
        }
        # With q = a^p / S, the entropy is ln S - p sum(a^p ln a) / S.
        for p, power in enumerate(("a", "a²", "a³"), 1):
            entropy = np.log(totals[power]) - p * totals[f"{power} ln a"] / totals[power]
            found[f"entropy{p}"] = entropy / np.log(points)
    return np.column_stack([found[name] for name in NAMES])
