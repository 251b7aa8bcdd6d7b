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

    Parameters
    ----------
    x
        Real or complex samples: any array, in memory, on disk, on a GPU or in Dask. Or a
        `Recording`, or MNE's `Raw`, `Epochs` or `Evoked`, which give the rate and the names.
    fs
        The sampling rate.
    window, nperseg, noverlap, nfft, detrend, axis
        As in `scipy.signal.welch`. By default, Hann segments of ``min(256, n)`` samples
        overlap by half and lose their means. ``nperseg="auto"`` chooses from the power spectrum.
    epochs
        The axis of `x` that holds trials. Their segments are pooled, and none straddles two.
    picks
        The channels to use, by index or name; for MNE also by type, or ``"all"``.
    scaling
        ``"density"``: ``c = 1 / (fs**2 * sum(window**3))``, two-sided.
        ``"spectrum"``: ``c = 1 / sum(window)**3``.
    smooth
        A width w averages over the offsets ``-(w // 2)`` to ``w - 1 - w // 2`` on each axis.
        Weights, in one row for all axes or in a full array, are divided by their sum.
    step
        Keep only the bins that are multiples of `step`. Their values do not change.
    bands
        One inclusive ``(low, high)`` per frequency axis, in the units of `fs`.
    domain
        ``"principal"``: ``f1 >= f2 >= 0`` and ``f1 + f2 <= fs / 2``. ``"unaliased"``: any signs,
        and ``abs(f1 + f2) <= fs / 2``. ``"full"``: every bin. The default is principal for a
        real signal without `bands`, and otherwise unaliased. Values outside it are NaN.
    nan_policy
        ``"raise"`` names the first NaN or infinity; ``"omit"`` drops the segments that hold one.
    poisson
        For counts under ``window="boxcar"``: take off the bispectrum of their own noise.
    stderr
        Also estimate each value's standard error.
    dtype
        ``float32`` or ``float64``. The default is single only for single-precision input.
    backend
        ``"cuda"``, ``"cpu"``, ``"numpy"``, or ``"auto"`` for the best that works.
    workers
        Threads. By default, one for each core.
    max_memory
        Bytes of working memory, besides the input and the result.
    out
        An array to take the values, such as a memory map, or a Zarr or HDF5 array.
    progress
        Show a progress bar.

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
    """Estimate ``c <X(f1) Y(f2) conj(Z(f1 + f2))>``, with the options of `bispectrum`.

    The default domain is unaliased, so a negative f2 gives the difference frequency. In place
    of `y` and `z`, `triples` may list rows of a 2-D `x`; each row is transformed once, and the
    result's first axis runs over the triples.
    """
    wiring = calls.cross_wiring(x, y, z, fs, triples, options)
    return estimate(calls.segmented(wiring, options), stderr=stderr)


@public
def trispectrum(
    x: Samples, fs: float = UNSTATED, *, cumulant: bool = True, **options: Unpack[Options]
) -> Polyspectrum:
    """Estimate the spectrum of the fourth cumulant, with the options of `bispectrum`.

    Its mean is zero for Gaussian noise, also where two frequencies cancel. There it needs more
    than one segment, or a smoothing window wider than the taper's leakage; without either, those
    points are NaN. ``cumulant=False`` gives the plain ``c <X1 X2 X3 conj(X4)>``.
    """
    return estimate(
        calls.segmented(calls.own_wiring(x, fs, 4, options), options), cumulant=cumulant
    )


@public
def polyspectrum(
    x: Samples, fs: float = UNSTATED, *, order: int = 3, **options: Unpack[Options]
) -> Polyspectrum:
    """Estimate ``c <X(f1) X(f2) ... conj(X(f1 + f2 + ...))>``, with `bispectrum`'s options."""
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
