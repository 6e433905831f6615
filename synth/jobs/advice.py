"""Why a specification is not met, and what would meet it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.jobs.cures import Cure
from synth.linear.block import Block, highest_corner_hz
from synth.linear.values import rounded_up
from synth.loop.constraint import Constraint
from synth.loop.functions import has_read
from synth.loop.problem import Problem
from synth.loop.scenario import LIMIT_KEYS, is_unit_step
from synth.loop.spec import Spec, bound_points
from synth.presentation.text.summary import fails_only_by_formula, where
from synth.presentation.text.tables import percent
from synth.remarks import Remark, warning
from synth.requirements import REQUIREMENTS, requirement_of
from synth.requirements.functions import VerifiedResponses
from synth.requirements.requirement import Requirement
from synth.search.filters.goal import Goal
from synth.search.filters.limit import Limit
from synth.search.filters.relaxations import BINDING, Relaxations
from synth.search.filters.structures import Structures
from synth.search.refine import Design
from synth.verification.evidence import Terms
from synth.verification.verdict import Verdict
from synth.wording import Kind

# A new search differs from the one that gave a value, so a value that fails is raised this much.
_RETRY_FACTOR = 1.05


NO_FILTER_NEEDED = "No filter needed: the loop meets the bound as it is."
FILTER_NOT_NEEDED_FOR_BOUND = "No filter needed for the bound: this one lowers σ₂ further."
LIMIT_UNKNOWN = "The limit is unknown, since the convex solver failed; the design stands."

USE_TRIGGER = Cure(
    "A filter in the trigger meets it, with no inverse: use --shape trigger.", shape="trigger"
)
USE_FILTER = Cure(
    "A filter F around the reset element meets it: use --shape filter.", shape="filter"
)
_WITHOUT_PSI = Cure(
    "Only Ψ cannot be met. It is sufficient for the bound but not necessary, and σ₂ itself "
    "can be met: use --constraint sigma2.",
    options={"constraint": "sigma2"},
)
_BY_SIMULATION = Cure(
    "In the true loop the bound can be met: use --harmonics simulated.",
    options={"harmonics": "simulated"},
)


def failures(verdict: Verdict) -> list[str]:
    """A sentence for each check that fails."""
    several_plants = len(verdict.margins) > 1
    return [
        requirement_of(check.name).failure(check, where(check, several_plants))
        for check in verdict.failed
    ]


def shortfall(design: Design, relaxations: Relaxations, limit: Limit) -> list[str]:
    """Sentences on what fails, and on whether any filter could do better."""
    verdict = design.final_verdict
    found = failures(verdict)
    if is_cured_by_simulation(design, relaxations):
        found.insert(0, _met_only_in_simulation(verdict))
    if not _has_infinite_failure(verdict):
        found += _about_infeasibility(limit, relaxations.goal.terms)
    return found


def is_cured_by_simulation(design: Design, relaxations: Relaxations) -> bool:
    """Whether `design` was made for the simulated σ₂ alone, and fails only by the formula."""
    return (
        fails_only_by_formula(design.final_verdict.checks)
        and design is relaxations.design_by_simulation
    )


def _has_infinite_failure(verdict: Verdict) -> bool:
    return any(math.isinf(check.achieved) for check in verdict.failed)


def proposed_cures(design: Design, relaxations: Relaxations) -> list[list[Cure]]:
    """The untried cures that the estimates suggest. Each inner list holds alternatives."""
    verdict, spec = design.final_verdict, relaxations.goal.spec
    if _has_infinite_failure(verdict):
        return []
    proposed = []
    if [check.name for check in verdict.failed] == ["noise_gain"]:
        proposed.append(_more_noise_gain(spec, verdict.achieved("noise_gain")))
        looser_limits = {}
    else:
        looser_limits = relaxations.looser_limits(design)
    if scale := relaxations.bound_scale(design):
        proposed.append(_looser_bound(spec, scale))
    if nearest := relaxations.nearest_scenarios:
        proposed.append(
            [Cure(f"It is met if you set {_changes(spec, nearest.spec)}.", nearest.spec)]
        )
    proposed += [_looser_limit(spec, *limit) for limit in looser_limits.items()]
    proposed += _without_own_constraints(relaxations.goal.terms.subject_to, verdict)
    if structure := relaxations.structure_with_more_freedom():
        held = ", without the held parameters," if relaxations.structures.parameters else ""
        family, order = structure
        flags = f"--family {family.name} --order {order}"
        text = f"A filter with more freedom{held} meets it: use {flags}."
        proposed.append([Cure(text, structures=Structures((structure,)))])
    if relaxations.is_met_without_psi:
        proposed.append([_WITHOUT_PSI])
    if relaxations.design_by_simulation:
        proposed.append([_BY_SIMULATION])
    return proposed


def offered(working: list[str], design: Design, relaxations: Relaxations) -> list[str]:
    """The sentences of the cures that were found to work, or one saying that none does."""
    found, verdict = list(working), design.final_verdict
    if _has_infinite_failure(verdict):
        return found
    if not found:
        found.append("None of the single changes that were tried meets the whole specification.")
    if any(check.scenario for check in verdict.checks) and not relaxations.nearest_scenarios:
        found.append(
            "The search also holds the scenarios' limits. Without them it may come nearer, though "
            "lifting them alone was not found to be enough."
        )
    return found


def _values_to_try(value: float) -> list[float]:
    return [rounded_up(value), rounded_up(_RETRY_FACTOR * value)]


def _more_noise_gain(spec: Spec, needed: float) -> list[Cure]:
    return [
        Cure(
            f"Only the noise gain is too high: raise noise_gain_max to {value:g}.",
            replace(spec, noise_gain_max=value),
        )
        for value in _values_to_try(needed)
    ]


def _without_own_constraints(
    subject_to: Sequence[Constraint], verdict: Verdict
) -> list[list[Cure]]:
    """A cure for each of the user's constraints that fails or binds."""
    tight = {check.name for check in verdict.checks if check.utilisation > BINDING}
    return [
        [
            Cure(
                f"It is met without the constraint '{each.name}'.",
                options={"subject_to": [other for other in subject_to if other is not each]},
            )
        ]
        for each in subject_to
        if each.name in tight
    ]


