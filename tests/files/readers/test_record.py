"""Recorded signals, all generated."""

import re

import numpy as np
import openpyxl
import pytest
import scipy.io

from synth.errors import InputError
from synth.files.reader_options import checked_options
from synth.files.readers import RecordOptions, read_record

TIME = np.arange(12) * 1.25e-4
VALUE = 3e-6 * np.sin(2000 * TIME)


def rows(*columns, delimiter=","):
    return "".join(delimiter.join(f"{x:.12g}" for x in row) + "\n" for row in np.c_[columns])


def read(path, **options):
    given = dict.fromkeys(RecordOptions.model_fields) | options
    return read_record(path, checked_options(RecordOptions, given))


def assert_read(path, value=VALUE, **options):
    reading = read(path, **options)
    np.testing.assert_allclose(reading.record, (TIME, value), rtol=1e-8, atol=1e-18)
    return reading.origin


def refusal(path, **options):
    with pytest.raises(InputError) as error:
        read(path, **options)
    return str(error.value)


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
        ("Name|stage\nOperator|A\nt_ms|x", 1e3),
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
        read(path)
    assert_read(path, 2 * VALUE, column=1)
    assert_read(path, column="y")
    assert_read(save("t,x,t (ms),y\n" + rows(2 * TIME, -VALUE, 1e3 * TIME, VALUE)), column="y")


@pytest.mark.parametrize("header", ["x,y", "Sample,y", "Time (ticks),y", "# time in ms\nt,y"])
def test_an_unclear_unit_is_asked_for(save, header):
    path = save(f"{header}\n{rows(1e3 * TIME, VALUE)}")
    with pytest.raises(InputError, match="time_unit"):
        read(path)
    assert_read(path, time_unit="ms")


@pytest.mark.parametrize("column", [2, "2"])
def test_a_number_counts_the_signals_even_where_channels_are_named_by_number(save, column):
    assert_read(save("time,2,4\n" + rows(TIME, -VALUE, VALUE)), column=column)


def test_a_column_may_end_early(save):
    assert_read(save(f"t,y\n{rows(TIME, VALUE)}1,NaN\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,y\n0,1\n1,2\n1,3\n2,4\n2,5\n", "1 follows 1"),
        ("t,y\n0,1\n2,2\n1,3\n", "1 follows 2"),
        ("t,y\n0,1\n1,\n2,3\n", "gap before the time 2"),
        ("t,y\n0,1\n1,inf\n2,3\n", "gap before the time 2"),
        ("t,y\n0,\n1,2\n2,3\n", "gap before the time 1"),
        ("t,y\n0,1\n1,2\n2,(3)\n", "line 4"),
        ("t,y\n0,1\n1,2x\n2,3\n3,4\n", "Line 3"),
        ("f_hz,re,im\n1,2,3\n2,3,4\n", "no table of times"),
        ("1\n2\n3\n", "sample_rate"),
        ("hello\n", "no table of times"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(save(text))


COUNT = np.arange(12)
NOISE = np.append(0, np.random.default_rng(0).normal(size=11))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("y,t", (VALUE, TIME)),
        ("y,t_1", (VALUE, TIME)),
        ("", (VALUE, TIME)),
        ("n,y,Time (ms)", (COUNT, VALUE, 1e3 * TIME)),
        ("time,T,y", (TIME, 20 + NOISE, VALUE)),
        ("time,T,y", (TIME, 20 + np.sqrt(COUNT), VALUE)),
        ("T,t_1,y", (NOISE, TIME, VALUE)),
        ("time,cycle time (us),y", (TIME, np.full(12, 125), VALUE)),
    ],
)
def test_the_time_need_not_be_first(save, header, columns):
    assert not assert_read(save(f"{header}\n{rows(*columns)}")).doubts


def test_a_column_with_the_name_of_a_time_can_be_a_signal(save):
    assert_read(save("time,T,y\n" + rows(TIME, NOISE, VALUE)), NOISE, column="T")
    assert_read(save("time,T1,y\n" + rows(TIME, 2 * TIME, VALUE)), 2 * TIME, column="T1")


def test_an_uneven_first_column_stays_the_time_but_an_even_one_raises_a_doubt(save):
    path = save(rows(1.5**COUNT - 1, TIME))
    assert 'time = "column 1"' in read(path).origin.doubts[0]
    assert not assert_read(path, 1.5**COUNT - 1, time=2).doubts
    waypoints = read(save("0,0\n0.5,1\n9,2\n"))
    assert (waypoints.record.time_s[-1], waypoints.origin.doubts) == (9, ())


def test_row_numbers_before_an_unnamed_time_are_a_question(save):
    path = save(rows(COUNT, TIME, VALUE))
    assert 'time = "column 1" or time = "column 2"' in refusal(path, column="column 3")
    assert_read(path, time="column 2", column="column 3")
    assert_read(path, time=2, column="column 3")
    assert "There is no column 'clock'" in refusal(path, time="clock")


def test_a_column_of_text_is_no_time(save):
    assert "holds no real numbers" in refusal(save("a,t,y\nx,0,1\nx,1,2\nx,2,3\n"), time="a")


