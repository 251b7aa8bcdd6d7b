"""The algorithms of Mamun, Wang, Cai, Ravishanker and Rajasekaran (arXiv:1805.11775), by name.

They are here to be read and measured. For work, `gpuhos.bispectrum` is faster than all of them.
"""

from .machines import ConflictError, Cost, Pram
from .mesh import mesh_bispectrum
from .pram import pram_bispectrum, ws_pram
from .sequential import efficient, fast, frugal, naive, parallel, ws

__all__ = [
    "ConflictError",
    "Cost",
    "Pram",
    "efficient",
    "fast",
    "frugal",
    "mesh_bispectrum",
    "naive",
    "parallel",
    "pram_bispectrum",
    "ws",
    "ws_pram",
]
