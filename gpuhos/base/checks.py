"""Checks on arguments. Each error names the argument, its value and the remedy."""

from __future__ import annotations

import math
import numbers
import reprlib
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from . import locks


def shown(value: object) -> str:
    """A short form of a user's value, for a message."""
    if isinstance(value, np.ndarray) and value.size > 8:
        return f"<array of shape {value.shape}>"
    return reprlib.repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)


def on_host(array: Any) -> np.ndarray[Any, Any]:
    if not hasattr(array, "__cuda_array_interface__"):
        return np.asarray(array)
    with array.device:  # whose current stream holds the work that makes it
        return np.asarray(array.get())


def plain(value: Any) -> Any:
    """An option that is an array of any library in NumPy, and as a number if it has no axes."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    if not hasattr(value, "shape") or isinstance(value, np.generic):
        return value
    value = on_host(value)
    return value if value.ndim else value.item()


def integer(name: str, value: Any, least: int, most: int | None = None, why: str = "") -> int:
    """A whole number within limits. `why` explains the upper one."""
    value = plain(value)
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool):
        error = ValueError if isinstance(value, numbers.Real) else TypeError
        raise error(f"{name}={shown(value)} is not a whole number; pass an integer")
    if value < least:
        raise ValueError(f"{name}={shown(value)} is too small; use at least {least}")
    if most is not None and value > most:
        raise ValueError(f"{name}={shown(value)} is too large{why}; use at most {most}")
    return int(value)


def positive(name: str, value: Any) -> float:
    value = plain(value)
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{name}={shown(value)} is not a number; pass a positive one")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name}={shown(value)} is impossible; pass a positive, finite number")
    return float(value)


def probability(name: str, value: Any) -> float:
    if positive(name, value) >= 1:
        raise ValueError(f"{name}={shown(value)} is not a probability; use one such as 0.05")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name}={shown(value)} is neither true nor false; pass True or False")
    return bool(value)


def truth(name: str, value: Any) -> bool:
    """A lenient `flag`, which takes None and any number.

    A word such as "no" would count as true.
    """
    value = plain(value)
    if value is None or isinstance(value, numbers.Real | np.bool_):
        return bool(value)
    return flag(name, value)


def choice(name: str, value: Any, allowed: Collection[str]) -> Any:
    if not isinstance(value, str) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise ValueError(f"{name}={shown(value)} is unknown; use one of {options}")
    return value


def real_array(name: str, value: Any) -> np.ndarray[Any, Any]:
    """A read-only copy, in double precision, of an array of finite real numbers."""
    try:
        array = np.asarray(_plain_throughout(value))
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name}={shown(value)} is not an array of real numbers; pass one")
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name}={shown(value)} is empty or not finite; pass finite numbers")
    array = array.astype(float)
    array.flags.writeable = False
    return array


def _plain_throughout(value: Any) -> Any:
    return list(map(_plain_throughout, value)) if isinstance(value, list | tuple) else plain(value)


def abridged(items: Sequence[str], most: int = 12, more: str = "") -> str:
    """A list for a message. `more` says where the rest can be seen."""
    rest = f" and {len(items) - most} more{more}" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package this is."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("gpuhos.", "functools")):
        frame = frame.f_back
        level += 1
    if isinstance(message, str):
        message = category(message)
    warnings.warn(message, stacklevel=level)


def optional(module: str, extra: str) -> Any:
    """Import a package that an extra provides."""
    try:
        return locks.imported(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which failed to import ({error}); "
            f"install gpuhos with its '{extra}' extra: pip install 'gpuhos[{extra}]'"
        ) from error
