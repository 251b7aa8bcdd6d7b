"""Opening saved results."""

from __future__ import annotations

from typing import Any

from ..files import PathLike
from ..settings import Settings
from . import npz
from .coherence import Coherence
from .spectrum import Polyspectrum


def load(path: PathLike) -> Polyspectrum | Coherence:
    """Open a file that `save` wrote, with all its arrays and settings. Nothing is unpickled."""
    result: Polyspectrum | Coherence = npz.read(path, _build)
    return result


def _build(content: dict[str, Any]) -> Any:
    kind = {"Polyspectrum": Polyspectrum, "Coherence": Coherence}[content.pop("class")]
    result = kind(**content | {"settings": Settings(**content["settings"])})
    if result.values.shape[-len(result.freqs) :] != tuple(map(len, result.freqs)):
        raise ValueError("its values do not match its frequencies")
    return result
