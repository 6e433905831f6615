"""From one start to a local optimum, by SciPy's SLSQP on the logarithms of the parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from synth.arrays import Floats
from synth.linear.block import Block
from synth.requirements.estimates.evaluation import Evaluation, Rows, stacked
from synth.search.families.space import SearchSpace
from synth.search.goal import Goal
from synth.search.scorer import Role, Scorer

# Of missing an elastic row: above any gain in the objective that the miss could buy.
_PRICE = 20.0
# SLSQP ends on a constraint to about this.
_SLACK = 2e-5
_RUGGED_SLACK = 5e-4  # among kinks it does not; this is half the least back-off of an elastic row
_EXPLORING, _POLISHING = 1e-4, 1e-7  # tolerances on the objective
# Among many valleys: the tolerance, and how far a logarithm may move in one short run.
_EXPLORING_RUGGED, _POLISHING_RUGGED = (1e-3, 0.4), (1e-4, 0.03)
_LEAST_REACH, _CREEPING_STEPS = 0.003, 5
# What an unfinished descent may expect to lose on its way back inside its constraints.
_COST_OF_BOUND, COST_OF_LIMITS = 3, 10


@dataclass(frozen=True, eq=False)
class Candidate:
    """A block and its score: logarithms all, and an excess is met at 0 or less.

    `bound_excess` is of the elastic requirements, or of the one among them that is minimised.
    `limit_excess` is of all the others.
    """

    space: SearchSpace
    values: Floats
    objective: float
    bound_excess: float
    limit_excess: float

    @property
    def block(self) -> Block:
        return self.space.family.build(self.values)

    @property
    def within_limits(self) -> bool:
        return self.limit_excess <= _SLACK

    @property
    def feasible(self) -> bool:
        return self.within_limits and self.bound_excess <= _SLACK

    def reaches(self, goal: Goal) -> bool:
        """Whether it meets everything by the estimates, the objective's own limit included."""
        return self.feasible and (goal.objective != "noise" or self.objective <= 0)

    @property
    def rank(self) -> tuple[int, float]:
        """The limits come first, then the bound, then the objective."""
        if not self.within_limits:
            return 2, self.limit_excess
        return (0, self.objective) if self.feasible else (1, self.bound_excess)

    @property
    def penalised(self) -> float:
        """The objective with a price on each excess: an order for descents that are unfinished."""
        bound, limits = max(self.bound_excess, 0), max(self.limit_excess, 0)
        return self.objective + _COST_OF_BOUND * bound + COST_OF_LIMITS * limits


def assess(scorer: Scorer, space: SearchSpace, values: Floats) -> Candidate:
    return descend(scorer, space, values, steps=0)


def descend(
    scorer: Scorer, space: SearchSpace, values: Floats, steps: int, *, polish: bool = False
) -> Candidate:
    """At most `steps` iterations from `values`. A `polish` also settles ties between rows."""
    with np.errstate(all="ignore"):  # a wild start or step may overflow; it then ranks last
        descent = _Descent(scorer, space, np.log(values), polish)
        if steps and scorer.is_nonsmooth:
            descent.creep(steps, *(_POLISHING_RUGGED if polish else _EXPLORING_RUGGED))
        elif steps:
            descent.run(steps, _POLISHING if polish else _EXPLORING, np.inf)
        return descent.candidate()


