"""Tuning a whole controller, with and without resets, from the linear one that the user has."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from synth.errors import InputError
from synth.jobs import advice
from synth.jobs.arguments import as_count, or_problem
from synth.jobs.result import result_of
from synth.jobs.tuning import TunedController, Tuning
from synth.jobs.tuning_problem import TuningProblem
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.spec import Spec
from synth.remarks import Remark
from synth.runtime.progress import Progress, progress_share, reporting
from synth.runtime.threads import one_blas_thread
from synth.search.tuning.tuned import Tuned, judged
from synth.search.tuning.tuner import Tuner
from synth.verification.checks import Status
from synth.verification.scatter import about_other_noise, scatter_of

# Two searches with other seeds end about this far apart, so a smaller lead says nothing.
_LEAST_SCATTER = 0.03


@or_problem
def tune(
    loop: Loop,
    spec: Spec | None = None,
    *,
    goal: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Tuning:
    """The best linear and the best reset controller that add four states to the loop's `linear`.

    Both are held to `linear` and to every limit in `spec`, and are verified in the sampled loop
    with noise. What the problem leaves out is assumed, and listed in `Tuning.assumptions`. After
    Ctrl-C it returns the best so far, with the status "unverified".

    A `Problem` may stand for `loop` and `spec`; its own goal and seed are then the defaults.

    Parameters
    ----------
    goal : str, optional
        A scenario's name and the figure to minimise, as in ``"move:settling_time"``. By default
        the RMS error under a random signal.
    seed : int
        The seed of the search.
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
    seed = as_count("seed", seed)
    with one_blas_thread(), reporting(progress):
        with progress_share(0.05, "Verifying the given controller"):
            task = TuningProblem(copy.deepcopy(loop), spec, goal)
            problem = Problem(task.loop, task.spec, {"goal": str(task.goal), "seed": seed})
            given = judged(task.given, Factor(), task.goal)
            controllers: dict[str, Any] = {
                "given": _controller("given", given, problem, task.remarks)
            }
        tuner = Tuner(given, task.goal, seed)
        assumptions = tuple(remark.text for remark in task.remarks)
        common: dict[str, Any] = {
            "problem": problem,
            "goal": str(task.goal),
            "assumptions": assumptions,
        }
        try:
            with progress_share(0.88):
                tuner.run()
            for name in ("linear", "reset"):
                with progress_share(0.03):
                    controllers[name] = _controller(name, tuner.best[name], problem, task.remarks)
            return _compared(common | controllers, tuner, task.goal)
        except KeyboardInterrupt:
            for name in {"linear", "reset"} - controllers.keys():
                controllers[name] = _controller(name, tuner.best.get(name), problem, task.remarks)
            return Tuning(**common, **controllers, scatter=_LEAST_SCATTER, was_interrupted=True)


def _compared(fields: Mapping[str, Any], tuner: Tuner, goal: TuningGoal) -> Tuning:
    """The tuning with these `fields`, and with what other signals show of the lead."""
    linear, reset = (tuner.best[name].verdict for name in ("linear", "reset"))
    scatter = max(_LEAST_SCATTER, scatter_of(filter(None, (linear, reset)), goal))
    tuning = Tuning(**fields, scatter=scatter)
    if tuning.best != "reset" or linear is None or reset is None:
        return tuning
    return replace(
        tuning, warnings=tuple(each.text for each in about_other_noise(linear, reset, goal))
    )


def _controller(
    name: str, tuned: Tuned | None, problem: Problem, assumptions: Sequence[Remark]
) -> TunedController:
    if tuned is None:  # its search had not begun
        return TunedController(name, "unverified", None, Factor(), None, None)
    verdict, result, status = tuned.verdict, None, "unverified"
    harmonics = "simulated" if tuned.factor.cglp else "hosidf"
    loop = verdict.evidence.given.loop if verdict else tuned.factor.applied_to(problem.loop)
    own = Problem(loop, problem.spec, {**problem.design, "harmonics": harmonics})
    if verdict:
        verdict_status = Status.MET if verdict.met else Status.NOT_MET
        family = "freeform" if tuned.factor.filter_expression else "none"
        failures = advice.failures(verdict)
        result = result_of(own, verdict, verdict_status, failures, family, assumptions)
        status = verdict_status.value
    return TunedController(name, status, tuned.goal, tuned.factor, own, result)
