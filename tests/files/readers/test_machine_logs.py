"""The logs of LabVIEW, TwinCAT, Simulink and Betaflight, and logs with dates and text.

The files in tests/data/logs and those made here are generated, in the form of real exports.
"""

import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import synth
from synth.errors import InputError
from synth.files.readers import RecordOptions, read_frf, read_record

P = np.array([0, 0.1, 0.4, 0.9, 1.5, 2.1, 2.6, 2.9, 3, 3, 3, 3])


def read(path, **options):
    return read_record(path, RecordOptions(**options))


def assert_read(path, step, value=P, **options):
    reading = read(path, **options)
    np.testing.assert_allclose(reading.record.value, value)
    np.testing.assert_allclose(reading.record.time_s, step * np.arange(len(value)), atol=1e-10)
    assert not reading.origin.doubts
    return reading


@pytest.mark.parametrize(
    ("name", "column", "step"),
    [
        ("labview_counter_first.lvm", "Position", 0.002),
        ("labview_no_x.lvm", "Position", 0.002),
        ("time_in_ticks.csv", None, 0.001),
        ("twincat_filetime.csv", None, 0.001),
        ("status_word.csv", "position", 0.001),
        ("iso_time.csv", "position", 0.01),
        ("time_of_day.csv", "position", 0.01),
        ("names_lost.csv", "Position", 1),
        ("name_value_pairs.log", "axis.cmd", 0.001),
        ("sigstream.mat", None, 0.002),
        ("to_file_timeseries.mat", None, 0.002),
    ],
)
def test_each_small_log(logs, name, column, step):
    if name.endswith(".mat"):
        pytest.importorskip("matio")
    assert_read(logs / name, step, column=column)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("labview_counter_first.lvm", "1: Cycle\n  2: Position\n"),
        ("garbled_first_row.csv", "line 2, 'about 0,0.000000'"),
    ],
)
def test_small_logs_that_need_the_user(logs, name, message):
    with pytest.raises(InputError, match=message):
        read(logs / name)


@pytest.mark.parametrize("name", ["twincat_shared_time.csv", "twincat_own_times.csv"])
def test_real_twincat_exports_with_several_rates(real_logs, name):
    assert_read(real_logs / name, 0.001, np.arange(1000), column="var_REAL64")
    assert_read(real_logs / name, 0.0002, np.arange(4996) / 5, column="func_OS")
    assert "ScaleFactor -1" in read(real_logs / name, column="func_scaled").origin.notes[0]


def test_real_labview_files(real_logs):
    time, value = read(real_logs / "multi_time_column.lvm", column="Voltage").record
    assert (time.size, time[1], value[0]) == (3, 1.953125e-5, -0.035229)
    time, value = read(real_logs / "with_comments.lvm", column="Pressão").record
    assert (time.size, time[-1], value[-1]) == (9, 9.723275, 1.717152)


def lvm(*segments, columns="One", decimal="."):
    """A LabVIEW file. A segment is its time of day, its steps, and its rows."""
    lines = ["LabVIEW Measurement\t", f"X_Columns\t{columns}", "***End_of_Header***\t"]
    for stamp, steps, rows in segments:
        properties = {
            "Samples": [sum(row[n] != "" for row in rows) for n in (1, 2)],
            "Date": ["2024/01/02"] * 2,
            "Time": [stamp] * 2,
            "X0": [0, 0],
            "Delta_X": steps,
        }
        lines += ["\t", "Channels\t2\t\t"]
        lines += ["\t".join(map(str, [key, *values])) for key, values in properties.items()]
        lines += ["***End_of_Header***\t\t", "X_Value\tPosition\tCycle time\tComment"]
        lines += ["\t".join(map(str, row)) for row in rows]
    return "\n".join(lines).replace(".", decimal)


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize(
    ("second_stamp", "x"),
    [
        ("10:00:00.0", np.arange(12) / 500),
        ("10:00:00.012", np.arange(12) % 6 / 500),
        ("10:00:00.012", [""] * 12),
    ],
)
def test_labview_segments_are_joined_by_their_times(save, second_stamp, x, decimal):
    rows = [(x[n], P[n], n + 1) for n in range(12)]
    segments = ("10:00:00.0", [0.002] * 2, rows[:6]), (second_stamp, [0.002] * 2, rows[6:])
    path = save(lvm(*segments, decimal=decimal))
    assert "Joined 2 segments" in assert_read(path, 0.002, column="Position").origin.notes[0]


def test_labview_runs_that_start_again_stay_apart(save):
    rows = [(n / 500, P[n], 0) for n in range(12)]
    path = save(lvm(*[("10:00:00.0", [0.002] * 2, rows)] * 2))
    assert_read(path, 0.002, column="part 2: Position")


