"""What a tuning's search does in each round of `refine`, and the verdict on a tuned controller."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from synth.arrays import Floats
from synth.errors import LoopError
from synth.estimators.controllers.estimator import ControllerEstimator, ControllerSurvey
from synth.estimators.controllers.model import CaseModel
from synth.estimators.controllers.scenarios import TAIL
from synth.families.controllers import ControllerSpace
from synth.loop.constraint import Constraint
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.loop.stability import is_stable
from synth.optimisers.evolution import best_of
from synth.requirements import constraint_of, constraints_under, judge
from synth.requirements.controller import Recovers
from synth.requirements.scenarios import Settles
from synth.runtime.progress import progress_step
from synth.runtime.threads import parallel_step
from synth.search.refine import Design, next_backoff, refine
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict

_MOST_ROUNDS, _ROUNDS_TO_CORRECT = 5, 4
# A correction that leaves the goal higher by this factor goes on, up to so many times its rounds.
_COSTLY_CORRECTION, _MOST_CORRECTIONS = 1.1, 3
_MOST_PLANTS = 9  # besides those on which the verifier finds a fault
_HOPELESS_MISS, _MORE_MARGIN = 0.05, 0.25  # in logarithms
# The first back-offs. A linear loop is estimated almost exactly.
_USUAL_BACKOFF = 0.01
_IF_LINEAR = {
    "sine_error": 0.0015,
    "actuator_noise": 0.004,
    "load_step": 0.003,
    "settling_time": 0.008,
}
_WITH_RESETS = {"actuator_noise": 0.024, "sigma2_over_bound": 0.06, "settling_time": 0.03}
# The search's own limit, on how far the gain may fall at low frequency.
_LOW_GAIN = Constraint("low_gain", "low_gain", at_most=1.05)


class ControllerRun(Protocol):
    """A search that can go on under corrected estimates."""

    space: ControllerSpace

    @property
    def best(self) -> ControllerSurvey: ...
    def change_scorer(self, scorer: ControllerEstimator) -> None: ...
    def advance(self, rounds: int) -> None: ...


def _evidence(given: GivenLoop, factor: Factor) -> Evidence:
    tuned = given
    if factor.expression:
        tuned = GivenLoop(factor.applied_to(given.loop), given.spec, under_linear=given)
    terms = Terms(given.spec, "simulated" if factor.cglp else "hosidf")
    return Evidence.of(tuned, Filters.of(factor.filter), terms)


def _goal_in(evidence: Evidence, goal: TuningGoal) -> float:
    return goal.worst_in(evidence.findings(goal.scenario_among(evidence.spec.scenarios)))


def tuned_design(given: GivenLoop, factor: Factor, goal: TuningGoal) -> Design:
    """The verdict on the user's controller, that of `given`, with this `factor`."""
    verdict = judge(_evidence(given, factor))
    family = "freeform" if factor.filter_expression else "none"
    return Design(verdict, _goal_in(verdict.evidence, goal), family, factor=factor)


def design_if_stable(given: GivenLoop, factor: Factor, goal: TuningGoal) -> Design | None:
    """`tuned_design`, or None if the loop with this `factor` is unstable."""
    try:
        return tuned_design(given, factor, goal)
    except LoopError:
        return None


def verified_goal(given: GivenLoop, factor: Factor, goal: TuningGoal) -> float | None:
    """The goal alone, as the verifier finds it with this `factor`; None if the loop is unstable."""
    try:
        return _goal_in(_evidence(given, factor), goal)
    except LoopError:
        return None


