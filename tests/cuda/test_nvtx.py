"""The ranges that a profiler would see, through NVTX's own injection interface."""

import subprocess
from pathlib import Path

import nvidia
import pytest

STAGES = {
    "estimate",
    "plan",
    "survey",
    "read",
    "transform",
    "magnitudes",
    "products",
    "smooth",
    "finish",
}
STAND_IN = """
import sys, cupy
if not cupy.is_available():
    from tests.cuda import stand_in
    sys.modules.update(stand_in.MODULES)
"""


@pytest.mark.parametrize("name", ["numpy", "cpu", "cuda"])
def test_every_stage_is_a_range(python, tmp_path, name):
    (headers,) = (path for root in nvidia.__path__ for path in Path(root).glob("nvtx/include"))
    listener, source = tmp_path / "listener.so", Path(__file__).with_name("nvtx_listener.c")
    subprocess.run(["gcc", "-shared", "-fPIC", f"-I{headers}", source, "-o", listener], check=True)
    code = f"import gpuhos; gpuhos.bicoherence(range(900), nperseg=16, smooth=2, backend={name!r})"
    seen = python(STAND_IN * (name == "cuda") + code, NVTX_INJECTION64_PATH=str(listener))
    assert set(seen.splitlines()) >= {f"gpuhos {stage}" for stage in STAGES}