class _Descent:
    """The variables are the parameters, any floors, the elastic rows' excess and the objective.

    So what is minimised is linear, and all else is rows g(parameters) + c · (the others) ≤ 0.
    """

    def __init__(self, scorer: Scorer, space: SearchSpace, start: Floats, polish: bool) -> None:
        self.scorer, self.space = scorer, space
        self.theta = np.clip(start, space.low, space.high)
        self.anchor = Evaluation(space, np.exp(self.theta), scorer.nodes) if polish else None
        self._at = b""
        parts = self._rows(self.theta)
        sizes = [part.values.size for part in parts]
        with_floor = [(n, part.floor) for n, part in enumerate(parts) if part.floor is not None]
        self.floors = np.zeros((sum(sizes), len(with_floor)))
        for column, (n, floor) in enumerate(with_floor):
            self.floors[sum(sizes[:n]) : sum(sizes[: n + 1]), column] = floor
        self.roles = np.repeat([role for role, _ in scorer.sources], sizes)
        self.roles[(self.floors > 0).any(axis=1)] = Role.LIMIT
        self.slack = stacked(parts).slack
        if scorer.is_nonsmooth:
            self.slack = np.maximum(self.slack, _RUGGED_SLACK * (self.roles == Role.ELASTIC))

    def _rows(self, theta: Floats) -> list[Rows]:
        if theta.tobytes() != self._at:
            evaluation = Evaluation(self.space, np.exp(theta), self.scorer.nodes, self.anchor)
            self._at = theta.tobytes()
            self._latest = [source(evaluation) for _, source in self.scorer.sources]
        return self._latest

    def _values(self, theta: Floats) -> Floats:
        return np.concatenate([part.values for part in self._rows(theta)])

    def _standing(self) -> tuple[Floats, Floats]:
        """The highest floors that the present parameters allow, and the rows on those floors."""
        values = self._values(self.theta)
        floors = np.array([-values[column > 0].max() for column in self.floors.T])
        return floors, values + self.floors @ floors

    def _highest(self, values: Floats) -> list[float]:
        return [values[self.roles == role].max(initial=-np.inf) for role in Role]

    def candidate(self) -> Candidate:
        values = self._standing()[1]
        objective = self._highest(values)[Role.OBJECTIVE]
        limits, bound, minimised = self._highest(values - self.slack)
        if self.scorer.objective_is_elastic:
            limits, bound = np.maximum(limits, bound), minimised
        figures = np.nan_to_num([objective, bound, limits], nan=np.inf).tolist()
        return Candidate(self.space, np.exp(self.theta), *figures)

    def creep(self, steps: int, tolerance: float, reach: float) -> None:
        """Among many valleys a long step lands anywhere, so take short runs, each in a box."""
        score = self.candidate().penalised
        for _ in range(-(-steps // _CREEPING_STEPS)):
            start = self.theta
            converged = self.run(_CREEPING_STEPS, tolerance, reach)
            if not (found := self.candidate().penalised) < score + tolerance:
                self.theta, reach = start, reach / 3
                if reach < _LEAST_REACH:
                    return
            elif found > score - tolerance or (converged and self._is_within(start, reach)):
                return
            else:
                score = found

    def _is_within(self, start: Floats, reach: float) -> bool:
        return bool(abs(self.theta - start).max() < 0.99 * reach)

    def run(self, steps: int, tolerance: float, reach: float) -> bool:
        """Whether it converged, with no parameter's logarithm moved by more than `reach`."""
        count, (floors, values) = self.theta.size, self._standing()
        own = self.roles[:, None] == [Role.ELASTIC, Role.OBJECTIVE]
        slope = np.hstack([np.empty((values.size, count)), -self.floors, own])
        prices = np.append(np.zeros(count + floors.size), [_PRICE, 1])

        def room_left(z: Floats) -> Floats:
            return slope[:, count:] @ z[count:] - self._values(z[:count])

        def room_slope(z: Floats) -> Floats:
            parts = self._rows(z[:count])
            slope[:, :count] = -np.concatenate([part.by_parameters() for part in parts])
            return slope

        free = np.full(floors.size + 2, np.inf)
        lower = np.append(np.maximum(self.space.low, self.theta - reach), -free)
        upper = np.append(np.minimum(self.space.high, self.theta + reach), free)
        lower[-2] = 0
        start = np.concatenate([self.theta, floors, self._highest(values)[Role.ELASTIC :]])
        found = minimize(
            prices.dot,
            np.maximum(start, lower),
            jac=lambda _: prices,
            method="SLSQP",
            bounds=Bounds(lower, upper),
            constraints={"type": "ineq", "fun": room_left, "jac": room_slope},
            options={"maxiter": steps, "ftol": tolerance},
        )
        if np.isfinite(found.x[:count]).all():
            self.theta = np.clip(found.x[:count], self.space.low, self.space.high)
        return bool(found.success)
