"""The linear and quadratic transfer from one signal to another, and the energy that flows."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import Literal, NamedTuple, Unpack

import numpy as np
import scipy.linalg

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Progress, Running, Segmenting
from ..arguments.signatures import public
from ..backends.protocol import Backend
from ..backends.threads import one_blas_thread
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
    task = partial(_fits, call, method)
    fits, census, backend = matrices.run(source, call.execution, work, task, has_kernel=True)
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
    # The sums, a chunk's share of them, and a copy on the host.
    gram_bytes = 3 * 16 * (highest + 1) * (highest + 10) ** 2
    each_segment = matrices.segment_bytes(source, 2) + 64 * highest
    most = matrices.how_many(backend, budget, gram_bytes + 200 * highest**2, each_segment)
    bins = [range(-highest, highest + 1), range(highest + 1)]
    fits, censuses = [], []
    total = len(source.legs) * source.segments
    with progress_bar(call.execution.progress, lambda: total, "segment") as advance:
        for channel in range(len(source.legs)):
            grams: Array = None
            for chunk in matrices.chunks(source, backend, slice(channel, channel + 1), bins, most):
                more = backend.regressor_grams(chunk.legs[0][0], chunk.legs[1][0])
                grams = more if grams is None else backend.xp.add(grams, more, out=grams)
                advance(chunk.kept.shape[1])
            with one_blas_thread:
                fits.append(_solved(call, method, backend.to_host(grams), chunk))
            censuses.append(chunk.census)
    return fits, Census.joined(censuses), backend.name


def _solved(call: calls.Call, method: str, grams: Vector, chunk: matrices.Chunk) -> _Fit:
    settings = call.settings
    highest = len(grams) - 1
    quadratic = np.full((2 * highest + 1,) * 2, np.nan, complex)
    linear = np.full(highest + 1, np.nan, complex)
    explained, unknowns, flow, condition = np.full((4, highest + 1), np.nan)
    fit = _Fit(quadratic, linear, explained, unknowns, flow, condition)
    if not chunk.census.is_alive[0]:
        return fit
    bins = np.arange(highest + 1)
    products = highest + 1 - (bins + 1) // 2
    power = grams[bins, products, products].real
    is_full = power > _EMPTY[settings.dtype] * power.max()
    x_unit, y_unit = np.ldexp(1 / settings.taper_sum(1), chunk.exponents[0, :2])
    independent = _independent(call, chunk.census)

    # [k, regressor]: the products of bin k, and then X_k.
    regressors = np.arange(highest + 2)
    first = ((bins[:, None] + 1) // 2 + regressors).clip(max=highest)
    second = bins[:, None] - first
    is_product = regressors < products[:, None]
    is_kept = is_product & is_full[first] & is_full[abs(second)]
    is_kept[bins, products] = is_full
    is_kept &= grams.diagonal(axis1=1, axis2=2).real[:, :-1] > 0
    unknowns[:] = is_kept.sum(axis=1)
    if unknowns.max() > independent:
        raise _too_few(call, int(unknowns.max()), independent)

    coefficients = np.full(is_kept.shape, np.nan, complex)
    gained = np.full(highest + 1, np.nan)
    for k in np.flatnonzero(unknowns).tolist():
        size = int(products[k]) + 1
        kept = slice(0, size) if unknowns[k] == size else np.flatnonzero(is_kept[k])
        upper = grams[k, kept][:, kept]
        right = fitted = grams[k, kept, size]
        if method == "ritz":
            are_products = np.outer(is_product[k, kept], is_product[k, kept])
            assumed = np.where(are_products, np.diag(upper.diagonal()), upper)
            solution, condition[k] = _solution(assumed, right)
            fitted = _hermitian(upper) @ solution
        else:
            solution, condition[k] = _solution(upper, right)
        gained[k] = np.vdot(solution, 2 * right - fitted).real
        coefficients[k, kept] = solution

    output_power = grams[bins, products + 1, products + 1].real
    explained[:] = gained / np.where(output_power > 0, output_power, np.nan)
    linear[:] = coefficients[bins, products] * y_unit / x_unit
    places = highest + first[is_product], highest + second[is_product]
    quadratic[places] = coefficients[is_product] * y_unit / x_unit / x_unit
    triples = grams[bins, :-1, products].conj() / chunk.census.counts[0]
    coupled = np.where(is_product & is_kept, coefficients * triples, 0).sum(axis=1)
    flow[:] = (coefficients[bins, products].conj() * coupled).real * y_unit**2
    return fit


def _hermitian(upper: Vector) -> Vector:
    return np.asarray(np.triu(upper) + np.triu(upper, 1).T.conj())


def _solution(upper: Vector, right: Vector) -> tuple[Vector, float]:
    """From a Hermitian matrix's upper triangle, at a unit diagonal; and about its condition number.

    A second right side, with no pattern to it, grows by about the norm of the inverse.
    """
    scales = upper.diagonal().real ** -0.5
    unit = upper * np.outer(scales, scales)
    sides = np.array([scales * right, _probe(len(unit))]).T
    _, solved, is_indefinite = scipy.linalg.lapack.zposv(unit, sides)  # by Cholesky's method
    if is_indefinite:
        unit = _hermitian(unit)
        try:
            solved = np.linalg.solve(unit, sides)
        except np.linalg.LinAlgError:
            return scales * np.linalg.lstsq(unit, sides[:, 0])[0], np.inf
    solution, grown = solved.T
    return scales * solution, abs(grown).max()


@cache
def _probe(size: int) -> Vector:
    return np.asarray(np.exp(2j * np.pi * np.random.default_rng(0).random(size)))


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
