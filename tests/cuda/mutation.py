"""Remove each ``__syncthreads()`` in turn, and see ThreadSanitizer notice. This is emulation.

Run it with ``python -m tests.cuda.mutation``.
"""

import re
import shutil
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

import gpuhos
from gpuhos.arguments import calls
from gpuhos.backends.cuda import CudaBackend, sources
from gpuhos.backends.cuda import cache as device_cache
from gpuhos.backends.region import Region
from gpuhos.engine.compute import compute
from gpuhos.engine.sums.routes import DEMODULATED, FUSED
from gpuhos.estimators import formulas

from . import emulation, stand_in

BARRIER = "__syncthreads();"


def barriers():
    return [
        (path.name, number)
        for path in sorted(sources.folder().iterdir())
        for number, line in enumerate(path.read_text().splitlines(), 1)
        if BARRIER in line
    ]


@cache
def sample_launches():
    """What the real backend launches for a few small problems of awkward sizes."""
    state, xp, plane = stand_in.reset(), stand_in.cupy, Region.everything(2)
    state.recording = []

    def ones(code, *shape):
        return xp.asarray(np.ones(shape, code))

    with mock.patch.dict(sys.modules, stand_in.MODULES):
        device_cache.forget()
        backend = CudaBackend()
        _estimates(xp)
    for code in "fdFD":
        for segments, box in (70, (65, 17)), (131, (5, 3)), (70, (2, 2, 3)):
            *legs, closing = (ones(code, 1, segments, n) for n in (*box, sum(box) - len(box) + 1))
            total = xp.zeros((1, *box), np.promote_types(code, float))
            backend.products(legs, closing, Region.everything(len(box)), total)
        for shape, width in ((1, 300, 1), 17), ((1, 100, 3), 96):
            backend.window_sums(ones(code, *shape), width, 1)
        backend.window_sums(ones(code, 1, 600, 1), 530, 1)
        backend.correlate(ones(code, 2, 9, 8)[:, :, ::2], np.ones((1, 3, 2)), [1, 2, 1])
    for code in "FD":
        for rows, columns, width in (7, 65, 3), (35, 5, 65), (2, 3, 257):
            sizes = rows + width - 1, columns + width - 1, rows + columns + 2 * width - 3
            a, b, c = (ones(code, 1, n) for n in sizes)
            backend.smoothed_products((a, b), c, width, plane, ones(code, 1, rows, columns))
    device_cache.forget()
    return state.recording


def _estimates(xp):
    """The kernels that read samples, tables and finished sums, through whole calls."""
    x = np.random.default_rng(0).normal(size=150)
    for given, dtype in product(("float32", "float64"), repeat=2):
        options = {"x": xp.asarray(x.astype(given)), "dtype": dtype, "nperseg": 13}
        call = calls.segmented(calls.own_wiring(options.pop("x"), 1, 3, options), options)
        compute(call.job(formulas.spectrum(call.settings, stderr=True)))
        if given == dtype:
            options = {"nperseg": 150, "smooth": 5, "bands": [(0, 0.02), (0, 0.02)]}
            for route, step in (FUSED, 1), (DEMODULATED, 2):
                wiring = calls.own_wiring(xp.asarray(x.astype(dtype)), 1, 3, options)
                call = calls.segmented(wiring, options | {"step": step})
                recipe = formulas.coherence(call.settings, "hagihira")
                compute(replace(call.job(recipe), routes=(route,)))
    for dtype in "float32", "float64":
        gpuhos.wavelet_bicoherence(xp.asarray(x.reshape(2, -1)), 16, 2, 3, dtype=dtype)
        counts = xp.asarray(np.round(abs(x)))
        options = {"window": "boxcar", "nperseg": 13, "smooth": 3, "dtype": dtype}
        gpuhos.bicoherence(counts, null="robust", poisson=True, **options)
        gpuhos.pac(xp.asarray(x[:144].reshape(8, -1)), nperseg=6, null="robust", dtype=dtype)
    gpuhos.bispectrum(xp.asarray(x), nperseg=70, noverlap=66, smooth=3, bands=[(0, 0.05)] * 2)
    gpuhos.bicoherence(xp.asarray(x[:12]), nperseg=4, null="blocks", dtype=dtype)
    with warnings.catch_warnings(action="ignore"):
        gpuhos.time_delay(xp.asarray(x[:40]), xp.asarray(x[1:41]), 1, 4, True, nperseg=8)
    chunk = xp.asarray(x + 1j * x[::-1])
    gpuhos.Accumulator(nperseg=4, norm=None).update(chunk).update(chunk)


def is_caught(file, line):
    with tempfile.TemporaryDirectory() as folder:
        kernels = Path(shutil.copytree(sources.folder(), Path(folder) / "kernels"))
        lines = (kernels / file).read_text().splitlines()
        lines[line - 1] = lines[line - 1].replace(BARRIER, "")
        (kernels / file).write_text("\n".join(lines))
        above = re.findall(r"^(\w+)\(const", "\n".join(lines[:line]), re.M)
        kernel = {"reduce.cuh": "measure_pieces", "scan.cuh": "window_sums"}.get(file) or above[-1]
        name = sources.instantiation(kernel, sources.KERNELS[kernel].types.split()[0]).encode()
        launches = [launch for launch in sample_launches() if launch.startswith(name)]
        return b"data race" in emulation.replay(launches, "thread", kernels).stderr


if __name__ == "__main__":
    verdicts = {place: is_caught(*place) for place in barriers()}
    for (file, line), caught in verdicts.items():
        print(f"{file}:{line}", "caught" if caught else "MISSED")
    sys.exit(not all(verdicts.values()))
