"""Phase-amplitude coupling between pairs of channels, from the cross-bispectrum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Input, Samples, open_input
from ..arguments.option_groups import Grid, Progress, Running, Segmenting
from ..arguments.signatures import public
from ..backends.arrays import on_its_device
from ..backends.protocol import Quotient
from ..base import checks
from ..base.types import Array, Vector
from ..engine.compute import compute
from ..engine.sums.moments import LegPower, Moment, OnPattern, Product
from ..engine.sums.recipe import Field, Recipe, Sums
from ..engine.sums.side_outputs import axis_powers
from ..results import Comodulogram
from . import packing
from .spectra import refuse_unaveraged


class PacOptions(Segmenting, Grid, Running, Progress):
    pass


@public
def pac(
    x: Samples,
    fs: float = UNSTATED,
    pairs: Sequence[Sequence[int | str]] | None = None,
    antisymmetric: bool = False,
    norm: Literal["hagihira", "threenorm"] | None = "hagihira",
    **options: Unpack[PacOptions],
) -> Comodulogram:
    """How far the phase of a seed x at f1 sets the amplitude of a target y at f2.

    With ``B_xyy = <X(f1) Y(f2) conj(Y(f1 + f2))>``, it is ``|B_xyy| / N_xyy``: real, not squared,
    and at most 1. The options are those of `bispectrum`; `bands` gives the ranges of f1 and f2.

    Parameters
    ----------
    pairs
        A list of (seed, target), by index or name. By default every seed with every target.
    antisymmetric
        Give ``|B_xyy - B_yxy| / (N_xyy + N_yxy)``, which one source that is mixed into both
        channels cannot produce (Chella et al. 2014). It is NaN for a channel with itself.
    norm
        N is the mean of ``|X Y conj(Y)|`` for ``"hagihira"``, or the product of the three legs'
        3-norms for ``"threenorm"``. None divides by nothing, and leaves the transforms unscaled.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> rng = np.random.default_rng(0)
    >>> t = np.arange(200) / 200
    >>> slow, fast = (np.cos(2 * np.pi * (f * t + rng.random((50, 1)))) for f in (6, 40))
    >>> x = np.stack([slow, (1 + slow) * fast], axis=1) + rng.normal(size=(50, 2, 200))
    >>> result = gpuhos.pac(x, 200, [(0, 1)], epochs=0, bands=[(2, 12), (30, 50)])
    >>> print(result.values[0, 4, 10].round(1))  # at 6 and 40 Hz
    1.0
    """
    plan = PairPlan.of(x, fs, pairs, antisymmetric, norm, options)
    return plan.estimate(plan.call)


@dataclass(frozen=True)
class PairPlan:
    """`pac`'s arguments, checked."""

    call: calls.Call
    given: Input
    pairs: Vector
    antisymmetric: bool
    norm: str | None

    @classmethod
    def of(
        cls,
        x: Any,
        fs: float,
        pairs: Any,
        antisymmetric: bool,
        norm: str | None,
        options: Mapping[str, Any],
    ) -> PairPlan:
        antisymmetric = checks.flag("antisymmetric", antisymmetric)
        if norm is not None:
            checks.choice("norm", norm, ("hagihira", "threenorm"))
        why = "antisymmetric=True, which compares the two," if antisymmetric else ""
        given, pairs = listed_pairs(
            x, pairs, options, why, lambda count: np.indices((count, count)).reshape(2, -1)
        )
        wiring = calls.listed_wiring(given, fs, pairs[:, [0, 1, 1]], pair_names(given, pairs))
        if options.get("bands") is None:
            options = {**options, "bands": [(0, wiring.fs / 2)] * 2}
        call = calls.segmented(
            wiring,
            options,
            scaling="none" if norm is None else "density",
        )
        if norm is not None:
            refuse_unaveraged(call.settings, call.source.segments, "the coupling is 1 everywhere")
        return cls(call, given, pairs, antisymmetric, norm)

    def estimate(self, call: calls.Call) -> Comodulogram:
        output = compute(call.job(_recipe(self.norm, self.antisymmetric)))
        values, xp = output.arrays["values"], call.source.signal.xp
        with on_its_device(values):
            if self.norm is not None:
                xp.sqrt(xp.minimum(values, 1, out=values), out=values)  # rounding may pass 1
            if self.antisymmetric:
                same = xp.asarray(np.flatnonzero(self.pairs[:, 0] == self.pairs[:, 1]))
                values[same] = output.arrays["biphase"][same] = np.nan
        seeds, targets = (tuple(map(self.given.label, rows)) for rows in self.pairs.T.tolist())
        fields = packing.coherence_fields(output, call, "pac")
        fields["kind"] = "pac"  # and not "cross-pac"
        result = Comodulogram(
            norm=self.norm,
            antisymmetric=self.antisymmetric,
            pairs=self.pairs,
            seeds=seeds,
            targets=targets,
            **fields,
        )
        if self.norm is not None:
            packing.blank_unaveraged(output, result)
        return result


