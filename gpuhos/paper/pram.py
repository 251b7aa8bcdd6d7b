"""WS_PRAM and the bispectrum on an EREW PRAM, with the paper's trade-offs of time for memory.

Where the paper subtracts two prefix sums, these add a suffix sum to a prefix sum.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import product
from operator import add, mul, sub
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.slicing import ceil_div, slices
from ..base.types import Vector
from .machines import Cost, Pram

_copy = np.positive
MOST_CELLS = 1 << 24
"""The models hold every cell and check every access."""


def ws_pram(
    a: ArrayLike, w: int, *, memory: Literal["n^2", "nw", "w^2", "w"] = "n^2"
) -> tuple[Vector, Cost]:
    """The sums of every w x w window of an n x n matrix, and what they cost.

    ======== ============= ====================
    `memory` Processors    Steps
    ======== ============= ====================
    "n^2"    n² / log n    O(log n)
    "nw"     n / log n     O(n log n)
    "w^2"    w² / log n    O((n / w)² log n)
    "w"      w / log n     O(n² log n)
    ======== ============= ====================
    """
    matrix = model_input("a", a, 2)
    n = max(matrix.shape)
    w = checks.integer("w", w, 1, min(matrix.shape), " for the matrix")
    variants = {"n^2": (n * n, n, n), "nw": (n, w, n), "w^2": (w * w, w, w), "w": (w, 1, w)}
    width, height, length = variants[checks.choice("memory", memory, variants)]
    machine = Pram(_processors(width, n))
    source = machine.store(matrix)
    out = machine.store(np.zeros(np.subtract(matrix.shape, w - 1)))
    for rows, columns in product(slices(out.shape[0], height), slices(out.shape[1], length)):
        halo = source[rows.start : rows.stop + w - 1, columns.start : columns.stop + w - 1]
        if memory == "w":
            with machine.scratch(1, halo.shape[1]) as sums:
                for row in halo:
                    machine.step(sums, add, sums, row)
                _line_sums(machine, sums, w, out[rows, columns])
        else:
            _square_sums(machine, halo, w, out[rows, columns])
    sums = machine.fetch(out)
    return sums if matrix.dtype.kind == "c" else sums.real, machine.cost


def pram_bispectrum(
    x: ArrayLike, w: int, *, nperseg: int | None = None, memory: Literal["nM", "Mw"] = "nM"
) -> tuple[Vector, Cost]:
    """The paper's bispectrum on the full plane, in `fftshift` order, and what it costs.

    With segments of M samples, ``"nM"`` takes O(log n) steps on nM / log n processors, and
    ``"Mw"`` takes O(n log n) steps on M / log n, a segment and a band of rows at a time.
    """
    samples = model_input("x", x, 1)
    m = checks.integer("nperseg", len(samples) if nperseg is None else nperseg, 2, len(samples))
    count = len(samples) // m
    w = checks.integer("w", w, 1, m, f" for nperseg={m}")
    refuse_large("x", count * m * m)
    at_once = checks.choice("memory", memory, ("nM", "Mw")) == "nM"
    machine = Pram(_processors(count * m * m if at_once else m, count * m))
    segments = machine.store(samples[: count * m].reshape(count, m))
    out = machine.store(np.zeros((m, m)))
    height = m if at_once else w

    for some in slices(count, count if at_once else 1):
        spectra = segments[some]
        _transform(machine, spectra, height)
        for rows in slices(m, height):
            bins = np.arange(rows.start, rows.stop + w - 1) - w // 2
            with (
                machine.scratch(len(bins), m + w - 1) as raw,
                machine.scratch(*out[rows].shape) as sums,
            ):
                for part in slices(len(bins), m):  # no bin may be read twice in a step
                    _raw_rows(machine, spectra, bins[part] % m, raw[part, w // 2 : w // 2 + m])
                machine.step(raw[:, : w // 2], _copy, raw[:, m : m + w // 2])
                machine.step(raw[:, m + w // 2 :], _copy, raw[:, w // 2 : w - 1])
                _square_sums(machine, raw, w, sums)
                machine.step(
                    out[rows], lambda old, new: old + new / (count * m * w * w), out[rows], sums
                )
    return np.fft.fftshift(machine.fetch(out)), machine.cost


def model_input(name: str, value: ArrayLike, ndim: int) -> Vector:
    array = np.asarray(value)
    checks.real_array(name, array.real)
    if array.ndim != ndim:
        raise ValueError(f"{name} has shape {array.shape}; pass a {ndim}-D array")
    refuse_large(name, array.size)
    return array


def refuse_large(name: str, cells: int) -> None:
    if cells > MOST_CELLS:
        raise ValueError(
            f"{name} needs {cells} cells, and the model's limit is {MOST_CELLS}; shorten it"
        )


def _processors(width: int, n: int) -> int:
    return math.ceil(width / max(1, math.log2(n)))


def _scan(machine: Pram, lines: Vector) -> None:
    """Prefix sums in place along the last axis: a sweep up a tree, and one down it."""
    strides = [1 << k for k in range(lines.shape[-1].bit_length() - 1)]
    for first, d in [(2 * d, d) for d in strides] + [(3 * d, d) for d in reversed(strides)]:
        right = lines[..., first - 1 :: 2 * d]
        machine.step(right, add, right, lines[..., first - 1 - d :: 2 * d][..., : right.shape[-1]])


def _spread(machine: Pram, values: Vector, copies: Vector) -> None:
    """Fill the last axis of `copies` by doubling, since no cell may be read twice at once."""
    machine.step(copies[..., 0], _copy, values)
    for k in range((copies.shape[-1] - 1).bit_length()):
        fresh = copies[..., 1 << k : 2 << k]
        machine.step(fresh, _copy, copies[..., : fresh.shape[-1]])


def _line_sums(machine: Pram, lines: Vector, w: int, out: Vector) -> None:
    """Window sums along the rows."""
    rows, n = lines.shape
    count = out.shape[1]
    with machine.scratch(2, rows, ceil_div(n, w), w) as blocks:
        forward, backward = blocks.reshape(2, rows, -1)
        machine.step(forward[:, :n], _copy, lines)
        machine.step(backward[:, :n], _copy, lines)
        _scan(machine, np.stack([blocks[0], blocks[1, ..., ::-1]]))
        machine.step(out, _copy, backward[:, :count])
        inner = np.flatnonzero(np.arange(count) % w)
        machine.step(out[:, inner], add, out[:, inner], forward[:, inner + w - 1])


def _square_sums(machine: Pram, matrix: Vector, w: int, out: Vector) -> None:
    with machine.scratch(len(out), matrix.shape[1]) as columns:
        _line_sums(machine, matrix.T, w, columns.T)
        _line_sums(machine, columns, w, out)


def _transform(machine: Pram, segments: Vector, height: int) -> None:
    """Replace each segment by the DFT of it less its mean, `height` bins at a time."""
    count, m = segments.shape
    with machine.scratch(count, m) as centred:
        machine.step(centred, lambda value: value / m, segments)
        _scan(machine, centred)
        _spread(machine, centred[:, -1], centred)
        machine.step(centred, sub, segments, centred)
        for bins in slices(m, height):
            turns = np.outer(np.arange(bins.start, bins.stop), np.arange(m)) / m
            with machine.scratch(count, *turns.shape) as terms:
                _spread(machine, centred, terms.swapaxes(1, 2))
                machine.step(terms, partial(mul, np.exp(-2j * np.pi * turns)), terms)
                _scan(machine, terms)
                machine.step(segments[:, bins], _copy, terms[..., -1])


def _raw_rows(machine: Pram, spectra: Vector, bins: Vector, out: Vector) -> None:
    """``out[i, j]``: the sum over segments of ``X(bins[i]) X(j) conj(X(bins[i] + j))``."""
    count, m = spectra.shape
    with machine.scratch(2, count, len(bins), m) as (terms, copies):
        _spread(machine, spectra[:, bins], terms)
        _spread(machine, spectra, copies.swapaxes(1, 2))
        machine.step(terms, mul, terms, copies)
        closing = np.take_along_axis(copies, (bins[None, :, None] + np.arange(m)) % m, axis=2)
        machine.step(terms, lambda pair, last: pair * last.conj(), terms, closing)
        _scan(machine, np.moveaxis(terms, 0, -1))
        machine.step(out, _copy, terms[-1])
