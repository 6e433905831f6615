"""The estimates of a scenario's figures, with the sensor's noise and a change of gain."""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np

from synth.arrays import Floats, Indices
from synth.requirements.estimates.batch import BATCH_SIZE
from synth.requirements.estimates.tuning.estimate import Estimate, Survey
from synth.requirements.estimates.tuning.factors import Factors
from synth.requirements.estimates.tuning.formulas import LinearRmsEstimate
from synth.requirements.estimates.tuning.model import CaseModel, Inputs, survey_noise
from synth.requirements.estimates.tuning.pieces import pieces_of
from synth.simulation.draws import GAIN_SPREAD, NINE_IN_TEN, quantile
from synth.simulation.runnable import ERROR, static_gains
from synth.simulation.scenario_runs import ScenarioRuns
from synth.simulation.scenarios import limits_in
from synth.simulation.signals import final_value, rest_time, signal_at

TAIL = "tail"
"""The figure that stands for a limit on settling: the largest deviation after it, over the band."""

# The settling time jumps when a lobe leaves the band. Here a lobe that reaches a share of the band
# counts with that share to this power, and one beyond the band a little more than in full.
_POWER_INSIDE, _POWER_OUTSIDE, _BAND_SHARE = 12, 0.1, 0.95
_PERIODS_BEFORE_REST = 10
LEAST_OVERSHOOT = 1e-5
"""The estimate of a run without overshoot, since the search takes its logarithm."""
_SURVEYED_LONGER = 40  # periods of the crossover, in which a slow tail shows


