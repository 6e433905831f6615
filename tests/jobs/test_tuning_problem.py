"""What a tuning assumes, what it refuses, and the problem files that it writes."""

from dataclasses import replace

import numpy as np
import pytest
from cases import HARD_PROBLEMS, ROOT, SMALL_TUNING, sampled, spider_with
from generated import measured_stage

import synth
from synth.files.problem_writing import write_problem
from synth.jobs.tuning_problem import TuningProblem
from synth.linear.block import Block
from synth.linear.discrete import from_z_polynomials
from synth.linear.expression import parse
from synth.linear.text import expression_in_hz
from synth.loop.factor import Factor

PLANT, PID = "8836 / (s^2 + 8.737*s + 7376)", "pid(14.79, 17.86, 33.33, 300) * lowpass(423)"
HZ = np.geomspace(0.1, 3000, 40)


def texts(task):
    return " ".join(remark.text for remark in task.remarks)


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_plant_and_linear_are_enough_and_each_assumption_says_how_to_state_it(scale):
    task = TuningProblem(
        synth.Loop(plant=f"{scale} * {PLANT}", linear=f"{PID} / {scale}"), None, None
    )
    for key in ("[[scenario]]", "[design]", "sample_rate", "[sensor]", "sigma2_max", "delay"):
        assert key in texts(task)
    force, step = task.spec.scenarios
    assert (str(task.goal), force.input, task.loop.sample_rate) == (
        "force:rms_error",
        "disturbance",
        2e4,
    )
    assert task.loop.sensor.noise == pytest.approx(
        0.2 * task.given.runs(force)[0].findings.rms_error, rel=0.1
    )
    assert (
        step.settling_max == task.spec.sine_error_max == task.spec.actuator_noise_max == "1x linear"
    )
    assert (task.spec.base_sensitivity_max, task.spec.data_reliance_max) == ("2x linear", None)


def test_the_force_that_is_assumed_stands_above_a_stated_noise_and_within_the_data():
    data = sampled(f"exp(-1e-4*s) * {PLANT}", np.geomspace(4, 250, 300))
    loop = synth.Loop(plant=data, linear=PID, sample_rate=1e4, sensor={"noise": 3e-7})
    task = TuningProblem(loop, None, None)
    force = task.spec.scenarios[0]
    assert 4 <= force.psd[0][0] < force.psd[-1][0] <= 250
    assert task.given.runs(force)[0].findings.rms_error == pytest.approx(5 * 3e-7, rel=0.1)
    assert "sensor" not in texts(task)


def test_the_users_limits_stay_and_a_step_is_held_to_linear_too(small):
    floor, step = small.spec.scenarios
    step = replace(step, settling_max=0.5, overshoot_max="1.1x")
    spec = replace(small.spec, scenarios=[floor, step], base_sensitivity_max=3)
    task = TuningProblem(small.loop, spec, "step")
    _, kept, added = task.spec.scenarios
    assert (kept.settling_max, kept.overshoot_max, added.settling_max) == (
        0.5,
        "1.1x linear",
        "1x linear",
    )
    assert (task.spec.base_sensitivity_max, str(task.goal)) == (3, "step:settling_time")
    assert [remark.text.split(",")[0] for remark in task.remarks] == ["No tolerance was given"]


def test_a_reset_loop_is_tuned_from_its_linear_and_says_so():
    task = TuningProblem(spider_with(linear=PID, crossover=100, sample_rate=2e4), None, None)
    assert task.loop.reset is None
    assert task.loop.linear.at(HZ) == pytest.approx(parse(PID).at(HZ))
    assert "are not used" in texts(task)


@pytest.mark.parametrize(
    ("changes", "goal", "message"),
    [
        ({}, "flor:rms_error", "Did you mean 'floor'"),
        (
            {},
            "floor:settling_time",
            "does not apply to 'floor'. Write 'floor:' and one of peak_error",
        ),
        ({}, "floor:rms", "is unknown"),
        ({}, 3, "give a scenario and a figure"),
        ({"linear": None}, None, "no controller to start from"),
        ({"linear": "0.001"}, None, "never crosses 0 dB"),
        ({"linear": "pid(15, 18, 33)"}, None, "linear has more zeros than poles.*add a lowpass"),
        ({"linear": f"30 * {PID}"}, None, "unstable"),
        ({"sample_rate": 1500}, None, "too low"),
        ({"sensor": {"noise": 5}}, "step", "no settling time to start from.*wider band"),
    ],
)
def test_what_cannot_be_tuned_is_refused_with_the_cure(small, changes, goal, message):
    for name, value in changes.items():
        setattr(small.loop, name, value)
    with pytest.raises(synth.SynthError, match=message):
        synth.tune(small.loop, small.spec, goal=goal)


@pytest.mark.parametrize(
    "block",
    [
        parse(f"{PID} * notch(310, zero_damping=0.02, pole_damping=1) * exp(-1e-4*s)"),
        parse("-8.387e7 / s^2 * lowpass(250, 1) * leadlag(1, 2) * leadlag(3, 4) / lowpass(9, 0.3)"),
        parse("3e-9 * s * (s - 40) / (s^2 + 900) / (s^2 - 2*s + 70) / lowpass(7)"),
        from_z_polynomials([3, -5.6, 2.61], [1, -1.4, 0.4, 0], 4000),
        Block(gain=2.5),
    ],
)
def test_an_expression_in_hz_is_the_same_block(block):
    assert parse(expression_in_hz(block)).at(HZ) == pytest.approx(block.at(HZ), rel=1e-7)


