"""The cache of compiled kernels can neither give a wrong kernel nor stop a call."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..conftest import ROOT

SUMS = """
import numpy as np, gpuhos
for dtype in {}:
    print(gpuhos.window_sums(np.arange(5, dtype=dtype), 2, backend="cpu").real.astype(int).tolist())
""".format
RIGHT = "[1, 3, 5, 7]"


def test_raced_truncated_and_swapped_files_are_rebuilt(python, tmp_path):
    def run(dtypes):
        return set(python(SUMS(dtypes), NUMBA_CACHE_DIR=str(tmp_path)).splitlines())

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, ["'f'", "'d'"])) == [{RIGHT}] * 2
    first, second = sorted(tmp_path.rglob("*.nbc"))
    content = first.read_bytes()
    first.write_bytes(content[:999])
    second.write_bytes(content)
    assert run("'fd'") == {RIGHT}
    assert first.stat().st_size > 999
    assert second.read_bytes() != content


def test_a_cache_that_cannot_be_written(python, tmp_path):
    (tmp_path / "file").touch()
    assert python(SUMS("'d'"), NUMBA_CACHE_DIR=str(tmp_path / "file")) == RIGHT


def test_a_change_to_any_source_gives_new_files(python, tmp_path):
    shutil.copytree(ROOT / "gpuhos", tmp_path / "gpuhos", ignore=shutil.ignore_patterns("*.nbc"))
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + SUMS("'d'")
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python(code, **cache) == RIGHT
    with open(tmp_path / "gpuhos/backends/cpu/llvm/vectors.py", "a") as file:
        file.write("# changed\n")
    assert python(code, **cache) == RIGHT
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 2


def test_without_the_jit_auto_takes_numpy(python):
    code = "import numpy as np, gpuhos; print(gpuhos.bispectrum(np.arange(1 << 20) % 7).backend)"
    assert python(code, NUMBA_DISABLE_JIT="1") == "numpy"


def test_without_nvtx_the_ranges_do_nothing(python):
    code = "import sys; sys.modules['nvtx'] = None; import gpuhos\n"
    code += "print(gpuhos.bispectrum(range(999)).nsegments)"
    assert python(code) == "6"


@pytest.mark.slow
def test_a_script_that_is_run_again_and_again_comes_to_compile(python, tmp_path):
    code = """
import numpy as np, gpuhos
x = np.random.default_rng(0).normal(size=4096)
print(gpuhos.bispectrum(x, nperseg=4096, smooth=99).backend)"""
    runs = [python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(11)]
    assert (runs[0], runs[-2:]) == ("numpy", ["cpu", "cpu"])


@pytest.mark.slow
def test_after_the_compile_command_no_call_waits_for_the_compiler(python):
    code = """
import warnings, numpy as np, gpuhos
from gpuhos.backends.cpu import jit
warnings.simplefilter("ignore")
x = np.random.default_rng(1).poisson(3, (20, 6000)) * 1.0
with jit.cached_only():
    for x in x, x.astype("float32"):
        for options in {}, {"nperseg": 50}, {"smooth": 4}, {"nperseg": 6000, "smooth": 99}:
            gpuhos.bispectrum(x, backend="cpu", **options, bands=[(0, 0.1)] * 2)
        gpuhos.look(x[0], backend="cpu")
        gpuhos.features(x, backend="cpu")
        for null in None, "robust", "blocks":
            gpuhos.pac(x, nperseg=40, null=null, antisymmetric=True, backend="cpu")
            gpuhos.pac(x, nperseg=40, null=null, backend="cpu")
        for length in 100, 700, 6000:
            gpuhos.tricoherence(x[0, :length], nperseg=20, norm="hagihira", backend="cpu")
            gpuhos.bicoherence(x[0, :length], nperseg=20, null="blocks", backend="cpu")
            gpuhos.bispectrum(x[0, :length], nperseg=22, dtype="float32", backend="cpu")
        gpuhos.bicoherence(x[0], smooth=9, null="robust", center=True, backend="cpu")
print("done")"""
    # In the command's own process, kernels that other tests left on disk can be ruled out.
    with_its_kernels_alone = """
from gpuhos.backends.cpu import cache
from gpuhos.cli import main
main(["compile"])
cache.load = lambda dispatcher, signature: None"""
    assert python(with_its_kernels_alone + code).endswith("done")
    assert python(code) == "done"
