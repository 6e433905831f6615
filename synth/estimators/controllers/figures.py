"""Which estimates stand for each figure of a controller, and the limit in their terms.

Where the verifier has measured the user's controller, a limit becomes a factor on the estimate of
that controller, so that the estimate's bias cancels.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from synth.estimators.controllers.estimate import Estimate
from synth.estimators.controllers.formulas import (
    BaseSensitivityEstimate,
    DataRelianceEstimate,
    FilterEstimate,
    FunctionEstimate,
    LowGainEstimate,
)
from synth.estimators.controllers.load_step import LoadStepEstimate
from synth.estimators.controllers.model import CaseModel
from synth.estimators.controllers.noise import ActuatorNoiseEstimate
from synth.estimators.controllers.scenarios import LEAST_OVERSHOOT, TAIL, ScenarioEstimate
from synth.estimators.controllers.sines import (
    AliasErrorEstimate,
    Sigma2Estimate,
    SineErrorEstimate,
    SkippingErrorEstimate,
)
from synth.loop.constraint import Constraint
from synth.loop.goal import TuningGoal
from synth.loop.scenario import LIMIT_KEYS, Scenario
from synth.requirements.scenarios import scenario_checks
from synth.simulation.scenarios import ScenarioFindings
from synth.verification.evidence import Evidence

_SOFT_WEIGHT = 1.0  # for figures that a small change can move far


@dataclass(frozen=True, eq=False)
class LimitedFigure:
    """The figure of this `name`, by an `estimate` on one plant, must not exceed `limit`.

    It has this `index` among the estimate's figures. A miss costs `weight` times its logarithm,
    where the goal costs its own logarithm.
    """

    constraint: Constraint
    estimate: Estimate
    name: str
    limit: float
    weight: float = 4.0
    index: int = 0


_Figures = Iterator[LimitedFigure]


class PlantFigures:
    """The figures on the plant of `model`. `given` is the evidence on the user's controller.

    If it `is_coarse`, the runs in time are made at a low rate.
    """

    def __init__(
        self, given: Evidence, goal: TuningGoal, model: CaseModel, *, is_coarse: bool
    ) -> None:
        self.given, self.model, self._goal = given, model, goal
        self._is_coarse = is_coarse
        self._estimates: dict[Scenario, ScenarioEstimate] = {}

    def limited_by(self, constraint: Constraint) -> _Figures:
        if isinstance(constraint.figure, str):
            yield from ESTIMATES_BY_FIGURE[constraint.figure](self, constraint)
        else:
            estimate = FunctionEstimate(self.model, constraint)
            yield LimitedFigure(constraint, estimate, constraint.name, 1.0)

    def goal(self) -> LimitedFigure:
        """The goal, scaled so that the user's controller has the verifier's figure."""
        name = self._goal.figure
        estimate, findings = self._runs_of(self._goal.scenario_among(self.given.spec.scenarios))
        index, verified = estimate.names.index(name), getattr(findings, name)
        scale = estimate.as_given[index] / verified if verified else 1.0
        return LimitedFigure(Constraint("goal", name), estimate, name, scale, index=index)

    def _runs_of(self, scenario: Scenario) -> tuple[ScenarioEstimate, ScenarioFindings]:
        """The estimate that the goal and all limits in a scenario share, and what was verified."""
        runs = next(runs for runs in self.given.runs(scenario) if runs.case is self.model.case)
        if scenario not in self._estimates:
            names = [TAIL if name == "settling_time" else name for name in scenario.limits]
            if scenario.name == self._goal.scenario and self._goal.figure not in names:
                names.append(self._goal.figure)
            self._estimates[scenario] = ScenarioEstimate(
                self.model, runs, names, is_coarse=self._is_coarse
            )
        return self._estimates[scenario], runs.findings

    def in_scenario(self, constraint: Constraint) -> _Figures:
        assert constraint.scenario is not None
        (estimate, findings), name = self._runs_of(constraint.scenario), constraint.figure_name
        if name == "settling_time":
            yield LimitedFigure(
                constraint, estimate, TAIL, 1.0, _SOFT_WEIGHT, estimate.names.index(TAIL)
            )
            return
        check = next(check for check in scenario_checks(findings) if check.name == name)
        limit, index = check.asked, estimate.names.index(name)
        if name == "overshoot":  # a factor on no overshoot is a limit of 0
            limit = max(limit, 2 * LEAST_OVERSHOOT)
        elif 0 < check.utilisation < math.inf:
            limit = estimate.as_given[index] / check.utilisation
        yield LimitedFigure(constraint, estimate, name, limit, index=index)

    def of_controller(self, constraint: Constraint) -> _Figures:
        name, model = constraint.figure_name, self.model
        own = next(own for own, _ in self.given.controllers if own.case is model.case)
        if not (curves := own.curves(name)):
            return
        verified = max(float(curve.values.max()) for curve in curves)
        estimate = _OF_CONTROLLER[name](model)
        limit = estimate.as_given[0] * constraint.limit.against(verified) / verified
        yield LimitedFigure(constraint, estimate, name, limit)
        if name == "sine_error":
            yield LimitedFigure(constraint, SkippingErrorEstimate(model), "skipping", limit)
            yield LimitedFigure(constraint, AliasErrorEstimate(model), "aliasing", limit)

    def load_step(self, constraint: Constraint) -> _Figures:
        estimate = LoadStepEstimate(
            self.model.coarse if self._is_coarse else self.model, constraint.limit
        )
        yield LimitedFigure(constraint, estimate, constraint.figure_name, 1.0, _SOFT_WEIGHT)

    def sigma2(self, constraint: Constraint) -> _Figures:
        estimate, name = Sigma2Estimate(self.model, self.given.spec), constraint.figure_name
        yield LimitedFigure(constraint, estimate, name, constraint.limit.value, _SOFT_WEIGHT)

    def of_factor(self, constraint: Constraint) -> _Figures:
        name, limit, model = constraint.figure_name, constraint.limit.value, self.model
        if name == "low_gain":
            yield LimitedFigure(constraint, LowGainEstimate(model), name, limit)
        else:
            limit = 10 ** (limit / 20) if name == "gain_range_db" else limit
            yield LimitedFigure(
                constraint, FilterEstimate(model, self.given.spec, name), name, limit
            )


_OF_CONTROLLER: dict[str, Callable[[CaseModel], Estimate]] = {
    "sine_error": SineErrorEstimate,
    "actuator_noise": ActuatorNoiseEstimate,
    "base_sensitivity": BaseSensitivityEstimate,
    "data_reliance": DataRelianceEstimate,
}
SAME_ON_ALL_PLANTS = "noise_gain", "jump_gain", "gain_range_db", "low_gain"
ESTIMATES_BY_FIGURE: dict[str, Callable[[PlantFigures, Constraint], _Figures]] = {
    "sigma2_over_bound": PlantFigures.sigma2,
    "load_step": PlantFigures.load_step,
    "roots_over_room": lambda *_: iter(()),  # the bounds of the space keep the roots in the room
    **dict.fromkeys(SAME_ON_ALL_PLANTS, PlantFigures.of_factor),
    **dict.fromkeys(_OF_CONTROLLER, PlantFigures.of_controller),
    **dict.fromkeys(LIMIT_KEYS, PlantFigures.in_scenario),
}
