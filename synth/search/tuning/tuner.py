"""The searches for the linear and the reset controller, each followed by the verifier."""

import itertools
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.errors import LoopError
from synth.linear.measured import Measured
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.loop.spec import Room
from synth.loop.stability import is_stable
from synth.requirements import REQUIREMENTS, judge, requirement_of
from synth.requirements.estimates.tuning.model import CaseModel
from synth.runtime.progress import progress_share
from synth.search.tuning import starts
from synth.search.tuning.evolution import evolve, rank
from synth.search.tuning.scorer import Candidate, Scorer
from synth.search.tuning.structure import Structure
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict

# The first step of a search and the rounds of its stages: from scratch, and from a good point.
_FULL_SEARCH, _REFINEMENT = (0.35, (4, 5, 7)), (0.12, (5,))
_VERIFICATIONS = 4
_MOST_PLANTS = 9  # besides those on which the verifier finds a fault
_LOWEST_CORNER = 1 / 50  # of the crossover
_BOUND_IS_ACTIVE = -0.1  # ln of σ₂ over its bound
# In ln of the goal: what F has to gain for its states, and a second linear search for its time.
_WORTH_A_FILTER, _WORTH_VERIFYING = 0.03, 0.01
_LEAST_BACKOFF, _LARGEST_MISS = 0.01, 0.5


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


class Tuner:
    """The work of one tuning. `best` has the best of each kind so far, also after Ctrl-C."""

    def __init__(self, given: Tuned, goal: TuningGoal, seed: int) -> None:
        assert given.verdict is not None
        self.given, self.goal, self.evidence = given, goal, given.verdict.evidence
        self.rng = np.random.default_rng(seed)
        self.best: dict[str, Tuned] = {}
        self._leaders: dict[str, Candidate] = {}
        self._lock = threading.Lock()
        sampling = self.evidence.given.sampling
        self._settings = sampling.crossover_hz, sampling.sample_rate, _room(self.evidence)

    def run(self) -> None:
        linear = Structure(*self._settings)
        with progress_share(0.15, "Searching for the linear controller"):
            attempt = _Attempt(self, None)
            rival = attempt.search(linear, starts.linear_starts(linear), _FULL_SEARCH)
        with progress_share(0.05):
            rival = attempt.verify(rival)
        with progress_share(0.5, "Searching for the reset controller"):
            reset_attempt = _Attempt(self, self.best["linear"].verdict)
            reset = self._search_with_resets(reset_attempt, rival)
        with progress_share(0.05, "Searching for the linear controller again"):
            # Whatever the reset search has found that is not due to resets, the rival gets too.
            points = [rival.point, starts.without_resets(linear, reset.structure, reset.point)]
            again = attempt.search(linear, points, _REFINEMENT)
            gain = rival.cost - again.cost
            if again.keeps_limits and (gain > _WORTH_VERIFYING or not self.best["linear"].met):
                attempt.verify(again)
        with progress_share(0.25):
            reset_attempt.verify(reset)

    def _search_with_resets(self, attempt: "_Attempt", rival: Candidate) -> Candidate:
        structure = Structure(*self._settings, with_resets=True)
        verdict = self.best["linear"].verdict
        assert verdict is not None
        hz = verdict.evidence.given.sampling.crossover_hz or structure.crossover_hz
        points = starts.reset_starts(structure, rival.structure, rival.point, hz)
        with progress_share(0.9):
            best = attempt.search(structure, points, _FULL_SEARCH)
        bound = best.worst_row("sigma2_sampled")
        if bound is None or best.logs[bound] < _BOUND_IS_ACTIVE:
            return best
        points = starts.with_filters(
            [best.point, points[0]], best.surveys[bound.estimate].worst_at[0]
        )
        structure = Structure(*self._settings, with_resets=True, with_filter=True)
        with progress_share(0.1, "Searching for a reset controller with F"):
            filtered = attempt.search(structure, points, _FULL_SEARCH)
        is_better = rank(filtered) < (not best.keeps_limits, best.cost - _WORTH_A_FILTER)
        return filtered if is_better else best

    def note_survey(self, candidate: Candidate) -> None:
        """Keep `candidate` if it leads its kind, and none of that kind is verified as met."""
        kind = candidate.structure.kind
        with self._lock:
            leader, known = self._leaders.get(kind), self.best.get(kind)
            leads = candidate.logs and (leader is None or rank(candidate) < rank(leader))
            if leads and not (known and known.met):
                self._leaders[kind] = candidate
                self.best[kind] = Tuned(candidate.structure.factor(candidate.point), candidate.goal)

    def note_verdicts(self, kind: str, found: Sequence[Tuned]) -> None:
        """Keep the best of these. The user's controller stands in for a linear one that is worse."""
        others = [self.best.get(kind), self.given if kind == "linear" else None]
        verified = [each for each in (*others, *found) if each and each.verdict]
        if verified:
            self.best[kind] = min(verified, key=lambda tuned: tuned.rank)


