"""The list of requirements on a filter, shared by the verifier, search, limit and tables."""

from synth.requirements.bound import Bound
from synth.requirements.gains import GainRange, JumpGain, NoiseGain
from synth.requirements.requirement import Requirement
from synth.requirements.roots import Corners, Damping
from synth.requirements.scenarios import ScenarioLimits, Settles
from synth.requirements.trigger import ErrorPeak, PhaseMargin, SensitivityLoss, SensitivityPeak
from synth.verification.checks import tightest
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
    ScenarioLimits(),
    Settles(),
]


def judge(evidence: Evidence) -> Verdict:
    """The verdict on all requirements. Only this function decides if a specification is met."""
    checks = (check for requirement in REQUIREMENTS for check in requirement.measure(evidence))
    return Verdict(tuple(tightest(checks)), evidence)


def requirement_of(check_name: str) -> Requirement:
    """The requirement that gives the checks with this name. Raises `KeyError` if there is none."""
    return {name: req for req in REQUIREMENTS for name in req.labels}[check_name]
