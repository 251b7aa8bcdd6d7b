"""Bicoherence and tricoherence: higher-order spectra, normalised and squared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from numpy.typing import ArrayLike

from . import estimates
from .engine.options import Options
from .formulas import Norm
from .results import Coherence


def bicoherence(
    x: ArrayLike, fs: float = 1.0, *, norm: Norm = "kim-powers", **options: Unpack[Options]
) -> Coherence:
    """Estimate the squared bicoherence, with the options of `bispectrum`.

    With ``T = X1 X2 conj(X3)``, and means over the segments and the smoothing window, it is
    ``|<T>|²`` divided by:

    ============== ================================== =========
    `norm`         Denominator                        At most 1
    ============== ================================== =========
    "kim-powers"   <|X1 X2|²> <|X3|²>                 yes
    "haubrich"     <|X1|²> <|X2|²> <|X3|²>            no
    "hagihira"     <|T|>²                             yes
    "threenorm"    (<|X1|³> <|X2|³> <|X3|³>)^(2/3)    yes
    ============== ================================== =========

    A bin with no power gives 0, and a constant channel gives NaN.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> rng = np.random.default_rng(0)
    >>> phase = 2 * np.pi * np.outer([10, 25], np.arange(20_000) / 256)
    >>> a, b = np.cos(phase + 0.05 * rng.normal(size=phase.shape).cumsum(axis=1))
    >>> x = a + b + a * b + rng.normal(size=20_000)
    >>> peaks = gpuhos.bicoherence(x, fs=256).peaks(limit=2)
    >>> sorted(peaks[["f1", "f2"]].tolist())
    [(15.0, 10.0), (25.0, 10.0)]
    """
    return estimates.coherence(estimates.own_source(x, fs, 3, options), options, norm)


def cross_bicoherence(
    x: ArrayLike,
    y: ArrayLike | None = None,
    z: ArrayLike | None = None,
    fs: float = 1.0,
    *,
    triples: Sequence[Sequence[int]] | None = None,
    norm: Norm = "kim-powers",
    **options: Unpack[Options],
) -> Coherence:
    """The `bicoherence` of three signals, with the arguments of `cross_bispectrum`."""
    return estimates.coherence(estimates.cross_source(x, y, z, fs, triples, options), options, norm)


def tricoherence(
    x: ArrayLike, fs: float = 1.0, *, norm: Norm = "kim-powers", **options: Unpack[Options]
) -> Coherence:
    """`bicoherence` of order four, with ``T = X1 X2 X3 conj(X4)``.

    The default denominator is ``<|X1 X2 X3|²> <|X4|²>``, and ``"threenorm"`` takes fourth powers.
    Where two frequencies cancel, T is a product of powers, and is large for any signal.
    """
    return estimates.coherence(estimates.own_source(x, fs, 4, options), options, norm)
