"""The full search against the values of independent prototypes, and on other kinds of loop."""

import numpy as np
import pytest
from cases import BEST_KNOWN_LINEAR, HARD_PROBLEMS, SHORT_BUDGET
from recovery import slowest_recovery
from tools import COMPILER

import synth
from synth.jobs.tuning_problem import TuningProblem
from synth.linear.expression import parse
from synth.loop.factor import Factor
from synth.search.controllers.refinement import tuned_design
from synth.search.controllers.tuner import Tuner


def linear_by_order(problem, orders):
    """The given design, the limit, and the best linear design of each order, all of them met."""
    task = TuningProblem(problem.loop, problem.spec, problem.design.get("goal"))
    given = tuned_design(task.given, Factor(), task.goal)
    tuner = Tuner(given, task.goal, max(orders), 0, SHORT_BUDGET)
    limit, by_order = tuner.search_linear().value, {}
    for order in orders:
        tuner.order, tuner.best = order, {}
        tuner.verify_linear()
        by_order[order] = tuner.best["linear"]
        assert by_order[order].verdict.met
    return given, limit, by_order


@pytest.mark.long
def test_each_order_reaches_the_best_known_linear_controller_and_stays_above_the_limit():
    given, limit, by_order = linear_by_order(synth.example("stage"), [4, 6, 8])
    for order, best in by_order.items():
        assert parse(best.factor.expression).poles.size <= order
        assert limit < best.objective < 1.03 * BEST_KNOWN_LINEAR["stage"][order] * given.objective
    assert by_order[8].objective <= by_order[6].objective <= by_order[4].objective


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
def test_a_current_loop_gets_no_root_above_a_quarter_of_its_sample_rate():
    tuning = synth.tune(synth.load_problem(HARD_PROBLEMS / "corner_at_nyquist.toml"))
    assert (tuning.linear.met, tuning.reset.met) == (True, True)
    assert tuning.linear_limit < tuning.linear.goal < 1.1 * tuning.linear_limit
    roots = [parse(each.factor.expression).roots for each in (tuning.linear, tuning.reset)]
    corners = [tuning.reset.factor.cglp[key] for key in ("fl", "ff", "fr")]
    assert max(*abs(np.concatenate(roots)) / (2 * np.pi), *corners) <= 2000


@pytest.mark.long
def test_a_settling_time_comes_near_its_limit_and_a_higher_order_is_no_worse():
    _, limit, best = linear_by_order(synth.load_problem(HARD_PROBLEMS / "zero_noise.toml"), [4, 6])
    assert limit < best[6].objective <= best[4].objective < 1.25 * limit


@pytest.mark.long
def test_a_factor_that_does_not_recover_from_saturation_is_replaced_by_a_damped_one(small):
    """Without an integrator, the best factor by the estimates has a sharp pair at the mode."""
    small.loop.linear = "pid(15, fd=33, ft=300) * lowpass(900)"
    task = TuningProblem(small.loop, small.spec, "step")
    sharp, damped = (
        tuned_design(task.given, Factor(expression), task.goal)
        for expression in (
            "3.953 * lowpass(10.71, 1.107) / lowpass(14.73, 0.1) * lowpass(58.22, 1.669)"
            " / lowpass(84.32, 1.274)",
            "1.429 * lowpass(25.34, 4.954) / lowpass(42.78, 6.251) * lowpass(296, 0.3)"
            " / lowpass(268.6, 0.5036)",
        )
    )
    assert [check.name for check in sharp.verdict.failed] == ["recovers"]
    assert damped.verdict.met
    _, _, best = linear_by_order(synth.Problem(small.loop, small.spec, {"goal": "step"}), [4])
    assert best[4].objective < 1.1 * damped.objective
