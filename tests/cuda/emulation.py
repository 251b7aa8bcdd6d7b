"""Building the kernels for the CPU. This is emulation: nothing here runs on a GPU."""

import ctypes
import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
from functools import cache
from pathlib import Path

from gpuhos.backends.cuda import sources

HERE = Path(__file__).parent / "emulator"
BUILD = Path(__file__).parents[2] / "build" / "emulator"
SANITISERS = {
    # GCC does not watch the store of a struct that a call returns. -O2 inlines those calls.
    "thread": ("-O2", "-fsanitize=thread"),
    "address": ("-O1", "-fsanitize=address,undefined"),
}


def instantiations():
    return [
        (kernel.file, sources.instantiation(name, code))
        for name, kernel in sources.KERNELS.items()
        for code in kernel.types.split()
    ]


def build(program, *flags, kernels=None):
    """Compile `program`, unless the same text has been compiled before."""
    kernels = kernels or sources.folder()
    files = sorted([*HERE.iterdir(), *kernels.iterdir()], key=lambda path: path.name)
    text = "".join([program, *flags, *(path.read_text() for path in files)])
    target = BUILD / hashlib.sha256(text.encode()).hexdigest()[:16]
    BUILD.mkdir(parents=True, exist_ok=True)
    with open(target.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            command = ["g++", "-std=c++17", "-U_FORTIFY_SOURCE", "-pthread", "-Wall", *flags]
            command += ["-Wno-unknown-pragmas", f"-I{HERE}", f"-I{kernels}", "-xc++", "-"]
            subprocess.run([*command, "-o", f"{target}.new"], input=program.encode(), check=True)
            Path(f"{target}.new").rename(target)
    return target


def launcher_program(names):
    includes = ["cuda.h", *dict.fromkeys(file for file, _ in instantiations())]
    each = " ".join(f"X({name})" for name in names)
    lines = [f'#include "{file}"' for file in includes]
    return "\n".join([*lines, f"#define EACH_KERNEL(X) {each}", '#include "launch.h"'])


@cache
def library():
    """The kernels with threads as fibres, which share state, so a call keeps the GIL."""
    program = launcher_program(name for _, name in instantiations())
    loaded = ctypes.PyDLL(build(program, "-O2", "-shared", "-fPIC"))
    loaded.signature.restype, loaded.launch.restype = ctypes.c_char_p, ctypes.c_bool
    return loaded


def replay(launches, sanitiser, kernels=None):
    """Run recorded launches with one OS thread for each CUDA thread."""
    flags = "-DOS_THREADS", *SANITISERS[sanitiser], "-fno-sanitize-recover=all"
    names = dict.fromkeys(launch.split(maxsplit=1)[0].decode() for launch in launches)
    command = [build(launcher_program(names), *flags, kernels=kernels)]
    # Older sanitisers cannot map their shadow memory under wide address randomisation.
    fixed = ["setarch", platform.machine(), "-R"]
    if shutil.which("setarch") and subprocess.run([*fixed, "true"], check=False).returncode == 0:
        command = fixed + command
    options = {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"}
    return subprocess.run(
        command,
        input=b"".join(launches),
        capture_output=True,
        env=os.environ | options,
        timeout=300,
        check=False,
    )
