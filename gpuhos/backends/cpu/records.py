"""Many short records, with a record in each vector lane. No sum over lanes is then needed.

The records are transformed a few at a time, and their products are summed while the spectra are in
cache. Any other sum gets an ordinary table of spectra, which is made when it is first read.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...base.slicing import ceil_div, slices
from ...base.tracing import stage
from ...base.types import Array, Vector
from ..protocol import Backend, Segments, Transform
from ..region import Region
from ..spectra import Form
from . import fft, sharing
from .fft import PAIR_BYTES, Pair, get_pair, put_pair
from .finishing import blank
from .jit import helper, kernel
from .llvm.vectors import VECTOR_BYTES, spread
from .llvm.views import address, aligned, line
from .panel import kernel_arguments
from .unpacked import Unpacked

_FEWEST_RECORDS = 16
_MOST_SEGMENTS = 48
"""With more, lanes along the segments are as quick."""
_WIDTH = 4
"""Points of a row whose sums are in registers together."""


def suits(segments: Segments, how: Transform, most_bytes: int) -> bool:
    """One vector of records must have spectra of no more than `most_bytes`."""
    count = segments.samples.shape[1] * segments.samples.shape[2]
    is_many = len(segments.rows) >= _FEWEST_RECORDS and count <= _MOST_SEGMENTS
    is_short = how.nfft <= fft.LONGEST and 2 * how.nfft * count * PAIR_BYTES <= most_bytes
    return is_many and is_short and not how.panel_bins


class _Tables(dict[Form, Array]):
    """The table of the spectra themselves is made on demand."""

    def __init__(self, transform: Callable[[], Array]) -> None:
        self._transform = transform

    def __missing__(self, form: None) -> Array:
        self[None] = self._transform()
        return self[None]


class Records(Unpacked):
    def __init__(
        self, backend: Backend, segments: Segments, how: Transform, transform: Callable[[], Array]
    ) -> None:
        self.backend = backend
        self.how = how
        self.count = segments.samples.shape[1] * segments.samples.shape[2]
        self._segments = segments
        self._whole_count = self.count
        self._tables = _Tables(transform)
        self._totals = {}

    def _has_kernel_for(self, bins: Sequence[range]) -> bool:
        is_triple = len(bins) == self.legs.shape[1] == 3 and all(bins)
        is_whole = self.count == self._whole_count and len(self.legs) >= _FEWEST_RECORDS
        return is_triple and is_whole and bool((self.legs == self.legs[:, :1]).all())

    def products(
        self, bins: Sequence[range], form: Form, region: Region, total: Array | None
    ) -> Array:
        if form is not None or not self._has_kernel_for(bins):
            return super().products(bins, form, region, total)
        if total is None:
            total = np.zeros((len(self.legs), len(bins[0]), len(bins[1])), complex)
        with stage("products"):
            self._sum_triples(bins, region, np.empty(0), total)
        return total

    def write_products(
        self, bins: Sequence[range], gains: Vector, region: Region, out: Array
    ) -> bool:
        if not self._has_kernel_for(bins):
            return False
        with stage("products"):
            self._sum_triples(bins, region, gains, out)
        return True

    def _sum_triples(
        self, bins: Sequence[range], region: Region, gains: Vector, total: Array
    ) -> None:
        how = self.how
        rows = self.legs[:, 0]
        segments = self._segments
        segments = segments._replace(rows=segments.rows[rows], gains=segments.gains[rows])
        n = segments.samples.shape[3]
        held, firsts = _slots_for(bins)
        plan = fft.plan(n, how.nfft, how.precision, held, how.has_no_mean)
        starts, stops = region.spans(np, total.shape[1:])

        lanes = VECTOR_BYTES // how.precision.itemsize
        slot_items = (2 * self.count + 1) * lanes  # the spare vector keeps slots apart in cache
        slots = sum(map(len, held)) + _WIDTH
        vector_bytes = slots * slot_items * how.precision.itemsize
        together = max(1, self.backend.profile.batch_bytes // 4 // vector_bytes)
        vectors = ceil_div(len(rows), lanes)
        work = total.size * self.count
        tasks = sharing.parts(self.backend.workers, work, sharing.LEAST_PRODUCTS)

        def add(share: slice) -> None:
            panel = aligned((together, 1, slots, slot_items), how.precision, np.empty)
            panel[:, :, -_WIDTH:] = 0  # a tile may read past the last slot
            sums = aligned((total.shape[2] + _WIDTH, 2, lanes), how.precision, np.empty)
            buffers = fft.buffers(n, plan, how.precision)
            for first in range(share.start, share.stop, together):
                count = min(together, share.stop - first)
                records = slice(first * lanes, (first + count) * lanes)
                where = 0, self.count, self.count, True, panel[:count]
                fft.fill_panel(*kernel_arguments(segments, records, how), *plan, *buffers, *where)
                given = panel[:count], firsts, self.count, starts, stops, sums
                _sum_products(*given, gains[records], total[records])

        self.backend.map(add, slices(vectors, ceil_div(vectors, tasks)))


def _slots_for(bins: Sequence[range]) -> tuple[tuple[range, ...], Array]:
    """The runs of bins to hold, and each leg's first slot. A leg may lie within an earlier one."""
    held: list[range] = []
    firsts = []
    for leg in bins:
        run = next((k for k, run in enumerate(held) if leg[0] in run and leg[-1] in run), len(held))
        if run == len(held):
            held.append(leg)
        firsts.append(sum(map(len, held[:run])) + held[run].index(leg[0]))
    return tuple(held), np.array(firsts)


