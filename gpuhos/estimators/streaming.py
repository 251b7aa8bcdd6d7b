"""Estimates of signals that arrive in chunks."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np

from ..arguments import calls, docstrings
from ..arguments.inputs import UNSTATED, Input, Samples, is_stated, open_input, rate
from ..arguments.option_groups import StreamOptions
from ..arguments.options import parse_execution, parse_settings
from ..arguments.signatures import public
from ..backends import borrowing
from ..base import checks, pickles
from ..base.locks import Lock
from ..base.settings import Null, Settings
from ..engine.grid import Tile
from ..engine.scheduling.job import Job
from ..engine.signals.stretches import UnequalTrials
from ..engine.sources.kinds import plain_source
from ..engine.streams import checkpoints
from ..engine.streams.stream import Stream
from ..engine.sums.output import Output
from ..engine.sums.recipe import Recipe
from ..results import Coherence, Polyspectrum
from ..statistics.doubts import SignificanceWarning
from . import formulas, packing
from .coherence import check_null
from .spectra import check_order, refuse_unaveraged


class Accumulator:
    """Running sums, in constant memory, whose results equal one call on the joined chunks.

    It can be pickled, and the pickle opens in every later release.

    Parameters
    ----------
    norm : str or None
        That of `bicoherence`. None saves its cost, if only `result` is wanted.
    epochs : int, optional
        The axis of trials. Each chunk is then some whole trials.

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

    @public
    def __init__(
        self,
        fs: float = UNSTATED,
        order: int = 3,
        *,
        cumulant: bool = False,
        norm: formulas.Norm | None = "kim-powers",
        null: Null = "gaussian",
        **options: Unpack[StreamOptions],
    ) -> None:
        if options.get("center"):
            raise ValueError(
                "center=True needs the mean of the whole record before its first segment, and a "
                "stream cannot look ahead; take the mean trial off each chunk yourself"
            )
        self._lock = Lock()
        self._labels: tuple[str, ...] | None = None
        order = check_order(order, cumulant)
        self._has_rate = is_stated(fs)
        self._settings = parse_settings(
            options, checks.positive("fs", fs), order, None, null=check_null(null)
        )
        self._execution = parse_execution(options)
        self._options = options
        self._cumulant = bool(cumulant)
        self._norm = norm and checks.choice("norm", norm, formulas.NORMS)
        if cumulant or order > 4:
            self._norm = None
        if self._settings.needs_scatter and not self._norm:
            raise ValueError(
                f"null={null!r} tests a coherence; "
                "pass a norm, an order of 3 or 4, and cumulant=False"
            )
        self._stream: Stream | None = None
        self._channels: tuple[str, ...] | None = None
        if self._has_rate:
            Tile.whole(self._settings, 1)  # refuses impossible bands now

    def __repr__(self) -> str:
        settings = self._settings
        samples = self._stream.samples if self._stream else 0
        return f"<Accumulator order={settings.order} nperseg={settings.nperseg} {samples=}>"

    @borrowing.returned()
    def update(self, chunk: Samples) -> Accumulator:
        """Take the next samples, of any length. If they are rejected, nothing changes."""
        given = open_input(chunk, self._options, "chunk", is_chunk=True).narrowed()
        if given.redundancy > 1:
            problem = "the trials of chunk overlap in time, and a stream takes them as independent"
            advice = "pass the unbroken recording, or trials that do not overlap"
            checks.warn(SignificanceWarning.of("unknown overlaps", problem, advice))
        with self._lock:
            if self._stream is not None or given.signal.length:
                self._take(given)
        return self

    def _take(self, given: Input) -> None:
        signal = given.signal
        is_ragged = isinstance(signal, UnequalTrials)
        if given.has_marked_gaps and self._settings.nan_policy == "raise":
            what, policy = (
                ("trials of unequal length", "split") if is_ragged else ("BAD_ annotations", "omit")
            )
            raise ValueError(f"chunk has {what}; make the Accumulator with nan_policy={policy!r}")
        stream = self._stream or self._start(given)
        rate(stream.settings.fs, given)
        stream.check_fits(signal)
        self._check_labels("chunk", given.names)
        if given.has_trials:
            stream = stream.with_trials(signal)
        elif signal.length:
            stream = stream.extended(signal)
        self._stream = stream
        self._labels = self._labels or given.names
        if given.is_labelled:
            self._channels = self._channels or given.names

    def _check_labels(self, name: str, labels: tuple[str, ...] | None) -> None:
        if labels and self._labels and labels != self._labels:
            raise ValueError(
                f"{name} has the channels {checks.shown(labels)}, and the stream has "
                f"{checks.shown(self._labels)}; pass the same each time"
            )

    def merge(self, other: Accumulator, *, contiguous: bool = True) -> Accumulator:
        """Add the samples of `other`, which is left as it is, after those already here.

        If `contiguous`, the segments across the join count too, as in one call on the whole
        signal. That needs this stream's length to be a multiple of ``nperseg - noverlap``.
        Otherwise the two are taken as separate recordings, and their segments are pooled.
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"other is a {type(other).__name__}; pass an Accumulator")
        contiguous = checks.truth("contiguous", contiguous)
        with self._lock:
            self._check_alike(other)
            self._check_labels("other", other._labels)
            ours = self._stream
            theirs = other._stream
            if ours is None or theirs is None:
                self._stream = ours or theirs
            else:
                self._stream = ours.merged(
                    theirs, contiguous=contiguous and _can_join(ours, theirs)
                )
            self._labels = self._labels or other._labels
            self._channels = self._channels or other._channels
        return self

    def result(self) -> Polyspectrum:
        """The spectrum of all that has arrived. Updates may go on afterwards."""
        recipe = formulas.spectrum(self._settings, cumulant=self._cumulant)
        output, call = self._finished(recipe)
        source = replace(call.source, settings=replace(call.settings, null="gaussian"))
        return packing.as_spectrum(output, replace(call, source=source), cumulant=self._cumulant)

    def bicoherence(self) -> Coherence:
        """The bicoherence of all that has arrived; for ``order=4``, the tricoherence."""
        if not self._norm:
            raise ValueError(
                "this Accumulator keeps no sums for a bicoherence; "
                "make it with a norm, an order of 3 or 4, and cumulant=False"
            )
        refuse_unaveraged(self._settings, 2, "")
        return packing.as_coherence(*self._finished(self._recipe), self._norm)

    @property
    def _recipe(self) -> Recipe:
        if self._norm:
            return formulas.coherence(self._settings, self._norm)
        return formulas.spectrum(self._settings, cumulant=self._cumulant)

    def _start(self, given: Input) -> Stream:
        known = self._settings
        signal = given.signal
        fs = rate(known.fs if self._has_rate else UNSTATED, given)
        like = Stream.stand_in(signal.shape, signal.dtype, signal.device_array, known.nperseg)
        settings = parse_settings(
            {**self._options, "nperseg": known.nperseg}, fs, known.order, like, null=known.null
        )
        return Stream.start(Job(plain_source(like, settings), self._recipe, self._execution))

    def _finished(self, recipe: Recipe) -> tuple[Output, calls.Call]:
        stream = self._stream and self._stream.flushed()
        if stream is None or not stream.tallies:
            raise ValueError(
                f"the stream has {stream.samples if stream else 0} samples, and no segment of "
                f"nperseg={self._settings.nperseg} yet; update it with more"
            )
        return stream.finished(recipe), calls.Call(
            stream.job.source, self._execution, self._channels, is_quiet=True
        )

    def _check_alike(self, other: Accumulator) -> None:
        def described(one: Accumulator) -> dict[str, Any]:
            started = self._stream and other._stream and one._stream
            settings = started.settings if started else one._settings
            return settings.as_dict() | {"norm": one._norm, "cumulant": one._cumulant}

        theirs = described(other)
        for name, value in described(self).items():
            if not np.array_equal(np.array(value, object), np.array(theirs[name], object)):
                raise ValueError(
                    f"other has {name}={checks.shown(theirs[name])}, and this Accumulator has "
                    f"{checks.shown(value)}; make both with the same options"
                )

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = {"order": self._settings.order, "cumulant": self._cumulant, "norm": self._norm}
        arguments |= {"null": self._settings.null, **self._options}
        arguments |= {"fs": self._settings.fs} if self._has_rate else {}
        stream = self._stream and checkpoints.state_of(self._stream)
        state = {"arguments": arguments, "channels": self._channels, "labels": self._labels}
        return pickles.reduced("Accumulator", state | {"stream": stream})

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        self = cls(**state["arguments"])
        self._channels = state["channels"]
        self._labels = state.get("labels", self._channels)
        if state["stream"]:
            settings = Settings(**state["stream"]["settings"])
            self._stream = checkpoints.stream_of(
                state["stream"], settings, self._recipe, self._execution
            )
        return self

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """For a pickle of version 0."""
        old = attributes["_settings"]
        relic = attributes["_state"]
        arguments = {
            "fs": old.fs,
            "order": old.order,
            "cumulant": attributes["_cumulant"],
            "norm": attributes["_norm"],
        }
        stream = relic and checkpoints.state_of_relic(relic)
        state = {
            "arguments": arguments | attributes["_options"],
            "channels": None,
            "stream": stream,
        }
        vars(self).update(vars(self._from_state(state)))


def _can_join(first: Stream, second: Stream) -> bool:
    """Whether segments can run across the join. If they cannot, and the user may think so, warn."""
    hop = first.settings.hop
    if first.is_closed or second.is_closed:
        return False
    if first.settings.nan_policy == "split":
        problem = "under nan_policy='split' each stream has started its segments afresh"
    elif first.samples % hop:
        problem = f"the first stream has {first.samples} samples, not a multiple of the hop {hop}"
    else:
        return True
    checks.warn(
        f"{problem}, so the two are pooled as separate recordings; "
        f"pass contiguous=False to mean that"
    )
    return False


Accumulator.__doc__ = docstrings.completed(
    Accumulator.__doc__, inspect.signature(Accumulator).parameters
)
