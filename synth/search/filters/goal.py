"""The goal of a filter's search: what is minimised, and under which constraints."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from synth.estimators.filters.estimator import FilterEstimator, first_backoff
from synth.estimators.filters.place import NO_RESERVE, Place, Reserve, Scoring
from synth.estimators.filters.scenarios import can_be_searched_on, checks_with_margin
from synth.families.space import FilterSpace
from synth.linear.block import Block
from synth.loop.constraint import Constraint
from synth.loop.functions import CheckedFunction
from synth.loop.spec import Spec
from synth.optimisers.candidate import Candidate
from synth.requirements import constraints_under, verdict_by
from synth.requirements.bound import SIGMA2_CHECKS
from synth.requirements.functions import VerifiedResponses
from synth.requirements.requirement import Requirement
from synth.runtime.threads import lazy
from synth.search.refine import Design
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict

FilterCandidate = Candidate[FilterSpace]


@dataclass(frozen=True)
class Goal:
    """The task of minimising `objective` under the constraints of all requirements.

    The objective is the "noise" gain, the peak "sigma2", the user's "function", or the name of a
    requirement to come as near to as possible. The optimiser lowers ln of that figure over its
    limit, and may end above 0, which says how far to relax the limit. `is_met_by` then rejects the
    candidate.
    """

    terms: Terms
    objective: str
    with_scenarios: bool = True
    reserve: Reserve = NO_RESERVE
    function: CheckedFunction | None = None

    @property
    def spec(self) -> Spec:
        return self.terms.spec

    @lazy
    def stated(self) -> list[Constraint]:
        """The constraints as the requirements state them, whether or not there is an estimate."""
        return constraints_under(self.terms, has_resets=True, has_trigger=True)

    @lazy
    def constraints(self) -> list[Constraint]:
        """The constraints that the search keeps."""
        supported = filter(FilterEstimator.supports, self.stated)
        return [each for each in supported if self.with_scenarios or not each.scenario]

    @lazy
    def smooth(self) -> "Goal":
        """This goal without the scenarios, which need a simulation for each candidate."""
        if not (names := {each.name for each in self.constraints if each.scenario}):
            return self
        objective = "noise" if self.objective in names else self.objective
        reserve = replace(self.reserve, for_draws=False)
        return replace(self, objective=objective, with_scenarios=False, reserve=reserve)

    @property
    def has_functions(self) -> bool:
        """Whether the user has given a function, as the objective or in a constraint."""
        return bool(self.function or self.terms.subject_to)

    @lazy
    def without_functions(self) -> "Goal":
        """This goal without the user's functions. The peak of σ₂ stands for their objective."""
        objective = "sigma2" if self.objective == "function" else self.objective
        return replace(self.under(subject_to=()), objective=objective, function=None)

    @property
    def peak_is_bound(self) -> bool:
        """Whether the least peak σ₂ and the nearest approach to the bound are one problem."""
        constant = not isinstance(self.spec.sigma2_max, tuple)
        return self.objective == "sigma2" and not self.terms.by_psi and constant

    @property
    def minimized(self) -> str | None:
        """The name of the requirement whose rows are the objective. None if it has its own."""
        peak = "bound" if self.peak_is_bound else None
        by_option = {"noise": "noise_gain", "sigma2": peak, "function": None}
        return by_option.get(self.objective, self.objective)

    def under(self, **changes: Any) -> "Goal":
        """The same goal with some of its terms changed."""
        return replace(self, terms=replace(self.terms, **changes))

    def left_out(self, given: GivenLoop) -> list[Constraint]:
        """The constraints that the search cannot keep, since it has no estimate of them."""

        def is_kept(each: Constraint) -> bool:
            runs = given.runs(each.scenario) if each.scenario else ()
            return FilterEstimator.supports(each) and all(map(can_be_searched_on, runs))

        return [each for each in self.stated if not is_kept(each)]

    def estimator(self, place: Place, **settings: Any) -> FilterEstimator:
        """The estimator of this goal for a block in `place`, with any `settings` of `Scoring`."""
        scoring = Scoring(place, self.terms, self.reserve, self.minimized, first_backoff())
        function = self.function if self.objective == "function" else None
        return FilterEstimator(self.constraints, replace(scoring, **settings), function)

    def is_met_by(self, candidate: FilterCandidate) -> bool:
        """Whether it meets everything by the estimates, the objective's own limit included."""
        return candidate.feasible and (self.objective != "noise" or candidate.objective <= 0)

    def objective_in(self, verdict: Verdict) -> float:
        if self.function and self.objective == "function":
            return float(self.function(VerifiedResponses(verdict.evidence)).max())
        return verdict.achieved("noise_gain") if self.objective == "noise" else verdict.peak.sigma2

    def design_from(self, evidence: Evidence, family: str) -> Design:
        """The design with the checks that steer the search. `judge` has the final verdict."""
        verdict = verdict_by(self._steering_checks, evidence.under(self.terms))
        return Design(verdict, self.objective_in(verdict), family)

    def rechecked(self, design: Design) -> Design:
        """The filters of a `design` for another goal, checked against this one."""
        return self.design_from(design.verdict.evidence, design.family)

    def _steering_checks(self, requirement: Requirement, evidence: Evidence) -> Iterator[Check]:
        """The checks that the search can influence, with the `reserve` taken off their limits."""
        own = [each for each in self.stated if each.name == requirement.name]
        if not (own := list(filter(FilterEstimator.supports, own))):
            return
        if scenarios := dict.fromkeys(each.scenario for each in own if each.scenario):
            yield from checks_with_margin(evidence, scenarios, self.reserve)
            return
        cases = {each.case.name: each for each in evidence.given.cases}
        for check in requirement.measure(evidence):
            if check.name in SIGMA2_CHECKS and check.plant in cases:
                check = replace(check, asked=check.asked / self.reserve.factor(cases[check.plant]))
            yield check


def block_of(candidate: FilterCandidate) -> Block:
    return candidate.space.block(candidate.point)
