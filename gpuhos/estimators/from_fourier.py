"""Estimates from Fourier or wavelet coefficients that the user already has."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import calls, spectral_input
from ..arguments.inputs import UNSTATED
from ..arguments.signatures import public
from ..arguments.spectral_input import CoefficientOptions
from ..backends.arrays import on_its_device
from ..backends.numpy.pointwise import not_a_number
from ..base import checks
from ..base.settings import Null
from ..base.types import Vector
from ..engine.grid import Tile
from ..engine.sources.coefficients import Coefficients, Triads
from ..results import Coherence, Polyspectrum
from ..results.gridded import Gridded
from ..statistics.doubts import SignificanceWarning
from ..statistics.evidence import BLOCK_FIELDS, ROBUST_FIELDS
from . import coherence, spectra
from .formulas import Norm

Estimate = TypeVar("Estimate", bound=Gridded)

_POINT_EVIDENCE = ROBUST_FIELDS + BLOCK_FIELDS


@public
def bispectrum_from_fourier(
    coefficients: ArrayLike,
    fs: float = UNSTATED,
    *,
    onesided: bool = True,
    freqs: ArrayLike | None = None,
    triples: Sequence[Sequence[int | str]] | None = None,
    **options: Unpack[CoefficientOptions],
) -> Polyspectrum:
    """`bispectrum` from ``coefficients[..., epoch, bin]``, averaged over epochs or tapers.

    The bins are in the order of `numpy.fft.rfft`, or of `numpy.fft.fft` if not `onesided`. Pass
    `nfft` if it is odd. `window` and `nperseg` describe the taper that was used, a boxcar by
    default; they set only the scale and the p-values, which take the epochs to be independent.

    Parameters
    ----------
    epochs : int or tuple of int, default -2
        The axes to average over. For wavelet coefficients ``[epoch, channel, freq, time]``,
        ``epochs=0, axis=2`` gives ``values[channel, time, f1, f2]``.
    axis : int, default -1
        The axis of the bins.

    Returns
    -------
    Polyspectrum
        Complex ``values[..., f1, f2]``, in units of x³ / Hz² for a density.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> coefficients = np.fft.rfft(np.random.default_rng(0).exponential(size=(50, 32)))
    >>> gpuhos.bispectrum_from_fourier(coefficients).values.shape
    (17, 9)
    """
    given = spectral_input.open_coefficients(
        coefficients, fs, checks.truth("onesided", onesided), freqs, triples, options
    )
    return _estimate(given, spectra.estimate)


@public
def bicoherence_from_fourier(
    coefficients: ArrayLike,
    fs: float = UNSTATED,
    *,
    onesided: bool = True,
    freqs: ArrayLike | None = None,
    triples: Sequence[Sequence[int | str]] | None = None,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[CoefficientOptions],
) -> Coherence:
    """`bicoherence` from coefficients, as in `bispectrum_from_fourier`.

    Parameters
    ----------
    epochs : int or tuple of int, default -2
        The axes to average over.
    axis : int, default -1
        The axis of the bins.

    Returns
    -------
    Coherence
        Real ``values[..., f1, f2]``, squared and with no units, with the biphase and the p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> coefficients = np.fft.rfft(np.random.default_rng(0).exponential(size=(50, 32)))
    >>> gpuhos.bicoherence_from_fourier(coefficients).values.shape
    (17, 9)
    """
    given = spectral_input.open_coefficients(
        coefficients,
        fs,
        checks.truth("onesided", onesided),
        freqs,
        triples,
        options,
        null=coherence.check_null(null),
    )
    return _estimate(given, partial(coherence.estimate, norm=norm))


def _estimate(
    given: spectral_input.SpectralCall, estimate: Callable[[calls.Call], Estimate]
) -> Estimate:
    source = given.call.source
    assert isinstance(source, Coefficients)
    if given.axes is not None and source.bins is None:
        return _by_points(given, estimate)
    result = estimate(given.call.prepared())
    if given.axes is None or source.bins is None:
        return result
    blank_missing(
        result, np.r_[source.bins, -source.bins] if source.settings.is_real else source.bins
    )
    keep = [
        np.isin(leg_bins, np.rint(source.settings.bins(axis)))
        for leg_bins, axis in zip(result._planes.bins, given.axes, strict=True)
    ]
    if all(is_kept.all() for is_kept in keep):
        return result
    i, j = (source.signal.xp.asarray(np.flatnonzero(is_kept)) for is_kept in keep)
    freqs = tuple(freq[kept] for freq, kept in zip(result.freqs, keep, strict=True))
    return _regridded(
        result, freqs, lambda grid: grid[..., i[:, None], j], lambda power, d: power[..., (i, j)[d]]
    )


def blank_missing(result: Gridded, held: Vector) -> None:
    """Put NaN at each point whose window reads a bin that is not among those `held`."""
    settings = result.settings
    first, second = result._planes.bins
    widths = settings.kernel.widths
    nfft = settings.nfft
    lacking = np.ones(nfft, int)
    lacking[held % nfft] = 0
    before = np.r_[0, np.cumsum(np.tile(lacking, 3))]

    def lacks(start: Vector, width: int) -> Vector:
        return np.asarray(before[start % nfft + width] > before[start % nfft])

    first = first - widths[0] // 2
    second = second - widths[1] // 2
    along = lacks(first, widths[0]), lacks(second, widths[1])
    missing = along[0][:, None] | along[1] | lacks(first[:, None] + second, sum(widths) - 1)
    whole = Tile.whole(settings, 1)
    if whole.is_wanted and (missing | whole.region.outside(np, missing.shape)).all():
        problem = "no point has all three of its frequencies, so every value is NaN"
        checks.warn(SignificanceWarning.of("no values", problem, "give more frequencies"))
    masked = [(grid, missing) for grid in _grids(result).values()]
    masked += zip(getattr(result, "power", ()), along, strict=False)
    for array, mask in masked:
        xp = np if isinstance(array, np.ndarray) else sys.modules["cupy"]
        with on_its_device(array):
            xp.copyto(array, not_a_number(array), where=xp.asarray(mask))


def _grids(result: Gridded) -> dict[str, Any]:
    found = {name: getattr(result, name, None) for name in ("values", "biphase", "kim_powers")}
    found |= {name: result._evidence.get(name) for name in _POINT_EVIDENCE}
    return {name: grid for name, grid in found.items() if grid is not None}


def _regridded(
    result: Estimate,
    freqs: tuple[Vector, ...],
    grid: Callable[..., Any],
    margin: Callable[..., Any],
    **changes: Any,
) -> Estimate:
    """The result on other axes. Its probes no longer lie where they are looked for."""
    with on_its_device(result.values):
        grids = {name: grid(array) for name, array in _grids(result).items()}
        evidence = {name: grids.pop(name) for name in _POINT_EVIDENCE if name in grids}
        if "block_counts" in result._evidence:
            evidence["block_counts"] = changes.pop("block_counts", result._evidence["block_counts"])
        if isinstance(result, Coherence):
            grids["power"] = tuple(margin(power, d) for d, power in enumerate(result.power))
    return replace(result, freqs=freqs, _evidence=evidence, **grids, **changes)  # type: ignore[arg-type]


def _by_points(
    given: spectral_input.SpectralCall, estimate: Callable[[calls.Call], Estimate]
) -> Estimate:
    """On an uneven grid, each point that has its sum is estimated as a channel of its own."""
    assert given.axes is not None
    call = given.call
    source = given.call.source
    first, second = given.axes
    i, j, legs = spectral_input.matched_points(given)
    count = len(i)
    xp = source.signal.xp
    tiny = replace(
        source.settings,
        nfft=8,
        nperseg=8,
        window="boxcar",
        resolution=1.0,
        bands=((1, 1), (2, 2)),
        domain="full",
        is_real=True,
    )
    signal = Triads(source.signal, legs)
    rows = source.legs[:, None] * count + np.arange(count)[:, None]
    at_points = Coefficients(
        signal,
        replace(tiny, fs=8.0, scaling="none"),
        rows.reshape(-1, 3),
        (*source.shape, count),
        bins=np.arange(1, 4),
    )
    result = estimate(replace(call, source=at_points, channels=None).prepared())

    def spread(values: Any, order: int, *index: Vector, shape: tuple[int, ...]) -> Any:
        mantissa, exponent = source.settings.scale(order) if order else (1, 0)
        out = xp.full((*source.shape, *shape), np.nan, values.dtype)
        out[(..., *map(xp.asarray, index))] = values * float(np.ldexp(mantissa, exponent))
        return out

    order = 3 if isinstance(result, Polyspectrum) else 0  # a coherence has no units
    shape = len(first), len(second)
    blocks = {}
    if "block_counts" in result._evidence:
        blocks["block_counts"] = result._evidence["block_counts"].min(axis=-2)
    counts = np.broadcast_to(result.nsegments, at_points.shape).min(axis=-1)
    return _regridded(
        result,
        (first, second),
        lambda grid: spread(grid[..., 0, 0], order, i, j, shape=shape),
        lambda power, d: spread(power[..., 0], 2, (i, j)[d], shape=shape[d : d + 1]),
        **blocks,
        settings=source.settings,
        nsegments=int(counts.min()) if np.ptp(counts) == 0 else counts,
        channels=call.channels,
        signals=None if result.signals is None else source.legs.reshape(*source.shape, 3),
    )
