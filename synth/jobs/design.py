"""Designing a filter, and verifying one that was tuned by hand."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from synth.choices import BoundForm, Harmonics, Objective, Shaping
from synth.errors import InputError
from synth.families.family import Family
from synth.families.space import Parameters, require_valid
from synth.jobs import advice
from synth.jobs.arguments import (
    FilterLike,
    about_stated,
    as_constraints,
    as_count,
    as_family,
    as_filters,
    as_parameters,
    complete_spec,
    or_problem,
    require_choice,
    with_assumed_bound,
    with_constraints,
)
from synth.jobs.cures import Cure, first_that_works
from synth.jobs.dwell_advice import dwell_cures
from synth.jobs.result import Result, about_not_judged, result_of
from synth.jobs.shapes import SHAPES, DesignContext, Shape
from synth.linear.block import Block
from synth.loop.constraint import Constraint, with_functions
from synth.loop.functions import FunctionOfDesign
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.spec import Spec
from synth.remarks import Remark
from synth.requirements import judge
from synth.results.optimum import Optimum
from synth.runtime.progress import Progress, progress_share, reporting
from synth.runtime.threads import one_blas_thread
from synth.search.filters.relaxations import Relaxations
from synth.search.filters.structures import Structures
from synth.search.refine import Design
from synth.verification.checks import Status
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict

# A verification reports progress for each scenario, and about this many times for its other work.
_STEPS_BESIDE_SCENARIOS = 4


@or_problem
def design(
    loop: Loop,
    spec: Spec,
    *,
    family: str | Family = "auto",
    order: int | None = None,
    shape: Shaping = "filter",
    minimize: Objective | FunctionOfDesign = "noise",
    subject_to: Sequence[Constraint] = (),
    constraint: BoundForm = "psi",
    harmonics: Harmonics = "both",
    parameters: Parameters | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """The best stable, minimum-phase filter of a family: verified, and compared with the optimum.

    A `Problem` may stand for `loop` and `spec`; its own options are then the defaults.

    Parameters
    ----------
    family : {"auto", "notch", "leadlag", "freeform"} or Family
        ``"auto"`` gives a notch if one meets the specification, else free-form of the least
        order up to 8 that does.
    order : int, optional
        The most states that F may have. By default 2, and 4 for free-form.
    shape : {"filter", "trigger", "both"}
        What to design: F, a factor on the trigger filter, or that factor and then F.
    minimize : {"noise", "sigma2"} or callable
        What to minimise: the noise gain, the peak of σ₂, or a function of the design. That gets
        an object with ``gain(hz)``, ``sigma2(hz)``, ``noise_gain`` and ``parameters``, and returns
        a number. Of an array, the highest value is minimised.
    subject_to : sequence of Constraint
        Limits on such functions, besides those of the specification.
    constraint : {"psi", "sigma2"}
        What to impose: the paper's sufficient condition Ψ, or the bound on σ₂ itself.
    harmonics : {"both", "hosidf", "simulated"}
        Which σ₂ must meet the bound: by the paper's formula ("hosidf"), simulated, or both.
    parameters : mapping, optional
        The parameters of the family to fix at a value or to keep within (lowest, highest).
    seed : int
        The seed for the random starting points of the search.
    progress : callable, optional
        A function that is called now and then with a short text and the share of the work done.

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
    spec, parameters = complete_spec(loop, spec), as_parameters(parameters)
    require_choice("shape", shape, Shaping)
    order = None if order is None else as_count("order", order)
    options = {"minimize": minimize, "constraint": constraint, "harmonics": harmonics, "seed": seed}
    context = DesignContext(copy.deepcopy(loop), spec, options | {"subject_to": subject_to})
    automatic = family == "auto" and not parameters
    default_family = "freeform" if automatic else "notch"
    chosen = as_family(default_family if family == "auto" else family)
    states = chosen.orders[0] if order is None else order
    require_valid(chosen, states, context.room, parameters)
    structures = (
        Structures.automatic(order) if automatic else Structures(((chosen, states),), parameters)
    )
    asked = {"family": "auto" if automatic else chosen.name, "order": order}
    with one_blas_thread(), reporting(progress):
        return designed(SHAPES[shape](context, structures), asked, seek_cures=True)


def designed(shape: Shape, options: Mapping[str, Any], *, seek_cures: bool) -> Result:
    """Design, judge and advise. The result records `options` beside those of the context."""
    context = shape.context
    with progress_share(0.75, steps=3):
        design, relaxations = shape.design(seek_cures)
    verdict, optimum = design.final_verdict, shape.limit  # that of the convex program
    recorded = {**options, **context.problem.design, "parameters": shape.structures.parameters}
    problem = replace(context.problem, design={**recorded, **shape.recorded_options})
    if verdict.met:
        sentences = shape.advice_if_met(design)
    else:
        sentences = advice.shortfall(design, relaxations, optimum)
    if seek_cures:
        with progress_share(0.2, None if verdict.met else "Trying cures"):
            sentences += _working_cures(shape, design, relaxations)
    sentences += advice.about_missing_rate(verdict.evidence.tuned, problem)
    if optimum.failed and not context.goal.function:
        sentences.append(advice.LIMIT_UNKNOWN)
    remarks = advice.about_left_out(context.goal.left_out(context.given))
    remarks += advice.about_functions(verdict, context.goal)
    result = result_of(problem, verdict, sentences, design.family, remarks)
    status = Status.INFEASIBLE if optimum.infeasible and not verdict.met else result.status
    result = with_objective(result, context, verdict, shape.best_possible(design))
    return replace(result, status=status)


