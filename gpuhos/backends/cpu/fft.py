"""The FFT of real segments, with a segment in each lane, written straight into a panel.

On such vectors it is the scalar algorithm, with no shuffles: decimation in frequency, in place, by
radices 2 to 5. Three kinds of length come to that complex transform, Z:

- even, with no larger prime: samples pair up as complex numbers, and Z is half as long;
- odd, with no larger prime: the samples are Z's real parts;
- any other: Bluestein's convolution with a chirp, by two longer transforms.

In each, a bin is ``u Z[p] + v conj(Z[q])``. That last step also undoes the order in which the
transform leaves Z, and mirrors the negative bins.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from ..protocol import Transform
from ..spectra import stored_bins
from .jit import helper, kernel
from .llvm.vectors import VECTOR_BYTES, fetch, spread, store, transpose
from .llvm.views import address, aligned, line
from .segments import prepare_one

Pair: TypeAlias = tuple[Any, Any]

LONGEST = 8192
"""Beyond this a vector of segments outgrows the cache, and SciPy's FFT is as quick."""
PAIR_BYTES = 2 * VECTOR_BYTES
"""A complex vector: the real parts, and then the imaginary ones."""


class Plan(NamedTuple):
    radices: Vector
    roots: Vector
    """``[k, real or imaginary]``: exp(-2 pi i k / the length of Z)."""
    constants: Vector
    """The cosines and sines within the butterflies of radix 3 and 5."""
    chirp: Vector
    """If samples do not pair up, each one's complex factor."""
    response: Vector
    """For Bluestein's method, the chirp's transform."""
    places: Vector
    """Where the transform leaves each bin of Z."""
    sources: Vector
    """``[slot, 2]``: p and q."""
    weights: Vector
    """``[slot, 4]``: u and v."""


@lru_cache(maxsize=16)
def plan(n: int, nfft: int, precision: Any, bins: tuple[range, ...], no_mean: bool) -> Plan:
    """For segments of n samples, padded to `nfft`, and a panel whose slots hold `bins`."""
    how = Transform(None, 0, nfft, True, precision)
    k, mirrored = stored_bins(np.concatenate([np.array(some) for some in bins]), how)
    chirp: Vector = np.empty(0)
    response: Vector = np.empty(0)
    p = k
    q = k
    u = np.ones(len(k), complex)
    v = np.zeros(len(k), complex)
    if not _radices(nfft):
        size = next(m for m in range(n + how.bins - 1, 4 * nfft) if _radices(m))
        steps = np.arange(1 - n, how.bins)
        turns = np.exp(1j * np.pi * (steps**2 % (2 * nfft)) / nfft)
        wrapped = np.zeros(size, complex)
        wrapped[steps] = turns
        chirp = turns[n - 1 :: -1].conj()
        response = np.fft.fft(wrapped) / size
        u, v = v, turns[n - 1 + k].conj()  # the second transform runs backwards, by conjugation
    elif nfft % 2:
        size, chirp = nfft, np.ones(n)
    else:
        size = nfft // 2
        turn = 1j * np.exp(-2j * np.pi * k / nfft)
        turn[2 * k == nfft] = -1j
        p = k % size
        q = -k % size
        u = (1 - turn) / 2
        v = (1 + turn) / 2
    places = np.zeros(size, int)
    rest = np.arange(size)
    span = size
    for radix in _radices(size):
        span //= radix
        places = places + rest % radix * span
        rest = rest // radix
    sources = places[np.c_[p, q]]
    weights = np.c_[u, v] * ((k > 0) | (not no_mean))[:, None]
    sources[mirrored] = sources[mirrored, ::-1]
    weights[mirrored] = weights[mirrored, ::-1].conj()

    def planar(values: Vector) -> Vector:
        return np.array(values, complex, ndmin=1)[..., None].view(float).astype(precision)

    roots = planar(np.exp(-2j * np.pi * np.arange(size) / size))
    constants = planar(np.exp(2j * np.pi * np.array([1 / 3, 1 / 5, 2 / 5]))).ravel()
    factors = planar(chirp), planar(response)
    radices = np.array(_radices(size), int)
    return Plan(
        radices, roots, constants, *factors, places, sources, planar(weights).reshape(-1, 4)
    )


def buffers(n: int, plan: Plan, precision: Any) -> tuple[Vector, Vector]:
    """One thread's `lines` and `work`, for `fill_panel`."""
    lanes = VECTOR_BYTES // precision.itemsize
    padded = ceil_div(n, lanes) * lanes
    room = max(padded, 2 * len(plan.roots)) * lanes
    return aligned((lanes, padded + lanes), precision), aligned((2, room), precision, np.empty)


def _radices(n: int) -> list[int]:
    """They multiply to n. There are none if it has a larger prime."""
    found = []
    for radix in 5, 3, 2, 4:
        while n % radix == 0 and (radix != 2 or math.log2(n & -n) % 2):
            n //= radix
            found.append(radix)
    return found if n == 1 else []


@helper
def get_pair(work: Array, at: int) -> Pair:
    return fetch(work, at), fetch(work, at + VECTOR_BYTES)


@helper
def put_pair(work: Array, at: int, z: Pair) -> None:
    store(work, at, z[0])
    store(work, at + VECTOR_BYTES, z[1])


@helper
def _times(z: Pair, factors: Array, k: int) -> Pair:
    c = spread(factors[np.uintp(k), 0])
    s = spread(factors[np.uintp(k), 1])
    return z[0] * c - z[1] * s, z[0] * s + z[1] * c


