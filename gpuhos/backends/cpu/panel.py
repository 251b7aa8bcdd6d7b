"""Spectra with lanes along segments, from the first load to the last sum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...base.slicing import ceil_div, slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from .. import arrays
from ..protocol import AcrossPhase, Backend, Segments, Transform
from ..region import Region
from ..spectra import LAGGED_COLUMNS, Form, Spectra, Window, stored_bins
from . import fft, many_segments, record_scatter, sharing, window_scatter
from .block_sums import new_sums
from .llvm.tiles import DEPTH, TileKind, slot_bytes
from .llvm.vectors import VECTOR_BYTES
from .llvm.views import aligned
from .many_segments import Piece
from .runs import RunLayout

_OVERHANG = 16
"""Slots that a tile may read beyond those that are wanted. Those sums are never stored."""
_MIRRORED_ROWS = 16
"""Of a symmetric plane, that are copied across the diagonal at a time."""
_BOXCAR = np.empty(0)


_SCATTER = TileKind(planes=2, is_closed=True, with_scatter=True)


class Panel(Spectra):
    """Its tables are ``[row, block, slot, ...]``, with a slot for each of `how.panel_bins`."""

    has_window_scatter = True
    has_scatter_across_phase = True

    def __init__(
        self, backend: Backend, rows: int, count: int, how: Transform, planes: int = 2
    ) -> None:
        self.backend = backend
        self.how = how
        self.count = count
        self._lanes = VECTOR_BYTES // how.precision.itemsize
        self._vectors = ceil_div(count, self._lanes)
        blocks = ceil_div(self._vectors, DEPTH)
        self._depth = ceil_div(self._vectors, blocks)
        self._shape = rows, blocks, sum(map(len, how.panel_bins))
        self._tables = {None: self._new_table(planes)}
        self._totals = {}

    def _new_table(self, planes: int) -> Array:
        size = slot_bytes(planes)
        precision = self.how.precision
        return aligned(
            (*self._shape, size // precision.itemsize), precision, np.empty, _OVERHANG * size
        )

    def _boxes(self, second: int) -> list[tuple[slice, slice]]:
        rows = self._shape[0]
        work = self._shape[0] * self._shape[2] * self.count
        return sharing.even_boxes(self.backend.workers, (rows, second), work, sharing.LEAST_POINTS)

    def transform(self, segments: Segments) -> Panel:
        """Fill it from real samples, which must be adjacent in time."""
        how = self.how
        n = segments.samples.shape[3]
        table = self._tables[None]
        plan = fft.plan(n, how.nfft, how.precision, how.panel_bins, how.has_no_mean)

        def fill(box: tuple[slice, slice]) -> None:
            rows, vectors = box
            given = kernel_arguments(segments, rows, how)
            where = vectors.start, vectors.stop, self._depth, False, table[rows]
            fft.fill_panel(*given, *plan, *fft.buffers(n, plan, how.precision), *where)

        self.backend.map(fill, self._boxes(self._vectors))
        return self

    def pack(self, values: Array, bins: Vector, mirrored: Vector, first: int = 0) -> Panel:
        """Fill the slots from `first` with these bins of ``values[row, segment, bin]``."""
        table = self._tables[None][:, :, first : first + len(bins)]

        def fill(box: tuple[slice, slice]) -> None:
            rows, some = box
            many_segments.pack(
                values[rows], bins[some], mirrored[some], self._depth, table[rows, :, some]
            )

        self.backend.map(fill, self._boxes(len(bins)))
        return self

    @classmethod
    def of_values(cls, backend: Backend, values: Array, how: Transform) -> Panel:
        bins = np.concatenate([np.array(some) for some in how.panel_bins])
        return cls(backend, len(values), values.shape[1], how).pack(values, *stored_bins(bins, how))

    @classmethod
    def of_legs(cls, backend: Backend, legs: Sequence[Array]) -> tuple[Panel, list[range]]:
        """A panel of arrays ``[channel, segment, bin]`` laid side by side, and each one's bins."""
        edges = np.cumsum([0, *(leg.shape[2] for leg in legs)]).tolist()
        how = Transform(None, 0, edges[-1], False, legs[0].real.dtype, (range(edges[-1]),))
        panel = cls(backend, len(legs[0]), legs[0].shape[1], how, 1 + (legs[0].dtype.kind == "c"))
        for leg, first in zip(legs, edges, strict=False):
            panel.pack(leg, np.arange(leg.shape[2]), np.zeros(leg.shape[2], bool), first)
        return panel, list(map(range, edges, edges[1:]))

    def _make_table(self, form: Form) -> None:
        panel = self._tables[None]
        if form == "runs":
            self._align_runs()
            return
        if not isinstance(form, int):
            self._tables[form] = table = self._new_table(2)
            (real, imag), out = (np.moveaxis(self._planes(t), -2, 0) for t in (panel, table))
            with np.errstate(all="ignore"):  # the last block may end in vectors that hold nothing
                out[0], out[1] = (real + imag) * (real - imag), 2 * real * imag
            return
        table = self._new_table(1)
        sums = np.zeros(self._shape[::2])

        def fill(box: tuple[slice, slice]) -> None:
            part = box[0], slice(None), box[1]
            many_segments.magnitudes(
                panel[part], form, self._vectors, self._depth, table[part], sums[box]
            )

        self.backend.map(fill, self._boxes(self._shape[2]))
        self._tables[form] = table
        self._totals[form] = sums

    def _places(self, segments: Vector) -> Vector:
        """``[segment, 2]``: the block of each, and the item of its real part within a slot."""
        vectors, lanes = np.divmod(segments, self._lanes)
        blocks, within = np.divmod(vectors, self._depth)
        return np.stack([blocks, 2 * self._lanes * within + lanes], axis=1)

    def _align_runs(self) -> None:
        layout = RunLayout(self.runs, self._lanes, self._depth)
        self._run_layout = layout
        panel = self._tables[None]
        if layout.is_aligned:
            self._tables["runs"] = panel
            return
        rows, _, slots, items = panel.shape
        shape = rows, layout.panel_blocks, slots, items
        table = aligned(shape, panel.dtype, np.zeros, _OVERHANG * slot_bytes(2))
        places = self._places(np.arange(self.count)), self._places(layout.places)

        def move(box: tuple[slice, slice]) -> None:
            part = box[0], slice(None), box[1]
            many_segments.move_segments(panel[part], *places, table[part])

        self.backend.map(move, self._boxes(slots))
        self._tables["runs"] = table

    def _run_pieces(self, totals: list[Array]) -> list[Piece]:
        return self._run_layout.pieces(self._tables["runs"], totals)

    def lagged_sums(self, leg: int, bins: range, total: Array | None) -> Array:
        if total is None:
            total = np.zeros((len(self.legs), len(bins), len(self.lags), LAGGED_COLUMNS))
        slots = self._slots(np.arange(bins.start, bins.stop, bins.step))
        held = np.flatnonzero(slots >= 0)  # the others belong to no point of the domain
        wanted = slice(held[0], held[-1] + 1) if len(held) else slice(0, 0)
        rows = self.legs[:, leg].copy()
        for k, (distance, stride, pairs) in enumerate(self.lags):
            if pairs:
                firsts = stride * np.arange(pairs)
                places = self._places(firsts), self._places(firsts + distance)
                given = self._tables[None], rows, slots[wanted].clip(0), *places
                many_segments.lagged_sums(*given, total[:, wanted, k])
        return total

    def _planes(self, table: Array) -> Array:
        """``[row, block, slot, vector, plane, lane]``."""
        planes = table.shape[3] // self._lanes // DEPTH
        used = table[..., : self._depth * planes * self._lanes]
        return used.reshape(*self._shape, self._depth, planes, self._lanes)

    def _slots(self, bins: Any) -> Vector:
        """Each bin's slot, or -1 for one that no wanted point reads."""
        bins, slots, first = np.asarray(bins), np.full(len(bins), -1), 0
        for held in self.how.panel_bins:
            index = (bins - held.start) // held.step
            slots = np.where((index >= 0) & (index < len(held)), first + index, slots)
            first += len(held)
        return slots

    def _first_slot(self, bins: range, skipped: int = 0) -> int:
        """Where a leg's first bin is, or would be. The first `skipped` are not wanted."""
        first = 0
        wanted = bins[min(skipped, len(bins) - 1)]
        for held in self.how.panel_bins:
            if wanted in held:
                return first + (bins[0] - held[0]) // held.step
            first += len(held)
        raise AssertionError(f"the panel lacks {bins}")

    def summed(self, leg: int, bins: range, power: int) -> Array:
        slots = self._slots(np.arange(bins.start, bins.stop, bins.step))
        return self._totals[power][self.legs[:, leg, None], slots] * (slots >= 0)

    def pair_sums(self, first: Vector, second: Vector, conjugate: bool) -> Array:
        slots = np.c_[self._slots(first), self._slots(second)].clip(0)
        out = np.zeros((len(self.legs), len(slots)), complex)
        rows = self.legs[:, 0].copy()

        def add(box: tuple[slice, slice]) -> None:
            given = self._tables[None], rows[box[0]], slots[box[1]], conjugate
            many_segments.pair_sums(*given, self._vectors, self._depth, out[box])

        work = out.size * self.count
        self.backend.map(
            add, sharing.even_boxes(self.backend.workers, out.shape, work, sharing.LEAST_POINTS)
        )
        return out

    def products(
        self, bins: Sequence[range], form: Form, region: Region, total: Array | None
    ) -> Array:
        table = self._tables[form]
        is_closed = len(bins) == self.legs.shape[1]
        kind = TileKind(table.shape[3] // self._lanes // DEPTH, is_closed)
        if total is None:
            shape = (len(self.legs), *map(len, bins[: len(bins) - is_closed]))
            total = np.zeros(shape, complex if kind.planes == 2 else float)
        with stage("products"):
            if total.ndim == 3 and self._is_symmetric(bins, region):
                lower = replace(region, leads=(_MIRRORED_ROWS - 1,))
                self._add_planar(kind, bins, lower, [Piece(table, self._vectors, [total] * 3)])
                for top in range(_MIRRORED_ROWS, total.shape[1], _MIRRORED_ROWS):
                    rows = slice(top, top + _MIRRORED_ROWS)
                    total[:, :top, rows] = total[:, rows, :top].swapaxes(1, 2)
            elif total.ndim == 3:
                self._add_planar(kind, bins, region, [Piece(table, self._vectors, [total] * 3)])
            elif is_closed:
                self._add_quadruples(table, kind, bins, region, total)
            else:
                legs = [self._unpacked(table, leg, leg_bins) for leg, leg_bins in enumerate(bins)]
                arrays.add_by_matmul(
                    np, legs, None, region, total, 4 * self.backend.profile.batch_bytes
                )
        return total

    def _is_symmetric(self, bins: Sequence[range], region: Region) -> bool:
        """Whether a large plane is its own transpose, so that only half of it need be summed."""
        is_square = bins[0] == bins[1] and region.leads[0] >= len(bins[1]) > 4 * _MIRRORED_ROWS
        return is_square and bool((self.legs[:, 0] == self.legs[:, 1]).all())

    def _unpacked(self, table: Array, leg: int, bins: range) -> Array:
        """``[channel, segment, bin]`` of a real table."""
        first = self._first_slot(bins)
        held = self._planes(table)[self.legs[:, leg], :, first : first + len(bins), :, 0]
        return held.transpose(0, 1, 3, 4, 2).reshape(len(held), -1, len(bins))[:, : self.count]

    def prepare(self, forms: Sequence[Form]) -> None:
        """One kernel gives all the sums of `scatter` at order three, with no table of squares."""
        super().prepare([form for form in forms if form != "square" or self.legs.shape[1] > 3])

    def scatter(self, bins: Sequence[range], region: Region, totals: list[Array]) -> list[Array]:
        if len(bins) > 3:
            return super().scatter(bins, region, totals)
        shape = (len(self.legs), *map(len, bins[:-1]))
        totals = totals or [np.zeros(shape, dtype) for dtype in (complex, float, complex)]
        with stage("products"):
            whole = Piece(self._tables[None], self._vectors, totals)
            self._add_planar(_SCATTER, bins, region, [whole])
        return totals

    def scatter_by_blocks(self, bins: Sequence[range], region: Region, totals: list[Array]) -> None:
        """For order three. At order four, the planner takes no panel."""
        with stage("products"):
            self._add_planar(_SCATTER, bins, region, self._run_pieces(totals))

    def scatter_across_phase(
        self, bins: Sequence[range], region: Region, totals: list[Array]
    ) -> AcrossPhase:
        total, energy, square = totals
        table = self._tables["runs"]
        legs, firsts = self._leg_arguments(bins, region)
        measures = np.empty((3, *total.shape))
        pieces, edges = self._run_layout.within_panel_blocks()

        def add(group: slice, rows: slice, slots: Vector, spans: Sequence[Vector]) -> None:
            sums = new_sums(1 + pieces[-1, 0], record_scatter.HEIGHT * record_scatter.WIDTH)
            outs = total[group, None, rows], energy[group, rows], square[group, rows]
            given = table, legs[group], slots, pieces, edges, *spans
            record_scatter.add_planes(*given, sums, *outs, measures[:, group, rows])

        with stage("products"):
            self._share_bands(add, firsts, region, total.shape, record_scatter.HEIGHT, _SCATTER)
        return AcrossPhase(total, *measures)

    def window_scatter(
        self, bins: Sequence[range], window: Window, totals: list[Array]
    ) -> list[Array]:
        shape = len(self.legs), *window.shape
        totals = totals or [np.zeros(shape, dtype) for dtype in (complex, float, complex)]
        whole = Piece(self._tables[None], self._vectors, totals)
        self._add_windows(bins, window, [whole], np.arange(self.count))
        return totals

    def window_scatter_by_blocks(
        self, bins: Sequence[range], window: Window, totals: list[Array]
    ) -> None:
        self._add_windows(bins, window, self._run_pieces(totals), self._run_layout.places)

    def _add_windows(
        self, bins: Sequence[range], window: Window, pieces: list[Piece], places: Vector
    ) -> None:
        """`places` are the segments' own, in the lanes of the pieces' table."""
        widths = (len(window.weights),) * 2
        legs = self._leg_arguments(bins, window.region.under_windows(window.step, widths))
        noise = None
        if window.has_counts:
            events = np.zeros((len(self.events), places[-1] + self._lanes), self.how.precision)
            events[:, places] = self.events
            noise = self.units.astype(self.how.precision), events
        with stage("products"):
            window_scatter.add(self.backend, pieces, *legs, self._depth, window, noise)

    def _leg_arguments(self, bins: Sequence[range], region: Region) -> tuple[Vector, Vector]:
        closing = self.legs.shape[1] - 1
        firsts = [
            self._first_slot(b, max(0, region.low) * (d == closing)) for d, b in enumerate(bins)
        ]
        return np.array(self.legs[:, : len(bins)]), np.array(firsts)

    def _add_planar(
        self, kind: TileKind, bins: Sequence[range], region: Region, pieces: list[Piece]
    ) -> None:
        legs, firsts = self._leg_arguments(bins, region)
        add_products = many_segments.planar_kernel(kind)

        def add(group: slice, rows: slice, slots: Vector, spans: Sequence[Vector]) -> None:
            sums = self._tile_sums()
            for table, vectors, totals, _ in pieces:
                outs = (total[group, rows] for total in totals)
                add_products(table, legs[group], slots, vectors, self._depth, *spans, sums, *outs)

        self._share_bands(add, firsts, region, pieces[0].totals[0].shape, kind.shape[0], kind)

    def _share_bands(
        self,
        add: Callable[[slice, slice, Vector, Sequence[Vector]], None],
        firsts: Vector,
        region: Region,
        box: Sequence[int],
        height: int,
        kind: TileKind,
    ) -> None:
        """Give `add` some channels and rows, each leg's first slot, and those rows' spans."""
        channels, *shape = box
        starts, stops, work = _planar_work(region, tuple(shape), height)
        tasks = sharing.task_count(
            self.backend.workers, work.sum() * channels * self.count * kind.sums / 2
        )
        groups = slices(channels, ceil_div(channels, tasks))
        bands = sharing.balanced(work, ceil_div(tasks, len(groups)), len(work))

        def add_band(task: tuple[slice, slice]) -> None:
            group, band = task
            rows = slice(band.start * height, band.stop * height)
            # The first leg and the closing one move with the rows.
            slots = firsts + rows.start * np.array([1, 0, 1])[: len(firsts)]
            add(group, rows, slots, (starts[rows], stops[rows]))

        self.backend.map(add_band, [(group, band) for group in groups for band in bands])

    def _add_quadruples(
        self, table: Array, kind: TileKind, bins: Sequence[range], region: Region, total: Array
    ) -> None:
        legs, firsts = self._leg_arguments(bins, region)
        spans = _sheared_spans(region, total.shape[1:])
        work = np.where(spans[:, 1] > spans[:, 0], spans[:, 1] - spans[:, 0] + 4, 0).sum(axis=1)
        tasks = sharing.task_count(self.backend.workers, work.sum() * len(total) * self.count / 2)

        def add(sums: slice) -> None:
            pairs = aligned((total.shape[3] + _OVERHANG, table.shape[3]), table.dtype)
            given = table, legs, firsts, self._vectors, self._depth, sums.start, spans[sums], pairs
            many_segments.quadruple_kernel(kind.planes)(*given, self._tile_sums(), total)

        self.backend.map(add, sharing.balanced(work, tasks, len(work)))

    def _tile_sums(self) -> Array:
        return np.empty(128, self.how.precision)


def kernel_arguments(segments: Segments, rows: slice, how: Transform) -> tuple[Any, ...]:
    """What `segments.prepare_one` is given, for some rows."""
    of_rows = segments.samples, segments.trends, segments.rows[rows], segments.gains[rows]
    return *of_rows, _BOXCAR if how.taper is None else how.taper, how.trend_terms


@lru_cache(maxsize=64)
def _planar_work(region: Region, shape: tuple[int, ...], height: int) -> tuple[Vector, ...]:
    """Each row's first and last column, and the points in each band of `height` rows."""
    starts, stops = region.spans(np, shape)
    return starts, stops, np.add.reduceat((stops - starts).clip(0), range(0, len(stops), height))


def _sheared_spans(region: Region, shape: Sequence[int]) -> Vector:
    """``[i + j, start or stop, j]``."""
    rows, columns, _ = shape
    i, j = np.indices(shape[:2])
    spans = np.zeros((rows + columns - 1, 2, columns), int)
    spans[i + j, 0, j], spans[i + j, 1, j] = region.spans(np, shape)
    return spans
