"""Text as instruments write it."""

import json
import warnings

import numpy as np
import pytest

import gpuhos

from ..conftest import ROOT
from .test_text import VALUES

FOLDER = ROOT / "tests" / "data" / "instruments"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
NOTES = {
    "rigol_x_no_units.csv": "taken as seconds",
    "trading_days.csv": "trading days",
    "trading_days_newest_first.csv": "turned round",
    "excel_serial_dates.csv": "taken as days",
    "nanosecond_stamps.csv": "",
}


def rows(form, times=range(40)):
    """A line for each time t, with the samples a and b."""
    lines = (form.format(t=t, a=a, b=b) for t, (a, b) in zip(times, VALUES.T, strict=True))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("name", EXPECTED)
def test_each_example(name):
    expected = EXPECTED[name]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        recording = gpuhos.read(FOLDER / name, expected["channels"])
    notes = " ".join(str(warning.message) for warning in said)
    assert NOTES[name] in notes if name in NOTES else not notes
    assert recording.fs == (expected["fs"] and pytest.approx(expected["fs"], rel=1e-3))
    assert recording.data.shape[1] == expected["samples"]
    np.testing.assert_allclose(recording.data[:, :3], expected["first_samples"])


KIN = {
    "a rate with a prefix": ("Sample Rate: 2.5 kSa/s\nA,B\n" + rows("{a},{b}"), 2500),
    "a step in a comment": ("# dt = 4 ms\nA B\n" + rows("{a} {b}"), 250),
    "a counter and a rate": ("fs;512\nSample;A;B\n" + rows("{t};{a};{b}"), 512),
    "Rigol, with a trailing comma": (
        "X,A,B,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,2.0e-06,\n" + rows("{t},{a},{b},"),
        5e5,
    ),
    "Tektronix, with a header above": (
        "Model,MSO4104\nSample Interval,4e-09\nRecord Length,40\nVertical Units,V,V\n\nTIME,A,B\n"
        + rows("{t:.4e},{a},{b}", np.arange(-20, 20) * 4e-9),
        2.5e8,
    ),
    "LabVIEW, with decimal commas and times": (
        "LabVIEW Measurement\t\nDecimal_Separator\t,\nX_Columns\tOne\n***End_of_Header***\n\n"
        "Delta_X\t0,01\t0,01\n***End_of_Header***\nX_Value\tA\tB\tComment\n"
        + rows("{t:.2f}\t{a}\t{b}", np.arange(40) / 100).replace(".", ","),
        100,
    ),
    "TOA5, at 20 Hz": (
        '"TOA5","mast","CR3000"\n"TIMESTAMP","RECORD","A","B"\n"TS","RN","m/s","m/s"\n"","","Smp",'
        '"Smp"\n'
        + rows('"2024-05-01 10:00:0{t[0]:g}",{t[1]},{a},{b}', [(k / 20, k) for k in range(40)]),
        20,
    ),
    "rounded stamps": ("time,A,B\n" + rows("{t:.3f},{a},{b}", np.arange(40) / 300), 300),
    "jitter": (
        "time,A,B\n" + rows("{t:.5f},{a},{b}", (np.arange(40) + 0.1 * np.sin(np.arange(40))) / 50),
        50,
    ),
}


@pytest.mark.parametrize("name", KIN)
def test_other_models(read, name):
    content, fs = KIN[name]
    recording = read(content)
    assert (recording.fs, recording.channels) == (pytest.approx(fs, rel=5e-3), ["A", "B"])
    np.testing.assert_array_equal(recording.data, VALUES)


def test_a_formats_own_marks_are_nan(read):
    lines = "2024 01 01 00 00 99.0 999\n2024 01 01 01 00 MM 99\n2024 01 01 02 00 4.5 180\n"
    recording = read("#YY MM DD hh mm WSPD WDIR\n#yr mo dy hr mn m/s degT\n" + lines)
    np.testing.assert_equal(recording.data, [[np.nan, np.nan, 4.5], [np.nan, 99, 180]])


@pytest.mark.parametrize("name", ["time", "index"])
def test_a_gap_is_named_and_can_be_filled(read, name):
    content = f"{name},A,B\n" + rows("{t},{a},{b}", [*range(20), *range(23, 43)])
    with pytest.raises(ValueError, match=r"at line 22 .*empty_rows='gap'"):
        read(content)
    with pytest.warns(UserWarning, match="3 missing samples"):
        data = read(content, empty_rows="gap").data
    np.testing.assert_array_equal(data, np.insert(VALUES, [20] * 3, np.nan, axis=1))


def test_trading_days_as_serial_dates_under_an_empty_row_of_units(tmp_path):
    days = [44683 + k for k in range(30) if k % 7 < 5]
    path = tmp_path / "prices.csv"
    path.write_text("Date,Close\n,-\n" + "".join(f"{day},{day % 13}.5\n" for day in days))
    with pytest.warns(UserWarning, match="trading days are taken as evenly spaced"):
        found = gpuhos.read(path)
    assert (found.channels, found.fs) == (["Close"], None)
    assert found.data[0].tolist() == [day % 13 + 0.5 for day in days]
