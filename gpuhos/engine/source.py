"""From samples to scaled spectra, a chunk of segments at a time."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ..backends.arrays import complex_type, slices, windows
from ..backends.protocol import Array, Backend, Transform
from ..settings import Settings, Vector
from ..tracing import stage
from .grid import Tile, half_spectrum_runs
from .signals import Signal
from .survey import survey

SILENT = -1000
"""The exponent of a row that is all zeros once it is detrended."""


@dataclass(frozen=True)
class Census:
    """What is known of each channel, besides its sums."""

    exponents: Vector
    """``[channel, leg]``: spectra were divided by 2 to this power, to keep products in range."""
    counts: Vector
    """The segments that were used."""
    varies: Vector
    """``[channel, leg]``: false for a constant signal."""

    def __getitem__(self, channels: slice) -> Census:
        return Census(self.exponents[channels], self.counts[channels], self.varies[channels])

    def __add__(self, other: Census) -> Census:
        exponents = np.maximum(self.exponents, other.exponents)
        return Census(exponents, self.counts + other.counts, self.varies | other.varies)


@dataclass(frozen=True)
class Source:
    """The signals of an estimate: leg d of channel c reads row ``legs[c, d]``."""

    signal: Signal
    settings: Settings
    legs: Vector
    shape: tuple[int, ...]
    """The result's leading axes. Flattened, they are its channels."""
    coefficients: int | None = None
    """If the rows are spectra laid end to end and not samples, the length of one."""

    @classmethod
    def of(cls, signal: Signal, settings: Settings, coefficients: int | None = None) -> Source:
        """Every row on its own."""
        legs = np.broadcast_to(np.arange(signal.rows)[:, None], (signal.rows, settings.order))
        return cls(signal, settings, legs, signal.shape, coefficients)

    @property
    def whole(self) -> Tile:
        return Tile.whole(self.settings, len(self.legs))

    @property
    def segments(self) -> int:
        width, hop = self._cut
        return max(0, (self.signal.length - width) // hop + 1)

    @property
    def _cut(self) -> tuple[int, int]:
        if self.coefficients:
            return self.coefficients, self.coefficients
        return self.settings.nperseg, self.settings.hop

    def span(self, segments: slice) -> tuple[int, int]:
        """The samples that these segments cover."""
        width, hop = self._cut
        return segments.start * hop, (segments.stop - 1) * hop + width

    def cut(self, xp: object, samples: Array) -> Array:
        return windows(xp, samples, *self._cut)


class Reader:
    """A surveyed source, which yields its spectra on one backend."""

    def __init__(self, source: Source, backend: Backend) -> None:
        self.source, self.backend = source, backend
        settings, signal = source.settings, source.signal
        self._rows, legs = np.unique(source.legs, return_inverse=True)
        self.legs = legs.reshape(source.legs.shape)

        found = survey(signal, self._rows, backend, allow_gaps=settings.nan_policy == "omit")
        trend_terms = {"constant": 1, "linear": 2}.get(str(settings.detrend), 0)
        size = found.spread if trend_terms else found.peak
        taper_exponent = 0 if source.coefficients else math.frexp(settings.taper_sum(2))[1] // 2
        exponents = np.where(
            size > 0, (np.frexp(size)[1] + taper_exponent).clip(SILENT + 1), SILENT
        )
        self._gains = np.where(size > 0, np.ldexp(1.0, -exponents), 0)

        counts = np.full(len(self.legs), source.segments)
        self._whole = self._whole_segments(found.gaps) if found.gaps else None
        if self._whole is not None:
            counts = np.array([self._whole[rows].all(axis=0).sum() for rows in self.legs])
        self.census = Census(exponents[self.legs], counts, (found.spread > 0)[self.legs])
        taper = None if settings.is_boxcar else backend.xp.asarray(settings.taper)
        self._how = Transform(taper, trend_terms, settings.nfft, np.dtype(settings.dtype))

    def _whole_segments(self, gaps: list[tuple[slice, slice]]) -> Vector:
        """``[row, segment]``: whether every sample is finite."""
        source, signal = self.source, self.source.signal
        whole = np.ones((len(self._rows), source.segments), bool)
        width, hop = source.span(slice(0, 1))[1], source.span(slice(1, 2))[0]
        for rows, times in gaps:
            first = max(0, (times.start - width) // hop + 1)
            near = slice(first, min(source.segments, (times.stop - 1) // hop + 1))
            if near.start < near.stop:
                finite = signal.xp.isfinite(signal.read(self._rows[rows], *source.span(near)))
                flags = source.cut(signal.xp, finite).all(axis=-1)
                whole[rows, near] = flags if signal.xp is np else self.backend.to_host(flags)
        return whole

    def chunks(self, channels: slice, most: int, powers: Collection[int]) -> Iterator[Spectra]:
        """The spectra that `channels` need, and their magnitudes to these `powers`."""
        source, backend, xp = self.source, self.backend, self.backend.xp
        rows = np.unique(self.legs[channels])
        gains, parts = xp.asarray(self._gains[rows]), slices(source.segments, most)
        blocks = (self._read(rows, part) for part in parts)
        for part, samples in zip(parts, backend.stream(blocks), strict=True):
            with stage("transform"):
                values = self._transform(samples, gains)
            source.signal.release()
            whole = None if self._whole is None else self._whole[rows, part]
            yield Spectra(backend, source.settings, values, rows, whole, powers)
            del values

    def _read(self, rows: Vector, segments: slice) -> Array:
        with stage("read"):
            return self.source.signal.read(self._rows[rows], *self.source.span(segments))

    def _transform(self, samples: Array, gains: Array) -> Array:
        settings, xp = self.source.settings, self.backend.xp
        if self._whole is not None:
            samples = xp.where(xp.isfinite(samples), samples, 0)
        segments = self.source.cut(xp, samples)
        if self.source.coefficients:
            return (segments * gains[:, None, None]).astype(complex_type(xp, settings.dtype))
        if callable(settings.detrend):
            host = self.backend.to_host(segments)
            level = np.asarray(settings.detrend(host.astype(np.promote_types(host.dtype, float))))
            if level.shape != host.shape or level.dtype.kind != host.dtype.kind:
                raise ValueError(
                    f"detrend returned {level.dtype} of shape {level.shape}; it must return "
                    f"an array like its argument, {host.dtype} of shape {host.shape}"
                )
            segments = xp.asarray(level)
        spectra = self.backend.transform(segments, gains, self._how)
        if self._how.trend_terms and settings.is_boxcar:
            spectra[..., 0] = 0  # exactly, or a ratio would magnify the rounding that is left
        return spectra


class Spectra:
    """One chunk: ``values[row, segment, bin]``, and the powers of its magnitude."""

    def __init__(
        self,
        backend: Backend,
        settings: Settings,
        values: Array,
        rows: Vector,
        whole: Vector | None,
        powers: Collection[int],
    ) -> None:
        self._xp, self._settings, self._rows, self._whole = backend.xp, settings, rows, whole
        self.count = values.shape[1]
        self._tables: dict[int | None, Array] = {None: values}
        self._totals: dict[int | None, Array] = {}
        if powers:
            with stage("magnitudes"):
                squares = backend.power(values)
                for power in powers:
                    self._tables[power] = squares if power == 2 else squares ** (power / 2)

    def factor(self, legs: Vector, leg: int, bins: range, power: int | None = None) -> Array:
        """``[channel, segment, bin]`` for one leg: a view where the bins need no wrapping."""
        values = self._gathered(self._tables[power], legs[:, leg], bins)
        if self._whole is not None:  # a gap in any leg drops the segment from all
            whole = self._whole[np.searchsorted(self._rows, legs)].all(axis=1)
            values = values * self._xp.asarray(whole)[..., None]
        return values

    def summed(self, legs: Vector, leg: int, bins: range, power: int | None) -> Array:
        """``[channel, bin]``: a power's `factor`, summed over segments."""
        if self._whole is not None or self.count == 1:
            return self.factor(legs, leg, bins, power).sum(axis=1, dtype="float64")
        if power not in self._totals:
            self._totals[power] = self._tables[power].sum(axis=1, dtype="float64", keepdims=True)
        return self._gathered(self._totals[power], legs[:, leg], bins)[:, 0].copy()

    def _gathered(self, table: Array, rows: Vector, bins: range) -> Array:
        xp, own = self._xp, np.searchsorted(self._rows, rows)
        in_order = len(own) == 1 or (np.diff(own) == 1).all()
        which = slice(own[0], own[-1] + 1) if in_order else xp.asarray(own)
        runs = [
            table[which, :, run].conj() if mirrored else table[which, :, run]
            for run, mirrored in half_spectrum_runs(
                bins, self._settings.nfft, self._settings.is_real
            )
        ]
        return runs[0] if len(runs) == 1 else xp.concatenate(runs, axis=2)


@dataclass(frozen=True)
class Factors:
    """A chunk as some channels see it. Called, it gives ``[channel, segment, bin]`` for a leg."""

    spectra: Spectra
    legs: Vector
    power: int | None = None

    def __call__(self, leg: int, bins: range) -> Array:
        return self.spectra.factor(self.legs, leg, bins, self.power)

    def summed(self, leg: int, bins: range) -> Array:
        return self.spectra.summed(self.legs, leg, bins, self.power)

    def share_a_signal(self, leg: int, other: int) -> bool:
        return bool((self.legs[:, leg] == self.legs[:, other]).all())
