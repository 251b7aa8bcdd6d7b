"""The checks that a coherence's null can be believed. Each doubt comes with its remedy.

A remedy must be possible with the options in use, and must never lead back to a doubt before it.
`bench.significance` measures how often each check fires, on its trap and on plain noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..base.types import Vector
from . import assumptions, shortages
from .doubts import Doubt
from .laws.robust import FEWEST_SEGMENTS
from .nulls import BlockNull, GaussianNull, RobustNull
from .persistence import Persistence

_KAISER = "kaiser", 30
_LEAKY_SHARE = 0.15
"""Of the bins. It counts only where their powers also rise and fall together."""
_PLAINLY_LEAKY_SHARE = 0.47
"""Of the bins. Under Hann's taper, noise behind a filter that leaves so many has 8% false
alarms."""
_WAVELET_PROBE_TERMS = 1 / 8
"""Of the most that a point has. Most probes lie well below the highest frequency."""
_SUSPECT_SHARE = 0.5
"""Of a plane's box that is in the domain.

A point is looked into if noise gives one such a plane.
"""
_MOST_SUSPECTS = 100_000
_NEAR_LEVEL = 1.0
"""A point that passes it may be a discovery together with a few others."""
_DISCOVERY_LEVEL = 0.1
_TREND_SCORE = 1.4
"""Standard errors. Noise passes it in under 1% of planes, and a trend of 2 gives a false peak."""
_BRIEF_COHERENCE = 0.5
_BRIEF_SEGMENTS = 4
"""One loud segment gives any point a Z near 1. Four that agree are worth telling of."""
_BRIEF_EXCESS = 4
"""Over the plane's own: a burst at every frequency is no brief coupling."""
_STEADY_LOUDNESS = 1.5
"""The most that the samples' loudness may add to the null's variance, for a signal called
steady."""


