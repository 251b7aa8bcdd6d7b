"""A chunk of segments, transformed, and the sums over its segments that can be asked of it.

This form gathers each leg into an array, and hands those to the backend. A backend's own subclass
reads the legs where they lie.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from ..base.slicing import slices
from ..base.tracing import stage
from ..base.types import Array, Vector
from .arrays import add_products, complex_type, pair_products, windows
from .protocol import AcrossPhase, Backend, Transform
from .region import Region

Form: TypeAlias = int | Literal["square", "runs"] | None
"""What is read of each value X: X itself, ``X ** 2``, or its magnitude to a power.

With "runs", it is X again, laid out so that each of `Spectra.runs` can be summed by itself.
"""


class Lag(NamedTuple):
    """Pairs of segments: ``stride * k`` and ``stride * k + distance``, for k below `pairs`."""

    distance: int
    stride: int
    pairs: int


class Window(NamedTuple):
    """How each segment's plane is smoothed by itself, for `Spectra.window_scatter`."""

    weights: Vector
    """Along each of the two axes. They add up to 1."""
    step: int
    shape: tuple[int, ...]
    """The windows along each axis."""
    region: Region
    """Those that are wanted."""
    has_counts: bool
    """Whether each product is less its own noise, ``|X1|² + |X2|² + |X3|² - 2 events``."""


class PairTerm(NamedTuple):
    """What W is, for legs (x, y, y): T_xyy, or else T_xyy - T_yxy."""

    is_antisymmetric: bool
    rounding: float
    """The share of the two patterns' own energies that is added to that of their difference."""


LAGGED_COLUMNS = 4
LAGGED_REAL, LAGGED_IMAG, LAGGED_SQUARES, LAGGED_POWER = range(LAGGED_COLUMNS)
"""For the pairs (a, b): the sums of a conj(b), of |a b|², and of (|a|² + |b|²) / 2."""

_WORTH_A_THREAD = 100_000
"""Values. Fewer take less time than waking a thread does."""
_ROW_GAP = 4
"""Rows whose distance is a multiple of a large power of two would evict each other from cache."""


