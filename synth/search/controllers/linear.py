"""The gradient search for the linear controller, one order after the other.

Each order starts from the best of the order below with one more biquad, and from a few guesses of
its own. Where the outcome is far above the linear limit, random starts follow. All that is on
coarse estimates, and a `Descent` then polishes the best on the precise ones.
"""

import math
from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.estimators.controllers.estimator import ControllerEstimator
from synth.estimators.controllers.rows import LinearRows
from synth.families.controllers import ControllerSpace, FactorParts
from synth.loop.case import Case
from synth.optimisers.candidate import Candidate
from synth.optimisers.slsqp import descend, multistart, scored
from synth.runtime.progress import progress_step
from synth.search.controllers import starts

LOWEST_ORDER = 4
_STEPS, _MOST_RESTARTS = 30, 4
_STARTS_IN_A_GROUP = 5  # or more; the best few of each group get a long descent
_NOTABLE_GAIN, _LARGE_CHANGE = 0.001, 0.02  # in ln of the goal
_NEAR_LIMIT = 1.2  # times the limit

_Found = Candidate[ControllerSpace]


class LinearSearch:
    """The best linear controllers in `space` and at each lower order, for the loop of `case`.

    What it finds at one order does not depend on the orders above.
    """

    def __init__(self, rows: LinearRows, space: ControllerSpace, case: Case) -> None:
        self._rows, self._case = rows, case
        orders = range(LOWEST_ORDER, space.states + 1, 2)
        self._spaces = [replace(space, states=states) for states in orders]
        self._best: dict[int, _Found] = {}

    def best(self, order: int) -> FactorParts:
        return self._best[order].space.parts(self._best[order].point)

    def explore(self) -> None:
        for space in self._spaces:
            self._search(space, self._starts(space))

    def explore_further(self, limit: float, seed: int) -> None:
        """Search again at each order that is far above `limit`, a share of the goal as given."""
        has_gained = False
        for space in self._spaces:
            before = self._best[space.states].penalised
            points = self._starts(space) if has_gained else []
            if not limit or before > math.log(_NEAR_LIMIT * limit):
                points += starts.random_starts(space, np.random.default_rng([seed, space.states]))
            if points:
                self._search(space, points)
            has_gained = self._best[space.states].penalised < before - _LARGE_CHANGE

    def _starts(self, space: ControllerSpace) -> list[Floats]:
        lower = self.best(space.states - 2) if space.states > LOWEST_ORDER else None
        return starts.linear_starts(space, self._case, lower)

    def _search(self, space: ControllerSpace, points: list[Floats]) -> None:
        minima = [self._best[space.states]] if space.states in self._best else []
        for group in np.array_split(points, max(len(points) // _STARTS_IN_A_GROUP, 1)):
            with progress_step():
                minima += multistart(self._rows, space, list(group))
        best = min(minima, key=lambda found: found.penalised)
        # SLSQP stalls where two maxima tie, and then gains from a restart.
        for _ in range(_MOST_RESTARTS):
            with progress_step():
                again = descend(self._rows, space, best.point, _STEPS)
            gain = best.penalised - again.penalised
            best = again if gain > 0 else best
            if gain < _NOTABLE_GAIN:
                break
        self._best[space.states] = best


class Descent:
    """A linear candidate that SLSQP improves, in the form in which a refinement takes a run."""

    def __init__(self, scorer: ControllerEstimator, space: ControllerSpace, start: Floats) -> None:
        self.space = space
        self._scorer, self.best = scorer, scorer.survey(space, start)

    def change_scorer(self, scorer: ControllerEstimator) -> None:
        self._scorer, self.best = scorer, scorer.survey(self.space, self.best.point)

    def advance(self, rounds: int) -> None:
        """Descend on rows that the latest survey corrects, until it keeps all limits and stalls."""
        latest = self.best
        for _ in range(rounds):
            rows = LinearRows(self._scorer, latest)
            with progress_step():
                found = descend(rows, self.space, latest.point, _STEPS)
            gain = scored(rows, self.space, latest.point).objective - found.objective
            latest = self._scorer.survey(self.space, found.point)
            has_lost = self.best.worst_miss <= 0 and gain < -_LARGE_CHANGE
            if has_lost or math.isinf(latest.objective):
                return
            if latest.worst_miss <= max(self.best.worst_miss, 0):
                self.best = latest
            if latest.worst_miss <= 0 and abs(gain) < _NOTABLE_GAIN:
                return
