"""Phase-amplitude coupling between pairs of channels, from the cross-bispectrum."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Input, Samples, rate
from ..arguments.option_groups import Grid, Progress, Running, Segmenting
from ..arguments.pairs import listed_pairs, open_pairs, pair_names
from ..arguments.signatures import public
from ..backends.arrays import on_its_device
from ..base import checks
from ..base.limits import refuse_larger_than_memory
from ..base.types import Vector
from ..engine.compute import compute
from ..engine.grid import Tile
from ..results import Comodulogram
from . import pac_formulas, packing
from .spectra import refuse_unaveraged

_FEW_PAIRS = 10_000
_POINT_BYTES = 16
"""Of a value and its biphase."""


class PacOptions(Segmenting, Grid, Running, Progress):
    pass


@public
def pac(
    x: Samples,
    fs: float = UNSTATED,
    pairs: Sequence[Sequence[int | str]] | None = None,
    antisymmetric: bool = False,
    norm: Literal["hagihira", "threenorm"] | None = "hagihira",
    *,
    null: Literal["robust", "blocks"] | None = None,
    **options: Unpack[PacOptions],
) -> Comodulogram:
    """How far the phase of a seed x at f1 sets the amplitude of a target y at f2.

    With ``B_xyy = <X(f1) Y(f2) conj(Y(f1 + f2))>``, it is ``|B_xyy| / N_xyy``: real, not squared,
    and at most 1. The options are those of `bispectrum`; `bands` gives the ranges of f1 and f2.

    Parameters
    ----------
    pairs : list of (seed, target), optional
        Channels by index or by name. By default, every seed with every target.
    antisymmetric : bool, default False
        Give ``|B_xyy - B_yxy| / (N_xyy + N_yxy)``, which one source that is mixed into both
        channels cannot produce (Chella et al. 2014). It is NaN for a channel with itself.
    norm : {"hagihira", "threenorm", None}
        N is the mean of ``|X Y conj(Y)|`` for ``"hagihira"``, or the product of the three factors'
        3-norms for ``"threenorm"``. None divides by nothing, and leaves the transforms unscaled.
    null : {"robust", "blocks"}, optional
        Give p-values under this null; see `bicoherence`.

    Returns
    -------
    Comodulogram
        Real ``values[pair, f1, f2]``, with no units unless `norm` is None.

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
    plan = PairPlan.of(x, fs, pairs, antisymmetric, norm, options, null)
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
        null: str | None = None,
    ) -> PairPlan:
        if null is not None:
            checks.choice("null", null, ("robust", "blocks"))
        antisymmetric = checks.flag("antisymmetric", antisymmetric)
        if norm is not None:
            checks.choice("norm", norm, ("hagihira", "threenorm"))
        why = "antisymmetric=True, which compares the two," if antisymmetric else ""
        given = open_pairs(x, pairs, options)
        if options.get("bands") is None:
            options = {**options, "bands": [(0, rate(fs, given) / 2)] * 2}
        if pairs is None:
            _refuse_too_many(given, fs, options)
        pairs = listed_pairs(given, pairs, why, is_ordered=True)
        wiring = calls.listed_wiring(given, fs, pairs[:, [0, 1, 1]], pair_names(given, pairs))
        call = calls.segmented(
            wiring,
            options,
            scaling="none" if norm is None else "density",
            null=null or "gaussian",
        )
        if norm is not None or null:
            refuse_unaveraged(call.settings, call.source.segments, "the coupling is 1 everywhere")
        return cls(call, given, pairs, antisymmetric, norm)

    def estimate(self, call: calls.Call) -> Comodulogram:
        recipe = pac_formulas.recipe(call.settings, self.norm, self.antisymmetric, self.pairs)
        output = compute(call.job(recipe))
        values = output.arrays["values"]
        xp = call.source.signal.xp
        with on_its_device(values):
            if self.antisymmetric:
                same = xp.asarray(np.flatnonzero(self.pairs[:, 0] == self.pairs[:, 1]))
                values[same] = output.arrays["biphase"][same] = np.nan
                if "z" in output.arrays:  # where the two patterns are one, W is only rounding
                    z = output.arrays["z"]
                    xp.copyto(z, np.nan, where=xp.asarray(np.equal.outer(*output.tile.axes)))
                    z[same] = np.nan
        labels = {row: self.given.label(row) for row in np.unique(self.pairs).tolist()}
        seeds, targets = (tuple(labels[row] for row in rows) for rows in self.pairs.T.tolist())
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
            packing.blank_unaveraged(output, call, result)
        return result


def _refuse_too_many(given: Input, fs: float, options: Mapping[str, Any]) -> None:
    """Before all the pairs are even listed."""
    count = len(given.rows) ** 2
    if count > _FEW_PAIRS:
        wiring = calls.listed_wiring(given, fs, np.zeros((1, 3), int), None)
        whole = Tile.whole(calls.settings_for(wiring, options), count)
        size = _POINT_BYTES * math.prod(whole.shape)
        refuse_larger_than_memory(
            size, f"all {count} pairs", "list fewer pairs, or narrow the bands"
        )
