"""The functions of (f1, f2) whose phase turns with f2 at the rate of the delay.

Each is of three bispectra, `xyx`, `xxx` and `yyy`, and is summed over f1 as its tile is finished.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..arguments.calls import Call
from ..base.settings import Settings
from ..base.types import Array, Vector
from ..engine.sums.moments import OnPattern, Product
from ..engine.sums.recipe import Recipe, Reduction, Sums

PATTERNS = {"xyx": (0, 1, 0), "xxx": (0, 0, 0), "yyy": (1, 1, 1), "yxx": (1, 0, 0)}

_EMPTY = 1 / 64
"""Of the working precision's epsilon. The spectra are scaled to about 1, so less is rounding."""
_ROUNDING = 256
"""Epsilons by which a sum of products may be wrong, relative to its size."""
_NEARLY_REAL = 1e-9
"""Radians. It is far above the rounding of double precision, and far below any sampling error."""
_FORMULA_ARRAYS = 8
PAIRS_TOGETHER = 32
"""The pairs of one tile share the bispectrum of each of their channels."""


def phase_against_x(xp: Any, xyx: Array, xxx: Array, yyy: None) -> Array:
    """Method 1: exp(i (arg xyx - arg xxx))."""
    return _unit(xyx * xxx.conj())


def phase_against_both(xp: Any, xyx: Array, xxx: Array, yyy: Array) -> Array:
    """Method 2: exp(i (arg xyx - (arg xxx + arg yyy) / 2))."""
    return _unit(xyx * (xp.sqrt(xxx) * xp.sqrt(yyy)).conj())


def ratio_to_x(xp: Any, xyx: Array, xxx: Array, yyy: None) -> Array:
    """Method 3: xyx / xxx."""
    return xyx / xxx


def ratio_to_both(xp: Any, xyx: Array, xxx: Array, yyy: Array) -> Array:
    """Method 4: xyx / sqrt(xxx yyy)."""
    return xyx / (xp.sqrt(xxx) * xp.sqrt(yyy))


def _unit(values: Array) -> Array:
    return values * (1 / abs(values))


class Method(NamedTuple):
    function: Callable[[Any, Array, Array, Any], Array]
    needs_yyy: bool
    has_units: bool


METHODS = {
    1: Method(phase_against_x, needs_yyy=False, has_units=False),
    2: Method(phase_against_both, needs_yyy=True, has_units=False),
    3: Method(ratio_to_x, needs_yyy=False, has_units=True),
    4: Method(ratio_to_both, needs_yyy=True, has_units=True),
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
    xp = sums.backend.xp
    epsilon = float(np.finfo(sums.settings.dtype).eps)
    bispectra = {name: sums[OnPattern(Product(), k)] for k, name in enumerate(names)}
    counts = {name: sums.census.counts_of(3 * k) for k, name in enumerate(names)}
    floors = {name: sums.per_channel(_EMPTY * epsilon * counts[name]) for name in names}

    if "yxx" in bispectra:
        floors["xyx"] = floors["xyx"] + _ROUNDING * epsilon * abs(bispectra["xyx"])
        bispectra["xyx"] = bispectra["xyx"] - bispectra.pop("yxx")
    # Elsewhere an angle would be that of the rounding alone.
    has_angle: Array = True
    for name, values in bispectra.items():
        has_angle = (abs(values) > floors[name]) & has_angle

    if method.needs_yyy:
        has_angle &= _has_root(bispectra["xxx"], sums) & _has_root(bispectra["yyy"], sums)

    terms = method.function(xp, bispectra["xyx"], bispectra["xxx"], bispectra.get("yyy"))
    total = xp.where(has_angle, terms, 0).sum(axis=1)
    if method.has_units:
        total *= sums.backend.constant(_units(sums, names, counts)[:, None])
    return {"by_f2": total[..., None]}


def _has_root(values: Array, sums: Sums) -> Array:
    """False on the negative real axis, where rounding alone would pick the root's sign.

    A signal's own bispectrum is real wherever a leg is at zero frequency.
    """
    first, second = np.ix_(*sums.tile.axes)
    is_real = sums.backend.constant((first == 0) | (second == 0))
    is_real = is_real | (abs(values.imag) <= _NEARLY_REAL * abs(values.real))
    return ~is_real | (values.real > 0)


def _units(sums: Sums, names: list[str], counts: dict[str, Vector]) -> Vector:
    """What turns the ratio of the scaled sums into that of the means."""
    exponents = sums.census.exponents.reshape(-1, len(names), 3).sum(axis=2)
    logs = {name: exponents[:, k] - np.log2(counts[name].clip(1)) for k, name in enumerate(names)}
    below = (logs["xxx"] + logs.get("yyy", logs["xxx"])) / 2
    return np.asarray(np.exp2(logs["xyx"] - below))
