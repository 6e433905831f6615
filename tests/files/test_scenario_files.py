"""Scenarios, linear loops and partial problems: as stated, as read and as stored."""

import json
from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.files.problem import example_path
from synth.files.stored_problem import problem_from_json, problem_to_json
from synth.files.writing import to_json
from synth.linear.expression import parse
from synth.loop.loop import cases, linear_cases
from synth.loop.scenario import UNIT_STEP, Scenario
from synth.loop.spec import with_settling_max

MOVES = example_path("spider_moves").read_text(encoding="utf-8")
HZ = np.geomspace(1, 2000, 50)
PLANT, PID = "8836 / (s^2 + 8.737*s + 7376)", "pid(14.79, 17.86, 33.33, 300)"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
        return synth.load_problem(tmp_path / "problem.toml")

    return load


def test_a_limit_is_a_number_or_a_factor():
    limits = Scenario(settling_max="1.5 ×", overshoot_max="20 %", peak_error_max=3).limits
    assert {name: one.against(2) for name, one in limits.items()} == {
        "settling_time": 3, "overshoot": 0.2, "peak_error": 3,
    }  # fmt: skip


def test_a_record_starts_at_zero_and_scales_its_band():
    scenario = Scenario(signal=([5, 5.5, 6], [0, -2e-3, 0]), amplitude=-10)
    assert scenario.record.time_s.tolist() == [0, 0.5, 1]
    assert scenario.within == pytest.approx(2e-5)
    assert scenario.figures == ("settling_time", "peak_error", "rms_error", "actuator_peak")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"signal": "stpe"}, "Did you mean 'step'"),
        ({"signal": "move"}, "needs duration"),
        ({"duration": 1}, "only for"),
        ({"seed": 1}, "only for"),
        ({"amplitude": 0}, "nothing would move"),
        ({"input": "noise", "overshoot_max": 0.1}, "only a reference"),
        ({"overshoot_max": 10}, "0.1 for 10 %"),
        ({"settling_max": "50 ms"}, "give seconds"),
        ({"settling_max": "-1x"}, "above zero"),
        ({"signal": "sines", "sines": [[1, 1]], "settling_max": 1}, "never comes to rest"),
        ({"signal": "sines", "sines": [[1, 1], [1, 2]]}, "each frequency once"),
        ({"signal": "random", "psd": [[1, 1], [2, 1]], "within": 1}, "never comes to rest"),
        ({"signal": "random", "psd": [[1, 1]]}, "both ends"),
        ({"signal": ([0, 1], [1, 2, 3])}, "equal length"),
        ({"signal": ([0, 1], [1, 2j])}, "real arrays"),
        ({"signal": ([0, 1, 1], [1, 2, 3])}, "out of order"),
        ({"signal": ([0, 1], [1, np.nan])}, "point 2"),
        ({"signal": ([0, 2000], [1, 2])}, "limit is 1000 s"),
        ({"signal": np.arange(2_000_002).reshape(2, -1) / 1e4}, "limit is 1,000,000"),
    ],
)
def test_what_does_not_fit_the_signal_is_refused(keys, message):
    with pytest.raises(synth.InputError, match=message):
        Scenario(**keys)


def test_the_settling_limit_goes_on_the_unit_step_or_adds_it():
    spec = synth.example("spider_moves").spec
    limits = [one.settling_max for one in with_settling_max(spec, "0.04").scenarios]
    assert limits == [0.04, "1.25x", None, None]
    other = replace(spec, scenarios=[Scenario(within=0.01)])
    assert with_settling_max(other, "2x").scenarios == (
        other.scenarios[0],
        replace(UNIT_STEP, name="unit step", settling_max="2x"),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration = 0.02", "duration = -1", "line 28: scenario.duration: .*above zero"),
        ("duration = 0.02", "", "line 27: scenario.signal: .*needs duration"),
        ("duration = 0.02", "durations = 1", "line 28: .*Did you mean 'duration'"),
        ('"disturbance"\nwithin = 0.001', '"noise"\nwithin = true', "line 36: scenario.within"),
        ('"two sines"', '"step"', "line 39: .*two scenarios"),
        ('"sines"', '"Move.csv"', "line 40: .*file ="),
        ("noise_bandwidth", "settling_max", r"line 17: .*under \[\[scenario\]\]"),
        ("kp=14.79", "kp=k", "line 7: loop.linear"),
    ],
)
def test_an_error_is_at_the_line_of_its_own_scenario(load, old, new, message):
    with pytest.raises(synth.InputError, match=message):
        load(MOVES.replace(old, new))


def test_a_record_is_read_from_a_table_beside_the_problem(load, tmp_path):
    (tmp_path / "path.csv").write_text("t;x;y\n10;0;0\n20;1,5;7\n40;2,5;8\n")
    signal = 'signal = { file = "path.csv", column = "x", time_unit = "ms" }'
    record = load(f"{MOVES}\n[[scenario]]\n{signal}").spec.scenarios[-1].record
    np.testing.assert_allclose(record, [[0, 0.01, 0.03], [0, 1.5, 2.5]])


def test_scenarios_and_the_linear_controller_are_stored_whole():
    problem = synth.example("spider_moves")
    more = (
        Scenario(signal=([0, 0.1, 0.3], [0, 1, 0.5]), rms_error_max=0.1),
        Scenario(signal="random", psd=[[1, 2], [3, 4]], input="noise", seed=7),
    )
    spec = replace(problem.spec, scenarios=problem.spec.scenarios + more, sensitivity_loss_db=2)
    stored = problem_to_json(synth.Problem(problem.loop, spec, {"harmonics": "both"}))
    again = problem_from_json(json.loads(to_json(stored)))
    assert again.spec == spec
    np.testing.assert_array_equal(again.loop.linear.at(HZ), problem.loop.linear.at(HZ))


@pytest.mark.parametrize("controller", [f'linear = "{PID}"', f'pre = 2\npost = "{PID} / 2"'])
def test_a_file_may_hold_only_a_linear_loop(load, controller):
    problem = load(f'[loop]\nplant = "{PLANT}"\n{controller}')
    assert (problem.spec, problem.loop.reset, linear_cases(problem.loop)) == (None, None, ())
    assert not cases(problem.loop)[0].resets
    expected = 1 / (1 + parse(f"{PLANT} * {PID}").at(HZ))
    np.testing.assert_allclose(problem.loop.sensitivity(HZ), expected, rtol=1e-7)
    assert not problem.loop.sensitivity(HZ, 3).any()


def test_the_linear_controller_goes_around_the_same_plants():
    loop = synth.example("spider_moves").loop
    (case,) = linear_cases(loop)
    expected = (loop.plants[0] * loop.linear).at(HZ)
    np.testing.assert_allclose(case.open_loop(HZ), expected, rtol=1e-7)
