"""Finished values in one pass. Arrays are ``[channel, i, j, k]``; order three has one i."""

from __future__ import annotations

import math

import numpy as np

from ...base.types import Array
from .jit import helper, kernel
from .llvm.views import line, number_like

_TAN_EIGHTH = math.tan(math.pi / 8)
_CACHED_POINTS = 512
"""Whose sums in all the blocks stay in cache between two sweeps."""
_TERMS = 20
"""Of the arctangent's series, which then has double precision up to `_TAN_EIGHTH`."""


@helper
def blank(row: Array, start: int, stop: int) -> None:
    """NaN before `start`, and from `stop` on."""
    for k in range(np.uintp(start)):
        row[k] = number_like(row, np.nan, np.nan)
    for k in range(np.uintp(max(start, stop)), np.uintp(len(row))):
        row[k] = number_like(row, np.nan, np.nan)


@kernel
def write_scaled(values: Array, gains: Array, starts: Array, stops: Array, out: Array) -> None:
    channels, outer, rows, n = out.shape
    for channel in range(channels):
        gain = gains[channel]
        for i in range(outer):
            for j in range(rows):
                source = values[channel, i, j]
                row = line(out, (channel, i, j, 0), n)
                blank(row, starts[i, j], stops[i, j])
                for k in range(np.uintp(starts[i, j]), np.uintp(stops[i, j])):
                    row[k] = number_like(row, source[k].real * gain, source[k].imag * gain)


@helper
def _angles(total: Array, gain: float, out: Array) -> None:
    """The C library's atan2 takes one point at a time. This has no branch, and so vectorises."""
    for k in range(len(out)):
        x = total[k].real
        y = total[k].imag
        is_steep = abs(y) > abs(x)
        small, large = (abs(x), abs(y)) if is_steep else (abs(y), abs(x))
        is_far = small > _TAN_EIGHTH * large
        above, below = (small - large, small + large) if is_far else (small, large)
        t = above / (1.0 if below == 0 else below)
        series = 0.0
        for term in range(_TERMS - 1, -1, -1):
            series = 1 / (2 * term + 1) - t * t * series
        angle = t * series + (math.pi / 4 if is_far else 0.0)
        angle = math.pi / 2 - angle if is_steep else angle
        angle = math.pi - angle if x < 0 else angle
        out[k] = (-angle if y < 0 else angle) * gain


@helper
def _ratios(total: Array, a: Array, b: Array, is_root: bool, gain: float, out: Array) -> None:
    """It vectorises if the divisors are known to be adjacent."""
    for k in range(len(out)):
        below = a[k] * b[k]
        above = total[k].real * total[k].real + total[k].imag * total[k].imag
        ratio = 0.0 if below == 0 else above / below
        if is_root:
            ratio = math.sqrt(1.0 if ratio > 1 else ratio)
        out[k] = ratio * gain


@kernel
def write_quotient(
    total: Array,
    first: Array,
    second: Array,
    is_root: bool,
    gains: Array,
    starts: Array,
    stops: Array,
    out: Array,
    angle: Array,
) -> None:
    """An empty `angle` is left out. Its lines, and those of `total` and `out`, are adjacent."""
    channels, outer, rows, n = out.shape
    for channel in range(channels):
        gain = gains[channel]
        for i in range(outer):
            for j in range(rows):
                start = starts[i, j]
                count = max(0, stops[i, j] - starts[i, j])
                blank(line(out, (channel, i, j, 0), n), start, start + count)
                sums = line(total, (channel, i, j, start), count)
                row = line(out, (channel, i, j, start), count)
                place = channel, i, j, start
                if first.strides[3] == second.strides[3] == first.itemsize:
                    a = line(first, place, count)
                    _ratios(sums, a, line(second, place, count), is_root, gain, row)
                else:
                    strided = first[channel, i, j, start:], second[channel, i, j, start:]
                    _ratios(sums, strided[0], strided[1], is_root, gain, row)
                if angle.size:
                    blank(line(angle, (channel, i, j, 0), n), start, start + count)
                    _angles(sums, gain, line(angle, (channel, i, j, start), count))


@kernel
def across_phase(
    blocks: Array, energy: Array, square: Array, total: Array, measures: Array
) -> None:
    """Arrays end in adjacent points. ``measures[channel]`` are the rest of `AcrossPhase`."""
    channels, count, points = blocks.shape
    for channel in range(channels):
        for first in range(0, points, _CACHED_POINTS):
            n = min(_CACHED_POINTS, points - first)
            sums = line(total, (channel, first), n)
            squares = line(measures, (0, channel, first), n)
            previous = line(measures, (1, channel, first), n)
            successive = line(measures, (2, channel, first), n)
            for k in range(n):
                sums[k] = 0
                squares[k] = previous[k] = successive[k] = 0
            for block in range(count):
                terms = line(blocks, (channel, block, first), n)
                for k in range(n):
                    sums[k] += terms[k]
            for block in range(count):
                terms = line(blocks, (channel, block, first), n)
                for k in range(n):
                    across = terms[k].imag * sums[k].real - terms[k].real * sums[k].imag
                    squares[k] += across * across
                    successive[k] += across * previous[k]
                    previous[k] = across
            energies = line(energy, (channel, first), n)
            doubled = line(square, (channel, first), n)
            for k in range(n):
                x, y = sums[k].real, sums[k].imag
                inverse = 1 / (x * x + y * y)
                along = (doubled[k].real * (x * x - y * y) + doubled[k].imag * 2 * x * y) * inverse
                successive[k] /= squares[k]
                squares[k] *= inverse * inverse
                previous[k] = (energies[k] - along) * inverse / 2
