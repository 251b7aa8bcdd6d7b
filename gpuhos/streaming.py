"""Estimates of signals that arrive in chunks."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import checks, estimates, formulas
from .backends.arrays import on_its_device
from .backends.memory import free_host_memory
from .backends.protocol import Array
from .engine.grid import Tile
from .engine.options import Options, parse_execution, parse_settings, refuse_unknown
from .engine.output import field_types, refuse_oversize
from .engine.run import (
    Job,
    compute_tallies,
    finish_tallies,
    on_backend,
    refuse_all_omitted,
    with_fixed_tiles,
)
from .engine.signals import Channels, Continued, Signal
from .engine.source import Source
from .engine.survey import survey
from .engine.tally import Tally
from .results import Coherence, Polyspectrum
from .spectra import check_order

_BATCH_SEGMENTS = 64
_BATCH_SAMPLES = 1 << 20
"""Small chunks wait until there are `_BATCH_SEGMENTS` segments or this many samples."""


@dataclass(frozen=True)
class _State:
    """It is replaced whole, so that a failed update changes nothing."""

    job: Job
    """Its source has the channels' shape, but no samples."""
    head: Array
    """The stream's first samples, which a merge may need."""
    waiting: Array
    """The samples from the start of the next segment."""
    samples: int = 0
    tallies: tuple[Tally, ...] = ()
    backend: str = ""