@helper
def _both(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    """a + b and a - b."""
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@helper
def _both_turned(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    """a - ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@helper
def _mix(a: Pair, x: Any, b: Pair, y: Any) -> Pair:
    return a[0] * x + b[0] * y, a[1] * x + b[1] * y


@helper
def _transform(work: Array, start: int, radices: Array, roots: Array, constants: Array) -> None:
    """Replace the complex vectors from the address `start` by their DFT, in the plan's order."""
    size = span = len(roots)
    one = spread(roots[0, 0])
    zero = spread(roots[0, 1])
    c3 = spread(constants[0])
    s3 = spread(constants[1])
    c5 = spread(constants[2])
    s5 = spread(constants[3])
    cc5 = spread(constants[4])
    ss5 = spread(constants[5])
    for radix in radices:
        groups = size // span
        span = span // radix
        gap = span * PAIR_BYTES
        for group in range(groups):
            for k in range(span):
                at = start + (group * radix * span + k) * PAIR_BYTES
                turn = k * groups
                x0 = get_pair(work, at)
                x1 = get_pair(work, at + gap)
                if radix == 4:
                    even = _both(x0, get_pair(work, at + 2 * gap))
                    odd = _both(x1, get_pair(work, at + 3 * gap))
                    x0, x2 = _both(even[0], odd[0])
                    x1, x3 = _both_turned(even[1], odd[1])
                    put_pair(work, at + 2 * gap, _times(x2, roots, 2 * turn))
                    put_pair(work, at + 3 * gap, _times(x3, roots, 3 * turn))
                elif radix == 2:
                    x0, x1 = _both(x0, x1)
                elif radix == 3:
                    plus, minus = _both(x1, get_pair(work, at + 2 * gap))
                    x1, x2 = _both_turned(_mix(x0, one, plus, c3), (minus[0] * s3, minus[1] * s3))
                    x0 = _both(x0, plus)[0]
                    put_pair(work, at + 2 * gap, _times(x2, roots, 2 * turn))
                else:
                    outer = _both(x1, get_pair(work, at + 4 * gap))
                    inner = _both(get_pair(work, at + 2 * gap), get_pair(work, at + 3 * gap))
                    near = _both(x0, _mix(outer[0], c5, inner[0], cc5))[0]
                    far = _both(x0, _mix(outer[0], cc5, inner[0], c5))[0]
                    x1, x4 = _both_turned(near, _mix(outer[1], s5, inner[1], ss5))
                    x2, x3 = _both_turned(far, _mix(outer[1], ss5, inner[1], zero - s5))
                    x0 = _both(x0, _both(outer[0], inner[0])[0])[0]
                    put_pair(work, at + 2 * gap, _times(x2, roots, 2 * turn))
                    put_pair(work, at + 3 * gap, _times(x3, roots, 3 * turn))
                    put_pair(work, at + 4 * gap, _times(x4, roots, 4 * turn))
                put_pair(work, at, x0)
                put_pair(work, at + gap, _times(x1, roots, turn))


@kernel
def fill_panel(
    samples: Array,
    trends: Array,
    rows: Array,
    gains: Array,
    taper: Array,
    trend_terms: int,
    radices: Array,
    roots: Array,
    constants: Array,
    chirp: Array,
    response: Array,
    places: Array,
    sources: Array,
    weights: Array,
    lines: Array,
    work: Array,
    first: int,
    last: int,
    depth: int,
    by_rows: bool,
    panel: Array,
) -> None:
    """Transform the vectors of segments from `first` to `last`, `depth` to a block of the panel.

    With `by_rows`, a vector is one segment of several rows, which share a row of the panel.
    `lines` has room for a vector's segments, and starts as zeros. `work` has two transforms' room.
    """
    given = samples, trends, rows, gains, taper, trend_terms
    lanes, _ = lines.shape
    n = samples.shape[3]
    size = len(roots)
    count = samples.shape[1] * samples.shape[2]
    zero = spread(roots[0, 1])
    z = address(work, (0, 0))
    spare = address(work, (1, 0))
    for r in range(len(panel)):
        for vector in range(first, last):
            for lane in range(lanes):
                row = r * lanes + lane if by_rows else r
                segment = vector if by_rows else vector * lanes + lane
                if row < len(rows) and segment < count:
                    prepare_one(given, row, segment, line(lines, (lane, 0), n))
                else:
                    line(lines, (lane, 0), n).fill(0)
            for t in range(0, n, lanes):
                target = (spare if len(chirp) else z) + t * VECTOR_BYTES
                transpose(lines, address(lines, (0, t)), lines.strides[0], target)
            for t in range(len(chirp)):
                x = fetch(work, spare + t * VECTOR_BYTES)
                put_pair(
                    work, z + t * PAIR_BYTES, (x * spread(chirp[t, 0]), x * spread(chirp[t, 1]))
                )
            for t in range(n + len(chirp), 2 * size):
                store(work, z + t * VECTOR_BYTES, zero)

            done = z
            for again in range(1 + (len(response) > 0)):
                if again:
                    done = spare
                    for k in range(size):
                        real, imag = _times(get_pair(work, z + places[k] * PAIR_BYTES), response, k)
                        put_pair(work, spare + k * PAIR_BYTES, (real, zero - imag))
                _transform(work, done, radices, roots, constants)

            out = address(panel, (r, vector // depth, 0, 0)) + vector % depth * PAIR_BYTES
            for slot in range(len(sources)):
                a = get_pair(work, done + sources[slot, 0] * PAIR_BYTES)
                b = get_pair(work, done + sources[slot, 1] * PAIR_BYTES)
                real, imag = _times(a, weights, slot)
                c = spread(weights[slot, 2])
                s = spread(weights[slot, 3])
                both = real + b[0] * c + b[1] * s, imag + b[0] * s - b[1] * c
                put_pair(work, out + slot * panel.strides[2], both)
