"""The kernels' source files, and the constants and structs that the host shares with them."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

OPTIONS = ("--std=c++17",)

_PACKAGE = Path(__file__).resolve().parents[2]
_C_TYPES = {"f": "float", "d": "double", "F": "Complex<float>", "D": "Complex<double>"}


class Kernel(NamedTuple):
    file: str
    types: str
    """The NumPy codes of the types for which it is instantiated."""


KERNELS = {
    "triple_products": Kernel("products.cu", "fdFD"),
    "add_slices": Kernel("products.cu", "dD"),
    "window_sums": Kernel("window_sums.cu", "fdFD"),
    "smoothed_products": Kernel("smoothed_products.cu", "fd"),
    "middle_products": Kernel("smoothed_products.cu", "fd"),
}


def folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    return _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


@cache
def text(file: str) -> str:
    """A file with its headers pasted in, since CuPy's cache does not look at included files."""
    seen = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        source = (folder() / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(r'#include "(.+)"', lambda match: paste(match[1]), source)

    return paste(file)


def instantiation(kernel: str, dtype: Any) -> str:
    return f"{kernel}<{_C_TYPES[np.dtype(dtype).char]}>"


@cache
def constant(file: str, name: str) -> int:
    (value,) = re.findall(rf"constexpr int {name} = (\d+);", text(file))
    return int(value)


def struct(**fields: int) -> np.ndarray[Any, Any]:
    """A struct of `Index` fields. CuPy passes an array of one element by value."""
    return np.array([tuple(fields.values())], [(name, np.int64) for name in fields])
