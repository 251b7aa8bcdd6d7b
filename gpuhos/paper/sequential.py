"""The paper's implemented algorithms. Most are the engine's dense route with one tile shape.

Each gives ``polyspectrum(x, order=order, window="boxcar", noverlap=0, smooth=w)``, with one
segment unless `nperseg` is given. With M bins an axis and d = order - 1 axes, the memory that each
states is besides the spectra and the result.
"""

from __future__ import annotations

from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import calls
from ..arguments.inputs import UNSTATED
from ..backends.arrays import windows
from ..backends.protocol import Backend
from ..backends.spectra import Form, Spectra
from ..base import checks
from ..base.settings import Domain
from ..base.types import Array
from ..engine.compute import compute
from ..engine.grid import Tile
from ..engine.scheduling.job import Job
from ..engine.sums.routes import DENSE, Dense, Route
from ..engine.sums.smoothing import smooth_leg
from ..estimators import formulas, packing
from ..estimators.spectra import check_order
from ..results import Polyspectrum

_ALL = 1 << 62


class Choices(TypedDict, total=False):
    order: int
    nperseg: int | None
    domain: Domain | None
    out: Array
    backend: str


def naive(x: ArrayLike, w: int, **choices: Unpack[Choices]) -> Polyspectrum:
    """Add up every window term by term: O(M^d w^d) time and O(M^d) memory."""
    return _estimate(x, w, choices, first=_ALL, last=_ALL, route=_TermByTerm())


def ws(x: ArrayLike, w: int, **choices: Unpack[Choices]) -> Polyspectrum:
    """Window sums over the whole raw spectrum: O(M^d) time and memory."""
    return _estimate(x, w, choices, first=_ALL, last=_ALL)


def fast(x: ArrayLike, w: int, **choices: Unpack[Choices]) -> Polyspectrum:
    """Window sums over a band of w rows at a time: O(M^d) time and O(M^(d-1) w) memory."""
    return _estimate(x, w, choices, first=w, last=_ALL)


def efficient(x: ArrayLike, w: int, **choices: Unpack[Choices]) -> Polyspectrum:
    """Window sums over tiles w on a side: O(M^d) time and O(w^d) memory."""
    return _estimate(x, w, choices, first=w, last=w)


def parallel(
    x: ArrayLike, w: int, *, workers: int | None = None, **choices: Unpack[Choices]
) -> Polyspectrum:
    """`efficient`, with its tiles shared among threads. Memory grows with their number."""
    return _estimate(x, w, choices, first=w, last=w, workers=workers)


def frugal(x: ArrayLike, w: int, **choices: Unpack[Choices]) -> Polyspectrum:
    """w points of one row at a time: O(M^d w) time and O(w) memory. It runs on NumPy alone."""
    checks.choice("backend", choices.get("backend", "numpy"), ("numpy",))
    return _estimate(
        x, w, {**choices, "backend": "numpy"}, first=1, last=w, middle=1, route=_OneRow()
    )


class _TermByTerm(Dense):
    def finish(self, backend: Backend, tile: Tile, total: Array) -> Array:
        return backend.correlate(total, tile.settings.kernel.full()[None], [1] * total.ndim)


class _OneRow(Dense):
    def add(self, tile: Tile, spectra: Spectra, form: Form, total: Array | None) -> Array:
        *leading, last, closing = (spectra.factor(*leg) for leg in enumerate(tile.raw_bins))
        row = closing.conj()
        for factor in leading:  # the window's mean down this axis; einsum stores no product
            w = factor.shape[-1]
            row = np.einsum("csu,csvu->csv", factor / w, windows(np, row, w))
        return (0 if total is None else total) + (last * row).sum(axis=1)

    def finish(self, backend: Backend, tile: Tile, total: Array) -> Array:
        return smooth_leg(backend, total, 0, tile.settings.kernel, 1).reshape(tile.shape)


def _estimate(
    x: ArrayLike,
    w: int,
    choices: Choices,
    *,
    first: int,
    last: int,
    middle: int | None = None,
    route: Route = DENSE,
    workers: int | None = 1,
) -> Polyspectrum:
    """`first`, `middle` and `last` are a tile's sides. `middle` defaults to `last`."""
    for name in choices:
        checks.choice("option", name, Choices.__annotations__)
    options = {**choices, "window": "boxcar", "noverlap": 0, "workers": workers}
    options["smooth"] = checks.integer("w", w, 1)
    wiring = calls.own_wiring(x, UNSTATED, check_order(options.pop("order", 3)), {})  # type: ignore[arg-type]
    options["nperseg"] = choices.get("nperseg") or wiring.signal.length
    call = calls.segmented(wiring, options)
    shape = (first, *[middle or last] * (call.settings.order - 3), last)
    job = Job(call.source, formulas.spectrum(call.settings), call.execution, (route,), shape)
    return packing.as_spectrum(compute(job), call)
