"""Opening saved results."""

from __future__ import annotations

from typing import Any

from ..base.disk import PathLike
from . import npz
from .coherence import Coherence
from .comodulogram import Comodulogram
from .delay import TimeDelay
from .features import Features
from .modes import ModeDecomposition
from .power_correlation import PowerCorrelation
from .spectrum import Polyspectrum
from .transfer import QuadraticTransfer

_KINDS = (
    *(Polyspectrum, Coherence, Comodulogram, TimeDelay),
    *(Features, PowerCorrelation, QuadraticTransfer, ModeDecomposition),
)
_CLASSES = {kind.__name__: kind for kind in _KINDS}


def load(path: PathLike) -> Any:
    """Open a file that `save` wrote, with all its arrays and settings. Nothing is unpickled.

    Parameters
    ----------
    path : str or path
        A ``.npz`` file from any release.

    Returns
    -------
    result
        Of the class that was saved.

    Examples
    --------
    >>> import numpy as np, gpuhos
    >>> x = np.random.default_rng(0).exponential(size=4096)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gpuhos.bispectrum(x, nperseg=32).save(f"{folder}/b.npz")
    ...     gpuhos.load(f"{folder}/b.npz").nperseg
    32
    """
    return npz.read(path, _build)


def _build(content: dict[str, Any]) -> Any:
    result: Any = _CLASSES[content.pop("class")]._from_state(content)
    axes = result._last_axes()
    if result.values.shape[-len(axes) :] != axes:
        raise ValueError("its values do not match its axes")
    return result
