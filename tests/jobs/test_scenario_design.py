"""Designing and verifying under limits on scenarios."""

from dataclasses import replace

import numpy as np
import pytest
from cases import HARD_PROBLEMS, PAPERS_NOTCH, SPIDER, STAND_IN, sampled, spider_with

import synth

QUICK = {"family": "freeform", "order": 2, "harmonics": "hosidf"}


def with_scenario(problem, **scenario):
    return replace(problem, spec=replace(problem.spec, scenarios=[synth.Scenario(**scenario)]))


def failed(result):
    return [(one.name, one.scenario) for one in result.requirements if not one.met]


@pytest.mark.long
def test_the_flag_that_the_slowed_step_names_cures_it(run):
    path, quick = SPIDER.with_stem("mass_delay"), ("--harmonics", "hosidf")
    status, out, _ = run("design", path, *quick)
    _, verdict, *below = out.splitlines()
    assert (status, verdict[:3]) == (0, "MET")
    assert below[0].startswith("The filter slows the step")
    assert "--settling-max 1.25x" in " ".join(" ".join(below).split())
    flags = "--family", "freeform", "--order", 2, "--settling-max", "1.25x", "--json"
    status, printed, _ = run("design", path, *quick, *flags)
    (step,) = printed["scenarios"]
    assert (status, step["name"], step["linear"]) == (0, "step", None)
    assert step["settling_time"] <= 1.25 * step["given"]["settling_time"]
    assert step["spread"][0]["holds"]
    # Differential evolution on the same rows finds 1.067. Where one seed ends rests on rounding.
    others = [run("design", path, *quick, *flags, "--seed", seed)[1] for seed in range(1, 9)]
    gains = sorted(each["noise_gain"] for each in (printed, *others))
    assert (gains[2] <= 1.15, gains[4] <= 1.2) == (True, True), gains


@pytest.mark.parametrize(
    ("figure", "scenario"),
    [
        ("actuator_peak", {"signal": "move", "duration": 0.02, "actuator_peak_max": 4}),
        ("overshoot", {"signal": "step", "overshoot_max": "0.95x"}),
        ("rms_error", {"signal": "sines", "sines": [(10, 1), (28, 0.2)], "rms_error_max": "0.92x"}),
    ],
)
@pytest.mark.long
def test_a_limit_on_any_figure_is_designed_for(spider, figure, scenario):
    problem = with_scenario(spider, name="job", **scenario)
    free = synth.design(spider, **QUICK)
    assert failed(synth.verify(problem, free, harmonics="hosidf")) == [(figure, "job")]
    result = synth.design(problem, **QUICK)
    assert result.met
    (spread,) = (each for each in result.scenarios[0].spread if each.figure == figure)
    assert (
        0.97 < max(result.requirements[-1].utilisation, spread.ninth_decile / spread.limit) < 1.01
    )


@pytest.mark.long
def test_the_limit_holds_on_every_corner_against_that_corners_own_figure(spider):
    loop = spider_with(tolerance=synth.Tolerance(gain=0.03))
    problem = with_scenario(replace(spider, loop=loop), signal="step", settling_max="1.4x")
    result = synth.design(problem, **QUICK)
    assert (result.met, len(result.scenarios)) == (True, 3)
    assert all(one.settling_time <= 1.4 * one.given.settling_time for one in result.scenarios)


@pytest.mark.long
def test_it_works_on_a_measured_plant(spider):
    loop = spider_with(plant=sampled(STAND_IN, np.geomspace(0.5, 9000, 2500)))
    problem = with_scenario(replace(spider, loop=loop), signal="step", settling_max="1.25x")
    result = synth.design(problem, **QUICK)
    assert result.met
    assert synth.verify(spider, result, harmonics="hosidf").settling_time < 1.26 * 0.03532


@pytest.mark.long
def test_a_trigger_is_designed_under_a_settling_limit(spider):
    problem = with_scenario(spider, signal="step", settling_max="1.25x")
    result = synth.design(problem, shape="trigger", minimize="sigma2", **QUICK)
    assert result.met
    assert result.settling_time <= 1.25 * 0.03532  # 53 ms without the limit


def test_the_export_judges_the_limit_again(spider):
    problem = with_scenario(spider, signal="step", settling_max=0.1)
    result = synth.verify(problem, PAPERS_NOTCH, harmonics="hosidf")
    assert "settling time is 218 ms in 'step', above the 100 ms asked" in result.advice[0]
    assert failed(synth.export(result, 10_000)) == [("settling_time", "step")]


def test_a_linear_controller_that_does_better_is_named(spider):
    loop = synth.example("spider_moves").loop
    text = " ".join(repr(synth.verify(loop, spider.spec, PAPERS_NOTCH, harmonics="hosidf")).split())
    assert "The linear controller is much better on: settling in 'step'." in text
    assert "linear 51.45 ms ▼ 60.77 % ▲" in text


@pytest.mark.parametrize("limit", [None, "1.25x", 1.0])
def test_a_limit_cycle_is_never_met(limit):
    # Nothing but the Clegg integrator can hold the spring, and each reset lets go of it.
    loop = synth.Loop(plant="1/(s + 1)/(0.1s + 1)", reset=synth.clegg(), post=3)
    step = synth.Scenario(signal="step", settling_max=limit)
    spec = synth.Spec(band=(0.05, 5), sigma2_max=0.5, scenarios=[step] if limit else [])
    result = synth.design(loop, spec, harmonics="hosidf")
    assert result.status == "not_met"
    assert result.scenarios[0].finding == "never settles"
    assert ("settles", "step") in failed(result)


@pytest.mark.parametrize("rate", [None, pytest.param(10_000, marks=pytest.mark.long)])
def test_a_factor_on_no_overshoot_is_a_limit_of_zero(rate):
    problem = synth.load_problem(HARD_PROBLEMS / "zero_limit.toml")
    problem.loop.sample_rate = rate
    result = synth.design(problem, family="notch", harmonics="hosidf")
    (check,) = (check for check in result.requirements if check.name == "overshoot")
    assert check.asked < 1e-9
    assert check.met == (check.achieved <= check.asked)
    assert check.met or not result.met
