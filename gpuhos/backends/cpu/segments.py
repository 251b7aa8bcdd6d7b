"""The steps on real samples: measuring each piece, and making a segment ready to transform."""

from __future__ import annotations

import math

import numpy as np

from ...base.types import Array
from ..survey import (
    COLUMNS,
    GREATEST,
    LEAST,
    LOUDEST,
    MEAN,
    MOST,
    NEGATED_LEAST,
    PIECES,
    PLACE,
    RESIDUAL,
    ROUGHNESS,
    SIZE,
    SLOPE,
    SUM_U,
    SUM_U2,
    SUM_U3,
    TOTAL,
)
from .jit import inlined, kernel
from .llvm.vectors import (
    LANES,
    fetch_doubles,
    greater,
    greatest_lane,
    lane_sum,
    least_lane,
    lesser,
    spread,
)
from .llvm.views import address, line

LANE_NUMBERS = np.arange(LANES, dtype=float)
_SHRINK = 2.0**-30
"""Keeps a piece's first sums from overflowing."""


@kernel
def subtract(samples: Array, means: Array, out: Array) -> None:
    """All are ``[row, trial, segment, time]``, and adjacent in time."""
    rows, trials, count, n = samples.shape
    for r in range(rows):
        for trial in range(trials):
            for s in range(count):
                x = line(samples, (r, trial, s, 0), n)
                mean = line(means, (r, trial, s, 0), n)
                y = line(out, (r, trial, s, 0), n)
                for t in range(n):
                    y[t] = x[t] - mean[t]


@inlined
def _measure(x: Array, linear: bool, lanes: Array, out: Array) -> None:
    n = len(x)
    first = np.float64(x[0])  # from its first sample, a constant's mean is exact
    whole = n - n % LANES
    centre = (n - 1) / 2
    start = fetch_doubles(lanes, address(lanes, (0,))) - spread(centre)
    shrink = _SHRINK if abs(first) > 1e-200 or first == 0 else 1.0
    lows = highs = spread(first)
    sums = spread(0.0)
    moments = spread(0.0)
    times = start
    for t in range(0, whole, LANES):
        values = fetch_doubles(x, address(x, (t,)))
        lows = lesser(lows, values)
        highs = greater(highs, values)
        values = values * spread(shrink) - spread(first * shrink)
        sums = sums + values
        if linear:
            moments = moments + values * times
            times = times + spread(float(LANES))
    low = least_lane(lows)
    high = greatest_lane(highs)
    total = lane_sum(sums)
    moment = 0.0
    for t in range(whole, n):
        low = min(low, x[t])
        high = max(high, x[t])
        value = x[t] * shrink - first * shrink
        total = total + value
        moment = moment + value * (t - centre)
    mean = (first * shrink + total / n) * (1 / _SHRINK if shrink < 1 else 1.0)
    slope = 0.0
    if linear and n > 1:
        slope = (moment + lane_sum(moments)) * (12 / (n * (n * n - 1.0))) / shrink

    peak = max(-low, high)
    gain = 2.0**-600 if peak > 1e100 else 2.0**600 if peak < 1e-100 else 1.0
    level = mean * gain
    rise = slope * gain
    squares = spread(0.0)
    steps = spread(0.0)
    times = start
    whole = (n - 1) - (n - 1) % LANES
    for t in range(0, whole, LANES):
        values = fetch_doubles(x, address(x, (t,))) * spread(gain)
        step = fetch_doubles(x, address(x, (t + 1,))) * spread(gain) - values
        values = values - spread(level)
        if linear:
            values = values - spread(rise) * times
            times = times + spread(float(LANES))
        squares = squares + values * values
        steps = steps + step * step
    square = lane_sum(squares)
    rough = lane_sum(steps)
    for t in range(whole, n):
        square += (x[t] * gain - level - rise * (t - centre)) ** 2
        rough += (x[min(t + 1, n - 1)] * gain - x[t] * gain) ** 2
    out[LEAST], out[MOST], out[MEAN], out[SLOPE] = low, high, mean, slope
    out[RESIDUAL] = math.sqrt(square / n) / gain if math.isfinite(total) else np.nan
    out[ROUGHNESS] = math.sqrt(rough / max(1, n - 1)) / gain


