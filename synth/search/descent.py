"""Local minimisation from one start, by SciPy's SLSQP on the logarithms of the parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from synth.arrays import Floats
from synth.linear.block import Block
from synth.requirements.estimates.evaluation import Evaluation, Rows, stacked
from synth.search.families.space import SearchSpace
from synth.search.goal import Goal
from synth.search.scorer import Role, Scorer

_SOFT_WEIGHT = 20.0  # for violating a soft row; it outweighs any gain in the objective
_SLACK = 2e-5  # SLSQP meets a constraint to about this
_NONSMOOTH_SLACK = 5e-4  # it is less exact at kinks; half the least back-off of a soft row
_EXPLORE_FTOL, _POLISH_FTOL = 1e-4, 1e-7  # tolerances on the objective
# For nonsmooth rows: the tolerance, and the trust region's first radius in ln(parameter).
_EXPLORE_NONSMOOTH, _POLISH_NONSMOOTH = (1e-3, 0.4), (1e-4, 0.03)
_MIN_RADIUS, _STEPS_PER_REGION = 0.003, 5
# The expected rise in the objective per unit of excess that an unfinished descent must remove.
_SOFT_PENALTY, HARD_PENALTY = 3, 10


@dataclass(frozen=True, eq=False)
class Candidate:
    """A block and its scores, all logarithms. An excess of 0 or less means no violation.

    `soft_excess` is the worst violation of the soft requirements or, if one of them is
    minimised, of that one alone. `hard_excess` is the worst violation of all the others.
    """

    space: SearchSpace
    values: Floats
    objective: float
    soft_excess: float
    hard_excess: float

    @property
    def block(self) -> Block:
        return self.space.family.build(self.values)

    @property
    def meets_hard_constraints(self) -> bool:
        return self.hard_excess <= _SLACK

    @property
    def feasible(self) -> bool:
        return self.meets_hard_constraints and self.soft_excess <= _SLACK

    def meets(self, goal: Goal) -> bool:
        """Whether it meets everything by the estimates, the objective's own limit included."""
        return self.feasible and (goal.objective != "noise" or self.objective <= 0)

    @property
    def rank(self) -> tuple[int, float]:
        """A sort key, lowest best: hard constraints first, then soft ones, then the objective."""
        if not self.meets_hard_constraints:
            return 2, self.hard_excess
        return (0, self.objective) if self.feasible else (1, self.soft_excess)

    @property
    def penalised(self) -> float:
        """The objective plus a penalty on each excess, for comparing unfinished descents."""
        soft, hard = max(self.soft_excess, 0), max(self.hard_excess, 0)
        return self.objective + _SOFT_PENALTY * soft + HARD_PENALTY * hard


def assess(scorer: Scorer, space: SearchSpace, values: Floats) -> Candidate:
    """The candidate at `values`, scored but not optimised."""
    return descend(scorer, space, values, steps=0)


def descend(
    scorer: Scorer, space: SearchSpace, values: Floats, steps: int, *, polish: bool = False
) -> Candidate:
    """The candidate after up to `steps` iterations. `polish` adds rows that tie at the start."""
    with np.errstate(all="ignore"):  # an extreme start or step may overflow; it then ranks last
        descent = _Descent(scorer, space, np.log(values), polish)
        if steps and scorer.is_nonsmooth:
            descent.run_trust_region(steps, *(_POLISH_NONSMOOTH if polish else _EXPLORE_NONSMOOTH))
        elif steps:
            descent.run(steps, _POLISH_FTOL if polish else _EXPLORE_FTOL, np.inf)
        return descent.candidate()


