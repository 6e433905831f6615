"""Why a specification is not met, and what to relax."""

import math

import numpy as np

from synth.model.block import Block
from synth.model.spec import Spec
from synth.records.problem import Problem
from synth.report.summary import LABELS, figure
from synth.report.tables import percent
from synth.synthesis.designer import Design
from synth.synthesis.inequalities import bound_scale
from synth.synthesis.limit import Limit
from synth.verification.verdict import Requirement, Verdict

_KEYS = {"noise_gain": "noise_gain_max", "jump_gain": "jump_gain_max"}


def failures(verdict: Verdict) -> list[str]:
    """A sentence for each requirement that fails."""
    return [_failure(requirement, len(verdict.margins) > 1) for requirement in verdict.failed]


def _failure(failed: Requirement, several_plants: bool) -> str:
    where = f" at {failed.hz:.4g} Hz" if failed.hz else ""
    where += f" with {failed.plant}" if failed.plant and several_plants else ""
    if math.isinf(failed.achieved):
        return (
            f"The loop has no steady state{where}, and no filter changes that. Retune the reset "
            "element or narrow the band; harmonics = hosidf designs by the formula regardless."
        )
    if failed.name == "psi":
        return f"|F|·max|F⁻¹| is {failed.achieved:.4g} times Ψ{where}."
    achieved, asked = (figure(failed.name, value) for value in (failed.achieved, failed.asked))
    side = "below" if failed.name == "min_damping" else "above"
    return f"The {LABELS[failed.name]} is {achieved}{where}, {side} the {asked} asked."


def remedies(design: Design, limit: Limit, spec: Spec) -> list[str]:
    """What would make a design that fell short succeed."""
    if math.isinf(design.verdict.peak.sigma2):
        return []
    found = []
    if limit.infeasible:
        keys = " or ".join(_KEYS.get(name, name) for name in limit.binding)
        under = " under Ψ" * any(one.name == "psi" for one in design.verdict.requirements)
        found.append(f"No filter of any order meets this specification{under}.")
        if limit.nearest_scale:
            bound = _scaled_bound(spec, limit.nearest_scale)
            found.append(f"The nearest bound that any filter can meet{under} is {bound}.")
        if keys:
            found.append(f"The limits that bind: relax {keys}.")
        else:
            found.append(
                "No limit on the filter binds: lowering σ₂ at one frequency raises it at another. "
                "Narrow the band, or loosen the bound where it matters least."
            )
    if [failed.name for failed in design.verdict.failed] == ["noise_gain"]:
        needed = _rounded_up(design.verdict.achieved("noise_gain"))
        found.append(
            f"Only the noise gain stands in this filter's way: raise noise_gain_max to {needed:g}."
        )
    if (nearest := design.nearest) and nearest.within_limits and nearest.bound_excess > 0:
        scale = bound_scale(spec, math.exp(nearest.bound_excess))
        found.append(
            f"Within all the limits, this family and order can meet a sigma2_max of "
            f"{_scaled_bound(spec, 1.005 * scale)}."
        )
    if design.met_without_psi:
        found.append(
            "Ψ is what stands in the way. It is sufficient for the bound but not necessary, and "
            "σ₂ itself can be met: use --constraint sigma2."
        )
    if limit.value is not None and not limit.infeasible:
        found.append("The limit does not rule out other filters: try a higher order, or freeform.")
    return found


def about_corners(filter: Block, problem: Problem) -> list[str]:
    """Without a sample rate the search may use corners that the controller cannot run."""
    highest_hz = abs(filter.roots).max(initial=0) / (2 * np.pi)
    if problem.loop.sample_rate or highest_hz <= (problem.spec.noise_bandwidth or np.inf):
        return []
    return [
        f"F has a corner at {highest_hz:.0f} Hz, above the noise bandwidth. For a sampled "
        "controller, give its sample_rate under [loop] to keep the corners well below Nyquist."
    ]


def _scaled_bound(spec: Spec, scale: float) -> str:
    if np.ndim(spec.sigma2_max):
        return f"{_rounded_up(scale):g} times the present one"
    return percent(_rounded_up(scale * float(spec.bound(1.0))))


def _rounded_up(value: float) -> float:
    """To three digits, and upward so that the advice works when it is followed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return round(math.ceil(value / unit) * unit, 12)
