"""Estimates of signals that arrive in chunks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np

from ..arguments import calls
from ..arguments.inputs import UNSTATED, Input, Samples, is_stated, open_input, rate
from ..arguments.option_groups import StreamOptions
from ..arguments.options import parse_execution, parse_settings
from ..arguments.signatures import public
from ..base import checks, pickles
from ..base.settings import Null, Settings
from ..engine.grid import Tile
from ..engine.scheduling.job import Job
from ..engine.sources.kinds import source_for
from ..engine.streams import checkpoints
from ..engine.streams.stream import Stream
from ..engine.sums.output import Output
from ..engine.sums.recipe import Recipe
from ..results import Coherence, Polyspectrum
from . import formulas, packing
from .coherence import check_null
from .spectra import check_order, refuse_unaveraged


class Accumulator:
    """Running sums, in constant memory, whose results equal one call on the joined chunks.

    It can be pickled, and the pickle opens in every later release.

    Parameters
    ----------
    fs, order, cumulant, **options
        As for `tiles`. `nperseg` defaults to 256. With `epochs`, each chunk is some whole trials.
    norm, null
        Those of `bicoherence`. A `norm` of None saves its cost, if only `result` is wanted.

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
        order, self._has_rate = check_order(order, cumulant), is_stated(fs)
        self._settings = parse_settings(
            options, checks.positive("fs", fs), order, None, null=check_null(null)
        )
        self._execution, self._options, self._cumulant = (
            parse_execution(options),
            options,
            bool(cumulant),
        )
        self._norm = norm and checks.choice("norm", norm, formulas.NORMS)
        if cumulant or order > 4:
            self._norm = None
        if null == "robust" and not self._norm:
            raise ValueError(
                "null='robust' tests a coherence; "
                "pass a norm, an order of 3 or 4, and cumulant=False"
            )
        self._stream: Stream | None = None
        self._channels: tuple[str, ...] | None = None
        if self._has_rate:
            Tile.whole(self._settings, 1)  # refuses impossible bands now

    def __repr__(self) -> str:
        settings, samples = self._settings, self._stream.samples if self._stream else 0
        return f"<Accumulator order={settings.order} nperseg={settings.nperseg} {samples=}>"

    def update(self, chunk: Samples) -> Accumulator:
        """Take the next samples, of any length. If they are rejected, nothing changes."""
        given = open_input(
            chunk, {"axis": -1, **self._options}, "chunk", may_be_empty=True
        ).narrowed()
        signal, names = given.signal, given.names if given.is_labelled else None
        if self._stream is None and not signal.length:
            return self
        if given.has_marked_gaps and self._settings.nan_policy != "omit":
            raise ValueError(
                "chunk has BAD_ annotations; make the Accumulator with nan_policy='omit'"
            )
        stream = self._stream or self._start(given)
        rate(stream.settings.fs, given)
        stream.check_fits(signal)
        if names and self._channels and names != self._channels:
            raise ValueError(
                f"chunk has the channels {checks.shown(names)}, and the stream has "
                f"{checks.shown(self._channels)}; pass the same each time"
            )
        if given.has_trials:
            stream = stream.with_trials(signal)
        elif signal.length:
            stream = stream.extended(signal)
        self._stream, self._channels = stream, self._channels or names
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
        ours, theirs, hop = self._stream, other._stream, self._settings.hop
        if ours is None or theirs is None:
            self._stream, self._channels = ours or theirs, self._channels or other._channels
            return self
        contiguous = bool(contiguous) and not (ours.is_closed or theirs.is_closed)
        if contiguous and ours.samples % hop:
            contiguous = False
            checks.warn(
                f"the first stream has {ours.samples} samples, not a multiple of the hop {hop}, so "
                "the two are pooled as separate recordings; pass contiguous=False to mean that"
            )
        self._stream = ours.merged(theirs, contiguous=contiguous)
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
        known, signal = self._settings, given.signal
        fs = rate(known.fs if self._has_rate else UNSTATED, given)
        like = Stream.stand_in(signal.shape, signal.dtype, signal.device_array, known.nperseg)
        settings = parse_settings(
            {**self._options, "nperseg": known.nperseg}, fs, known.order, like, null=known.null
        )
        return Stream.start(Job(source_for(like, settings), self._recipe, self._execution))

    def _finished(self, recipe: Recipe) -> tuple[Output, calls.Call]:
        stream = self._stream and self._stream.flushed()
        if stream is None or not stream.tallies:
            raise ValueError(
                f"the stream has {stream.samples if stream else 0} samples, and no segment of "
                f"nperseg={self._settings.nperseg} yet; update it with more"
            )
        return stream.finished(recipe), calls.Call(
            stream.job.source, self._execution, self._channels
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
        return pickles.reduced(
            "Accumulator", {"arguments": arguments, "channels": self._channels, "stream": stream}
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        self = cls(**state["arguments"])
        self._channels = state["channels"]
        if state["stream"]:
            settings = Settings(**state["stream"]["settings"])
            self._stream = checkpoints.stream_of(
                state["stream"], settings, self._recipe, self._execution
            )
        return self

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """For a pickle of version 0."""
        old, relic = attributes["_settings"], attributes["_state"]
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
