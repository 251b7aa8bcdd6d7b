"""What the estimators return."""

from .archive import load
from .coherence import Coherence
from .comodulogram import Comodulogram
from .delay import TimeDelay
from .features import Features
from .modes import ModeDecomposition
from .power_correlation import PowerCorrelation
from .spectrum import Polyspectrum
from .transfer import QuadraticTransfer

__all__ = [
    "Coherence",
    "Comodulogram",
    "Features",
    "ModeDecomposition",
    "Polyspectrum",
    "PowerCorrelation",
    "QuadraticTransfer",
    "TimeDelay",
    "load",
]
