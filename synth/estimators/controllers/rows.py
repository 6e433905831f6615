"""The estimates of a linear controller as rows with slopes, for the gradient search.

One batch holds a candidate and a small step along each of its parameters, so the slopes are
differences, and come from the same runs and formulas as all other estimates.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from synth.arrays import Floats
from synth.estimators.controllers.estimator import ControllerEstimator, ControllerSurvey
from synth.estimators.controllers.figures import LimitedFigure
from synth.families.controllers import ControllerSpace
from synth.families.factor_batch import FactorBatch
from synth.optimisers.rows import RowRole, Rows
from synth.runtime.threads import stop_if_cancelled

_STEP = 1e-5
_UNSTABLE = 10.0  # added to the objective, so that a line search turns back
_LARGEST_SHARE = 1e30
_LEAST_GOAL = 0.02  # of that as given; below it, the objective is no longer a logarithm


class LinearRows:
    """The goal and the limits of `estimator`.

    The rows leave out the sensor and the rounding of the factor. A `known` survey corrects each
    limit for both.
    """

    objective_is_soft = is_nonsmooth = is_noisy = False

    def __init__(
        self, estimator: ControllerEstimator, known: ControllerSurvey | None = None
    ) -> None:
        self.estimator, self.roles = estimator, [RowRole.OBJECTIVE, RowRole.SOFT]
        limited = itertools.chain(*estimator.groups)
        self._limited = [each for each in limited if not each.estimate.is_for_resets]
        self._figures = [*estimator.goal_figures, *self._limited]
        self._estimates = dict.fromkeys(each.estimate for each in self._figures)
        self._as_given = max(
            each.estimate.as_given[each.index] / each.limit for each in estimator.goal_figures
        )
        self._corrections = dict.fromkeys(self._limited, 0.0)
        if known and known.logs:
            shares = self._shares(known.space.factors(known.point))
            for each in self._limited:
                self._corrections[each] = math.exp(known.logs[each]) - shares[each].max()

    @property
    def are_exact(self) -> bool:
        return all(estimate.has_exact_rows for estimate in self._estimates)

    def rows(
        self, space: ControllerSpace, polish_start: Floats | None
    ) -> Callable[[Floats], list[Rows]]:
        def at(point: Floats) -> list[Rows]:
            stop_if_cancelled()
            steps = np.where(point + _STEP > space.bounds[1], -_STEP, _STEP)
            candidates = space.factors(np.vstack([point, point + np.diag(steps)]))
            shares = self._shares(candidates)
            goal = np.vstack([shares[each] for each in self.estimator.goal_figures])
            objective = _log_above(goal / self._as_given, _LEAST_GOAL)
            if not self.estimator.is_stable(candidates)[0]:
                objective += _UNSTABLE
            limits = np.vstack(
                [
                    _log_above(shares[each] + self._corrections[each], 1.0)
                    + self.estimator.backoff_of(each)
                    for each in self._limited
                ]
            )
            return [
                Rows(values[:, 0], (values[:, 1:] - values[:, :1]) / steps)
                for values in (objective, limits)
            ]

        return at

    def _shares(self, candidates: FactorBatch) -> dict[LimitedFigure, Floats]:
        """The rows of each figure over its limit. Those of a run that diverges are kept finite."""
        with np.errstate(all="ignore"):
            found = {estimate: estimate.rows(candidates) for estimate in self._estimates}
            shares = {each: found[each.estimate][each.index] / each.limit for each in self._figures}
        return {
            each: np.fmax(np.fmin(rows, _LARGEST_SHARE), -_LARGEST_SHARE)
            for each, rows in shares.items()
        }


def _log_above(values: Floats, knee: float) -> Floats:
    """ln of the values above `knee`, and its tangent below, where they may be zero or negative."""
    return np.log(np.maximum(values, knee)) + np.minimum(values / knee - 1, 0)
