"""No number is dropped or guessed in silence."""

import gzip
import re
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuhos

A = np.random.default_rng(0).normal(size=(3, 40)).round(2)


def read(path, content=None, **options):
    """The recording, and its notes."""
    if content is not None:
        path.write_text(content)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return gpuhos.read(path, **options), " ".join(str(note.message) for note in said)


def rows(line, head="", foot=""):
    lines = (line.format(*A[:, k], k=k, t=k / 4, h=k % 24, d=1 + k // 24) for k in range(40))
    return head + "\n".join(lines) + "\n" + foot


TEXTS = {
    "fluent": (rows("{k} {0} {t}", '"a"\n("Time Step" "cl" "flow-time")\n'), 4, ["cl"], ""),
    "vectors": (rows("{t}\t({0} {1} {2})", "# Time 0\n"), 4, ["0.x", "0.y", "0.z"], ""),
    "unit assumed": (rows("{t},{0}", "time,a\n"), 4, ["a"], "taken as seconds"),
    "serial dates": (rows("4510{t},{0}", "date,a\n"), 4 / 86400, ["a"], "serial dates"),
    "keyed names": (
        rows("{t},{0},{1}", 'TraceName,U,V\nHUnit,s,s\nTime,"09:15:00","09:15:00"\n'),
        4,
        ["U", "V"],
        "",
    ),
    "names in a comment": (rows("{0}", "# fs = 5\n# Labels:= EMG\n"), 5, ["EMG"], ""),
    "unnamed date": (rows("2004,5,{d},{h},{0}"), 1 / 3600, ["0"], ""),
    "unnamed clock": (rows("9,5,{k},{0},{1}"), 1, ["0", "1"], "time of day"),
    "unit after a slash": (rows("{t}\t{0}", "Zeit t / s\ta\n"), 4, ["a"], ""),
    "epoch": (rows("17000000{k:02},{0}", "datetime,a\n"), 1, ["a"], ""),
    "second clock": (rows("{t},9{k:02}0,{0}", "t (s),gps_time,a\n"), 4, ["a"], "another clock"),
    "footer": (rows("{t} {0}", "Time (s) a\n", "\nThe run ended.\n"), 4, ["a"], "The run ended"),
    "totals": (rows("{t},{0}", "t (s),a\n", "Total,12\n"), 4, ["a"], "Total"),
    "cut short": (rows("{t},{0},{1}", "t (s),a,b\n", "10,3"), 4, ["a", "b"], "'10,3'"),
    "flag": (rows("{t},{0},", "t (s),a\n").replace(",\n", ",I\n", 2), 4, ["a"], "flag"),
    "units in cells": (rows("{t} s,{0}", "time,a\n"), 4, ["a"], ""),
    "too many names": (rows("{0} {1}", "flow rate stage\n"), None, ["0", "1"], "3 names"),
    "an id that skips": (rows("{k},{0}", "id,a\n").replace("\n39,", "\n77,"), None, ["a"], "skips"),
    "counter last": (rows("{0},{k}", "a,index\n"), None, ["a"], ""),
    "margin": (rows(",,{t},{0}", ",,t (s),a\n"), 4, ["a"], ""),
    "restarted counter": (
        rows("2022-06-{d:02} {h:02}:00,{h},{0}", "when,record,a\n"),
        1 / 3600,
        ["a"],
        "",
    ),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text(kind, tmp_path):
    content, fs, names, note = TEXTS[kind]
    recording, notes = read(tmp_path / "a.txt", content)
    assert (recording.fs, recording.channels) == (pytest.approx(fs), names)
    np.testing.assert_array_equal(recording.data, A[: len(names)])
    assert note in notes
    assert bool(note) == bool(notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (rows("{k},a,{0}\n{k},b,{1}", "time,sensor,value\n"), "long table"),
        ("a;b\n" + "0;0\n" * 1100 + "0,5;1,5\n1;1\n", "decimal=','"),
        (rows("{0},{1},x", "a,b,c\n", '1,2,"x\ny"\n1,2,x\n'), "line breaks"),
        ("XDF:\1\2", "pyxdf"),
        ("SQLite format 3\0", "SQLite"),
        ("#9000012345WAVEDESC\0\0", "LeCroy"),
    ],
)
def test_a_refusal_gives_the_true_cause(content, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        read(tmp_path / "a.txt", content)


def test_comtrade_is_named(tmp_path):
    (tmp_path / "a.cfg").write_text("YARD,REC,1999\n2,2A,0D\n")
    with pytest.raises(ValueError, match="COMTRADE"):
        read(tmp_path / "a.dat", rows("{k},{k}000,{0},{1}"))


def test_a_last_column_that_is_empty_at_first(tmp_path):
    recording, _ = read(tmp_path / "a.csv", "a,b\n" + "1.5,\n" * 1200 + "2,3\n")
    assert recording.data[:, -1].tolist() == [2, 3]


@pytest.mark.parametrize("line", [b"\n", b"0\n"])
def test_a_bomb_is_refused_unread(line, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(line * (1 << 24)) * 100)
    with pytest.raises(ValueError, match="too much text"):
        gpuhos.read(tmp_path / "a.gz")


CELLS = st.sampled_from(["number"] * 12 + ["word", "empty"])


@settings(max_examples=200)
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=4), min_size=2, max_size=12),
    st.sampled_from(",;\t"),
)
def test_every_number_is_read_or_named(tmp_path, kinds, delimiter):
    values = iter(np.random.default_rng(0).permutation(900) + 100.25)
    cell = {"number": lambda: str(next(values)), "word": lambda: "off", "empty": lambda: ""}
    table = [[cell[kind]() for kind in row] for row in [["number"] * 3, *kinds]]
    lines = map(delimiter.join, [["a", "b", "c"], *table])
    try:
        recording, notes = read(tmp_path / "a.csv", "\n".join(lines) + "\n")
    except ValueError:
        return
    for row in table:
        for name, text in zip("abcd", row, strict=False):
            if re.match(r"\d", text) and float(text) not in recording.data:
                assert text in notes or f"'{name}'" in notes or "more" in notes


