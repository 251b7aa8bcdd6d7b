"""The launches that survey samples, and that make them ready for the FFT."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from ..arrays import complex_type
from ..protocol import Backend, Segments, Transform
from ..survey import COLUMNS, MEASURES, RESIDUAL, Survey, SurveyRule, joined_summary
from .launches import THREADS, launch, processors, strides_of, thread_each
from .sources import constant, struct

_HELD = constant("samples.cuh", "HELD")
_LONGEST_PIECE = _HELD * THREADS
_LEAST_LANE_BITS = 3
"""Eight adjacent floats fill a 32-byte sector."""
_MOST_SEGMENTS_FOR_THE_HOST = 16
"""The host joins the pieces of so few segments sooner than two more launches would."""


def survey(backend: Backend, samples: Array, tail: Array, rule: SurveyRule) -> Survey:
    """The host waits once: for a summary of each row, or for all the measures if it needs them."""
    xp = backend.xp
    rows, trials, count, n = samples.shape
    planes = 1 + (samples.dtype.kind == "c")
    pieces = ceil_div(n, rule.piece)
    shape = rows, trials * count, pieces, planes, MEASURES
    size = math.prod(shape)
    tail_pieces = trials * ceil_div(tail.shape[-1], _LONGEST_PIECE) * planes
    measures = xp.empty(size + rows * tail_pieces * MEASURES)
    _measure(xp, samples, rule.piece, rule, measures)
    if tail_pieces:
        piece = min(tail.shape[-1], _LONGEST_PIECE)
        _measure(xp, tail[:, :, None], piece, replace(rule, wants_counts=False), measures[size:])

    is_few = pieces > 1 and rows * shape[1] <= _MOST_SEGMENTS_FOR_THE_HOST
    if not rule.may_have_gaps and not is_few:
        by_piece = measures[:size].reshape(shape)
        trends = by_piece[:, :, 0] if pieces == 1 else _joined(xp, by_piece, n, rule)
        parts = _summaries(backend, trends, measures, pieces, tail_pieces, rule)
        if not parts[..., COLUMNS].any():
            summary = joined_summary(parts[..., :COLUMNS])
            return Survey(trends, tail_is_finite=True, ready_summary=summary)

    host = backend.to_host(measures)
    is_finite = not np.isnan(host[size + RESIDUAL :: MEASURES]).any()
    found = Survey.of(host[:size].reshape(shape), n, rule, is_finite)
    trends = (
        measures[:size].reshape(found.trends.shape) if pieces == 1 else xp.asarray(found.trends)
    )
    return replace(found, trends=trends)


def _joined(xp: Any, by_piece: Array, n: int, rule: SurveyRule) -> Array:
    """``[row, segment, plane, measure]``."""
    rows, segments, pieces, planes, _ = by_piece.shape
    whole = xp.empty((rows, segments, planes, MEASURES))
    lane_bits = min(pieces, THREADS).bit_length() - 1
    shape = struct(
        segments=rows * segments,
        pieces=pieces,
        planes=planes,
        length=n,
        piece=rule.piece,
        is_linear=rule.trend_terms > 1,
        lane_bits=lane_bits,
    )
    grid = thread_each(rows * segments * planes << lane_bits)
    launch(xp, "join_pieces", "d", grid, by_piece, whole, shape)
    return whole


def _summaries(
    backend: Backend, trends: Array, measures: Array, pieces: int, tail: int, rule: SurveyRule
) -> Vector:
    """``[row, share, column]`` on the host. A last column says whether anything is odd."""
    xp = backend.xp
    rows, segments, planes, _ = trends.shape
    most_shares = ceil_div(processors(xp, trends.device.id), rows)
    share = max(ceil_div(segments, most_shares), ceil_div(THREADS, pieces))
    parts = xp.empty((rows, ceil_div(segments, share), COLUMNS + 1))
    shape = struct(
        rows=rows,
        segments=segments,
        pieces=pieces,
        planes=planes,
        has_trend=rule.trend_terms,
        tail_pieces=tail,
        share=share,
    )
    floors = backend.constant(np.array(rule.floors, float))
    grid = rows * parts.shape[1], THREADS
    launch(xp, "summarise_rows", "d", grid, trends, measures, floors, parts, shape)
    return backend.to_host(parts)


def _measure(xp: Any, samples: Array, piece: int, rule: SurveyRule, out: Array) -> None:
    real, cut, grid = _cut(samples, len(samples), piece, samples.shape[3])
    codes = real.dtype.char + ("d" if rule.is_double else real.dtype.char)
    fit = struct(is_linear=rule.trend_terms > 1, wants_counts=rule.wants_counts)
    launch(xp, "measure_pieces", codes, grid, real, out, cut, fit)


def prepared(backend: Backend, segments: Segments, how: Transform, lines: int) -> Array:
    """``[row and segment, time]``: scaled, detrended, tapered and padded.

    Further `lines` are spare.
    """
    xp = backend.xp
    samples = segments.samples
    rows = len(segments.rows)
    real, cut, grid = _cut(samples, rows, min(how.nfft, _LONGEST_PIECE), how.nfft)
    dtype = complex_type(np, how.precision) if samples.dtype.kind == "c" else how.precision
    out = xp.empty((lines, how.nfft), dtype)
    taper = np.ones(1) if how.taper is None else how.taper
    preparation = struct(
        nfft=how.nfft,
        trend_terms=how.trend_terms,
        has_taper=how.taper is not None,
        has_segment_gains=segments.gains.shape[1] > 1,
        keeps_small_mean=how.has_no_mean and how.nfft == samples.shape[3],
    )
    arguments = (
        real,
        backend.constant(segments.rows.astype(np.int64, copy=False)),
        segments.trends,
        backend.constant(segments.gains),
        backend.constant(taper.astype(np.promote_types(real.dtype, how.precision), copy=False)),
        out.real,
    )
    codes = real.dtype.char + how.precision.char
    launch(xp, "prepare_segments", codes, grid, *arguments, cut, preparation)
    return out


def _cut(samples: Array, rows: int, piece: int, span: int) -> tuple[Array, Array, tuple[int, int]]:
    """The real plane, its `Cut` into pieces that cover `span`, and the grid for those."""
    real, planes = (samples.real, 2) if samples.dtype.kind == "c" else (samples, 1)
    _, trials, count, length = samples.shape
    strides = strides_of(real)
    pieces = ceil_div(span, piece)
    lane_bits = max(_LEAST_LANE_BITS, (ceil_div(piece, _HELD) - 1).bit_length())
    cut = struct(
        rows=rows,
        trials=trials,
        count=count,
        length=length,
        planes=planes,
        row_stride=strides[0],
        trial_stride=strides[1],
        segment_stride=strides[2],
        time_stride=strides[3],
        piece=piece,
        pieces=pieces,
        lane_bits=lane_bits,
    )
    return real, cut, thread_each(rows * trials * count * pieces * planes << lane_bits)
