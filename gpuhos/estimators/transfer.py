"""The linear and quadratic transfer from one signal to another, and the energy that flows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
import scipy.linalg

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Progress, Running, Segmenting
from ..arguments.signatures import public
from ..backends.protocol import Backend
from ..base import checks
from ..base.types import Array, Vector
from ..engine import matrices
from ..engine.scheduling.passes import progress_bar
from ..engine.sources.census import Census, refuse_all_omitted
from ..results import QuadraticTransfer
from ..statistics.doubts import SignificanceWarning
from ..statistics.laws.robust import effective_segments
from . import packing

_EMPTY = {"float64": 1e-16, "float32": 1e-11}
"""Of the strongest bin's power. A leg with less was emptied by detrending or by a filter."""
_WORST_CONDITION = {"float64": 1e10, "float32": 1e5}
"""Of the scaled Gram matrix. Beyond it, rounding takes most of the digits of the solution."""


class TransferOptions(Segmenting, Running, Progress):
    pass


class _Fit(NamedTuple):
    """Of one channel."""

    quadratic: Vector
    linear: Vector
    explained: Vector
    unknowns: Vector
    flow: Vector
    """The sum of Re(conj L Q <X_i X_j conj X_k>)."""
    condition: Vector


@public
def quadratic_transfer(
    x: Samples,
    y: Samples,
    fs: float = UNSTATED,
    *,
    method: Literal["least-squares", "ritz"] = "least-squares",
    delay: float | None = None,
    **options: Unpack[TransferOptions],
) -> QuadraticTransfer:
    """Fit ``Y(f) = L(f) X(f) + sum of Q(f1, f2) X(f1) X(f2)``, over f1 >= f2 with f1 + f2 = f.

    Each bin has up to nperseg / 2 + 2 unknowns, and needs more independent segments than that.

    Parameters
    ----------
    method : "least-squares" or "ritz"
        ``"ritz"`` takes the products as uncorrelated (Ritz and Powers 1986), which is far off
        for a skewed input.
    delay : float, optional
        The time or the distance from x to y. It gives `growth` and `transfer` (Kim et al. 1996).

    Returns
    -------
    QuadraticTransfer
        Q as ``values[..., f1, f2]`` on signed axes, in units of y / x², and L as `linear`.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).normal(size=20_000)
    >>> result = gpuhos.quadratic_transfer(x, 0.8 * x + 0.1 * x**2, nperseg=16)
    >>> print(abs(result.linear[3]).round(1))
    0.8
    """
    checks.choice("method", method, ("least-squares", "ritz"))
    delay = None if delay is None else checks.positive("delay", delay)
    wiring = calls.joined_wiring({"x": x, "y": y}, fs, options)
    if wiring.signal.dtype.kind == "c":
        raise TypeError(f"x or y has dtype {wiring.signal.dtype}; pass real signals")
    call = calls.segmented(
        replace(wiring, legs=wiring.legs[..., [0, 1, 1]]),
        options,
        domain="full",
        scaling="spectrum",
    )
    settings = call.settings
    source = call.source
    highest = settings.nfft // 2
    if source.segments < highest // 2:
        raise _too_few(call, highest + 2, source.segments)

    work = len(source.legs) * source.segments * highest**3 / 4
    fits, census, backend = matrices.run(source, call.execution, work, partial(_fits, call, method))
    refuse_all_omitted(census)
    fit = _Fit(*map(np.array, zip(*fits, strict=True)))
    independent = np.array([_independent(call, census[[c]]) for c in range(len(fits))])
    packing.warn_of_no_values(call, ~census.is_alive, packing.CONSTANT)
    _warn_of_condition(call, fit.condition)

    def shaped(array: Vector) -> Vector:
        return np.asarray(packing.shaped(array, call))

    signed = settings.frequencies(np.arange(-highest, highest + 1))
    return QuadraticTransfer(
        kind="quadratic transfer",
        values=shaped(fit.quadratic),
        freqs=(signed, signed),
        linear=shaped(fit.linear),
        explained=shaped(fit.explained),
        explained_floor=shaped(fit.unknowns / independent.clip(1)[:, None]),
        output_freqs=signed[highest:],
        growth=None if delay is None else shaped((abs(fit.linear) ** 2 - 1) / delay),
        transfer=None if delay is None else shaped(2 * fit.flow / delay),
        method=method,
        delay=delay,
        nsegments=packing.segments_used(census.counts, source.shape),
        backend=backend,
        settings=settings,
        channels=call.channels,
        time_unit=call.time_unit,
    )


