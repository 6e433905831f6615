"""Minimisation without slopes by CMA-ES, from several starts of which the better ones go on.

It is for scores that scatter and jump, and whose constraints meet in a narrow valley. CMA-ES needs
only the order of the costs, learns the valley's direction, and asks for many points at a time.
The points of a generation are only compared with each other. After each round of generations,
their centre is surveyed: scored precisely.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from synth.arrays import Floats
from synth.optimisers.candidate import AnySpace, Space
from synth.runtime.progress import progress_step
from synth.runtime.threads import parallel_map

_GENERATIONS_A_ROUND = 10
_UNUSABLE = 1e4  # the least cost of a point that has no scores
_OUTSIDE_BOUNDS = 0.05  # the cost of a step of 1 beyond them
_WEIGHT_OF_A_MISS = 20
_MORE_EMPHASIS, _LESS_EMPHASIS, _MOST_EMPHASIS = 1.6, 0.85, 50
_RECENT_SURVEYS = 6
# A run that has gained this much in its last few rounds gets more.
_NOTABLE_GAIN, _LAST_ROUNDS = 0.015, 3
_NEAR_MISS = 0.1  # and so does one that misses a limit by less than this


@dataclass(frozen=True, eq=False)
class Survey:
    """A point with its precise scores, all logarithms. They are infinite if it has none.

    For each constraint there is its `excess`, the `slack` that it may have, and the `weights` at
    which an excess adds to the cost.
    """

    point: Floats
    objective: float
    excess: Floats
    slack: Floats
    weights: Floats

    @property
    def cost(self) -> float:
        return min(self.objective + float(self.weights @ np.maximum(self.excess, 0)), _UNUSABLE)

    @property
    def worst_miss(self) -> float:
        return float(np.max(self.excess - self.slack))

    @property
    def rank(self) -> tuple[bool, float]:
        """The key that sorts first those that keep all constraints, and then by cost and miss."""
        return self.worst_miss > 0, self.cost + _WEIGHT_OF_A_MISS * max(self.worst_miss, 0)

    def beats(self, other: "Survey", by: float = 0.0) -> bool:
        is_missed, cost = other.rank
        return self.rank < (is_missed, cost - by)


_Space = TypeVar("_Space", bound=Space, contravariant=True)
AnySurvey = TypeVar("AnySurvey", bound=Survey)


class SurveyScorer(Protocol[_Space, AnySurvey]):
    """What CMA-ES needs of an estimator."""

    population_size: int

    def survey(self, space: _Space, point: Floats) -> AnySurvey:
        """The precise scores at `point`."""

    def compare(
        self, recent: Sequence[AnySurvey], points: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The objective by point, and the excess by constraint and point, from quick runs.

        The points lie near the `recent` surveys. One that has no scores has an infinite objective.
        """


class Evolution(Generic[AnySpace, AnySurvey]):
    """One run of CMA-ES, with about these first `steps`. Each survey goes to `on_survey`."""

    def __init__(
        self,
        scorer: SurveyScorer[AnySpace, AnySurvey],
        space: AnySpace,
        start: Floats,
        steps: Floats,
        rng: np.random.Generator,
        on_survey: Callable[[AnySurvey], None],
    ) -> None:
        from cmaes import CMA

        self.scorer, self.space, self.rng, self.on_survey = scorer, space, rng, on_survey
        self.surveyed: list[AnySurvey] = []
        self._survey(start)
        self._emphasis: Floats = np.ones(self.best.weights.size)
        seed = int(rng.integers(2**31))
        size, covariance = scorer.population_size, np.diag(steps**2)
        self._optimiser = CMA(start, 1.0, seed=seed, population_size=size, cov=covariance)

    @property
    def best(self) -> AnySurvey:
        return min(self.surveyed, key=lambda survey: survey.rank)

    @property
    def least_cost(self) -> float:
        return min(survey.cost for survey in self.surveyed)

    @property
    def is_improving(self) -> bool:
        earlier = [survey.cost for survey in self.surveyed[:-_LAST_ROUNDS]]
        if 0 < self.best.worst_miss < _NEAR_MISS:
            return True
        return self.least_cost < min(earlier, default=-np.inf) - _NOTABLE_GAIN

    def change_scorer(self, scorer: SurveyScorer[AnySpace, AnySurvey]) -> None:
        """Go on under other costs. What the optimiser has learnt of their valley stays."""
        point, self.scorer, self.surveyed = self.best.point, scorer, []
        self._survey(point)

    def advance(self, rounds: int) -> None:
        for _ in range(rounds):
            if not (usable := [survey for survey in self.surveyed if survey.cost < _UNUSABLE]):
                return
            with progress_step():
                for _ in range(_GENERATIONS_A_ROUND):
                    self._generation(usable[-_RECENT_SURVEYS:])
                self._survey(self._optimiser.mean)
            self._change_emphasis(self.surveyed[-1])

    def _generation(self, recent: Sequence[AnySurvey]) -> None:
        points = np.array([self._optimiser.ask() for _ in range(self.scorer.population_size)])
        known = recent[-1]
        objective, excess = self.scorer.compare(recent, points, self.rng)
        costs = objective + (self._emphasis * known.weights) @ np.maximum(excess, 0)
        distance = np.linalg.norm(points - known.point, axis=1)
        costs = np.where(np.isfinite(objective), costs, _UNUSABLE + distance)
        costs += _OUTSIDE_BOUNDS * np.sum((points - points.clip(*self.space.bounds)) ** 2, axis=1)
        self._optimiser.tell(list(zip(points, costs.tolist(), strict=True)))

    def _change_emphasis(self, last: Survey) -> None:
        """Raise the weights of the constraints that are missed, until no miss is worth its cost."""
        if last.cost < _UNUSABLE:
            change = np.where(last.excess > last.slack, _MORE_EMPHASIS, _LESS_EMPHASIS)
            self._emphasis = np.clip(self._emphasis * change, 1, _MOST_EMPHASIS)

    def _survey(self, point: Floats) -> None:
        self.surveyed.append(self.scorer.survey(self.space, point.clip(*self.space.bounds)))
        self.on_survey(self.surveyed[-1])


class _HasBest(Protocol):
    @property
    def best(self) -> Survey: ...


_Run = TypeVar("_Run", bound=Evolution)
_AnyRun = TypeVar("_AnyRun", bound=_HasBest)


def best_of(runs: Sequence[_AnyRun]) -> _AnyRun:
    return min(runs, key=lambda run: run.best.rank)


def evolve(
    groups: Sequence[Sequence[_Run]], trial_rounds: int, rounds: int, extra_rounds: int
) -> list[_Run]:
    """The best run of each group.

    Every run gets `trial_rounds`. The best of each group then gets `rounds` more. The best of all
    gets up to `extra_rounds` while it still improves.
    """

    def best_in(group: Sequence[_Run]) -> _Run:
        for run in group:
            run.advance(trial_rounds)
        best = min(group, key=lambda run: run.least_cost)
        best.advance(rounds)
        return best

    runs = parallel_map(best_in, groups)
    leader = min(runs, key=lambda run: run.least_cost)
    for _ in range(extra_rounds):
        if leader.is_improving:
            leader.advance(1)
    return runs
