"""The cost of candidates: ln of the goal, plus a penalty for each limit that they miss.

One candidate is surveyed on all plants, at length. The others are compared with it in short runs
under the same signals, which are new each time, so that no search can fit itself to one record.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.loop.goal import TuningGoal
from synth.requirements import REQUIREMENTS
from synth.requirements.estimates.tuning.estimate import Estimate, Row, Survey
from synth.requirements.estimates.tuning.factors import Factors
from synth.requirements.estimates.tuning.formulas import LowGainEstimate
from synth.requirements.estimates.tuning.model import CaseModel
from synth.requirements.estimates.tuning.scenarios import scenario_estimate
from synth.runtime.threads import parallel_map
from synth.search.tuning.structure import Structure
from synth.verification.evidence import Evidence

UNSTABLE = 1e4
"""The least cost of a loop that is unstable without its resets."""
LOW_GAIN = "low_gain"
"""The name of the search's own limit, on how far the gain may fall at low frequency."""
_LOW_GAIN_FALL = 1.05
_WEIGHT_OF_A_MISS = 20

_FAR_FROM_LIMIT = 0.7  # in logarithms; a limit that is further off needs no runs


@dataclass(frozen=True, eq=False)
class Candidate:
    """A surveyed point. `logs` has ln of each row's figure over its limit, if it is stable.

    `misses` has, for each limit, how far in logarithms it is missed on the worst plant.
    """

    structure: Structure
    point: Floats
    cost: float
    goal: float
    logs: Mapping[Row, float]
    surveys: Mapping[Estimate, Survey]
    misses: Floats

    @property
    def keeps_limits(self) -> bool:
        return bool(self.misses.max() <= 0)

    @property
    def rank(self) -> tuple[bool, float]:
        """The key that sorts first those that keep all limits, and then by cost and miss."""
        return not self.keeps_limits, self.cost + _WEIGHT_OF_A_MISS * max(self.misses.max(), 0)

    def beats(self, other: "Candidate", by: float = 0.0) -> bool:
        misses_limits, cost = other.rank
        return self.rank < (misses_limits, cost - by)

    def worst_row(self, check: str) -> Row | None:
        rows = (row for row in self.logs if row.check == check)
        return max(rows, key=self.logs.__getitem__, default=None)