class Accumulator:
    """Running sums, in constant memory, whose results equal one call on the joined chunks.

    Parameters
    ----------
    fs, order, cumulant, **options
        As for `tiles`. `nperseg` defaults to 256.
    norm
        The normalisation that `bicoherence` uses. None saves its cost, if only `result` is wanted.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).normal(size=10_000)
    >>> stream = gpuhos.Accumulator(fs=100, nperseg=64)
    >>> for chunk in np.array_split(x, 7):
    ...     _ = stream.update(chunk)
    >>> whole = gpuhos.bispectrum(x, fs=100, nperseg=64)
    >>> np.allclose(stream.result().values, whole.values, equal_nan=True)
    True
    """

    def __init__(
        self,
        fs: float = 1.0,
        order: int = 3,
        *,
        cumulant: bool = False,
        norm: formulas.Norm | None = "kim-powers",
        **options: Unpack[Options],
    ) -> None:
        refuse_unknown(options, without=["out", "progress"])
        self._settings = parse_settings(options, fs, check_order(order, cumulant), None)
        self._execution, self._options, self._cumulant = parse_execution(options), options, cumulant
        self._norm = norm and checks.choice("norm", norm, estimates.NORMS)
        if cumulant or order > 4:
            self._norm = None
        self._state: _State | None = None
        Tile.whole(self._settings, 1)  # refuses impossible bands now

    def __repr__(self) -> str:
        settings, samples = self._settings, self._state.samples if self._state else 0
        return f"<Accumulator order={settings.order} nperseg={settings.nperseg} {samples=}>"

    def update(self, chunk: ArrayLike) -> Accumulator:
        """Take the next samples, of any length. If they are rejected, nothing changes."""
        signal = Channels(chunk, self._options.get("axis", -1), "chunk")
        if self._state is None and not signal.length:
            return self
        state = self._state or self._start(signal)
        self._check_fits(state, signal)
        if signal.length:
            self._state = self._extended(state, signal)
        return self

    def merge(self, other: Accumulator, *, contiguous: bool = True) -> Accumulator:
        """Add the samples of `other`, which is left as it is, after those already here.

        If `contiguous`, the segments across the join count too, as in one call on the whole
        signal. That needs this stream's length to be a multiple of ``nperseg - noverlap``.
        Otherwise the two are taken as separate recordings, and their segments are pooled.
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"other is a {type(other).__name__}; pass an Accumulator")
        self._check_alike(other)
        ours, theirs = self._state, other._state
        if ours is None or theirs is None:
            self._state = ours or theirs
            return self
        shape, hop = theirs.job.source.shape, self._settings.hop
        if contiguous and not theirs.tallies and theirs.samples == theirs.waiting.shape[1]:
            return self._take(ours, Channels(theirs.waiting.reshape(*shape, -1), name="other"))
        if contiguous and ours.samples % hop:
            contiguous = False
            warnings.warn(
                f"the first stream has {ours.samples} samples, not a multiple of the hop {hop}, so "
                "the two are pooled as separate recordings; pass contiguous=False to mean that",
                stacklevel=2,
            )
        seam = theirs.head[:, : self._settings.nperseg - 1 if contiguous else 0]
        joined = Channels(seam.reshape(*shape, seam.shape[1]), name="other")
        self._check_fits(ours, joined)
        ours = self._summed(ours, Continued(ours.waiting, joined))
        head = ours.head if not contiguous else self._head(ours, joined)
        samples = theirs.samples + (ours.samples if contiguous else -(-ours.samples // hop) * hop)
        tallies = self._added(ours, theirs.tallies)
        backend = ours.backend or theirs.backend
        self._state = _State(ours.job, head, theirs.waiting, samples, tallies, backend)
        return self

    def result(self) -> Polyspectrum:
        """The spectrum of all that has arrived. Updates may go on afterwards."""
        estimator = formulas.spectrum(self._settings, cumulant=self._cumulant)
        return estimates.as_spectrum(*self._finished(estimator), cumulant=self._cumulant)

    def bicoherence(self) -> Coherence:
        """The bicoherence of all that has arrived; for ``order=4``, the tricoherence."""
        if not self._norm:
            raise ValueError(
                "this Accumulator keeps no sums for a bicoherence; "
                "make it with a norm, an order of 3 or 4, and cumulant=False"
            )
        estimates.check_coherence(self._settings, segments=2)
        piece, source = self._finished(formulas.coherence(self._settings.order, self._norm))
        return estimates.as_coherence(piece, source, self._norm)

    def _start(self, signal: Signal) -> _State:
        if not signal.rows:
            raise ValueError(f"chunk has no channels: its other axes are {signal.shape}; pass some")
        nothing = _copied(signal, 0, 0)
        blank = Channels(nothing[0])
        blank.dtype = signal.dtype
        blank.length = self._settings.nperseg
        options = {**self._options, "nperseg": blank.length}
        settings = parse_settings(options, self._settings.fs, self._settings.order, blank)
        if self._norm:
            estimator = formulas.coherence(settings.order, self._norm)
        else:
            estimator = formulas.spectrum(settings, cumulant=self._cumulant)
        job = Job(replace(Source.of(signal, settings), signal=blank), estimator, self._execution)
        refuse_oversize(job.whole, field_types(estimator, settings, None), free_host_memory() // 4)
        return _State(with_fixed_tiles(job), nothing, nothing)

    def _check_fits(self, state: _State, signal: Signal) -> None:
        source, name = state.job.source, signal.name
        if signal.shape != source.shape:
            raise ValueError(
                f"{name} has channels of shape {signal.shape}, and the stream has {source.shape}; "
                "pass the same channels each time, with time along `axis`"
            )
        if signal.dtype.kind == "c" and source.settings.is_real:
            raise ValueError(
                f"{name} is complex, and the stream is real; make its first chunk complex"
            )
        if (signal.device_array is None) != (source.signal.device_array is None):
            raise ValueError(
                f"only one of {name} and the stream is on a GPU; keep them in one place"
            )

    def _check_alike(self, other: Accumulator) -> None:
        def described(stream: Accumulator, started: bool) -> dict[str, Any]:
            settings = (
                stream._state.job.source.settings if started and stream._state else stream._settings
            )
            return settings.as_dict() | {"norm": stream._norm, "cumulant": stream._cumulant}

        started = bool(self._state and other._state)
        theirs = described(other, started)
        for name, value in described(self, started).items():
            if not np.array_equal(np.array(value, object), np.array(theirs[name], object)):
                raise ValueError(
                    f"other has {name}={checks.shown(theirs[name])}, and this Accumulator has "
                    f"{checks.shown(value)}; make both with the same options"
                )
        if (
            self._state
            and other._state
            and self._state.job.tile_shape != other._state.job.tile_shape
        ):
            raise ValueError(
                "other keeps its sums in other tiles; make both with the same max_memory"
            )

    def _take(self, state: _State, signal: Signal) -> Accumulator:
        self._check_fits(state, signal)
        self._state = self._extended(state, signal)
        return self

    def _extended(self, state: _State, signal: Signal) -> _State:
        joined, settings = Continued(state.waiting, signal), self._settings
        grown = replace(
            state, head=self._head(state, signal), samples=state.samples + signal.length
        )
        few = joined.length < settings.nperseg + (_BATCH_SEGMENTS - 1) * settings.hop
        if joined.length >= settings.nperseg and not (
            few and joined.rows * joined.length < _BATCH_SAMPLES
        ):
            return self._summed(grown, joined)
        if settings.nan_policy == "raise":
            rows = np.arange(signal.rows)
            on_backend(
                replace(
                    self._execution, backend="auto" if signal.device_array is not None else "numpy"
                ),
                lambda backend, _: survey(signal, rows, backend, allow_gaps=False),
                0,
                None,
                signal.device_array,
            )
        return replace(grown, waiting=_copied(joined, 0, joined.length))

    def _head(self, state: _State, signal: Signal) -> Array:
        if state.head.shape[1] >= self._settings.nperseg:
            return state.head
        joined = Continued(state.head, signal)
        return _copied(joined, 0, min(joined.length, self._settings.nperseg))

    def _summed(self, state: _State, signal: Signal) -> _State:
        """Add every whole segment of `signal`, and keep the rest waiting."""
        job = replace(state.job, source=replace(state.job.source, signal=signal))
        waiting = _copied(signal, job.source.segments * self._settings.hop, signal.length)
        if not job.source.segments:
            return replace(state, waiting=waiting)
        tallies, backend = compute_tallies(job, job.whole, to_host=signal.device_array is None)
        return replace(
            state, waiting=waiting, tallies=self._added(state, tuple(tallies)), backend=backend
        )

    def _added(self, state: _State, tallies: tuple[Tally, ...]) -> tuple[Tally, ...]:
        if not state.tallies or not tallies:
            return state.tallies or tallies
        xp = state.job.source.signal.xp
        with on_its_device(state.head):
            return tuple(
                old.merged(new, xp) for old, new in zip(state.tallies, tallies, strict=True)
            )

    def _finished(self, estimator: Any) -> tuple[Any, Source]:
        state = self._state
        if state is not None:
            state = self._summed(state, Channels(state.waiting))
        if state is None or not state.tallies:
            raise ValueError(
                f"the stream has {state.samples if state else 0} samples, and no segment of "
                f"nperseg={self._settings.nperseg} yet; update it with more"
            )
        job = state.job
        refuse_all_omitted(state.tallies[0].census)
        tallies = [tally.narrowed(estimator) for tally in state.tallies]
        piece = finish_tallies(tallies, job.whole, self._execution, job.source.signal.device_array)
        return replace(piece, backend=state.backend), job.source


def _copied(signal: Signal, start: int, stop: int) -> Array:
    """The caller may reuse its buffer."""
    return signal.read(np.arange(signal.rows), start, stop, copy=True)
