"""The limit: the best that a filter of any order can do, to the resolution of a grid.

The program is convex in the log-magnitude x = ln|F|². It is solved here in y = e^{−x}, which is
the same program with every row linear and one second-order cone per node for the noise gain. That
avoids the thousands of exponential cones on which solvers fail. Minimising a peak then means
minimising a ratio of linear forms, which Dinkelbach's iteration does in a few solves.

The dual variables name the limits that bind.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from synth.arrays import Flags, Floats
from synth.estimators.filters.inequalities import (
    SIMULATED,
    Ratios,
    bound_scale,
    possibly_highest,
)
from synth.estimators.filters.table import Table
from synth.linear.block import Block
from synth.loop.constraint import Constraint
from synth.loop.harmonics.lines import sigma2_of
from synth.optimisers.convex import SolverFailed, is_solved
from synth.runtime.threads import lazy
from synth.search.filters.goal import Goal
from synth.search.filters.limit_rows import LimitRows

if TYPE_CHECKING:
    import cvxpy as cp

# A specification is called infeasible only if it misses by more than the grid can explain.
_RESOLUTION = 0.005
_NEGLIGIBLE_SHARE = 1e-3  # rows with less of the Lagrange multipliers do not shape the optimum
_MAX_SOLVES, _MIN_LEVEL_FACTOR = 25, 0.05  # for Dinkelbach's iteration, usually three solves


@dataclass(frozen=True, eq=False)
class Limit:
    """The outcome of the convex program; unknown where the solver `failed`.

    `nearest_scale` is the factor on the σ₂ bound that would make an infeasible one attainable, and
    `binding` the limits that then bind; unless `formula_binds`, the simulated σ₂ alone gives
    the same. `gain` is the optimal |F| at `hz`.
    """

    value: float | None = None
    infeasible: bool = False
    nearest_scale: float | None = None
    binding: tuple[str, ...] = ()
    hz: Floats | None = None
    gain: Floats | None = None
    failed: bool = False
    formula_binds: bool = True


@dataclass(frozen=True, eq=False)
class _Optimum:
    value: float
    y: Floats
    binding: tuple[str, ...] = ()
    formula_binds: bool = True


@dataclass(frozen=True, eq=False)
class _Variables:
    """The variables of the convex program.

    y = 1/|F|² at the nodes, of which the last stands for infinity, with mean 1 in the band.
    `highest` is the maximum of y from each node's frequency upward, and `lowest` its minimum.
    """

    in_band: Flags
    y: "cp.Expression"
    highest: "cp.Expression"
    lowest: "cp.Expression"
    noise_gain_squared: "cp.Expression"

    def form_of(self, constraint: Constraint) -> "cp.Constraint | None":
        """The convex form of a limit on the gain. Without one, the optimum is a lower bound."""
        limit = constraint.limit.value
        if constraint.figure == "noise_gain":
            return self.noise_gain_squared / limit**2 <= 1
        if constraint.figure == "jump_gain":
            return self.y[-1] / limit**2 <= self.y[self.in_band]
        if constraint.figure == "gain_range_db":
            return self.highest[0] <= 10 ** (limit / 10) * self.lowest
        return None


def solve_limit(
    table: Table, goal: Goal, density: int = 1, trigger_factor: Block | None = None
) -> Limit:
    """The lowest value of the goal's objective that a filter of any order can reach.

    `density` multiplies the number of nodes. A `trigger_factor` counts in the noise gain.
    """
    try:
        return _solve(_Program(table, goal, density, trigger_factor or Block()), goal)
    except SolverFailed:
        return Limit(failed=True)


def _solve(program: "_Program", goal: Goal) -> Limit:
    spec, hz = goal.spec, program.nodes.hz
    value: float | None = None
    if goal.peak_is_bound:
        if best := program.nearest:
            value = bound_scale(spec, best.value) * float(spec.bound(1.0))
    elif best := _best_within_bound(program, goal):
        value = best.value if goal.objective == "noise" else float(sigma2_of(np.array(best.value)))
    ceiling = {"noise": spec.noise_gain_max, "sigma2": 1 if goal.peak_is_bound else np.inf}
    if best and best.value <= ceiling[goal.objective]:
        return Limit(value, hz=hz, gain=program.gain(best.y, goal.objective))

    if (nearest := program.nearest) is None:  # the limits exclude each other, whatever the bound
        gain = program.gain(best.y, goal.objective) if best else None
        return Limit(value, infeasible=True, hz=hz, gain=gain)
    scale = bound_scale(spec, nearest.value)
    gain = program.gain((best or nearest).y, goal.objective)
    found = Limit(value, scale > 1 + _RESOLUTION, scale, nearest.binding, hz, gain)
    return replace(found, formula_binds=nearest.formula_binds)


def _best_within_bound(program: "_Program", goal: Goal) -> _Optimum | None:
    """The optimum of the goal's objective; None if no filter keeps the bound and the limits."""

    def solved(typical: Floats) -> _Optimum | None:
        if goal.objective != "noise":
            return program.least_ratio(program.peak, typical, subject_to_bound=True)
        return None if program.is_out_of_range else program.least_noise(typical)

    try:
        return solved(np.ones(program.nodes.size))
    except SolverFailed:
        # A solver may fail to prove that a program is infeasible. The least bound always exists,
        # so it tells whether this one is, and its filter is a good scaling for a second try.
        nearest = program.nearest
        return None if nearest is None or nearest.value > 1 else solved(nearest.y)


