"""The estimates of the tuning's search, against the rig, and its goal against the verifier."""

import math
from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.estimators.controllers.model import CaseModel
from synth.estimators.controllers.rows import LinearRows
from synth.estimators.sampled.batch import Inputs
from synth.families.controllers import ControllerSpace, FactorParts
from synth.jobs.tuning_problem import TuningProblem
from synth.loop.factor import Factor
from synth.loop.loop import cases
from synth.loop.spec import Room
from synth.search.controllers.refinement import ControllerRefinement, tuned_design
from synth.simulation.draws import Draw
from synth.simulation.rig.rig import Signals
from synth.verification.checks import Check

LINEAR = ControllerSpace(100, 5000, Room(2, 1250, 0.05))
RESET = replace(LINEAR, with_resets=True)
FILTERED = replace(RESET, with_filter=True)
LIFT, CGLP = (27, 0.6, 15, 0.3), (60, 200, 90, 0.4, 0.0014)
WITHOUT_DWELL = FactorParts(0.9, (LIFT,), (*CGLP[:4], 0), (30, 0.3, 35, 0.5))
POINTS = {
    "linear": (LINEAR, LINEAR.point(FactorParts(1.1, (LIFT, (300, 1.5, 280, 0.9))))),
    "reset": (RESET, RESET.point(FactorParts(0.9, (LIFT,), CGLP))),
    "by sign": (replace(RESET, crossing="sign"), RESET.point(WITHOUT_DWELL)),
    "filtered": (FILTERED, FILTERED.point(WITHOUT_DWELL)),
}


def model_of(problem):
    given = TuningProblem(problem.loop, problem.spec, "floor").given
    return CaseModel(given.cases[0].case, given.sampling), given


def rig_for(given, factor):
    case = cases(factor.applied_to(given.loop))[0]
    return given.sampling.loop(case, ["design"], factor.filter).rigs["design"]


@pytest.mark.parametrize("kind", POINTS)
def test_a_run_of_a_candidate_is_that_of_the_rig(small, kind):
    (space, point), (model, given) = POINTS[kind], model_of(small)
    hz, time = np.linspace(20, 420, 32), np.arange(600) / 5000
    noise = 0.01 * np.random.default_rng(0).standard_normal((600, 1))
    found = model.respond(space.rounded(point), Inputs(hz=hz, noise=noise), 600)
    rig = rig_for(given, space.factor(point))
    for run in (0, 13, 31):
        wanted = rig.run(Signals(reference=np.sin(2 * np.pi * hz[run] * time), noise=noise[:, 0]))
        for ours, theirs in zip(found, (wanted.error, wanted.actuator), strict=True):
            assert abs(ours[:, run] - theirs).max() < 1e-7 * abs(theirs).max()


@pytest.mark.parametrize("kind", ["reset", "by sign"])
def test_a_run_with_an_encoder_is_that_of_the_rig(small, kind):
    (space, point), (model, given) = POINTS[kind], model_of(small)
    force = np.random.default_rng(0).standard_normal(600)
    inputs = Inputs(signal=force, input="disturbance", quantum=0.01)
    error = model.respond(space.rounded(point), inputs, 600)[0][:, 0]
    rig, encoder = rig_for(given, space.factor(point)), Draw(synth.Sensor(quantum=0.01))
    assert error == pytest.approx(rig.run(Signals(force=force), encoder).error, abs=1e-9)


@pytest.mark.parametrize("kind", ["linear", "reset"])
def test_stability_is_that_of_the_sampled_loops_poles(small, kind):
    (space, point), (model, given) = POINTS[kind], model_of(small)
    points = point + np.random.default_rng(1).normal(0, 1, (40, point.size))
    by_poles = [rig_for(given, space.factor(each)).stable_without_resets for each in points]
    assert 5 < sum(by_poles) < 35
    assert [model.is_stable(space.rounded(each))[0] for each in points] == by_poles


