"""Users' arrays as numbered rows of samples, and the gaps in them."""

# A stream that gpuhos 0.1.0 pickled looks for this class here.
from .rows import Channels

__all__ = ["Channels"]
