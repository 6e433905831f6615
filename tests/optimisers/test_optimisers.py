"""The optimisers on problems with a known solution, which have nothing to do with loops."""

from dataclasses import dataclass

import numpy as np
import pytest

from synth.optimisers.candidate import simplest_best
from synth.optimisers.evolution import Evolution, Survey, evolve
from synth.optimisers.hopping import basin_hopping
from synth.optimisers.rows import RowRole, Rows
from synth.optimisers.slsqp import descend, multistart, polished


class Square:
    bounds, order = (np.full(2, -3.0), np.full(2, 3.0)), 1


@dataclass
class Functions:
    """Rows from functions of the point, by their role, with slopes by differences."""

    functions: dict
    is_nonsmooth: bool = False
    objective_is_soft = is_noisy = False

    @property
    def roles(self):
        return list(self.functions)

    def rows(self, space, polish_start):
        def rows_of(function, point):
            changes = [function(point + step) - function(point - step) for step in 1e-6 * np.eye(2)]
            return Rows(np.array([function(point)]), np.array([changes]) / 2e-6)

        return lambda point: [rows_of(each, point) for each in self.functions.values()]


def height(point):
    return point[..., 0] + 2 * point[..., 1]


def outside_circle(point):
    return np.sum(point**2, axis=-1) - 1


LOWEST_IN_CIRCLE = -np.array([1, 2]) / np.sqrt(5)


@pytest.mark.parametrize("role", [RowRole.HARD, RowRole.SOFT])
def test_slsqp_finds_the_lowest_point_of_a_circle(role):
    scorer = Functions({RowRole.OBJECTIVE: height, role: outside_circle})
    best = polished(scorer, multistart(scorer, Square, [np.array([2.0, 2.0])])[0])
    assert best.feasible
    assert best.point == pytest.approx(LOWEST_IN_CIRCLE, abs=1e-3)


def test_a_hard_constraint_is_kept_where_a_soft_one_cannot_be():
    rows = {RowRole.OBJECTIVE: lambda x: 0.0, RowRole.SOFT: lambda x: 2 - x[0]}
    best = descend(
        Functions(rows | {RowRole.HARD: outside_circle}), Square, np.ones(2), 40, polish=True
    )
    assert (best.meets_hard_constraints, best.feasible) == (True, False)
    assert best.soft_excess == pytest.approx(1, abs=1e-3)


def test_basin_hopping_leaves_the_minimum_in_which_a_descent_stays():
    def rippled(point):
        return np.sum(point**2 + 0.2 * (1 - np.cos(2 * np.pi * point / 0.2)))

    scorer, start = Functions({RowRole.OBJECTIVE: rippled}, True), np.array([0.2, -0.2])
    found = basin_hopping(scorer, Square, [start], 60, np.random.default_rng(0))
    assert simplest_best(found).objective < rippled(start) - 0.03  # at least one ripple lower


class Scattered:
    """The circle's problem, whose quick scores scatter."""

    population_size = 16

    def survey(self, space, point):
        return Survey(
            point, height(point), outside_circle(point[None]), np.full(1, 0.01), np.ones(1)
        )

    def compare(self, recent, points, rng):
        return height(points) + rng.normal(0, 0.002, len(points)), outside_circle(points)[None]


def test_cma_es_finds_it_without_slopes_although_a_miss_is_cheap_at_first():
    def best(seed):
        run = Evolution(
            Scattered(),
            Square,
            np.array([2.0, 2.0]),
            np.full(2, 0.5),
            np.random.default_rng(seed),
            id,
        )
        return evolve([[run]], 2, 8, 10)[0].best

    first, again, other = map(best, (0, 0, 1))
    assert first.objective == again.objective != other.objective
    for each in (first, other):
        assert each.worst_miss <= 0
        assert each.objective == pytest.approx(height(LOWEST_IN_CIRCLE), rel=0.02)
