"""Scenarios whose signal is the error under `linear`. SciPy generates the logs."""

import numpy as np
import pytest
from cases import short_tune
from generated_logs import (
    NOISE,
    PID,
    PLANT,
    RATE,
    error_at_standstill,
    stage_loop,
    true_error_rms,
)

import synth
from synth.linear.expression import parse
from synth.simulation.signals import power_spectrum

SAMPLED = {"sample_rate": RATE, "sensor": synth.Sensor(noise=NOISE)}
TIME = np.arange(10 * RATE) / RATE
OTHER = f"2 * {PID} * leadlag(100, 130)"


def rms(values):
    return np.sqrt(np.mean(values**2))


def standstill(controller=PID, noise=NOISE):
    return error_at_standstill(stage_loop(controller), np.random.default_rng(4), 10, noise)


def during_a_move(controller=PID):
    x = np.minimum(TIME[:1500] / 0.05, 1)
    move = 1e-5 * x**3 * (10 - 15 * x + 6 * x**2)
    noise = np.random.default_rng(0).normal(0, NOISE, x.size)
    return move - stage_loop(controller).run(0 * move, noise, move)[1]


def logged(error, time=TIME, **keys):
    return synth.Scenario(signal=(time[: error.size], error), input="error", **keys)


def findings(scenario, post=PID, **parts):
    loop = synth.Loop(**{"plant": PLANT, "linear": PID, "post": post} | parts)
    return synth.analyze(loop, synth.Spec(scenarios=[scenario]), harmonics="hosidf").scenarios[0]


@pytest.mark.parametrize(
    "parts",
    [{}, {"sample_rate": RATE}, SAMPLED, SAMPLED | {"sample_rate": 20_000}],
    ids=["continuous", "sampled", "with noise", "faster"],
)
@pytest.mark.parametrize("error", [standstill(), during_a_move()], ids=["standstill", "move"])
def test_linear_has_the_logs_own_rms(error, parts):
    assert findings(logged(error), **parts).linear.rms_error == pytest.approx(rms(error), rel=0.01)


@pytest.mark.parametrize(("every", "tolerance"), [(1, 0.01), (5, 0.01), (10, 0.03)])
def test_the_noise_is_not_counted_twice_even_if_it_is_all_of_the_log(every, tolerance):
    error = standstill(noise=1e-6)[::every]
    scenario, sensor = logged(error, TIME[::every]), synth.Sensor(noise=1e-6)
    found = findings(scenario, sample_rate=RATE, sensor=sensor)
    assert found.linear.rms_error == pytest.approx(rms(error), rel=tolerance)


@pytest.mark.parametrize("psd", [[(1, 1e-18), (2500, 1e-30)], [(1, 1e-18), (10, 1e-18)]])
def test_noise_that_a_spectrum_lacks_still_reaches_the_controller(psd):
    scenario = synth.Scenario(signal="random", input="error", psd=psd)
    quiet, noisy = (findings(scenario, **parts) for parts in ({"sample_rate": RATE}, SAMPLED))
    assert noisy.actuator_peak > 1.5 * quiet.actuator_peak


@pytest.mark.parametrize("parts", [{}, SAMPLED], ids=["continuous", "sampled"])
@pytest.mark.parametrize("log", [standstill, during_a_move])
def test_another_controller_has_the_error_that_its_own_log_shows(log, parts):
    found, own = findings(logged(log()), OTHER, **parts), log(OTHER)
    assert rms(own) < 0.7 * rms(log())
    assert found.rms_error == pytest.approx(rms(own), rel=0.02)
    if log is during_a_move:
        assert found.peak_error == pytest.approx(abs(own).max(), rel=0.02)


def test_a_reset_loop_responds_to_the_log_as_to_its_cause():
    parts = {"reset": synth.cglp(fl=80, ff=300), **SAMPLED}
    move = synth.Scenario(signal="move", duration=0.05, amplitude=1e-5, within=5e-8)
    by_cause, by_log = (findings(s, **parts) for s in (move, logged(during_a_move(), within=5e-8)))
    for figure in ("peak_error", "actuator_peak", "settling_time"):
        assert getattr(by_log, figure) == pytest.approx(getattr(by_cause, figure), rel=0.03)


