"""The estimates that need no run: those of the loop without resets, of F, and of functions."""

import numpy as np

from synth.arrays import Complexes, Floats
from synth.estimators.controllers.estimate import Formula
from synth.estimators.controllers.model import CaseModel
from synth.estimators.nodes import Nodes, NoiseWeights
from synth.families.factor_batch import AS_GIVEN, FactorBatch
from synth.linear.block import Block
from synth.linear.grids import log_grid, trapezoid_weights
from synth.linear.measured import Measured
from synth.linear.quality import uncertainty
from synth.loop.constraint import Constraint
from synth.loop.functions import Responses
from synth.loop.scenario import Scenario
from synth.loop.spec import Spec
from synth.loop.stability import OpenLoop, without_resets
from synth.simulation.signals import power_spectrum
from synth.verification.controller_figures import reliance

_FILTER_STEP = 0.03  # in ln f
_LOW_FREQUENCY = 0.1  # of the crossover


class BaseSensitivityEstimate(Formula):
    def values(self, candidates: FactorBatch) -> Floats:
        return self.model.sensitivity(candidates)[-1]


class DataRelianceEstimate(Formula):
    def __init__(self, model: CaseModel) -> None:
        super().__init__(model)
        assert isinstance(model.case.plant, Measured)
        self._uncertainty = uncertainty(model.case.plant, model.hz)

    def values(self, candidates: FactorBatch) -> Floats:
        open_loop = self.model.open_loops[-1] * self.model.factor(candidates)
        return reliance(open_loop, self._uncertainty)


class LinearRmsEstimate(Formula):
    """The RMS error of a linear loop under sines or a random signal, with the sensor's noise."""

    def __init__(self, model: CaseModel, scenario: Scenario) -> None:
        super().__init__(model)
        hz, power = power_spectrum(scenario)
        if scenario.input == "disturbance":
            power = power * abs(model.rig.plant.at(hz)) ** 2
        signal = _moved_to(model.hz, hz, power)
        if scenario.input == "error":
            signal *= abs(1 + model.open_loops[0]) ** 2
        rounding = model.sampling.sensor.quantum**2 / 12
        noise = (model.noise(AS_GIVEN) ** 2 + rounding) * trapezoid_weights(model.hz)
        is_noise = scenario.input == "noise"
        self._through_s, self._through_t = signal * (not is_noise), noise + signal * is_noise

    def values(self, candidates: FactorBatch) -> Floats:
        model = self.model
        sensitivity = model.sensitivity(candidates)[0]
        complementary = sensitivity * abs(model.open_loops[0] * model.factor(candidates))
        return np.sqrt(sensitivity**2 @ self._through_s + complementary**2 @ self._through_t)


class LowGainEstimate(Formula):
    """The factor by which the gain falls at low frequency, beyond any fall at the crossover.

    A goal with little power there would else trade away the rejection of drift and friction.
    """

    def values(self, candidates: FactorBatch) -> Floats:
        model = self.model
        gain, crossover_hz = abs(model.factor(candidates)), model.sampling.crossover_hz
        at_crossover = gain[:, model.hz.searchsorted(crossover_hz)]
        is_low = model.hz < _LOW_FREQUENCY * crossover_hz
        return np.minimum(at_crossover, 1)[:, None] / gain[:, is_low]


class FilterEstimate(Formula):
    """The noise gain, the jump gain, or the gain range as a factor, of each candidate's F."""

    def __init__(self, model: CaseModel, spec: Spec, figure: str) -> None:
        super().__init__(model)
        hz = log_grid(min(spec.band[0], model.rate / 1e5), 10 * model.rate, _FILTER_STEP)
        self._figure, self._nodes = figure, Nodes(hz, points=2)
        self._weights = NoiseWeights(spec, Block(), self._nodes, Block())

    def values(self, candidates: FactorBatch) -> Floats:
        if candidates.filter is None:
            return np.zeros(candidates.gain.size)
        gain = candidates.filter_gain(self._nodes.hz)
        if self._figure == "noise_gain":
            return self._weights.noise_gain(gain**2)
        if self._figure == "jump_gain":
            return gain[:, self._weights.on_band > 0].max(axis=1) / gain[:, -1]
        return gain.max(axis=1) / gain.min(axis=1)


class FunctionEstimate(Formula):
    """The shares of its limit that a figure which is a function uses."""

    def __init__(self, model: CaseModel, constraint: Constraint) -> None:
        super().__init__(model)
        self._constraint = constraint

    def values(self, candidates: FactorBatch) -> Floats:
        as_given, indices = without_resets(self.model.case), range(candidates.gain.size)
        responses = (_CandidateResponses(as_given, candidates, index) for index in indices)
        return np.array([self._constraint.utilisations(each) for each in responses])


class _CandidateResponses(Responses):
    """The responses of one of the `candidates`, on the plant of the open loop `as_given`."""

    def __init__(self, as_given: OpenLoop, candidates: FactorBatch, index: int) -> None:
        super().__init__("hosidf")
        self._as_given, self._candidates, self._index = as_given, candidates, index

    def _gain(self, hz: Floats) -> Floats:
        return self._candidates.filter_gain(hz)[self._index]

    def _open_loops(self, hz: Floats) -> Complexes:
        return self._as_given(hz) * self._candidates.without_resets(hz)[[self._index]]


def _moved_to(grid: Floats, hz: Floats, weights: Floats) -> Floats:
    """The `weights` at `hz`, each moved to the nearest point of `grid`."""
    nearest = np.rint(np.interp(hz, grid, np.arange(grid.size))).astype(int)
    return np.bincount(nearest, weights, grid.size).astype(float)
