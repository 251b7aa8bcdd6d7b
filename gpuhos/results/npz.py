"""The saved format: a ``.npz`` of plain arrays, with a JSON header for everything else.

The member ``header`` holds ``{"format": "gpuhos", "version": 3, "result": {...}}``. Within it,
``{"array": name}`` stands for the member of that name, and lists stand for tuples. Versions 1
and 2 lack the later fields, whose defaults describe them.
"""

from __future__ import annotations

import json
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..base.disk import PathLike, npz_member, replacing

VERSION = 3


def write(path: PathLike, content: dict[str, Any], to_numpy: Callable[[Any], Any]) -> None:
    arrays: dict[str, Any] = {}

    def encode(value: Any, name: str) -> Any:
        if isinstance(value, dict):
            return {key: encode(item, key) for key, item in value.items()}
        if isinstance(value, tuple | list):
            return [encode(item, f"{name}{k}") for k, item in enumerate(value)]
        if isinstance(value, np.generic):
            return value.item()
        if hasattr(value, "shape"):
            arrays[name] = to_numpy(value)
            return {"array": name}
        return value

    header = json.dumps({"format": "gpuhos", "version": VERSION, "result": encode(content, "")})
    with replacing(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, header=header, **arrays)


def is_result(path: PathLike) -> bool:
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        return '"format": "gpuhos"' in str(npz_member(archive, "header"))
    return False


def read(path: PathLike, build: Callable[[dict[str, Any]], Any]) -> Any:
    """What `build` makes of the file's content."""

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        if list(value) == ["array"]:
            return npz_member(archive, value["array"])
        return {key: decode(item) for key, item in value.items()}

    with open(path, "rb"):  # a file that is missing or locked has an error of its own
        pass
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(npz_member(archive, "header").item())
            if header["format"] != "gpuhos":
                raise ValueError("it has another program's header")
            if (version := header["version"]) <= VERSION:
                return build(decode(header["result"]))
    except MemoryError:
        raise
    except Exception as error:  # one wrong byte makes zipfile raise almost anything
        raise ValueError(
            f"{path} is not a whole gpuhos result ({error}); pass a file that save() wrote, "
            "or open a recording with gpuhos.read"
        ) from None
    raise ValueError(
        f"{path} has format version {version}, and this gpuhos reads up to version {VERSION}; "
        "upgrade gpuhos to open it"
    )