class _Descent:
    """The state of one minimisation, posed in epigraph form.

    The variables are ln(parameters), any `Rows.floor` variables, the soft rows' excess and the
    objective. The cost is then linear, and each row is g(parameters) + c · (the others) ≤ 0.
    """

    def __init__(self, scorer: Scorer, space: SearchSpace, start: Floats, polish: bool) -> None:
        self.scorer, self.space = scorer, space
        self.theta = np.clip(start, space.low, space.high)
        self.polish_start: Evaluation | None = None
        if polish:
            self.polish_start = self._evaluation(self.theta)
        self._cached_theta = b""
        parts = self._rows(self.theta)
        sizes = [part.values.size for part in parts]
        with_floor = [(n, part.floor) for n, part in enumerate(parts) if part.floor is not None]
        self.floors = np.zeros((sum(sizes), len(with_floor)))
        for column, (n, floor) in enumerate(with_floor):
            self.floors[sum(sizes[:n]) : sum(sizes[: n + 1]), column] = floor
        self.roles = np.repeat([role for role, _ in scorer.sources], sizes)
        self.roles[(self.floors > 0).any(axis=1)] = Role.HARD
        self.slack = stacked(parts).slack
        if scorer.is_nonsmooth:
            self.slack = np.maximum(self.slack, _NONSMOOTH_SLACK * (self.roles == Role.SOFT))

    def _evaluation(self, theta: Floats) -> Evaluation:
        space = self.space
        return Evaluation(
            space.family, space.room, np.exp(theta), self.scorer.nodes, self.polish_start
        )

    def _rows(self, theta: Floats) -> list[Rows]:
        if theta.tobytes() != self._cached_theta:
            evaluation = self._evaluation(theta)
            self._cached_theta = theta.tobytes()
            self._cached_rows = [source(evaluation) for _, source in self.scorer.sources]
        return self._cached_rows

    def _values(self, theta: Floats) -> Floats:
        return np.concatenate([part.values for part in self._rows(theta)])

    def _floors_and_values(self) -> tuple[Floats, Floats]:
        """The highest floors that the present parameters allow, and the rows on those floors."""
        values = self._values(self.theta)
        floors = np.array([-values[column > 0].max() for column in self.floors.T])
        return floors, values + self.floors @ floors

    def _max_by_role(self, values: Floats) -> list[float]:
        return [values[self.roles == role].max(initial=-np.inf) for role in Role]

    def candidate(self) -> Candidate:
        values = self._floors_and_values()[1]
        objective = self._max_by_role(values)[Role.OBJECTIVE]
        limits, bound, minimised = self._max_by_role(values - self.slack)
        if self.scorer.objective_is_soft:
            limits, bound = np.maximum(limits, bound), minimised
        scores = np.nan_to_num([objective, bound, limits], nan=np.inf).tolist()
        return Candidate(self.space, np.exp(self.theta), *scores)

    def run_trust_region(self, steps: int, tolerance: float, radius: float) -> None:
        """Take short runs, each in a box: among many local minima a long step is unreliable."""
        score = self.candidate().penalised
        for _ in range(0, steps, _STEPS_PER_REGION):
            start = self.theta
            converged = self.run(_STEPS_PER_REGION, tolerance, radius)
            new_score = self.candidate().penalised
            if not new_score < score + tolerance:
                self.theta, radius = start, radius / 3
                if radius < _MIN_RADIUS:
                    return
            elif new_score > score - tolerance or (converged and self._is_within(start, radius)):
                return
            else:
                score = new_score

    def _is_within(self, start: Floats, radius: float) -> bool:
        return bool(abs(self.theta - start).max() < 0.99 * radius)

    def run(self, steps: int, tolerance: float, radius: float) -> bool:
        """Run SLSQP within `radius` of the present ln(parameters); return whether it converged."""
        count = self.theta.size
        floors, values = self._floors_and_values()
        has_role = self.roles[:, None] == [Role.SOFT, Role.OBJECTIVE]
        jacobian = np.hstack([np.empty((values.size, count)), -self.floors, has_role])
        cost = np.append(np.zeros(count + floors.size), [_SOFT_WEIGHT, 1])

        def constraints(z: Floats) -> Floats:
            return jacobian[:, count:] @ z[count:] - self._values(z[:count])

        def constraints_jac(z: Floats) -> Floats:
            parts = self._rows(z[:count])
            jacobian[:, :count] = -np.concatenate([part.jacobian() for part in parts])
            return jacobian

        unbounded = np.full(floors.size + 2, np.inf)
        lower = np.append(np.maximum(self.space.low, self.theta - radius), -unbounded)
        upper = np.append(np.minimum(self.space.high, self.theta + radius), unbounded)
        lower[-2] = 0
        start = np.concatenate([self.theta, floors, self._max_by_role(values)[Role.SOFT :]])
        result = minimize(
            cost.dot,
            np.maximum(start, lower),
            jac=lambda _: cost,
            method="SLSQP",
            bounds=Bounds(lower, upper),
            constraints={"type": "ineq", "fun": constraints, "jac": constraints_jac},
            options={"maxiter": steps, "ftol": tolerance},
        )
        if np.isfinite(result.x[:count]).all():
            self.theta = np.clip(result.x[:count], self.space.low, self.space.high)
        return bool(result.success)
