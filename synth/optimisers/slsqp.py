"""Minimisation with slopes by SciPy's SLSQP: from one start, from several, and precisely."""

from typing import Generic

import numpy as np
from scipy.optimize import Bounds, minimize

from synth.arrays import Floats
from synth.optimisers.candidate import COARSE_ERROR, SHORTLIST_SIZE, AnySpace, Candidate, distinct
from synth.optimisers.rows import RowRole, Rows, RowScorer, stacked

_SOFT_WEIGHT = 20.0  # for violating a soft row; it outweighs any gain in the objective
_NONSMOOTH_SLACK = 5e-4  # SLSQP is less exact at kinks; half the least back-off of a soft row
_EXPLORE_FTOL, _POLISH_FTOL = 1e-4, 1e-7  # tolerances on the objective
# For nonsmooth rows: the tolerance, and the trust region's first radius.
_EXPLORE_NONSMOOTH, _POLISH_NONSMOOTH = (1e-3, 0.4), (1e-4, 0.03)
_MIN_RADIUS, _STEPS_PER_REGION = 0.003, 5
# A short run takes a step for each parameter and a few more: enough to tell the basins apart.
_EXTRA_STEPS, _MAX_SHORT_STEPS = 4, 14
_FEW_STARTS = 6  # with no more starts than this, two short runs are continued, not three
_LONG_STEPS, _POLISH_STEPS, _MAX_POLISHES = 40, 40, 3
_NONSMOOTH_POLISH_STEPS = 15  # each is slow, and more gain less than the back-off
_NARROW_MISS = 0.01  # a violation that another polish may remove


def multistart(
    scorer: RowScorer[AnySpace], space: AnySpace, starts: list[Floats]
) -> list[Candidate[AnySpace]]:
    """A few local minima: a short descent from each start, and a long one from the best."""
    steps = min(_EXTRA_STEPS + space.bounds[0].size, _MAX_SHORT_STEPS)
    short_runs = [descend(scorer, space, start, steps) for start in starts]
    short_runs.sort(key=lambda run: run.penalised)
    count = SHORTLIST_SIZE - 1 if len(short_runs) <= _FEW_STARTS else SHORTLIST_SIZE
    return [descend(scorer, space, run.point, _LONG_STEPS) for run in distinct(short_runs)[:count]]


def polished(scorer: RowScorer[AnySpace], candidate: Candidate[AnySpace]) -> Candidate[AnySpace]:
    """The local minimum near the candidate, found to a tight tolerance."""
    best = latest = scored(scorer, candidate.space, candidate.point)
    steps = _NONSMOOTH_POLISH_STEPS if scorer.is_nonsmooth else _POLISH_STEPS
    for _ in range(1 if scorer.is_noisy else _MAX_POLISHES):
        before = latest.penalised
        latest = descend(scorer, latest.space, latest.point, steps, polish=True)
        best = min(best, latest, key=lambda result: result.rank)
        narrowly_missed = not latest.feasible and latest.soft_excess < _NARROW_MISS
        stalled = before - latest.penalised < COARSE_ERROR
        if stalled and latest.meets_hard_constraints and not narrowly_missed:
            break
    return best


def scored(scorer: RowScorer[AnySpace], space: AnySpace, point: Floats) -> Candidate[AnySpace]:
    """The candidate at `point`, which is not optimised."""
    return descend(scorer, space, point, steps=0)


def descend(
    scorer: RowScorer[AnySpace], space: AnySpace, start: Floats, steps: int, *, polish: bool = False
) -> Candidate[AnySpace]:
    """The candidate after up to `steps` iterations. `polish` asks for high precision."""
    with np.errstate(all="ignore"):  # an extreme start or step may overflow; it then ranks last
        descent = _Descent(scorer, space, start, polish)
        if steps and scorer.is_nonsmooth:
            descent.run_trust_region(steps, *(_POLISH_NONSMOOTH if polish else _EXPLORE_NONSMOOTH))
        elif steps:
            descent.run(steps, _POLISH_FTOL if polish else _EXPLORE_FTOL, np.inf)
        return descent.candidate()