def _looser_limit(spec: Spec, requirement: Requirement, needed: float) -> list[Cure]:
    return [
        Cure(
            f"The limit on the {requirement.label} is too tight: relax {requirement.key}. "
            f"It is met with {requirement.key} = {value:g}.",
            requirement.with_limit(spec, value),
        )
        for value in _values_to_try(needed)
    ]


def _looser_bound(spec: Spec, scale: float) -> list[Cure]:
    bounds = [_scaled_bound(spec, factor) for factor in (scale, _RETRY_FACTOR * scale)]
    return [
        Cure(
            f"Within all the limits, this family and order can meet a sigma2_max of {words}.",
            looser,
        )
        for words, looser in filter(None, bounds)
    ]


def _met_only_in_simulation(verdict: Verdict) -> str:
    simulated = next(check for check in verdict.checks if check.name == "sigma2_simulated")
    return (
        f"The bound is met in simulation but not by the formula. The simulated σ₂ is "
        f"{percent(simulated.achieved)} against the {percent(simulated.asked)} asked, and where "
        "the two differ the simulation is the one to trust: use --harmonics simulated."
    )


def _changes(spec: Spec, looser: Spec) -> str:
    """The scenarios' limits that differ, as they would be typed."""
    changes = []
    for old, new in zip(spec.scenarios, looser.scenarios, strict=True):
        for name, limit in new.limits.items():
            if limit != old.limits[name]:
                text = f'"{limit}"' if limit.relative else str(limit)
                has_flag = is_unit_step(new) and name == "settling_time"
                flag = f" (--settling-max {limit})" if has_flag else ""
                changes.append(f"{LIMIT_KEYS[name]} = {text} in '{new.name}'{flag}")
    return " and ".join(changes)


def _about_infeasibility(limit: Limit, terms: Terms) -> list[str]:
    if not limit.infeasible:
        return []
    under = " under Ψ" if terms.by_psi and terms.harmonics != "simulated" else ""
    text = f"No filter of any order meets this specification{under}."
    has_limits = any(scenario.limits for scenario in terms.spec.scenarios)
    aside = ", apart from the scenarios' limits" if has_limits else ""
    if limit.nearest_scale and (least := _scaled_bound(terms.spec, limit.nearest_scale)):
        text += f" The least that a filter of unlimited order can meet is {least[0]}{aside}."
    return [text]


def about_missing_rate(blocks: list[Block], problem: Problem) -> list[str]:
    """Advice to give a sample rate, if there is none and a corner is above the noise bandwidth."""
    highest_hz = highest_corner_hz(blocks)
    if problem.loop.sample_rate or highest_hz <= (problem.spec.noise_bandwidth or np.inf):
        return []
    return [
        f"The design has a corner at {highest_hz:.0f} Hz, above the noise bandwidth. For a sampled "
        "controller, give its sample_rate under [loop] to keep the corners well below Nyquist."
    ]


def about_functions(verdict: Verdict, goal: Goal) -> list[Remark]:
    """A warning if a function reads the gain of F in a design that has only a trigger filter."""
    filters, responses = verdict.evidence.filters, VerifiedResponses(verdict.evidence)
    if filters.trigger is None or filters.filter.block.roots.size:
        return []
    for function in filter(None, [goal.function, *(c.function for c in goal.terms.subject_to)]):
        function(responses)
    return [warning(Kind.GAIN_WITHOUT_F)] if has_read(responses, "gain") else []


def about_left_out(constraints: Iterable[Constraint]) -> list[Remark]:
    """A warning on each constraint that a search could not keep, since it has no estimate."""
    remarks, labels = [], {name: text for req in REQUIREMENTS for name, text in req.labels.items()}
    for each in constraints:
        label = labels.get(each.figure_name) or labels.get(each.name, each.name)
        place = f" in '{each.scenario.name}'" if each.scenario else ""
        remarks.append(warning(Kind.LEFT_OUT_OF_SEARCH, figure=label + place))
    return remarks


def _scaled_bound(spec: Spec, scale: float) -> tuple[str, Spec] | None:
    """The bound times `scale`, rounded up: in words, and in `spec`. None if that is above 1."""
    bound: float | Floats
    if isinstance(spec.sigma2_max, tuple):
        bound = bound_points(spec) * [1, rounded_up(scale)]
        words, highest = f"{rounded_up(scale):g} times the present one", bound[:, 1].max()
    else:
        bound = highest = rounded_up(scale * float(spec.bound(1.0)))
        words = percent(bound)
    return (words, replace(spec, sigma2_max=bound)) if highest <= 1 else None
