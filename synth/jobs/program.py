"""The convex program behind the limit, for the user to extend, and the fit of its solution."""

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.choices import BoundForm, Harmonics, Objective
from synth.errors import InputError, SynthError
from synth.estimators.filters.table import table_of
from synth.families.product import MAX_ORDER
from synth.jobs.arguments import as_count, complete_spec, or_problem
from synth.jobs.shapes import DesignContext, optimum_of
from synth.linear.block import Block
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.loop import Loop
from synth.loop.spec import Spec
from synth.optimisers.convex import SolverFailed
from synth.results.optimum import Optimum
from synth.runtime.threads import one_blas_thread
from synth.search.filters.fitting import closest_filter
from synth.search.filters.limit import solve_limit
from synth.search.filters.limit_rows import LimitRows
from synth.search.filters.program import LogProgram
from synth.verification.checks import Status

if TYPE_CHECKING:
    import cvxpy as cp

_NO_SOLUTION = (
    "The solver found neither a solution nor that there is none. Check that the objective has a "
    "least value, and scale your constraints to about 1. To try another solver, give "
    "program.constraints to a cvxpy.Problem of your own."
)


class Program:
    """The specification as a convex set of gains |F|, in arrays and cvxpy objects.

    Like the limit, it leaves out `min_damping`, the scenarios, the sample rate and `subject_to`.

    Attributes
    ----------
    hz : ndarray
        The nodes in Hz. The first stands for 0 Hz, and the last for infinity.
    log_gain : cvxpy.Variable
        ln|F| at the nodes. The constraints make it 0 at the first.
    input_hz, psi : ndarray
        The frequencies of the input, which are nodes in the band, and the lowest Ψ of the plants.
    rho : cvxpy.Expression
        ρ = (1 + σ₂)² − 1 at `input_hz`: the highest of the plants and methods. It is convex.
    noise_gain : cvxpy.Expression
    constraints : list of cvxpy.Constraint
        F(0) = 1, the bound or Ψ, and the limits on noise gain, jump gain and gain range.
        To loosen one, change the specification: the rows are chosen for its gain range.
    """

    def __init__(self, context: DesignContext) -> None:
        self._goal = goal = context.goal
        cases = [given.case for given in context.given.cases]
        self._table = table_of(cases, goal.spec, goal.terms.harmonics)
        if self._table.peak(Block()) == 0:
            raise InputError(
                "The loop has no harmonics, so there is no program to solve; give a gamma below 1."
            )
        self._program = program = LogProgram(LimitRows(self._table, goal, 1, Block()))
        self.hz: Floats = program.rows.nodes.hz.copy()
        self.log_gain: cp.Variable = program.log_gain
        self.input_hz: Floats = program.input_hz
        self.psi: Floats = program.psi
        self.rho: cp.Expression = program.rho
        self.noise_gain: cp.Expression = program.noise_gain
        self.constraints: list[cp.Constraint] = list(program.constraints)

    def __repr__(self) -> str:
        return f"<synth program: {self.hz.size} nodes, {self.input_hz.size} input frequencies>"

    def solve(
        self,
        objective: "cp.Expression | None" = None,
        constraints: Iterable["cp.Constraint"] = (),
    ) -> Optimum:
        """The least value of a convex `objective`, under these and the program's `constraints`.

        Without an objective it is the one of `minimize`. Without any change, the answer is that of
        `Result.optimum`. The variable holds the solution afterwards, so ``rho.value`` is its ρ.
        A program without a solution is no error: see `Optimum.status`.
        """
        import cvxpy as cp

        constraints = [*self.constraints, *_as_constraints(constraints)]
        is_unchanged = list(map(id, constraints)) == list(map(id, self._program.constraints))
        if objective is None and self._goal.function:
            raise InputError(
                "The problem's objective is a function, which the convex program does not cover; "
                "give solve an expression, such as cvxpy.sum(program.rho)."
            )
        if objective is None and is_unchanged:
            return self._limit()
        is_peak = objective is None and self._goal.objective == "sigma2"
        if objective is None:
            objective = cp.max(self.rho) if is_peak else self.noise_gain
        is_maximum = isinstance(objective, cp.Maximize)
        minimised = _as_objective(objective)
        try:
            with one_blas_thread():
                log_gain = self._program.solve(minimised, constraints)
        except SolverFailed:
            raise SynthError(_NO_SOLUTION) from None
        if log_gain is None:
            return self._infeasible()
        value = sigma2_of(minimised.value) if is_peak else minimised.value
        gain = np.exp(log_gain - log_gain[0])
        return Optimum(self.hz.copy(), gain, float(-value if is_maximum else value), Status.MET)

    def _limit(self) -> Optimum:
        with one_blas_thread():
            limit = solve_limit(self._table, self._goal)
        if limit.failed:
            raise SynthError(_NO_SOLUTION)
        optimum = optimum_of(limit)
        self.log_gain.value = np.log(optimum.gain) if optimum else None
        return optimum or self._infeasible()

    def _infeasible(self) -> Optimum:
        return Optimum(self.hz.copy(), np.full(self.hz.size, np.nan), math.inf, Status.INFEASIBLE)


