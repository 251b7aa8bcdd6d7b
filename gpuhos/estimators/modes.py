"""Bispectral mode decomposition of a field (Schmidt 2020, doi:10.1007/s11071-020-06037-z)."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Samples
from ..arguments.option_groups import Progress, Region, Running, Taper
from ..arguments.signatures import public
from ..backends.protocol import Backend
from ..backends.threads import one_blas_thread
from ..base import checks
from ..base.limits import MIB, free_host_memory, refuse_larger_than_memory
from ..base.numerical_radius import largest_values
from ..base.settings import Detrend, Settings
from ..base.slicing import ceil_div, slices
from ..base.types import Array, Vector
from ..engine import matrices
from ..engine.grid import Tile
from ..engine.scheduling.passes import progress_bar
from ..engine.slabs import slabs
from ..results import ModeDecomposition
from ..statistics import triads as triad_tests
from ..statistics.laws.robust import effective_segments

_MOST_MATRIX_BYTES = 1024 * MIB
"""With more, the triads are taken in groups, and the field is read once for each."""
_SOLVER_COPIES = 40
"""Of a matrix: the solver starts from a few angles, and holds a few arrays for each."""
_SPECTRA_COPIES = 6
"""Of a slab: its own, its products, and the panels that they are packed into."""
_PACKED_POINTS = 64
"""The most that one thread of the cpu backend packs at a time."""
_WANTED_POINTS = 384
"""In a slab. With fewer, adding to the matrices takes a fair share of the products' time."""
_SOLVES_A_TRIAD = 20


class ModeOptions(Taper, Region, Running, Progress, total=False):
    noverlap: int | None
    nfft: int | None
    detrend: Detrend
    center: bool
    axis: int | str
    epochs: int | str | None


@public
def mode_decomposition(
    x: Samples,
    fs: float = UNSTATED,
    *,
    weights: ArrayLike | None = None,
    **options: Unpack[ModeOptions],
) -> ModeDecomposition:
    """Find the triads of frequencies that are coupled across a field, and their shapes in space.

    Every axis but `axis` is space. With ``Q_k[point, segment]`` the spectrum at bin k, a triad has
    the matrix ``M = Q_(k+l)^H diag(weights) (Q_k Q_l) / m``. Its value is ``a^H M a``, at the unit
    vector a that makes that largest (Schmidt 2020). Uncoupled waves give half of the full value
    however long the record is, so read `pvalues` or `peaks`.

    The field is read in slabs of points, so it may be larger than memory. Points that are NaN
    throughout are left out. The time for a triad grows as the cube of the number of segments.

    Parameters
    ----------
    weights : array_like, optional
        The quadrature weight of each point, in the shape of space. By default, 1.

    Returns
    -------
    ModeDecomposition
        Complex ``values[f1, f2]``, in units of x³ times those of the weights. By default they
        cover ``f1 >= |f2|``, with the sum below the Nyquist frequency.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> rng = np.random.default_rng(0)
    >>> phase = 2 * np.pi * np.outer([5, 3], np.arange(1024) / 32)
    >>> a, b = (phase + 0.05 * rng.normal(size=phase.shape).cumsum(axis=1))[:, None]
    >>> space = np.linspace(0, 6, 40)[:, None]
    >>> field = np.cos(a - space) + np.cos(b - space) + np.cos(a + b - 2 * space)
    >>> result = gpuhos.mode_decomposition(field + rng.normal(size=field.shape), 32, nperseg=32)
    >>> result.mode(5, 3)[0].shape
    (40,)
    """
    wiring = calls.own_wiring(x, fs, 3, options)
    call = calls.segmented(wiring, options, nan_policy="omit", scaling="spectrum")
    source = call.source
    settings = call.settings
    weights = _checked_weights(weights, source.shape)
    is_usual = options.get("domain") is None and settings.bands is None
    axes, triads = _triads(settings, is_usual)
    segments = source.segments
    refuse_larger_than_memory(
        48 * len(triads) * segments, "the triads' vectors", "narrow the bands"
    )

    work = len(triads) * segments**2 * (len(source.legs) / 4 + _SOLVES_A_TRIAD * segments)
    task = partial(_decomposed, call, triads, weights.ravel())
    values, vectors, diagonals, backend = matrices.run(
        source, call.execution, work, task, has_kernel=True
    )

    pairs = settings.unbroken_pairs(np.array([source.per_trial]), source.signal.trials)[0]
    independent = effective_segments(settings, segments, pairs, 3) / call.redundancy
    places = triads[:, 0] - axes[0].start, triads[:, 1] - axes[1].start
    lobe_steps = math.ceil(2 * settings.main_lobe)
    pvalues = triad_tests.pvalues(diagonals, places, segments / independent, lobe_steps)
    # With a leg near zero, the product is a power times whatever repeats in each segment.
    legs = np.c_[triads, triads.sum(axis=1)]
    pvalues[(abs(legs) <= settings.main_lobe).any(axis=1) | (segments < 2)] = np.nan

    def on_grid(by_triad: Vector) -> Vector:
        grid = np.full(tuple(map(len, axes)), np.nan, by_triad.dtype)
        grid[places] = by_triad
        return grid

    result = ModeDecomposition(
        kind="mode decomposition",
        values=on_grid(values),
        pvalues=on_grid(pvalues),
        freqs=Tile(settings, slice(0, 1), axes).freqs,
        triads=triads,
        vectors=vectors,
        weights=weights,
        layout=(getattr(wiring.signal, "axis", -1), getattr(wiring.signal, "epochs", None)),
        nsegments=segments,
        backend=backend,
        settings=settings,
        time_unit=call.time_unit,
    )
    vars(result)["_field"] = source
    return result


