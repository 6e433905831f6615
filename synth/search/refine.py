"""Verifying and correcting, for filters and for controllers alike.

An optimiser exploits whatever its estimates leave out. So its best candidate goes to the verifier,
what that finds corrects the estimates, and the optimiser goes on. This ends when the two agree, or
when more rounds are of no use.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

from synth.linear.values import NEPERS_PER_DB
from synth.loop.factor import Factor
from synth.optimisers.candidate import Candidate
from synth.requirements import judge, requirement_of
from synth.runtime.threads import lazy
from synth.verification.checks import Check
from synth.verification.filters import Filters
from synth.verification.verdict import Verdict

_MAX_STALLED_ROUNDS = 4
# In logarithms. A miss counts up to the first. The margin on it is a share, up to the second, since
# 1 % of a limit can cost 8 % of the objective.
_LARGEST_MISS, _LARGEST_MARGIN, _MARGIN_SHARE = 0.5, 0.01, 0.2


@dataclass(frozen=True, eq=False)
class Design:
    """A candidate that is verified, and the `objective` that the verifier found.

    For filters, `verdict` has only the checks that steer the search, and the user gets
    `final_verdict`. They have their `family` and, if they fall short, the `nearest` approach to the
    bound. A tuned controller has its `factor`.
    """

    verdict: Verdict
    objective: float
    family: str = "none"
    nearest: Candidate | None = None
    factor: Factor = field(default_factory=Factor)

    @property
    def filters(self) -> Filters:
        return self.verdict.evidence.filters

    @lazy
    def final_verdict(self) -> Verdict:
        """The verdict of `judge`, on all requirements."""
        evidence = self.verdict.evidence
        return judge(evidence.under(replace(evidence.terms, sines_on_rig=True)))

    @property
    def rank(self) -> tuple[int, float]:
        """A sort key, lowest best: the number of failed checks, then worst miss or objective."""
        if failed := self.verdict.failed:
            return len(failed), max(check.utilisation for check in failed)
        return 0, self.objective


class Refinement(Protocol):
    """A search that has a best candidate, and that can go on from there."""

    def verify(self) -> Design | None:
        """The verifier's findings on the best candidate; None if its loop is unstable."""

    def correct(self, design: Design | None) -> bool:
        """Correct the estimates and back-offs by these findings. False if there is no use in it."""

    def improve(self) -> bool:
        """Optimise on the corrected estimates. False if the outcome is not worth verifying."""


def refine(search: Refinement, most_rounds: int) -> Design | None:
    """The best design of at most so many rounds; None if no candidate was stable."""
    best, stalled_rounds = None, 0
    for rounds_left in reversed(range(most_rounds)):
        design = search.verify()
        if design and (best is None or design.rank <= best.rank):
            best, stalled_rounds = design, 0
        else:
            stalled_rounds += 1
        if not rounds_left or stalled_rounds == _MAX_STALLED_ROUNDS:
            break
        if not (search.correct(design) and search.improve()):
            break
    return best


def _log_miss(missed: Check) -> float:
    """How far a check is beyond its limit, as the logarithm of a ratio."""
    if requirement_of(missed.name).unit == " dB":
        return (missed.achieved - missed.asked) * NEPERS_PER_DB
    return math.log(missed.utilisation)


def next_backoff(backoff: float, missed: Check, estimated: float) -> float:
    """How far inside the limit to stay, after a check has failed under this `backoff`.

    It covers the part of the miss that the corrected estimate does not explain, with a margin.
    `estimated` is the logarithm of that estimate over the limit.
    """
    if missed.name == "settling_time":  # it jumps by a lobe, so the size of a miss is no guide
        unexplained = backoff - estimated if estimated < 0 else 0.0
    else:
        unexplained = min(_log_miss(missed) - max(estimated, -_LARGEST_MISS), _LARGEST_MISS)
    margin = min(max(backoff, _MARGIN_SHARE * unexplained), _LARGEST_MARGIN)
    return max(backoff, unexplained + margin)
