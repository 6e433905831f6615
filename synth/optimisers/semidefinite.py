"""Strict linear matrix inequalities, solved by Clarabel.

It is called without cvxpy, whose import takes longer than most of these programs do.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from synth.arrays import Floats
from synth.runtime.threads import stoppable

# Any feasible point will do, so the gap to the optimum may stay wide.
_GAP, _FEASIBILITY, _MOST_ITERATIONS = 0.5, 1e-6, 40
# A program that is only just feasible has an x that is many times its margin. With a margin of 1,
# or with Clarabel's own regularisation, the solver misses a quarter of the hard cases.
_MARGIN, _REGULARISATION = 1e-3, 1e-13


def symmetric_basis(size: int) -> Floats:
    """An orthonormal basis of the symmetric matrices, along the first axis."""
    rows, columns = np.tril_indices(size)
    basis, number = np.zeros((rows.size, size, size)), np.arange(rows.size)
    basis[number, rows, columns] = basis[number, columns, rows] = 1 / _weights(size)
    return basis


def feasible_point(inequalities: Sequence[Floats], nonnegative: int) -> Floats | None:
    """A short x that makes Σₖ xₖ Fₖ negative definite, for each stack F of symmetric matrices.

    Its last `nonnegative` entries are at least 0. None if the solver finds that there is no such x.
    Else the solver's last point is returned whatever its status, so the caller must check it.
    """
    import clarabel
    from scipy import sparse

    count = len(inequalities[0])
    rows: list[Floats] = [-np.eye(nonnegative, count, count - nonnegative)]
    bounds: list[Floats] = [np.zeros(nonnegative)]
    cones = [clarabel.NonnegativeConeT(nonnegative)]
    for stack in inequalities:
        size = stack.shape[-1]
        rows.append(_as_vectors(stack).T)
        bounds.append(-_MARGIN * _as_vectors(np.eye(size)))
        cones.append(clarabel.PSDTriangleConeT(size))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, _MOST_ITERATIONS
    settings.tol_gap_rel, settings.tol_feas = _GAP, _FEASIBILITY
    settings.static_regularization_constant = _REGULARISATION
    # With a linear objective instead, Clarabel's first factorisation often fails.
    objective = sparse.identity(count, format="csc"), np.zeros(count)
    constraints = sparse.csc_matrix(np.vstack(rows)), np.concatenate(bounds), cones

    def solve(should_stop: Callable[[], bool]) -> Floats | None:
        solver = clarabel.DefaultSolver(*objective, *constraints, settings)
        solver.set_termination_callback(lambda _: should_stop())
        solution = solver.solve()
        is_infeasible = solution.status == clarabel.SolverStatus.PrimalInfeasible
        return None if is_infeasible else np.array(solution.x)

    if (x := stoppable(solve)) is None or not np.isfinite(x).all():
        return None
    x[count - nonnegative :] = x[count - nonnegative :].clip(0)
    return x


def _as_vectors(matrices: Floats) -> Floats:
    """Symmetric matrices in Clarabel's form: one triangle, scaled to keep inner products."""
    rows, columns = np.tril_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * _weights(matrices.shape[-1])


def _weights(size: int) -> Floats:
    rows, columns = np.tril_indices(size)
    return np.where(rows == columns, 1, math.sqrt(2))