class Spectra:
    """``values[row, segment, bin]``. Leg d of channel c reads row ``legs[c, d]``."""

    legs: Vector
    lags: Sequence[Lag]
    """The pairs of segments that show whether a bin keeps its phase."""
    runs: Sequence[tuple[int, slice]]
    """For each block of the record that this chunk meets: its number, and its segments here."""
    kept: Vector | None = None
    """``[row, segment]``, if gaps have dropped any."""
    units: Vector
    """For counts: what one count of each row has been scaled to."""
    events: Array
    """For counts: ``[row, segment]``, each segment's total, scaled as a triple product is."""
    has_window_scatter = False
    """Whether a kernel gives `window_scatter` and `window_scatter_by_blocks`."""
    has_scatter_across_phase = False
    """Whether a kernel gives `scatter_across_phase`, at order three."""
    has_pair_scatter = False
    """Whether a kernel gives `pair_scatter` and `pair_scatter_across_phase`."""

    def __init__(self, backend: Backend, values: Array, how: Transform) -> None:
        self.backend = backend
        self.how = how
        self.count = int(values.shape[1])
        self._tables: dict[Form, Array] = {None: values}
        self._totals: dict[Form, Array] = {}

    def of(self, legs: Vector) -> Self:
        """The same spectra, as other channels see them."""
        view = copy(self)
        view.legs = legs
        return view

    def prepare(self, forms: Sequence[Form]) -> None:
        """Make the tables of these forms, before threads share them."""
        for form in forms:
            if form not in self._tables:
                with stage("magnitudes"):
                    self._make_table(form)

    def _make_table(self, form: Form) -> None:
        values = self._tables[None]
        if form == "runs":
            self._tables[form] = values
            return
        if not isinstance(form, int):
            self._tables[form] = values * values
            return
        table = np.empty(values.shape, self.how.precision)
        is_alone = self.count == 1
        totals = table if is_alone else np.empty((len(values), 1, values.shape[2]))

        def fill(rows: slice) -> None:
            part = np.square(values[rows].real, out=table[rows])
            part += np.square(values[rows].imag)
            if form != 2:
                part **= form / 2
            if not is_alone:
                part.sum(axis=1, dtype="float64", keepdims=True, out=totals[rows])

        most = self.backend.profile.batch_bytes // values[0].nbytes
        self.backend.map(fill, slices(len(values), most))
        self._tables[form] = table
        self._totals[form] = totals

    def factor(self, leg: int, bins: range, form: Form = None) -> Array:
        """``[channel, segment, bin]`` for one leg: a view where the bins need no wrapping."""
        return self._gathered(self._tables[form], self.legs[:, leg], bins)

    def factors(self, bins: Sequence[range], form: Form, gains: Vector) -> list[Array]:
        """Every leg's `factor`, with the first scaled by each channel's gain."""
        first, *rest = (self.factor(leg, leg_bins, form) for leg, leg_bins in enumerate(bins))
        gains = gains.astype(self.how.precision).reshape(-1, 1, 1)
        return [first * self.backend.constant(gains), *rest]

    def summed(self, leg: int, bins: range, power: int) -> Array:
        """``[channel, bin]``: a power's `factor`, summed over segments. Do not write to it."""
        sums = self._gathered(self._totals[power], self.legs[:, leg], bins)[:, 0]
        return sums.astype("float64", copy=False)

    def products(
        self, bins: Sequence[range], form: Form, region: Region, total: Array | None
    ) -> Array:
        """`Backend.products` of the first legs. If there are `bins` for all, the last closes it."""
        legs = [self.factor(leg, leg_bins, form) for leg, leg_bins in enumerate(bins)]
        closing = legs.pop() if len(bins) == self.legs.shape[1] else None
        return add_products(self.backend, legs, closing, region, total)

    def write_products(
        self, bins: Sequence[range], gains: Vector, region: Region, out: Array
    ) -> bool:
        """`products` and then `Backend.write_scaled`, if one pass can do both. Says if it did."""
        return False

    def scatter(self, bins: Sequence[range], region: Region, totals: list[Array]) -> list[Array]:
        """`products` three times over: the sums of T, of |T|² and of T²."""
        forms: list[Form] = [None, 2, "square"]
        pairs = zip(forms, totals or [None] * 3, strict=True)
        return [self.products(bins, form, region, total) for form, total in pairs]

    def part(self, segments: slice) -> Self:
        """Some of the segments, with the tables that are made so far."""
        view = copy(self)
        view.count = segments.stop - segments.start
        view._tables = {form: table[:, segments] for form, table in self._tables.items()}
        view._totals = {}
        if hasattr(self, "events"):
            view.events = self.events[:, segments]
        return view

    def scatter_by_blocks(self, bins: Sequence[range], region: Region, totals: list[Array]) -> None:
        """`scatter`, in place, where the sum of T is kept apart as ``[channel, block, ...]``."""
        blocks, energy, square = totals
        for block, segments in self.runs:
            blocks[:, block] += self.part(segments).products(bins, None, region, None)
        self.products(bins, 2, region, energy)
        self.products(bins, "square", region, square)

    def scatter_across_phase(
        self, bins: Sequence[range], region: Region, totals: list[Array]
    ) -> AcrossPhase:
        """`scatter` into zeros, for a chunk that is the whole record, so no block need be kept."""
        raise NotImplementedError

    def window_scatter(
        self, bins: Sequence[range], window: Window, totals: list[Array]
    ) -> list[Array]:
        """`scatter` of W, which is each segment's mean of T over the window."""
        raise NotImplementedError

    def window_scatter_by_blocks(
        self, bins: Sequence[range], window: Window, totals: list[Array]
    ) -> None:
        """The same, where the sum of W is kept apart as ``[channel, block, ...]``."""
        blocks, energy, square = totals
        for block, segments in self.runs:
            parts = self.part(segments).window_scatter(bins, window, [])
            blocks[:, block] += parts[0]
            energy += parts[1]
            square += parts[2]

    def of_rows(self, rows: Vector, bins: range) -> Array:
        """``[row, segment, bin]``, for some rows of the table."""
        return self._gathered(self._tables[None], rows, bins)

    def in_form(self, values: Array, form: Form) -> Array:
        """Of any ``[row, segment, bin]``. It takes X itself, its square, or |X| to 1 or 2."""
        if form is None:
            return values
        if form == "square":
            return values * values
        # NumPy's `abs` guards against overflow, slowly, and the spectra are scaled to near 1.
        power = values.real * values.real + values.imag * values.imag
        return power if form == 2 else self.backend.xp.sqrt(power, out=power)

    def pair_products(
        self, seeds: Vector, targets: Vector, bins: Sequence[range], forms: Sequence[Form]
    ) -> list[Array]:
        """The triple products of every seed with every target, summed in double precision.

        For each form, ``[x, y, i, j]`` is the sum of that form of X(i) Y(j) conj(Y(i + j)). At most
        one of the forms is complex, and at most one is real.
        """
        legs = list(map(self.of_rows, (seeds, targets, targets), bins))
        return [self._all_pairs(*(self.in_form(leg, form) for leg in legs)) for form in forms]

    def _all_pairs(self, seeds: Array, targets: Array, closing: Array) -> Array:
        return pair_products(seeds, targets, closing, 2 * self.backend.profile.batch_bytes)

    def pair_scatter(self, bins: Sequence[range], term: PairTerm, totals: list[Array]) -> None:
        """`scatter` of W, in place. If the first total has an axis of blocks, they stay apart."""
        raise NotImplementedError

    def pair_scatter_across_phase(
        self, bins: Sequence[range], term: PairTerm, totals: list[Array]
    ) -> AcrossPhase:
        """The same as `scatter_across_phase`, for the terms that `pair_scatter` sums."""
        raise NotImplementedError

    def lagged_sums(self, leg: int, bins: range, total: Array | None) -> Array:
        """``[channel, bin, lag, column]``, for one leg and each of `lags`."""
        shape = len(self.legs), len(bins), len(self.lags), LAGGED_COLUMNS
        out = np.zeros(shape) if total is None else total

        def add(k: int) -> None:
            distance, stride, pairs = self.lags[k]
            sums = out[:, :, k]
            for some in slices(pairs, self.backend.profile.batch_bytes // sums.nbytes):
                table = self._tables[None][:, some.start * stride :]
                span = (some.stop - some.start - 1) * stride + 1
                a, b = (
                    self._gathered(table[:, at : at + span : stride], self.legs[:, leg], bins)
                    for at in (0, distance)
                )
                product = np.einsum("csk,csk->ck", a, b.conj(), dtype=complex)
                first, second = (x.real * x.real + x.imag * x.imag for x in (a, b))
                sums[..., LAGGED_REAL] += product.real
                sums[..., LAGGED_IMAG] += product.imag
                sums[..., LAGGED_SQUARES] += np.einsum("csk,csk->ck", first, second, dtype=float)
                sums[..., LAGGED_POWER] += (first + second).sum(axis=1) / 2

        if shape[0] * shape[1] * self.count > _WORTH_A_THREAD:
            self.backend.map(add, range(len(self.lags)))
        else:
            for k in range(len(self.lags)):
                add(k)
        return out

    def pair_sums(self, first: Vector, second: Vector, conjugate: bool) -> Array:
        """``[channel, k]``: leg 0's sum over segments of X(first[k]) X(second[k]), or of conj X."""
        xp = self.backend.xp
        nfft = self.how.nfft
        circle = self.factor(0, range(nfft))
        tables = circle, circle.conj() if conjugate else circle
        sums = []
        for some in slices(len(first), self.backend.profile.batch_bytes // circle[..., 0].nbytes):
            a, b = (
                table.take(self.backend.constant(bins[some] % nfft), axis=2)
                for table, bins in zip(tables, (first, second), strict=True)
            )
            sums.append((a * b).sum(axis=1, dtype="complex128"))
        return sums[0] if len(sums) == 1 else xp.concatenate(sums, axis=1)

    def demodulated(
        self, leg: int, bins: range, form: Form, weights: Vector, step: int, length: int
    ) -> Array:
        """``[channel, segment and time, window]``: the DFT of each window of a leg's bins.

        Windows lie `step` apart. Each is weighted, and wrapped round to `length` points.
        """
        backend = self.backend
        xp = self.backend.xp
        width = len(weights)
        channels = len(self.legs)
        count = (len(bins) - width) // step + 1
        dtype = complex_type(xp, self.how.precision)
        rows = xp.zeros((channels, count, self.count * length + _ROW_GAP), dtype)
        signals = windows(xp, rows, length, length)[:, :, : self.count]
        weights = weights.astype(dtype)

        def transform(some: slice) -> None:
            values = self.factor(
                leg, bins[some.start * step : (some.stop - 1) * step + width], form
            )
            values = windows(xp, values, width, step).swapaxes(1, 2)
            part = signals[:, some]
            xp.multiply(values[..., :length], weights[:length], part[..., :width])
            for start in range(length, width, length):
                lap = slice(start, start + length)
                part[..., : width - start] += values[..., lap] * weights[lap]
            if not np.may_share_memory(done := backend.fft(part), part):
                part[...] = done

        per_window = channels * self.count * max(length, step) * rows.itemsize
        backend.map(transform, slices(count, max(4, backend.profile.batch_bytes // per_window)))
        return rows[..., :-_ROW_GAP].swapaxes(1, 2)

    def each_segment(self, some: slice) -> Spectra:
        """Some segments, each as a channel of its own: ``[channel and segment, 1, bin]``."""
        rows, legs = np.unique(self.legs, return_inverse=True)
        values = self._gathered(self._tables[None][:, some], rows, range(self.how.bins))
        count = values.shape[1]
        segment_rows = legs.reshape(len(self.legs), 1, -1) * count + np.arange(count)[:, None]
        spectra = self.backend.spectra(values.reshape(-1, 1, self.how.bins), self.how)
        return spectra.of(segment_rows.reshape(-1, self.legs.shape[1]))

    def _gathered(self, table: Array, rows: Vector, bins: range) -> Array:
        which = as_slice(rows) or self.backend.constant(rows)
        runs = [
            table[which, :, run].conj() if mirrored else table[which, :, run]
            for run, mirrored in stored_runs(bins, self.how)
        ]
        return runs[0] if len(runs) == 1 else self.backend.xp.concatenate(runs, axis=2)


def as_slice(rows: Vector) -> slice | None:
    """The same rows as a slice, if they run in order."""
    first = int(rows[0])
    if len(rows) == 1 or (rows == np.arange(first, first + len(rows))).all():
        return slice(first, first + len(rows))
    return None


def stored_runs(bins: range, how: Transform) -> Iterator[tuple[slice, bool]]:
    """Slices of a stored spectrum that give `bins`, each with whether it must be conjugated."""
    while bins:
        first = bins[0] % how.nfft
        mirrored = first >= how.bins
        if mirrored:
            run = range(how.nfft - first, 0, -bins.step)[: len(bins)]
        else:
            run = range(first, how.bins, bins.step)[: len(bins)]
        yield slice(run.start, run.stop if run.stop >= 0 else None, run.step), mirrored
        bins = bins[len(run) :]


def stored_bins(bins: Vector, how: Transform) -> tuple[Vector, Vector]:
    """The same for an array of bins: where each is stored, and whether it must be conjugated."""
    wrapped = bins % how.nfft
    mirrored = wrapped >= how.bins
    return np.where(mirrored, how.nfft - wrapped, wrapped), mirrored
