"""Testing a bicoherence, or a comodulogram, against surrogate signals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Scaling
from ..arguments.signatures import public, refuse_unknown
from ..base import checks
from ..base.limits import refuse_larger_than_memory
from ..base.types import Vector
from ..engine.scheduling.passes import progress_bar
from ..engine.signals.rows import EVERY, Channels
from ..results import Coherence
from ..statistics.surrogates import METHODS
from . import coherence
from .phase_amplitude import PacOptions, PairPlan


class SurrogateOptions(PacOptions, Scaling):
    pass


@public
def surrogate_test(
    x: Samples,
    fs: float = UNSTATED,
    method: Literal["phase", "iaaft", "segment", "shuffle"] = "phase",
    count: int = 199,
    rng: Any = None,
    *,
    triples: Sequence[Sequence[int | str]] | None = None,
    pairs: Sequence[Sequence[int | str]] | Literal["all"] | None = None,
    antisymmetric: bool = False,
    norm: str | None = None,
    **options: Unpack[SurrogateOptions],
) -> Coherence:
    """`bicoherence`, with p-values of ``(1 + surrogates at least as large) / (1 + count)``.

    `threshold`, `significant` and `peaks` compare with each surrogate's largest value, and so hold
    the chance of any false discovery in a channel to their level.

    Parameters
    ----------
    method
        The null. ``"phase"``: a stationary Gaussian signal with this spectrum. ``"iaaft"``: such a
        signal, passed through a fixed monotonic function. ``"segment"``: segments whose biphases
        are independent, whatever their amplitudes. ``"shuffle"``, between channels: the leg that
        differs from the other two is independent of them.
    rng
        A seed or a `numpy.random.Generator`. It gives the same surrogates on every backend.
    triples
        Test the `cross_bicoherence` of these channels.
    pairs, antisymmetric
        Test the `pac` of these channels, or of ``"all"``.
    norm
        That of `bicoherence` or of `pac`; by default, its own default.
    """

    checks.choice("method", method, METHODS)
    count, generator = checks.integer("count", count, 1), _generator(rng)
    estimate: Callable[[calls.Call], Coherence]
    if pairs is not None and triples is None:
        listed = None if isinstance(pairs, str) and pairs == "all" else pairs
        refuse_unknown(options, PacOptions.__annotations__, "with pairs")
        plan = PairPlan.of(x, fs, listed, antisymmetric, norm or "hagihira", options)
        call, estimate = plan.call, plan.estimate
    elif pairs is not None or antisymmetric:
        raise TypeError("pass pairs=, with antisymmetric if you wish, or else triples=")
    else:
        wiring = (
            calls.own_wiring(x, fs, 3, options)
            if triples is None
            else calls.cross_wiring(x, None, None, fs, triples, options)
        )
        call = calls.segmented(wiring, options)

        def estimate(call: calls.Call) -> Coherence:
            return coherence.estimate(call, norm or "kim-powers")  # type: ignore[arg-type]

    shown, call = (
        call.execution.progress,
        replace(call, execution=replace(call.execution, progress=False)),
    )
    rows, legs = np.unique(call.source.legs, return_inverse=True)
    legs = legs.reshape(-1, 3)
    if method == "shuffle":
        legs = _with_odd_legs_moved(legs, len(rows), is_pac=pairs is not None)
    result = estimate(call)
    draw = METHODS[method](_samples(call, rows, method), call.settings)
    execution = replace(call.execution, backend=result.backend.partition("+")[0])
    values = result._flat(result.values)
    # A surrogate that equals the signal but for rounding must count as a tie.
    bar = values * (1 - 64 * np.finfo(values.dtype).eps)
    ranks, maxima = np.zeros(values.shape, np.int32), np.empty((len(values), count))
    with progress_bar(shown, lambda: count, "surrogate") as advance:
        for k in range(count):
            source = replace(call.source, signal=Channels(draw(generator), epochs=1), legs=legs)
            other = estimate(replace(call, source=source, execution=execution))
            theirs = other._flat(other.values)
            ranks += theirs >= bar
            maxima[:, k] = np.fmax.reduce(theirs.reshape(len(theirs), -1), axis=1, initial=0)
            advance(1)
    leading = result._leading
    evidence = result._evidence | {
        "ranks": result._shaped(ranks),
        "maxima": (maxima * (1 + 64 * np.finfo(values.dtype).eps)).reshape(*leading, count),
    }
    return replace(result, settings=replace(result.settings, null="surrogate"), _evidence=evidence)


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng={checks.shown(rng)} is not a seed; pass an integer or a Generator"
        ) from None


def _samples(call: calls.Call, rows: Vector, method: str) -> Vector:
    """``[row, trial, time]``, on the host."""
    signal, settings = call.source.signal, call.settings
    size = (
        8 * len(rows) * max(signal.trials * signal.length, call.source.segments * settings.nperseg)
    )
    refuse_larger_than_memory(
        6 * size, "the surrogates of x", "test fewer channels at a time, or use null='robust'"
    )
    x = checks.on_host(signal.read(rows, EVERY, 0, signal.length))
    if method in ("phase", "iaaft") and not np.isfinite(x).all():
        raise ValueError(
            f"method={method!r} transforms x whole, and x has gaps; use method='segment'"
        )
    return x


def _with_odd_legs_moved(legs: Vector, rows: int, *, is_pac: bool) -> Vector:
    """The leg that differs from the other two, or else the first, reads the shuffled rows."""
    if not is_pac and (legs == legs[:, :1]).all(axis=1).any():
        raise ValueError(
            "method='shuffle' tests a coupling between channels; pass triples= or pairs= of "
            "different channels, or use method='segment'"
        )
    odd = np.where(
        legs[:, 1] == legs[:, 2], 0, np.where(legs[:, 0] == legs[:, 1], 2, legs[:, 0] == legs[:, 2])
    )
    return np.asarray(legs + rows * (np.arange(3) == odd[:, None]))
