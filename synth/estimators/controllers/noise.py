"""The estimate of the actuator's RMS under white noise of 1 at the sensor."""

import numpy as np
from numpy.random import Generator

from synth.arrays import Floats
from synth.estimators.controllers.estimate import Estimate, Estimated
from synth.estimators.controllers.model import CaseModel, survey_noise
from synth.estimators.sampled.batch import Inputs
from synth.families.factor_batch import FactorBatch
from synth.linear.discrete import unwarped
from synth.linear.grids import trapezoid_weights

# In periods of the crossover.
_WAIT, _COMPARED, _SURVEYED = 2, 30, 50


class ActuatorNoiseEstimate(Estimate):
    def __init__(self, model: CaseModel) -> None:
        super().__init__(model)
        controller = abs(model.case.post.at(unwarped(model.hz, model.rate)))
        self._weights = controller**2 * trapezoid_weights(model.hz)

    def needs_runs(self, candidates: FactorBatch) -> bool:
        return candidates.cglp is not None

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        samples = self.model.samples(_WAIT + _COMPARED)
        power = self._power(candidates, rng.standard_normal((samples, 1)), samples)
        return np.sqrt(power)

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        power = self._power(candidate, survey_noise(1.0), self.model.samples(_WAIT + _SURVEYED))
        return Estimated(np.sqrt(power.mean()))

    def rows(self, candidates: FactorBatch) -> list[Floats]:
        return [np.sqrt(self._linear_power(candidates))[None]]

    def _linear_power(self, candidates: FactorBatch) -> Floats:
        gain = abs(self.model.factor(candidates)) * self.model.sensitivity(candidates)[0]
        return gain**2 @ self._weights

    def _power(self, candidates: FactorBatch, noise: Floats, samples: int) -> Floats:
        model = self.model
        if not self.needs_runs(candidates):
            return self._linear_power(candidates)
        actuator = model.respond(candidates, Inputs(noise=noise), samples, model.samples(_WAIT))[1]
        return np.einsum("sr,sr->r", actuator, actuator) / len(actuator)
