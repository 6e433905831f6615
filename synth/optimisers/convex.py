"""Solving a convex program with Clarabel, and checking the solution apart from the solver."""

from typing import TYPE_CHECKING

import numpy as np

from synth.runtime.quiet import ignoring_warnings

if TYPE_CHECKING:
    import cvxpy as cp

# Tried in turn: quick, then cautious, then with another factorisation and looser tolerances.
_SETTINGS = (
    {"direct_solve_method": "qdldl", "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7},
    {"direct_solve_method": "qdldl", "equilibrate_enable": False, "max_step_fraction": 0.8},
    {"max_threads": 1, "tol_gap_abs": 1e-4, "tol_gap_rel": 1e-4, "tol_feas": 1e-5},
)


class SolverFailed(Exception):
    """The solver has found neither a solution nor that there is none."""


def is_solved(objective: "cp.Minimize", constraints: list) -> bool:
    """Solve, and return whether the problem is feasible. Raise if every solver setting fails."""
    import cvxpy as cp

    for settings in _SETTINGS:
        problem = cp.Problem(objective, constraints)  # new each time: cvxpy keeps old settings
        try:
            with ignoring_warnings("Solution may be inaccurate"):
                problem.solve(solver=cp.CLARABEL, **settings)
        except cp.SolverError:
            continue
        if problem.status == cp.INFEASIBLE:
            return False
        if problem.status == cp.OPTIMAL and all(np.max(c.violation()) < 1e-4 for c in constraints):
            return True
    raise SolverFailed