def _checked_weights(weights: Any, shape: tuple[int, ...]) -> Vector:
    given = checks.real_array("weights", 1 if weights is None else weights)
    if given.size == math.prod(shape) and given.ndim == 1:
        given = given.reshape(shape)
    try:
        spread = np.broadcast_to(given, shape)
    except ValueError:
        raise ValueError(
            f"weights has shape {given.shape}; pass one for each point, of shape {shape}"
        ) from None
    if given.min() < 0 or not given.any():
        raise ValueError(
            f"weights has {given.min():g}; pass weights that are not negative, nor all zero"
        )
    return np.array(spread, float)


def _triads(settings: Settings, is_usual: bool) -> tuple[tuple[range, ...], Vector]:
    """The axes, and ``[triad, 2]`` of bins, in order of their sum."""
    highest = (settings.nfft - 1) // 2
    axes = Tile.whole(settings, 1).axes
    if is_usual:
        axes = range(highest + 1), range(-highest, highest + 1)
    first, second = np.broadcast_arrays(*np.ix_(*axes))
    is_in = (abs(first + second) <= highest) | (settings.domain == "full")
    if is_usual or settings.domain == "principal":
        is_in &= first >= abs(second)
    if not is_in.any():
        raise ValueError(
            f"bands={settings.bands} holds no triad whose sum is below the Nyquist frequency; "
            f"lower them"
        )
    triads = np.c_[first[is_in], second[is_in]]
    return axes, triads[np.argsort(triads.sum(axis=1), kind="stable")]


def _decomposed(
    call: calls.Call, triads: Vector, weights: Vector, backend: Backend, budget: int | None
) -> tuple[Vector, Vector, Vector, str]:
    """Each triad's value, its vector and its matrix's diagonal."""
    source = call.source
    segments = source.segments
    matrix_bytes = 16 * segments**2
    spectra_bytes = 16 * _SPECTRA_COPIES * call.settings.nfft
    point_bytes = segments * (matrices.segment_bytes(source, 1) + spectra_bytes)
    solver_bytes = _SOLVER_COPIES * matrix_bytes
    matrices.how_many(backend, budget, 2 * matrix_bytes, 2 * (solver_bytes + point_bytes))
    room = min(_MOST_MATRIX_BYTES, free_host_memory() // 4) if budget is None else budget // 3
    together = min(len(triads), max(1, room // matrix_bytes))
    held = together * matrix_bytes
    if budget is not None:  # further threads get a sixth of it
        thread_bytes = solver_bytes + _PACKED_POINTS * point_bytes
        backend.workers = min(backend.workers, 1 + budget // 6 // thread_bytes)
        held += (backend.workers - 1) * thread_bytes
    points = matrices.how_many(backend, budget, held, point_bytes, _WANTED_POINTS)
    solved_together = ceil_div(
        matrices.how_many(backend, budget, held, solver_bytes), backend.workers
    )

    groups = slices(len(triads), together)
    values = np.empty(len(triads), complex)
    vectors, diagonals = np.empty((2, len(triads), segments), complex)
    steps = len(groups) * len(weights) + len(triads)

    def solve(sums: Array, first: int, part: slice) -> None:
        """On the host: the matrices are small, and LAPACK solves them to full precision."""
        chosen = backend.to_host(sums[part]).swapaxes(1, 2) / segments
        place = slice(first + part.start, first + part.stop)
        diagonals[place] = chosen.diagonal(axis1=1, axis2=2)
        values[place], vectors[place] = largest_values(chosen)
        advance(len(chosen))

    with progress_bar(call.execution.progress, lambda: steps, "step") as advance:
        for group in groups:
            sums = _matrices(call, triads[group], weights, backend, points, advance)
            with one_blas_thread:
                backend.map(partial(solve, sums, group.start), slices(len(sums), solved_together))
            del sums
    return values, vectors, diagonals, backend.name


def _matrices(
    call: calls.Call,
    triads: Vector,
    weights: Vector,
    backend: Backend,
    points: int,
    advance: Callable[[int], object],
) -> Array:
    """The transposes, not yet divided by the number of segments. They add over slabs of space."""
    xp = backend.xp
    segments = call.source.segments
    legs = np.c_[triads, triads.sum(axis=1)]
    bins = range(legs.min(), legs.max() + 1)
    rows = legs - bins.start
    sums = xp.zeros((len(triads), segments, segments), complex)
    has_points = False
    for part, spectra, is_there in slabs(call.source, backend, bins, points):
        has_points |= bool(is_there.any())
        backend.triad_matrices(spectra, weights[part], rows, sums)
        advance(part.stop - part.start)
    if not has_points:
        raise ValueError("x has a NaN or an infinity in every segment of every point; mend it")
    if not xp.isfinite(sums).all():
        raise ValueError("the cube of x is beyond double precision; rescale x")
    return sums