# The formula. A channel's legs are (x, y, y), and its second pattern is (y, x, y).

_XYY, _YXY = range(2)
_PATTERNS = (0, 1, 2), (1, 0, 2)


def _product(sums: Sums, pattern: int) -> Array:
    return sums[OnPattern(Product(), pattern)]


def _mean_size(sums: Sums, pattern: int) -> Array:
    """N = <|T|>."""
    return sums[OnPattern(Product(power=1), pattern)]


def _three_norms(sums: Sums, pattern: int) -> Array:
    """N = (<|X1|³> <|X2|³> <|X3|³>)^(1/3)."""
    first, second, third = (sums[OnPattern(LegPower(leg, 3), pattern)] for leg in range(3))
    return first ** (1 / 3) * second ** (1 / 3) * third ** (1 / 3)


_NORMS = {"hagihira": _mean_size, "threenorm": _three_norms}
_NORMS_MOMENTS: dict[str | None, list[Moment]] = {
    "hagihira": [Product(power=1)],
    "threenorm": [LegPower(leg, 3) for leg in range(3)],
    None: [],
}


@cache
def _recipe(norm: str | None, antisymmetric: bool) -> Recipe:
    """``|B_xyy| / N_xyy``, or ``|B_xyy - B_yxy| / (N_xyy + N_yxy)``. With a norm, it is squared."""

    def formula(sums: Sums) -> dict[str, Array]:
        total = _product(sums, _XYY)
        if antisymmetric:
            total = total - _product(sums, _YXY)
        if norm is None:
            return {"values": abs(total), "biphase": sums.backend.xp.angle(total)}
        size = _NORMS[norm](sums, _XYY)
        if antisymmetric:
            size = size + _NORMS[norm](sums, _YXY)
        return {"values": Quotient(total, size, size)}

    patterns = _PATTERNS if antisymmetric else _PATTERNS[:1]
    moments = tuple(
        OnPattern(moment, pattern)
        for pattern in range(len(patterns))
        for moment in [Product(), *_NORMS_MOMENTS[norm]]
    )
    values = Field(has_units=True) if norm is None else Field(angle="biphase")
    fields = {"values": values, "biphase": Field()}
    return Recipe(moments, fields, formula, side_outputs=axis_powers(3), patterns=patterns)


def listed_pairs(
    x: Any, pairs: Any, options: Mapping[str, Any], needs_two: str, usual: Any
) -> tuple[Input, Vector]:
    """The input and its ``[pair, 2]`` rows. `usual(count)` gives the default, as ``[2, pair]``.

    `needs_two` names what has no meaning for a channel with itself, if anything.
    """
    if pairs is None:
        given = open_input(x, options)
        given.tuples("pairs", [(0, 0)], 2)  # refuses more than one axis of channels
        listed = given.rows[np.transpose(usual(len(given.rows)))]
        if needs_two and len(given.rows) < 2:
            raise ValueError(f"x has one channel, and {needs_two} needs two; pass more")
        return given, listed
    given = calls.open_listed(x, options, "pairs")
    listed = given.tuples("pairs", pairs, 2)
    if needs_two and (same := listed[:, 0] == listed[:, 1]).any():
        name = given.label(listed[same.argmax(), 0])
        raise ValueError(
            f"pairs has the channel {name!r} with itself, and {needs_two} needs two; "
            "leave that pair out"
        )
    return given, listed


def pair_names(given: Input, pairs: Vector) -> tuple[str, ...]:
    return tuple(f"{given.label(a)} -> {given.label(b)}" for a, b in pairs.tolist())
