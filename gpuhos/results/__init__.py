"""What the estimators return."""

from .archive import load
from .coherence import Coherence
from .comodulogram import Comodulogram
from .delay import TimeDelay
from .spectrum import Polyspectrum

__all__ = ["Coherence", "Comodulogram", "Polyspectrum", "TimeDelay", "load"]
