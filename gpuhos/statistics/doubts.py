"""Reasons to doubt a result, and the warning that tells of one."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from ..base.types import Vector

Kind: TypeAlias = Literal[
    "no values",
    "few segments",
    "few counts",
    "dead time",
    "uneven loudness",
    "leakage",
    "red spectrum",
    "trend",
    "evoked response",
    "narrow modes",
    "filtered",
    "correlated channels",
    "brief coupling",
    "repeated samples",
    "lost segments",
    "short segments",
    "unknown overlaps",
    "no bispectrum",
    "no clear lag",
    "long delay",
    "biased delay",
    "ill-conditioned",
]

_NO_OPTIONS: Mapping[str, Any] = MappingProxyType({})


class SignificanceWarning(UserWarning):
    """A result is missing, or is not to be trusted. The message says why, and what to do.

    Attributes
    ----------
    kind : str
        Which trap it is, such as ``"narrow modes"``, for code to test.
    remedy : dict
        Options that avoid it, such as ``{"null": "blocks"}``. It is empty if no option can.
    problem, advice : str
        The two halves of the message.

    Examples
    --------
    >>> import warnings, numpy as np, gpuhos
    >>> x = np.random.default_rng(0).normal(size=20_000) + np.linspace(0, 100, 20_000)
    >>> with warnings.catch_warnings(record=True) as said:
    ...     warnings.simplefilter("always")
    ...     _ = gpuhos.bicoherence(x).peaks()
    >>> said[0].message.kind, said[0].message.remedy
    ('trend', {'detrend': 'linear'})
    """

    kind = ""
    problem = ""
    advice = ""
    remedy = _NO_OPTIONS

    @classmethod
    def of(
        cls, kind: Kind, problem: str, advice: str, remedy: Mapping[str, Any] = _NO_OPTIONS
    ) -> Self:
        warning = cls(f"{problem}; {advice}")
        warning.kind = kind
        warning.problem = problem
        warning.advice = advice
        warning.remedy = dict(remedy)
        return warning


class Doubt(NamedTuple):
    kind: Kind
    planes: Vector
    """A mask of the planes that it is about."""
    headline: str
    """For a plot."""
    problem: str
    advice: str
    remedy: Mapping[str, Any] = _NO_OPTIONS
