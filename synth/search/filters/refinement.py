"""What a filter's search does in each round of `refine`."""

import math

import numpy as np

from synth.estimators.filters.estimator import CORRECTED_FIGURES, first_backoff, is_soft
from synth.estimators.filters.place import Place
from synth.linear.block import normalised
from synth.optimisers.hopping import hop_until_feasible
from synth.optimisers.slsqp import polished
from synth.requirements import constraint_of
from synth.requirements.constraint import Constraint
from synth.search.filters.goal import FilterCandidate, Goal, block_of
from synth.search.refine import Design, next_backoff, refine
from synth.simulation.event_loop.survey import cheapest_first
from synth.verification.checks import Check, highest_peak
from synth.verification.evidence import Evidence
from synth.verification.verdict import Verdict

_MOST_ROUNDS = 8
_MAX_SOFT_EXCESS = 1.0  # ln ρ over its bound, above which the formula gives no way to reduce it
# How far the verifier's peak may exceed the expected one before another round is worth its time.
_FORMULA_FACTOR, _SIMULATED_FACTOR = 1.002, 1.03


class FilterRefinement:
    """The refinement of one `candidate`, which is reported as one of this `family`."""

    def __init__(
        self, place: Place, goal: Goal, candidate: FilterCandidate, family: str, seed: int
    ) -> None:
        self.place, self.goal, self.family = place, goal, family
        self._stage, self._backoff = goal, first_backoff()
        self._rng = np.random.default_rng(seed)
        self._earlier: list[Evidence] = []
        self._verified: dict[Design, FilterCandidate] = {}
        self._take(candidate)

    def run(self) -> Design:
        """The best design. The quick checks come first, so that a bad block fails early."""
        goal = self.goal
        methods = cheapest_first(goal.terms.harmonics)
        stages = [goal.under(harmonics=method, sines_on_rig=False) for method in methods]
        for stage in stages if self.place.given.sampling.is_assumed else [*stages, goal]:
            self._stage = stage
            design = refine(self, _MOST_ROUNDS)
            assert design is not None
            if stage.terms.harmonics == goal.terms.harmonics:
                if not design.verdict.met:  # the rig would only add to what fails
                    break
                self._take(self._verified[design], design.verdict.evidence)
        assert design is not None
        return design

    def verify(self) -> Design:
        design = self._stage.design_from(self._evidence, self.family)
        self._verified[design] = self._candidate
        return design

    def correct(self, design: Design | None) -> bool:
        assert design is not None
        verdict = design.verdict
        failed = ((check, constraint_of(check, self.goal.constraints)) for check in verdict.failed)
        missed = [(check, each) for check, each in failed if each and self._was_expected_met(each)]
        if not math.isfinite(verdict.peak.sigma2):
            if not self.place.changes_resets:
                return False
        elif not (missed or self._peak_is_above_estimate(verdict)):
            return False
        self.place = self.place.corrected(self._block, verdict.evidence)
        self._earlier.append(verdict.evidence)
        for check, constraint in missed:
            self._back_off(check, constraint)
        return True

    def improve(self) -> bool:
        estimator = self.goal.estimator(self.place, backoff=self._backoff, earlier=self._earlier)
        candidate = polished(estimator, self._candidate)
        if estimator.is_noisy and not candidate.feasible:  # such rows can stall a short step
            candidate = hop_until_feasible(estimator, [candidate], self._rng)
        if self.place.changes_resets and candidate.soft_excess > _MAX_SOFT_EXCESS:
            return False
        self._take(candidate)
        return True

    def _take(self, candidate: FilterCandidate, evidence: Evidence | None = None) -> None:
        self._candidate, self._block = candidate, normalised(block_of(candidate))
        self._evidence = evidence or self.place.evidence(self._block, self.goal.terms)

    def _back_off(self, missed: Check, constraint: Constraint) -> None:
        name = constraint.figure_name
        if name == "sigma2_over_bound":  # each method has its own
            name = "sigma2_formula" if missed.name == "psi" else missed.name
        if constraint.figure in CORRECTED_FIGURES and not missed.is_discrete:
            missed = Check(missed.name, 1, 1)  # the correction explains the miss
        # By the estimate, the candidate lies on the limit that the search kept.
        self._backoff[name] = next_backoff(self._backoff[name], missed, -self._backoff[name])

    def _was_expected_met(self, constraint: Constraint) -> bool:
        """Whether the candidate keeps this constraint by the estimates."""
        candidate, minimized = self._candidate, self.goal.minimized
        if not is_soft(constraint):
            return candidate.meets_hard_constraints and constraint.name != minimized
        is_hard_here = minimized == "bound" and constraint.name != "bound"
        return candidate.meets_hard_constraints if is_hard_here else candidate.feasible

    def _peak_is_above_estimate(self, verdict: Verdict) -> bool:
        """Whether the peak σ₂ is the objective, and is higher than expected by enough to matter."""
        if self.goal.objective != "sigma2":
            return False
        expected = self.place.peak(self._block)
        true_peak = highest_peak([verdict.simulated_peak, verdict.sampled_peak])
        peaks = (verdict.formula_peak, _FORMULA_FACTOR), (true_peak, _SIMULATED_FACTOR)
        return any(peak and peak.sigma2 > allowance * expected for peak, allowance in peaks)
