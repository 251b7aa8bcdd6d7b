"""Tests of a whole series for Gaussianity and for linearity. See `statistics.hinich`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import UNSTATED_AXIS
from ..arguments.options import refuse_short_or_transposed
from ..arguments.signatures import public
from ..base import checks
from ..base.types import Vector
from ..engine.signals.gaps import refuse_gaps
from ..engine.signals.rows import EVERY
from ..statistics import hinich
from ..statistics.doubts import SignificanceWarning
from .coherence import bicoherence

_SHORTEST = 128
_WIDTH_EXPONENT = 0.6


class TestResult(NamedTuple):
    """Numbers, or arrays over the input's other axes."""

    statistic: Any
    pvalue: Any


TestResult.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect


@public
def gaussianity_test(
    x: Samples,
    *,
    smooth: int | None = None,
    axis: int | str = UNSTATED_AXIS,
    epochs: int | str | None = None,
    picks: Any = None,
    backend: str = "auto",
) -> TestResult:
    """Test that the bispectrum is zero. A small p-value rejects Gaussianity.

    The statistic is the sum over P cells, chi-squared with 2P degrees of freedom. `smooth` is a
    cell's width in bins; by default, ``n ** 0.6``. A series that is not Gaussian but has no
    third cumulant, such as uniform noise, passes.

    Parameters
    ----------
    smooth : int, optional
        A cell's width in bins. By default, ``n ** 0.6``.

    Returns
    -------
    named tuple
        The `statistic` and the `pvalue`, each shaped like the channels.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> print(gpuhos.gaussianity_test(x).pvalue < 0.001)
    True
    """
    options = {"axis": axis, "epochs": epochs, "picks": picks}
    return _test(
        x, smooth, options, backend, lambda cells, *_: hinich.gaussianity(cells), diagonal=True
    )


@public
def linearity_test(
    x: Samples,
    *,
    smooth: int | None = None,
    axis: int | str = UNSTATED_AXIS,
    epochs: int | str | None = None,
    picks: Any = None,
    backend: str = "auto",
) -> TestResult:
    """Test that the normalised bispectrum is constant. A small p-value rejects linearity.

    The statistic is the scatter of the P cells' amplitudes, relative to what one noncentral law
    would give: chi-squared with P - 1 degrees of freedom. Hinich took the interquartile range,
    which has less power. Heavy tails widen the cells' law even in a linear series, so that is
    allowed for, from the residuals of an autoregression. The arguments are `gaussianity_test`'s.

    Parameters
    ----------
    smooth : int, optional
        A cell's width in bins. By default, ``n ** 0.6``.

    Returns
    -------
    named tuple
        The `statistic` and the `pvalue`, each shaped like the channels.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> print(gpuhos.linearity_test(x).pvalue > 0.01)
    True
    """
    options = {"axis": axis, "epochs": epochs, "picks": picks}
    return _test(x, smooth, options, backend, hinich.linearity, diagonal=False)


def _test(
    x: Samples,
    smooth: int | None,
    options: Mapping[str, Any],
    backend: str,
    test: Callable[[Vector, hinich.Whitened, int], tuple[float, float]],
    *,
    diagonal: bool,
) -> TestResult:
    """Cells on the `diagonal` have half the noncentrality."""
    wiring = calls.own_wiring(x, UNSTATED, 3, options)
    signal = wiring.signal
    n = wiring.signal.length
    refuse_short_or_transposed(signal)
    if signal.dtype.kind == "c":
        raise TypeError(f"x has dtype {signal.dtype}; the test needs a real series")
    if n < _SHORTEST:
        raise ValueError(f"x is too short: it has {n} samples; the test needs at least {_SHORTEST}")
    if wiring.has_marked_gaps:
        raise ValueError(
            "x has BAD_ annotations or trials of unequal length, "
            "and the test needs unbroken series "
            "of one length; crop it, or pass Epochs"
        )
    width = min(n // 12, round(n**_WIDTH_EXPONENT)) if smooth is None else smooth
    width = checks.integer("smooth", width, 2, n // 12, f" for {n} samples")
    refuse_gaps(signal, np.arange(signal.rows), "mend the sample, or test an unbroken stretch")
    found = np.empty((2, signal.rows))
    is_emptied = False
    for row in range(signal.rows):
        white = hinich.whitened(checks.on_host(signal.read(np.array([row]), EVERY, 0, n))[0])
        how: dict[str, Any] = {
            "window": "boxcar",
            "nperseg": n,
            "smooth": width,
            "step": width,
            "epochs": 0,
        }
        values = bicoherence(white.series, norm="haubrich", backend=backend, **how).values
        found[:, row] = test(hinich.cells(values, white, width, diagonal=diagonal), white, width)
        is_emptied |= bool(np.isnan(found[1, row]) and white.series.any())
    if is_emptied:
        problem = (
            "x has power in so narrow a band that too few sums of its frequencies lie in it, so "
            "the test gives NaN"
        )
        advice = "lower smooth, or test the series before it was filtered"
        checks.warn(SignificanceWarning.of("no values", problem, advice))
    return TestResult(*found.reshape(2, *signal.shape))
