"""The estimate of the error after a load step, as a share of what its limit allows."""

import numpy as np
from numpy.random import Generator

from synth.arrays import Floats
from synth.estimators.controllers.estimate import Estimate, Estimated, rows_in_time
from synth.estimators.controllers.model import CaseModel
from synth.estimators.sampled.batch import Inputs
from synth.estimators.sampled.scenario import peak_of
from synth.families.factor_batch import FactorBatch
from synth.linear.measured import Measured
from synth.loop.scenario import Allowance
from synth.simulation.rig.sines import MOST_SETTLING
from synth.verification.load_step import allowed_error, load_step_error

# In periods of the crossover. A run goes on after the limit has stopped falling, until even the
# slowest pair of the factor has had its first peak.
_AFTER_FALLING, _LONGEST = 15, 300
_STILL_FALLING = 1.02  # times the limit's last value
_SURVEYED_LONGER = 2  # times
_UNIT_LOAD = Inputs(signal=np.ones(1), input="disturbance")


class LoadStepEstimate(Estimate):
    def __init__(self, model: CaseModel, limit: Allowance) -> None:
        if isinstance(model.case.plant, Measured):  # as in the verifier, the model is that as given
            model = CaseModel(model.case, model.sampling)
        super().__init__(model)
        longest = _SURVEYED_LONGER * model.samples(_LONGEST)
        samples = max(int(min(model.transient, MOST_SETTLING)), longest)
        self._allowed = allowed = allowed_error(limit, load_step_error(model.rig, samples))
        falling = int(np.count_nonzero(allowed > _STILL_FALLING * allowed[-1]))
        self._samples = min(falling + model.samples(_AFTER_FALLING), model.samples(_LONGEST))

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        samples = max(self._samples, int(known.worst_at[0]) + self.model.samples(1))
        return peak_of(self._shares(candidates, min(samples, self._allowed.size)))

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        shares = abs(self._shares(candidate, _SURVEYED_LONGER * self._samples)[:, 0])
        return Estimated(shares.max(), np.array([shares.argmax()], float))

    def rows(self, candidates: FactorBatch) -> list[Floats]:
        return [rows_in_time(self._shares(candidates, self._samples))]

    def _shares(self, candidates: FactorBatch, samples: int) -> Floats:
        """The error over its limit, by sample and candidate."""
        error = self.model.respond(candidates, _UNIT_LOAD, samples)[0]
        return error[:, : candidates.gain.size] / self._allowed[:samples, None]