def test_a_ramp_beside_an_even_time_is_a_signal(save):
    assert_read(save(rows(TIME, 3 * TIME)), 3 * TIME)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows(VALUE), {}),
        ("position\n" + rows(VALUE), {}),
        ("position;\n" + rows(VALUE).replace(".", ",").replace("\n", ";\n"), {}),
        ("Sample,y\n" + rows(COUNT + 100, VALUE), {}),
        ("u,y\n" + rows(NOISE, VALUE), {"column": "y"}),
        ("y,u\n" + rows(VALUE, NOISE), {"column": 1}),
        ("stamp,y\n" + "".join(f"12:00:00,{y:.12g}\n" for y in VALUE), {}),
    ],
)
def test_a_missing_time_is_asked_for_and_a_rate_stands_for_it(save, text, options):
    path = save(text)
    assert "sample_rate" in refusal(path)
    assert not assert_read(path, sample_rate=8000, **options).doubts


def test_a_saved_rate_is_offered_but_not_taken(tmp_path):
    np.savez(path := tmp_path / "log.npz", y=VALUE, Ts=1.25e-4)
    assert "Ts suggests sample_rate = 8000" in refusal(path)
    assert_read(path, sample_rate=8000)


def test_missing_samples_keep_their_place_or_are_refused(save):
    numbers = np.delete(np.arange(40), [7, 8])
    record = read(save("n,y\n" + rows(numbers, np.sin(numbers))), sample_rate=10).record
    np.testing.assert_allclose(record.time_s, numbers / 10)
    assert "gap before sample 2" in refusal(save("y\nn/a\n1\n5\n2\n"), sample_rate=10)
    assert "line 4" in refusal(save("0\n1\n5\n(2)\n"), sample_rate=10)
    for gap in ("\n", "overload\n"):
        assert "Line 4 is no row" in refusal(save(f"0\n1\n5\n{gap}2\n3\n"), sample_rate=10)


def test_a_rate_that_the_files_own_time_contradicts_is_in_doubt(save):
    path = save("time_s,y\n" + rows(TIME, VALUE))
    assert not assert_read(path, sample_rate=8000).doubts
    assert "'time_s' says 0.001375 s" in read(path, sample_rate=1000).origin.doubts[0]


@pytest.mark.parametrize(
    "setting",
    [
        "Sample Interval,1.25e-4",
        '"Sample Interval",1.25000000e-004,s',
        "# dt = 125 us",
        "Sample Interval,0.125,ms",
        "SampleTime[ms];0,125",
        "Sampling rate: 8 kHz",
        "Sample Rate,8.00kSa/s",
        "Sample rate (Hz): 8000",
        "CH1(V),t0 = -1s, tInc = 1.25e-04,",
    ],
)
@pytest.mark.parametrize("table", [rows(COUNT, VALUE), rows(1e6 * TIME, VALUE), rows(VALUE)])
def test_the_header_gives_the_step(save, setting, table):
    origin = assert_read(save(f"{setting}\n{table}"))
    assert "header" in origin.time
    assert not origin.doubts


@pytest.mark.parametrize("setting", ["", "Sample time: 1", "Rate: 8 k", "Sample rate: 8,000 Hz"])
def test_whole_numbers_stay_seconds_but_are_in_doubt(save, setting):
    reading = read(path := save(f"{setting}\n{rows(COUNT, VALUE)}"))
    assert reading.record.time_s[-1] == 11
    assert "sample_rate" in reading.origin.doubts[0]
    assert not assert_read(path, sample_rate=8000).doubts
    assert not read(path, time_unit="s").origin.doubts


def test_a_header_that_disagrees_with_the_times_is_a_doubt(save):
    path = save("Sample rate: 20 kHz\nt,y\n" + rows(TIME, VALUE))
    assert "the header gives 5e-05 s" in assert_read(path).doubts[0]
    assert not assert_read(path, time_unit="s").doubts


@pytest.mark.parametrize(
    ("first", "is_doubted"), [(25_000, True), (-0.05, True), (1e-4, False), (0, False)]
)
def test_an_offset_is_kept_and_doubted(save, first, is_doubted):
    move = np.linspace(0, 1, 12)
    path = save("t,y\n" + rows(TIME, first + move))
    assert len(assert_read(path, first + move).doubts) == is_doubted
    for offset, expected in (("first", move), (first, move), (0, first + move)):
        reading = read(path, offset=offset)
        np.testing.assert_allclose(reading.record.value, expected, atol=1e-6)
        assert not reading.origin.doubts


def test_noise_and_a_constant_have_no_offset(save):
    time = np.arange(500) / 1e3
    for values in (np.random.default_rng(1).normal(size=500), np.full(500, 3)):
        assert not read(save("t,y\n" + rows(time, values))).origin.doubts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offset": "last"}, '"first", or the number'),
        ({"offset": True}, '"first", or the number'),
        ({"sample_rate": 0}, "sample_rate is 0"),
        ({"sample_rate": float("nan")}, "sample_rate is nan"),
        ({"time": "t", "sample_rate": 10}, "does not count samples"),
        ({"time": 1.5}, "name of a column"),
        ({"time_unit": "msec"}, "ms"),
        ({"time_unit": "ms", "sample_rate": 10}, "remove one"),
    ],
)
def test_wrong_options(save, options, message):
    assert message in refusal(save("t,y\n" + rows(TIME, VALUE)), **options)
