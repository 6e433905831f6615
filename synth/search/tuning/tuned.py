"""A tuned controller, and the verifier's verdict on it."""

from dataclasses import dataclass

from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.requirements import judge
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Tuned:
    """A controller and its goal figure. Without a `verdict`, that is the search's estimate."""

    factor: Factor
    goal: float
    verdict: Verdict | None = None

    @property
    def met(self) -> bool:
        return self.verdict is not None and self.verdict.met

    @property
    def rank(self) -> tuple[float, float]:
        """The key that sorts by how far the limits are missed, and then by the goal."""
        failed = self.verdict.failed if self.verdict else ()
        return max((check.utilisation for check in failed), default=0), self.goal


def judged(given: GivenLoop, factor: Factor, goal: TuningGoal) -> Tuned:
    """The verdict on the user's controller, that of `given`, with this `factor`."""
    tuned = given
    if factor.expression:
        tuned = GivenLoop(factor.applied_to(given.loop), given.spec)
        tuned.linear = tuple(each.case for each in given.cases)  # so that their runs are kept
    terms = Terms(given.spec, "simulated" if factor.cglp else "hosidf")
    verdict = judge(Evidence.of(tuned, Filters.of(factor.filter), terms))
    findings = verdict.evidence.findings(goal.scenario_among(given.spec.scenarios))
    return Tuned(factor, goal.worst_in(findings), verdict)