class Checkup:
    """The evidence has one axis of planes, on the host."""

    def __init__(
        self,
        null: GaussianNull,
        evidence: Mapping[str, Any],
        power: Sequence[Vector],
        biphase: Vector,
    ) -> None:
        self._null = null
        self._evidence = evidence
        self._power = power
        self._biphase = biphase
        self._planes = null.planes
        self._settings = null.planes.settings
        self._none = np.zeros(len(null.values), bool)

    def doubts(self) -> list[Doubt]:
        found = list(shortages.of_segments(self._null))
        if "events" in self._evidence:
            found += shortages.of_counts(self._null, self._evidence["events"], self._power[0])
        # A doubt that explains a plane's discoveries spares it those whose remedies are weaker.
        explained = self._null.lacking.copy()
        with np.errstate(all="ignore"):
            for check in self._evoked, self._trend, self._leakage:
                for doubt in check():
                    # A random walk looks like a trend, and needs the stronger remedy.
                    is_spared = explained & (doubt.kind != "red spectrum")
                    found.append(doubt._replace(planes=doubt.planes & ~is_spared))
                    if doubt.kind in ("trend", "evoked response"):
                        explained |= doubt.planes
            for check in (
                self._narrow_modes,
                self._uneven,
                self._passing_tone,
                self._needs_robust,
                self._brief,
            ):
                found += [doubt._replace(planes=doubt.planes & ~explained) for doubt in check()]
        return [doubt for doubt in found if doubt.planes.any()]

    # What repeats, or lasts, from segment to segment.

    @cached_property
    def _suspects(self) -> tuple[Vector, ...]:
        """The points that are, or nearly are, discoveries."""
        statistic, factors = self._null.scores()
        points = statistic[0].size
        least = math.log(max(1, points * _SUSPECT_SHARE)) / factors
        flat = statistic.reshape(len(statistic), -1)
        found = np.flatnonzero(flat > least[:, None].astype(flat.dtype))
        found = found[:: 1 + len(found) // _MOST_SUSPECTS]
        return np.unravel_index(found, statistic.shape)

    def _planes_with(self, chosen: Vector, level: float = _NEAR_LEVEL) -> Vector:
        """Where one of the `chosen` suspects passes this level, by Bonferroni's rule."""
        planes = self._none.copy()
        if chosen.any():
            where = [axis[chosen] for axis in self._suspects]
            bar = level / self._null.values[0].size
            planes[where[0][self._null.pvalues_at(where) < bar]] = True
        return planes

    @cached_property
    def _persistence(self) -> Persistence | None:
        lagged = self._evidence.get("lagged")
        return None if lagged is None else Persistence(self._planes, lagged)

    def _trend(self) -> Iterator[Doubt]:
        """Each segment of a drift holds the same slope, which the lowest bins take."""
        settings = self._settings
        if settings.wavelet or self._persistence is None:
            return
        drifts = self._persistence.of_lowest_bins()
        if drifts.any():
            drifts &= self._planes_with(np.ones(len(self._suspects[0]), bool))
        if not isinstance(self._null, BlockNull):
            is_flooded = self._lowest_row_is_flooded()
            if is_flooded.any() and not isinstance(self._null, RobustNull):
                is_flooded &= ~self._cofluctuates  # a burst floods every row by chance
            drifts |= is_flooded
        problem = "a drift leaves the same shape in every segment, and that looks like coupling"
        headline = "A drift looks like coupling"
        if settings.poisson:
            advice = "use a smaller nperseg, or leave out poisson and use detrend='linear'"
            remedy: dict[str, Any] = {"poisson": False, "detrend": "linear"}
        elif settings.trend_terms < 2 and not callable(settings.detrend):
            advice = "use detrend='linear'"
            remedy = {"detrend": "linear"}
        elif isinstance(self._null, BlockNull):
            advice = "take off the drift with a high-pass filter"
            remedy = {}
        else:
            advice = "use null='blocks'"
            remedy = {"null": "blocks"}
        yield Doubt("trend", drifts, f"{headline}: {advice}", problem, advice, remedy)

    def _lowest_row_is_flooded(self) -> Vector:
        """Whether the points with f2 one bin from zero share a biphase that those above do not."""
        settings = self._settings
        if settings.order != 3 or settings.step > 1:
            return self._none
        one_bin = round(settings.nfft / settings.nperseg)
        further = math.ceil(settings.main_lobe) + one_bin + max(settings.kernel.widths)
        columns = [np.flatnonzero(self._planes.bins[1] == k) for k in (one_bin, further)]
        if not all(map(len, columns)):
            return self._none
        statistic, factors = self._null.scores()
        index = slice(None), slice(None), np.concatenate(columns)
        phasors = np.sqrt(statistic[index] * factors[:, None, None]) * np.exp(
            1j * self._biphase[index]
        )
        is_given = np.isfinite(phasors) & (self._planes.bins[0] > further)[:, None]
        lowest, above = (np.where(is_given, phasors, 0).sum(axis=1) / is_given.sum(axis=1)).T
        # A slope gives a right angle, and so does a curve once slopes are taken off, as a real
        # part.
        size = abs(lowest if settings.trend_terms > 1 else lowest.imag)
        bar = _TREND_SCORE + 2 / np.sqrt(is_given[..., 0].sum(axis=1))
        return np.asarray((size > bar) & (size > 3 * abs(above)))

    def _evoked(self) -> Iterator[Doubt]:
        if self._persistence is None or self._settings.center:
            return
        is_evoked = self._persistence.is_evoked(self._suspects)
        advice = "use center=True"
        if self._settings.poisson:
            advice = "leave out poisson, and use center=True"
        yield Doubt(
            "evoked response",
            self._planes_with(is_evoked),
            f"The trials share a response: {advice}",
            "the trials share an evoked response, whose fixed phases look like coupling",
            advice,
            {"center": True} | ({"poisson": False} if self._settings.poisson else {}),
        )

    def _narrow_modes(self) -> Iterator[Doubt]:
        if self._persistence is None or isinstance(self._null, BlockNull):
            return
        yield Doubt(
            "narrow modes",
            self._planes_with(self._persistence.lasts(self._suspects))
            | self._persistence.has_triad(self._null.values),
            "Narrow modes may look coupled when they are not: use null='blocks'",
            "three narrow modes each keep their phase from segment to segment, so the segments are "
            "not independent, and unrelated modes would look coupled too",
            "use null='blocks'",
            {"null": "blocks"},
        )

    # Powers that rise and fall together.

    @cached_property
    def _independent_probes(self) -> Vector:
        share = _WAVELET_PROBE_TERMS if self._settings.wavelet else 1
        return np.asarray(np.minimum(self._planes.usual_terms * share, self._planes.counts))

    @cached_property
    def _cofluctuates(self) -> Vector:
        if "probes" not in self._evidence:
            return self._none
        segments = self._independent_probes
        excess, bar = assumptions.cofluctuation(
            self._settings,
            self._planes.bins,
            self._evidence["probes"],
            self._null.values,
            self._power,
            segments,
        )
        inflation = self._evidence["loudness"][:, 0]
        if "events" in self._evidence:  # a segment's count varies, and the correction allows for it
            shot = 1 / self._evidence["events"].clip(1e-9)
            excess = excess - shot
            inflation = inflation - 2 * shot
            bar = bar + 6 * shot / np.sqrt(segments.clip(1))
        return assumptions.is_uneven(excess, bar, inflation)

    @cached_property
    def _leaks(self) -> Vector:
        if self._settings.wavelet or "loudness" not in self._evidence:
            return self._none
        share = assumptions.leaked_share(self._settings, self._planes.bins[0], self._power[0])
        return np.asarray(share > np.where(self._cofluctuates, _LEAKY_SHARE, _PLAINLY_LEAKY_SHARE))

    def _leakage(self) -> Iterator[Doubt]:
        settings = self._settings
        if settings.wavelet or "loudness" not in self._evidence:
            return
        is_red = assumptions.is_too_red(
            settings, self._planes.bins[0], self._power[0], self._independent_probes
        )
        # The block null tests no leg near zero, and allows for the wander.
        if isinstance(self._null, BlockNull):
            is_red = self._none
        headline = "The spectrum is too steep: leakage couples the bins"
        problem = (
            "the spectrum is so steep that the taper's leakage couples the bins, and p-values come "
            "out too small under any null"
        )
        if settings.poisson:
            advice = "bright counts need no correction, so leave out poisson and use window='hann'"
            remedy = {"poisson": False, "window": "hann"}
            yield Doubt("leakage", self._leaks | is_red, headline, problem, advice, remedy)
            return
        if isinstance(settings.window, tuple) and settings.window == _KAISER:
            is_red = is_red | self._leaks
        advice = "prewhiten, as with numpy.diff(x)"
        yield Doubt("red spectrum", is_red, f"{headline}. Prewhiten", problem, advice)
        yield Doubt(
            "leakage",
            self._leaks & ~is_red,
            f"{headline}. Change the window",
            problem,
            f"use window={_KAISER}",
            {"window": _KAISER},
        )

    @property
    def _robust_name(self) -> str:
        """The robust null needs independent terms, which only blocks give to wavelets."""
        return "blocks" if self._settings.wavelet else "robust"

    @cached_property
    def _is_filtered(self) -> Vector:
        """With something to show for it, which no change of loudness explains."""
        if not len(self._suspects[0]) or "loudness" not in self._evidence:
            return self._none
        is_filtered = assumptions.is_filtered(self._planes.bins[0], self._power[0])
        is_filtered &= self._evidence["loudness"][:, 0] < _STEADY_LOUDNESS
        return self._planes_with(is_filtered[self._suspects[0]]) | (
            is_filtered & self._cofluctuates
        )

    def _uneven(self) -> Iterator[Doubt]:
        if isinstance(self._null, RobustNull) or "loudness" not in self._evidence:
            return
        uneven = self._cofluctuates & ~self._leaks & ~self._is_filtered
        fs = self._settings.fs
        _, sample, trial = self._evidence["loudness"][uneven.argmax()]
        where = f"sample {sample:.0f}"
        if fs != 1:
            where += f" ({sample / fs:.6g} s)"
        if trial >= 0:
            where += f" of trial {trial:.0f}"
        advice = f"use null={self._robust_name!r}"
        if not self._settings.wavelet and self._planes.counts[uneven.argmax()] < FEWEST_SEGMENTS:
            advice += " with a smaller nperseg"
        yield Doubt(
            "uneven loudness",
            uneven,
            f"The loudness is uneven, so too much looks significant: {advice}",
            "a few segments carry the power, or the loudness drifts, so the Gaussian null finds "
            f"coupling that is not there. The worst segment is near {where}",
            advice,
            {"null": self._robust_name},
        )

    def _passing_tone(self) -> Iterator[Doubt]:
        """A chirp keeps one loudness, and yet it is a burst in each bin that it crosses."""
        if isinstance(self._null, RobustNull) or self._settings.wavelet:
            return
        if self._persistence is None or not len(self._suspects[0]):
            return
        is_fooled = self._planes_with(self._persistence.is_transient(self._suspects))
        advice = f"use null={self._robust_name!r}"
        yield Doubt(
            "uneven loudness",
            is_fooled & ~self._cofluctuates,
            f"A tone sweeps past or dies away: {advice}",
            "a tone sweeps past or dies away, so a few segments carry the power at its frequency, "
            "and the Gaussian null finds coupling that is not there",
            advice,
            {"null": self._robust_name},
        )

    def _needs_robust(self) -> Iterator[Doubt]:
        """Steady signals whose bins are not independent, as the Gaussian null takes them to be."""
        suspects = self._suspects
        if isinstance(self._null, RobustNull) or not len(suspects[0]):
            return
        advice = f"use null={self._robust_name!r}"
        remedy = {"null": self._robust_name}

        yield Doubt(
            "filtered",
            self._is_filtered & ~self._leaks,
            f"A filter has emptied a band: {advice}",
            "a filter or an interpolation has emptied part of the spectrum, and what is left there "
            "follows the other bins, so the Gaussian null finds coupling that is not there",
            advice,
            remedy,
        )
        on_mirror = self._on_mirrors_of_different_signals()
        share = np.bincount(suspects[0], on_mirror, len(self._none)) / np.bincount(
            suspects[0], minlength=len(self._none)
        )
        yield Doubt(
            "correlated channels",
            self._planes_with(on_mirror & (share > 1 / 3)[suspects[0]], _DISCOVERY_LEVEL),
            f"The channels are correlated: {advice}",
            "the strongest points pair two channels at one frequency, where a correlation between "
            "them, which the Gaussian null does not allow for, looks like coupling",
            advice,
            remedy,
        )

    def _on_mirrors_of_different_signals(self) -> Vector:
        """For each suspect: whether a leg has the closing leg's frequency, and another signal."""
        settings = self._settings
        *legs, closing = self._planes.leg_bins(self._planes.bins_at(self._suspects))
        signals = self._planes.signals[self._suspects[0]]
        near: Any = settings.main_lobe + max(settings.kernel.widths) - 1
        if settings.wavelet:
            near = abs(closing) / settings.morlet.cycles
        on_mirror = np.zeros(len(closing), bool)
        for leg, bins in enumerate(legs):
            on_mirror |= (signals[:, leg] != signals[:, -1]) & (
                abs(abs(bins) - abs(closing)) < near
            )
        return on_mirror

    def _brief(self) -> Iterator[Doubt]:
        """Z cannot pass the number of segments that carry a point, however well they agree."""
        null = self._null
        if (
            not isinstance(null, RobustNull)
            or "probes" not in self._evidence
            or self._settings.wavelet
        ):
            return
        where = np.unravel_index(np.flatnonzero(null.values > _BRIEF_COHERENCE), null.values.shape)
        z = null.z[where]
        plane = where[0]
        excess = self._planes.usual_terms[plane] * null.values[where] / z
        is_brief = (z > _BRIEF_SEGMENTS) & (z < 2 * FEWEST_SEGMENTS)
        if not is_brief.any():
            return
        is_brief &= excess > _BRIEF_EXCESS * null.usual_excess[plane].clip(1)
        planes = self._none.copy()
        for k in np.unique(plane[is_brief]).tolist():
            best = null.pvalues_at([axis[is_brief & (plane == k)] for axis in where]).min()
            planes[k] = best * null.values[0].size > _DISCOVERY_LEVEL / 10
        yield Doubt(
            "brief coupling",
            planes,
            "A few segments carry a strong point: use shorter segments, or frames",
            "a point has a high bicoherence, but so few segments carry it that this null can "
            "hardly "
            "tell it from chance",
            "use a smaller nperseg, or frames around it with sliding_bicoherence",
        )
