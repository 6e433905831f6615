"""The searches for the linear and the reset controller, each followed by the verifier.

The linear controller is found with gradients, one order after the other. Where those leave out a
part of the task, such as a coarse encoder, CMA-ES goes on from there. The reset controller starts
from the best linear ones, with a dwell and with a negative gamma, and is found by CMA-ES. Where the
verifier fails a result, its plants and frequencies join the search, which goes on. With an encoder,
the reset controller is searched for under each of the two crossing rules.

Of more than nine plants and corners, a search takes the extreme ones. It runs at no more than 500
samples in a period of the crossover. Above 1,000 it requires a dwell, since without one the resets
that the noise causes depend on the rate.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.estimators.controllers.estimator import ControllerSurvey
from synth.estimators.controllers.rows import LinearRows
from synth.estimators.sampled.batch import slowed
from synth.families.controllers import ControllerSpace, FactorParts
from synth.linear.measured import Measured
from synth.loop.constraint import Constraint
from synth.loop.goal import TuningGoal
from synth.loop.reset import CROSSINGS
from synth.loop.spec import Room
from synth.optimisers.evolution import Evolution, best_of, evolve
from synth.runtime.progress import progress_step
from synth.runtime.threads import parallel_map
from synth.search.controllers import starts
from synth.search.controllers.limit import LinearLimit, linear_limit
from synth.search.controllers.linear import LOWEST_ORDER, Descent, LinearSearch
from synth.search.controllers.proved import proved_rival
from synth.search.controllers.refinement import ControllerRefinement, ControllerRun, verified_goal
from synth.search.refine import Design
from synth.simulation.rig.sampling import Sampling
from synth.verification.evidence import Evidence
from synth.verification.verdict import Verdict

_HALVINGS = 8  # of the way from an unstable start to the user's controller
_LOWEST_CORNER = 1 / 50  # of the crossover
_LEAST_DAMPING = 0.1  # a sharper pair would be tuned to a plant that never drifts
_DAMPING_TO_RECOVER = 0.3  # a sharper resonance can keep a saturated loop in oscillation
# In periods of the crossover, for a search at under half the machine's sample rate. Without a
# dwell, the number of resets that the noise causes depends on the rate.
_SHORTEST_DWELL_IF_SLOWED = 0.1
_BOUND_IS_ACTIVE = -0.1  # ln of σ₂ over its bound
_WORTH_A_FILTER = 0.03  # in ln of the goal
_DESCENTS = 4  # at most, before the first verdict
_NEAR_OPTIMUM = 0.5  # the factor on the first steps of a run that starts from an optimum
_CLEARLY_LOWER = 0.997  # a correction can lower a goal by about this factor

_Evolution = Evolution[ControllerSpace, ControllerSurvey]


class Budget(NamedTuple):
    """The rounds of CMA-ES, as `evolve` takes them. A run from an optimum has `rounds_again`."""

    rounds: int
    trial_rounds: int = 2
    rounds_again: int = 4
    extra_rounds: int = 20


BUDGET_BY_ORDER = {4: Budget(rounds=3), 6: Budget(rounds=9), 8: Budget(rounds=12)}


class Tuner:
    """The work of one tuning, whose steps are the public methods in their order.

    By the kind of controller, `best` has the best that is verified so far, and `leaders` the best
    by the estimates. `left_out` has the constraints that its search could not keep.
    """

    def __init__(
        self, given: Design, goal: TuningGoal, order: int, seed: int, budget: Budget
    ) -> None:
        self.goal, self.budget, self.evidence = goal, budget, given.verdict.evidence
        self.given, self.order, self.seed = given, order, seed
        self.best: dict[str, Design] = {}
        self.leaders: dict[str, ControllerSurvey] = {}
        self.left_out: dict[str, list[Constraint]] = {}
        self._lock = threading.Lock()
        sampling = slowed(self.evidence.given.sampling, self.evidence.given.cases[0].case)
        room = _room(self.evidence, sampling)
        is_slowed = sampling.sample_rate < self.evidence.given.sampling.sample_rate / 2
        dwell = _SHORTEST_DWELL_IF_SLOWED / sampling.crossover_hz if is_slowed else 0.0
        self._space = ControllerSpace(sampling.crossover_hz, sampling.sample_rate, room, dwell)

    def search_linear(self) -> LinearLimit:
        """Find the best of each order by the coarse estimates, and on another core the limit."""
        self._rows = LinearRows(self._refinement(None).coarse_estimator())
        self._linear = self._linear_search(replace(self._space, states=self.order))
        tasks: list[Callable[[], Any]] = [
            partial(linear_limit, self.evidence, self.goal),
            self._linear.explore,
        ]
        limit: LinearLimit = parallel_map(lambda task: task(), tasks)[0]
        self._limit_share = (limit.value or 0) / self.given.objective
        self._linear.explore_further(self._limit_share, self.seed)
        return limit

    def verify_linear(self) -> None:
        """Verify the highest order, and each lower one that may be better.

        A lower order takes the same course as if it had been asked for, so a higher is never worse.
        """
        for order in range(self.order, LOWEST_ORDER - 1, -2):
            refinement, space = self._refinement(None), replace(self._space, states=order)
            self._polish_and_verify(refinement, space, self._linear.best(order))
            if refinement.has_failed_to_recover:
                self._try_more_damping(space)

    def search_reset(self) -> None:
        """Find the best runs under each crossing rule, and with F where the bound calls for it."""
        verdict, order = self.best["linear"].verdict, self.order
        self._reset, self._rng = self._refinement(verdict), np.random.default_rng(self.seed)
        space = replace(self._space, states=order, with_resets=True)
        hz = verdict.evidence.given.sampling.crossover_hz or space.crossover_hz
        linear = self._linear.best(max(order - 2, LOWEST_ORDER))
        groups = starts.reset_starts(space, self.evidence.given.loop.plants[0], linear, hz)
        # Without an encoder the trigger is never exactly zero, and the rules are the same.
        rules = CROSSINGS if self.evidence.given.loop.sensor.quantum else CROSSINGS[:1]
        by_rule = [self._search(replace(space, crossing=rule), groups) for rule in rules]
        plain, *others = sorted(by_rule, key=lambda runs: best_of(runs).best.rank)
        self._reset_runs = [*self._with_filter_too(plain), *others]

    def verify_reset(self) -> None:
        for runs in self._reset_runs:
            if self._verify(self._reset, runs):
                return

    def prefer_proved(self, scatter: float) -> None:
        """If the best reset controller is not proved stable, take one within `scatter` that is."""
        best = self.best.get("reset")
        if best and best.verdict.met:
            runs = [run for group in self._reset_runs for run in group]
            surveys = [survey for run in runs for survey in run.surveyed]
            given = self.evidence.given
            self.best["reset"] = proved_rival(given, self.goal, best, surveys, scatter) or best

    def _refinement(self, linear: Verdict | None) -> ControllerRefinement:
        """That of a linear controller or, with the verdict on the best one, of a reset one."""
        return ControllerRefinement(self.evidence, self.goal, linear, with_resets=bool(linear))

    def _linear_search(self, space: ControllerSpace) -> LinearSearch:
        return LinearSearch(self._rows, space, self.evidence.given.unfiltered[0])

    def _polish_and_verify(
        self, refinement: ControllerRefinement, space: ControllerSpace, linear: FactorParts
    ) -> None:
        self._rng = np.random.default_rng([self.seed, space.states])
        descent = Descent(refinement.estimator, space, space.point(linear))
        descent.advance(_DESCENTS)
        self._note_survey(descent.best)
        if self._rows.are_exact and self._is_beaten(descent):
            return
        is_met = self._verify(refinement, [descent])
        if not (is_met and self._rows.are_exact):
            runs = self._begin(refinement, space, [descent.best.point], _NEAR_OPTIMUM)
            self._verify(refinement, self._go_on(runs))

    def _try_more_damping(self, space: ControllerSpace) -> None:
        """Search again for a linear controller, without sharp pairs of roots."""
        if space.room.min_damping >= _DAMPING_TO_RECOVER:
            return
        space = replace(space, room=replace(space.room, min_damping=_DAMPING_TO_RECOVER))
        search = self._linear_search(space)
        search.explore()
        search.explore_further(self._limit_share, self.seed)
        self._polish_and_verify(self._refinement(None), space, search.best(space.states))

    def _is_beaten(self, descent: Descent) -> bool:
        """Whether a linear controller that is met has a lower goal than this one can get."""
        best = self.best.get("linear")
        if not (best and best.verdict.met):
            return False
        goal = verified_goal(self.evidence.given, descent.best.factor, self.goal)
        return goal is not None and best.objective < _CLEARLY_LOWER * goal

    def _begin(
        self,
        refinement: ControllerRefinement,
        space: ControllerSpace,
        points: Sequence[Floats],
        step_factor: float = 1.0,
    ) -> list[_Evolution]:
        estimator = refinement.estimator

        def begin(item: tuple[Floats, np.random.Generator]) -> _Evolution:
            start, rng = item
            for _ in range(_HALVINGS):
                if estimator.is_stable(space.rounded(start))[0]:
                    break
                start = (start + space.neutral) / 2
            steps = step_factor * starts.first_steps(space, start)
            return Evolution(estimator, space, start, steps, rng, self._note_survey)

        return parallel_map(begin, zip(points, self._rng.spawn(len(points)), strict=True))

    def _search(self, space: ControllerSpace, groups: Sequence[list[Floats]]) -> list[_Evolution]:
        """The best run with resets from each group of starts."""
        runs, budget = [self._begin(self._reset, space, points) for points in groups], self.budget
        return evolve(runs, budget.trial_rounds, budget.rounds, budget.extra_rounds)

    def _go_on(self, runs: Sequence[_Evolution]) -> list[_Evolution]:
        return evolve(
            [[run] for run in runs], 0, self.budget.rounds_again, self.budget.extra_rounds
        )

    def _with_filter_too(self, plain: list[_Evolution]) -> list[list[_Evolution]]:
        """The best runs without F. Before them come those with F, if these are clearly better."""
        if (worst_hz := _hz_at_the_bound(plain)) is None:
            return [plain]
        space = plain[0].space
        with_filter = replace(space, with_filter=True)
        groups = [
            starts.with_filters(with_filter, space.parts(run.best.point), worst_hz) for run in plain
        ]
        with progress_step("Searching for a reset controller with F"):
            filtered = self._search(with_filter, groups)
        # The gain may come from the longer search and not from F, so try these without F too.
        points = [run.best.point[: space.neutral.size] for run in filtered]
        again = self._go_on(self._begin(self._reset, space, points, _NEAR_OPTIMUM))
        plain = [best_of(pair) for pair in zip(plain, again, strict=True)]
        is_better = best_of(filtered).best.beats(best_of(plain).best, by=_WORTH_A_FILTER)
        return [filtered, plain] if is_better else [plain]

    def _verify(self, refinement: ControllerRefinement, runs: Sequence[ControllerRun]) -> bool:
        """Whether these runs give a design that is met. The best of each kind is kept.

        The user's controller counts as a linear one.
        """
        kind = runs[0].space.kind
        self.left_out[kind] = refinement.left_out
        design = refinement.run(runs)
        found = self.best.get(kind, self.given if kind == "linear" else None), design
        if any(found):
            self.best[kind] = min(filter(None, found), key=lambda each: each.rank)
        return design is not None and design.verdict.met

    def _note_survey(self, survey: ControllerSurvey) -> None:
        with self._lock:
            leader = self.leaders.get(survey.space.kind)
            if survey.logs and (leader is None or survey.beats(leader)):
                self.leaders[survey.space.kind] = survey


def _hz_at_the_bound(runs: Sequence[_Evolution]) -> float | None:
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