@helper
def _plus_product(panel: Array, total: Pair, x: Pair, b: int, c: int) -> Any:
    """The total, and the product of x, the pair at `b` and the conjugate of that at `c`."""
    y = get_pair(panel, b)
    z = get_pair(panel, c)
    real = x[0] * y[0] - x[1] * y[1]
    imag = x[0] * y[1] + x[1] * y[0]
    return total[0] + real * z[0] + imag * z[1], total[1] + imag * z[0] - real * z[1]


@kernel
def _sum_products(
    panel: Array,
    firsts: Array,
    segments: int,
    starts: Array,
    stops: Array,
    sums: Array,
    gains: Array,
    out: Array,
) -> None:
    """Row i is wanted from ``starts[i]`` to ``stops[i]``, and `sums` has room for one row.

    With no `gains`, the sums are added to `out`. With them, it becomes the finished values.
    """
    pitch = panel.strides[2]
    lanes = sums.shape[2]
    zero = spread(panel.dtype.type(0))
    for vector in range(len(panel)):
        slots = address(panel, (vector, 0, 0, 0))
        for i in range(len(starts)):
            a = slots + (firsts[0] + i) * pitch
            for j in range(starts[i], stops[i], _WIDTH):
                b = slots + (firsts[1] + j) * pitch
                c = slots + (firsts[2] + i + j) * pitch
                s0 = s1 = s2 = s3 = zero, zero
                for at in range(0, segments * PAIR_BYTES, PAIR_BYTES):
                    x = get_pair(panel, a + at)
                    s0 = _plus_product(panel, s0, x, b + at, c + at)
                    s1 = _plus_product(panel, s1, x, b + pitch + at, c + pitch + at)
                    s2 = _plus_product(panel, s2, x, b + 2 * pitch + at, c + 2 * pitch + at)
                    s3 = _plus_product(panel, s3, x, b + 3 * pitch + at, c + 3 * pitch + at)
                place = address(sums, (j, 0, 0))
                put_pair(sums, place, s0)
                put_pair(sums, place + PAIR_BYTES, s1)
                put_pair(sums, place + 2 * PAIR_BYTES, s2)
                put_pair(sums, place + 3 * PAIR_BYTES, s3)

            for record in range(vector * lanes, min((vector + 1) * lanes, len(out))):
                row = line(out, (record, i, 0), out.shape[2])
                lane = line(sums, (0, 0, record - vector * lanes), sums.size)
                gain = gains[record] if len(gains) else 1.0
                if len(gains):
                    blank(row, starts[i], stops[i])
                for k in range(np.uintp(starts[i]), np.uintp(stops[i])):
                    real = lane[np.uintp(2 * lanes) * k]
                    imag = lane[np.uintp(2 * lanes) * k + np.uintp(lanes)]
                    value = complex(real * gain, imag * gain)
                    row[k] = value if len(gains) else row[k] + value