class _Attempt:
    """The search for one kind of controller, with what it has learnt from the verifier.

    A measured plant runs as the model that was fitted for the loop of the verdict `nearest`.
    """

    def __init__(self, tuner: Tuner, nearest: Verdict | None) -> None:
        self.tuner, self.given = tuner, tuner.evidence.given
        self.plants = _telling_plants(self.given)
        self.also_hz: Floats = np.empty(0)
        self.backoff = {
            name: max(backoff, _LEAST_BACKOFF)
            for requirement in REQUIREMENTS
            for name, backoff in requirement.first_backoff().items()
        }
        self.found: list[Tuned] = []
        self.scorer = self._scorer(nearest)

    def _scorer(self, nearest: Verdict | None) -> Scorer:
        fitted_for = nearest.evidence.given.cases if nearest else self.given.cases
        models = [
            CaseModel(given.case, self.given.sampling, other.case)
            for given, other in zip(self.given.cases, fitted_for, strict=True)
            if given.case.name in self.plants
        ]
        return Scorer(self.tuner.evidence, self.tuner.goal, models, self.backoff, self.also_hz)

    def search(
        self, structure: Structure, points: Sequence[Floats], effort: tuple[float, Sequence[int]]
    ) -> Candidate:
        tuner = self.tuner
        return evolve(self.scorer, structure, points, *effort, tuner.rng, tuner.note_survey)

    def verify(self, candidate: Candidate) -> Candidate:
        """Verify `candidate`, and search on from it until one is met. Return the last."""
        structure, tuner = candidate.structure, self.tuner
        for left in reversed(range(_VERIFICATIONS)):
            # Most candidates are met, so each verification takes most of the progress that is left.
            share = 0.7 * 0.2 ** (_VERIFICATIONS - 1 - left)
            with progress_share(share, f"Verifying the {structure.kind} controller"):
                tuned = self._judged(structure.factor(candidate.point))
            is_hopeless = not candidate.keeps_limits and left < _VERIFICATIONS - 1
            if (tuned and tuned.met) or not left or is_hopeless:
                break
            with progress_share(share / 7, f"Correcting the {structure.kind} controller"):
                self._learn(tuned, candidate)
                candidate = self.search(structure, [candidate.point], _REFINEMENT)
        if not self.found:
            self._judged(structure.factor(structure.neutral))
        tuner.note_verdicts(structure.kind, self.found)
        return candidate

    def _judged(self, factor: Factor) -> Tuned | None:
        """None if the verifier refuses the loop as unstable."""
        try:
            self.found.append(judged(self.given, factor, self.tuner.goal))
        except LoopError:
            return None
        return self.found[-1]

    def _learn(self, tuned: Tuned | None, candidate: Candidate) -> None:
        """Add the plants and frequencies at which it fails, and back off by what is still unseen."""
        if tuned is None or tuned.verdict is None:
            self.plants |= _unstable_plants(self.given, candidate)
            self.backoff["base_sensitivity"] += _LARGEST_MISS / 2
            self.scorer = self._scorer(None)
            return
        failed = tuned.verdict.failed
        self.plants |= {check.plant for check in failed if check.plant}
        self.also_hz = np.append(self.also_hz, [check.hz for check in failed if check.hz])
        self.scorer = self._scorer(tuned.verdict)
        estimated = self.scorer.survey(candidate.structure, candidate.point)
        for check in failed:
            self._back_off(check, estimated)

    def _back_off(self, missed: Check, estimated: Candidate) -> None:
        rows = [row for row in estimated.logs if row.scenario == missed.scenario]
        names = requirement_of(missed.name).labels
        rows = [row for row in rows if row.check == missed.name] or [
            row for row in rows if row.check in names or missed.name == "settles"
        ]
        if not rows:
            return
        row = max(rows, key=estimated.logs.__getitem__)
        unseen = min(math.log(missed.utilisation) - estimated.logs[row], _LARGEST_MISS)
        if row.figure != row.check and missed.scenario:  # a settling time jumps by a whole lobe
            unseen = 2 * self.backoff[row.check] - min(estimated.logs[row], 0)
        self.backoff[row.check] = max(1.5 * self.backoff[row.check], unseen + _LEAST_BACKOFF)


def _room(given: Evidence) -> Room:
    """Where the factor's corners may lie: well below Nyquist, and within any measurement."""
    sampling = given.given.sampling
    lowest, highest = _LOWEST_CORNER * sampling.crossover_hz, sampling.sample_rate / 4
    for plant in given.given.loop.plants:
        if isinstance(plant, Measured):
            first, last = plant.frequency_hz[[0, -1]].tolist()
            lowest = max(lowest, min(first, sampling.crossover_hz / 2))
            highest = min(highest, last)
    return Room(lowest, max(highest, 2 * lowest), given.spec.min_damping * (1 + 1e-9))


def _telling_plants(given: GivenLoop) -> set[str]:
    """The names of all cases or, of many, those with the extreme crossovers and the least margin."""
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
