"""``gpuhos compile``: every kernel of the cpu backend, ahead of its first use."""

from __future__ import annotations

import time
import warnings
from itertools import product
from typing import Any

import numpy as np

import gpuhos

from ..backends.lost_time import cache_folders

_SHAPES: tuple[dict[str, Any], ...] = (
    {"nperseg": 64},
    {"nperseg": 60, "smooth": 3},
    {"nperseg": 512},
    {"nperseg": 2048, "smooth": 31},
    {"nperseg": 512, "smooth": 31, "step": 31},
)
"""Between them they take every route: many segments, a few, one, and windows far apart."""


def run() -> dict[str, Any]:
    start = time.perf_counter()
    noise = np.random.default_rng(0).exponential(size=(2, 2048))
    with warnings.catch_warnings(action="ignore"):
        for dtype, is_complex in product(("float64", "float32"), (False, True)):
            x = noise.astype(dtype)
            _use_every_kernel(x + 1j * x[::-1] if is_complex else x)
    folder = next((folder for folder in cache_folders() if any(folder.glob("*.nbc"))), None)
    if folder is None:
        raise RuntimeError(
            "the kernels were compiled, and no folder would keep them; set NUMBA_CACHE_DIR to one"
        )
    return {
        "folder": str(folder),
        "kernels": len(list(folder.glob("*.nbc"))),
        "seconds": round(time.perf_counter() - start),
    }


def _use_every_kernel(x: Any) -> None:
    cpu: dict[str, Any] = {"backend": "cpu"}
    for options in _SHAPES:
        for dtype in "float64", "float32":  # it need not be the samples' own
            gpuhos.bispectrum(x, dtype=dtype, **cpu, **options)
        gpuhos.bicoherence(x, **cpu, **options)
    for options, null in product(_SHAPES[:3], ("robust", "blocks")):
        gpuhos.bicoherence(x, null=null, detrend="linear", **cpu, **options)  # type: ignore[arg-type]
    gpuhos.bicoherence(x, norm="threenorm", center=True, nperseg=64, **cpu)
    for samples in x, x[:, :64]:  # many segments, and a few
        gpuhos.trispectrum(samples, nperseg=16, **cpu)
        gpuhos.tricoherence(samples, nperseg=16, **cpu)
        gpuhos.tricoherence(samples, nperseg=16, norm="hagihira", **cpu)
    # Blocks of the record that are shorter than a vector of segments.
    gpuhos.bicoherence(x[:, :1024], nperseg=64, null="blocks", **cpu)
    gpuhos.window_sums(x, (2, 5), **cpu)
    if x.dtype.kind != "c":
        gpuhos.wavelet_bicoherence(x, resolution=1 / 32, **cpu)
        gpuhos.pac(x, nperseg=64, **cpu)
        gpuhos.time_delay(x, nperseg=64, **cpu)
        _use_the_kernels_for_real_signals(x, cpu)


def _use_the_kernels_for_real_signals(x: Any, cpu: dict[str, Any]) -> None:
    from ..backends.cpu.window_scatter import MOST_UNROLLED

    records = x.reshape(16, -1)
    gpuhos.bispectrum(records, nperseg=32, **cpu)
    gpuhos.features(records, nperseg=32, **cpu)
    gpuhos.pac(records, nperseg=32, **cpu)
    for antisymmetric in False, True:
        gpuhos.pac(records, nperseg=32, antisymmetric=antisymmetric, null="robust", **cpu)
    gpuhos.pac(x, nperseg=16, antisymmetric=True, null="robust", **cpu)
    gpuhos.mode_decomposition(records, nperseg=32, **cpu)
    gpuhos.quadratic_transfer(*x, nperseg=16, **cpu)
    counts = np.round(x)
    # The narrowest windows have a kernel each, and the wider ones share one.
    for width, poisson in product(range(1, MOST_UNROLLED + 2), (False, True)):
        options = {"window": "boxcar", "nperseg": 64, "smooth": width, "poisson": poisson}
        gpuhos.bicoherence(counts, null="blocks", **cpu, **options)  # type: ignore[arg-type]
