"""The rows of an objective or a constraint that is a function of the design.

The optimiser compares logarithms of ratios, but a function may have any unit, sign and offset. So
it is first tried on a few fixed filters, and its values there set the scale. The scores are
inverse hyperbolic sines: linear near zero, and logarithmic far from it. Their slopes are finite
differences.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Indices
from synth.controller.biquads import Tustin
from synth.estimators.filters.evaluation import Evaluation
from synth.estimators.filters.groups import grouped, highest_of
from synth.estimators.filters.responses import EstimatedResponses, ResponseTables
from synth.families.builtin import FREEFORM
from synth.families.family import Tunable
from synth.families.space import FilterSpace, space_of
from synth.loop.constraint import Constraint
from synth.loop.functions import CheckedFunction, has_read
from synth.optimisers.rows import Rows, stacked

_STEP = 1e-6
_TRIALS = 16
_MOST_ROWS = 48  # with more values than this, a row has the highest of several neighbours
_LARGEST = 1e100  # stands for an infinite value
_BACKOFF, _INACTIVE, _ROUNDING = 5e-5, -1.0, 1e-13
# An objective is on a log scale if its trials are positive and differ by this factor.
_LEAST_FACTOR = 1.1
# That scale turns linear below a share of a trial, so that zero and negative values have a score.
_SHARE_OF_LOWEST, _SHARE_OF_MEDIAN = 1e-4, 0.03


class _Scale(NamedTuple):
    """A function's `scores` from its values, and the number of `rows` that they are reduced to."""

    scores: Callable[[Floats], Floats]
    rows: int


class FunctionRows(ABC):
    """A source of rows for one `function`."""

    def __init__(self, function: CheckedFunction, tables: ResponseTables) -> None:
        self.function, self.tables = function, tables
        self._first: EstimatedResponses | None = None
        self._scales: dict[tuple[Tunable, int] | None, _Scale] = {}

    def __call__(self, evaluation: Evaluation) -> Rows:
        return self._rows(evaluation)

    def reads(self, name: str, space: FilterSpace) -> bool:
        """Whether the function asks for the "gain" or the "parameters", by a call in `space`."""
        if self._first is None:
            first = self._responses(space, np.mean(space.bounds, axis=0))
            self.function(first)
            self._first = first
        return has_read(self._first, name)

    @abstractmethod
    def _scores_for(self, trials: Floats, space: FilterSpace) -> Callable[[Floats], Floats]:
        """The scores for a function whose highest values in the trials were these.

        A score is NaN if the search should ignore that value.
        """

    def _rows(self, evaluation: Evaluation, rule: Tustin | None = None) -> Rows:
        space, point = evaluation.space, evaluation.point
        scores, count = self._scale(space)
        if not np.isfinite(evaluation.log_power_slopes).all():  # an extreme step; it ranks last
            return Rows(np.full(count, np.nan), np.zeros((count, point.size)))

        def scores_at(step: Floats) -> Floats:
            responses = EstimatedResponses(self.tables, evaluation, step, rule)
            return scores(self.function(responses).clip(-_LARGEST, _LARGEST))

        centre = scores_at(np.zeros(point.size))
        values = np.where(np.isnan(centre), _INACTIVE, centre)
        chosen = highest_of(_groups(centre.size, count), values)

        def slopes() -> Floats:
            steps = np.where(point + _STEP > space.bounds[1], -_STEP, _STEP)
            moved = (scores_at(step) for step in np.diag(steps))
            changes = [(each if each.size == centre.size else centre)[chosen] for each in moved]
            return np.nan_to_num((changes - centre[chosen]).T / steps)

        return Rows(values[chosen], slopes)

    def _scale(self, space: FilterSpace) -> _Scale:
        """The scale. It is one for all families and orders, unless the parameters count."""
        key = (space.family, space.order) if self.reads("parameters", space) else None
        if key not in self._scales:
            rng = np.random.default_rng(0)
            if key:
                points: Floats = rng.uniform(*space.bounds, (_TRIALS, space.bounds[0].size))
            else:
                space = space_of(FREEFORM, 2, space.room, {})
                points = _sections_in(self.tables.scoring.terms.spec.band, rng)
            trials = [self.function(self._responses(space, point)) for point in points]
            highest = np.array([values.max() for values in trials])
            highest = highest[np.isfinite(highest)]
            scores = self._scores_for(highest if highest.size else np.zeros(1), space)
            count = max(scores(values).size for values in trials)
            self._scales[key] = _Scale(scores, min(count, _MOST_ROWS))
        return self._scales[key]

    def _responses(self, space: FilterSpace, point: Floats) -> EstimatedResponses:
        evaluation = Evaluation(space, point, self.tables.scoring.nodes)
        return EstimatedResponses(self.tables, evaluation, np.zeros(point.size))


