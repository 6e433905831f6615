"""The searches for the linear and the reset controller, each followed by the verifier.

Both searches get as many starts and generations. The reset controller starts from the best linear
one, with a dwell and with a negative gamma. The linear search then starts once more, from the reset
controller without its resets. Where the verifier fails a result, its plants and frequencies join
the search, which goes on. With an encoder, the reset controller is searched for under each of the
two crossing rules.

Of more than nine plants and corners, a search takes the extreme ones. It runs at no more than 500
samples in a period of the crossover. Above 1,000 it requires a dwell, since without one the resets
that the noise causes depend on the rate.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.estimators.controllers.estimator import ControllerSurvey
from synth.estimators.sampled.batch import slowed
from synth.families.controllers import ControllerSpace
from synth.linear.measured import Measured
from synth.loop.goal import TuningGoal
from synth.loop.reset import CROSSINGS
from synth.loop.spec import Room
from synth.optimisers.evolution import Evolution, best_of, evolve
from synth.requirements.constraint import Constraint
from synth.runtime.progress import progress_step
from synth.runtime.threads import parallel_map
from synth.search.controllers import starts
from synth.search.controllers.refinement import ControllerRefinement, ControllerRun
from synth.search.refine import Design
from synth.simulation.rig.sampling import Sampling
from synth.verification.evidence import Evidence

# The first step of a run from a guess, and from a good point.
_WIDE, _NARROW = 0.35, 0.15
_HALVINGS = 8  # of the way from an unstable start to the user's controller
_LOWEST_CORNER = 1 / 50  # of the crossover
_LEAST_DAMPING = 0.1  # a sharper pair would be tuned to a plant that never drifts
# In periods of the crossover, for a search at under half the machine's sample rate. Without a
# dwell, the number of resets that the noise causes depends on the rate.
_SHORTEST_DWELL_IF_SLOWED = 0.1
_BOUND_IS_ACTIVE = -0.1  # ln of σ₂ over its bound
# In ln of the goal: what F has to gain for its states, and a second linear search for its time.
_WORTH_A_FILTER, _WORTH_VERIFYING = 0.03, 0.005


class Budget(NamedTuple):
    """The rounds of CMA-ES, as `evolve` takes them. A second search has `rounds_again`."""

    trial_rounds: int = 3
    rounds: int = 11
    rounds_again: int = 5
    extra_rounds: int = 15


class Tuner:
    """The work of one tuning, whose steps are the public methods in their order.

    By the kind of controller, `best` has the best that is verified so far, and `leaders` the best
    by the estimates. `left_out` has the constraints that its search could not keep.
    """

    def __init__(self, given: Design, goal: TuningGoal, seed: int, budget: Budget) -> None:
        self.goal, self.budget, self.evidence = goal, budget, given.verdict.evidence
        self.given, self.rng = given, np.random.default_rng(seed)
        self.best: dict[str, Design] = {}
        self.leaders: dict[str, ControllerSurvey] = {}
        self.left_out: dict[str, list[Constraint]] = {}
        self._lock = threading.Lock()
        sampling = slowed(self.evidence.given.sampling, self.evidence.given.cases[0].case)
        room = _room(self.evidence, sampling)
        is_slowed = sampling.sample_rate < self.evidence.given.sampling.sample_rate / 2
        dwell = _SHORTEST_DWELL_IF_SLOWED / sampling.crossover_hz if is_slowed else 0.0
        self._space = ControllerSpace(sampling.crossover_hz, sampling.sample_rate, room, dwell)

    def search_linear(self) -> None:
        self._linear = ControllerRefinement(self.evidence, self.goal, None, with_resets=False)
        self._linear_runs = self._search(
            self._linear, self._space, starts.linear_starts(self._space)
        )

    def verify_linear(self) -> None:
        self._verify(self._linear, self._linear_runs)

    def search_reset(self) -> None:
        """Find the best runs under each crossing rule, and with F where the bound calls for it."""
        verdict, rival = self.best["linear"].verdict, best_of(self._linear_runs).best
        self._reset = ControllerRefinement(self.evidence, self.goal, verdict, with_resets=True)
        space = replace(self._space, with_resets=True)
        hz = verdict.evidence.given.sampling.crossover_hz or space.crossover_hz
        points = starts.reset_starts(space, rival.space, rival.point, hz)
        # Without an encoder the trigger is never exactly zero, and the rules are the same.
        rules = CROSSINGS if self.evidence.given.loop.sensor.quantum else CROSSINGS[:1]
        by_rule = [
            self._search(self._reset, replace(space, crossing=rule), points) for rule in rules
        ]
        plain, *others = sorted(by_rule, key=lambda runs: best_of(runs).best.rank)
        self._reset_runs = [*self._with_filter_too(plain), *others]

    def search_linear_again(self) -> None:
        """Give the linear controller whatever the other search has found that needs no resets."""
        rival, reset = best_of(self._linear_runs), best_of(self._reset_runs[0]).best
        before, point = rival.best, starts.without_resets(rival.space, reset.space, reset.point)
        runs = self._go_on([rival, *self._begin(self._linear, rival.space, [point], _NARROW)])
        if best_of(runs).best.beats(before, by=_WORTH_VERIFYING):
            self._verify(self._linear, runs)

    def verify_reset(self) -> None:
        for runs in self._reset_runs:
            if not ("reset" in self.best and self.best["reset"].verdict.met):
                self._verify(self._reset, runs)

    def _begin(
        self,
        refinement: ControllerRefinement,
        space: ControllerSpace,
        points: Sequence[Floats],
        spread: float,
    ) -> list[ControllerRun]:
        estimator = refinement.estimator

        def begin(item: tuple[Floats, np.random.Generator]) -> ControllerRun:
            start, rng = item
            for _ in range(_HALVINGS):
                if estimator.is_stable(space.rounded(start))[0]:
                    break
                start = (start + space.neutral) / 2
            return Evolution(estimator, space, start, spread, rng, self._note_survey)

        return parallel_map(begin, zip(points, self.rng.spawn(len(points)), strict=True))

    def _search(
        self, refinement: ControllerRefinement, space: ControllerSpace, points: Sequence[Floats]
    ) -> list[ControllerRun]:
        """The better run from the first two `points`, and that from the other two."""
        runs, budget = self._begin(refinement, space, points, _WIDE), self.budget
        return evolve([runs[:2], runs[2:]], budget.trial_rounds, budget.rounds, budget.extra_rounds)

    def _go_on(self, runs: Sequence[ControllerRun]) -> list[ControllerRun]:
        return evolve(
            [[run] for run in runs], 0, self.budget.rounds_again, self.budget.extra_rounds
        )

    def _with_filter_too(self, plain: list[ControllerRun]) -> list[list[ControllerRun]]:
        """The best runs without F. Before them come those with F, if these are clearly better."""
        if (worst_hz := _hz_at_the_bound(plain)) is None:
            return [plain]
        space = plain[0].space
        points = starts.with_filters([run.best.point for run in plain], worst_hz)
        with progress_step("Searching for a reset controller with F"):
            filtered = self._search(self._reset, replace(space, with_filter=True), points)
        # The gain may come from the longer search and not from F, so try these without F too.
        points = [run.best.point[: space.neutral.size] for run in filtered]
        again = self._go_on(self._begin(self._reset, space, points, _NARROW))
        plain = [best_of(pair) for pair in zip(plain, again, strict=True)]
        is_better = best_of(filtered).best.beats(best_of(plain).best, by=_WORTH_A_FILTER)
        return [filtered, plain] if is_better else [plain]

    def _verify(self, refinement: ControllerRefinement, runs: Sequence[ControllerRun]) -> None:
        """Keep the best that is verified. The user's controller counts as a linear one."""
        kind = runs[0].space.kind
        self.left_out[kind] = refinement.left_out
        found = self.best.get(kind, self.given if kind == "linear" else None), refinement.run(runs)
        if any(found):
            self.best[kind] = min(filter(None, found), key=lambda design: design.rank)

    def _note_survey(self, survey: ControllerSurvey) -> None:
        with self._lock:
            leader = self.leaders.get(survey.space.kind)
            if survey.logs and (leader is None or survey.beats(leader)):
                self.leaders[survey.space.kind] = survey


def _hz_at_the_bound(runs: Sequence[ControllerRun]) -> float | None:
    """The frequency at which the best candidate, or one with a lower goal, reaches the bound."""
    goal = best_of(runs).best.goal
    found = [
        (log_share, survey.estimated[figure.estimate].worst_at[0])
        for run in runs
        for survey in run.surveyed
        for figure, log_share in survey.logs.items()
        if survey.goal <= goal and figure.name == "sigma2_over_bound"
    ]
    log_share, hz = max(found, default=(-np.inf, 0.0))
    return float(hz) if log_share > _BOUND_IS_ACTIVE else None


def _room(given: Evidence, sampling: Sampling) -> Room:
    """Where the factor's corners may lie: well below Nyquist, and within any measurement."""
    lowest, highest = _LOWEST_CORNER * sampling.crossover_hz, sampling.sample_rate / 4
    for plant in given.given.loop.plants:
        if isinstance(plant, Measured):
            first, last = plant.frequency_hz[[0, -1]].tolist()
            lowest = max(lowest, min(first, sampling.crossover_hz / 2))
            highest = min(highest, last)
    return Room(
        lowest, max(highest, 2 * lowest), max(given.spec.min_damping * (1 + 1e-9), _LEAST_DAMPING)
    )