class Scorer:
    """The rows of all requirements, and those of the `goal`, on these `models` of the plants.

    `given` is the evidence on the user's controller. `backoff` says how far inside a limit a
    candidate stays, by the name of a row's figure or else of its check. `also_hz` are frequencies
    at which the verifier has found one to fail.
    """

    def __init__(
        self,
        given: Evidence,
        goal: TuningGoal,
        models: Sequence[CaseModel],
        backoff: Mapping[str, float],
        also_hz: Floats,
    ) -> None:
        self.models, self.backoff, self.also_hz = models, backoff, also_hz
        self.goal_rows = list(_goal_rows(given, goal, models))
        low_gain = Row(LowGainEstimate(models[0]), LOW_GAIN, _LOW_GAIN_FALL, LOW_GAIN)
        groups: dict[tuple[str, str | None], list[Row]] = {}
        for requirement in REQUIREMENTS:
            for row in requirement.tuning_rows(given, models):
                groups.setdefault((row.figure, row.scenario), []).append(row)
        # Each group is one limit on several plants.
        self.limit_rows = [[low_gain], *groups.values()]

    def backoff_of(self, row: Row) -> float:
        return self.backoff.get(row.figure, self.backoff[row.check])

    def is_stable(self, candidates: Factors) -> np.ndarray:
        return np.all([model.is_stable(candidates) for model in self.models], axis=0)

    def survey(self, structure: Structure, point: Floats) -> Candidate:
        point = np.clip(point, *structure.bounds)
        factors = structure.rounded(point)
        if not self.is_stable(factors)[0]:
            return Candidate(structure, point, UNSTABLE, math.inf, {}, {}, np.array([math.inf]))
        rows = [*self.goal_rows, *(row for group in self.limit_rows for row in group)]
        names = _figures_by_estimate(rows)
        with np.errstate(all="ignore"):  # resets can make a loop diverge
            found = parallel_map(
                lambda each: each.survey(factors, names[each], self.also_hz), names
            )
        surveys = dict(zip(names, found, strict=True))
        logs = {
            row: float(_log(surveys[row.estimate].figures[row.figure] / row.limit)) for row in rows
        }
        # Half of a back-off is for the search's own scatter.
        misses = [
            max(logs[row] for row in group) + self.backoff_of(group[0]) / 2
            for group in self.limit_rows
        ]
        goal = math.exp(max(logs[row] for row in self.goal_rows))
        cost = float(self._cost(logs, np.ones(len(misses))))
        return Candidate(structure, point, cost, goal, logs, surveys, np.array(misses))

    def compare(
        self,
        recent: Sequence[Candidate],
        points: Floats,
        emphasis: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """The costs at these `points`. With the last of the `recent` surveys they fill a batch.

        `emphasis` has a factor on the weight of each limit.
        """
        known = recent[-1]
        candidates = known.structure.factors(np.vstack([known.point, points]))
        is_stable = self.is_stable(candidates)
        rows = self._rows_to_compare(recent, candidates)
        names = _figures_by_estimate(rows)

        def compare(item: tuple[Estimate, np.random.Generator]) -> Mapping[str, Floats]:
            estimate, own_rng = item
            return estimate.compare(candidates, names[estimate], known.surveys[estimate], own_rng)

        with np.errstate(all="ignore"):
            found = parallel_map(compare, zip(names, rng.spawn(len(names)), strict=True))
        figures, logs = dict(zip(names, found, strict=True)), {}
        for row in rows:
            compared = _log(figures[row.estimate][row.figure] / row.limit)
            logs[row] = compared + known.logs[row] - compared[0]
        distance = np.linalg.norm(points - known.point, axis=1)
        return np.where(is_stable[1:], self._cost(logs, emphasis)[1:], UNSTABLE + distance)

    def _rows_to_compare(self, recent: Sequence[Candidate], candidates: Factors) -> list[Row]:
        """All rows that need no runs. Of the others, those on the two plants last found worst."""
        known = recent[-1]

        def worst(rows: list[Row]) -> list[Row]:
            by_survey = (max(rows, key=each.logs.__getitem__) for each in reversed(recent))
            return list(dict.fromkeys(by_survey))[:2]

        rows = worst(self.goal_rows)
        for group in self.limit_rows:
            if not group[0].estimate.needs_runs(candidates):
                rows += group
            elif max(known.logs[row] for row in group) > -_FAR_FROM_LIMIT or group[0].scenario:
                rows += worst(group)
        return rows

    def _cost(self, logs: Mapping[Row, Any], emphasis: Floats) -> Floats:
        cost = np.max([logs[row] for row in self.goal_rows if row in logs], axis=0)
        for group, factor in zip(self.limit_rows, emphasis, strict=True):
            if found := [logs[row] for row in group if row in logs]:
                miss = np.max(found, axis=0) + self.backoff_of(group[0])
                cost = cost + factor * group[0].weight * np.maximum(miss, 0)
        return cost


def _goal_rows(given: Evidence, goal: TuningGoal, models: Sequence[CaseModel]) -> Iterable[Row]:
    """A row on each plant, scaled so that the user's controller has the verifier's figure."""
    scenario = goal.scenario_among(given.spec.scenarios)
    for model in models:
        runs = next(runs for runs in given.runs(scenario) if runs.case is model.case)
        estimate, verified = scenario_estimate(model, runs), getattr(runs.findings, goal.figure)
        scale = estimate.as_given(goal.figure) / verified if verified else 1.0
        yield Row(estimate, goal.figure, scale, "goal", goal.scenario)


def _figures_by_estimate(rows: Iterable[Row]) -> dict[Estimate, list[str]]:
    names: dict[Estimate, dict[str, None]] = {}
    for row in rows:
        names.setdefault(row.estimate, {})[row.figure] = None
    return {estimate: list(figures) for estimate, figures in names.items()}


def _log(ratio: Floats | float) -> Floats:
    """The logarithm, kept finite: a run that failed has the largest."""
    return np.log(np.clip(np.nan_to_num(ratio, nan=np.inf), 1e-100, 1e100))
