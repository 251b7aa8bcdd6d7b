"""The path that the public functions share: from arguments to a source, and on to a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from . import checks, formulas
from .backends.arrays import on_its_device
from .engine.estimator import Estimator
from .engine.options import parse_execution, parse_settings
from .engine.output import Piece, margin_name
from .engine.run import Job, compute
from .engine.signals import Channels, Signal, Stacked, refuse_empty
from .engine.source import Source
from .results import Coherence, Polyspectrum
from .results.base import on_host
from .settings import Settings

NORMS = ("kim-powers", "haubrich", "hagihira", "threenorm")


def signal_of(x: Any, options: Mapping[str, Any], name: str = "x") -> Channels:
    signal = Channels(x, options.get("axis", -1), name)
    refuse_empty(signal)
    return signal


def own_source(x: Any, fs: float, order: int, options: Mapping[str, Any]) -> Source:
    """Each channel of x with itself."""
    signal = signal_of(x, options)
    return Source.of(signal, parse_settings(options, fs, order, signal))


def cross_source(
    x: Any, y: Any, z: Any, fs: float, triples: Any, options: Mapping[str, Any]
) -> Source:
    """Three signals, or triples of the channels of one. No row is transformed twice."""
    if (y is None, z is None) != (triples is not None,) * 2:
        raise TypeError("pass either the signals x, y and z, or x and triples=; name fs as fs=")
    first = signal_of(x, options)
    settings = parse_settings(options, fs, 3, first, cross=True)
    if triples is not None:
        legs = _triples(triples, first)
        return Source(first, settings, legs, (len(legs),))

    signals, distinct = [first], [first]
    for name, array in ("y", y), ("z", z):
        new = signal_of(array, options, name)
        signals.append(next((old for old in distinct if _is_same(old, new)), new))
        distinct += [new] if signals[-1] is new else []
    stacked = Stacked(distinct)
    numbers = [
        stacked.offsets[distinct.index(s)] + np.arange(s.rows).reshape(s.shape) for s in signals
    ]
    try:
        legs = np.stack(np.broadcast_arrays(*numbers), axis=-1)
    except ValueError:
        raise ValueError(
            f"x, y and z have channels of shapes {', '.join(str(s.shape) for s in signals)}, "
            "which do not broadcast; give them the same channels"
        ) from None
    settings = parse_settings({**options, "nperseg": settings.nperseg}, fs, 3, stacked, cross=True)
    return Source(stacked, settings, legs.reshape(-1, 3), legs.shape[:-1])


def _triples(triples: Any, signal: Signal) -> np.ndarray[Any, Any]:
    legs = checks.real_array("triples", triples)
    if len(signal.shape) != 1:
        raise ValueError(
            f"triples needs a 2-D x, and x has {len(signal.shape) + 1} axes; reshape it"
        )
    if (
        legs.ndim != 2
        or legs.shape[1] != 3
        or (legs % 1).any()
        or not ((legs >= -signal.rows) & (legs < signal.rows)).all()
    ):
        raise ValueError(
            f"triples={checks.shown(triples)} is impossible; "
            f"pass a list of three channel numbers each, from 0 to {signal.rows - 1}"
        )
    return np.asarray(legs % signal.rows, int)


def _is_same(a: Channels, b: Channels) -> bool:
    """The null distribution depends on which legs are one signal, even if passed as copies."""
    if a.array is b.array:
        return True
    if not all(isinstance(s.array, a.xp.ndarray) for s in (a, b)) or a.array.shape != b.array.shape:
        return False
    rows, block = np.arange(a.rows), max(1, (1 << 16) // a.rows)
    spans = ((start, start + block) for start in range(0, a.length, block))
    with on_its_device(a.device_array):
        return all(
            a.xp.array_equal(a.read(rows, *s), b.read(rows, *s), equal_nan=True) for s in spans
        )


def run(source: Source, estimator: Estimator, options: Mapping[str, Any]) -> Piece:
    job = Job(source, estimator, parse_execution(options))
    if source.signal.is_dask:
        from .engine.cluster import compute_on_cluster

        return compute_on_cluster(job)
    return compute(job)


def spectrum(
    source: Source, options: Mapping[str, Any], *, cumulant: bool = False, stderr: bool = False
) -> Polyspectrum:
    if stderr:
        _refuse_unaveraged(
            source.settings, source.segments, "stderr=True has no scatter to measure"
        )
    estimator = formulas.spectrum(source.settings, cumulant=cumulant, stderr=stderr)
    return as_spectrum(run(source, estimator, options), source, cumulant=cumulant)


def coherence(source: Source, options: Mapping[str, Any], norm: formulas.Norm) -> Coherence:
    checks.choice("norm", norm, NORMS)
    check_coherence(source.settings, source.segments)
    return as_coherence(
        run(source, formulas.coherence(source.settings.order, norm), options), source, norm
    )


def check_coherence(settings: Settings, segments: int) -> None:
    _refuse_unaveraged(settings, segments, "bicoherence is 1 everywhere")


def _refuse_unaveraged(settings: Settings, segments: int, problem: str) -> None:
    if segments == 1 and settings.kernel.is_point:
        raise ValueError(
            f"with one segment (nperseg={settings.nperseg}) and no smoothing, {problem}; "
            "use a smaller nperseg, or smooth=5 or more"
        )
    weights = settings.kernel.weights
    if weights is not None and weights.min() < 0:
        raise ValueError(
            f"smooth={checks.shown(settings.smooth)} has weights of both signs, so it is not a "
            "mean of powers; use weights that are not negative"
        )


def as_spectrum(piece: Piece, source: Source, *, cumulant: bool = False) -> Polyspectrum:
    order = source.settings.order
    kind = "bispectrum" if order == 3 else "trispectrum" if cumulant else "polyspectrum"
    result = Polyspectrum(values=_shaped(piece, "values", source), **_common(piece, source, kind))
    if "spread" not in piece.arrays:
        return result
    spread = _shaped(piece, "spread", source)
    divisor = result._by_channel(lambda null, _: np.sqrt(null.independent_terms - 1))
    with on_its_device(spread):
        spread /= on_host(divisor) if isinstance(spread, np.ndarray) else divisor
    return replace(result, stderr=spread)


def as_coherence(piece: Piece, source: Source, norm: str) -> Coherence:
    order = source.settings.order
    if np.max(piece.census.counts) == 1:  # nan_policy="omit" may have left a single segment
        check_coherence(source.settings, 1)
    return Coherence(
        norm=norm,
        power=tuple(_shaped(piece, margin_name(d), source) for d in range(order - 1)),
        **{name: _shaped(piece, name, source) for name in formulas.coherence(order, norm).fields},  # type: ignore[arg-type]
        **_common(piece, source, "bicoherence" if order == 3 else "tricoherence"),
    )


def _shaped(piece: Piece, name: str, source: Source) -> Any:
    array = piece.arrays[name]
    shape = (
        *source.shape,
        *array.shape[-1 if name.startswith("power") else 1 - source.settings.order :],
    )
    return array if tuple(array.shape) == shape else array.reshape(shape)


def _common(piece: Piece, source: Source, kind: str) -> dict[str, Any]:
    counts, is_cross = piece.census.counts, (source.legs != source.legs[:, :1]).any()
    return {
        "kind": f"cross-{kind}" if is_cross else kind,
        "freqs": piece.tile.freqs,
        "nsegments": int(counts[0])
        if (counts == counts[0]).all()
        else counts.reshape(source.shape),
        "backend": piece.backend,
        "settings": source.settings,
        "signals": source.legs.reshape(*source.shape, -1) if is_cross else None,
    }
