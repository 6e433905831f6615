"""Recorded signals, all generated."""

import re

import numpy as np
import openpyxl
import pytest
import scipy.io

from synth.errors import InputError
from synth.files.frf import read_record

TIME = np.arange(12) * 1.25e-4
VALUE = 3e-6 * np.sin(2000 * TIME)


def rows(*columns, delimiter=","):
    return "".join(delimiter.join(f"{x:.12g}" for x in row) + "\n" for row in np.c_[columns])


def assert_read(path, value=VALUE, **options):
    np.testing.assert_allclose(read_record(path, **options), (TIME, value), rtol=1e-8)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "   "])
@pytest.mark.parametrize(
    ("header", "per_second"),
    [
        ("", 1),
        ("t|r", 1),
        ("Move 3\n\nTime|Position (mm)", 1),
        ("time_s|value", 1),
        ("Seconds|Volts", 1),
        ("t_ms|x", 1e3),
        ("timeMs|amplitude", 1e3),
        ("t/ms|v (m/s)", 1e3),
        ("Zeit [µs]|Winkel [°]", 1e6),
        ("# Time (usec)|Speed (rad/s)", 1e6),
        ("Time|Channel A\n(ms)|(V)", 1e3),
        ("x-axis|CH1\nsecond|Volt", 1),
        ("Time|Position\nns|um", 1e9),
    ],
)
def test_headers_and_units_of_time(save, header, per_second, delimiter):
    table = rows((TIME - 0.5) * per_second, VALUE, delimiter=delimiter)
    table = table.replace(".", "," if delimiter == ";" else ".")
    encoding = "utf-16" if delimiter == "\t" else "cp1252"
    assert_read(save(f"{header.replace('|', delimiter)}\n{table}", encoding=encoding))


def test_workbooks_and_arrays(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Move"], [], ["Time (ms)", "Position"], *zip(1e3 * TIME, VALUE, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "move.xlsx")
    scipy.io.savemat(tmp_path / "move.mat", {"r": VALUE, "t": TIME, "fs": 8000})
    np.save(tmp_path / "move.npy", np.c_[TIME, VALUE])
    assert len([assert_read(path) for path in tmp_path.iterdir()]) == 3


def test_a_choice_of_column(save):
    path = save("n,t,x,y\n" + rows(np.arange(12), TIME, 2 * VALUE, VALUE))
    with pytest.raises(InputError, match=r"(?s)1: x\n  2: y\n.*add column = 1\.$"):
        read_record(path)
    assert_read(path, 2 * VALUE, column=1)
    assert_read(path, column="y")
    assert_read(save("t,x,t (ms),y\n" + rows(2 * TIME, -VALUE, 1e3 * TIME, VALUE)), column="y")


@pytest.mark.parametrize("header", ["x,y", "Sample,y", "Time (ticks),y", "# time in ms\nt,y"])
def test_an_unclear_unit_is_asked_for(save, header):
    path = save(f"{header}\n{rows(1e3 * TIME, VALUE)}")
    with pytest.raises(InputError, match="time_unit"):
        read_record(path)
    assert_read(path, time_unit="ms")


def test_a_column_may_end_early(save):
    assert_read(save(f"t,y\n{rows(TIME, VALUE)}1,NaN\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,y\n0,1\n1,2\n1,3\n", "1 follows 1"),
        ("t,y\n0,1\n2,2\n1,3\n", "1 follows 2"),
        ("t,y\n0,1\n1,\n2,3\n", "gap before the time 2"),
        ("t,y\n0,1\n1,inf\n2,3\n", "gap before the time 2"),
        ("t,y\n0,\n1,2\n2,3\n", "gap before the time 1"),
        ("t,y\n0,1\n1,2\n2,(3)\n", "line 4"),
        ("t,y\n0,1\n1,2x\n2,3\n3,4\n", "Line 3"),
        ("f_hz,re,im\n1,2,3\n2,3,4\n", "no table of times"),
        ("1\n2\n3\n", "no table of times"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_record(save(text))
