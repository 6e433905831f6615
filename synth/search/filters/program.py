"""The convex program in the form that users extend: its variable is ln|F| at the nodes.

Each row is then a weighted sum of exponentials. Solvers fail on those if the weights, which span
many decades, are inside the exponents. Here each exponential is only a ratio of two gains, which
the gain range keeps near 1, and the weights stand outside. The objective is scaled too.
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
from synth.optimisers.convex import is_solved
from synth.search.filters.limit_rows import LimitRows

if TYPE_CHECKING:
    import cvxpy as cp

# The solver's tolerance is absolute. So it solves again if the scaled objective ends below this.
_SMALL, _MOST_SOLVES = 0.02, 3
_TOLERANCE = 1e-4


class LogProgram:
    """The `rows` as cvxpy expressions. `rho` is the highest of the rows near each `input_hz`."""

    def __init__(self, rows: LimitRows) -> None:
        import cvxpy as cp

        self.rows, spec, nodes = rows, rows.spec, rows.nodes
        self.log_gain = log_gain = cp.Variable(nodes.size, name="log_gain")
        stacked = Ratios.stacked(rows.rho)
        nearest = nearest_nodes(stacked.hz, nodes)
        used = np.unique(nearest)
        self.input_hz = np.clip(nodes.hz[used], *spec.band)
        # Where a plant or method has no row near a node, another one's row is repeated.
        members = np.tile(np.unique(nearest, return_index=True)[1], (len(rows.rho), 1))
        source = np.arange(len(rows.rho)).repeat([each.hz.size for each in rows.rho])
        members[source, np.searchsorted(used, nearest)] = np.arange(nearest.size)
        ratios = self._ratios(stacked)
        self.rho = cp.max(ratios[members], axis=0) if len(members) > 1 else ratios[members[0]]
        by_formula = [each for each in rows.rho if not each.is_simulated] or rows.rho
        curves = [np.interp(self.input_hz, each.hz, each.unfiltered) for each in by_formula]
        self.psi = psi(spec, self.input_hz, np.max(curves, axis=0))

        noisy, weighted = rows.noise > 0, rows.band > 0
        on_noise = cp.log_sum_exp(2 * log_gain[noisy] + np.log(rows.noise[noisy]))
        on_band = cp.log_sum_exp(-2 * log_gain[weighted] + np.log(rows.band[weighted]))
        self.noise_gain = cp.exp((on_noise + on_band) / 2)
        self.constraints = [
            log_gain[0] == 0,
            self._ratios(rows.possibly_binding) <= 1,
            (on_noise + on_band) / 2 <= math.log(spec.noise_gain_max),
            log_gain[rows.in_band] - log_gain[-1] <= math.log(spec.jump_gain_max),
            cp.max(log_gain) - cp.min(log_gain) <= spec.gain_range_db * NEPERS_PER_DB,
        ]

    def _ratios(self, rows: Ratios) -> "cp.Expression":
        """The values of `rows`. Between two nodes, the input's ln|F| is interpolated."""
        import cvxpy as cp

        top, log_y = rows.top.tocoo(), -2 * self.log_gain
        columns = log_y
        if top.col.max() >= log_y.size:
            columns = cp.hstack([log_y, cp.cummax(log_y[::-1])[::-1]])
        inputs = self.rows.nodes.sampler(rows.hz)[top.row]
        inputs.eliminate_zeros()
        weights = sparse.csr_array(
            (top.data, (top.row, np.arange(top.nnz))), (rows.hz.size, top.nnz)
        )
        return weights @ cp.exp(columns[top.col] - inputs @ log_y)

    def solve(
        self, objective: "cp.Expression", constraints: Sequence["cp.Constraint"]
    ) -> Floats | None:
        """The optimal ln|F|, which the variable holds too; None if there is no solution."""
        import cvxpy as cp

        self.log_gain.value = np.zeros(self.log_gain.size)
        scale = _size(objective.value) or 1.0
        for _ in range(_MOST_SOLVES):
            if not is_solved(cp.Minimize(objective / scale), list(constraints)):
                self.log_gain.value = None
                return None
            if not _TOLERANCE**2 * scale < _size(objective.value) < _SMALL * scale:
                break
            scale = _size(objective.value)
        solution, value = self.log_gain.value, objective.value
        flat = self.rows.flat_below_band(solution)
        self.log_gain.value = flat - flat[0]
        is_no_worse = objective.value <= value + _TOLERANCE * abs(value)
        if not (is_no_worse and all(np.max(each.violation()) < _TOLERANCE for each in constraints)):
            self.log_gain.value = solution
        return self.log_gain.value


def _size(value: float | None) -> float:
    """The magnitude of an expression's value; 0 if it has none, or none that is finite."""
    return abs(float(value)) if value is not None and np.isfinite(value) else 0.0
