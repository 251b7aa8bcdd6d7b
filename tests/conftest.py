import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from gpuhos import backends
from gpuhos.backends.cuda import cache as device_cache

ROOT = Path(__file__).parents[1]

SLOW_FILES = {
    f"test_{name}"
    for name in [
        "fft",
        "cache",
        "limits",
        "execution",
        "cluster",
        "routes",
        "package",
        "docs",
        "mixed",
        "parser",
        "paper",
        "surrogates",
        "gaussian_null",
        "robust_null",
    ]
}
"""They simulate, compile, or start processes. So does all that runs on the emulated GPU."""

matplotlib.use("agg")
os.environ.pop("GPUHOS_BACKEND", None)
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem in SLOW_FILES or "cuda" in item.nodeid:
            item.add_marker(pytest.mark.slow)
        if item.path.parent.name in ("io", "releases"):  # most of their times state no unit
            item.add_marker(pytest.mark.filterwarnings("ignore:.*are taken as seconds"))
        if item.get_closest_marker("doubted"):
            item.add_marker(pytest.mark.filterwarnings("ignore::gpuhos.SignificanceWarning"))


@pytest.fixture
def recwarn(recwarn):
    """Without the note that CuPy has no GPU, which comes whenever jobs have added up."""
    warnings.filterwarnings("ignore", "gpuhos is using the CPU")
    return recwarn


@cache
def has_gpu():
    import cupy

    return cupy.is_available()


@pytest.fixture
def emulated(monkeypatch):
    """Puts the stand-in in CuPy's place, and gives its state."""
    from .cuda import stand_in

    for name, module in stand_in.MODULES.items():
        monkeypatch.setitem(sys.modules, name, module)
    backends._usable.cache_clear()
    device_cache.forget()
    yield stand_in.reset()
    backends._usable.cache_clear()
    device_cache.forget()


@pytest.fixture
def cupy(request):
    """CuPy itself where there is a GPU, and otherwise the stand-in."""
    if not has_gpu():
        request.getfixturevalue("emulated")
    return sys.modules["cupy"]


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture
def python():
    """Runs code in a new process, and gives what it printed."""

    def run(code, **environment):
        done = subprocess.run(
            [sys.executable, "-c", code],
            cwd=ROOT,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run
