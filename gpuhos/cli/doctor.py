"""``gpuhos doctor``: each backend and device, checked against the direct sum."""

from __future__ import annotations

import platform
import re
import time
from contextlib import nullcontext
from itertools import product
from typing import Any

import numpy as np

import gpuhos

from ..backends import create
from ..base.limits import available_cores

_TOLERANCE = 1e-10
_NPERSEG = 48
_CASES = (20, 1, 1), (20, 3, 1), (1, 15, 1), (1, 15, 12)
"""Segments, smooth and step. Between them they use every kernel of the bispectrum."""


def examine() -> dict[str, Any]:
    rows = []
    for name in "cuda", "cpu", "numpy":
        try:
            devices = _devices(name)
        except Exception as error:  # a broken install can raise anything
            rows.append(_row(name, None, "missing", str(error)))
            continue
        for device, context in devices.items():
            with context:
                status, detail = _check(name)
            if status == "wrong" and re.search(r"sm_(6.|70)", device):
                detail += "; CUDA 13 cannot compile for this card, so take the cuda12 extra"
            rows.append(_row(name, device, status, detail))
    versions = {
        "gpuhos": gpuhos.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
    }
    return {**versions, "backends": rows}


def _row(backend: str, device: str | None, status: str, detail: str) -> dict[str, Any]:
    return {
        "backend": backend,
        "device": device,
        "status": status,
        "detail": " ".join(detail.split()),
    }


def _devices(name: str) -> dict[str, Any]:
    xp = create(name).xp
    if name != "cuda":
        return {f"{platform.machine()}, {available_cores()} cores": nullcontext()}
    devices = {}
    for k in range(xp.cuda.runtime.getDeviceCount()):
        about = xp.cuda.runtime.getDeviceProperties(k)
        memory = about["totalGlobalMem"] / 2**30
        version = f"sm_{about['major']}{about['minor']}"
        devices[f"{k}: {about['name'].decode()}, {version}, {memory:.0f} GiB"] = xp.cuda.Device(k)
    return devices


def _check(backend: str) -> tuple[str, str]:
    start = time.perf_counter()
    try:
        error = np.max([_error(backend, *case) for case in _CASES])
    except Exception as failure:
        return "wrong", f"{type(failure).__name__}: {failure}"
    detail = f"error {error:.0e} against the direct sum, in {time.perf_counter() - start:.1f} s"
    return "ok" if error < _TOLERANCE else "wrong", detail


def _error(backend: str, segments: int, smooth: int, step: int) -> float:
    x = np.random.default_rng(0).exponential(size=(segments, _NPERSEG))
    result = gpuhos.bispectrum(
        x.ravel(),
        window="boxcar",
        nperseg=_NPERSEG,
        noverlap=0,
        detrend=False,
        smooth=smooth,
        step=step,
        domain="full",
        backend=backend,
    )
    spectra = np.fft.fft(x)
    bins = np.rint(result.freqs[0] * _NPERSEG).astype(int) - smooth // 2
    terms = []
    for u, v in product(range(smooth), repeat=2):
        a = (bins[:, None] + u) % _NPERSEG
        b = (bins[None] + v) % _NPERSEG
        terms.append(
            spectra[:, a] * spectra[:, b] * spectra[:, (a + b) % _NPERSEG].conj() / _NPERSEG
        )
    return float(
        np.max(abs(result.values - np.mean(terms, axis=(0, 1))) / np.abs(terms).mean(axis=(0, 1)))
    )