class ScenarioEstimate(Estimate):
    """The figures of the scenario whose `runs` under the user's controller are known."""

    def __init__(self, model: CaseModel, runs: ScenarioRuns) -> None:
        super().__init__(model)
        self.scenario = scenario = runs.scenario
        given = runs.given.nominal_on_rig
        limit = limits_in(runs.findings).get("settling_time", math.inf)
        self.settling_limit, self.rms_until = limit, given.rms_until or math.inf
        self.pieces = pieces_of(model, scenario, given, limit if limit < math.inf else None)
        self._by_formula = None if scenario.settles else LinearRmsEstimate(model, scenario)
        case = model.model_case
        self._static_error = float(static_gains(case, scenario.input)[ERROR])
        self._static_gain = float(case.base_linear(np.array(2e-7 * np.pi * case.span[0] + 0j)).real)

    def survey(self, candidate: Factors, names: Collection[str], also_hz: Floats) -> Survey:
        noise = survey_noise(self.model.noise(candidate))
        if self.pieces.is_whole:
            gains = 1 + GAIN_SPREAD * np.linspace(-1, 1, BATCH_SIZE)
            later = self.model.samples(_SURVEYED_LONGER)
            found = self._figures(candidate, names, np.zeros(1, np.int64), noise, gains, later)
            return Survey({name: quantile(found[name], NINE_IN_TEN) for name in names})
        found = self._figures(candidate, names, np.arange(BATCH_SIZE), noise, np.ones(1))
        worst = {found[name].argmax() for name in names if name != "rms_error"}
        figures = {name: float(_of_all(name, found[name])) for name in names}
        return Survey(figures, np.array(sorted(worst), float))

    def compare(
        self, candidates: Factors, names: Collection[str], known: Survey, rng: np.random.Generator
    ) -> Mapping[str, Floats]:
        if self._by_formula and candidates.cglp is None and set(names) == {"rms_error"}:
            return self._by_formula.compare(candidates, names, known, rng)
        if self.pieces.is_whole:
            runs = [(0, 1 + side * GAIN_SPREAD * rng.uniform(0.5, 1)) for side in (-1, 1)]
        else:
            runs = [(int(piece), 1.0) for piece in (rng.integers(BATCH_SIZE), *known.worst_at)]
        found = []
        for piece, gain in runs:
            noise = rng.normal(0, self.model.noise(candidates), (self.pieces.signal.shape[1], 1))
            found.append(
                self._figures(candidates, names, np.array([piece]), noise, np.array([gain]))
            )
        return {name: _of_all(name, np.array([run[name] for run in found])) for name in names}

    def _figures(
        self,
        candidates: Factors,
        names: Collection[str],
        piece: Indices,
        noise: Floats,
        gains: Floats,
        later: int = 0,
    ) -> dict[str, Floats]:
        """The figures in each run of one batch. `piece` and `gains` have 1 or 32 entries.

        A whole signal can be followed for `later` more samples.
        """
        model, scenario, pieces = self.model, self.scenario, self.pieces
        samples = pieces.signal.shape[1]
        inputs = Inputs(
            signal=pieces.signal.ravel(),
            first_samples=piece * samples,
            input=scenario.input,
            noise=noise,
            quantum=model.sampling.sensor.quantum,
            gains=gains,
        )
        samples += later
        error, actuator = model.run(candidates, inputs, samples, pieces.first_judged)
        time = pieces.starts[piece] + np.arange(pieces.first_judged, samples)[:, None] / model.rate
        final: Floats = np.zeros(1)
        if self._static_error and scenario.settles:
            static = self._static_errors(candidates.gain, gains)
            error += static * pieces.offsets[piece]
            final = static * final_value(scenario)
        found = {name: self._figure(name, time, error, actuator, final) for name in names}
        return {name: np.nan_to_num(values, nan=np.inf) for name, values in found.items()}

    def _static_errors(self, factor: Floats, plant_gain: Floats) -> Floats:
        """The final error under a unit input, with these gains on the controller and plant."""
        direct = {"reference": 1, "disturbance": plant_gain, "noise": plant_gain * factor}
        feedback = (1 + self._static_gain) / (1 + self._static_gain * factor * plant_gain)
        return self._static_error * feedback * direct[self.scenario.input]

    def _figure(
        self, name: str, time: Floats, error: Floats, actuator: Floats, final: Floats
    ) -> Floats:
        scenario = self.scenario
        if name == "rms_error":
            if time.max() > self.rms_until:
                error = error * (time <= self.rms_until)
            return np.sqrt(np.einsum("sr,sr->r", error, error) / len(error))
        if name in ("peak_error", "actuator_peak"):
            values = error if name == "peak_error" else actuator
            return np.maximum(values.max(axis=0), -values.min(axis=0))
        if name == "overshoot":
            target = final_value(scenario)
            position = np.where(final == target, target, target - final)
            beyond = (signal_at(scenario, time) - error - (target - final)) / position
            return beyond.max(axis=0, initial=LEAST_OVERSHOOT)
        assert scenario.within is not None
        if name == TAIL:
            # The sample before the limit counts too, as the error is interpolated.
            is_late = time > self.settling_limit - 1 / self.model.rate
            first = int(is_late.any(axis=1).argmax())
            late = abs(error[first:] - final) * is_late[first:]
            return late.max(axis=0) / scenario.within
        return self._smooth_settling_time(time, abs(error - final) / scenario.within)

    def _smooth_settling_time(self, time: Floats, share_of_band: Floats) -> Floats:
        """A settling time without jumps. It counts from a little before the signal's end."""
        period_s = self.model.period / self.model.rate
        since = time - max(rest_time(self.scenario) - _PERIODS_BEFORE_REST * period_s, 0)
        level = np.log(share_of_band / _BAND_SHARE + 1e-300)
        weight = np.minimum(_POWER_INSIDE * level, _POWER_OUTSIDE * level)
        return np.exp((np.log(np.maximum(since, 1e-3 * period_s)) + weight).max(axis=0))


@lru_cache(256)  # a goal and the limits in its scenario share their runs
def scenario_estimate(model: CaseModel, runs: ScenarioRuns) -> ScenarioEstimate:
    return ScenarioEstimate(model, runs)


def _of_all(name: str, values: Floats) -> Floats:
    """The figure of several runs together, which lie along the first axis."""
    return np.sqrt(np.mean(values**2, axis=0)) if name == "rms_error" else values.max(axis=0)