@pytest.mark.parametrize("has_x", [True, False])
def test_a_slower_labview_channel_has_its_own_step(save, has_x):
    rows = [(n / 500 if has_x else "", P[n], n if n < 4 else "") for n in range(12)]
    assert_read(save(lvm(("10:00:00", [0.002, 0.006], rows))), 0.006, range(4), column=2)


def test_labviews_step_of_one_is_no_time(save):
    path = save(lvm(("10:00:00", [1.0, 1.0], [("", y, 0) for y in P]), columns="No"))
    assert "sample_rate" in read(path, column="Position").origin.doubts[0]
    assert_read(path, 0.002, column="Position", sample_rate=500)


def test_a_response_in_a_labview_file(plant, save):
    header = "LabVIEW Measurement\t\nX_Dimension\tFrequency\tFrequency\nY_Unit_Label\tdB\tdeg\n"
    plant.assert_read(
        save(header + "X_Value\tGain\tPhase\tComment\n" + plant.rows("hz db deg", "\t"))
    )


def test_twincats_scale_factor_is_named_and_not_applied(logs):
    reading = assert_read(logs / "twincat_unscaled.csv", 0.001, 1000 * P)
    assert reading.unit is None
    assert "ScaleFactor 0.001, for mm" in reading.origin.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n133000000000000000;0", "\nabout 0;0", "Line 15 has 'about 0'"),
        (";0.9\n", ";O.9\n", "Line 18 has 'O.9'"),
        (";0.9\n", ";0;9\n", "Line 18 has more cells"),
        ("\n133000000000000000;", "\n1.33E+17;", "has lost digits"),
    ],
)
def test_faults_in_a_twincat_export(logs, save, old, new, message):
    with pytest.raises(InputError, match=message):
        read(save((logs / "twincat_filetime.csv").read_text().replace(old, new)))


@pytest.mark.parametrize(
    ("name", "delimiter"), [("plc_pairs.csv", None), ("labview_no_x.lvm", "\t")]
)
def test_an_export_that_was_saved_from_excel(logs, save, name, delimiter):
    text, book, content = (logs / name).read_text(), openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append(line.split(delimiter or text[4]))
    book.save(content)
    assert read(save(content.getvalue()), column=2).record == read(logs / name, column=2).record


@pytest.mark.parametrize(
    "header",
    [
        "loopIteration, time (us), gyroADC[0], flightModeFlags (flags)",
        '"Product","Blackbox"\n"looptime",125\n"loopIteration","time","gyroADC[0]","flags"',
    ],
)
def test_a_blackbox_log(save, header):
    rows = "".join(f'{4 * n}, {27654972 + 500 * n}, {y}, ANGLE_MODE,""\n' for n, y in enumerate(P))
    assert_read(save(f"{header}\n{rows}"), 0.0005, column="gyroADC[0]")


def struct(**fields):
    array = np.empty((1, 1), [(key, object) for key in fields])
    array[0, 0] = tuple(np.array([v]) if isinstance(v, str) else v for v in fields.values())
    return array


def dataset(kind, *elements):
    from matio.utils.matclass import MatlabOpaque

    cells = np.empty((1, len(elements)), object)
    for index, element in enumerate(elements):
        cells[0, index] = element
    storage = MatlabOpaque(
        {"any": struct(Elements=cells)}, f"Simulink.SimulationData.Storage.{kind}"
    )
    return MatlabOpaque({"any": struct(Storage=storage)}, "Simulink.SimulationData.Dataset")