def _pairs(k: int, highest: int) -> tuple[Vector, Vector]:
    """The bins i >= j whose sum is k."""
    first = np.arange((k + 1) // 2, highest + 1)
    return first, k - first


def _independent(call: calls.Call, census: Census) -> float:
    count = census.counts[0]
    return (
        effective_segments(call.settings, count, census.pairs[0], 2) / call.redundancy
        if count
        else 0
    )


def _fits(
    call: calls.Call, method: str, backend: Backend, budget: int | None
) -> tuple[list[_Fit], Census, str]:
    source = call.source
    highest = call.settings.nfft // 2
    gram_bytes = 16 * sum((len(_pairs(k, highest)[0]) + 2) ** 2 for k in range(highest + 1))
    each_segment = matrices.segment_bytes(source, 2) + 64 * highest
    most = matrices.how_many(backend, budget, gram_bytes + 200 * highest**2, each_segment)
    bins = [range(-highest, highest + 1), range(highest + 1)]
    fits, censuses = [], []
    total = len(source.legs) * source.segments
    with progress_bar(call.execution.progress, lambda: total, "segment") as advance:
        for channel in range(len(source.legs)):
            grams: list[Any] = [0] * (highest + 1)
            for chunk in matrices.chunks(source, backend, slice(channel, channel + 1), bins, most):
                for k, gram in enumerate(_grams(backend.xp, *chunk.legs)):
                    grams[k] += gram
                advance(chunk.kept.shape[1])
            fits.append(_solved(call, method, list(map(backend.to_host, grams)), chunk))
            censuses.append(chunk.census)
    return fits, Census.joined(censuses), backend.name


def _grams(xp: Any, x: Array, y: Array) -> Iterator[Array]:
    """For each k, the upper triangle of the sums of conj(a) b, among X_k, its products and Y_k."""
    x = xp.ascontiguousarray(x[0].T)
    y = xp.ascontiguousarray(y[0].T)
    highest = len(y) - 1
    room = xp.empty((highest + 3, x.shape[1]), complex)
    for k in range(highest + 1):
        first, second = _pairs(k, highest)
        rows = room[: len(first) + 2]
        rows[0] = x[highest + k]
        rows[-1] = y[k]
        descending = x[highest + second[-1] : highest + second[0] + 1][::-1]
        xp.multiply(x[highest + first[0] :], descending, out=rows[1:-1])
        if xp is np:  # BLAS does half the work for a Hermitian product
            yield scipy.linalg.blas.zherk(1, rows.T, trans=2)
        else:
            yield rows.conj() @ rows.T


def _solved(call: calls.Call, method: str, grams: list[Vector], chunk: matrices.Chunk) -> _Fit:
    settings = call.settings
    highest = len(grams) - 1
    quadratic = np.full((2 * highest + 1,) * 2, np.nan, complex)
    linear = np.full(highest + 1, np.nan, complex)
    explained, unknowns, flow, condition = np.full((4, highest + 1), np.nan)
    fit = _Fit(quadratic, linear, explained, unknowns, flow, condition)
    if not chunk.census.is_alive[0]:
        return fit
    power = np.array([gram[0, 0].real for gram in grams])
    is_full = power > _EMPTY[settings.dtype] * power.max()
    x_unit, y_unit = np.ldexp(1 / settings.taper_sum(1), chunk.exponents[0, :2])
    independent = _independent(call, chunk.census)

    for k, upper in enumerate(grams):
        gram = np.triu(upper) + np.triu(upper, 1).conj().T
        first, second = _pairs(k, highest)
        is_kept = np.r_[is_full[k], is_full[first] & is_full[abs(second)]]
        is_kept &= gram.diagonal().real[:-1] > 0
        kept = np.flatnonzero(is_kept)
        unknowns[k] = len(kept)
        if len(kept) > independent:
            raise _too_few(call, len(kept), independent)
        if not len(kept):
            continue
        normal = gram[np.ix_(kept, kept)]
        right = gram[kept, -1]
        assumed = normal
        if method == "ritz":
            assumed = np.where(np.outer(kept, kept) > 0, np.diag(normal.diagonal()), normal)
        solution, condition[k] = _solution(assumed, right)
        gained = 2 * (solution.conj() @ right).real - (solution.conj() @ normal @ solution).real
        explained[k] = gained / gram[-1, -1].real if gram[-1, -1] else np.nan

        coefficients = np.full(len(is_kept), np.nan, complex)
        coefficients[kept] = solution
        linear[k] = coefficients[0] * y_unit / x_unit
        quadratic[highest + first, highest + second] = coefficients[1:] * y_unit / x_unit / x_unit
        coupled = np.nansum(coefficients[1:] * gram[0, 1:-1]) / chunk.census.counts[0]
        flow[k] = (coefficients[0].conjugate() * coupled).real * y_unit**2
    return fit


def _solution(normal: Vector, right: Vector) -> tuple[Vector, float]:
    """By Cholesky's method at a unit diagonal; and the condition number of that matrix."""
    scales = normal.diagonal().real ** -0.5
    unit = normal * np.outer(scales, scales)
    lapack = scipy.linalg.lapack
    factor, failure = lapack.zpotrf(unit)
    if failure:  # Ritz's matrix need not be positive, and another may be singular
        solution, _, _, sizes = np.linalg.lstsq(unit, scales * right)
        return scales * solution, sizes[0] / max(sizes[-1], 1e-300)
    reciprocal, _ = lapack.zpocon(factor, abs(unit).sum(axis=0).max())
    return scales * lapack.zpotrs(factor, scales * right)[0], 1 / max(reciprocal, 1e-300)


def _too_few(call: calls.Call, unknowns: int, independent: float) -> ValueError:
    return ValueError(
        f"nperseg={call.settings.nperseg} gives a bin {unknowns} unknowns, and there are only "
        f"{independent:.0f} independent segments; lower nperseg, or pass a longer record"
    )


def _warn_of_condition(call: calls.Call, condition: Vector) -> None:
    is_poor = (condition > _WORST_CONDITION[call.settings.dtype]).any(axis=0)
    if is_poor.any():
        freqs = [f"{f:.4g}" for f in call.settings.frequencies(np.flatnonzero(is_poor))]
        problem = (
            f"at {checks.abridged(freqs, 4)}, the input's products are nearly dependent, "
            f"so L and Q "
            "are poorly determined there"
        )
        advice = "use a broader input, a smaller nperseg or window='boxcar'"
        checks.warn(SignificanceWarning.of("ill-conditioned", problem, advice))
