"""Logs in the layouts of scopes, PLCs, dSPACE and Simulink, and sweeps by field. All generated."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.signal

import synth
from synth.cli import main
from synth.errors import InputError
from synth.files.readers import RecordOptions, read_frf, read_record

TIME = np.arange(60) / 1000
X = np.minimum(TIME / 0.04, 1)
MOVE = 10 * X**3 - 15 * X**4 + 6 * X**5


@pytest.fixture(autouse=True)
def _needs_mat_io(request):
    if ".mat" in request.node.name or "matlab" in request.node.name:
        pytest.importorskip("matio")


def assert_read(path, value=MOVE, times=TIME, **options):
    reading = read_record(path, RecordOptions(**options))
    np.testing.assert_allclose(reading.record.time_s, times, atol=1e-12)
    np.testing.assert_allclose(reading.record.value, value, atol=1e-4)
    assert not reading.origin.doubts
    return reading


@pytest.mark.parametrize(
    ("name", "options", "scale"),
    [
        ("index_scope.csv", {}, 1),
        ("plc_shared.csv", {"column": "SetPos"}, 1),
        ("plc_shared.csv", {"column": "ActPos", "time_unit": "ms"}, 0.99),
        ("plc_pairs.csv", {"column": 1}, 1),
        ("plc_pairs.csv", {"column": "ActPos"}, 0.99),
        ("side_settings.csv", {}, 1),
        ("side_settings.csv", {"time": 4, "column": "CH1"}, 1),
        ("named_t1.mat", {"column": "CH2"}, 1),
        ("named_t1.mat", {"column": "CH2", "time": "t_1"}, 1),
        ("matrix_beside.mat", {"column": "data(:,2)"}, 1),
        ("timeseries.mat", {}, 1),
    ],
)
def test_each_sample_file(logs, name, options, scale):
    assert_read(logs / name, scale * MOVE, **options)


def test_a_scope_with_two_channels_whose_index_starts_late(save):
    table = "".join(f"{n + 500},{y},{-y},\r\n" for n, y in enumerate(MOVE))
    path = save(f"X,CH1,CH4,Start,Increment,\r\nSequence,Volt,Volt,-6e-02,2.0e-05\r\n{table}")
    assert assert_read(path, -MOVE, TIME / 50, column="CH4").unit == "Volt"
    doubts = read_record(path, RecordOptions(column=1, time_unit="s")).origin.doubts
    assert "sample_rate = 50000" in doubts[0]


@pytest.mark.parametrize(("delimiter", "decimal"), ["\t,", ";,", ",."])
def test_a_plc_export_with_two_rates(save, delimiter, decimal):
    lines = [
        "Name|Scope Project|",
        "Starttime of export|133293940795297500|Mittwoch 24 Mai 2023|11:27:59",
        "",
        "Name|Pos|Pos_2|Name|CycleTime|",
        "SymbolComment|(* in mm",
        "from the encoder *)||SymbolComment|",
        "SampleTime[ms]|0.25|0.25|SampleTime[ms]|0.5|",
        "IndexOffset|328147|328158|IndexOffset|328020|",
        "Unit|mm/s|(None)|Unit|ms|",
        "",
        *(f"{n / 4}|{y}|{2 * y}|{n // 2 / 2}|{n // 2}|" for n, y in enumerate(MOVE)),
        "",
        "EOF",
    ]
    path = save("\r\n".join(lines).replace(".", decimal).replace("|", delimiter))
    reading = assert_read(path, MOVE, TIME / 4, column="Pos")
    assert list(reading.signals.values()) == ["Pos", "Pos_2", "CycleTime"]
    assert_read(path, 2 * MOVE, TIME / 4, column="Pos_2")
    slow = assert_read(path, np.arange(30), TIME[:30] / 2, column="CycleTime")
    assert "30 rows that repeat" in slow.origin.notes[0]


def test_a_plc_export_with_names_alone_asks_for_the_unit(save):
    path = save("Name,a,Name,b\n" + "".join(f"{n},0,{n},{y}\n" for n, y in enumerate(MOVE)))
    with pytest.raises(InputError, match="time_unit"):
        read_record(path, RecordOptions(column="b"))
    assert_read(path, column="b", time_unit="ms")


def test_a_plc_export_with_a_flag_in_words(save):
    header = "Name;on;a;b\nSampleTime[ms];1;2;4\nIndexOffset;8;16;24\n"
    path = save(header + "".join(f"{n};True;{y};0\n" for n, y in enumerate(MOVE)))
    assert_read(path, column="a", time_unit="ms")


def test_rows_that_begin_with_a_status_are_rows(save):
    table = "".join(f"run,{t},{y}\n" for t, y in zip(TIME, MOVE, strict=True))
    assert_read(save(f"state,t,y\n{table}"))


def beside(settings, *columns):
    settings = settings + [",,"] * (columns[0].size - len(settings))
    numbers = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return [f"{setting},{row}" for setting, row in zip(settings, numbers, strict=True)]


def test_two_channels_each_with_its_settings(save):
    settings = ['"Record Length",60,"Points"', '"Sample Interval",1e-3,s', '"Trigger Time",0.1,s']
    first = beside([*settings, "Source,CH1,"], TIME - 0.03, MOVE)
    second = beside([*settings, "Source,CH2,"], TIME - 0.03, -MOVE)
    path = save("\n".join(f"{a},,{b}," for a, b in zip(first, second, strict=True)))
    assert_read(path, column="CH1")
    assert_read(path, -MOVE, column="CH2")


def test_a_scopes_spectrum_is_no_record(save):
    path = save("\n".join(beside(["Source,MATH,", "Horizontal Units,Hz,"], 1e5 * TIME, MOVE)))
    with pytest.raises(InputError, match="no table of times"):
        read_record(path, RecordOptions())


def test_a_response_beside_settings(plant, save):
    lines = beside(["Start frequency,1,Hz", "Points,60,"], plant.hz, plant.re, plant.im)
    plant.assert_read(save("\n".join([",,,f_hz,re,im", *lines])))


def structs(*members):
    array = np.empty((1, len(members)), [(key, object) for key in members[0]])
    array[0] = [tuple(member.values()) for member in members]
    return array


def test_dspace_channels_in_matlab_by_name_each_on_its_own_raster(tmp_path):
    rasters = structs(*({"Name": "", "Data": k * TIME, "Unit": "s"} for k in (1, 2)))
    channels = structs(
        {"Name": "Out1", "Path": "Model Root/ref", "Data": MOVE, "XIndex": 2, "Unit": "mm"},
        {"Name": "Out1", "Path": "Model Root/load", "Data": -MOVE, "XIndex": 1, "Unit": ""},
        {"Name": "pos", "Path": "Model Root", "Data": 2 * MOVE, "XIndex": 1, "Unit": ""},
        {"Name": "pos_ref", "Path": "", "Data": 3 * MOVE, "XIndex": 1, "Unit": ""},
    )
    scipy.io.savemat(path := tmp_path / "rec.mat", {"rec": {"X": rasters, "Y": channels}})
    with pytest.raises(InputError, match=r"1: Model Root/ref/Out1 \(rec.Y\(1\).Data\)"):
        read_record(path, RecordOptions())
    assert assert_read(path, MOVE, 2 * TIME, column="ref/Out1").unit == "mm"
    assert_read(path, -MOVE, column="load")
    assert_read(path, 2 * MOVE, column="pos")
    assert_read(path, 3 * MOVE, column="rec.Y(4).Data")
    with pytest.raises(InputError, match="This is a time history"):
        read_frf(path)


def test_arrays_take_the_time_of_their_own_run(tmp_path):
    runs = {"CH1_1": MOVE, "CH1_2": -MOVE, "other": MOVE, "t_1": TIME, "t_2": 2 * TIME}
    np.savez(path := tmp_path / "runs.npz", **runs)
    assert_read(path, column="CH1_1")
    assert_read(path, -MOVE, 2 * TIME, column="CH1_2")
    assert "may be the time" in read_record(path, RecordOptions(column="other")).origin.doubts[0]
    assert_read(path, MOVE, 2 * TIME, column="other", time="t_2")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_timeseries_in_each_form(tmp_path, version):
    import matio
    from matio.utils.matclass import MatlabOpaque

    def series(data, name="unnamed", units="seconds", **time):
        info = {key: np.array(value, float, ndmin=2) for key, value in time.items()}
        info = MatlabOpaque(info | {"Units": np.array([units])}, "tsdata.timemetadata")
        return MatlabOpaque(
            {"Name": np.array([name]), "TimeInfo": info, "Data_": data}, "timeseries"
        )

    logged = series(np.stack([MOVE, 4 * MOVE])[:, None], "axes", Time_=TIME**2)
    signal = MatlabOpaque({"Values": logged}, "Simulink.SimulationData.Signal")
    variables = {
        "even": series(MOVE[:, None], Increment_=2, Start_=5, Length=60, units="milliseconds"),
        "even_2": series(-MOVE[:, None], Increment_=1e-3, Start_=0, Length=60),
        "signal": signal,
    }
    matio.save_to_mat(path := tmp_path / "sim.mat", variables, version)
    assert_read(path, MOVE, 2 * TIME, column="even")
    assert_read(path, -MOVE, column="even_2")
    assert_read(path, 4 * MOVE, TIME**2, column="Data(2,1,:)")


def test_a_matlab_timetable_and_a_structure_with_time(tmp_path):
    import matio
    import pandas as pd

    table = pd.DataFrame({"pos": MOVE}, pd.Index(np.arange(60).astype("m8[s]"), name="Time"))
    matio.save_to_mat(path := tmp_path / "table.mat", {"log": table})
    assert_read(path, MOVE, 1000 * TIME)
    signals = structs({"values": MOVE, "label": "ref"}, {"values": -MOVE, "label": "error"})
    scipy.io.savemat(path, {"scope": {"time": TIME, "signals": signals}})
    assert_read(path, -MOVE, column="error")


def test_a_sweep_with_one_field_a_row(logs):
    measured = read_frf(logs / "rows_sweep.csv")
    x = np.geomspace(10, 1000, 20) / 200
    np.testing.assert_allclose(measured.response, 1 / (1 - x**2 + 0.2j * x), rtol=1e-4)
    assert "drive" in measured.notes[0]


@pytest.mark.parametrize("form", ["x y r phase", "r phase", "realz imagz", "absz phasez"])
def test_a_lock_ins_sweeps_among_their_statistics(plant, save, form):
    lines = ["chunk;timestamp;size;fieldname;;;"]
    for chunk, response in enumerate((plant.complex, plant.other)):
        parts = [response.real, response.imag, abs(response), np.angle(response)]
        names = ["x", "y", "r", "phase", "realz", "imagz", "absz", "phasez"]
        known = dict(zip(names, parts * 2, strict=True))
        fields = {"bandwidth": plant.ones, "frequency": plant.hz, "frequencypwr": plant.hz**2}
        for name in form.split():
            fields |= {name: known[name], f"{name}pwr": known[name] ** 2}
        for name, values in fields.items():
            lines.append(f"{chunk};9876543210;60;{name};{';'.join(map(str, values))}")
    path = save("\n".join(lines))
    plant.assert_read(path, response=1)
    plant.assert_read(path, plant.other, response="sweep 2")


def test_a_garbled_cell_in_a_field_is_named(logs, save):
    text = (logs / "rows_sweep.csv").read_text().replace(";x;1.00241", ";x;1.0O241")
    with pytest.raises(InputError, match=r"Line 6 has '1.0O241'"):
        read_frf(save(text))


def test_settings_that_pass_for_a_table_are_in_doubt(save):
    table = "".join(f"{n},{y},{y}\n" for n, y in enumerate(MOVE))
    reading = read_record(save(f"0,0\n1,2\nThe log\n{table}"), RecordOptions(column=1))
    assert "has 2 rows, and another table has 60" in reading.origin.doubts[0]


def test_any_table_may_lie_on_its_side(plant, save):
    def by_row(**fields):
        return save("".join(f"{key},{','.join(map(str, row))}\n" for key, row in fields.items()))

    plant.assert_read(by_row(f_khz=plant.khz, gain_db=plant.db, phase_deg=plant.deg))
    assert_read(by_row(time_ms=1e3 * TIME, position=MOVE))


@pytest.mark.parametrize(
    "name",
    ["step_test.mat", "named_t1.mat", "timeseries.mat", "offset.csv", "index_scope.csv",
     "plc_pairs.csv", "side_settings.csv", "matrix_beside.mat"],
)  # fmt: skip
def test_a_time_history_is_called_one(logs, name):
    with pytest.raises(InputError, match=r"a time history.* not a frequency .*--input") as error:
        read_frf(logs / name)
    assert "--columns" not in str(error.value)


def test_no_option_makes_a_response_of_the_matlab_step_test(logs):
    with pytest.raises(InputError, match=r"cannot be in dB.*time history"):
        read_frf(logs / "step_test.mat", columns="hz,db,rad")


@pytest.mark.parametrize("header", ["", "t,u,y", "time,speed (rpm),angle (deg)", "x,omega,y"])
def test_generated_step_tests_are_never_offered_without_a_word(save, header):
    random = np.random.default_rng(2)
    for _ in range(10):
        time, w = np.arange(300) / 1000, random.uniform(20, 200)
        speed = (
            100 * scipy.signal.step(([w * w], [1, random.uniform(0.2, 1) * w, w * w]), T=time)[1]
        )
        table = np.c_[time, speed, np.cumsum(speed) / 1000]
        with pytest.raises(InputError, match=r"time history.*--input"):
            read_frf(save(header + "".join(f"\n{t},{a},{b}" for t, a, b in table)))


def test_the_lines_of_an_fft_are_still_offered_as_a_response(make_plant, save):
    hz = np.arange(1.0, 400)
    plant = make_plant(hz, 1 / (1 - (hz / 60) ** 2 + 0.1j * hz / 60))
    with pytest.raises(InputError, match="--columns hz,db,deg"):
        read_frf(save(plant.rows("hz db deg")))
    named = save("time,a,b\n" + plant.rows("hz db deg"))
    assert "named as a time" in plant.assert_read(named, columns="hz,db,deg").warnings[0]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    printed = capsys.readouterr()
    return stop.value.code, " ".join((printed.out + printed.err).split())


def test_the_command_shows_how_a_record_is_read(logs, capsys, tmp_path):
    status, shown = run(capsys, "record", logs / "offset.csv", "--plot", tmp_path / "log.svg")
    assert status == 0
    for text in ("'time_ms', read as ms", "60 over 0.295 s", "20000 to 23000", '--offset "first"'):
        assert text in shown
    assert "Time (s)" in (tmp_path / "log.svg").read_text(encoding="utf-8")
    _, shown = run(capsys, "record", logs / "offset.csv", "--offset", "2e4", "--json")
    content = json.loads(shown)
    assert (content["value"][0], content["value"][-1], content["doubts"]) == (0, 3000, [])
    status, shown = run(capsys, "record", logs / "plc_pairs.csv")
    assert status == 2
    assert "1: SetPos 2: ActPos" in shown
    assert "--column 1" in shown


@pytest.fixture
def with_log(logs, tmp_path):
    def load(keys=""):
        signal = f'{{ file = "{(logs / "offset.csv").as_posix()}"{keys} }}'
        spider = (logs.parents[2] / "problems" / "spider.toml").read_text(encoding="utf-8")
        text = f'{spider}\n[[scenario]]\nname = "log"\nsignal = {signal}\n'
        (tmp_path / "log.toml").write_text(text, encoding="utf-8")
        return synth.load_problem(tmp_path / "log.toml")

    return load


def test_an_offset_runs_as_a_step_in_doubt_and_the_cure_removes_it(with_log):
    stepped, cured = (synth.analyze(with_log(keys)) for keys in ("", ', offset = "first"'))
    assert stepped.scenarios[0].peak_error == pytest.approx(20_000, rel=1e-3)
    assert 'offset = "first"' in stepped.scenarios[0].doubts[0]
    assert stepped.scenarios[0].doubts[0] in stepped.doubts
    assert cured.scenarios[0].peak_error == pytest.approx(7.398, rel=0.01)
    assert not cured.doubts


def test_every_result_names_its_record_and_keeps_its_doubt(with_log, tmp_path):
    problem = with_log()
    result = synth.verify(problem.loop, problem.spec, "notch(27.5, 6.79, 2.38)", harmonics="hosidf")
    result.save(tmp_path / "result.json")
    loaded = synth.load_result(tmp_path / "result.json")
    trial = synth.simulate(loaded, scenario="log", sample_rate=10_000)
    export = synth.export(loaded, 10_000)
    for shown in (result, loaded, synth.analyze(loaded.problem), trial, export):
        text = " ".join(repr(shown).split())
        assert "60 points over 0.295 s, from 20000 to 23000" in text
        assert "'demand_counts' of offset.csv" in text
        assert 'offset = "first"' in text


def test_arrays_that_start_with_a_step_get_a_warning():
    problem = synth.example("spider")
    spec = synth.Spec(band=(1, 1000), scenarios=[synth.Scenario(signal=(TIME, 5 + MOVE))])
    remarks = synth.analyze(problem.loop, spec).remarks
    assert [r.level for r in remarks if "starts at 5" in r.text] == ["warning"]
