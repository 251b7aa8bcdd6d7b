"""The engine's output, packed as a public result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arguments.calls import Call
from ..backends.arrays import on_its_device
from ..backends.survey import LOUDEST, MOMENTS, PLACE, TOTAL
from ..base import checks
from ..base.limits import MIB, release_pages
from ..base.types import Array, Vector
from ..engine.sources.census import Census
from ..engine.sums.output import Output
from ..results import Coherence, Polyspectrum
from ..results.gridded import Gridded
from ..statistics.assumptions import SignificanceWarning
from ..statistics.evidence import Evidence


def as_spectrum(output: Output, call: Call, *, cumulant: bool = False) -> Polyspectrum:
    order, spread = call.settings.order, output.arrays.get("spread")
    kind = "bispectrum" if order == 3 else "trispectrum" if cumulant else "polyspectrum"
    stderr = None if spread is None else shaped(spread, call)
    result = Polyspectrum(stderr=stderr, **common_fields(output, call, kind))
    if spread is not None:
        _divide_by_terms(spread, result, call)
    return result


def _divide_by_terms(spread: Array, result: Gridded, call: Call) -> None:
    planes, xp = result._planes, call.source.signal.xp
    budget = min(call.execution.max_memory or 16 * MIB, 16 * MIB)
    lacking = np.array([law.has_too_few for law in planes.laws])[planes.kinds]
    # For counts, the spread is that of each segment's mean over the window, and not of its terms.
    is_by_segment = call.settings.poisson and not call.settings.kernel.is_point
    if is_by_segment:
        lacking |= planes.worth(call.settings.order) < 1.5
    for kind, index, bins in planes.blocks(budget // 256):
        terms = planes.laws[kind].at(bins).terms
        if is_by_segment:
            first = int(np.argmax(planes.kinds == kind))
            one = planes.law(first, 1, 0 * planes.pairs[first]).at(bins).shape[0]
            terms = np.where(lacking[first], np.nan, terms / one)
        divisor = np.sqrt(terms - 1)
        with on_its_device(spread):
            where = index if isinstance(spread, np.ndarray) else (xp.asarray(index[0]), index[1])
            spread[where] /= divisor if isinstance(spread, np.ndarray) else xp.asarray(divisor)
        release_pages(spread)
    _warn_of_lacking(result, lacking, "stderr")


def _warn_of_lacking(result: Gridded, lacking: Vector, what: str) -> None:
    if lacking.any():
        places = [result._place(int(k)) for k in np.flatnonzero(lacking)[:4]]
        more = f" and {lacking.sum() - 4} more" * bool(lacking.sum() > 4)
        where = f" in {'; '.join(places)}{more}" * any(places)
        checks.warn(
            f"there are too few independent segments{where}, so {what} is NaN; "
            "use a smaller nperseg",
            SignificanceWarning,
        )


def as_coherence(output: Output, call: Call, norm: str) -> Coherence:
    kind = "bicoherence" if call.settings.order == 3 else "tricoherence"
    result = Coherence(norm=norm, **coherence_fields(output, call, kind))
    blank_unaveraged(output, result)
    return result


def blank_unaveraged(output: Output, result: Gridded) -> None:
    """One product has a coherence of 1, whatever the signal. `nan_policy` may leave only one."""
    counts, settings = output.census.counts, result.settings
    lacking = counts <= settings.kernel.is_point
    if lacking.all():
        refuse_one_segment(settings, "bicoherence is 1 everywhere")
    for channel in np.flatnonzero(lacking & (counts > 0)).tolist():
        index = tuple(map(int, np.unravel_index(channel, result._leading)))
        for name in output.recipe.fields:
            array = output.arrays[name]
            with on_its_device(array):
                array[index if array is result.values else channel] = np.nan
    _warn_of_lacking(result, lacking, "the coherence")


def refuse_one_segment(settings: Any, problem: str) -> None:
    raise ValueError(
        f"with one segment (nperseg={settings.nperseg}) and no smoothing, {problem}; "
        "use a smaller nperseg, or smooth=5 or more"
    )


def coherence_fields(output: Output, call: Call, kind: str) -> dict[str, Any]:
    arrays = {
        name: shaped(array, call) for name, array in output.arrays.items() if name != "values"
    }
    fields = common_fields(output, call, kind)
    fields["_evidence"] |= {
        name: arrays[name] for name in ("z", "squared_realness", "probes") if name in arrays
    }
    fields["_evidence"] |= {
        name: shaped(array, call) for name, array in _from_samples(output.census, call)
    }
    power = tuple(arrays[f"power{d}"] for d in range(call.settings.order - 1))
    return fields | {
        "power": power,
        "biphase": arrays["biphase"],
        "kim_powers": arrays.get("kim_powers"),
    }


def _from_samples(census: Census, call: Call) -> Iterator[tuple[str, Vector]]:
    source, summary = call.source, census.summary
    m0, m1, m2, m3 = np.moveaxis(summary[..., MOMENTS], -1, 0)
    inflation = np.where(summary[..., LOUDEST] > 0, m0 * m3 / np.maximum(m1 * m2, 1e-300), 1)
    worst = np.arange(len(summary)), inflation.argmax(axis=1)
    segment, within = np.divmod(summary[..., PLACE][worst], 1)
    trial, segment = np.divmod(segment, source.per_trial if source.signal.trials > 1 else np.inf)
    width, hop = source.width_and_hop
    place = segment * hop + within * width + source.signal.first_samples(source.legs[:, 0])
    yield "loudness", np.c_[inflation[worst], place, trial - (source.signal.trials == 1)]
    if call.settings.poisson:
        yield "events", summary[:, 0, TOTAL] * width / census.counts.clip(1)


def shaped(array: Array, call: Call) -> Array:
    """With the result's leading axes in place of the channels."""
    return array.reshape((*call.source.shape, *array.shape[1:]))


def common_fields(output: Output, call: Call, kind: str) -> dict[str, Any]:
    source, census, values = call.source, output.census, output.arrays["values"]
    is_cross = not source.is_own_rows and (source.legs != source.legs[:, :1]).any()
    evidence = Evidence()
    if not np.array_equal(census.pairs, call.settings.unbroken_pairs(census.counts)):
        evidence["overlaps"] = shaped(census.pairs, call)
    return {
        "kind": f"cross-{kind}" if is_cross else kind,
        "values": values if values is call.execution.out else shaped(values, call),
        "freqs": output.tile.freqs,
        "nsegments": segments_used(census.counts, source.shape),
        "backend": output.backend,
        "settings": call.settings,
        "times": call.times,
        "channels": call.channels,
        "signals": shaped(source.legs, call) if is_cross else None,
        "_evidence": evidence,
    }


def segments_used(counts: Vector, shape: tuple[int, ...]) -> int | Vector:
    return int(counts[0]) if (counts == counts[0]).all() else counts.reshape(shape)
