"""Tuning a whole controller, with and without resets, from the linear one that the user has."""

import copy
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from synth.errors import InputError
from synth.jobs import advice
from synth.jobs.arguments import as_count, or_problem
from synth.jobs.result import result_of
from synth.jobs.tuning import Tuning
from synth.jobs.tuning_problem import TuningProblem
from synth.loop.factor import Factor
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.spec import Spec
from synth.remarks import Remark
from synth.results.tuning import TunedController
from synth.runtime.progress import Progress, progress_share, reporting
from synth.runtime.threads import one_blas_thread
from synth.search.controllers.limit import LinearLimit
from synth.search.controllers.refinement import tuned_design
from synth.search.controllers.tuner import BUDGET_BY_ORDER, Budget, Tuner
from synth.search.refine import Design
from synth.verification.scatter import about_other_noise, scatter_of

# Two searches with other seeds end about this far apart, so a smaller lead says nothing.
_LEAST_SCATTER = 0.03


@or_problem
def tune(
    loop: Loop,
    spec: Spec | None = None,
    *,
    goal: str | None = None,
    order: int = 6,
    seed: int = 0,
    progress: Progress | None = None,
) -> Tuning:
    """The best linear and the best reset controller that add `order` states to the loop's `linear`.

    Both are held to `linear` and to every limit in `spec`, and are verified in the sampled loop
    with noise. `Tuning.lead` says whether resets beat even a linear controller of any order. Of
    reset controllers that are equal within the scatter, one that is proved stable is preferred.
    What the problem leaves out is assumed, and listed in `Tuning.assumptions`. After Ctrl-C it
    returns the best so far, with the status "unverified".

    A `Problem` may stand for `loop` and `spec`; its own goal and seed are then the defaults.

    Parameters
    ----------
    goal : str, optional
        A scenario's name and the figure to minimise, as in ``"move:settling_time"``. By default
        the RMS of a logged error, or else the RMS error under a random signal.
    order : {4, 6, 8}
        The `order` of a problem is that of its filter, and is not used here.
    seed : int
        The seed of the searches.
    progress : callable, optional
        A function that is called now and then with a short text and the share of the work done.

    Raises
    ------
    InputError, LoopError
        Limits that cannot be met are no error: see each controller's `status`.
    """
    if not (isinstance(loop, Loop) and isinstance(spec, Spec | None)):
        raise InputError(
            "Give a synth.Problem, or a synth.Loop and perhaps a synth.Spec. A file's problem is "
            "synth.load_problem(path)."
        )
    if not isinstance(order, numbers.Real) or order not in BUDGET_BY_ORDER:
        raise InputError(f"order is {order!r}; give 4, 6 or 8 states.")
    budget, seed = BUDGET_BY_ORDER[order], as_count("seed", seed)
    return tune_within(budget, loop, spec, goal, int(order), seed, progress)


def tune_within(
    budget: Budget,
    loop: Loop,
    spec: Spec | None,
    goal: str | None,
    order: int,
    seed: int,
    progress: Progress | None,
) -> Tuning:
    """`tune`, with this `budget` for its searches."""
    with one_blas_thread(), reporting(progress):
        return _tuning(budget, loop, spec, goal, order, seed)


def _tuning(
    budget: Budget, loop: Loop, spec: Spec | None, goal: str | None, order: int, seed: int
) -> Tuning:
    with progress_share(0.08, "Verifying the given controller"):
        task = TuningProblem(copy.deepcopy(loop), spec, goal)
        problem = Problem(task.loop, task.spec, {"goal": str(task.goal), "seed": seed})
        given = tuned_design(task.given, Factor(), task.goal)
        controllers: dict[str, Any] = {
            "given": verified_controller("given", given, problem, task.remarks)
        }
    tuner = Tuner(given, task.goal, order, seed, budget)
    assumptions = tuple(remark.text for remark in task.remarks)
    common: dict[str, Any] = {
        "problem": problem,
        "goal": str(task.goal),
        "order": order,
        "assumptions": assumptions,
    }
    rounds = 4 * budget.trial_rounds + 2 * budget.rounds
    try:
        with progress_share(0.25, "Searching for the linear controller", 2 * order):
            limit = tuner.search_linear()
        with progress_share(0.1, steps=3):
            tuner.verify_linear()
        rules = 2 if task.loop.sensor.quantum else 1
        with progress_share(0.27, "Searching for the reset controller", 1.3 * rules * rounds):
            tuner.search_reset()
        with progress_share(0.15, steps=1):
            tuner.verify_reset()
        with progress_share(0.04):
            tuner.prefer_proved(scatter := _scatter(tuner))
        for name in ("linear", "reset"):
            with progress_share(0.04):
                controllers[name] = _best_so_far(name, tuner, problem, task.remarks)
        return _compared(common | controllers | {"scatter": scatter}, tuner, limit)
    except KeyboardInterrupt:
        for name in {"linear", "reset"} - controllers.keys():
            controllers[name] = _best_so_far(name, tuner, problem, task.remarks)
        return Tuning(**common, **controllers, scatter=_LEAST_SCATTER, was_interrupted=True)


def _scatter(tuner: Tuner) -> float:
    verdicts = [design.verdict for design in tuner.best.values()]
    return max(_LEAST_SCATTER, scatter_of(verdicts, tuner.goal))


def _compared(fields: Mapping[str, Any], tuner: Tuner, limit: LinearLimit) -> Tuning:
    """The tuning with these `fields` and the `limit`, and what other signals show of the lead."""
    linear = fields["linear"]
    if linear.met and limit.value is not None and linear.goal < limit.value:
        limit = LinearLimit(None, "a verified linear controller is below the program's optimum")
    tuning = Tuning(**fields, linear_limit=limit.value, _why_no_limit=limit.reason)
    if tuning.lead == "none" or not linear.met:
        return tuning
    warnings = about_other_noise(
        tuner.best["linear"].verdict, tuner.best["reset"].verdict, tuner.goal
    )
    return replace(tuning, warnings=tuple(each.text for each in warnings))


def _best_so_far(
    name: str, tuner: Tuner, problem: Problem, remarks: Sequence[Remark]
) -> TunedController:
    if design := tuner.best.get(name):
        left_out = advice.about_left_out(tuner.left_out[name])
        return verified_controller(name, design, problem, [*remarks, *left_out])
    if leader := tuner.leaders.get(name):
        own = _with_loop(problem, leader.factor.applied_to(problem.loop))
        return TunedController(name, "unverified", leader.goal, leader.factor, own, None)
    return TunedController(name, "unverified", None, Factor(), None, None)


def verified_controller(
    name: str, design: Design, problem: Problem, remarks: Sequence[Remark]
) -> TunedController:
    verdict = design.verdict
    own = _with_loop(problem, verdict.evidence.given.loop)
    result = result_of(own, verdict, advice.failures(verdict), design.family, remarks)
    return TunedController(name, result.status.value, design.objective, design.factor, own, result)


def _with_loop(problem: Problem, loop: Loop) -> Problem:
    harmonics = "simulated" if loop.reset else "hosidf"
    return Problem(loop, problem.spec, {**problem.design, "harmonics": harmonics})
