"""Properties of the text parser, and its compiled and compressed paths."""

import bz2
import gzip
import lzma
import re
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuhos
from gpuhos.io import catalogue
from gpuhos.io.text import body, decoding, parsing

from .test_instruments import EXPECTED, FOLDER
from .test_text import CLEAN, SAME, VALUES

SEEDS = [(FOLDER / name).read_bytes() for name in EXPECTED]
SEEDS += [own.encode() if isinstance(own, str) else own for own in SAME.values()]
BINARY = re.compile(
    b"|".join(
        [
            b"PK",
            *map(re.escape, decoding._UNPACKERS),
            *(row.mark for row in catalogue._FORMATS if row.mark),
        ]
    ),
    re.S,
)
PIECES = st.sampled_from([*map(str.encode, '\n\r,;\t ."#-e09:/'), b"nan", b"inf", b"1e999", b""])


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 4))):
        at, lost = draw(st.integers(0, len(content))), draw(st.sampled_from([0, 1, 7, 60, 9999]))
        content = content[:at] + draw(PIECES | st.binary(max_size=3)) + content[at + lost :]
    return content


def outcome(read, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            recording = read(content)
        except ValueError as error:
            # An error with a cause is one that the parser did not foresee.
            assert error.__cause__ is None or BINARY.match(content)
            return str(error)
    return recording.fs, recording.channels, recording.data


@settings(max_examples=600)
@given(st.binary(max_size=200) | damaged())
def test_any_bytes_give_a_recording_or_one_clear_error(read, content):
    found = outcome(read, content)
    if isinstance(found, str):
        assert found.startswith("cannot read ")
        assert "\n" not in found
        has_remedy = "; " in found or found.endswith(("it is empty", "no samples to read"))
        assert has_remedy or BINARY.match(content)
    else:
        fs, names, data = found
        assert fs is None or 0 < fs < np.inf
        assert (len(data), data.dtype) == (len(names), float)
        assert data.size


@settings(max_examples=300)
@given(st.sampled_from(SEEDS) | damaged())
def test_the_compiled_parser_reads_what_the_plain_one_does(read, content):
    plain = outcome(read, content)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(body, "_LEAST_COMPILED_BYTES", 1)
        np.testing.assert_equal(outcome(read, content), plain)


def test_an_error_in_a_later_block_names_its_line(read, monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", 1 << 15)
    lines = [f"{k / 8},{k % 7}" for k in range(30_000)]
    assert read("\n".join(["time,v", *lines])).data.tolist() == [[k % 7 for k in range(30_000)]]
    lines[25_000] += "x"
    with pytest.raises(ValueError, match="line 25002 has '3x'"):
        read("\n".join(["time,v", *lines]))


def zipped(path, content):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("signal.csv", content)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma, zipfile])
def test_compressed_text_and_its_limit(tmp_path, monkeypatch, packer):
    path = tmp_path / "signal.packed"

    def write(content):
        zipped(path, content) if packer is zipfile else path.write_bytes(packer.compress(content))

    write(CLEAN.encode())
    np.testing.assert_array_equal(gpuhos.read(path).data, VALUES)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        gpuhos.read(path)
    write(b"1.5\n" * 1_000_000)
    monkeypatch.setattr(parsing, "_MOST_UNPACKED", 1 << 21)
    with pytest.raises(ValueError, match="the limit is 2 MiB"):
        gpuhos.read(path)
