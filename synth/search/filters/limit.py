"""The limit: the best that a filter of any order can do, to the resolution of a grid.

The program is convex in the log-magnitude x = ln|F|². It is solved here in y = e^{−x}, which is
the same program with every row linear and one second-order cone per node for the noise gain. That
avoids the thousands of exponential cones on which solvers fail. Minimising a peak then means
minimising a ratio of linear forms, which Dinkelbach's iteration does in a few solves.

The nodes lie closer where σ₂ is high and curved, and are doubled at the ends of the band and of the
noise, where the optimum steps. The dual variables name the limits that bind.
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
    highest_near_each_node,
    per_bound,
    possibly_highest,
    psi_rows,
    rho_rows,
)
from synth.estimators.filters.table import Table
from synth.estimators.nodes import Nodes, NoiseWeights
from synth.linear.block import Block
from synth.linear.grids import bisected, local_maxima, log_grid, merged
from synth.loop.harmonics.formula import formula_lines
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.spec import Spec
from synth.optimisers.convex import SolverFailed, is_solved
from synth.requirements.constraint import Constraint
from synth.runtime.threads import lazy
from synth.search.filters.goal import Goal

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
    the same. `log_gain` is the optimal ln|F|² at `hz`.
    """

    value: float | None = None
    infeasible: bool = False
    nearest_scale: float | None = None
    binding: tuple[str, ...] = ()
    hz: Floats | None = None
    log_gain: Floats | None = None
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
        return Limit(value, hz=hz, log_gain=-np.log(best.y))

    if (nearest := program.nearest) is None:  # the limits exclude each other, whatever the bound
        return Limit(value, infeasible=True)
    scale = bound_scale(spec, nearest.value)
    log_gain = -np.log((best or nearest).y)
    found = Limit(value, scale > 1 + _RESOLUTION, scale, nearest.binding, hz, log_gain)
    return replace(found, formula_binds=nearest.formula_binds)


def _best_within_bound(program: "_Program", goal: Goal) -> _Optimum | None:
    """The optimum of the goal's objective; None if no filter keeps the bound and the limits."""

    def solved(typical: Floats) -> _Optimum | None:
        if goal.objective != "noise":
            return program.least_ratio(program.rho, typical, subject_to_bound=True)
        return None if program.is_out_of_range else program.least_noise(typical)

    try:
        return solved(np.ones(program.nodes.size))
    except SolverFailed:
        # A solver may fail to prove that a program is infeasible. The least bound always exists,
        # so it tells whether this one is, and its filter is a good scaling for a second try.
        nearest = program.nearest
        return None if nearest is None or nearest.value > 1 else solved(nearest.y)


class _Program:
    def __init__(self, table: Table, goal: Goal, density: int, trigger_factor: Block) -> None:
        self.spec = spec = goal.spec
        self.constraints = goal.constraints
        self.nodes = nodes = _nodes(table, spec, density)
        self.in_band = (nodes.hz >= spec.band[0]) & (nodes.hz <= spec.band[1])
        self.is_out_of_range = table.is_out_of_range(spec)
        rho, bound = [], []
        for source in table.sources:
            if source.simulator:
                rows = highest_near_each_node(rho_rows(source.lines, nodes, simulated=True), nodes)
            else:
                lines = formula_lines(source.spectrum, nodes.hz[self.in_band])
                rows = rho_rows(lines, nodes, simulated=False)
            rows = _sparser(rows)
            rho.append(rows)
            by_psi = goal.terms.by_psi and not source.simulator
            bound.append(psi_rows(rows.hz, rows.unfiltered, nodes) if by_psi else rows)
        self.rho = possibly_highest(Ratios.stacked(rho), spec)
        self.bound = possibly_highest(per_bound(Ratios.stacked(bound), spec), spec)
        weights = NoiseWeights(spec, table.pre, nodes, trigger_factor)
        self.noise, self.band = weights.on_noise, weights.on_band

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
        rows = possibly_highest(self.bound, self.spec, floor=1.0)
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


def _nodes(table: Table, spec: Spec, density: int) -> Nodes:
    """An even grid, finer where σ₂ is high and curved and at the harmonics that cause it."""
    assert spec.noise_bandwidth is not None
    curves = []
    for lines in (source.lines for source in table.sources):
        order = np.argsort(lines.input_hz)
        curves.append((lines.input_hz[order], np.log(lines.rho()[order] + 1e-300)))

    def level(hz: Floats) -> Floats:
        return np.max([np.interp(hz, *curve) for curve in curves], axis=0)

    def curved(hz: Floats, values: Floats) -> Flags:
        middle = level(np.sqrt(hz[1:] * hz[:-1]))
        curvature = abs(middle - (values[1:] + values[:-1]) / 2)
        return curvature * np.exp((middle - values.max()) / 2) > 0.004

    # The step divides ln 3, so that a node's third harmonic is a node too.
    step = np.log(3) / 20
    low, high = spec.band
    top = 3 * max(3 * high, spec.noise_bandwidth)
    even = high * np.exp(-step * np.arange(np.log(high / low) / step + 2))[::-1]
    refined, _ = bisected(level, even, curved, rounds=2)
    harmonics = 3 * np.setdiff1d(refined, even)
    outside = [log_grid(low / 30, even[0], 6 * step), high * np.exp(2 * step * np.arange(200))]
    # The optimum steps where the band or the noise ends.
    edges = np.outer([low, high, 3 * high, spec.noise_bandwidth], [0.998, 1, 1.002]).ravel()
    rows = np.unique(np.concatenate([hz for hz, _ in curves]))
    gain_peaks = rows[local_maxima(level(rows), 16)]
    hz = merged(low / 30, top, refined, harmonics, gain_peaks, *outside, edges)
    index = np.arange((hz.size - 1) * density + 1) / density
    finer = np.exp(np.interp(index, np.arange(hz.size), np.log(hz)))
    finer[::density] = hz
    return Nodes(finer, points=2)


def _sparser(rows: Ratios) -> Ratios:
    """The rows without their weakest lines. Dropping those can only lower the limit."""
    top = rows.top.copy()
    top.data[top.data < 1e-5 * rows.unfiltered.repeat(np.diff(top.indptr))] = 0
    top.eliminate_zeros()
    return replace(rows, top=top)