def test_a_dataset_in_memory_and_one_that_was_streamed(tmp_path):
    matio = pytest.importorskip("matio")
    import h5py
    from matio.utils.matclass import MatlabOpaque

    def leaf(kind, stream, **time):
        attributes = struct(ClassName=kind)
        numbers = {key: np.array(value, float, ndmin=2) for key, value in time.items()}
        return struct(
            LeafMarker="-", DataR2=np.array([[stream]]), SignalAttributes=attributes, **numbers
        )

    info = MatlabOpaque({"Time_": np.arange(12)[:, None] / 100}, "tsdata.timemetadata")
    series = MatlabOpaque({"TimeInfo": info, "Data_": 2 * P[:, None]}, "timeseries")
    logged = MatlabOpaque(
        {"Name": np.array(["kept"]), "Values": series}, "Simulink.SimulationData.Signal"
    )
    streamed = dataset(
        "MatFileDatasetStorage",
        struct(Name="axes", Values=leaf("double", 1.0, TimeR2=0)),
        struct(Name="bus", Values=struct(count=leaf("int16", 2.0, CompressedTime=[0, 0.5, 12]))),
        struct(Name="fixed", Values=leaf("sfix16_En4", 2.0, TimeR2=0)),
    )
    variables = {"logsout": streamed, "memory": dataset("RamDatasetStorage", logged)}
    matio.save_to_mat(path := tmp_path / "out.mat", variables, "v7.3")
    with h5py.File(path, "a") as file:
        for number, values in enumerate(
            (np.arange(12) / 500, np.c_[-P, P], -np.arange(12, dtype="i2"))
        ):
            stream = file.create_group(f"#sigstream#/{number}")
            stream["#data#"] = np.frombuffer(values.tobytes(), "u1")
            stream["#length#"], stream["#sampleSize#"] = [12], [values.nbytes // 12]
    assert "Left out 'fixed'" in assert_read(path, 0.002, column="Data(2,:)").origin.notes[0]
    assert_read(path, 0.5, -np.arange(12), column="count")
    assert_read(path, 0.01, 2 * P, column="kept")


def test_a_file_that_is_not_read_is_not_called_damaged(logs, save):
    pytest.importorskip("matio")
    with pytest.raises(InputError, match=r"cannot read this MAT-file.*save\('log.mat'") as error:
        read(save((logs / "to_file_timeseries.mat").read_bytes()[:400], "log.mat"))
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("when,y", "%Y-%m-%dT%H:%M:%S.%fZ,{y}"),
        ("when,y", "%Y-%m-%d %H:%M:%S.%f+01:00,{y}"),
        ("Zeit;y", "%d.%m.%Y %H:%M:%S,%f;{y}"),
        ("Time,y", "%m/%d/%Y %I:%M:%S.%f %p,{y}"),
        ("Time,y", "%d/%m/%y %H:%M:%S.%f,{y}"),
        ("Time\ty", "%d-%b-%Y %H:%M:%S.%f\t{y}"),
        ("Date,Time,Mode,State,Unit,y", "%Y/%m/%d,%H:%M:%S.%f,Phase,OK 2,0x1F,{y}"),
        ("y,clock", '{y},"%H:%M:%S.%f"'),
        ("", "%Y-%m-%d %H:%M:%S.%f {y}"),
        ("", "[%H:%M:%S.%f] y {y}"),
    ],
)
def test_dates_and_times_of_day_across_midnight(save, header, form):
    stamps = (datetime(2024, 2, 1, 23, 59, 59, 999_000) + n * timedelta(0, 2e-4) for n in range(12))
    values = [str(y).replace(".", "," if ";" in form else ".") for y in P]
    rows = "\n".join(t.strftime(form).format(y=y) for t, y in zip(stamps, values, strict=True))
    assert_read(save(f"{header}\n{rows}"), 2e-4)


def test_coarse_stamps_give_the_unit_of_a_finer_time(save):
    rows = "".join(f"10:00:{n // 100:02},{n * 10**7},{n % 7}\n" for n in range(3001))
    assert_read(save(f"Clock,RawTime,y\n{rows}"), 0.01, np.arange(3001) % 7)


def test_a_serial_plotters_log(save):
    assert_read(
        save("".join(f"t:{n / 50}, r:1, y:{y}\n" for n, y in enumerate(P))), 0.02, column="y"
    )


def test_stamps_that_contradict_the_rate_are_a_doubt(logs, save):
    path = logs / "iso_time_with_pause.csv"
    assert read(path).record.time_s[-1] == 311
    assert "lasts 11 s, but 'timestamp' says 311 s" in read(path, sample_rate=1).origin.doubts[0]
    assert_read(logs / "iso_time.csv", 0.01, column="position", sample_rate=100)
    assert read(logs / "labview_no_x.lvm", column="Position", sample_rate=1000).origin.doubts
    bare = save("Sample rate: 2 kHz\ny\n" + "\n".join(map(str, P)))
    assert "the header gives 2000" in read(bare, sample_rate=1000).origin.doubts[0]


@pytest.mark.parametrize(
    ("name", "step"),
    [("t [0.1 ms]", 1e-4), ("Time (10ns)", 1e-8), ("Time (mS)", 1e-3), ("time_uSec", 1e-6)],
)
def test_a_factor_or_a_prefix_on_the_unit_of_time(save, name, step):
    assert_read(save(f"{name},y\n" + "".join(f"{n},{y}\n" for n, y in enumerate(P))), step)


def test_a_number_before_a_unit_is_never_passed_over(plant, save):
    with pytest.raises(InputError, match="unit is not clear"):
        read(save("time_100us,y\n" + "".join(f"{n},{y}\n" for n, y in enumerate(P))))
    with pytest.raises(InputError, match="frequency_unit"):
        read_frf(save("Frequency [0.1 Hz],re,im\n" + plant.rows("hz re im")))


