"""A text file, compressed or not and in any encoding, as blocks of whole lines of bytes."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ...base import checks
from ...base.limits import MIB, describe_bytes

_BLOCK_BYTES = MIB // 2
_LONGEST_LINE = 16 * MIB
_SCANNED_BYTES = MIB
_READ_AHEAD = 1 << 17
"""The most that an unpacker has read beyond what it has given."""
_LEAST_BOMB = 1 << 16
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def unpacked(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    """`member` chooses among the files of a zip archive."""
    with open(path, "rb") as file:
        start = file.read(10)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive, archive.open(_member(archive, member)) as inner:
            yield inner
        return
    if member is not None:
        raise ValueError(f"it has no variables, so variable={member!r} is not in it; use channel=")
    with _opener(start)(path, "rb") as inner:
        yield inner


def refuse_bombs(path: Path, member: str | None, most_bytes: int) -> None:
    """Unpack without parsing, for as long as the file expands so much that it may pass the
    limit."""
    size = path.stat().st_size
    with open(path, "rb") as packed:
        start = packed.read(10)
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                if archive.getinfo(_member(archive, member)).file_size > most_bytes:
                    raise too_large(most_bytes)
        if start.startswith(b"\x1f\x8b") and size > _LEAST_BOMB:
            packed.seek(-4, 2)  # the unpacked size, but for multiples of 4 GiB
            claimed = int.from_bytes(packed.read(4), "little")
        else:
            claimed = 0
        packed.seek(0)
        if (opener := _opener(start)) is open:
            return
        total = 0
        with opener(packed, "rb") as inner:
            while data := inner.read(_SCANNED_BYTES):
                total += len(data)
                if (
                    total * size / max(1, packed.tell() - _READ_AHEAD) <= most_bytes
                    or len(data) < _SCANNED_BYTES
                ):
                    return
                if max(total, claimed) > most_bytes:
                    raise too_large(most_bytes)


def _opener(start: bytes) -> Any:
    if start.startswith(b"BZh") and start[4:] != b"1AY&SY":  # text that happens to start so
        return open
    return next((opener for mark, opener in _UNPACKERS.items() if start.startswith(mark)), open)


def _member(archive: zipfile.ZipFile, wanted: str | None) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in names if not name.rpartition("/")[2].startswith(".")]
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    problem = "it has several files" if wanted is None else f"variable={wanted!r} is not in it"
    listing = checks.abridged(list(map(repr, names)))
    raise ValueError(f"{problem}; choose with variable= from {listing}")


def blocks(file: IO[bytes], encoding: str | None, most_bytes: int) -> Iterator[bytes]:
    """Each ends a line. They are UTF-8, or a code page in which digits and signs are the same."""
    rest = b""
    total = 0
    data = file.read(_BLOCK_BYTES)
    codec = encoding or _codec(data[:4096])
    decoder = codec and codecs.getincrementaldecoder(codec)()
    while True:
        if (total := total + len(data)) > most_bytes:
            raise too_large(most_bytes)
        try:
            text = rest + (decoder.decode(data, not data).encode() if decoder else data)
            if b"\0" in text or len(rest) > _LONGEST_LINE:
                raise UnicodeError
        except UnicodeError:
            raise ValueError(
                f"it is not {codec or 'plain'} text, nor a binary format that gpuhos knows; "
                "check its format, or pass encoding="
            ) from None
        if not data:
            if text:
                yield text.rstrip(b"\x1a") + b"\n"
            return
        end = (text.rfind(b"\n") + 1) or (text.rfind(b"\r", 0, -1) + 1)
        if end:
            yield text[:end]
        rest = text[end:]
        data = file.read(_BLOCK_BYTES)


def too_large(most_bytes: int) -> ValueError:
    return ValueError(
        f"it has too much text: the limit is {describe_bytes(most_bytes)}; "
        "convert it to .npy or HDF5"
    )


def _codec(start: bytes) -> str | None:
    if 3 * start.count(0) > len(start) and not start.startswith(tuple(_MARKS)):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)


def decoded(line: bytes) -> str:
    """What is not UTF-8 is taken as Windows-1252."""
    try:
        text = line.decode().replace("\ufeff", "")
    except UnicodeDecodeError:
        text = line.decode("cp1252", errors="replace")
    return text.rstrip("\r\n\x1a")
