"""Higher-order spectra of time series, on GPUs and CPUs.

The public interface is the names in ``__init__.pyi``. Every other module is private. Modules load
on first use, so that the command line starts at once.
"""

import lazy_loader

from .base import locks as _locks
from .base.pickles import stand_in_for_moved_modules

__version__ = "0.3.0"
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    with _locks.setup:
        found = _load(name)
    globals()[name] = found
    return found


stand_in_for_moved_modules()