class _Descent(Generic[AnySpace]):
    """The state of one minimisation, posed in epigraph form.

    The variables are the point, any `Rows.floor` variables, the soft rows' excess and the
    objective. The cost is then linear, and each row is g(point) + c · (the others) ≤ 0.
    """

    def __init__(
        self, scorer: RowScorer[AnySpace], space: AnySpace, start: Floats, polish: bool
    ) -> None:
        self.scorer, self.space = scorer, space
        self.point = np.clip(start, *space.bounds)
        self._rows_at = scorer.rows(space, self.point if polish else None)
        self._cached_point = b""
        parts = self._rows(self.point)
        sizes = [part.values.size for part in parts]
        with_floor = [(n, part.floor) for n, part in enumerate(parts) if part.floor is not None]
        self.floors = np.zeros((sum(sizes), len(with_floor)))
        for column, (n, floor) in enumerate(with_floor):
            self.floors[sum(sizes[:n]) : sum(sizes[: n + 1]), column] = floor
        self.roles = np.repeat(scorer.roles, sizes)
        self.roles[(self.floors > 0).any(axis=1)] = RowRole.HARD
        self.slack = stacked(parts).slack
        if scorer.is_nonsmooth:
            self.slack = np.maximum(self.slack, _NONSMOOTH_SLACK * (self.roles == RowRole.SOFT))

    def _rows(self, point: Floats) -> list[Rows]:
        if point.tobytes() != self._cached_point:
            self._cached_point, self._cached_rows = point.tobytes(), self._rows_at(point)
        return self._cached_rows

    def _values(self, point: Floats) -> Floats:
        return np.concatenate([part.values for part in self._rows(point)])

    def _floors_and_values(self) -> tuple[Floats, Floats]:
        """The highest floors that the present point allows, and the rows on those floors."""
        values = self._values(self.point)
        floors = np.array([-values[column > 0].max() for column in self.floors.T])
        return floors, values + self.floors @ floors

    def _max_by_role(self, values: Floats) -> list[float]:
        return [values[self.roles == role].max(initial=-np.inf) for role in RowRole]

    def candidate(self) -> Candidate[AnySpace]:
        values = self._floors_and_values()[1]
        objective = self._max_by_role(values)[RowRole.OBJECTIVE]
        hard, soft, minimised = self._max_by_role(values - self.slack)
        if self.scorer.objective_is_soft:
            hard, soft = np.maximum(hard, soft), minimised
        scores = np.nan_to_num([objective, soft, hard], nan=np.inf).tolist()
        return Candidate(self.space, self.point, *scores)

    def run_trust_region(self, steps: int, tolerance: float, radius: float) -> None:
        """Take short runs, each in a box: among many local minima a long step is unreliable."""
        score = self.candidate().penalised
        for _ in range(0, steps, _STEPS_PER_REGION):
            start = self.point
            converged = self.run(_STEPS_PER_REGION, tolerance, radius)
            new_score = self.candidate().penalised
            if not new_score < score + tolerance:
                self.point, radius = start, radius / 3
                if radius < _MIN_RADIUS:
                    return
            elif new_score > score - tolerance or (converged and self._is_within(start, radius)):
                return
            else:
                score = new_score

    def _is_within(self, start: Floats, radius: float) -> bool:
        return bool(abs(self.point - start).max() < 0.99 * radius)

    def run(self, steps: int, tolerance: float, radius: float) -> bool:
        """Run SLSQP within `radius` of the present point; return whether it converged."""
        count = self.point.size
        floors, values = self._floors_and_values()
        has_role = self.roles[:, None] == [RowRole.SOFT, RowRole.OBJECTIVE]
        jacobian = np.hstack([np.empty((values.size, count)), -self.floors, has_role])
        cost = np.append(np.zeros(count + floors.size), [_SOFT_WEIGHT, 1])

        def constraints(z: Floats) -> Floats:
            return jacobian[:, count:] @ z[count:] - self._values(z[:count])

        def constraints_jac(z: Floats) -> Floats:
            parts = self._rows(z[:count])
            jacobian[:, :count] = -np.concatenate([part.jacobian() for part in parts])
            return jacobian

        (low, high), unbounded = self.space.bounds, np.full(floors.size + 2, np.inf)
        lower = np.append(np.maximum(low, self.point - radius), -unbounded)
        upper = np.append(np.minimum(high, self.point + radius), unbounded)
        lower[-2] = 0
        start = np.concatenate([self.point, floors, self._max_by_role(values)[RowRole.SOFT :]])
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
            self.point = np.clip(result.x[:count], low, high)
        return bool(result.success)
