"""The shared options, in groups. An estimator accepts those that its `**options` is annotated with.

An editor reads these classes, and `signatures.public` does too, so the two cannot disagree.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike, DTypeLike

from ..base.settings import Detrend, Domain, NanPolicy, Window


class _UnstatedAxis(int):
    """The default axis, which gives way to what an input's labels say."""


UNSTATED_AXIS: int = _UnstatedAxis(-1)

DEFAULTS: dict[str, Any] = {
    "window": "hann",
    "nperseg": None,
    "noverlap": None,
    "nfft": None,
    "detrend": "constant",
    "center": False,
    "scaling": "density",
    "axis": UNSTATED_AXIS,
    "epochs": None,
    "picks": None,
    "smooth": 1,
    "step": 1,
    "bands": None,
    "domain": None,
    "nan_policy": "raise",
    "poisson": False,
    "dtype": None,
    "backend": "auto",
    "workers": None,
    "max_memory": None,
    "out": None,
    "progress": False,
}
"""Every shared option, in the order in which signatures show them."""


class Running(TypedDict, total=False):
    """How to run. None of it changes the estimate beyond rounding."""

    dtype: DTypeLike | None
    backend: str
    workers: int | None
    max_memory: int | None


class Progress(TypedDict, total=False):
    progress: bool


class Out(TypedDict, total=False):
    out: Any


class Axes(TypedDict, total=False):
    """How the input is laid out."""

    axis: int | str
    epochs: int | str | None
    nan_policy: NanPolicy
    center: bool


class Rows(Axes, total=False):
    """Which samples are read."""

    picks: Any
    detrend: Detrend


class Taper(TypedDict, total=False):
    window: Window | ArrayLike
    nperseg: int | Literal["auto"] | None


class Segmenting(Rows, Taper, total=False):
    noverlap: int | None


class Region(TypedDict, total=False):
    """Which frequencies are kept."""

    bands: Sequence[tuple[float, float]] | None
    domain: Domain | None


class Grid(Region, total=False):
    nfft: int | None
    smooth: int | ArrayLike
    step: int


class Scaling(TypedDict, total=False):
    scaling: Literal["density", "spectrum"]


class StreamOptions(Segmenting, Grid, Scaling, Running, total=False):
    poisson: bool


class TileOptions(StreamOptions, Progress):
    pass


class Options(TileOptions, Out):
    """Every shared option, as `gpuhos.bispectrum` takes them."""
