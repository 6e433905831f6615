"""The limit for linear controllers of any order."""

from dataclasses import replace

import numpy as np
import pytest
from cases import LINEAR_LIMITS, short_tune

import synth
from synth.estimators.controllers.youla import YoulaLoop
from synth.jobs.tuning_problem import TuningProblem
from synth.loop.factor import Factor
from synth.loop.loop import cases
from synth.optimisers.convex import SolverFailed
from synth.search.controllers import limit
from synth.search.controllers.refinement import tuned_design
from synth.simulation.rig.rig import Signals
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters


def task_of(problem, goal=None, **changes):
    spec = replace(problem.spec, **changes) if changes else problem.spec
    return TuningProblem(problem.loop, spec, goal or problem.design.get("goal"))


def limit_of(task):
    """The limit, as a share of the given controller's goal, or the reason why there is none."""
    evidence = Evidence.of(task.given, Filters.of(Factor().filter), Terms(task.spec, "hosidf"))
    found = limit.linear_limit(evidence, task.goal)
    given = task.goal.worst_in(evidence.findings(task.goal.scenario_among(task.spec.scenarios)))
    return found.reason if found.value is None else found.value / given


@pytest.mark.parametrize("input", ["reference", "force", "noise"])
def test_the_weights_that_fit_another_controllers_s_give_its_runs_on_the_rig(small, input):
    given = task_of(small).given
    factor = Factor(
        "2.5 * lowpass(14, 0.5) / lowpass(29, 0.5) * lowpass(230, 0.5) / lowpass(260, 0.8)"
    )
    own, other = (
        given.sampling.loop(cases(loop)[0], ["given"]).rigs["given"]
        for loop in (given.loop, factor.applied_to(given.loop))
    )
    loop, hz = YoulaLoop(own, given.loop.linear, 100, 80), np.geomspace(0.1, 2490, 1000)
    affine = loop.sensitivity(hz)
    change = 1 / (1 + other.open_loop(hz)) - affine[:, 0]
    parts = (np.concatenate([each.real, each.imag]) for each in (affine[:, 1:], change))
    weights = np.append(1, np.linalg.lstsq(*parts, rcond=1e-9)[0])

    signals, samples = Signals(**{input: np.ones(1500)}), np.arange(1500)
    run = other.run(signals)
    for wanted, of_actuator in ((run.error, False), (run.actuator, True)):
        found = loop.in_time(signals, samples, of_actuator=of_actuator) @ weights
        assert abs(found - wanted).max() < 0.01 * abs(wanted).max()
    low = hz[hz < 1000]
    to_actuator = abs(loop.complementary(low) @ weights) / loop.plant_gain(low)
    assert abs(loop.to_actuator(low) @ weights) == pytest.approx(to_actuator, rel=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "spider_tune",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("stage", "delay_tune")),
    ],
)
def test_the_limit_is_a_little_below_that_of_an_independent_prototype(name):
    assert 0.95 < limit_of(task_of(synth.example(name))) / LINEAR_LIMITS[name] < 1


@pytest.mark.long
def test_the_limit_follows_the_limits_that_the_verifier_holds(small):
    """A search under the looser limits found this controller, and the verifier judges it here."""
    loose = task_of(small, load_step_max="1000x linear", sine_error_max="1.5x linear")
    factor = Factor(
        "7.156 * lowpass(15.39, 0.4027) / lowpass(40.71, 0.4278) * lowpass(245.7, 0.5294)"
        " / lowpass(314.6, 0.8262)"
    )
    given, tuned = (tuned_design(loose.given, each, loose.goal) for each in (Factor(), factor))
    assert tuned.verdict.met
    assert limit_of(loose) < tuned.objective / given.objective < limit_of(task_of(small))


@pytest.mark.long
@pytest.mark.parametrize("figure", ["overshoot", "peak_error", "rms_error", "actuator_peak"])
def test_each_figure_of_a_move_has_a_limit_that_the_gradient_search_comes_near(small, figure):
    move = synth.Scenario(signal="move", duration=0.02, amplitude=100, within=1)
    spec = replace(small.spec, scenarios=[*small.spec.scenarios, move])
    tuning = short_tune(small.loop, spec, goal=f"move:{figure}")
    assert tuning.linear.met
    assert tuning.linear_limit <= tuning.linear.goal < tuning.given.goal
    assert tuning.linear.goal - tuning.linear_limit < 0.4 * tuning.given.goal


@pytest.mark.long
def test_a_step_with_a_final_error_counts_in_the_limit(small):
    small.loop.linear = "pid(15, fd=33, ft=300) * lowpass(900)"
    tuning = short_tune(small.loop, small.spec, goal="step")
    assert tuning.linear.result.scenarios[1].final_error > 0.1
    assert 0.5 * tuning.linear.goal < tuning.linear_limit < tuning.linear.goal < tuning.given.goal


def test_where_there_is_no_limit_the_reason_is_given(small, monkeypatch):
    assert "depends on the record" in limit_of(task_of(small, "floor:peak_error"))
    assert "no linear controller that keeps" in limit_of(task_of(small, sine_error_max=0.5))

    def fail(*_):
        raise SolverFailed

    monkeypatch.setattr(limit, "is_solved", fail)
    assert "solver fails" in limit_of(task_of(small))
    small.loop.sensor = synth.Sensor(quantum=0.05)
    assert "encoder" in limit_of(task_of(small))