def test_a_step_that_the_file_states(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("strain", data=A[0]).attrs["Xspacing"] = 1 / 4096
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.create_dataset("series/data", data=A.T).attrs.update(conversion=2.0, unit="volts")
        file.create_dataset("series/starting_time", data=0.0).attrs["rate"] = 1250.0
    scipy.io.savemat(tmp_path / "a.mat", {"A": A[0], "Tinterval": 1e-6})
    scipy.io.savemat(tmp_path / "b.mat", {"A": A[0], "time": 100 * np.arange(40)})
    assert [read(tmp_path / name)[0].fs for name in ("a.h5", "a.nwb", "a.mat")] == [4096, 1250, 1e6]
    assert "taken as seconds" in read(tmp_path / "b.mat")[1]
    series, _ = read(tmp_path / "a.nwb")
    assert (series.units[0], series.data.tolist()) == ("volts", (2 * A).tolist())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(40) / 4),
        pd.Index(np.arange(40) / 4, name="t (ms)"),
        pd.RangeIndex(0, 80, 2, name="time (s)"),
        pd.period_range("2020-01", periods=40, freq="M"),
        pd.Index(pd.date_range("2020", periods=40).astype(str), name="day"),
        pd.Index(list(range(40))),
    ],
)
def test_parquet_is_read_as_the_same_frames_csv(index, tmp_path):
    frame = pd.DataFrame(A.T, index, ["u", "v", "w"])
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv")
    ours, theirs = (read(tmp_path / name)[0] for name in ("a.parquet", "a.csv"))
    assert (ours.fs, ours.channels) == (theirs.fs, ["u", "v", "w"])


def test_a_workbook_that_starts_with_zeros(tmp_path):
    pd.DataFrame([0] * 150 + [1]).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    assert read(tmp_path / "a.xlsx")[0].data.shape == (1, 151)


def test_slow_records_are_drawn_in_days_or_years(tmp_path):
    for content, unit in (
        (TEXTS["unnamed date"][0], "day"),
        (rows("19{k:02},{0}", "year,a\n"), "year"),
    ):
        result = gpuhos.bispectrum(read(tmp_path / "a.csv", content)[0], nperseg=16)
        assert result.plot().get_xlabel() == f"f1 (cycles/{unit})"


def test_a_row_of_totals_with_its_label_in_the_margin_is_left_out(tmp_path):
    totals = f"Total,{np.arange(40).sum() / 4},{A[0].sum():.2f}\n"
    found, notes = read(tmp_path / "x.csv", rows(",{t},{0}", ",time_s,a\n", totals))
    np.testing.assert_array_equal(found.data, A[:1])
    assert "totals" in notes


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 0"])
def test_a_damaged_first_row_beside_a_margin_is_not_taken_for_the_names(tmp_path, cell):
    text = rows(",{0},{1}", f",a,b\n,{cell},1.25\n")
    with pytest.raises(ValueError, match="line 2"):
        read(tmp_path / "x.csv", text)
