"""The functions of (f1, f2) whose phase turns with f2 at the rate of the delay.

Each is of three bispectra, `xyx`, `xxx` and `yyy`, and is summed over f1 as its tile is finished:

1. exp(i (arg xyx - arg xxx))
2. exp(i (arg xyx - (arg xxx + arg yyy) / 2))
3. xyx / xxx
4. xyx / (sqrt(xxx) sqrt(yyy))
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..arguments.calls import Call
from ..backends.ratios import Ratios
from ..base.settings import Settings
from ..base.types import Array, Vector
from ..engine.sums.moments import OnPattern, Product
from ..engine.sums.recipe import Recipe, Reduction, Sums

PATTERNS = {"xyx": (0, 1, 0), "xxx": (0, 0, 0), "yyy": (1, 1, 1), "yxx": (1, 0, 0)}

_EMPTY = 1 / 64
"""Of the working precision's epsilon. The spectra are scaled to about 1, so less is rounding."""
_ROUNDING = 256
"""Epsilons by which a sum of products may be wrong, relative to its size."""
_FORMULA_ARRAYS = 8
PAIRS_TOGETHER = 32
"""The pairs of one tile share the bispectrum of each of their channels."""


class Method(NamedTuple):
    needs_yyy: bool
    has_units: bool


METHODS = {
    1: Method(needs_yyy=False, has_units=False),
    2: Method(needs_yyy=True, has_units=False),
    3: Method(needs_yyy=False, has_units=True),
    4: Method(needs_yyy=True, has_units=True),
}


@cache
def recipe(method: int, antisymmetric: bool) -> Recipe:
    names = ["xyx", "xxx"]
    if METHODS[method].needs_yyy:
        names.append("yyy")
    if antisymmetric:
        names.append("yxx")
    return Recipe(
        moments=tuple(OnPattern(Product(), pattern) for pattern in range(len(names))),
        fields={},
        formula=partial(_summed_over_f1, METHODS[method], names),
        reductions={"by_f2": Reduction(kept_axes=(1,), is_complex=True)},
        patterns=tuple(PATTERNS[name] for name in names),
        formula_arrays=_FORMULA_ARRAYS,
        channels_together=PAIRS_TOGETHER,
    )


def padded(call: Call, bins: range) -> Call:
    """With segments of n samples padded to 2n + 1, so that no lag wraps round, and these bins."""
    settings = call.settings

    def make() -> Settings:
        whole = replace(settings, nfft=2 * settings.nperseg + 1, domain="full", scaling="none")
        low, high = whole.frequencies(np.array([bins[0], bins[-1]])).tolist()
        return replace(whole, bands=((low, high), (low, high)))

    return replace(call, source=replace(call.source, settings=settings.kept(("delay", bins), make)))


def by_lag(by_f2: Vector, bins: range, n: int) -> Vector:
    """The inverse transform of ``by_f2[pair, bin]``, from the lag -n to n."""
    spectrum = np.zeros((len(by_f2), 2 * n + 1), complex)
    spectrum[:, bins.start : bins.stop] = by_f2
    return np.asarray(scipy.fft.fftshift(scipy.fft.ifft(spectrum), axes=1))


def _summed_over_f1(method: Method, names: list[str], sums: Sums) -> dict[str, Array]:
    epsilon = float(np.finfo(sums.settings.dtype).eps)
    bispectra = {name: sums[OnPattern(Product(), k)] for k, name in enumerate(names)}
    counts = {name: sums.census.counts_of(3 * k) for k, name in enumerate(names)}
    segments = np.c_[counts["xyx"], counts["xxx"], counts.get("yyy", counts["xxx"])]
    # A signal's own bispectrum is real wherever a leg is at zero frequency.
    zero_row, zero_column = (axis.index(0) if 0 in axis else -1 for axis in sums.tile.axes)
    ratios = Ratios(
        above=bispectra["xyx"],
        less=bispectra.get("yxx"),
        below=bispectra["xxx"],
        other=bispectra.get("yyy"),
        floors=_EMPTY * epsilon * segments,
        rounding=_ROUNDING * epsilon,
        real_lines=(zero_row, zero_column),
        gains=_units(sums, names, counts) if method.has_units else None,
    )
    return {"by_f2": sums.backend.summed_ratios(ratios)[..., None]}


def _units(sums: Sums, names: list[str], counts: dict[str, Vector]) -> Vector:
    """What turns the ratio of the scaled sums into that of the means."""
    exponents = sums.census.exponents.reshape(-1, len(names), 3).sum(axis=2)
    logs = {name: exponents[:, k] - np.log2(counts[name].clip(1)) for k, name in enumerate(names)}
    below = (logs["xxx"] + logs.get("yyy", logs["xxx"])) / 2
    return np.asarray(np.exp2(logs["xyx"] - below))
