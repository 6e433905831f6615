"""All that a design is held to, and `judge`, which gives the verdict."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from synth.loop.constraint import Constraint
from synth.loop.functions import not_saved
from synth.requirements.bound import Bound
from synth.requirements.controller import ControllerLimit, LoadStep, Recovers
from synth.requirements.functions import FunctionLimit
from synth.requirements.gains import GainRange, JumpGain, NoiseGain
from synth.requirements.requirement import Requirement
from synth.requirements.roots import Roots
from synth.requirements.scenarios import ScenarioLimits, Settles
from synth.requirements.trigger import ErrorPeak, PhaseMargin, SensitivityLoss, SensitivityPeak
from synth.verification.checks import Check, tightest
from synth.verification.evidence import Evidence, Terms
from synth.verification.verdict import Verdict

REQUIREMENTS: list[Requirement] = [
    Bound(),
    NoiseGain(),
    JumpGain(),
    GainRange(),
    Roots(),
    PhaseMargin(),
    SensitivityPeak(),
    SensitivityLoss(),
    ErrorPeak(),
    ControllerLimit("sine_error", "peak |e| under a sine"),
    ControllerLimit("actuator_noise", "actuator's noise"),
    ControllerLimit("base_sensitivity", "peak |S| without resets"),
    ControllerLimit("data_reliance", "reliance on uncertain data"),
    LoadStep("load_step", "error after a load step"),
    ScenarioLimits(),
    Settles(),
    Recovers(),
]


def judge(evidence: Evidence) -> Verdict:
    """The verdict on all requirements. A user is told "met" by this function alone."""
    return verdict_by(lambda requirement, evidence: requirement.measure(evidence), evidence)


def verdict_by(
    measure: Callable[[Requirement, Evidence], Iterable[Check]], evidence: Evidence
) -> Verdict:
    """The checks that `measure` gives. If all are met, also those that fail in discrete form."""
    has_resets, has_trigger = evidence.given.loop.reset is not None, bool(evidence.filters.trigger)
    requirements = _that_apply(evidence.terms, has_resets, has_trigger)
    checks = [check for requirement in requirements for check in measure(requirement, evidence)]
    if all(check.met for check in checks) and (discrete := evidence.discrete):
        again = (check for requirement in requirements for check in measure(requirement, discrete))
        checks += [replace(check, is_discrete=True) for check in again if not check.met]
    return Verdict(tuple(tightest(checks)), evidence)


def constraints_under(terms: Terms, *, has_resets: bool, has_trigger: bool) -> list[Constraint]:
    """The constraints of all requirements on a loop of this kind."""
    requirements = _that_apply(terms, has_resets, has_trigger)
    return [constraint for each in requirements for constraint in each.constraints(terms)]


def _that_apply(terms: Terms, has_resets: bool, has_trigger: bool) -> list[Requirement]:
    built_in = [
        each
        for each in REQUIREMENTS
        if (has_resets or not each.needs_resets) and (has_trigger or not each.needs_trigger)
    ]
    return [*built_in, *map(FunctionLimit, terms.subject_to)]


def built_in_names() -> set[str]:
    """The names of the requirements and their checks. A user's constraint needs another."""
    return {name for each in REQUIREMENTS for name in (each.name, *each.labels)}


def requirement_of(check_name: str) -> Requirement:
    """The requirement that gives the checks with this name.

    For a user's constraint it is one that can name and format a check, but not measure it.
    """
    known = (each for each in REQUIREMENTS if check_name in each.labels)
    return next(known, None) or FunctionLimit(Constraint(check_name, not_saved, at_most=0))


def constraint_of(check: Check, constraints: Iterable[Constraint]) -> Constraint | None:
    """The one of `constraints` that stands for this check in a search, if there is one."""
    for each in constraints:
        if each.scenario is None:
            if each.name == requirement_of(check.name).name:
                return each
        elif each.scenario.name == check.scenario and check.name in (each.figure, each.name):
            return each
    return None
