"""A stream as plain arrays and settings, for a pickle. See `base.pickles`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...backends.arrays import on_its_device
from ...backends.survey import BOUNDS, empty_summary
from ...base.checks import on_host
from ...base.settings import Settings
from ..grid import Tile
from ..scheduling.job import Execution, Job
from ..signals.foreign_arrays import is_cupy
from ..sources.census import SILENT, Census
from ..sources.kinds import plain_source
from ..sources.segments import rounding_of
from ..sums.recipe import Recipe
from ..sums.routes import ROUTES
from ..sums.tally import Tally
from .stream import Stream

_PLAIN = "head", "waiting", "samples", "backend", "continues", "is_pooled", "is_closed"


def state_of(stream: Stream) -> dict[str, Any]:
    job = stream.job
    like = stream.job.source.signal
    return {name: getattr(stream, name) for name in _PLAIN} | {
        "settings": stream.settings.as_dict(),
        "shape": like.shape,
        "dtype": like.dtype.str,
        "route": job.routes[0].name,
        "tile_shape": job.tile_shape,
        "census": stream.tallies[0].census.as_dict() if stream.tallies else None,
        "tiles": [
            (tally.tile.axes, {moment.name: arrays for moment, arrays in tally.sums.items()})
            for tally in stream.tallies
        ],
    }


def stream_of(
    state: dict[str, Any], settings: Settings, recipe: Recipe, execution: Execution
) -> Stream:
    device_array = state["head"] if is_cupy(state["head"]) else None
    like = Stream.stand_in(state["shape"], state["dtype"], device_array, settings.nperseg)
    (route,) = (route for route in ROUTES if route.name == state["route"])
    job = Job(
        plain_source(like, settings, rounding=rounding_of(like.dtype)),
        recipe,
        execution,
        (route,),
        state["tile_shape"],
    )
    moments = {moment.name: moment for moment in recipe.all_moments}
    tallies = []
    for axes, sums in state["tiles"]:
        tile = Tile(settings, job.whole.channels, tuple(axes))
        # A moment that is no longer needed is dropped, and one that is new starts from nothing.
        by_moment = {moments[name]: arrays for name, arrays in sums.items() if name in moments}
        for moment in recipe.moments_of(tile):
            if moment not in by_moment and (blank := moment.blank(tile)):
                with on_its_device(device_array):
                    by_moment[moment] = list(map(like.xp.asarray, blank))
        tallies.append(Tally(recipe, route, tile, Census(**state["census"]), by_moment))
    return Stream(job, tallies=tuple(tallies), **{name: state[name] for name in _PLAIN})


def state_of_relic(relic: Any) -> dict[str, Any]:
    """The same state, from what a pickle of version 0 holds."""
    job = relic.job
    like = relic.job.source.signal
    settings = job.source.settings
    state = {name: getattr(relic, name, name == "continues") for name in _PLAIN} | {
        "settings": settings.as_dict(),
        "shape": job.source.shape,
        "dtype": like.dtype,
        "route": job.routes[0].name,
        "tile_shape": job.tile_shape,
    }
    tiles = [(tally.tile.axes, _sums_of_relic(tally)) for tally in relic.tallies]
    for axes, sums in tiles:  # tiles outside the domain kept no margins
        for d in range(len(job.estimator.margins)):
            name = f"leg{d}^2"
            alike = [other[name] for tile, other in tiles if tile[d] == axes[d] and name in other]
            blank = np.full(
                (len(job.source.legs), len(Tile(settings, slice(0, 1), axes).raw_bins[d])), np.nan
            )
            sums.setdefault(name, alike[0] if alike else [blank])
    return state | {"tiles": tiles, "census": _census_of_relic(relic, settings) if tiles else None}


def _sums_of_relic(tally: Any) -> dict[str, list[Any]]:
    moments = tally.estimator.moments + tally.estimator.margins
    sums = {}
    names = dict.fromkeys(getattr(moment, "name", "cumulant") for moment in moments)
    for name, arrays in zip(names, tally.sums, strict=False):
        if name == "cumulant" and len(arrays) > 1:  # each plane's two second moments lay apart
            arrays = [arrays[0], *(np.concatenate(arrays[k::2], axis=1) for k in (1, 2))]
        sums[name] = arrays
    return sums


def _census_of_relic(relic: Any, settings: Settings) -> dict[str, Any]:
    old = vars(relic.tallies[0].census)
    counts = old["counts"]
    varies = old["varies"]
    seen = np.full(len(counts), (relic.samples - relic.waiting.shape[1]) // settings.hop)
    level = on_host(relic.head)[:, :1] if relic.head.shape[1] else np.zeros((len(counts), 1))
    summary = empty_summary(*varies.shape)
    bounds = np.nan_to_num(np.stack([-level.real, level.real, -level.imag, level.imag], axis=-1))
    summary[..., BOUNDS] = np.where(varies[..., None], 1, bounds)
    # Which segments overlapped is known only if none is missing.
    pairs = np.where((counts == seen)[:, None], settings.unbroken_pairs(counts), np.nan)
    edge = np.ones((len(counts), min(settings.neighbours, seen[0])), bool)
    exponents = np.where(old["exponents"] <= -1000, SILENT, old["exponents"])
    return Census(exponents, summary, seen, counts, pairs, edge, edge).as_dict()
