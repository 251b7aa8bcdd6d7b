"""Higher-order spectra of time series, on GPUs and CPUs.

The public interface is the names in `__all__`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import hosa, paper
    from .coherence import bicoherence, cross_bicoherence, tricoherence
    from .cumulants import cumulant, indirect_bispectrum
    from .fourier import bicoherence_from_fourier, bispectrum_from_fourier
    from .hinich import gaussianity_test, linearity_test
    from .io import Recording, read
    from .results import Coherence, Polyspectrum, load
    from .scans import window_sums
    from .sliding import sliding_bicoherence, sliding_bispectrum
    from .spectra import bispectrum, cross_bispectrum, polyspectrum, tiles, trispectrum
    from .streaming import Accumulator
    from .waveshape import wave_shape

__version__ = "0.1.0"

__all__ = [
    "Accumulator",
    "Coherence",
    "Polyspectrum",
    "Recording",
    "bicoherence",
    "bicoherence_from_fourier",
    "bispectrum",
    "bispectrum_from_fourier",
    "cross_bicoherence",
    "cross_bispectrum",
    "cumulant",
    "gaussianity_test",
    "hosa",
    "indirect_bispectrum",
    "linearity_test",
    "load",
    "paper",
    "polyspectrum",
    "read",
    "sliding_bicoherence",
    "sliding_bispectrum",
    "tiles",
    "tricoherence",
    "trispectrum",
    "wave_shape",
    "window_sums",
]

# Modules load on first use, so that the command line starts at once.
_HOMES = {
    "coherence": ("bicoherence", "cross_bicoherence", "tricoherence"),
    "cumulants": ("cumulant", "indirect_bispectrum"),
    "fourier": ("bicoherence_from_fourier", "bispectrum_from_fourier"),
    "hinich": ("gaussianity_test", "linearity_test"),
    "io": ("Recording", "read"),
    "results": ("Coherence", "Polyspectrum", "load"),
    "scans": ("window_sums",),
    "sliding": ("sliding_bicoherence", "sliding_bispectrum"),
    "spectra": ("bispectrum", "cross_bispectrum", "polyspectrum", "tiles", "trispectrum"),
    "streaming": ("Accumulator",),
    "waveshape": ("wave_shape",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gpuhos' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    module = import_module(f".{home or name}", __name__)
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
