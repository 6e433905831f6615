"""The full search against the values of independent prototypes, and what it makes in C."""

import numpy as np
import pytest
from cases import BEST_KNOWN_LINEAR, HARD_PROBLEMS, short_tune
from friction import settling_times
from recovery import slowest_recovery
from tools import COMPILER, needs_compiler

import synth
from synth.jobs.tuning_problem import TuningProblem
from synth.linear.expression import parse
from synth.loop.factor import Factor
from synth.search.controllers.refinement import tuned_design
from synth.search.controllers.tuner import BUDGET_BY_ORDER, Tuner


@pytest.mark.long
@pytest.mark.parametrize("name", ["stage", "spider_tune"])
def test_each_order_reaches_the_best_known_linear_controller_and_stays_above_the_limit(name):
    problem = synth.example(name)
    task = TuningProblem(problem.loop, problem.spec, problem.design.get("goal"))
    given = tuned_design(task.given, Factor(), task.goal)
    tuner = Tuner(given, task.goal, 8, 0, BUDGET_BY_ORDER[8])
    limit, goals = tuner.search_linear().value, []
    for tuner.order, known in BEST_KNOWN_LINEAR[name].items():
        tuner.best.clear()
        tuner.verify_linear()
        best = tuner.best["linear"]
        assert best.verdict.met
        assert parse(best.factor.expression).poles.size <= tuner.order
        assert limit < best.objective < 1.03 * known * given.objective
        goals.append(best.objective)
    assert goals == sorted(goals, reverse=True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "order", "lead"), [("spider_tune", 6, "beyond_linear"), ("delay_tune", 4, "none")]
)
def test_the_lead_is_the_known_one_and_both_recover_from_saturation(name, order, lead):
    tuning = synth.tune(synth.example(name), order=order)
    assert (tuning.lead, tuning.linear.met, tuning.reset.met) == (lead, True, True)
    assert tuning.linear.goal < 1.03 * BEST_KNOWN_LINEAR[name][order] * tuning.given.goal
    assert tuning.reset.goal < 1.1 * tuning.linear.goal
    if not COMPILER:
        pytest.skip("the lead is right, but there is no C compiler to try the recovery")
    assert max(slowest_recovery(each.result) for each in (tuning.linear, tuning.reset)) < 30


@pytest.mark.long
@needs_compiler
def test_both_controllers_for_the_measured_stage_recover_and_settle_under_friction():
    problem = synth.example("stage")
    tuning, under_pid = synth.tune(problem), np.median(settling_times(problem))
    for each in (tuning.linear, tuning.reset):
        assert slowest_recovery(each.result) < 30
        assert np.median(settling_times(each.result)) < 1.25 * under_pid


@pytest.mark.long
def test_a_current_loop_gets_no_root_above_a_quarter_of_its_sample_rate():
    tuning = synth.tune(synth.load_problem(HARD_PROBLEMS / "corner_at_nyquist.toml"))
    assert (tuning.linear.met, tuning.reset.met) == (True, True)
    assert tuning.linear_limit < tuning.linear.goal < 1.1 * tuning.linear_limit
    roots = [parse(each.factor.expression).roots for each in (tuning.linear, tuning.reset)]
    corners = [tuning.reset.factor.cglp[key] for key in ("fl", "ff", "fr")]
    assert max(*abs(np.concatenate(roots)) / (2 * np.pi), *corners) <= 2000


@pytest.mark.long
def test_a_settling_time_comes_near_its_limit_and_a_higher_order_is_no_worse():
    problem = synth.load_problem(HARD_PROBLEMS / "zero_noise.toml")
    low, high = (short_tune(problem, order=order) for order in (4, 6))
    assert low.linear_limit == high.linear_limit
    assert low.linear_limit < high.linear.goal <= low.linear.goal < 1.25 * low.linear_limit
