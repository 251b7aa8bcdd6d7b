"""Compiling through CuPy's own NVRTC path, which needs no driver. It uses CuPy's private parts."""

import io
import re
from unittest import mock

from cupy._core import core
from cupy.cuda import compiler

from gpuhos.backends.cuda import sources

ARCHITECTURES = ("70", "75", "80", "86", "89", "90", "100", "120")


def compile_file(file, names, architecture):
    """The cubin, and for each instantiation its symbol and what the assembler says of it."""
    options = core.assemble_cupy_compiler_options(sources.OPTIONS)
    options = core.add_cupy_include_dirs(core.add_runtime_include_dirs(options))
    options += ("-ftz=true", "--ptxas-options=-v")
    log, needs_no_device = io.StringIO(), compiler._get_arch_for_options_for_nvrtc.__wrapped__
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", needs_no_device):
        cubin, symbols = compiler.compile_using_nvrtc(
            sources.text(file), options, architecture, name_expressions=names, log_stream=log
        )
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
