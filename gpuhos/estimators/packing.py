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
from ..engine.signals.stretches import segments_if_split
from ..engine.sources.census import Census
from ..engine.sums.output import Output
from ..results import Coherence, Polyspectrum
from ..results.gridded import Gridded
from ..statistics.doubts import SignificanceWarning
from ..statistics.evidence import BLOCK_FIELDS, ROBUST_FIELDS, Evidence

CONSTANT = "is constant, or is nothing but what detrend takes off"


def as_spectrum(output: Output, call: Call, *, cumulant: bool = False) -> Polyspectrum:
    if call.settings.order == 3:
        kind = "bispectrum"
    else:
        kind = "trispectrum" if cumulant else "polyspectrum"
    spread = output.arrays.get("spread")
    stderr = None if spread is None else shaped(spread, call)
    result = Polyspectrum(stderr=stderr, **common_fields(output, call, kind))
    if spread is not None:
        _divide_by_terms(spread, result, call)
    elif output.tile.shape == call.source.whole.shape:  # one piece of many does not say it again
        warn_of_no_values(call, output.census.counts == 0, "has no segment without a gap")
    return result


def _divide_by_terms(spread: Array, result: Gridded, call: Call) -> None:
    planes = result._planes
    xp = call.source.signal.xp
    budget = min(call.execution.max_memory or 16 * MIB, 16 * MIB)
    lacking = np.array([law.has_too_few for law in planes.laws])[planes.kinds]
    # For counts, the spread is that of each segment's mean over the window, and not of its terms.
    is_by_segment = call.settings.poisson and not call.settings.kernel.is_point
    if is_by_segment:
        lacking |= planes.effective_segments(call.settings.order) < 1.5
    for kind, index, bins in planes.blocks(budget // 256):
        terms = planes.laws[kind].at(bins).terms
        if is_by_segment:
            first = int(np.argmax(planes.kinds == kind))
            one = planes.law_of_one_segment(kind).at(bins).shape[0]
            terms = np.where(lacking[first], np.nan, terms / one)
        divisor = np.sqrt(terms - 1)
        with on_its_device(spread):
            where = index if isinstance(spread, np.ndarray) else (xp.asarray(index[0]), index[1])
            spread[where] /= divisor if isinstance(spread, np.ndarray) else xp.asarray(divisor)
        release_pages(spread)
    _warn_of_lacking(result, lacking, "stderr")


def _warn_of_lacking(result: Gridded, lacking: Vector, what: str) -> None:
    if lacking.any():
        places = checks.abridged([result._place(k) for k in np.flatnonzero(lacking).tolist()], 4)
        where = f" in {places}" if places else ""
        problem = f"there are too few independent segments{where}, so {what} is NaN"
        checks.warn(SignificanceWarning.of("few segments", problem, "use a smaller nperseg"))


def warn_of_no_values(call: Call, channels: Vector, why: str) -> None:
    """`channels` is a mask, and `why` ends a sentence that starts with the first of them."""
    if not channels.any():
        return
    frames = len(call.frames.times) if call.frames else 1
    channel, frame = divmod(int(channels.argmax()), frames)
    if call.channels:
        name = call.channels[channel]
    else:
        name = f"channel {channel}" if len(channels) > frames else "the signal"
    if call.frames:
        name += f", in the frame at {call.frames.times[frame]:g},"
    others = f", and so are those of {channels.sum() - 1} more" if channels.sum() > 1 else ""
    problem = f"{name} {why}, so its values are NaN{others}"
    checks.warn(SignificanceWarning.of("no values", problem, "mend it, or leave it out"))


def warn_of_losses(output: Output, call: Call) -> None:
    """Of an empty domain, and of segments that a fixed grid has lost to gaps."""
    source = call.source
    settings = call.settings
    if not source.whole.is_wanted:
        problem = f"no point of bands={settings.bands} is in domain={settings.domain!r}"
        advice = "choose bands whose sum is below the Nyquist frequency, or another domain"
        checks.warn(SignificanceWarning.of("no values", f"{problem}, so all are NaN", advice))
    counts = output.census.counts
    if settings.nan_policy != "omit" or call.is_quiet or not source.cuts_segments:
        return
    sparse = np.flatnonzero(2 * counts <= output.census.seen)
    if len(sparse):
        fitting = segments_if_split(source.signal, source.legs[sparse], *source.width_and_hop)
        worst = np.argmax(fitting - 2 * counts[sparse])
        if fitting[worst] > max(1, 2 * counts[sparse[worst]]):
            problem = (
                f"nan_policy='omit' keeps {counts[sparse[worst]]} segments of its fixed grid, "
                f"where {fitting[worst]} would fit between the gaps"
            )
            remedy = {"nan_policy": "split"}
            checks.warn(
                SignificanceWarning.of("lost segments", problem, "use nan_policy='split'", remedy)
            )


def as_coherence(output: Output, call: Call, norm: str) -> Coherence:
    kind = "bicoherence" if call.settings.order == 3 else "tricoherence"
    result = Coherence(norm=norm, **coherence_fields(output, call, kind))
    blank_unaveraged(output, call, result)
    return result


def blank_unaveraged(output: Output, call: Call, result: Gridded) -> None:
    """One product has a coherence of 1, whatever the signal. `nan_policy` may leave only one."""
    counts = output.census.counts
    settings = result.settings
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
    warn_of_no_values(call, ~output.census.is_alive & ~lacking, CONSTANT)


def refuse_one_segment(settings: Any, problem: str) -> None:
    raise ValueError(
        f"with one segment (nperseg={settings.nperseg}) and no smoothing, {problem}; "
        "use a smaller nperseg, or smooth=5 or more"
    )


def coherence_fields(output: Output, call: Call, kind: str) -> dict[str, Any]:
    order = call.settings.order
    arrays = {
        name: shaped(array, call) for name, array in output.arrays.items() if name != "values"
    }
    fields = common_fields(output, call, kind)
    evidence = fields["_evidence"]
    for name in (*ROBUST_FIELDS, *BLOCK_FIELDS, "probes", "block_counts"):
        if name in arrays:
            evidence[name] = arrays[name]
    for name, array in _from_samples(output.census, call):
        evidence[name] = shaped(array, call)
    if lagged := [arrays[name] for leg in range(order) if (name := f"lagged{leg}") in arrays]:
        evidence["lagged"] = tuple(lagged)
    if f"power{order - 1}" in arrays:
        evidence["closing_power"] = arrays[f"power{order - 1}"]
    # Where the legs are alike, each axis is the start of the first.
    power = tuple(
        arrays[f"power{leg}"] if f"power{leg}" in arrays else arrays["power0"][..., : len(bins)]
        for leg, bins in enumerate(output.tile.axes)
    )
    return fields | {
        "power": power,
        "biphase": arrays["biphase"],
        "kim_powers": arrays.get("kim_powers"),
    }


def _from_samples(census: Census, call: Call) -> Iterator[tuple[str, Vector]]:
    source = call.source
    summary = census.summary
    m0, m1, m2, m3 = np.moveaxis(summary[..., MOMENTS], -1, 0)
    inflation = np.where(summary[..., LOUDEST] > 0, m0 * m3 / np.maximum(m1 * m2, 1e-300), 1)
    worst = np.arange(len(summary)), inflation.argmax(axis=1)
    segment, within = np.divmod(summary[..., PLACE][worst], 1)
    trial, segment = np.divmod(segment, source.per_trial if source.signal.trials > 1 else np.inf)
    width, hop = source.width_and_hop
    trial, place = source.signal.origins(source.legs[:, 0], trial, segment * hop + within * width)
    yield "loudness", np.c_[inflation[worst], place, trial]
    if call.settings.poisson:
        yield "events", summary[:, 0, TOTAL] * width / census.counts.clip(1)


def shaped(array: Array, call: Call) -> Array:
    """With the result's leading axes in place of the channels."""
    return array.reshape((*call.source.shape, *array.shape[1:]))


def common_fields(output: Output, call: Call, kind: str) -> dict[str, Any]:
    source = call.source
    census = output.census
    values = output.arrays["values"]
    is_cross = source.is_cross
    evidence = Evidence()
    if not np.array_equal(census.pairs, call.settings.unbroken_pairs(census.counts)):
        evidence["overlaps"] = shaped(census.pairs, call)
    if call.redundancy > 1:
        evidence["redundancy"] = np.full(source.shape, call.redundancy)
    if output.tile.shape == source.whole.shape:
        warn_of_losses(output, call)
    return {
        **(call.frames._asdict() if call.frames else {}),
        "kind": f"cross-{kind}" if is_cross else kind,
        "values": values if values is call.execution.out else shaped(values, call),
        "freqs": output.tile.freqs,
        "nsegments": segments_used(census.counts, source.shape),
        "backend": output.backend,
        "settings": call.settings,
        "channels": call.channels,
        "units": call.units,
        "time_unit": call.time_unit,
        "signals": shaped(source.legs, call) if is_cross else None,
        "_evidence": evidence,
    }


def segments_used(counts: Vector, shape: tuple[int, ...]) -> int | Vector:
    return int(counts[0]) if (counts == counts[0]).all() else counts.reshape(shape)
