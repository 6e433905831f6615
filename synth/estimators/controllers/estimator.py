"""The estimator of whole controllers: the goal and the excess over each limit, without slopes.

One candidate is surveyed on all plants, at length. The others are compared with it in short runs
under the same signals, which are new each time, so that no search can fit itself to one record.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Flags, Floats
from synth.estimators.controllers.estimate import Estimate, Estimated
from synth.estimators.controllers.figures import (
    ESTIMATES_BY_FIGURE,
    SAME_ON_ALL_PLANTS,
    LimitedFigure,
    PlantFigures,
)
from synth.estimators.controllers.model import CaseModel
from synth.estimators.sampled.batch import BATCH_SIZE
from synth.families.controllers import ControllerSpace
from synth.families.factor_batch import FactorBatch
from synth.loop.constraint import Constraint
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.optimisers.evolution import Survey
from synth.runtime.threads import parallel_map
from synth.verification.evidence import Evidence

_FAR_FROM_LIMIT = 0.7  # in logarithms; a limit that is further off needs no runs


@dataclass(frozen=True, eq=False)
class ControllerSurvey(Survey):
    """A surveyed controller. If it is stable, `logs` has ln of each figure over its limit."""

    space: ControllerSpace
    logs: Mapping[LimitedFigure, float]
    estimated: Mapping[Estimate, Estimated]

    @property
    def goal(self) -> float:
        return math.exp(self.objective)

    @property
    def factor(self) -> Factor:
        return self.space.factor(self.point)


class ControllerEstimator:
    """The figures of the `goal` and of these `constraints`, on these `models` of the plants.

    `given` is the evidence on the user's controller. `backoff` says by the name of a figure how far
    inside its limit a candidate stays. `also_hz` are frequencies at which the verifier has found
    one to fail. An estimator that `is_coarse` is quicker, and is for linear candidates only.
    """

    population_size = BATCH_SIZE - 1  # the candidate that is known takes a run too

    def __init__(
        self,
        given: Evidence,
        goal: TuningGoal,
        constraints: Sequence[Constraint],
        models: Sequence[CaseModel],
        backoff: Mapping[str, float],
        also_hz: Floats,
        *,
        is_coarse: bool = False,
    ) -> None:
        self.models, self.backoff, self.also_hz = models, backoff, also_hz
        plants = [PlantFigures(given, goal, model, is_coarse=is_coarse) for model in models]
        self.goal_figures = [plant.goal() for plant in plants]
        groups: dict[tuple[Constraint, str], list[LimitedFigure]] = {}
        for constraint in constraints:
            for plant in plants[:1] if constraint.figure in SAME_ON_ALL_PLANTS else plants:
                for each in plant.limited_by(constraint):
                    groups.setdefault((constraint, each.name), []).append(each)
        # Each group is one limit on several plants.
        self.groups = list(groups.values())

    @staticmethod
    def supports(constraint: Constraint) -> bool:
        """Whether there is an estimate of this figure, for a limit on this side."""
        if not isinstance(constraint.figure, str):
            return True
        return constraint.figure in ESTIMATES_BY_FIGURE and not constraint.is_minimum

    def backoff_of(self, figure: LimitedFigure) -> float:
        return self.backoff.get(figure.name, self.backoff[figure.constraint.figure_name])

    def is_stable(self, candidates: FactorBatch) -> Flags:
        """Whether each candidate is stable without its resets, on all plants."""
        return np.all([model.is_stable(candidates) for model in self.models], axis=0)

    def survey(self, space: ControllerSpace, point: Floats) -> ControllerSurvey:
        factors = space.rounded(point)
        backoff = np.array([self.backoff_of(group[0]) for group in self.groups])
        weights = np.array([group[0].weight for group in self.groups])
        if not self.is_stable(factors)[0]:
            return ControllerSurvey(
                point, math.inf, backoff + math.inf, backoff, weights, space, {}, {}
            )
        figures = [*self.goal_figures, *itertools.chain(*self.groups)]
        estimates = dict.fromkeys(each.estimate for each in figures)
        with np.errstate(all="ignore"):  # resets can make a loop diverge
            found = parallel_map(lambda each: each.survey(factors, self.also_hz), estimates)
        estimated = dict(zip(estimates, found, strict=True))
        logs = {
            each: _log_share(each, np.ravel(estimated[each.estimate].value)) for each in figures
        }
        objective = max(logs[each] for each in self.goal_figures)
        excess = backoff + [max(logs[each] for each in group) for group in self.groups]
        # Half of a back-off is slack, for the search's own scatter.
        return ControllerSurvey(
            point, objective, excess, backoff / 2, weights, space, logs, estimated
        )

    def compare(
        self, recent: Sequence[ControllerSurvey], points: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        known = recent[-1]
        candidates = known.space.factors(np.vstack([known.point, points]))
        figures = self._figures_to_compare(recent, candidates)
        estimates = dict.fromkeys(each.estimate for each in figures)

        def compare(item: tuple[Estimate, np.random.Generator]) -> Floats:
            estimate, own_rng = item
            return np.atleast_2d(estimate.compare(candidates, known.estimated[estimate], own_rng))

        with np.errstate(all="ignore"):
            found = parallel_map(compare, zip(estimates, rng.spawn(len(estimates)), strict=True))
        values, logs = dict(zip(estimates, found, strict=True)), {}
        for each in figures:
            compared = _log_share(each, values[each.estimate])
            logs[each] = compared[1:] + known.logs[each] - compared[0]

        def worst(group: list[LimitedFigure]) -> Floats:
            left_out = np.full(len(points), -np.inf)
            return np.max([logs.get(each, left_out) for each in group], axis=0)

        objective = np.where(self.is_stable(candidates)[1:], worst(self.goal_figures), np.inf)
        return objective, np.array(
            [worst(group) + self.backoff_of(group[0]) for group in self.groups]
        )

    def _figures_to_compare(
        self, recent: Sequence[ControllerSurvey], candidates: FactorBatch
    ) -> list[LimitedFigure]:
        """All figures that need no runs, and the others on the two plants last found worst."""
        known = recent[-1]

        def worst(group: list[LimitedFigure]) -> list[LimitedFigure]:
            by_survey = (max(group, key=survey.logs.__getitem__) for survey in reversed(recent))
            return list(dict.fromkeys(by_survey))[:2]

        figures = worst(self.goal_figures)
        for group in self.groups:
            is_near = max(known.logs[each] for each in group) > -_FAR_FROM_LIMIT
            if not group[0].estimate.needs_runs(candidates):
                figures += group
            elif is_near or group[0].constraint.scenario:
                figures += worst(group)
        return figures


def _log_share(figure: LimitedFigure, values: Floats) -> Any:
    """ln of a figure over its limit, kept finite: a run that failed has the largest."""
    ratio = np.nan_to_num(values[figure.index] / figure.limit, nan=np.inf)
    return np.log(np.clip(ratio, 1e-100, 1e100))
