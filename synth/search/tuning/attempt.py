"""The search for one kind of controller, which the verifier checks and corrects."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from synth.arrays import Floats
from synth.errors import LoopError
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.loop.stability import is_stable
from synth.requirements import REQUIREMENTS, requirement_of
from synth.requirements.controller import Recovers
from synth.requirements.estimates.tuning.model import CaseModel
from synth.requirements.estimates.tuning.scenarios import TAIL
from synth.requirements.scenarios import Settles
from synth.runtime.progress import progress_share
from synth.runtime.threads import parallel_map
from synth.search.tuning.evolution import Evolution, best_of
from synth.search.tuning.scorer import LOW_GAIN, Candidate, Scorer
from synth.search.tuning.tuned import Tuned, judged
from synth.verification.checks import Check
from synth.verification.evidence import Evidence
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict

_VERIFICATIONS, _ROUNDS_TO_CORRECT = 5, 4
# A correction that leaves the goal higher by this factor goes on, up to so many times its rounds.
_COSTLY_CORRECTION, _MOST_CORRECTIONS = 1.1, 3
_MOST_PLANTS = 9  # besides those on which the verifier finds a fault
# Back-offs, in logarithms. A linear loop is estimated almost exactly.
_BACKOFF, _HOPELESS_MISS, _LARGEST_MISS = 0.01, 0.05, 0.5
_IF_LINEAR = {"sine_error": 0.002, "actuator_noise": 0.004, "settling_time": 0.02}
_WITH_RESETS = {"actuator_noise": 0.016, "sigma2_sampled": 0.06}


class Attempt:
    """The rows on a few plants, and how far the search stays inside them.

    `given` is the evidence on the user's controller. A measured plant runs as the model that was
    fitted for the loop of the verdict `nearest`. `found` are the controllers that were verified.
    """

    def __init__(
        self, given: Evidence, goal: TuningGoal, nearest: Verdict | None, *, with_resets: bool
    ) -> None:
        self.evidence, self.given, self.goal = given, given.given, goal
        self.plants = _telling_plants(self.given)
        self.also_hz: Floats = np.empty(0)
        self.backoff = {LOW_GAIN: 0.0} | {
            name: max(backoff, _BACKOFF)
            for requirement in REQUIREMENTS
            for name, backoff in requirement.first_backoff().items()
        }
        self.backoff |= _WITH_RESETS if with_resets else _IF_LINEAR
        # The verifier fits a model of a measurement for each controller, and their tails differ.
        self.backoff["settling_time"] += 2 * given.cases[0].sweep.loop.plant.misfit
        self.found: list[Tuned] = []
        self.scorer = self._scorer(nearest)

    def _scorer(self, nearest: Verdict | None) -> Scorer:
        fitted_for = nearest.evidence.given.cases if nearest else self.given.cases
        models = [
            CaseModel(given.case, self.given.sampling, other.case)
            for given, other in zip(self.given.cases, fitted_for, strict=True)
            if given.case.name in self.plants
        ]
        return Scorer(self.evidence, self.goal, models, self.backoff, self.also_hz)

    def verify(self, runs: Sequence[Evolution]) -> None:
        """Verify the best candidate of these `runs`, and let them go on until one is met."""
        kind = runs[0].structure.kind
        for done in range(1, _VERIFICATIONS + 1):
            candidate = best_of(runs).best
            # Most candidates are met, so each verification takes most of the progress that is left.
            share = 0.7 * 0.2 ** (done - 1)
            with progress_share(share, f"Verifying the {kind} controller"):
                tuned = self._judged(candidate.structure.factor(candidate.point))
            is_hopeless = done > 1 and candidate.misses.max() > _HOPELESS_MISS
            if (tuned and tuned.met) or done == _VERIFICATIONS or is_hopeless:
                break
            with progress_share(share / 7, f"Correcting the {kind} controller"):
                self._learn(tuned, candidate)
                parallel_map(self._correct, runs, share=1)
        if not self.found:
            self._judged(runs[0].structure.factor(runs[0].structure.neutral))

    def _correct(self, run: Evolution) -> None:
        """Let `run` go on under the new rows, and for longer while its goal is much worse."""
        goal = run.best.goal
        run.change_scorer(self.scorer)
        for _ in range(_MOST_CORRECTIONS):
            with progress_share(1 / _MOST_CORRECTIONS):
                run.advance(_ROUNDS_TO_CORRECT)
            if run.best.goal <= _COSTLY_CORRECTION * goal:
                break

    def _judged(self, factor: Factor) -> Tuned | None:
        """None if the verifier refuses the loop as unstable."""
        try:
            self.found.append(judged(self.given, factor, self.goal))
        except LoopError:
            return None
        return self.found[-1]

    def _learn(self, tuned: Tuned | None, candidate: Candidate) -> None:
        """Add the plants and frequencies where it fails, and back off by what is still unseen."""
        if tuned is None or tuned.verdict is None:
            self.plants |= _unstable_plants(self.given, candidate)
            self._ask_for_more_margin()
            self.scorer = self._scorer(None)
            return
        failed = tuned.verdict.failed
        self.plants |= {check.plant for check in failed if check.plant}
        self.also_hz = np.append(self.also_hz, [check.hz for check in failed if check.hz])
        self.scorer = self._scorer(tuned.verdict)
        estimated = self.scorer.survey(candidate.structure, candidate.point)
        for check in failed:
            self._back_off(check, estimated)

    def _ask_for_more_margin(self) -> None:
        self.backoff["base_sensitivity"] += _LARGEST_MISS / 2

    def _back_off(self, missed: Check, estimated: Candidate) -> None:
        limit_rows = [row for row in estimated.logs if row not in self.scorer.goal_rows]
        rows = [row for row in limit_rows if row.scenario == missed.scenario]
        names = requirement_of(missed.name).labels
        rows = [row for row in rows if row.check == missed.name] or [
            row for row in rows if row.check in names or missed.name == Settles.name
        ]
        if not rows:
            if missed.name in (Settles.name, Recovers.name):  # more margin is the likeliest cure
                self._ask_for_more_margin()
            return
        factors = estimated.structure.rounded(estimated.point)
        rows = [row for row in rows if row.estimate.covers(factors, missed.hz or 0)] or rows
        row = max(rows, key=estimated.logs.__getitem__)
        backoff, seen = self.scorer.backoff_of(row), estimated.logs[row]
        unseen = min(math.log(missed.utilisation) - max(seen, -_LARGEST_MISS), _LARGEST_MISS)
        if row.figure == TAIL:  # a settling time jumps by a whole lobe, so its miss tells nothing
            unseen = backoff - seen if seen < 0 else 0
        # A small back-off grows in small steps, since 1 % of a limit can cost 8 % of the goal.
        self.backoff[row.figure] = max(backoff, unseen + min(backoff, _BACKOFF))


def _telling_plants(given: GivenLoop) -> set[str]:
    """The names of all cases or, of many, those with extreme crossovers and margins."""
    if len(given.cases) <= _MOST_PLANTS:
        return {each.case.name for each in given.cases}
    margins = [each.margins for each in given.cases]
    by_crossover = sorted(margins, key=lambda found: found.crossover_hz or 0)
    by_peak = sorted(margins, key=lambda found: found.sensitivity_peak)
    chosen = margins[0], *by_crossover[:2], *by_crossover[-2:], by_peak[0], *by_peak[-3:]
    return {found.plant for found in chosen}


def _unstable_plants(given: GivenLoop, candidate: Candidate) -> set[str]:
    """The names of a few cases around which the loop of `candidate` is unstable."""
    loop = candidate.structure.factor(candidate.point).applied_to(given.loop)
    unstable = (case.name for case in cases(loop) if not is_stable(case))
    return set(itertools.islice(unstable, 2))