@pytest.mark.parametrize(
    ("text", "line"),
    [("O.000,0\n{rows}", 1), ("t,y\n{rows}~0.012,3\n", 14), ("t,y\n-0.002,0\nx0.5,0\n{rows}", 3)],
)
def test_a_garbled_row_is_named_wherever_it_is(save, text, line):
    rows = "".join(f"{n / 1000},{y}\n" for n, y in enumerate(P))
    with pytest.raises(InputError, match=f"line {line},"):
        read(save(text.format(rows=rows)))


def test_a_summary_below_the_rows_is_left_out_with_a_note(save):
    rows = "".join(f"{n / 1000},{y}\n" for n, y in enumerate(P))
    notes = assert_read(save(f"t,y\n{rows}Mean,1.9\n"), 0.001).origin.notes
    assert notes == ("Left out line 14, 'Mean,1.9'.",)


def test_rounded_times_follow_the_header(logs):
    reading = read(logs / "rounded_times.csv")
    np.testing.assert_allclose(reading.record.time_s, 3.2e-4 * np.arange(40))
    assert not reading.origin.doubts


def test_a_jump_at_one_time_runs_as_a_step(logs):
    record = read(logs / "jump_twice_at_one_time.csv").record
    assert np.interp([0.00999, 0.01], *record).tolist() == [0, 1]
    loop = synth.example("spider").loop
    jump, step = (
        synth.simulate(loop, scenario=synth.Scenario(signal=signal), sample_rate=1e4).runs[
            "without F"
        ]
        for signal in (record, "step")
    )
    assert jump.settling_time == pytest.approx(step.settling_time + 0.01, rel=1e-6)


def test_a_staircase_is_jumps_and_too_few_digits_are_not(save):
    stairs = read(save("t,y\n0,0\n0,1\n.1,1\n.1,2\n.2,2\n.2,5\n.3,5\n"), offset=0).record
    assert np.interp([0.05, 0.1, 0.19, 0.25], *stairs).tolist() == [1, 2, 2, 5]
    with pytest.raises(InputError, match="enough digits"):
        read(save("t,y\n" + "".join(f"{0.0007 * n:.3f},{n}\n" for n in range(40))))


def test_a_record_that_is_too_long_names_the_limit_and_its_cure(logs, run, tmp_path):
    assert "limit is 1000 s" in (shown := " ".join(run("record", logs / "too_long.csv")[1].split()))
    assert "--stop 900" in shown
    problem = '[loop]\nplant = "1/s"\nlinear = "1"\n[[scenario]]\nsignal = {{ file = "{}"{} }}'
    path, file = tmp_path / "long.toml", (logs / "too_long.csv").as_posix()
    path.write_text(problem.format(file, ", start = 150"), "utf-8")
    with pytest.raises(InputError, match=r"limit is 1000 s.*stop = 1050"):
        synth.load_problem(path)
    path.write_text(problem.format(file, ", start = 150, stop = 1050"), "utf-8")
    np.testing.assert_array_equal(synth.load_problem(path).spec.scenarios[0].record.value, P[1:8])


def test_a_piece_may_leave_a_gap_out(save):
    path = save(
        "t,y\n5,\n" + "".join(f"{5.1 + n / 10:.1f},{y}\n" for n, y in enumerate(P)) + "0,1\n"
    )
    assert_read(path, 0.1, P[:9], start=0.1, stop=0.9)


def test_a_sweep_with_time_stamps_is_no_time_history(logs):
    with pytest.raises(InputError, match="The option columns takes") as error:
        read_frf(logs / "sweep_with_time.txt")
    assert "time history" not in str(error.value)
    measured = read_frf(logs / "sweep_with_time.txt", columns="hz,skip,skip,real,imag")
    assert (measured.frequency_hz[0], measured.response[0]) == (3000, 593.02 - 78.899j)


def test_a_missing_sample_is_not_taken_for_rounding(save):
    times = np.delete(np.arange(40), 7) / 1000
    path = save("Sample Interval,1e-3\nt,y\n" + "".join(f"{t},{t}\n" for t in times))
    np.testing.assert_allclose(read(path).record.time_s, times)


def test_a_controllers_sample_time_does_not_change_times_in_seconds(tmp_path):
    np.savez(path := tmp_path / "log.npz", time=np.arange(12) / 10, y=P, Ts=1e-4)
    assert_read(path, 0.1)
    np.savez(path, time=100 * np.arange(12), y=P, Ts=1e-4)
    assert_read(path, 1e-4)


def test_dates_and_codes_keep_their_numbers_among_the_signals(save):
    rows = "".join(f"{n / 100},2024-01-02 10:00:00.{n:02},0x1F,{y}\n" for n, y in enumerate(P))
    path = save(f"t,Logged,Status,y\n{rows}")
    assert assert_read(path, 0.01).chosen == 3
    with pytest.raises(InputError, match="'Status' holds text"):
        read(path, column=2)
