"""Limits on logarithms of sums of exponentials, which a convex solver gets as tangent planes.

Written with one exponential cone for each term, thousands of such sums make solvers fail. Each sum
is convex, so its tangents lie below it, and a program on tangents is a relaxation: if it has no
solution, the true one has none. Every solution adds tangents where it breaks a true limit. The
curvature of the sums joins the objective, as in Newton's method, so that few rounds are needed.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from synth.arrays import Floats, Indices
from synth.optimisers.convex import SolverFailed, is_solved

if TYPE_CHECKING:
    import cvxpy as cp

TOLERANCE = 2e-4
"""How far a solution may break a limit on a logarithm."""

_MOST_ROUNDS = 60
_LEAST_CURVATURE = 1e-8  # against rounding
_SETTLED = 2e-5  # the last step's curvature term, as a share of the objective
_SMALLEST_SCALE = 1e-5  # as a share of the objective's first size; it may end at zero


class LogSums:
    """The limits ln(weights @ exp(exponents @ x)) + linear @ x ≤ level, one for each row."""

    def __init__(
        self,
        weights: sparse.csr_array,
        exponents: sparse.csr_array,
        linear: sparse.csr_array,
        level: "cp.Expression",
    ) -> None:
        self.weights, self.exponents, self.linear, self.level = weights, exponents, linear, level
        self._rows: Indices = np.empty(0, int)
        self._slopes, self._offsets = linear[:0], np.empty(0)

    def values(self, x: Floats) -> Floats:
        return np.log(self.weights @ np.exp(self.exponents @ x)) + self.linear @ x

    def add_tangents(self, x: Floats, rows: Indices) -> None:
        slopes = self._shares(x)[rows] @ self.exponents + self.linear[rows]
        self._rows = np.append(self._rows, rows)
        self._slopes = sparse.vstack([self._slopes, slopes], format="csr")
        self._offsets = np.append(self._offsets, self.values(x)[rows] - slopes @ x)

    def on_tangents(self, x: "cp.Variable") -> "cp.Constraint":
        return self._slopes @ x + self._offsets <= self.level[self._rows]

    def curvature(self, x: Floats, multipliers: Floats) -> sparse.csr_array:
        """The Hessian of the rows at `x`, each weighted by the `multipliers` of its tangents."""
        by_row = np.bincount(self._rows, multipliers, self.weights.shape[0])
        shares = self._shares(x)
        means = shares @ self.exponents
        squares = self.exponents.T @ sparse.diags_array(by_row @ shares) @ self.exponents
        return squares - means.T @ sparse.diags_array(by_row) @ means

    def _shares(self, x: Floats) -> sparse.csr_array:
        """Each term's share of its row's sum."""
        terms = self.weights @ sparse.diags_array(np.exp(self.exponents @ x))
        return sparse.csr_array(sparse.diags_array(1 / terms.sum(axis=1)) @ terms)


class Replacement(NamedTuple):
    """A part of the program, which `exact` holds, and the `level` of the limits that stands for it.

    If it `is_exponential`, the part is the exponential of that level.
    """

    exact: "cp.Expression"
    level: "cp.Expression"
    is_exponential: bool

    def relaxed(self) -> "cp.Expression":
        """What the solver gets. It is at most the part, and touches it at the present point."""
        import cvxpy as cp

        if not self.is_exponential:
            return self.level
        # exp(d) ≥ (1 + d/4)⁴. Second-order cones are far more reliable than exponential ones.
        change = self.level - np.log(self.exact.value)
        return cp.multiply(self.exact.value, cp.square(cp.square(cp.pos(1 + change / 4))))


def is_solved_on_tangents(
    objective: "cp.Expression",
    constraints: Sequence["cp.Constraint"],
    x: "cp.Variable",
    limits: Sequence[LogSums],
    replacements: Sequence[Replacement],
) -> bool:
    """Minimise under the `constraints` and the `limits` on `x`; return whether that is feasible.

    The variables must hold a starting point, at which the `replacements` have exact values.
    """
    import cvxpy as cp

    point, hessian = x.value, sparse.csr_array((x.size, x.size))
    scale = first_scale = _size(objective) or 1.0
    for each in limits:
        each.add_tangents(point, np.arange(each.weights.shape[0]))
    for _ in range(_MOST_ROUNDS):
        relaxed = {id(each.exact): each.relaxed() for each in replacements}
        hessian = (hessian + hessian.T) / (2 * scale) + _LEAST_CURVATURE * sparse.eye_array(x.size)
        curved = (
            cp.quad_form(x, sparse.csc_array(hessian), assume_PSD=True) / 2 - (hessian @ point) @ x
        )
        tangents = [each.on_tangents(x) for each in limits]
        others = [_replaced(each, relaxed) for each in constraints]
        goal = cp.Minimize(_replaced(objective, relaxed) / scale + curved)
        if not _is_solved(goal, [*others, *tangents], x):
            return False
        step, point = x.value - point, x.value
        excesses = [each.values(point) - each.level.value for each in limits]
        is_exact = all(excess.max() < TOLERANCE for excess in excesses) and all(
            np.all(each.exact.value < (1 + 2 * TOLERANCE) * relaxed[id(each.exact)].value)
            for each in replacements
            if each.is_exponential
        )
        next_scale = max(_size(objective), _SMALLEST_SCALE * first_scale)
        if is_exact and step @ hessian @ step < _SETTLED and next_scale > scale / 10:
            return True
        hessian = sum(
            each.curvature(point, scale * np.maximum(tangent.dual_value, 0))
            for each, tangent in zip(limits, tangents, strict=True)
        )
        for each, excess in zip(limits, excesses, strict=True):
            each.add_tangents(point, np.flatnonzero(excess > TOLERANCE / 10))
        scale = next_scale
    raise SolverFailed


def _is_solved(objective: "cp.Minimize", constraints: list, x: "cp.Variable") -> bool:
    import cvxpy as cp

    try:
        return is_solved(objective, constraints)
    except SolverFailed:
        # A solver may fail to prove that a program is infeasible. A plain objective helps it.
        if is_solved(cp.Minimize(cp.sum_squares(x)), constraints):
            raise
        return False


def _size(expression: "cp.Expression") -> float:
    """The magnitude of an expression's value; 0 if it has none, or none that is finite."""
    with np.errstate(all="ignore"):
        value = expression.value
    return abs(float(value)) if value is not None and np.isfinite(value) else 0.0


def _replaced(tree: Any, replacements: Mapping[int, "cp.Expression"]) -> Any:
    """An expression or a constraint with some of its parts replaced. They are named by `id`."""
    if id(tree) in replacements:
        return replacements[id(tree)]
    parts = [_replaced(part, replacements) for part in tree.args]
    is_same = all(new is old for new, old in zip(parts, tree.args, strict=True))
    return tree if is_same else tree.copy(parts)


def contains(tree: Any, part: "cp.Expression") -> bool:
    """Whether an expression or a constraint has this very part."""
    return tree is part or any(contains(each, part) for each in tree.args)
