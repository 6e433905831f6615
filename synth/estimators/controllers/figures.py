"""Which estimates stand for each figure of a controller, and the limit in their terms.

Where the verifier has measured the user's controller, a limit becomes a factor on the estimate of
that controller, so that the estimate's bias cancels.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from synth.estimators.controllers.estimate import Estimate
from synth.estimators.controllers.formulas import (
    BaseSensitivityEstimate,
    DataRelianceEstimate,
    FilterEstimate,
    FunctionEstimate,
    LowGainEstimate,
)
from synth.estimators.controllers.model import CaseModel
from synth.estimators.controllers.noise import ActuatorNoiseEstimate
from synth.estimators.controllers.scenarios import LEAST_OVERSHOOT, TAIL, scenario_estimate
from synth.estimators.controllers.sines import (
    AliasErrorEstimate,
    Sigma2Estimate,
    SineErrorEstimate,
    SkippingErrorEstimate,
)
from synth.loop.goal import TuningGoal
from synth.loop.scenario import LIMIT_KEYS, Scenario
from synth.requirements.constraint import Constraint
from synth.requirements.scenarios import scenario_checks
from synth.simulation.scenario_runs import ScenarioRuns
from synth.verification.evidence import Evidence

_SOFT_WEIGHT = 1.0  # for figures that a small change can move far


@dataclass(frozen=True, eq=False)
class LimitedFigure:
    """The figure of this `name`, by an `estimate` on one plant, must not exceed `limit`.

    A miss costs `weight` times its logarithm, where the goal costs its own logarithm.
    """

    constraint: Constraint
    estimate: Estimate
    name: str
    limit: float
    weight: float = 4.0


_Figures = Iterator[LimitedFigure]


def limited_figures(
    constraint: Constraint, given: Evidence, models: Sequence[CaseModel]
) -> _Figures:
    """What stands for `constraint` on these plants. `given` is of the user's controller."""
    for model in models:
        if isinstance(constraint.figure, str):
            yield from ESTIMATES_BY_FIGURE[constraint.figure](constraint, given, model)
        else:
            yield LimitedFigure(
                constraint, FunctionEstimate(model, constraint), constraint.name, 1.0
            )


def goal_figure(goal: TuningGoal, given: Evidence, model: CaseModel) -> LimitedFigure:
    """The goal on one plant, scaled so that the user's controller has the verifier's figure."""
    runs = _runs_on(model, given, goal.scenario_among(given.spec.scenarios))
    estimate, verified = scenario_estimate(model, runs), getattr(runs.findings, goal.figure)
    scale = estimate.as_given(goal.figure) / verified if verified else 1.0
    return LimitedFigure(Constraint("goal", goal.figure), estimate, goal.figure, scale)


def _runs_on(model: CaseModel, given: Evidence, scenario: Scenario) -> ScenarioRuns:
    return next(runs for runs in given.runs(scenario) if runs.case is model.case)


def _in_scenario(constraint: Constraint, given: Evidence, model: CaseModel) -> _Figures:
    assert constraint.scenario is not None
    runs, name = _runs_on(model, given, constraint.scenario), constraint.figure_name
    estimate = scenario_estimate(model, runs)
    check = next(check for check in scenario_checks(runs.findings) if check.name == name)
    if name == "settling_time":
        yield LimitedFigure(constraint, estimate, TAIL, 1.0, _SOFT_WEIGHT)
    elif name == "overshoot":  # a factor on no overshoot is a limit of 0
        yield LimitedFigure(constraint, estimate, name, max(check.asked, 2 * LEAST_OVERSHOOT))
    elif 0 < check.utilisation < math.inf:
        yield LimitedFigure(constraint, estimate, name, estimate.as_given(name) / check.utilisation)
    else:
        yield LimitedFigure(constraint, estimate, name, check.asked)


def _of_controller(constraint: Constraint, given: Evidence, model: CaseModel) -> _Figures:
    name = constraint.figure_name
    own = next(own for own, _ in given.controllers if own.case is model.case)
    if not (curves := own.curves(name)):
        return
    verified = max(float(curve.values.max()) for curve in curves)
    estimate = _OF_CONTROLLER[name](model)
    limit = estimate.as_given(name) * constraint.limit.against(verified) / verified
    yield LimitedFigure(constraint, estimate, name, limit)
    if name == "sine_error":
        yield LimitedFigure(constraint, SkippingErrorEstimate(model), "skipping", limit)
        yield LimitedFigure(constraint, AliasErrorEstimate(model), "aliasing", limit)


def _sigma2(constraint: Constraint, given: Evidence, model: CaseModel) -> _Figures:
    estimate, name = Sigma2Estimate(model, given.spec), constraint.figure_name
    yield LimitedFigure(constraint, estimate, name, constraint.limit.value, _SOFT_WEIGHT)


def _of_factor(constraint: Constraint, given: Evidence, model: CaseModel) -> _Figures:
    """A figure that is the same on all plants, and so stands on the first alone."""
    name, limit = constraint.figure_name, constraint.limit.value
    if model.case is not given.given.cases[0].case:
        return
    estimate = (
        LowGainEstimate(model) if name == "low_gain" else FilterEstimate(model, given.spec, name)
    )
    yield LimitedFigure(
        constraint, estimate, name, 10 ** (limit / 20) if name == "gain_range_db" else limit
    )


_OF_CONTROLLER: dict[str, Callable[[CaseModel], Estimate]] = {
    "sine_error": SineErrorEstimate,
    "actuator_noise": ActuatorNoiseEstimate,
    "base_sensitivity": BaseSensitivityEstimate,
    "data_reliance": DataRelianceEstimate,
}
ESTIMATES_BY_FIGURE: dict[str, Callable[[Constraint, Evidence, CaseModel], _Figures]] = {
    "sigma2_over_bound": _sigma2,
    "roots_over_room": lambda *_: iter(()),  # the bounds of the space keep the roots in the room
    **dict.fromkeys(("noise_gain", "jump_gain", "gain_range_db", "low_gain"), _of_factor),
    **dict.fromkeys(_OF_CONTROLLER, _of_controller),
    **dict.fromkeys(LIMIT_KEYS, _in_scenario),
}