TIME = np.linspace(0, 3, 3001)
PHASE = np.clip(TIME % 0.15 / 0.03, 0, 1)
MOVES = TIME, 100 * (TIME // 0.15 + PHASE**3 * (10 - 15 * PHASE + 6 * PHASE**2))


@pytest.mark.parametrize(
    ("scenario", "figure", "linear"),
    [
        ({"signal": MOVES, "within": 1}, "peak_error", None),
        ({"signal": "sines", "sines": [[7, 10], [45, 1]]}, "rms_error", None),
        ({"input": "disturbance", "amplitude": 300, "within": 0.3}, "settling_time", None),
        ({"amplitude": 100, "within": 1}, "overshoot", "pid(15, fd=33, ft=300) * lowpass(900)"),
    ],
    ids=["long record", "sines", "load step", "no integrator"],
)
def test_the_goal_is_estimated_under_each_kind_of_signal(small, scenario, figure, linear):
    small.loop.linear = linear or small.loop.linear
    spec = replace(small.spec, scenarios=[synth.Scenario(name="it", **scenario)])
    (space, point), task = POINTS["linear"], TuningProblem(small.loop, spec, f"it:{figure}")
    given = tuned_design(task.given, Factor(), task.goal).verdict.evidence
    estimator = ControllerRefinement(given, task.goal, None, with_resets=False).estimator
    verified = tuned_design(task.given, space.factor(point), task.goal).objective
    assert estimator.survey(space, point).goal == pytest.approx(verified, rel=0.1)


@pytest.mark.parametrize("is_coarse", [False, True])
def test_the_rows_are_the_surveys_figures_and_their_slopes_predict_a_step(small, is_coarse):
    task, (space, point) = TuningProblem(small.loop, small.spec, "floor"), POINTS["linear"]
    given = tuned_design(task.given, Factor(), task.goal)
    refinement = ControllerRefinement(given.verdict.evidence, task.goal, None, with_resets=False)
    estimator = refinement.coarse_estimator() if is_coarse else refinement.estimator
    rows_at, survey = (
        LinearRows(estimator).rows(space, None),
        refinement.estimator.survey(space, point),
    )
    goal, limits = rows_at(point)
    assert np.exp(goal.values.max()) == pytest.approx(survey.goal / given.objective, rel=0.03)
    assert limits.values.max() == pytest.approx(survey.excess.max(), abs=0.1)
    step = np.random.default_rng(0).normal(0, 1e-4, point.size)
    for before, after in zip((goal, limits), rows_at(point + step), strict=True):
        change = after.values - before.values
        assert before.slopes @ step == pytest.approx(change, abs=0.02 * abs(change).max())


def reset_refinement(problem):
    task = TuningProblem(problem.loop, problem.spec, "floor")
    given = tuned_design(task.given, Factor(), task.goal)
    return ControllerRefinement(given.verdict.evidence, task.goal, None, with_resets=True)


@pytest.mark.parametrize(("name", "scenario"), [("settles", "floor"), ("recovers", None)])
def test_a_failure_that_no_constraint_stands_for_makes_the_search_keep_more_margin(
    small, name, scenario
):
    refinement = reset_refinement(small)
    before = refinement.backoff["base_sensitivity"]
    missed = Check(name, math.inf, math.inf, scenario=scenario)
    refinement.back_off(missed, refinement.estimator.survey(*POINTS["reset"]))
    assert refinement.backoff["base_sensitivity"] > before


def test_a_factor_on_no_overshoot_is_a_limit_that_a_candidate_can_keep():
    loop = synth.Loop(plant="exp(-2e-4*s) / (s/50 + 1)", linear="3 + 60/s", sample_rate=2500)
    loop.sensor = synth.Sensor(noise=1e-30)
    floor = synth.Scenario(name="floor", signal="random", psd=[[1, 1], [10, 1]])
    step = synth.Scenario(overshoot_max="1x")
    problem = synth.Problem(loop, synth.Spec(band=(1, 500), scenarios=[floor, step]))
    space = ControllerSpace(20, 2500, Room(1, 600, 0.1))
    candidate = reset_refinement(problem).estimator.survey(space, space.neutral)
    assert [log < 0 for each, log in candidate.logs.items() if each.name == "overshoot"] == [True]
