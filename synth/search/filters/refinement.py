"""What a filter's search does in each round of `refine`."""

import math
from collections import defaultdict

import numpy as np

from synth.estimators.filters.estimator import CORRECTED_FIGURES, first_backoff, is_soft
from synth.estimators.filters.place import Place
from synth.families.family import Tunable
from synth.families.space import space_of
from synth.linear.block import normalised
from synth.loop.constraint import Constraint
from synth.optimisers.hopping import hop_until_feasible
from synth.optimisers.slsqp import polished
from synth.requirements import constraint_of
from synth.search.filters.goal import FilterCandidate, Goal, block_of
from synth.search.refine import Design, next_backoff, refine
from synth.simulation.event_loop.survey import cheapest_first
from synth.verification.checks import Check, highest_peak
from synth.verification.evidence import Evidence

_MOST_ROUNDS = 8
_MAX_SOFT_EXCESS = 1.0  # ln ρ over its bound, above which the formula gives no way to reduce it
# How far the verifier's peak may exceed the expected one before another round is worth its time.
_FORMULA_FACTOR, _SIMULATED_FACTOR = 1.002, 1.03
_MARGIN_FACTOR = 1.2  # on the miss of a function's limit, for the next round


class FilterRefinement:
    """The refinement of one `candidate`, which is reported as one of this `family`."""

    def __init__(
        self, place: Place, goal: Goal, candidate: FilterCandidate, family: Tunable, seed: int
    ) -> None:
        self.place, self.goal, self.family = place, goal, family
        self._stage, self._backoff = goal, first_backoff()
        self._rng = np.random.default_rng(seed)
        self._earlier: list[Evidence] = []
        self._margins: dict[str, float] = defaultdict(float)
        self._verified: dict[Design, FilterCandidate] = {}
        self._take(candidate)

    def run(self) -> Design:
        """The best design. The quick checks come first, so that a bad block fails early."""
        goal = self.goal
        methods = cheapest_first(goal.terms.harmonics)
        stages = [goal.under(harmonics=method, sines_on_rig=False) for method in methods]
        # The user's constraints are on σ₂ by all the methods, so only the last stage has them.
        stages[:-1] = [stage.under(subject_to=()) for stage in stages[:-1]]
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
        design = self._stage.design_from(self._evidence, self.family.name)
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
        elif not (missed or self._objective_is_above_estimate(design)):
            return False
        is_new_estimate = self._is_first_simulation_of_trigger(verdict.evidence)
        self.place = self.place.corrected(self._block, verdict.evidence)
        self._earlier.append(verdict.evidence)
        for check, constraint in missed:
            if isinstance(constraint.figure, str):
                self._back_off(check, constraint)
            elif not is_new_estimate and math.isfinite(check.excess):
                self._margins[constraint.name] += _MARGIN_FACTOR * check.excess
        return True

    def improve(self) -> bool:
        estimator = self.goal.estimator(
            self.place, backoff=self._backoff, earlier=self._earlier, margins=self._margins
        )
        candidate = polished(estimator, self._candidate)
        if estimator.is_noisy and not candidate.feasible:  # such rows can stall a short step
            candidate = hop_until_feasible(estimator, [candidate], self._rng)
        if self.place.changes_resets and candidate.soft_excess > _MAX_SOFT_EXCESS:
            return False
        self._take(candidate)
        return True

    def _take(self, candidate: FilterCandidate, evidence: Evidence | None = None) -> None:
        self._candidate, self._block = candidate, normalised(block_of(candidate))
        self._evidence = evidence or self.place.evidence(
            self._block, self.goal.terms, self._parameters(candidate)
        )

    def _parameters(self, candidate: FilterCandidate) -> dict[str, float]:
        """The parameters by the names of the `family`, also for a family that it contains."""
        space, point = candidate.space, candidate.point
        if space.family is not self.family:
            space = space_of(self.family, space.order, space.room, {})
            nearest = space.nearest(block_of(candidate))
            assert nearest is not None
            point = nearest
        return space.parameters(point)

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

    def _is_first_simulation_of_trigger(self, evidence: Evidence) -> bool:
        """Whether the estimates of the true σ₂ were only the formula's before this evidence."""
        was_simulated = any(earlier.simulated for earlier in self._earlier)
        return self.place.changes_resets and bool(evidence.simulated) and not was_simulated

    def _objective_is_above_estimate(self, design: Design) -> bool:
        """Whether a round with corrected estimates may lower the objective by enough to matter."""
        verdict = design.verdict
        if self.goal.objective == "function":
            return self._is_first_simulation_of_trigger(verdict.evidence)
        if self.goal.objective != "sigma2":
            return False
        expected = self.place.peak(self._block)
        true_peak = highest_peak([verdict.simulated_peak, verdict.sampled_peak])
        peaks = (verdict.formula_peak, _FORMULA_FACTOR), (true_peak, _SIMULATED_FACTOR)
        return any(peak and peak.sigma2 > allowance * expected for peak, allowance in peaks)
