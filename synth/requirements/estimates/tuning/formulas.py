"""The estimates that need no run: those of the loop without resets, and those of F."""

from collections.abc import Callable

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block
from synth.linear.grids import log_grid, trapezoid_weights
from synth.linear.measured import Measured
from synth.linear.quality import uncertainty
from synth.loop.scenario import Scenario
from synth.loop.spec import Spec, band_mean, noise_mean
from synth.requirements.estimates.tuning.estimate import Formula
from synth.requirements.estimates.tuning.factors import AS_GIVEN, Factors, biquad_response
from synth.requirements.estimates.tuning.model import CaseModel
from synth.simulation.signals import power_spectrum
from synth.verification.controller_figures import reliance

_FILTER_STEP = 0.03  # in ln f
_LOW_FREQUENCY = 0.1  # of the crossover


class BaseSensitivityEstimate(Formula):
    def values(self, candidates: Factors) -> Floats:
        return self.model.sensitivity(candidates)[-1].max(axis=1)


class DataRelianceEstimate(Formula):
    def __init__(self, model: CaseModel) -> None:
        super().__init__(model)
        assert isinstance(model.case.plant, Measured)
        self._uncertainty = uncertainty(model.case.plant, model.hz)

    def values(self, candidates: Factors) -> Floats:
        open_loop = self.model.open_loops[-1] * self.model.factor(candidates)
        return reliance(open_loop, self._uncertainty).max(axis=1)


class LinearRmsEstimate(Formula):
    """The RMS error of a linear loop under sines or a random signal, with the sensor's noise."""

    def __init__(self, model: CaseModel, scenario: Scenario) -> None:
        super().__init__(model)
        hz, power = power_spectrum(scenario)
        if scenario.input == "disturbance":
            power = power * abs(model.rig.plant.at(hz)) ** 2
        signal = _moved_to(model.hz, hz, power)
        noise = model.noise(AS_GIVEN) ** 2 * trapezoid_weights(model.hz)
        is_noise = scenario.input == "noise"
        self._through_s, self._through_t = signal * (not is_noise), noise + signal * is_noise

    def values(self, candidates: Factors) -> Floats:
        model = self.model
        sensitivity = model.sensitivity(candidates)[0]
        complementary = sensitivity * abs(model.open_loops[0] * model.factor(candidates))
        return np.sqrt(sensitivity**2 @ self._through_s + complementary**2 @ self._through_t)


class LowGainEstimate(Formula):
    """The factor by which the gain falls at low frequency, beyond any fall at the crossover.

    A goal with little power there would else trade away the rejection of drift and friction.
    """

    def values(self, candidates: Factors) -> Floats:
        model = self.model
        gain, crossover_hz = abs(model.factor(candidates)), model.sampling.crossover_hz
        at_crossover = gain[:, model.hz.searchsorted(crossover_hz)]
        lowest = gain[:, model.hz < _LOW_FREQUENCY * crossover_hz].min(axis=1)
        return np.minimum(at_crossover, 1) / lowest


class FilterGains:
    """The figures of each candidate's F that have limits."""

    def __init__(self, spec: Spec, rate: float) -> None:
        self.hz = log_grid(min(spec.band[0], rate / 1e5), 10 * rate, _FILTER_STEP)
        self.on_noise = _moved_to(self.hz, *noise_mean(spec, Block(), np.empty(0)))
        self.on_band = _moved_to(self.hz, *band_mean(spec, np.empty(0)))

    def noise_gain(self, gain: Floats) -> Floats:
        return np.sqrt((gain**2 @ self.on_noise) * (gain**-2 @ self.on_band))

    def jump_gain(self, gain: Floats) -> Floats:
        return gain[:, self.on_band > 0].max(axis=1) / gain[:, -1]

    def gain_range(self, gain: Floats) -> Floats:
        return gain.max(axis=1) / gain.min(axis=1)


class FilterEstimate(Formula):
    """One of the `FilterGains`. The `figure` is a function of them and of |F|."""

    def __init__(
        self, model: CaseModel, spec: Spec, figure: Callable[[FilterGains, Floats], Floats]
    ) -> None:
        super().__init__(model)
        self._gains, self._figure = FilterGains(spec, model.rate), figure

    def values(self, candidates: Factors) -> Floats:
        if candidates.filter is None:
            return np.zeros(candidates.gain.size)
        return self._figure(self._gains, abs(biquad_response(candidates.filter, self._gains.hz)))


def _moved_to(grid: Floats, hz: Floats, weights: Floats) -> Floats:
    """The `weights` at `hz`, each moved to the nearest point of `grid`."""
    nearest = np.rint(np.interp(hz, grid, np.arange(grid.size))).astype(int)
    return np.bincount(nearest, weights, grid.size).astype(float)