def with_objective(
    result: Result, context: DesignContext, verdict: Verdict, optimum: Optimum
) -> Result:
    """`result` with the objective of the `context`, its value in this `verdict`, and its limit."""
    goal = context.goal
    return replace(
        result,
        objective=goal.objective,
        objective_value=goal.objective_in(verdict),
        limit=optimum.value,
        optimum=optimum,
    )


def _working_cures(shape: Shape, design: Design, relaxations: Relaxations) -> list[str]:
    """The sentences of the changes with which a new design meets everything.

    For a design that is met, there is at most a dwell that makes it hold in the draws.
    """
    if advice.is_cured_by_simulation(design, relaxations):
        return []
    dwells = [] if shape.limit.infeasible else dwell_cures(design.final_verdict, may_redesign=True)
    by_dwell = first_that_works(dwells, shape.is_met_after)
    if by_dwell or design.verdict.met or design.final_verdict.met:
        return by_dwell  # it gives up nothing that was asked, as the other cures do
    if relaxations.designer.place.peak(Block()) == 0:  # without harmonics there is no search
        return []
    proposed = advice.proposed_cures(design, relaxations)
    # Another shape would give the user's functions another meaning.
    if not shape.context.goal.has_functions and (other := shape.other_shape()):
        proposed.append([other])
    working = [text for each in proposed for text in first_that_works(each, shape.is_met_after)]
    return advice.offered(working, design, relaxations)


@or_problem
def verify(
    loop: Loop,
    spec: Spec,
    filter: FilterLike | None = None,
    *,
    trigger: FilterLike | None = None,
    harmonics: Harmonics = "both",
    subject_to: Sequence[Constraint] = (),
) -> Result:
    """Judge a filter against the bound on σ₂ itself and against every limit.

    A problem with limits on the whole controller, as `tune` writes it, needs no filter, and may be
    linear.

    Parameters
    ----------
    filter : expression, Block, python-control system or Result
        The filter F: biproper, stable, minimum-phase, of any scale. A result brings its trigger.
    trigger : expression, Block, python-control system or Result, optional
        The whole C_s, in place of the loop's. It is compared with the loop as given.
    harmonics : {"both", "hosidf", "simulated"}
    subject_to : sequence of Constraint
        As in `design`.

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
    judges_controller = isinstance(spec, Spec) and bool(spec.controller_limits)
    if filter is None and trigger is None and not judges_controller:
        raise InputError("There is nothing to verify; give a filter, a trigger, or both.")
    filters, subject_to = as_filters(filter, trigger), as_constraints(subject_to, may_be_saved=True)
    has_filters = bool(filters.filter.block.roots.size or filters.trigger)
    remarks = about_stated(filter, trigger)
    with one_blas_thread():
        if judges_controller and isinstance(loop, Loop):
            spec, assumed = with_assumed_bound(loop, spec, loop.sample_rate)
            remarks += assumed if loop.reset else []
        spec = complete_spec(loop, spec, may_be_linear=judges_controller and not has_filters)
        given = GivenLoop(copy.deepcopy(loop), spec)
        return verified(given, filters, harmonics, remarks, subject_to, seek_cures=True)[0]


def verified(
    given: GivenLoop,
    filters: Filters,
    harmonics: Harmonics,
    remarks: Sequence[Remark] = (),
    subject_to: Sequence[Constraint] = (),
    *,
    seek_cures: bool = False,
) -> tuple[Result, Verdict]:
    """The result and verdict for the user's own `filters`, with any `remarks` on their form."""
    if given.loop.reset is None:
        harmonics = "hosidf"  # there are no resets to simulate
    steps = len(given.spec.scenarios) + _STEPS_BESIDE_SCENARIOS
    with progress_share(0.45, steps=steps):
        terms = Terms(given.spec, harmonics, subject_to=with_functions(subject_to))
        verdict = judge(Evidence.of(given, filters, terms))

    def is_met_after(cure: Cure) -> bool:
        return cure.is_confirmed_by(judge(verdict.evidence.in_loop(cure.loop or given.loop)))

    problem = Problem(
        given.loop, given.spec, with_constraints({"harmonics": harmonics}, subject_to)
    )
    sentences = advice.failures(verdict)
    if seek_cures and given.loop.reset is not None:
        with progress_share(0.15):
            sentences += first_that_works(dwell_cures(verdict, may_redesign=False), is_met_after)
    remarks = [*remarks, *about_not_judged(subject_to)]
    with progress_share(0.4, steps=steps):
        return result_of(problem, verdict, sentences, "given", remarks), verdict