class ObjectiveRows(FunctionRows):
    """The rows of an objective. Their highest is minimised."""

    def _scores_for(self, trials: Floats, space: FilterSpace) -> Callable[[Floats], Floats]:
        origin, unit = trials.min(), _spread(trials) or 1.0
        if origin >= 0 and trials.max() > _LEAST_FACTOR * origin:
            # An objective such as the distance from F = 1 is zero where the bound is not met. On a
            # log scale all the way, that gain would outweigh the penalty for the bound. The first
            # trial shows such an objective, except among a family's own parameters.
            if self.reads("parameters", space) or trials[0] < np.median(trials) / 10:
                end = _SHARE_OF_MEDIAN * float(np.median(trials))
            else:
                end = _SHARE_OF_LOWEST * origin
            origin, unit = 0.0, end or unit
        return lambda values: np.arcsinh((values - origin) / unit)


class ConstraintRows(FunctionRows):
    """The rows of a constraint. With a sample rate, a limit on the gain holds for both forms."""

    def __init__(self, constraint: Constraint, tables: ResponseTables) -> None:
        super().__init__(constraint.function, tables)
        self.constraint = constraint

    def __call__(self, evaluation: Evaluation) -> Rows:
        sampling = self.tables.scoring.place.given.sampling
        if sampling.is_assumed or not self.reads("gain", evaluation.space):
            return self._rows(evaluation)
        return stacked([self._rows(evaluation), self._rows(evaluation, sampling.rule)])

    def _scores_for(self, trials: Floats, space: FilterSpace) -> Callable[[Floats], Floats]:
        signs, limits = np.array(self.constraint.sides).T[:, :, None]
        unit = min(filter(None, [_spread(trials), *abs(limits.ravel())]), default=1.0)
        margin = self.tables.scoring.margins.get(self.constraint.name, 0.0)

        def scores(values: Floats) -> Floats:
            excess = signs * (values - limits)
            # A value that no candidate changes, such as |F(0)|, may lie on its limit. It is met,
            # and no search can back off from it.
            excess[abs(excess) <= _ROUNDING * abs(limits)] = np.nan
            return np.arcsinh((excess.ravel() + margin) / unit) + _BACKOFF

        return scores


def _spread(trials: Floats) -> float:
    """How far typical trials lie above the lowest. Zero if they are equal but for rounding."""
    spreads = np.array([np.median(trials), trials.max()]) - trials.min()
    return float(next(iter(spreads[spreads > _ROUNDING * abs(trials).max()]), 0.0))


def _sections_in(band: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Points of free-form filters of order 2, with corners in the band. The first is near 1."""
    zero = np.log(np.geomspace(*band, _TRIALS))
    pole = zero + rng.uniform(-0.5, 0.5, _TRIALS)
    zero_damping, pole_damping = np.log(rng.uniform(0.2, 1, (2, _TRIALS)))
    pole[0], pole_damping[0] = zero[0] + 1e-3, zero_damping[0]
    return np.column_stack([zero, zero_damping, pole, pole_damping])


@lru_cache(maxsize=64)
def _groups(size: int, count: int) -> Indices:
    """So many groups of neighbours among `size` values. If there are too few, some are repeated."""
    if size <= count:
        return (np.arange(count) * size // count)[:, None]
    return grouped(np.arange(size) * count // size)
