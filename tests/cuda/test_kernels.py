"""What can be proved of the kernels without a GPU."""

import json
import math
import subprocess

import pytest

from gpuhos.backends.cuda import sources

from . import emulation, mutation, nvrtc


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("file", sorted({kernel.file for kernel in sources.KERNELS.values()}))
def test_every_instantiation_compiles(file, architecture):
    names = [name for own, name in emulation.instantiations() if own == file]
    cubin, figures = nvrtc.compile_file(file, names, architecture)
    assert cubin.startswith(b"\x7fELF")
    for name in names:
        assert figures[name]["registers"] > 0
        assert figures[name]["shared"] <= 48 * 1024
        if architecture in ("80", "90"):
            assert figures[name]["spills"] == figures[name]["local"] == 0


@pytest.mark.parametrize("sanitiser", emulation.SANITISERS)
def test_clean_under_the_sanitisers(sanitiser):
    launches = mutation.sample_launches()
    assert {launch.split()[0].decode() for launch in launches} == {
        name for _, name in emulation.instantiations()
    }
    done = emulation.replay(launches, sanitiser)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    assert int(done.stdout) == len(launches)


@pytest.mark.parametrize(("file", "line"), mutation.barriers())
def test_every_barrier_is_needed(file, line):
    assert mutation.is_caught(file, line)


def test_the_scan_is_an_erew_pram_algorithm():
    program = '#include "cuda.h"\n#include "scan.cuh"\n#include "scan_probe.h"'
    output = subprocess.check_output([emulation.build(program, "-O1")])
    runs = [json.loads(line) for line in output.splitlines()]
    assert {run["period"] for run in runs} == set(range(1, 257))
    for run in runs:
        assert run["wrong"] == 0
        assert run["barriers"] == 2
        assert run["steps_logged"] == 3
        assert run["shuffles"] == 2 * math.log2(32)  # up the tree of a warp, and down again
        assert run["shared_addresses"] == 0
        assert run["most_readers"] == 1
        assert run["bank_conflict"] == 1
        assert run["additions"] <= 2.25 * run["values"]


@pytest.mark.parametrize("codes", ["F", "D"])
def test_a_stage_of_products_makes_one_trip_to_memory(codes):
    name = sources.instantiation("triple_products", codes)
    cubin, figures = nvrtc.compile_file("products.cu", [name], "80")
    assert nvrtc.trips_to_memory(cubin, figures[name]["symbol"]) == 1