class _Program(LimitRows):
    @lazy
    def peak(self) -> Ratios:
        """The rows of ρ that can be the highest."""
        return possibly_highest(Ratios.stacked(self.rho), self.spec)

    def gain(self, y: Floats, objective: str) -> Floats:
        """|F| of a solution: 1 at the first node, and flat below the band if that is no worse."""

        def highest(rows: Ratios, y: Floats) -> float:
            top = rows.top @ np.append(y, np.maximum.accumulate(y[::-1])[::-1])
            return float(np.max(top / (self.nodes.sampler(rows.hz) @ y)))

        flat = self.flat_below_band(y)
        floors = [(self.bound, 1.0), *([(self.peak, 0.0)] if objective == "sigma2" else [])]
        if all(
            highest(rows, flat) <= 1.001 * max(highest(rows, y), floor) for rows, floor in floors
        ):
            y = flat
        return np.sqrt(y[0] / y)

    @lazy
    def nearest(self) -> _Optimum | None:
        """The least share of the bound that a filter within the limits can reach."""
        return self.least_ratio(self.bound, np.ones(self.nodes.size))

    def least_noise(self, typical: Floats) -> _Optimum | None:
        import cvxpy as cp

        variables, limits, defining = self._variables(typical)
        noise = variables.noise_gain_squared
        # Far past its limit the noise gain is of no interest, and ruins the scaling.
        limits["noise_gain"] = noise / (5 * self.spec.noise_gain_max + 10) ** 2 <= 1
        constraints = [*defining, *limits.values(), *self._within_bound(variables)]
        if not is_solved(cp.Minimize(noise), constraints):
            return None
        return _Optimum(float(np.sqrt(noise.value)), variables.y.value)

    def least_ratio(
        self, rows: Ratios, typical: Floats, *, subject_to_bound: bool = False
    ) -> _Optimum | None:
        """The least value of the highest of `rows`, within the limits. `typical` scales y."""
        import cvxpy as cp

        bottom = self.nodes.sampler(rows.hz)
        previous = typical
        level = max(rows.unfiltered.max(), 1e-200) / 10 ** (self.spec.gain_range_db / 15)
        low, high = 0.0, np.inf
        for _ in range(_MAX_SOLVES):
            variables, limits, defining = self._variables(previous)
            excess = cp.Variable()
            size = bottom @ previous
            gap = _gap(rows, bottom, level, variables) <= excess * size
            constraints = [gap, *defining, *limits.values()]
            if subject_to_bound:
                constraints += self._within_bound(variables)
            if not is_solved(cp.Minimize(excess), constraints):
                return None
            previous = variables.y.value
            # Newton's step on the level at which the least excess is zero.
            step = excess.value * (gap.dual_value @ size) / (gap.dual_value @ (bottom @ previous))
            low, high = (level, high) if step > 0 else (low, level)
            level *= max(1 + step, _MIN_LEVEL_FACTOR)
            if abs(step) < _RESOLUTION or high < low * (1 + _RESOLUTION):
                shares = gap.dual_value * size
                binds = shares[rows.kind != SIMULATED].sum() > _NEGLIGIBLE_SHARE * shares.sum()
                return _Optimum(min(max(level, low), high), previous, _binding(limits), binds)
            if not low < level < high:  # Newton's method can cycle as the active row changes
                level = np.sqrt(low * high)
        raise SolverFailed

    def _within_bound(self, variables: _Variables) -> list:
        rows = self.possibly_binding
        return [_gap(rows, self.nodes.sampler(rows.hz), 1.0, variables) <= 0]

    def _variables(self, typical: Floats) -> tuple[_Variables, dict, list]:
        """The variables, the convex forms by requirement, and defining constraints."""
        import cvxpy as cp

        size = self.nodes.size
        relative, highest, lowest = cp.Variable(size), cp.Variable(size), cp.Variable()
        y = cp.multiply(typical, relative)
        noisy = self.noise > 0
        noise = (self.noise / typical)[noisy] @ cp.inv_pos(relative[noisy])
        variables = _Variables(self.in_band, y, highest, lowest, noise)
        forms = {each.name: variables.form_of(each) for each in self.constraints}
        defining = [self.band @ y == 1, y >= lowest, highest >= y, highest[:-1] >= highest[1:]]
        return variables, {name: form for name, form in forms.items() if form is not None}, defining


def _gap(
    rows: Ratios, bottom: sparse.csr_array, level: float, variables: _Variables
) -> "cp.Expression":
    """An expression that is at most zero where each row is at most `level`."""
    size = bottom.shape[1]
    on_y, on_highest = rows.top[:, :size] / level - bottom, rows.top[:, size:] / level
    return on_y @ variables.y + on_highest @ variables.highest


def _binding(limits: dict) -> tuple[str, ...]:
    """The limits whose relaxation by 1 % would gain more than 0.01 %."""
    return tuple(
        name
        for name, limit in limits.items()
        if np.sum(limit.dual_value * limit.args[1].value) > 0.01
    )
