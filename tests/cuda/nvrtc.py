"""Compiling through CuPy's own NVRTC path, which needs no driver. It uses CuPy's private parts."""

import io
import re
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import nvidia
from cupy._core import core
from cupy.cuda import compiler

from gpuhos.backends.cuda import sources

ARCHITECTURES = ("70", "75", "80", "86", "89", "90", "100", "120")


def compile_file(file, names, architecture):
    """The cubin of the file's kernels, in the form that is launched, and each one's figures."""
    forms = [
        (name, codes)
        for name, kernel in sources.KERNELS.items()
        for codes in kernel.types.split()
        if sources.instantiation(name, codes) in names
    ]
    code = sources.text(file) + "".join(sources.plain_copy(*form) for form in forms)
    symbols = {sources.instantiation(*form): sources.symbol(*form) for form in forms}
    options = core.assemble_cupy_compiler_options(sources.OPTIONS)
    options = core.add_cupy_include_dirs(core.add_runtime_include_dirs(options))
    options += ("-ftz=true", "--ptxas-options=-v")
    log, needs_no_device = io.StringIO(), compiler._get_arch_for_options_for_nvrtc.__wrapped__
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", needs_no_device):
        cubin, _ = compiler.compile_using_nvrtc(code, options, architecture, log_stream=log)
    reports = log.getvalue().split("Compiling entry function")[1:]
    figures = {}
    for name, symbol in symbols.items():
        (report,) = (text for text in reports if f"'{symbol}'" in text)
        patterns = {
            "registers": r"Used (\d+) registers",
            "shared": r"(\d+) bytes smem",
            "local": r"(\d+) bytes stack frame",
            "spills": r"(\d+) bytes spill stores",
        }
        figures[name] = {k: sum(map(int, re.findall(p, report))) for k, p in patterns.items()}
        figures[name]["symbol"] = symbol
    return cubin, figures


def machine_code(cubin, symbol):
    """Each instruction's address and text."""
    (tool,) = (path for root in nvidia.__path__ for path in Path(root).glob("*/bin/cuobjdump"))
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin + b"\0")
        file.flush()
        command = [tool, "-sass", "-fun", symbol, file.name]
        sass = subprocess.check_output(command, env={"PATH": str(tool.parent)}, text=True)
    return [(int(at, 16), text) for at, text in re.findall(r"/\*([0-9a-f]{4})\*/\s+(.*?);", sass)]


def loops(code):
    """The first and last address of each."""
    jumps = [(int(m[1], 16), at) for at, text in code if (m := re.search(r"BRA.*0x(\w+)", text))]
    return [(start, end) for start, end in jumps if start < end]


def trips_to_memory(cubin, symbol):
    """How often, before its loop's first barrier, the kernel needs a load that is under way."""
    code = machine_code(cubin, symbol)
    barrier = next(at for at, text in code if "BAR.SYNC" in text)
    start = max(start for start, end in loops(code) if start <= barrier <= end)
    trips, under_way = 0, set()
    for text in (text for at, text in code if start <= at <= barrier):
        registers = [int(number) for number in re.findall(r"\bR(\d+)", text)]
        if "LDG" in text:
            words = 4 if ".128" in text else 2 if ".64" in text else 1
            under_way |= set(range(registers[0], registers[0] + words))
        elif under_way & set(registers):
            trips, under_way = trips + 1, set()
    return trips
