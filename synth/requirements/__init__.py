"""All that a filter is held to. Verifier, search, limit and tables all go by this list."""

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
    """The one place that decides whether a specification is met."""
    checks = (check for requirement in REQUIREMENTS for check in requirement.measure(evidence))
    return Verdict(tuple(tightest(checks)), evidence)


def requirement_of(check_name: str) -> Requirement:
    """Raises `KeyError` for a name that no requirement's checks have."""
    return {name: one for one in REQUIREMENTS for name in one.labels}[check_name]