def test_sines_change_by_the_ratio_of_the_sensitivities():
    found = findings(synth.Scenario(signal="sines", sines=[(30, 1e-8)], input="error"), OTHER)
    given, other = (1 + (parse(PLANT) * parse(each)).at(30) for each in (PID, OTHER))
    assert found.peak_error == pytest.approx(1e-8 * abs(given / other), rel=1e-3)


def test_a_spectrum_is_short_and_keeps_a_tone_and_a_drift():
    time = np.arange(1_500_000) / 1000
    tone, drift = 3 * np.sin(2 * np.pi * 50 * time), time / 500 - 1.5
    scenario = logged(tone + drift + np.random.default_rng(0).normal(size=time.size), time)
    hz, power = power_spectrum(scenario)
    assert len(scenario.psd) < 400
    assert power.sum() == pytest.approx(4.5 + 0.75 + 1, rel=0.01)
    assert power[abs(hz - 50) < 4].sum() == pytest.approx(4.5, rel=0.02)
    assert power[hz < 0.2].sum() == pytest.approx(0.75, rel=0.02)


def test_a_log_with_missing_samples_keeps_its_rms():
    kept = np.random.default_rng(0).random(TIME.size) > 0.2
    error = standstill(noise=1e-7)
    assert np.sqrt(power_spectrum(logged(error[kept], TIME[kept]))[1].sum()) == pytest.approx(
        rms(error), rel=0.01
    )


def test_the_doubts_on_a_log():
    error, coarse = standstill(), synth.Sensor(quantum=5e-9)
    assert not findings(logged(error), **SAMPLED).doubts
    assert "If it is an offset" in findings(logged(error + 1e-7)).doubts[0]
    assert "reaches only 50 Hz" in findings(logged(error[::50], TIME[::50])).doubts[0]
    assert (
        "rounding counts as noise"
        in findings(logged(error), sample_rate=RATE, sensor=coarse).doubts[0]
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"linear": None}, "the loop has none"),
        ({"linear": "5e4 * (1 + s/100)"}, "add its lowpass"),
        ({"linear": f"{PID} * exp(-1e-4*s)"}, "the same delay"),
    ],
)
def test_a_linear_controller_that_cannot_serve_is_refused(parts, message):
    with pytest.raises(synth.InputError, match=message):
        findings(logged(during_a_move()), **parts)


def test_a_step_is_no_error():
    with pytest.raises(synth.InputError, match="a step is none"):
        synth.Scenario(input="error")


def test_a_result_keeps_the_spectrum_and_its_source(tmp_path):
    problem = synth.example("logged_stage")
    spec = synth.Spec(band=(20, 100), sigma2_max=0.15, scenarios=problem.spec.scenarios)
    problem.loop.post, problem.loop.reset = PID, synth.cglp(fl=80, ff=300)
    problem.loop.tolerance = None
    result = synth.verify(problem.loop, spec, "notch(27.5, 6.79, 2.38)", harmonics="hosidf")
    assert result.scenarios[0].linear.rms_error == pytest.approx(9.494e-9, rel=0.01)
    assert not result.scenarios[0].doubts
    result.save(tmp_path / "result.json")
    loaded = synth.load_result(tmp_path / "result.json")
    assert loaded.problem.spec.scenarios == spec.scenarios
    trial = synth.simulate(loaded, scenario="standstill")
    assert trial.runs["linear"].rms_error == pytest.approx(9.494e-9, rel=0.01)
    assert "'error (m)' of generated_standstill.csv" in " ".join(repr(trial).split())


@pytest.mark.long
def test_a_tuning_from_logs_holds_in_the_true_loop():
    tuning = short_tune(synth.example("logged_stage"))
    assert tuning.goal == "standstill:rms_error"
    assert tuning.linear_limit < tuning.linear.goal < 0.8 * tuning.given.goal
    for each in (tuning.given, tuning.linear, tuning.reset):
        true = true_error_rms(each.problem.loop, each.result.filter)
        assert each.goal == pytest.approx(true, rel=0.1)


@pytest.mark.long
def test_a_tuning_on_the_log_of_a_move_holds_for_that_move():
    loop = synth.Loop(plant=PLANT, linear=PID, **SAMPLED)
    tuning = short_tune(loop, synth.Spec(scenarios=[logged(during_a_move())]))
    assert tuning.linear_limit < tuning.linear.goal < 0.9 * tuning.given.goal
    own = during_a_move(f"{PID} * {tuning.linear.factor.expression}")
    assert tuning.linear.goal == pytest.approx(rms(own), rel=0.03)
