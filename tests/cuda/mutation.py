"""Remove each ``__syncthreads()`` in turn, and see ThreadSanitizer notice. This is emulation.

Run it with ``python -m tests.cuda.mutation``.
"""

import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from gpuhos.backends.cuda import CudaBackend, sources
from gpuhos.backends.region import Region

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

    with mock.patch.dict(sys.modules, cupy=xp):
        backend = CudaBackend()
    for code in "fdFD":
        for segments, rows, columns in (70, 65, 17), (131, 5, 3):
            a, b, c = (ones(code, 1, segments, n) for n in (rows, columns, rows + columns - 1))
            total = xp.zeros((1, rows, columns), np.promote_types(code, float))
            backend.products((a, b), c, plane, total)
        for shape, width in ((1, 300, 1), 17), ((1, 100, 3), 96):
            backend.window_sums(ones(code, *shape), width, 1)
    for code in "FD":
        for rows, columns, width in (7, 65, 3), (35, 5, 65), (2, 3, 257):
            sizes = rows + width - 1, columns + width - 1, rows + columns + 2 * width - 3
            a, b, c = (ones(code, 1, n) for n in sizes)
            backend.smoothed_products((a, b), c, width, plane, ones(code, 1, rows, columns))
    return state.recording


def is_caught(file, line):
    with tempfile.TemporaryDirectory() as folder:
        kernels = Path(shutil.copytree(sources.folder(), Path(folder) / "kernels"))
        lines = (kernels / file).read_text().splitlines()
        lines[line - 1] = lines[line - 1].replace(BARRIER, "")
        (kernels / file).write_text("\n".join(lines))
        kernel = {"products.cu": "triple_products", "scan.cuh": "window_sums"}.get(file, file[:-3])
        name = sources.instantiation(kernel, "f").encode()
        launches = [launch for launch in sample_launches() if launch.startswith(name)]
        return b"data race" in emulation.replay(launches, "thread", kernels).stderr


if __name__ == "__main__":
    verdicts = {place: is_caught(*place) for place in barriers()}
    for (file, line), caught in verdicts.items():
        print(f"{file}:{line}", "caught" if caught else "MISSED")
    sys.exit(not all(verdicts.values()))