@or_problem
def program(
    loop: Loop,
    spec: Spec,
    *,
    minimize: Objective = "noise",
    constraint: BoundForm = "psi",
    harmonics: Harmonics = "both",
) -> Program:
    """The convex program whose solution is the limit, to extend and solve with cvxpy.

    A `Problem` may stand for `loop` and `spec`. The options are those of `design`.

    Examples
    --------
    >>> import synth
    >>> program = synth.program(synth.example("spider"), constraint="sigma2", harmonics="hosidf")
    >>> round(program.solve().value, 3)
    0.368
    """
    spec = complete_spec(loop, spec)
    options = {"minimize": minimize, "constraint": constraint, "harmonics": harmonics, "seed": 0}
    with one_blas_thread():
        return Program(DesignContext(copy.deepcopy(loop), spec, options))


def _as_objective(objective: Any) -> "cp.Expression":
    """The expression to minimise."""
    import cvxpy as cp

    if isinstance(objective, cp.Minimize | cp.Maximize):
        objective = objective.expr if isinstance(objective, cp.Minimize) else -objective.expr
    if not (isinstance(objective, cp.Expression) and objective.is_scalar()):
        raise InputError(
            "The objective must be one cvxpy number, such as cvxpy.sum(program.rho). A function "
            "of the design is for synth.design."
        )
    if not objective.is_convex():
        raise InputError(
            "The objective is not convex by cvxpy's rules; build it from sums and maxima of "
            "program.rho with positive weights, or minimise it with synth.design."
        )
    return cp.sum(objective)


def _as_constraints(given: Any) -> list["cp.Constraint"]:
    import cvxpy as cp

    constraints = list(given) if isinstance(given, Iterable) else [given]
    for number, each in enumerate(constraints, 1):
        if not isinstance(each, cp.Constraint):
            raise InputError(
                f"Constraint {number} is a {type(each).__name__}; give cvxpy constraints, such as "
                "program.log_gain[program.hz >= 200] <= 0."
            )
        if not each.is_dcp():
            raise InputError(
                f"Constraint {number} is not convex by cvxpy's rules; program.rho and "
                "program.noise_gain can only have upper limits. synth.design takes any constraint."
            )
    return constraints


def fit(hz: ArrayLike, gain: ArrayLike, order: int = 4) -> Block:
    """A stable, minimum-phase, biproper filter of this order whose |F| is near `gain` at `hz`.

    It equals the gain at the lowest frequency, and has the least squared error in dB over the
    others. Its dampings are at least 0.05, unless the points are dense enough to show sharper
    roots. It knows no specification, so judge it with `verify`.

    Examples
    --------
    >>> hz = np.geomspace(0.1, 1e4, 100)
    >>> lead = fit(hz, abs((1 + 1j * hz / 10) / (1 + 1j * hz / 50)), order=1)
    >>> (abs(lead.roots) / (2 * np.pi)).round(2)
    array([10., 50.])
    """
    if not 1 <= (order := as_count("order", order)) <= MAX_ORDER:
        raise InputError(f"order is {order}; give 1 to {MAX_ORDER}.")
    hz, gain = _positive_numbers("hz", hz), _positive_numbers("gain", gain)
    if hz.size != gain.size:
        raise InputError(f"hz has {hz.size} values and gain has {gain.size}; give equally many.")
    if not hz.size:
        raise InputError(
            "hz is empty, as in the optimum of a result without a limit; fit the optimum of "
            "synth.program instead."
        )
    rising = np.argsort(hz)
    if np.any(np.diff(hz[rising]) == 0) or hz.size <= 2 * order:
        raise InputError(
            f"A fit of order {order} needs at least {2 * order + 1} frequencies; give each once."
        )
    with one_blas_thread():
        return closest_filter(hz[rising], gain[rising], order)


def _positive_numbers(name: str, given: ArrayLike) -> Floats:
    values = np.ravel(given)
    if values.dtype.kind not in "iuf" or not np.all((values > 1e-30) & (values < 1e30)):
        raise InputError(
            f"{name} must hold finite, real numbers above zero: frequencies in Hz, and |F| as a "
            "factor and not in dB. An optimum that is infeasible has no gain."
        )
    return values.astype(float)