class ControllerRefinement:
    """The estimator for one kind of controller, which learns from each verdict.

    `given` is the evidence on the user's controller. A measured plant runs as the model that was
    fitted for the loop of the verdict `nearest`. Constraints without an estimate are `left_out`.
    """

    def __init__(
        self, given: Evidence, goal: TuningGoal, nearest: Verdict | None, *, with_resets: bool
    ) -> None:
        self.evidence, self.given, self.goal = given, given.given, goal
        stated = constraints_under(given.terms, has_resets=with_resets, has_trigger=False)
        self.constraints = [_LOW_GAIN, *filter(ControllerEstimator.supports, stated)]
        self.left_out = [each for each in stated if each not in self.constraints]
        self.plants = _extreme_plants(self.given)
        self.also_hz: Floats = np.empty(0)
        self._latest: Design | None = None
        self.has_failed_to_recover = False
        first = {_LOW_GAIN.name: 0.0} | (_WITH_RESETS if with_resets else _IF_LINEAR)
        self.backoff = defaultdict(lambda: _USUAL_BACKOFF, first)
        # The verifier fits a model of a measurement for each controller, and their tails differ.
        misfit = given.cases[0].sweep.loop.plant.misfit
        self.backoff["settling_time"] += 2 * misfit
        self.backoff["actuator_noise"] += misfit / 10
        self.estimator = self._estimator(nearest)

    def run(self, runs: Sequence[ControllerRun]) -> Design | None:
        """The best design from these `runs`, which go on until one is met."""
        self._runs, self._is_corrected = runs, False
        space = runs[0].space
        neutral = space.factor(space.neutral)
        return refine(self, _MOST_ROUNDS) or design_if_stable(self.given, neutral, self.goal)

    def verify(self) -> Design | None:
        best = best_of(self._runs).best
        if not (self._latest and self._latest.factor == best.factor):
            with progress_step(f"Verifying the {best.space.kind} controller"):
                self._latest = design_if_stable(self.given, best.factor, self.goal)
        return self._latest

    def correct(self, design: Design | None) -> bool:
        """Add the plants and frequencies where the design fails, and raise the back-offs."""
        best = best_of(self._runs).best
        is_hopeless = self._is_corrected and best.worst_miss > _HOPELESS_MISS
        if is_hopeless or (design and design.verdict.met):
            return False
        self._is_corrected = True
        if design is None:
            self.plants |= _unstable_plants(self.given, best)
            self.backoff["base_sensitivity"] += _MORE_MARGIN
            self.estimator = self._estimator(None)
            return True
        failed = design.verdict.failed
        self.has_failed_to_recover |= any(check.name == Recovers.name for check in failed)
        self.plants |= {check.plant for check in failed if check.plant}
        self.also_hz = np.append(self.also_hz, [check.hz for check in failed if check.hz])
        self.estimator = self._estimator(design.verdict)
        estimated = self.estimator.survey(best.space, best.point)
        for check in failed:
            self.back_off(check, estimated)
        return True

    def improve(self) -> bool:
        def go_on(run: ControllerRun) -> None:
            goal = run.best.goal
            run.change_scorer(self.estimator)
            for _ in range(_MOST_CORRECTIONS):
                run.advance(_ROUNDS_TO_CORRECT)
                if run.best.goal <= _COSTLY_CORRECTION * goal:
                    break

        parallel_step(go_on, self._runs, f"Correcting the {self._runs[0].space.kind} controller")
        return True

    def back_off(self, missed: Check, estimated: ControllerSurvey) -> None:
        """Stay further inside the limit that stands for a failed check."""
        constraint = constraint_of(missed, self.constraints)
        figures = [each for each in estimated.logs if each.constraint is constraint]
        if missed.name == Settles.name:  # any limit in that scenario will help
            scenarios = ((each, each.constraint.scenario) for each in estimated.logs)
            figures = [each for each, its in scenarios if its and its.name == missed.scenario]
        if not figures:
            if missed.name in (Settles.name, Recovers.name):  # more margin is the likeliest cure
                self.backoff["base_sensitivity"] += _MORE_MARGIN
            return
        factors = estimated.space.rounded(estimated.point)
        covering = [each for each in figures if each.estimate.covers(factors, missed.hz or 0)]
        worst = max(covering or figures, key=estimated.logs.__getitem__)
        backoff = self.estimator.backoff_of(worst)
        missed = replace(missed, name="settling_time") if worst.name == TAIL else missed
        self.backoff[worst.name] = next_backoff(backoff, missed, estimated.logs[worst])

    def coarse_estimator(self) -> ControllerEstimator:
        """A quick estimator for linear candidates, on the few plants that are likely to bind."""
        margins = [each.margins for each in self.given.cases if each.case.name in self.plants]
        chosen = {
            min(margins, key=lambda found: found.crossover_hz or 0).plant,
            max(margins, key=lambda found: found.crossover_hz or 0).plant,
            max(margins, key=lambda found: found.sensitivity_peak).plant,
        }
        models = [model for model in self.estimator.models if model.case.name in chosen]
        settings = self.backoff, self.also_hz
        return ControllerEstimator(
            self.evidence, self.goal, self.constraints, models, *settings, is_coarse=True
        )

    def _estimator(self, nearest: Verdict | None) -> ControllerEstimator:
        fitted_for = nearest.evidence.given.cases if nearest else self.given.cases
        models = [
            CaseModel(given.case, self.given.sampling, other.case)
            for given, other in zip(self.given.cases, fitted_for, strict=True)
            if given.case.name in self.plants
        ]
        return ControllerEstimator(
            self.evidence, self.goal, self.constraints, models, self.backoff, self.also_hz
        )


def _extreme_plants(given: GivenLoop) -> set[str]:
    """The names of all cases or, of many, those with extreme crossovers and margins.

    A plant that lies between its two corners of gain is left to the verifier.
    """
    has_corners = given.loop.tolerance.gain > 0
    margins = [
        each.margins for each in given.cases if each.case.offset.gain != 1 or not has_corners
    ]
    if len(margins) <= _MOST_PLANTS:
        return {found.plant for found in margins}
    by_crossover = sorted(margins, key=lambda found: found.crossover_hz or 0)
    by_peak = sorted(margins, key=lambda found: found.sensitivity_peak)
    chosen = margins[0], *by_crossover[:2], *by_crossover[-2:], by_peak[0], *by_peak[-3:]
    return {found.plant for found in chosen}


def _unstable_plants(given: GivenLoop, candidate: ControllerSurvey) -> set[str]:
    """The names of a few cases around which the loop of `candidate` is unstable."""
    loop = candidate.factor.applied_to(given.loop)
    unstable = (case.name for case in cases(loop) if not is_stable(case))
    return set(itertools.islice(unstable, 2))
