"""The two kinds of array that annotations tell apart."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

Vector: TypeAlias = np.ndarray[Any, Any]
"""A NumPy array, of any shape, on the host."""

Array: TypeAlias = Any
"""A NumPy or a CuPy array, whichever the backend's `xp` makes."""
