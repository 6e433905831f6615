"""The findings of a tuning: three controllers, and which of them is best."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, Literal

from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.loop.problem import Problem
from synth.results.design import AnyResult, ResultData
from synth.runtime.threads import lazy, one_blas_thread, parallel_map
from synth.simulation.figures import resolution
from synth.simulation.rig.error_curves import ErrorCurve, error_curves
from synth.simulation.rig.sampling import Sampling


@dataclass(frozen=True, eq=False, repr=False)
class TunedController(Generic[AnyResult]):
    """One controller of a tuning.

    Attributes
    ----------
    name : {"given", "linear", "reset"}
    status : {"met", "not_met", "unverified"}
    goal : float or None
        The goal's figure on the worst plant. It is the search's estimate if that is unverified,
        and None if the search had not begun.
    factor : Factor
        What it adds to `linear`: an `expression`, the arguments of `cglp`, and a `filter`.
    problem : Problem or None
        Its loop, without the filter, and all that it was held to.
    result : Result or None
        The verifier's findings, which `synth.export` and `synth.simulate` take.
    """

    name: str
    status: str
    goal: float | None
    factor: Factor
    problem: Problem | None
    result: AnyResult | None

    @property
    def met(self) -> bool:
        return self.status == "met"

    def __repr__(self) -> str:
        return f"<The {self.name} controller: {self.status}, goal {self.goal}>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TuningData(Generic[AnyResult]):
    """The user's controller, the best linear one and the best reset one. Print it for a summary.

    Attributes
    ----------
    given, linear, reset : TunedController
        Each has its `goal` figure, its `status` and its `result`.
    goal : str
        The scenario and the figure that were minimised.
    order : int
        The number of states that each tuned controller may add to the user's.
    linear_limit : float or None
        No linear controller of any order has a lower goal within the limits. If it is None, the
        summary says why it is not known.
    scatter : float
        The share by which a controller has to lead a simpler one to count as better.
    assumptions : tuple of str
        What the problem left out, what was taken for it, and how to state it.
    warnings : tuple of str
        On the comparison itself. Each result has its own.
    problem : Problem
        The user's controller, with these assumptions and all limits.
    was_interrupted : bool
        Whether Ctrl-C ended the work.
    """

    problem: Problem
    goal: str
    given: TunedController[AnyResult]
    linear: TunedController[AnyResult]
    reset: TunedController[AnyResult]
    scatter: float
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    was_interrupted: bool = False
    order: int = 4
    linear_limit: float | None = None
    _why_no_limit: str = ""

    @property
    def controllers(self) -> tuple[TunedController[AnyResult], ...]:
        return self.given, self.linear, self.reset

    @property
    def best(self) -> str:
        """The name of the simplest controller that no other leads by more than the scatter.

        One that is not met comes last. If none is met, it is the one that misses by least.
        """
        usable = [
            each for each in self.controllers if each.goal is not None and each.status != "not_met"
        ]
        if not usable:
            return min(self.controllers, key=_largest_utilisation).name
        best = min(usable, key=lambda each: each.goal or 0.0)
        return next(each.name for each in usable if not self._is_lead(best.goal, each.goal))

    @property
    def lead(self) -> Literal["beyond_linear", "at_this_order", "none"]:
        """Whether resets beat every linear controller, the best of this order, or neither."""
        if self.best != "reset" or not self.reset.met:
            return "none"
        is_beyond = self._is_lead(self.reset.goal, self.linear_limit)
        return "beyond_linear" if is_beyond else "at_this_order"

    def _is_lead(self, goal: float | None, other: float | None) -> bool:
        """Whether `goal` is lower by more than the scatter, as far as the sensor can show."""
        if goal is None or other is None:
            return False
        return max(goal, self._resolution) < other * (1 - self.scatter)

    @property
    def _resolution(self) -> float:
        scenarios = self.problem.spec.scenarios
        goal = TuningGoal.of(self.goal, scenarios)
        return resolution(goal.scenario_among(scenarios), goal.figure, self.problem.loop.sensor)

    @property
    def met(self) -> bool:
        """Whether the best controller is verified, and meets all requirements."""
        return bool(getattr(self, self.best).met)

    @lazy
    def _error_curves(self) -> Mapping[str, ErrorCurve]:
        """The true error of each verified controller with the first plant, under the same sines."""
        sampling = Sampling.of(self.problem.loop, margins(cases(self.problem.loop)[0]))
        results = {each.name: each.result for each in self.controllers if each.result}

        def curve(result: ResultData) -> ErrorCurve:
            loop = sampling.loop(cases(result.problem.loop)[0], ["design"], result.filter)
            return error_curves(loop, sampling.samples_a_period)["design"]

        with one_blas_thread():
            return dict(zip(results, parallel_map(curve, results.values()), strict=True))


def _largest_utilisation(controller: TunedController) -> float:
    checks = controller.result.requirements if controller.result else ()
    return max((check.utilisation for check in checks), default=math.inf)