def test_a_problem_file_holds_measurements_records_and_any_text(tmp_path):
    name = 'a "b"\\ \n[reset] # é\x07'
    data = sampled(f"exp(-1e-4*s) * {PLANT}", np.geomspace(1, 2000, 50))
    data.name = name
    record = synth.Scenario(
        name=name, signal=([0, 1 / 3, 1], [0, 1e-9 / 7, 1e-9]), rms_error_max="2x linear"
    )
    spec = synth.Spec(
        band=(1, 900), sigma2_max=[(1, 0.1), (50, 0.2)], scenarios=[record], jump_gain_max=3
    )
    parts = {"sensor": {"quantum": 1e-12}, "tolerance": {"delay": 1e-5}, "sample_rate": 8000}
    loop = synth.Loop(plant=[data, PLANT], linear=PID, delay=2e-5, name=name, **parts)
    cglp = {"fl": 60.0, "ff": 200.0, "fr": 90.0, "gamma": -0.2, "dwell": 0.001}
    factor = Factor(
        "2 * lowpass(15, 0.3) / lowpass(27, 0.6)", cglp, "lowpass(35, 0.5) / lowpass(30, 0.3)"
    )
    write_problem(tmp_path / "problem.toml", synth.Problem(loop, spec, {"seed": 3}), factor, [name])

    again, tuned = synth.load_problem(tmp_path / "problem.toml"), factor.applied_to(loop)
    assert (again.spec, again.design, again.loop.name) == (spec, {"seed": 3}, loop.name)
    assert (again.loop.sensor, again.loop.tolerance) == (loop.sensor, loop.tolerance)
    assert (again.loop.plants[0].name, again.loop.reset.dwell) == (data.name, 0.001)
    assert np.array_equal(again.loop.plants[0].response, data.response)
    assert again.loop.plants[1].at(HZ) == pytest.approx(loop.plants[1].at(HZ))
    assert again.loop.open_loop(HZ) == pytest.approx(tuned.open_loop(HZ))
    by_filter = abs(factor.filter.at(HZ) / factor.filter.at(3 * HZ))
    assert abs(again.loop.open_loop(HZ, 3)) == pytest.approx(
        by_filter * abs(tuned.open_loop(HZ, 3))
    )


@pytest.mark.parametrize(("offset", "doubts"), [("", 1), (", offset = 0", 0), (", offset = 1", 0)])
def test_a_written_record_keeps_its_values_and_any_doubt(tmp_path, offset, doubts):
    (tmp_path / "log.csv").write_text("t,y\n0,5\n0.01,5.5\n0.02,6\n")
    log = f'[[scenario]]\nsignal = {{ file = "log.csv"{offset} }}\n'
    (tmp_path / "given.toml").write_text(SMALL_TUNING.read_text("utf-8") + log, "utf-8")
    given = synth.load_problem(tmp_path / "given.toml")
    write_problem(tmp_path / "problem.toml", given, Factor("2"), [])
    record = synth.load_problem(tmp_path / "problem.toml").spec.scenarios[-1].record
    assert record == given.spec.scenarios[-1].record
    assert len(record.origin.doubts) == doubts


def test_the_measurement_that_ships_is_the_generated_one():
    shipped = np.loadtxt(ROOT / "problems" / "generated_stage.csv", delimiter=",", skiprows=2)
    assert shipped == pytest.approx(measured_stage(), rel=1e-5, abs=1e-3)


def test_a_noise_of_zero_is_taken_as_stated_and_stays_so_in_the_files(tmp_path):
    problem = synth.load_problem(HARD_PROBLEMS / "zero_noise.toml")
    task = TuningProblem(problem.loop, problem.spec, "heat")
    assert (task.loop.sensor.noise, "No sensor" in texts(task)) == (0, False)
    write_problem(tmp_path / "again.toml", synth.Problem(task.loop, task.spec), Factor(), [])
    synth.verify(task.loop, task.spec).save(tmp_path / "result.json")
    for name in ("again.toml", "result.json"):
        again = synth.load_problem(tmp_path / name)
        assert TuningProblem(again.loop, again.spec, "heat").loop.sensor.noise == 0
    problem.loop.sensor = None
    assert TuningProblem(problem.loop, problem.spec, "heat").loop.sensor.noise == 0.04


def test_a_limit_in_decibels_needs_no_band(run, tmp_path):
    path = tmp_path / "pid.toml"
    path.write_text(
        f'[loop]\nplant = "{PLANT} * exp(-1e-4*s)"\nlinear = "{PID}"\nsample_rate = 5000\n'
        '[spec]\nsine_error_max = "6 dB"\nbase_sensitivity_max = "+12,5dB"\njump_gain_max = "20 dB"'
    )
    problem = synth.load_problem(path)
    spec = TuningProblem(problem.loop, problem.spec, None).spec
    limits = spec.sine_error_max, spec.base_sensitivity_max, spec.jump_gain_max
    assert limits == pytest.approx((1.9953, 4.2170, 10), rel=1e-4)
    assert (spec.band, spec.load_step_max) == ((1, 1000), "1.05x linear")
    status, found, _ = run("verify", path, "--json")  # the PID's peak is 7 dB
    assert (status, found["status"], run("analyze", path)[0]) == (1, "not_met", 0)
    with pytest.raises(synth.InputError, match="band is missing"):
        synth.design(spider_with(), synth.Spec(sigma2_max=0.15))
    with pytest.raises(synth.InputError, match='such as "6 dB"'):
        synth.Spec(sine_error_max="6 decibel")
