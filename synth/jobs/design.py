"""Designing a filter, and verifying one that was tuned by hand."""

from collections.abc import Mapping
from typing import Any

from synth.choices import Constraint, Harmonics, Objective
from synth.families.family import Family
from synth.jobs import advice
from synth.jobs.arguments import (
    as_family,
    as_filter,
    complete_spec,
    require_choice,
    require_count,
    silently,
)
from synth.jobs.result import Result, result_of
from synth.model.loop import Loop, cases
from synth.model.spec import Spec
from synth.model.threads import one_thread
from synth.records.problem import Problem
from synth.records.status import Status
from synth.synthesis.designer import Design, Designer, Progress
from synth.synthesis.goal import Goal
from synth.synthesis.landscape import room_for
from synth.synthesis.shape import Parameters, require_valid
from synth.verification.verdict import judge


def design(
    loop: Loop,
    spec: Spec,
    *,
    family: str | Family = "auto",
    order: int | None = None,
    minimize: Objective = "noise",
    constraint: Constraint = "psi",
    harmonics: Harmonics = "both",
    parameters: Parameters | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """The best stable, minimum-phase filter of a family, verified, beside the best possible.

    Parameters
    ----------
    family : {"auto", "notch", "leadlag", "freeform"} or Family
        ``"auto"`` gives a notch if one meets the specification, else free-form of the least
        order up to 8 that does.
    order : int, optional
        The most states that F may have. By default 2, and 4 for free-form.
    minimize : {"noise", "sigma2"}
        The noise gain, or the peak of σ₂.
    constraint : {"psi", "sigma2"}
        The paper's sufficient condition Ψ, or the bound on σ₂ itself.
    harmonics : {"both", "hosidf", "simulated"}
        Whether the bound holds by the paper's formula, for the true hybrid response, or for both.
    parameters : mapping, optional
        Parameters of the family to fix at a value or to keep within (lowest, highest).
    seed : int
        Of the random part of the starts.
    progress : callable, optional
        Called now and then with a short text and the share of the work that is done.

    Raises
    ------
    InputError, LoopError
        A specification that cannot be met is no error: see `Result.status`.

    Examples
    --------
    >>> import synth
    >>> problem = synth.example("spider")
    >>> result = synth.design(problem.loop, problem.spec, family="notch", harmonics="hosidf")
    >>> result.status.value, round(result.noise_gain, 3)
    ('met', 1.037)
    """
    spec, progress, parameters = complete_spec(loop, spec), progress or silently, parameters or {}
    automatic = family == "auto" and not parameters
    chosen = as_family(("freeform" if automatic else "notch") if family == "auto" else family)
    states = chosen.orders[0] if order is None else order
    require_valid(chosen, states, room_for(spec, loop.sample_rate), parameters)
    options = {"minimize": minimize, "constraint": constraint, "harmonics": harmonics, "seed": seed}
    with one_thread():
        designer = designer_for(loop, spec, options, progress)
        wants_least_sigma2 = minimize == "sigma2" and not automatic
        found = designer.unfiltered(only_if_linear=wants_least_sigma2)
        if found is None and automatic:
            found = designer.simplest(order, progress)
        found = found or designer.design(chosen, states, parameters, progress)
    asked = {"family": "auto" if automatic else chosen.name, "order": order, **options}
    return designed(found, designer, Problem(loop, spec, asked | {"parameters": dict(parameters)}))


def designer_for(
    loop: Loop, spec: Spec, options: Mapping[str, Any], progress: Progress
) -> Designer:
    require_choice("minimize", options["minimize"], Objective)
    require_choice("constraint", options["constraint"], Constraint)
    require_choice("harmonics", options["harmonics"], Harmonics)
    require_count("seed", options["seed"])
    goal = Goal(spec, options["minimize"], options["constraint"])
    room = room_for(spec, loop.sample_rate)
    return Designer(cases(loop), goal, room, options["harmonics"], options["seed"], progress)


def designed(found: Design, designer: Designer, problem: Problem) -> Result:
    limit, verdict = designer.limit, found.verdict
    status, remarks = Status.MET, []
    if not verdict.met:
        status = Status.INFEASIBLE if limit.infeasible else Status.NOT_MET
        remarks = advice.failures(verdict) + advice.remedies(found, limit, problem.spec)
    elif found.filter.poles.size == 0:
        remarks = ["No filter needed: the loop meets the bound as it is."]
    elif designer.goal.objective == "sigma2" and designer.table.meets_unfiltered(problem.spec):
        remarks = ["No filter needed for the bound: this one lowers σ₂ further."]
    remarks += advice.about_corners(found.filter, problem)
    if limit.value is None and limit.nearest_scale is None and not limit.infeasible:
        remarks.append("The limit is unknown, since the convex solver failed; the design stands.")
    return result_of(
        problem,
        found.filter,
        verdict,
        status,
        remarks,
        found.family,
        designer.goal.objective,
        limit.value,
    )


def verify(loop: Loop, spec: Spec, filter: Any, *, harmonics: Harmonics = "both") -> Result:
    """Judge a filter against the bound on σ₂ itself and against every limit.

    Parameters
    ----------
    filter : expression, Block, python-control system or Result
        Biproper, stable and minimum-phase. Its scale does not matter.
    harmonics : {"both", "hosidf", "simulated"}

    Examples
    --------
    >>> import synth
    >>> problem = synth.example("spider")
    >>> papers = "notch(27.5, 6.79, 2.38)"
    >>> result = synth.verify(problem.loop, problem.spec, papers, harmonics="hosidf")
    >>> result.met, round(100 * result.sigma2_peak, 2)
    (True, 11.4)
    """
    require_choice("harmonics", harmonics, Harmonics)
    spec, block = complete_spec(loop, spec), as_filter(filter)
    with one_thread():
        verdict = judge(cases(loop), spec, block, harmonics)
    status = Status.MET if verdict.met else Status.NOT_MET
    problem = Problem(loop, spec, {"harmonics": harmonics})
    return result_of(problem, block, verdict, status, advice.failures(verdict), "given", None, None)
