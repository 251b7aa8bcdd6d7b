"""Bicoherence and tricoherence: higher-order spectra, normalised and squared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack, get_args

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Options
from ..arguments.signatures import public
from ..base import checks
from ..base.settings import Null
from ..engine.compute import compute
from ..results import Coherence
from . import formulas, packing
from .formulas import Norm
from .spectra import refuse_unaveraged


@public
def bicoherence(
    x: Samples,
    fs: float = UNSTATED,
    *,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[Options],
) -> Coherence:
    """Estimate the squared bicoherence.

    With ``T = X1 X2 conj(X3)``, and means over the segments and the smoothing window, it is
    ``|<T>|²`` divided by:

    ================ ====================================== =========
    `norm`           Denominator                            At most 1
    ================ ====================================== =========
    ``"kim-powers"`` ``<|X1 X2|²> <|X3|²>``                 yes
    ``"haubrich"``   ``<|X1|²> <|X2|²> <|X3|²>``            no
    ``"hagihira"``   ``<|T|>²``                             yes
    ``"threenorm"``  ``(<|X1|³> <|X2|³> <|X3|³>)^(2/3)``    yes
    ================ ====================================== =========

    A bin with no power gives 0, and a constant channel gives NaN.



    Returns
    -------
    Coherence
        Real ``values[..., f1, f2]``, squared and with no units, with the biphase and the p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> rng = np.random.default_rng(0)
    >>> phase = 2 * np.pi * np.outer([10, 25], np.arange(20_000) / 256)
    >>> a, b = np.cos(phase + 0.05 * rng.normal(size=phase.shape).cumsum(axis=1))
    >>> x = a + b + a * b + rng.normal(size=20_000)
    >>> peaks = gpuhos.bicoherence(x, fs=256, null="blocks").peaks(limit=2)
    >>> sorted(peaks[["f1", "f2"]].tolist())
    [(15.0, 10.0), (25.0, 10.0)]
    """
    wiring = calls.own_wiring(x, fs, 3, options)
    return estimate(calls.segmented(wiring, options, null=check_null(null)), norm)


@public
def cross_bicoherence(
    x: Samples,
    y: Samples | None = None,
    z: Samples | None = None,
    fs: float = UNSTATED,
    *,
    triples: Sequence[Sequence[int | str]] | None = None,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[Options],
) -> Coherence:
    """The `bicoherence` of three signals, with the arguments of `cross_bispectrum`.

    Returns
    -------
    Coherence
        Real ``values[..., f1, f2]``, squared and with no units, with the biphase and the p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x, y, z = np.random.default_rng(0).exponential(size=(3, 4096))
    >>> gpuhos.cross_bicoherence(x, y, z, nperseg=32).values.shape
    (32, 32)
    """
    wiring = calls.cross_wiring(x, y, z, fs, triples, options)
    return estimate(calls.segmented(wiring, options, null=check_null(null)), norm)


@public
def tricoherence(
    x: Samples,
    fs: float = UNSTATED,
    *,
    norm: Norm = "kim-powers",
    null: Null = "gaussian",
    **options: Unpack[Options],
) -> Coherence:
    """`bicoherence` of order four, with ``T = X1 X2 X3 conj(X4)``.

    The default denominator is ``<|X1 X2 X3|²> <|X4|²>``, and ``"threenorm"`` takes fourth powers.
    Where two frequencies cancel, T is a product of powers, and is large for any signal.

    Returns
    -------
    Coherence
        Real ``values[..., f1, f2, f3]``, squared and with no units, with the biphase and the
        p-values.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> gpuhos.tricoherence(x, nperseg=32).values.shape
    (17, 9, 6)
    """
    wiring = calls.own_wiring(x, fs, 4, options)
    return estimate(calls.segmented(wiring, options, null=check_null(null)), norm)


def check_null(null: Null) -> str:
    return str(checks.choice("null", null, get_args(Null)))


def estimate(call: calls.Call, norm: Norm) -> Coherence:
    checks.choice("norm", norm, formulas.NORMS)
    refuse_unaveraged(call.settings, call.source.segments, "bicoherence is 1 everywhere")
    recipe = formulas.coherence(call.settings, norm, is_cross=call.source.is_cross)
    return packing.as_coherence(compute(call.job(recipe)), call, norm)
