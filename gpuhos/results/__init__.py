"""What the estimators return."""

from .archive import load
from .coherence import Coherence
from .spectrum import Polyspectrum

__all__ = ["Coherence", "Polyspectrum", "load"]
