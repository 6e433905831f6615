"""The estimates of a scenario's figures, with the sensor's noise and a change of gain."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from synth.arrays import Floats
from synth.estimators.controllers.estimate import Estimate, Estimated
from synth.estimators.controllers.formulas import LinearRmsEstimate
from synth.estimators.controllers.model import CaseModel, survey_noise
from synth.estimators.sampled.batch import BATCH_SIZE
from synth.estimators.sampled.pieces import FOR_CONTROLLERS
from synth.estimators.sampled.scenario import EACH_PIECE, BatchResponse, ScenarioBatch, of_all_runs
from synth.families.factor_batch import FactorBatch
from synth.simulation.draws import GAIN_SPREAD, NINE_IN_TEN, quantile
from synth.simulation.scenario_runs import ScenarioRuns
from synth.simulation.scenarios import limits_in
from synth.simulation.signals import rest_time

TAIL = "tail"
"""The figure that stands for a limit on settling: the largest deviation after it, over the band."""

# The settling time jumps when a lobe leaves the band. Here a lobe that reaches a share of the band
# counts with that share to this power, and one beyond the band a little more than in full.
_POWER_INSIDE, _POWER_OUTSIDE, _BAND_SHARE = 12, 0.1, 0.95
_PERIODS_BEFORE_REST = 10
LEAST_OVERSHOOT = 1e-5
"""The estimate of a run without overshoot, since the search takes its logarithm."""
_SURVEYED_LONGER = 40  # periods of the crossover, in which a slow tail shows
# With noise of this many steps, an encoder's rounding acts as more white noise.
_DITHER = 0.3


class ScenarioEstimate(Estimate):
    """The figures with these `names`, from a scenario's `runs` under the user's controller."""

    def __init__(self, model: CaseModel, runs: ScenarioRuns, names: Sequence[str]) -> None:
        super().__init__(model)
        self.scenario = scenario = runs.scenario
        self.names = names
        limit = limits_in(runs.findings).get("settling_time", math.inf)
        self.batch = ScenarioBatch(
            model, scenario, runs.given.nominal_on_rig, limit, FOR_CONTROLLERS
        )
        self.pieces, sensor = self.batch.pieces, model.sampling.sensor
        is_dithered = sensor.noise >= _DITHER * sensor.quantum
        self._by_formula = None
        if is_dithered and not scenario.settles and list(names) == ["rms_error"]:
            self._by_formula = LinearRmsEstimate(model, scenario)

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        noise = survey_noise(self.model.noise(candidate))
        if self.pieces.is_whole:
            gains = 1 + GAIN_SPREAD * np.linspace(-1, 1, BATCH_SIZE)
            later = self.model.samples(_SURVEYED_LONGER)
            found = self._figures(candidate, slice(0, 1), noise, gains, later)
            return Estimated(np.array([quantile(each, NINE_IN_TEN) for each in found.values()]))
        found = self._figures(candidate, EACH_PIECE, noise, 1.0)
        worst = {values.argmax() for name, values in found.items() if name != "rms_error"}
        figures = np.array([of_all_runs(name, values) for name, values in found.items()])
        return Estimated(figures, np.array(sorted(worst), float))

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        if self._by_formula and candidates.cglp is None:
            return self._by_formula.values(candidates)
        if self.pieces.is_whole:
            runs = [(0, 1 + side * GAIN_SPREAD * rng.uniform(0.5, 1)) for side in (-1, 1)]
        else:
            runs = [(int(piece), 1.0) for piece in (rng.integers(BATCH_SIZE), *known.worst_at)]
        found = []
        for piece, gain in runs:
            noise = rng.normal(0, self.model.noise(candidates), (self.pieces.samples, 1))
            found.append(self._figures(candidates, slice(piece, piece + 1), noise, gain))
        by_name = {name: np.array([run[name] for run in found]) for name in self.names}
        return np.array([of_all_runs(name, values) for name, values in by_name.items()])

    def _figures(
        self,
        candidates: FactorBatch,
        piece: slice,
        noise: Floats,
        gains: Floats | float,
        later: int = 0,
    ) -> dict[str, Floats]:
        """The figures in each run of one batch."""
        quantum = self.model.sampling.sensor.quantum
        inputs = replace(self.batch.inputs, noise=noise, quantum=quantum, gains=gains)
        additions = self.model.additions(candidates)
        response = self.batch.run(additions, inputs, piece, later, candidates.gain)
        return {
            name: np.nan_to_num(self._figure(name, response), nan=np.inf) for name in self.names
        }

    def _figure(self, name: str, response: BatchResponse) -> Floats:
        if name == TAIL:
            return response.tail().max(axis=0)
        if name == "settling_time":
            deviation = abs(response.error - response.final_error)
            return self._smooth_settling_time(response.time, deviation / self.batch.band)
        return np.maximum(response.figure(name), LEAST_OVERSHOOT if name == "overshoot" else 0)

    def _smooth_settling_time(self, time: Floats, share_of_band: Floats) -> Floats:
        """A settling time without jumps. It counts from a little before the signal's end."""
        period_s = self.model.period / self.model.rate
        since = time - max(rest_time(self.scenario) - _PERIODS_BEFORE_REST * period_s, 0)
        level = np.log(share_of_band / _BAND_SHARE + 1e-300)
        weight = np.minimum(_POWER_INSIDE * level, _POWER_OUTSIDE * level)
        return np.exp((np.log(np.maximum(since, 1e-3 * period_s)) + weight).max(axis=0))
