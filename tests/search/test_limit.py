import itertools
from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from cases import HARD_PROBLEMS
from generated import stable_loop

import synth
from synth.estimators.filters.table import table_of
from synth.linear.expression import parse
from synth.loop.loop import cases
from synth.loop.spec import with_noise_bandwidth
from synth.search.filters.goal import Goal
from synth.search.filters.limit import solve_limit
from synth.search.filters.places import FilterDesigner
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop

GOALS = [("noise", "psi"), ("noise", "sigma2"), ("sigma2", "sigma2"), ("sigma2", "psi")]


def limit(problem, objective, constraint, density=1):
    spec = replace(problem.spec, noise_gain_max=1.1 if objective == "sigma2" else 2)
    table = table_of(cases(problem.loop), spec, "hosidf")
    return solve_limit(
        table, Goal(Terms(spec, "hosidf", constraint == "psi"), objective), density
    ).value


def test_the_known_limits_on_spider(spider):
    assert 100 * limit(spider, "sigma2", "sigma2") == pytest.approx(0.718, rel=0.005)
    assert limit(spider, "noise", "sigma2") == pytest.approx(0.368, rel=0.005)


def test_the_known_limit_on_the_mirror(shared):
    problem = synth.load_problem(shared / "problems" / "mirror_measured.toml")
    assert 100 * limit(problem, "sigma2", "sigma2") == pytest.approx(0.44, rel=0.05)


@pytest.mark.parametrize(("objective", "constraint"), GOALS)
@pytest.mark.parametrize("name", ["mass_delay", "parallel_fore"])
@pytest.mark.long
def test_the_limit_barely_moves_when_the_grid_is_doubled(name, objective, constraint):
    coarse, fine = (
        limit(synth.example(name), objective, constraint, density) for density in (1, 2)
    )
    assert coarse == pytest.approx(fine, rel=0.006)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.long
def test_no_design_lies_below_the_limit(seed):
    loop, spec = stable_loop(np.random.default_rng(seed))
    minimize, constraint = GOALS[seed % 3]
    result = synth.design(
        loop,
        spec,
        family="freeform",
        order=3,
        minimize=minimize,
        constraint=constraint,
        harmonics="hosidf",
    )
    assert result.met
    assert result.distance_to_limit > -0.005


def fail_first_solves(monkeypatch, count):
    solve, calls = cvxpy.Problem.solve, itertools.count()

    def failing(self, **settings):
        if next(calls) < count:
            raise cvxpy.SolverError
        return solve(self, **settings)

    monkeypatch.setattr(cvxpy.Problem, "solve", failing)


@pytest.mark.parametrize("failures", [1, 2])
def test_a_failed_solve_is_recovered_from(spider, monkeypatch, failures):
    fail_first_solves(monkeypatch, failures)
    assert limit(spider, "noise", "sigma2") == pytest.approx(0.368, rel=0.005)


@pytest.mark.long
def test_without_any_solver_the_limit_is_unknown_and_the_design_stands(spider, monkeypatch):
    fail_first_solves(monkeypatch, np.inf)
    met, missed = (
        synth.design(
            spider.loop, replace(spider.spec, sigma2_max=bound), family="notch", harmonics="hosidf"
        )
        for bound in (0.15, 0.001)
    )
    assert (met.status, met.limit, missed.status) == ("met", None, "not_met")
    assert "limit is unknown" in met.advice[-1]


def test_a_program_that_the_solver_cannot_prove_infeasible_is_decided_by_the_least_bound():
    problem = synth.load_problem(HARD_PROBLEMS / "solver_fails.toml")
    spec = with_noise_bandwidth(problem.spec, None)
    table = table_of(cases(problem.loop), spec, "both")
    found = solve_limit(table, Goal(Terms(spec, "both", True), "noise"))
    assert (found.failed, found.nearest_scale) == (False, pytest.approx(1.01, abs=0.01))
    looser = replace(spec, sigma2_max=1.05 * spec.sigma2_max)
    assert solve_limit(table, Goal(Terms(looser, "both", True), "noise")).value > 0


def test_a_designer_for_another_goal_keeps_the_factor_on_the_trigger(spider):
    factor, spec = parse("leadlag(100, 300)"), spider.spec
    goal = Goal(Terms(spec, "hosidf", True), "noise")
    designer = FilterDesigner.of(GivenLoop(spider.loop, spec), goal, 0, factor)
    again = designer.with_goal(goal)
    assert again.place.filters(synth.Block()).trigger.at(200) == pytest.approx(factor.at(200))
    assert again.limit.value == pytest.approx(designer.limit.value)
