"""The bispectrum, the trispectrum and spectra of any order, by the direct method."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Unpack

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Options, TileOptions
from ..arguments.signatures import public
from ..base import checks
from ..base.settings import Settings
from ..engine.compute import compute, compute_tiles
from ..results import Polyspectrum
from . import formulas, packing

_HIGHEST_ORDER = 24
"""NumPy arrays have a limited number of axes."""


@public
def bispectrum(
    x: Samples,
    fs: float = UNSTATED,
    *,
    stderr: bool = False,
    **options: Unpack[Options],
) -> Polyspectrum:
    """Estimate the bispectrum, ``B(f1, f2) = c <X(f1) X(f2) conj(X(f1 + f2))>``.

    X is the DFT of a detrended, tapered segment. The mean is over the segments and over the
    smoothing window, whose width does not change the work per point.

    Returns
    -------
    Polyspectrum
        Complex ``values[..., f1, f2]``, in units of x³ / Hz² for a density.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=100_000)  # third cumulant 2
    >>> result = gpuhos.bispectrum(x, nperseg=128, smooth=5)
    >>> result.values.shape
    (65, 33)
    >>> print(np.nanmedian(result.values.real).round(1))
    2.0
    """

    return estimate(calls.segmented(calls.own_wiring(x, fs, 3, options), options), stderr=stderr)


@public
def cross_bispectrum(
    x: Samples,
    y: Samples | None = None,
    z: Samples | None = None,
    fs: float = UNSTATED,
    *,
    triples: Sequence[Sequence[int | str]] | None = None,
    stderr: bool = False,
    **options: Unpack[Options],
) -> Polyspectrum:
    """Estimate ``c <X(f1) Y(f2) conj(Z(f1 + f2))>``.

    The default domain is unaliased, so a negative f2 gives the difference frequency. In place
    of `y` and `z`, `triples` may list rows of a 2-D `x`; each row is transformed once, and the
    result's first axis runs over the triples.

    Returns
    -------
    Polyspectrum
        Complex ``values[..., f1, f2]``, in units of x y z / Hz² for a density.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x, y, z = np.random.default_rng(0).exponential(size=(3, 4096))
    >>> gpuhos.cross_bispectrum(x, y, z, nperseg=32).values.shape
    (32, 32)
    """
    wiring = calls.cross_wiring(x, y, z, fs, triples, options)
    return estimate(calls.segmented(wiring, options), stderr=stderr)


@public
def trispectrum(
    x: Samples, fs: float = UNSTATED, *, cumulant: bool = True, **options: Unpack[Options]
) -> Polyspectrum:
    """Estimate the spectrum of the fourth cumulant.

    Its mean is zero for Gaussian noise, also where two frequencies cancel. There it needs more
    than one segment, or a smoothing window wider than the taper's leakage; without either, those
    points are NaN. ``cumulant=False`` gives the plain ``c <X1 X2 X3 conj(X4)>``.

    Returns
    -------
    Polyspectrum
        Complex ``values[..., f1, f2, f3]``, in units of x⁴ / Hz³ for a density.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.trispectrum(x, nperseg=32).values.shape
    (17, 9, 6)
    """
    return estimate(
        calls.segmented(calls.own_wiring(x, fs, 4, options), options), cumulant=cumulant
    )


@public
def polyspectrum(
    x: Samples, fs: float = UNSTATED, *, order: int = 3, **options: Unpack[Options]
) -> Polyspectrum:
    """Estimate ``c <X(f1) X(f2) ... conj(X(f1 + f2 + ...))>``.

    Returns
    -------
    Polyspectrum
        Complex `values`, with one axis of frequency fewer than `order`.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.polyspectrum(x, order=4, nperseg=32).values.shape
    (17, 9, 6)
    """
    return estimate(calls.segmented(calls.own_wiring(x, fs, check_order(order), options), options))


@public
def tiles(
    x: Samples,
    fs: float = UNSTATED,
    *,
    order: int = 3,
    cumulant: bool = False,
    **options: Unpack[TileOptions],
) -> Iterator[Polyspectrum]:
    """Yield `polyspectrum` in pieces that cover the domain once, each with its own `freqs`.

    Memory stays within `max_memory` however large the whole is. With ``order=4``,
    ``cumulant=True`` gives `trispectrum`.

    Returns
    -------
    iterator of Polyspectrum
        The pieces, each shaped as `polyspectrum` is.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> pieces = gpuhos.tiles(x, nperseg=4096, max_memory=8 << 20)
    >>> next(pieces).values.ndim
    2
    """
    wiring = calls.own_wiring(x, fs, check_order(order, cumulant), options)
    call = calls.segmented(wiring, options)
    outputs = compute_tiles(call.job(formulas.spectrum(call.settings, cumulant=cumulant)))
    return map(lambda output: packing.as_spectrum(output, call, cumulant=cumulant), outputs)


def estimate(call: calls.Call, *, cumulant: bool = False, stderr: bool = False) -> Polyspectrum:
    cumulant = checks.truth("cumulant", cumulant)
    stderr = checks.truth("stderr", stderr)
    if stderr:
        refuse_unaveraged(
            call.settings, call.source.segments, "stderr=True has no scatter to measure"
        )
    recipe = formulas.spectrum(call.settings, cumulant=cumulant, stderr=stderr)
    return packing.as_spectrum(compute(call.job(recipe)), call, cumulant=cumulant)


def refuse_unaveraged(settings: Settings, segments: int, problem: str) -> None:
    """For an estimate that needs a mean of powers."""
    if segments == 1 and settings.kernel.is_point:
        packing.refuse_one_segment(settings, problem)
    weights = settings.kernel.weights
    if weights is not None and weights.min() < 0:
        raise ValueError(
            f"smooth={checks.shown(settings.smooth)} has weights of both signs, so it is not a "
            "mean of powers; use weights that are not negative"
        )


def check_order(order: int, cumulant: bool = False) -> int:
    order = checks.integer("order", order, 3, _HIGHEST_ORDER)
    if checks.truth("cumulant", cumulant) and order != 4:
        raise ValueError(f"cumulant=True is for order=4, not order={order}; leave it out")
    return order
