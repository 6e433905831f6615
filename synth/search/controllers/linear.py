"""The gradient search for the linear controller, one order after the other.

Each order starts from the best of the order below with one more biquad, and from a few guesses of
its own. The starts are explored on coarse estimates, and the best is polished on the precise ones.
"""

import math

import numpy as np

from synth.arrays import Floats
from synth.estimators.controllers.estimator import ControllerEstimator
from synth.estimators.controllers.rows import LinearRows
from synth.families.controllers import ControllerSpace
from synth.optimisers.slsqp import descend, multistart, scored
from synth.runtime.progress import progress_step

_STEPS, _MOST_RESTARTS = 30, 4
_STARTS_IN_A_GROUP = 5  # or more; the best few of each group get a long descent
_NOTABLE_GAIN = 0.001  # in ln of the goal


def explored(rows: LinearRows, space: ControllerSpace, starts: list[Floats]) -> Floats:
    """The best local minimum that is found from these `starts`."""
    minima = []
    for group in np.array_split(starts, max(len(starts) // _STARTS_IN_A_GROUP, 1)):
        with progress_step():
            minima += multistart(rows, space, list(group))
    best = min(minima, key=lambda found: found.penalised)
    # SLSQP stalls where two maxima tie, and then gains from a restart.
    for _ in range(_MOST_RESTARTS):
        with progress_step():
            again = descend(rows, space, best.point, _STEPS)
        gain = best.penalised - again.penalised
        best = again if gain > 0 else best
        if gain < _NOTABLE_GAIN:
            break
    return best.point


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
            if math.isinf(latest.objective):
                return
            if latest.worst_miss <= max(self.best.worst_miss, 0):
                self.best = latest
            if latest.worst_miss <= 0 and abs(gain) < _NOTABLE_GAIN:
                return
