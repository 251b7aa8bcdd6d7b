"""Compiled kernels on disk. A fault here costs a compilation, and never a wrong kernel or a call.

Each kernel and signature has a file of its own, so there is no index for processes to race over.
Its name is a digest of all that the machine code depends on, and it opens with a digest of that
name and of its content.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import compiler, serialize
from numba.core.runtime import rtsys

from ...base.disk import replacing
from ..lost_time import cache_folders
from .llvm.vectors import REGISTERS, VECTOR_BYTES

_HERE = Path(__file__).parent
_BASE = _HERE.parents[1] / "base"
_DIGEST_BYTES = 32


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"\0".join(parts)).digest()


def _sources() -> str | None:
    """A digest of every module that a kernel could take a function or a constant from."""
    with suppress(OSError):
        paths = [*_HERE.rglob("*.py"), *_HERE.parent.glob("*.py"), *_BASE.glob("*.py")]
        texts = [path.read_bytes() for path in sorted(paths)]
        return _digest(*texts).hex()[:16] if texts else None
    return None


_SOURCES = _sources()  # now, since an upgrade may change the files under a running program


def _file_name(dispatcher: Any, signature: tuple[Any, ...]) -> str:
    machine = dispatcher.targetctx.codegen().magic_tuple(), VECTOR_BYTES, REGISTERS
    flags = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK", "ENABLE_AVX")]
    key = signature, machine, flags, sys.version, numba.__version__, llvmlite.__version__
    return f"{dispatcher.__name__}.{_SOURCES}.{_digest(repr(key).encode()).hex()[:24]}.nbc"


def load(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """The kernel's entry point, or None."""
    for folder in cache_folders() if _SOURCES else ():
        with suppress(Exception):  # the calls below are private to Numba, and may change
            name = _file_name(dispatcher, signature)
            content = (folder / name).read_bytes()
            digest = content[:_DIGEST_BYTES]
            payload = content[_DIGEST_BYTES:]
            if digest == _digest(name.encode(), payload):
                rtsys.initialize(dispatcher.targetctx)
                found = compiler.CompileResult._rebuild(
                    dispatcher.targetctx, *pickle.loads(payload)
                )
                dispatcher.add_overload(found)  # keeps its code alive
                return found.entry_point
    return None


def save(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    for folder in cache_folders() if _SOURCES else ():
        with suppress(Exception):
            name = _file_name(dispatcher, signature)
            payload = serialize.dumps(dispatcher.overloads[signature]._reduce())
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name) as temporary:
                temporary.write_bytes(_digest(name.encode(), payload) + payload)
            if folder.parent == _HERE:  # other folders may serve other versions too
                for stale in set(folder.glob("*.nb?")) - set(folder.glob(f"*.{_SOURCES}.*")):
                    stale.unlink(missing_ok=True)
            return
