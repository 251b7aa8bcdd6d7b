"""Text as people save it reads the same as clean text."""

import numpy as np
import pytest

from gpuhos.io.text import parsing

VALUES = np.random.default_rng(0).normal(size=(2, 40)).round(4)
ROWS = [f"{k / 250:.3f},{a},{b}" for k, (a, b) in enumerate(VALUES.T)]
CLEAN = "\n".join(["time,left,right", *ROWS, ""])
BARE = "\n".join(row.partition(",")[2] for row in ROWS)


def dated(stamp, name="when"):
    rows = (f"{stamp(k)},{row}" for k, row in enumerate(BARE.split()))
    return "\n".join([f"{name},left,right", *rows])


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "a legacy code page": ("Messung für µV\n" + CLEAN).encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.strip().replace(",", '";"').replace("\n", '"\n"').replace(".", ",").replace(";", ",")
    + '"',
    "a title": "Run 7, day 2\nRate: 250\n\n" + CLEAN,
    "comments": "# made today\n" + CLEAN.replace(ROWS[5], "# a note\n" + ROWS[5]),
    "a commented header": "# " + CLEAN,
    "a row of units": CLEAN.replace("right\n", "right\ns,mV,mV\n"),
    "a row of no units": CLEAN.replace("right\n", "right\n-,-,-\n"),
    "empty rows": CLEAN.replace("\n", "\n\n") + ",,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "a column of text": CLEAN.replace("\n", ",ok\n"),
    "milliseconds": dated(lambda k: 4 * k, "Time (ms)"),
    "ISO dates": dated(lambda k: f"2024-01-31T23:59:59.{4 * k:03}"),
    "clock times": dated(lambda k: f"10:00:00.{4 * k:03}"),
}


@pytest.mark.parametrize("name", SAME)
def test_reads_the_same_as_clean_text(read, name):
    recording = read(SAME[name])
    assert (recording.fs, recording.channels) == (250, ["left", "right"])
    np.testing.assert_array_equal(recording.data, VALUES)


def test_no_header(read):
    recording = read(BARE)
    assert (recording.fs, recording.channels) == (None, ["0", "1"])
    np.testing.assert_array_equal(recording.data, VALUES)


def test_choosing_channels(read):
    for channel, rows in ("right", [1]), (0, [0]), (["RIGHT", 0], [1, 0]):
        np.testing.assert_array_equal(read(CLEAN, channel).data, VALUES[rows])
    with pytest.raises(ValueError, match=r"channel='middle'.*0 'left', 1 'right'"):
        read(CLEAN, "middle")


@pytest.mark.parametrize("mark", ["", "N/A", "NaN", "#N/A", "null"])
@pytest.mark.parametrize("row", [0, 7])
def test_a_missing_value_stays_in_its_place(read, mark, row):
    data = read(CLEAN.replace(f",{VALUES[1, row]}\n", f",{mark}\n")).data
    assert data.shape == VALUES.shape
    assert np.argwhere(np.isnan(data)).tolist() == [[1, row]]


def test_a_first_sample_that_is_missing_keeps_its_place(read):
    recording = read("date,price\n2024-01-01,\n2024-01-02,2.5\n2024-01-03,3.5\n")
    assert recording.channels == ["price"]
    np.testing.assert_equal(recording.data, [[np.nan, 2.5, 3.5]])


def test_an_empty_row_in_one_column_is_not_closed_up_silently(read):
    column = "v\n1.5\n2.5\n\n3.5\n4.5\n"
    with pytest.warns(UserWarning, match="empty row at line 4.*empty_rows='gap'"):
        assert read(column).data.tolist() == [[1.5, 2.5, 3.5, 4.5]]
    np.testing.assert_equal(read(column, empty_rows="gap").data, [[1.5, 2.5, np.nan, 3.5, 4.5]])


@pytest.mark.parametrize(
    ("content", "message", "remedy", "first"),
    [
        (
            CLEAN.replace(ROWS[9] + "\n", ""),
            "not evenly spaced: at line 11",
            {"time_column": False},
            VALUES[0, 0],
        ),
        ("12,5\n7,25\n3,1\n", "two columns or one number", {"decimal": ","}, 12.5),
        ("a\tb\n1,234\t5\n2,500\t6\n", "decimal mark or a thousands mark", {"decimal": "."}, 1234),
        (
            "day,v\n01/01/2024,1.5\n01/02/2024,2\n01/03/2024,3\n",
            "day or the month first",
            {"time_column": False},
            1.5,
        ),
    ],
)
def test_doubt_names_the_option_that_settles_it(read, content, message, remedy, first):
    with pytest.raises(ValueError, match=f"{message}.*{next(iter(remedy))}="):
        read(content)
    assert read(content, **remedy).data[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("time,left\n", "no column of numbers"),
        (CLEAN.replace(ROWS[9], ROWS[9] + "x"), "line 11 has .* not a number"),
        (CLEAN.replace(ROWS[0], "about " + ROWS[0]), "line 2 has 'about 0.000'"),
        (CLEAN.replace("0.000,", "#DIV/0!,"), "line 2 has '#DIV/0!'"),
        ("v\n1.5\n2.5\n#VALUE!\n3.5\n", "line 4 has '#VALUE!'"),
        (CLEAN.replace(ROWS[-2], ROWS[-2].rpartition(",")[0]), "line 40 has 2 columns"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not plain text"),
    ],
)
def test_a_broken_file_gets_one_line(read, content, message):
    with pytest.raises(ValueError, match=f"cannot read .*signal.csv: .*{message}[^\n]*$"):
        read(content)


def test_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(parsing, "MOST_BYTES", 100)
    with pytest.raises(ValueError, match="the limit is 100 bytes; convert"):
        read(CLEAN)
