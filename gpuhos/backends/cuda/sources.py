"""The kernels' source files, and the constants and structs that the host shares with them."""

from __future__ import annotations

import re
from functools import cache, lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

OPTIONS = ("--std=c++17",)

_PACKAGE = Path(__file__).resolve().parents[2]
_C_TYPES = {"f": "float", "d": "double", "F": "Complex<float>", "D": "Complex<double>"}


class Kernel(NamedTuple):
    file: str
    types: str
    """For each instantiation, the NumPy codes of its template's arguments."""


KERNELS = {
    "measure_pieces": Kernel("survey.cu", "ff fd dd"),
    "join_pieces": Kernel("survey.cu", "d"),
    "summarise_rows": Kernel("survey.cu", "d"),
    "prepare_segments": Kernel("segments.cu", "ff fd df dd"),
    "magnitudes": Kernel("spectra.cu", "f d"),
    "gather_bins": Kernel("spectra.cu", "f d"),
    "fold_windows": Kernel("spectra.cu", "ff Ff dd Dd"),
    "lagged_sums": Kernel("spectra.cu", "f d"),
    "pair_factors": Kernel("pairs.cu", "f d"),
    "across_phase": Kernel("finish.cu", "d"),
    "summed_ratios": Kernel("ratios.cu", "d"),
    "fold_bands": Kernel("bands.cu", "f d"),
    "triple_products": Kernel("products.cu", "f d F D"),
    "quadruple_products": Kernel("products.cu", "f d F D"),
    "add_slices": Kernel("products.cu", "d D"),
    "add_pairs": Kernel("merge.cu", "d"),
    "window_sums": Kernel("window_sums.cu", "f d F D"),
    "correlate": Kernel("correlate.cu", "ff Ff dd Dd"),
    "window_scatter": Kernel("window_scatter.cu", "f d"),
    "smoothed_products": Kernel("smoothed_products.cu", "f d"),
    "middle_products": Kernel("smoothed_products.cu", "f d"),
    "write_scaled": Kernel("finish.cu", "df dd DF DD"),
    "write_quotient": Kernel("finish.cu", "f d"),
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


def instantiation(kernel: str, codes: str) -> str:
    return f"{kernel}<{','.join(_C_TYPES[code] for code in codes)}>"


def symbol(kernel: str, codes: str) -> str:
    return f"{kernel}_{codes}"


def plain_copy(kernel: str, codes: str) -> str:
    """One instantiation as a function with a C name, to follow its file's `text`.

    CuPy could name the template's instantiation, but 14.0 would then compile it in every process.
    """
    pattern = rf"template <([^\n]*)>\n(__global__[^\n]*\n){kernel}(\(.*?\n}}\n)"
    ((parameters, head, rest),) = re.findall(pattern, text(KERNELS[kernel].file), re.DOTALL)
    aliases = ""
    for parameter, code in zip_longest(parameters.split(", "), codes):
        alias = parameter.removeprefix("class ")  # one with no code has a default
        aliases += f"using {alias} = {_C_TYPES[code]};\n" if code else f"using {alias};\n"
    name = symbol(kernel, codes)
    return f'\nnamespace of_{name} {{\n{aliases}extern "C" {head}{name}{rest}}}\n'


@cache
def constant(file: str, name: str) -> int:
    (value,) = re.findall(rf"constexpr int {name} = (\d+);", text(file))
    return int(value)


@lru_cache(maxsize=256)
def struct(**fields: int) -> np.ndarray[Any, Any]:
    """A struct of `Index` fields. CuPy passes an array of one element by value.

    The names are only metadata, since CuPy would walk a record's fields at every launch.
    """
    opaque = np.dtype(f"V{8 * len(fields)}", metadata={"fields": tuple(fields)})
    return np.array(list(fields.values()), np.int64).view(opaque)
