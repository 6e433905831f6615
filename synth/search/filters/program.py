"""The convex program in the form that users extend: its variable is ln|F| at the nodes.

Each row is then a sum of exponentials. Users get those as exact cvxpy expressions. To solve, they
are replaced by new variables, which `optimisers/tangents.py` holds above the sums.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from synth.arrays import Floats
from synth.estimators.filters.inequalities import Ratios, nearest_nodes
from synth.linear.values import NEPERS_PER_DB
from synth.loop.harmonics.formula import psi
from synth.optimisers.tangents import (
    TOLERANCE,
    LogSums,
    Replacement,
    contains,
    is_solved_on_tangents,
)
from synth.search.filters.limit_rows import LimitRows

if TYPE_CHECKING:
    import cvxpy as cp


class LogProgram:
    """The `rows` as cvxpy expressions. `rho` is the highest of the rows near each `input_hz`."""

    def __init__(self, rows: LimitRows) -> None:
        import cvxpy as cp

        self.rows, spec, nodes = rows, rows.spec, rows.nodes
        self.log_gain = log_gain = cp.Variable(nodes.size, name="log_gain")
        self._all_rho = Ratios.stacked(rows.rho)
        used, first, self._input_of_row = np.unique(
            nearest_nodes(self._all_rho.hz, nodes), return_index=True, return_inverse=True
        )
        self.input_hz = np.clip(nodes.hz[used], *spec.band)
        # Where a plant or method has no row near a node, another one's row is repeated.
        members = np.tile(first, (len(rows.rho), 1))
        source = np.arange(len(rows.rho)).repeat([each.hz.size for each in rows.rho])
        members[source, self._input_of_row] = np.arange(source.size)
        self.rho = cp.max(self._ratios(self._all_rho)[members], axis=0)
        self._unfiltered_rho = self._all_rho.unfiltered[members].max(axis=0)
        by_formula = [each for each in rows.rho if not each.is_simulated] or rows.rho
        curves = [np.interp(self.input_hz, each.hz, each.unfiltered) for each in by_formula]
        self.psi = psi(spec, self.input_hz, np.max(curves, axis=0))

        noisy, weighted = rows.noise > 0, rows.band > 0
        on_noise = cp.log_sum_exp(2 * log_gain[noisy] + np.log(rows.noise[noisy]))
        on_band = cp.log_sum_exp(-2 * log_gain[weighted] + np.log(rows.band[weighted]))
        self._log_noise_gain = (on_noise + on_band) / 2
        self.noise_gain = cp.exp(self._log_noise_gain)
        self._bound = self._ratios(rows.possibly_binding) <= 1
        self.constraints = [
            log_gain[0] == 0,
            self._bound,
            self._log_noise_gain <= math.log(spec.noise_gain_max),
            log_gain[rows.in_band] - log_gain[-1] <= math.log(spec.jump_gain_max),
            cp.max(log_gain) - cp.min(log_gain) <= spec.gain_range_db * NEPERS_PER_DB,
        ]

    def _ratios(self, rows: Ratios) -> "cp.Expression":
        """The values of `rows`. Between two nodes, the input's ln|F| is interpolated."""
        import cvxpy as cp

        top, log_y = rows.top.tocoo(), -2 * self.log_gain
        columns = log_y
        if top.col.max(initial=0) >= log_y.size:
            columns = cp.hstack([log_y, cp.cummax(log_y[::-1])[::-1]])
        inputs = self.rows.nodes.sampler(rows.hz)[top.row]
        shape = rows.hz.size, top.nnz
        weights = sparse.csr_array((top.data, (top.row, np.arange(top.nnz))), shape)
        return weights @ cp.exp(columns[top.col] - inputs @ log_y)

    def solve(
        self, objective: "cp.Expression", constraints: Sequence["cp.Constraint"]
    ) -> Floats | None:
        """The optimal ln|F|, which the variable holds too; None if there is no solution."""
        import cvxpy as cp

        rows, size = self.rows, self.log_gain.size
        # x has ln|F|, and then the lowest ln|F| from each node upward, which Ψ needs.
        x, log_rho, log_means = cp.Variable(2 * size), cp.Variable(self.rho.size), cp.Variable(2)
        lowest = x[size:]
        log_noise_gain = cp.sum(log_means) / 2
        others = [each for each in constraints if each is not self._bound]
        limits = [self._means(log_means)]
        replacements = [Replacement(self._log_noise_gain, log_noise_gain, is_exponential=False)]
        if len(others) < len(constraints):
            bound = rows.possibly_binding
            limits.append(self._log_sums(bound, cp.Constant(np.zeros(bound.hz.size))))
        if any(contains(each, self.noise_gain) for each in (objective, *others)):
            replacements.append(Replacement(self.noise_gain, log_noise_gain, is_exponential=True))
        if any(contains(each, self.rho) for each in (objective, *others)):
            level = log_rho + np.log(self._unfiltered_rho)
            limits.append(self._log_sums(self._all_rho, level[self._input_of_row]))
            replacements.append(Replacement(self.rho, level, is_exponential=True))
        # The new variables need limits on their other side too, or a solver may let them drift.
        widest = 2 * rows.spec.gain_range_db * NEPERS_PER_DB + 1
        defining = [
            x[:size] == self.log_gain,
            lowest <= self.log_gain,
            lowest[:-1] <= lowest[1:],
            lowest >= -widest,
            cp.hstack([log_rho, log_means]) <= widest,
        ]
        x.value, self.log_gain.value = np.zeros(x.size), np.zeros(size)
        if not is_solved_on_tangents(objective, [*others, *defining], x, limits, replacements):
            self.log_gain.value = None
            return None
        self._flatten_if_no_worse(objective, constraints)
        return self.log_gain.value

    def _log_sums(self, rows: Ratios, level: "cp.Expression") -> LogSums:
        inputs = self.rows.nodes.sampler(rows.hz)
        inputs.resize(rows.top.shape)
        return LogSums(rows.top, -2 * sparse.eye_array(inputs.shape[1]), 2 * inputs, level)

    def _means(self, level: "cp.Expression") -> LogSums:
        """The two means of the noise gain: of |F|² over the noise, and of |F|⁻² over the band."""
        gain = sparse.eye_array(self.log_gain.size, 2 * self.log_gain.size)
        weights = sparse.csr_array(np.kron(np.eye(2), np.ones(gain.shape[0])))
        weights = weights @ sparse.diags_array(np.append(self.rows.noise, self.rows.band))
        nothing = sparse.csr_array((2, gain.shape[1]))
        return LogSums(weights, sparse.vstack([2 * gain, -2 * gain]), nothing, level)

    def _flatten_if_no_worse(
        self, objective: "cp.Expression", constraints: Sequence["cp.Constraint"]
    ) -> None:
        """Make the solution flat below the band: at the value in the band, or at that of 0 Hz."""

        def figures() -> Floats:
            return np.array([objective.value, *(np.max(each.violation()) for each in constraints)])

        solution, before = self.log_gain.value, figures()
        allowed = np.append(TOLERANCE * abs(before[0]), np.full(len(constraints), 1e-7))
        flat = self.rows.flat_below_band(solution)
        as_at_zero = np.where(self.rows.nodes.hz < self.rows.spec.band[0], solution[0], solution)
        for curve in flat, as_at_zero:
            self.log_gain.value = curve - curve[0]
            if np.all(figures() <= before + allowed):
                return
        self.log_gain.value = solution
