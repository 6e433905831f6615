"""The linear limit: the least goal that a linear controller of any order can reach.

Every figure is a convex function of the weights in `YoulaLoop`, so one cone program gives it. The
limit has to be a lower bound. So the program is for one plant, takes each limit at some frequencies
or samples only, and leaves out each limit that it cannot hold as loosely as the verifier does. Only
the finite basis makes the optimum too high, and half the basis shows by how much.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from synth.arrays import Floats, Indices
from synth.estimators.controllers.model import thinned_grid
from synth.estimators.controllers.youla import YoulaLoop
from synth.linear.grids import log_grid, trapezoid_weights
from synth.loop.goal import TuningGoal
from synth.loop.scenario import Scenario
from synth.loop.sensor import noise_with_rounding
from synth.optimisers.convex import SolverFailed, is_solved
from synth.runtime.progress import progress_step
from synth.runtime.threads import stop_if_cancelled
from synth.simulation.figures import FIGURE_NAMES
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.scenarios import signals_of
from synth.simulation.rig.sines import MOST_SETTLING
from synth.simulation.scenario_runs import ScenarioRuns
from synth.simulation.scenarios import limits_in
from synth.simulation.signals import final_value, power_spectrum, rest_time, signal_at
from synth.verification.evidence import Evidence
from synth.verification.load_step import allowed_error, load_step_error

_REAL_POLES = 80
_LEAST_BASIS_ERROR, _MOST_BASIS_ERROR = 0.015, 0.15
_AS_GOOD_AS_ZERO = 1e-3  # of the goal as given
_MOST_MISFIT = 0.1  # of the model of a measurement
# The verifier finds an RMS value from one record, which may be lower than the true one by this
# factor: for the actuator's noise, and for a scenario.
_RECORD_OF_NOISE, _RECORD_OF_SCENARIO = 1.005, 1.02
_SAMPLES_KEPT, _MOST_SAMPLES = 250, 400_000
_PERIODS_AFTER = 30  # of the crossover, for which a signal is followed after its last limit
_AS_GOOD_AS_CONSTANT = 1e-6  # of the crossover
_FINE_STEP = 0.005  # in ln f
_SETTLING_STEPS = 7  # halvings of the interval that holds the least settling time


@dataclass(frozen=True)
class LinearLimit:
    """No linear controller has a goal below `value`. Without one, `reason` says why."""

    value: float | None
    reason: str = ""


class _NoLimit(Exception):
    """Its text is the reason."""


class _ConvexFigure(NamedTuple):
    """A figure of the affine responses in the rows of `matrix`, and its `kind`.

    That is their root sum of squares, their largest size, or their highest value.
    """

    kind: Literal["norm", "size", "highest"]
    matrix: np.ndarray

    def over(self, limit: Floats | float) -> "_ConvexFigure":
        return self._replace(matrix=self.matrix / np.reshape(limit, (-1, 1)))

    @property
    def as_given(self) -> float:
        column = self.matrix[:, 0]
        return float(np.linalg.norm(column) if self.kind == "norm" else abs(column).max())


def linear_limit(given: Evidence, goal: TuningGoal) -> LinearLimit:
    """The limit under the terms of `given`, which is the evidence on the user's controller."""
    try:
        whole, half = (
            _YoulaProgram(given, goal, poles) for poles in (_REAL_POLES, _REAL_POLES // 2)
        )
        least = whole.least_goal()
        if least < _AS_GOOD_AS_ZERO * whole.as_given:
            return LinearLimit(0.0)
        error = max(half.least_goal() / least - 1, _LEAST_BASIS_ERROR)
        if error > _MOST_BASIS_ERROR:
            raise _NoLimit("the optimum still falls fast as the order rises")
    except _NoLimit as reason:
        return LinearLimit(None, str(reason))
    except SolverFailed:
        return LinearLimit(None, "the convex solver fails")
    return LinearLimit(least * (1 - error) * (1 - whole.misfit))


class _YoulaProgram:
    """The figures on the plant where the user's controller has its worst goal."""

    def __init__(self, given: Evidence, goal: TuningGoal, real_poles: int) -> None:
        self.given, self.goal, sampling = given, goal, given.given.sampling
        every = given.runs(goal.scenario_among(given.spec.scenarios))
        self.goal_runs = max(every, key=lambda runs: goal.worst_in([runs.findings]))
        self.as_given = goal.worst_in([self.goal_runs.findings])
        self.case = case = self.goal_runs.case
        self.own = next(own for own, _ in given.controllers if own.case is case)
        self.misfit = self.own.sweep.loop.plant.misfit
        if not sampling.sensor.is_dithered:
            raise _NoLimit("the encoder's steps are large beside the noise, so no loop is linear")
        if self.misfit > _MOST_MISFIT:
            raise _NoLimit(f"the best model is {100 * self.misfit:.0f} % from the measurement")
        self.rate, self.period = sampling.sample_rate, sampling.samples_a_period
        self.loop = YoulaLoop(self.own.sweep.rig, case.post, sampling.crossover_hz, real_poles)
        self.hz = thinned_grid(case, self.rate, sampling.crossover_hz)
        self.fine_hz = np.union1d(self.hz, log_grid(self.hz[0], self.hz[-1], _FINE_STEP))

    def least_goal(self) -> float:
        limits = [*self._controller_limits(), *self._scenario_limits()]
        runs, name = self.goal_runs, self.goal.figure
        if name == "settling_time":
            return self._least_settling_time(limits)
        return self.as_given * _least(self._figure(runs, name).over(self.as_given), limits)

    def _least_settling_time(self, limits: list[_ConvexFigure]) -> float:
        """The last time that was found too short, by bisection."""

        def is_reached(seconds: float) -> bool:
            return _least(self._tail(self.goal_runs, seconds), limits) <= 1

        too_short, enough = 0.0, self.as_given
        for _ in range(_SETTLING_STEPS):
            middle = (too_short + enough) / 2
            too_short, enough = (too_short, middle) if is_reached(middle) else (middle, enough)
        return too_short

    def _controller_limits(self) -> Iterator[_ConvexFigure]:
        limits, loop = self.given.spec.controller_limits, self.loop
        if limit := limits.get("sine_error_max"):
            peak = limit.against(float(self.own.sine_error.values.max()))
            yield _ConvexFigure("size", loop.sensitivity(self.hz)).over(peak * (1 + self.misfit))
        if limit := limits.get("actuator_noise_max"):
            verified = float(self.own.actuator_noise.values.max())
            noise = _norm(loop.to_actuator(self.fine_hz), trapezoid_weights(self.fine_hz))
            yield noise.over(_RECORD_OF_NOISE * noise.as_given * limit.against(verified) / verified)
        if limit := limits.get("load_step_max"):
            transient = min(self.own.sweep.loop.transient(["design"]), MOST_SETTLING)
            after = math.ceil(_PERIODS_AFTER * self.period)
            allowed = allowed_error(limit, load_step_error(loop.rig, int(transient) + after))
            end = int(np.count_nonzero(allowed > allowed[-1])) + after
            samples = _thinned(0, min(end, _MOST_SAMPLES))
            error = loop.in_time(Signals(force=np.ones(samples[-1] + 1)), samples)
            yield _ConvexFigure("size", error).over(allowed[samples])

    def _scenario_limits(self) -> Iterator[_ConvexFigure]:
        for scenario in self.given.spec.scenarios:
            runs = next(runs for runs in self.given.runs(scenario) if runs.case is self.case)
            for name, limit in limits_in(runs.findings).items():
                try:
                    if name == "settling_time":
                        yield self._tail(runs, limit).over(1 + self.misfit)
                    elif limit > 0:
                        yield self._figure(runs, name).over(
                            limit * (_RECORD_OF_SCENARIO + self.misfit)
                        )
                except _NoLimit:  # without this limit the optimum is still a lower bound
                    continue

    def _figure(self, runs: ScenarioRuns, name: str) -> _ConvexFigure:
        """A figure other than the settling time.

        Where the signal comes to rest, it is without noise. Noise raises it in at least half of the
        draws, so the verifier's ninth decile is no lower.
        """
        scenario = runs.scenario
        if not scenario.settles:
            if name != "rms_error":
                raise _NoLimit(f"the {FIGURE_NAMES[name]} depends on the record of the signal")
            return self._steady_rms(scenario)
        window = runs.given.nominal_on_rig.rms_until or 0.0
        if name == "rms_error":
            count = max(math.floor(window * self.rate), 1)
            samples = np.arange(0, count, max(count // (20 * _SAMPLES_KEPT), 1))
            weights = np.full(samples.size, 1 / samples.size)
            weights[0] /= 2  # the verifier integrates by the trapezoid rule
            return _norm(self._in_time(scenario, samples), weights)
        end = math.ceil(window * self.rate + _PERIODS_AFTER * self.period)
        rest = math.ceil(rest_time(scenario) * self.rate)
        during = np.linspace(0, rest, _SAMPLES_KEPT).astype(np.int64)
        samples = np.union1d(during, _thinned(rest, end))
        response = self._in_time(scenario, samples, of_actuator=name == "actuator_peak")
        if name != "overshoot":
            return _ConvexFigure("size", response)
        if runs.findings.final_error:
            raise _NoLimit("the overshoot is not convex where the final error is not zero")
        beyond = -response
        beyond[:, 0] += signal_at(scenario, samples / self.rate) - final_value(scenario)
        return _ConvexFigure("highest", beyond / final_value(scenario))

    def _tail(self, runs: ScenarioRuns, seconds: float) -> _ConvexFigure:
        """The error's deviation from its final value, over the band, from this time on."""
        scenario, delay = runs.scenario, self.loop.rig.controller.delay
        first = math.ceil((seconds + delay * (scenario.input == "disturbance")) * self.rate)
        rest = math.ceil(rest_time(scenario) * self.rate)
        samples = _thinned(first, math.ceil(max(first, rest) + _PERIODS_AFTER * self.period))
        assert scenario.within is not None
        deviation = self._in_time(scenario, samples) - self._final_error(runs)
        return _ConvexFigure("size", deviation).over(scenario.within)

    def _final_error(self, runs: ScenarioRuns) -> Floats | float:
        """The affine final error: that as given, times the change in S or T at 0 Hz."""
        if not (as_given := runs.findings.final_error):
            return 0.0
        hz = np.array([_AS_GOOD_AS_CONSTANT * self.rate / self.period])
        is_noise = runs.scenario.input == "noise"
        response = self.loop.complementary(hz) if is_noise else self.loop.sensitivity(hz)
        return as_given * (response / response[0, 0]).real

    def _in_time(
        self, scenario: Scenario, samples: Indices, *, of_actuator: bool = False
    ) -> Floats:
        if samples[-1] > _MOST_SAMPLES:
            raise _NoLimit(f"'{scenario.name}' lasts more than {_MOST_SAMPLES:,} samples")
        signals = signals_of(self.case, scenario, self.rate, range(samples[-1] + 1))
        return self.loop.in_time(signals, samples, of_actuator=of_actuator)

    def _steady_rms(self, scenario: Scenario) -> _ConvexFigure:
        loop, (hz, power) = self.loop, power_spectrum(scenario)
        if scenario.input == "disturbance":
            power = power * loop.plant_gain(hz) ** 2
        response = loop.complementary(hz) if scenario.input == "noise" else loop.sensitivity(hz)
        if scenario.input == "error":
            power = power / abs(response[:, 0]) ** 2
        sensor = self.given.given.sampling.in_scenario(scenario).sensor
        noise = noise_with_rounding(sensor) ** 2 * trapezoid_weights(self.fine_hz)
        both = np.vstack([response, loop.complementary(self.fine_hz)])
        return _norm(both, np.append(power, noise))


def _thinned(first: int, end: int) -> Indices:
    """Some of the samples from `first` to before `end`, and most of them near the first."""
    shares = np.linspace(0, 1, _SAMPLES_KEPT) ** 2
    return np.unique(first + (shares * (end - 1 - first)).astype(np.int64))


def _norm(response: np.ndarray, weights: Floats) -> _ConvexFigure:
    """The root of the weighted sum of squares, in no more rows than there are columns."""
    weighted = response * np.sqrt(weights)[:, None]
    return _ConvexFigure("norm", _triangle(weighted))


def _triangle(matrix: np.ndarray) -> Floats:
    """A small real matrix that gives any real vector the same length as `matrix` does."""
    return np.asarray(np.linalg.qr(np.vstack([matrix.real, matrix.imag]), mode="r"))


def _least(goal: _ConvexFigure, limits: list[_ConvexFigure]) -> float:
    """The least value of `goal` where all `limits` are at most 1."""
    import cvxpy as cp

    stop_if_cancelled()
    # The solver needs functions that are orthonormal in their effect on these figures.
    effects = np.vstack([each.matrix[:, 1:] for each in (goal, *limits)])
    _, sizes, directions = np.linalg.svd(_triangle(effects), full_matrices=False)
    is_kept = sizes > 1e-12 * sizes[0]
    to_weights = directions[is_kept].T / sizes[is_kept]
    point, level = cp.Variable(to_weights.shape[1]), cp.Variable(nonneg=True)

    def values(matrix: Floats) -> cp.Expression:
        return matrix[:, 0] + (matrix[:, 1:] @ to_weights) @ point

    def at_most(figure: _ConvexFigure, limit: cp.Variable | float) -> cp.Constraint:
        real = values(figure.matrix.real)
        if figure.kind == "norm":
            return cp.norm(real) <= limit
        if np.iscomplexobj(figure.matrix):
            return cp.norm(cp.vstack([real, values(figure.matrix.imag)]), axis=0) <= limit
        return (cp.abs(real) if figure.kind == "size" else real) <= limit

    constraints = [at_most(goal, level), *(at_most(each, 1.0) for each in limits)]
    with progress_step():
        if not is_solved(cp.Minimize(level), constraints):
            raise _NoLimit("the convex program finds no linear controller that keeps all limits")
    return float(level.value)