@kernel
def measure(samples: Array, piece: int, linear: bool, lanes: Array, out: Array) -> None:
    """``out[row, trial, segment, piece, measure]``. A segment's samples must be adjacent."""
    rows, trials, count, n = samples.shape
    for r in range(rows):
        for trial in range(trials):
            for s in range(count):
                for p in range(out.shape[3]):
                    x = line(samples, (r, trial, s, p * piece), min(piece, n - p * piece))
                    _measure(x, linear, lanes, line(out, (r, trial, s, p, 0), out.shape[4]))


@kernel
def summarise(measures: Array, has_trend: bool, floors: Array, out: Array) -> None:
    """From ``measures[row, segment, measure]``, each row's summary, and 1 if anything is odd."""
    for r in range(len(measures)):
        row = measures[r]
        summary = out[r]
        for s in range(len(row)):
            least, most, mean, slope = row[s, LEAST], row[s, MOST], row[s, MEAN], row[s, SLOPE]
            residual = row[s, RESIDUAL]
            floor = floors[0] * max(-least, most) + floors[1] * abs(slope)
            if not (residual > floor if has_trend else residual >= 0):
                summary[COLUMNS] = 1
            summary[NEGATED_LEAST] = max(summary[NEGATED_LEAST], -least)
            summary[GREATEST] = max(summary[GREATEST], most)
            summary[SIZE] = max(summary[SIZE], residual, 0.0 if has_trend else abs(mean))
            summary[TOTAL] += mean
            if s == 0 or row[s, ROUGHNESS] > summary[LOUDEST]:
                summary[LOUDEST] = row[s, ROUGHNESS]
                summary[PLACE] = s + 0.5
        summary[PIECES] = len(row)
        for s in range(len(row)):
            u = (row[s, ROUGHNESS] / max(summary[LOUDEST], 5e-324)) ** 2
            summary[SUM_U] += u
            summary[SUM_U2] += u * u
            summary[SUM_U3] += u * u * u


@inlined
def prepare_one(given: tuple[Array, ...], r: int, segment: int, y: Array) -> None:
    """Scale, detrend and taper in double precision. An empty taper is the boxcar."""
    samples, trends, rows, gains, taper, trend_terms = given
    row = rows[r]
    gain = gains[r, min(segment, gains.shape[1] - 1)]
    n = len(y)
    if gain == 0:
        y.fill(0)
        return
    trial = segment // samples.shape[2] if samples.shape[1] > 1 else 0
    x = line(samples, (row, trial, segment - trial * samples.shape[2], 0), n)
    level = trends[row, segment, 0, MEAN] * gain if trend_terms else 0.0
    rise = trends[row, segment, 0, SLOPE] * gain
    weights = line(taper, (0,), len(taper))
    if trend_terms > 1:
        for t in range(n):
            y[t] = x[t] * gain - level - rise * (np.int32(t) - (n - 1) / 2)
        for t in range(len(weights)):
            y[t] *= weights[t]
    elif len(weights):
        for t in range(n):
            y[t] = (x[t] * gain - level) * weights[t]
    else:
        for t in range(n):
            y[t] = x[t] * gain - level


@kernel
def prepare(
    samples: Array,
    trends: Array,
    rows: Array,
    gains: Array,
    taper: Array,
    trend_terms: int,
    first: int,
    out: Array,
) -> None:
    """``out[r, segment, time]``, for the segments from `first`."""
    given = samples, trends, rows, gains, taper, trend_terms
    for r in range(out.shape[0]):
        for s in range(out.shape[1]):
            prepare_one(given, r, first + s, line(out, (r, s, 0), out.shape[2]))
