"""Why a specification is not met, and what would meet it."""

import math

import numpy as np

from synth.model.block import Block
from synth.model.scenario import LIMIT_KEYS, is_unit_step
from synth.model.spec import Spec, bound_points
from synth.records.problem import Problem
from synth.report.summary import only_the_formula_objects, where
from synth.report.tables import percent
from synth.requirements import requirement_of
from synth.synthesis.cures import Cures, FilterCures
from synth.synthesis.designer import Design
from synth.synthesis.limit import Limit
from synth.verification.evidence import Terms
from synth.verification.verdict import Verdict

OTHER_SHAPE = {
    "trigger": "A filter in the trigger meets it, with no inverse: use --shape trigger.",
    "filter": "A filter F around the reset element meets it: use --shape filter.",
}


def failures(verdict: Verdict) -> list[str]:
    """A sentence for each check that fails."""
    several_plants = len(verdict.margins) > 1
    return [
        requirement_of(check.name).failure(check, where(check, several_plants))
        for check in verdict.failed
    ]


def shortfall(
    design: Design, failures: list[str], cures: Cures, limit: Limit, *, thorough: bool
) -> list[str]:
    """The `failures` and their cures: unless `thorough`, only those that take no search."""
    verdict, spec = design.verdict, cures.goal.spec
    if thorough and cures.is_by_simulation(design):
        return [
            _formula_objects(verdict),
            *failures,
            *_beyond_any_filter(limit, cures.goal.terms),
        ]
    if any(math.isinf(check.achieved) for check in verdict.failed):
        return failures
    found = failures + _beyond_any_filter(limit, cures.goal.terms)
    only_noise = [failed.name for failed in verdict.failed] == ["noise_gain"]
    if only_noise:
        needed = _rounded_up(verdict.achieved("noise_gain"))
        found.append(
            f"Only the noise gain stands in this filter's way: raise noise_gain_max to {needed:g}."
        )
    if scale := cures.bound_scale(design):
        found.append(
            "Within all the limits, this family and order can meet a sigma2_max of "
            f"{_scaled_bound(spec, scale)}."
        )
    if not thorough:
        return found
    if nearest := cures.nearest_scenarios:
        found.append(f"It is met if you set {_changes(spec, nearest.spec)}.")
    elif any(check.scenario for check in verdict.checks):
        found.append(
            "The search also holds the scenarios' limits. Without them it may come nearer, though "
            "lifting them alone was not found to be enough."
        )
    for requirement, needed in ({} if only_noise else cures.looser_limits(design)).items():
        found.append(
            f"The {requirement.label} is in the way: relax {requirement.key}. "
            f"It is met with {requirement.key} = {_rounded_up(needed):g}."
        )
    if rung := cures.freer_rung():
        found.append(f"A freer filter meets it: use --family {rung[0].name} --order {rung[1]}.")
    return found + (_other_bounds(cures) if isinstance(cures, FilterCures) else [])


def _formula_objects(verdict: Verdict) -> str:
    assert only_the_formula_objects(verdict.checks)
    true = next(check for check in verdict.checks if check.name == "sigma2_simulated")
    return (
        f"Only the formula objects. In the true loop σ₂ is {percent(true.achieved)} against the "
        f"{percent(true.asked)} asked, and where the two differ the simulation is the one to "
        "trust: use --harmonics simulated."
    )


def _changes(spec: Spec, looser: Spec) -> str:
    """The scenarios' limits that differ, as they would be typed."""
    changes = []
    for old, new in zip(spec.scenarios, looser.scenarios, strict=True):
        for name, limit in new.limits.items():
            if limit != old.limits[name]:
                text = f'"{limit}"' if limit.relative else str(limit)
                has_flag = is_unit_step(new) and name == "settling_time"
                flag = f" (--settling-max {limit})" * has_flag
                changes.append(f"{LIMIT_KEYS[name]} = {text} in '{new.name}'{flag}")
    return " and ".join(changes)


def _beyond_any_filter(limit: Limit, terms: Terms) -> list[str]:
    if not limit.infeasible:
        return []
    under = " under Ψ" * (terms.by_psi and terms.harmonics != "simulated")
    text = f"No filter of any order meets this specification{under}."
    scale = limit.nearest_scale
    if scale and scale * bound_points(terms.spec)[:, 1].max() <= 1:
        bound = _scaled_bound(terms.spec, scale)
        text += f" The least that a filter of unlimited order can meet is {bound}."
    return [text]


def _other_bounds(cures: FilterCures) -> list[str]:
    found = []
    if cures.without_psi:
        found.append(
            "Ψ is what stands in the way. It is sufficient for the bound but not necessary, and "
            "σ₂ itself can be met: use --constraint sigma2."
        )
    if cures.true_design:
        found.append("In the true loop the bound can be met: use --harmonics simulated.")
    return found


def about_corners(blocks: list[Block], problem: Problem) -> list[str]:
    """Without a sample rate the search may use corners that the controller cannot run."""
    highest_hz = max(abs(block.roots).max(initial=0) for block in blocks) / (2 * np.pi)
    if problem.loop.sample_rate or highest_hz <= (problem.spec.noise_bandwidth or np.inf):
        return []
    return [
        f"The design has a corner at {highest_hz:.0f} Hz, above the noise bandwidth. For a sampled "
        "controller, give its sample_rate under [loop] to keep the corners well below Nyquist."
    ]


def _scaled_bound(spec: Spec, scale: float) -> str:
    if isinstance(spec.sigma2_max, tuple):
        return f"{_rounded_up(scale):g} times the present one"
    return percent(_rounded_up(scale * float(spec.bound(1.0))))


def _rounded_up(value: float) -> float:
    """To three digits, and upward so that the advice works when it is followed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return round(math.ceil(value / unit) * unit, 12)
