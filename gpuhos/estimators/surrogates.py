"""Testing a bicoherence, or a comodulogram, against surrogate signals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from .. import backends
from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Scaling
from ..arguments.signatures import public, refuse_unknown
from ..base import checks
from ..base.limits import refuse_longer_than_allowed
from ..base.types import Vector
from ..engine.scheduling.job import Execution
from ..engine.scheduling.passes import progress_bar
from ..engine.signals.rows import EVERY
from ..engine.sources import kinds
from ..engine.sources.centred import LessMeanTrial
from ..results import Coherence
from ..statistics.doubts import SignificanceWarning
from ..statistics.surrogates import METHODS
from . import coherence, formulas, pac_formulas
from .phase_amplitude import PacOptions, PairPlan
from .ranking import Ranking, batches, values_of

_CALL_PRODUCTS = 1e6
"""The least that one surrogate costs, in products."""
_COPIES = {"phase": 9, "iaaft": 13, "segment": 3, "shuffle": 4}
"""Of the samples, that each method holds at once, as `tracemalloc` shows."""
_POINT_BYTES = 48
"""For each point: a surrogate's value in two copies, the bar that it must pass, and the rank."""
_SHARED_LOUDNESS = 1.3
"""In the variance of the mean product. It makes about one record in four show a false peak."""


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
    method : {"phase", "iaaft", "segment", "shuffle"}
        The null. ``"phase"``: a stationary Gaussian signal with this spectrum. ``"iaaft"``: such a
        signal, passed through a fixed monotonic function. ``"segment"``: segments whose biphases
        are independent, whatever their amplitudes. ``"shuffle"``, between channels: the factor
        that differs from the other two is independent of them.
    count : int, default 199
        The number of surrogates.
    rng : int or numpy.random.Generator, optional
        A seed gives the same surrogates on every backend.
    pairs : list of two channels each, or "all", optional
        Test the `pac` of these channels.
    norm : str, optional
        That of `bicoherence` or of `pac`; by default, its own default.

    Returns
    -------
    Coherence
        Real ``values[..., f1, f2]``, squared and with no units, with the biphase and the p-values.
        With `pairs` it is a `Comodulogram`.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> print(np.nanmin(gpuhos.surrogate_test(x, count=19, rng=0, nperseg=16).pvalues))
    0.05
    """

    checks.choice("method", method, METHODS)
    count = checks.integer("count", count, 1)
    generator = _generator(rng)
    estimate: Callable[[calls.Call], Coherence]
    if pairs is not None and triples is None:
        listed = None if isinstance(pairs, str) and pairs == "all" else pairs
        refuse_unknown(options, PacOptions.__annotations__, "with pairs")
        plan = PairPlan.of(x, fs, listed, antisymmetric, norm or "hagihira", options)
        call = plan.call
        estimate = plan.estimate
        recipe = pac_formulas.recipe(call.settings, plan.norm, plan.antisymmetric, plan.pairs)
    elif pairs is not None or antisymmetric:
        raise TypeError("pass pairs=, with antisymmetric if you wish, or else triples=")
    else:
        wiring = (
            calls.own_wiring(x, fs, 3, options)
            if triples is None
            else calls.cross_wiring(x, None, None, fs, triples, options)
        )
        call = calls.segmented(wiring, options)
        checks.choice("norm", norm or "kim-powers", formulas.NORMS)
        recipe = formulas.coherence_alone(norm or "kim-powers")

        def estimate(call: calls.Call) -> Coherence:
            return coherence.estimate(call, norm or "kim-powers")  # type: ignore[arg-type]

    shown = call.execution.progress
    call = replace(call, execution=replace(call.execution, progress=False))
    rows, legs = np.unique(call.source.legs, return_inverse=True)
    legs = legs.reshape(-1, 3)
    if method == "shuffle":
        legs = _with_odd_legs_moved(legs, len(rows), is_pac=pairs is not None)
    _refuse_too_many(call, count)
    call = replace(call, execution=_holding_surrogates(call, rows, method, count))
    result = estimate(call)
    samples = _samples(call, rows, method)
    if method == "shuffle":
        _warn_of_shared_loudness(samples, legs % len(rows))
    draw = METHODS[method](samples, call.settings)
    # Any stretches are laid out already.
    is_split = call.settings.nan_policy == "split"
    unsplit = replace(call.settings, nan_policy="omit") if is_split else call.settings
    plain = kinds.plain_source(call.source.signal, unsplit, legs.reshape(*call.source.shape, 3))
    execution = replace(call.execution, backend=result.backend.partition("+")[0])
    surrogates = replace(call, source=plain, execution=execution)
    with progress_bar(shown, lambda: count, "surrogate") as advance:
        ranking = Ranking(result.values, len(legs), call)
        for batch in batches(partial(draw, generator), count, call):
            ranking.add(values_of(batch, surrogates, recipe))
            advance(len(batch))
    ranks, maxima = ranking.on_host()
    evidence = result._evidence | {
        "ranks": ranks.reshape(result.values.shape),
        "maxima": maxima.reshape(*result._leading, count),
    }
    return replace(result, settings=replace(result.settings, null="surrogate"), _evidence=evidence)


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng={checks.shown(rng)} is not a seed; pass an integer or a Generator"
        ) from None


def _refuse_too_many(call: calls.Call, count: int) -> None:
    work = call.job(formulas.coherence_alone("kim-powers")).work + _CALL_PRODUCTS
    seconds = backends.core_seconds(count * work)
    refuse_longer_than_allowed(seconds, f"count={count} surrogates", "lower count")


def _holding_surrogates(call: calls.Call, rows: Vector, method: str, count: int) -> Execution:
    source = call.source
    samples = source.signal.trials * source.signal.length
    if method in ("segment", "shuffle"):
        samples = max(samples, source.segments * call.settings.nperseg)
    size = _COPIES[method] * len(rows) * samples * (8 if call.settings.is_real else 16)
    size += _POINT_BYTES * math.prod(source.whole.shape) + 16 * count * len(source.legs)
    return call.execution.holding(size, "the surrogates of x")


def _warn_of_shared_loudness(x: Vector, legs: Vector) -> None:
    """Shuffling parts the channels of a loud trial, so only the signal has all three legs loud."""
    if x.shape[1] < 2:
        return
    with np.errstate(all="ignore"):
        is_finite = np.isfinite(x)
        power = np.array(
            [np.where(ok, row, 0).var(axis=1) for row, ok in zip(x, is_finite, strict=True)]
        )
        power /= power.mean(axis=1, keepdims=True)
        first, second, third = power[legs.T]
        together = (first * second * third).mean(axis=1)
        apart = np.select(
            [legs[:, 1] == legs[:, 2], legs[:, 0] == legs[:, 1], legs[:, 0] == legs[:, 2]],
            [(a * b).mean(axis=1) for a, b in ((second, third), (first, second), (first, third))],
            (second * third).mean(axis=1),
        )
    if (together > _SHARED_LOUDNESS * apart).any():
        problem = (
            "some trials are loud in several channels at once, and method='shuffle' takes that for "
            "coupling"
        )
        remedy = {"method": "segment"}
        checks.warn(
            SignificanceWarning.of("uneven loudness", problem, "use method='segment'", remedy)
        )


def _samples(call: calls.Call, rows: Vector, method: str) -> Vector:
    """``[row, trial, time]``, on the host."""
    signal = call.source.signal
    if call.settings.center and signal.trials > 1:
        signal = LessMeanTrial(signal)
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
