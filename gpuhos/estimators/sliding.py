"""Estimates that follow a signal through time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Options
from ..arguments.signatures import public
from ..base.settings import Null
from ..results import Coherence, Polyspectrum
from . import coherence, spectra
from .formulas import Norm


@public
def sliding_bispectrum(
    x: Samples,
    fs: float = UNSTATED,
    *,
    frame: int,
    hop: int | None = None,
    **options: Unpack[Options],
) -> Polyspectrum:
    """`bispectrum` of each frame of `frame` samples, `hop` apart: by default, half a frame.

    The values gain an axis of frames before the frequencies, and `times` holds their centres.
    With `epochs`, each frame pools the trials. Where `hop` is a multiple of the segments' own hop,
    frames share their segments, and the time does not grow with `frame`.

    Returns
    -------
    Polyspectrum
        Complex ``values[..., frame, f1, f2]``, in units of x³ / Hz² for a density.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.sliding_bispectrum(x, frame=1024, nperseg=32).values.shape
    (7, 17, 9)
    """
    return spectra.estimate(calls.sliding(calls.own_wiring(x, fs, 3, options), frame, hop, options))


@public
def sliding_bicoherence(
    x: Samples,
    fs: float = UNSTATED,
    *,
    frame: int,
    hop: int | None = None,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[Options],
) -> Coherence:
    """`bicoherence` of each frame, as in `sliding_bispectrum`.

    Returns
    -------
    Coherence
        Real ``values[..., frame, f1, f2]``, squared and with no units, with the biphase and the
        p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.sliding_bicoherence(x, frame=1024, nperseg=32).values.shape
    (7, 17, 9)
    """
    wiring = calls.own_wiring(x, fs, 3, options)
    return coherence.estimate(
        calls.sliding(wiring, frame, hop, options, null=coherence.check_null(null)), norm
    )


@public
def sliding_cross_bispectrum(
    x: Samples,
    y: Samples | None = None,
    z: Samples | None = None,
    fs: float = UNSTATED,
    *,
    frame: int,
    hop: int | None = None,
    triples: Sequence[Sequence[int | str]] | None = None,
    **options: Unpack[Options],
) -> Polyspectrum:
    """`cross_bispectrum` of each frame, as in `sliding_bispectrum`.

    Returns
    -------
    Polyspectrum
        Complex ``values[..., frame, f1, f2]``, in units of x y z / Hz² for a density.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x, y, z = np.random.default_rng(0).exponential(size=(3, 4096))
    >>> gpuhos.sliding_cross_bispectrum(x, y, z, frame=1024, nperseg=32).values.shape
    (7, 32, 32)
    """
    wiring = calls.cross_wiring(x, y, z, fs, triples, options)
    return spectra.estimate(calls.sliding(wiring, frame, hop, options))


@public
def sliding_cross_bicoherence(
    x: Samples,
    y: Samples | None = None,
    z: Samples | None = None,
    fs: float = UNSTATED,
    *,
    frame: int,
    hop: int | None = None,
    triples: Sequence[Sequence[int | str]] | None = None,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[Options],
) -> Coherence:
    """`cross_bicoherence` of each frame, as in `sliding_bispectrum`.

    Returns
    -------
    Coherence
        Real ``values[..., frame, f1, f2]``, squared and with no units, with the biphase and the
        p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x, y, z = np.random.default_rng(0).exponential(size=(3, 4096))
    >>> gpuhos.sliding_cross_bicoherence(x, y, z, frame=1024, nperseg=32).values.shape
    (7, 32, 32)
    """
    wiring = calls.cross_wiring(x, y, z, fs, triples, options)
    return coherence.estimate(
        calls.sliding(wiring, frame, hop, options, null=coherence.check_null(null)), norm
    )
