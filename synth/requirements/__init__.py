"""The list of requirements on a filter, shared by the verifier, search, limit and tables."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from synth.loop.loop import Loop
from synth.requirements.bound import Bound
from synth.requirements.controller import (
    ActuatorNoise,
    BaseSensitivity,
    DataReliance,
    Recovers,
    SineError,
)
from synth.requirements.gains import GainRange, JumpGain, NoiseGain
from synth.requirements.requirement import Requirement
from synth.requirements.roots import Corners, Damping
from synth.requirements.scenarios import ScenarioLimits, Settles
from synth.requirements.trigger import ErrorPeak, PhaseMargin, SensitivityLoss, SensitivityPeak
from synth.verification.checks import Check, tightest
from synth.verification.evidence import Evidence
from synth.verification.verdict import Verdict

REQUIREMENTS: list[Requirement] = [
    Bound(),
    NoiseGain(),
    JumpGain(),
    GainRange(),
    Damping(),
    Corners(),
    PhaseMargin(),
    SensitivityPeak(),
    SensitivityLoss(),
    ErrorPeak(),
    SineError(),
    ActuatorNoise(),
    BaseSensitivity(),
    DataReliance(),
    ScenarioLimits(),
    Settles(),
    Recovers(),
]


def judge(evidence: Evidence) -> Verdict:
    """The verdict on all requirements. Only this function decides if a specification is met."""
    return verdict_by(lambda requirement, evidence: requirement.measure(evidence), evidence)


def verdict_by(
    measure: Callable[[Requirement, Evidence], Iterable[Check]], evidence: Evidence
) -> Verdict:
    """The checks that `measure` gives. If all are met, also those that fail in discrete form."""
    requirements = requirements_on(evidence.given.loop)
    checks = [check for requirement in requirements for check in measure(requirement, evidence)]
    if all(check.met for check in checks) and (discrete := evidence.discrete):
        again = (check for requirement in requirements for check in measure(requirement, discrete))
        checks += [replace(check, is_discrete=True) for check in again if not check.met]
    return Verdict(tuple(tightest(checks)), evidence)


def requirements_on(loop: Loop) -> list[Requirement]:
    """The requirements that apply to this loop."""
    return [each for each in REQUIREMENTS if loop.reset is not None or not each.needs_resets]


def requirement_of(check_name: str) -> Requirement:
    """The requirement that gives the checks with this name. Raises `KeyError` if there is none."""
    return {name: req for req in REQUIREMENTS for name in req.labels}[check_name]
