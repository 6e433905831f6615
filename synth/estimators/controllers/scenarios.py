"""The estimates of a scenario's figures, with the sensor's noise and a change of gain."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from synth.arrays import Floats
from synth.estimators.controllers.estimate import Estimate, Estimated, rows_in_time
from synth.estimators.controllers.formulas import LinearRmsEstimate
from synth.estimators.controllers.model import CaseModel, survey_noise
from synth.estimators.sampled.batch import BATCH_SIZE
from synth.estimators.sampled.pieces import FOR_CONTROLLERS
from synth.estimators.sampled.scenario import (
    EACH_PIECE,
    BatchResponse,
    ScenarioBatch,
    of_all_runs,
    peak_of,
)
from synth.families.factor_batch import AS_GIVEN, FactorBatch
from synth.runtime.threads import lazy
from synth.simulation.draws import GAIN_SPREAD, NINE_IN_TEN, quantile
from synth.simulation.scenario_runs import ScenarioRuns
from synth.simulation.scenarios import limits_in
from synth.simulation.signals import rest_time

TAIL = "tail"
"""The figure that stands for a limit on settling: the largest deviation after it, over the band."""

# The settling time jumps when a lobe leaves the band. Here a lobe that reaches a share of the band
# counts with that share to this power, and one beyond the band a little more than in full.
_POWER_INSIDE, _POWER_OUTSIDE, _BAND_SHARE = 12, 0.02, 0.95
# For the gradient search the two powers join smoothly, over this width in ln of the share. Its runs
# have no noise, so a lobe stays further inside the band.
_KINK_WIDTH, _BAND_SHARE_WITHOUT_NOISE = 0.05, 0.88
_PERIODS_BEFORE_REST = 10
LEAST_OVERSHOOT = 1e-5
"""The estimate of a run without overshoot, since the search takes its logarithm."""
_SURVEYED_LONGER = 40  # periods of the crossover, in which a slow tail shows
_GAIN_AT_DECILE = (2 * NINE_IN_TEN - 1) * GAIN_SPREAD  # nine draws of ten have a lower gain
_PIECES_FOR_ROWS = 3  # besides those that are worst under the user's controller


class ScenarioEstimate(Estimate):
    """The figures with these `names`, from a scenario's `runs` under the user's controller.

    A limit on settling that is a factor is longer in the draws of the gain than at the stated gain.
    A linear candidate keeps each limit where it applies. The tail of a reset loop jumps, so that
    keeps the shorter limit in all draws.
    """

    def __init__(
        self, model: CaseModel, runs: ScenarioRuns, names: Sequence[str], *, is_coarse: bool
    ) -> None:
        self.scenario = scenario = runs.scenario
        assert runs.sampling is not None
        model = model.with_sampling(runs.sampling)
        is_dithered, self._by_formula = model.sampling.sensor.is_dithered, None
        if is_dithered and not scenario.settles and list(names) == ["rms_error"]:
            self._by_formula = LinearRmsEstimate(model, scenario)
        super().__init__(model.coarse if is_coarse else model)
        self.names, self._is_coarse = names, is_coarse
        self._limit = limit = limits_in(runs.findings).get("settling_time", math.inf)
        spreads = runs.full_findings.spread if TAIL in names else ()
        in_draws = (each.limit or 0 for each in spreads if each.figure == "settling_time")
        self._limit_in_draws = max([limit, *in_draws])
        self.batch = ScenarioBatch(
            self.model, scenario, runs.given.nominal_on_rig, limit, FOR_CONTROLLERS
        )
        self.pieces = self.batch.pieces
        is_smooth = is_dithered and self.pieces.is_whole and "settling_time" not in names
        self.has_exact_rows = is_smooth or self._by_formula is not None

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        noise = survey_noise(self.model.noise(candidate))
        if self.pieces.is_whole:
            return Estimated(self._ninth_deciles(candidate, noise))
        found = self._figures(candidate, EACH_PIECE, noise, 1.0)
        worst = {values.argmax() for name, values in found.items() if name != "rms_error"}
        figures = np.array([of_all_runs(name, values) for name, values in found.items()])
        return Estimated(figures, np.array(sorted(worst), float))

    def _ninth_deciles(self, candidate: FactorBatch, noise: Floats) -> Floats:
        def deciles(gains: Floats | float) -> Floats:
            later = self.model.samples(_SURVEYED_LONGER)
            found = self._figures(candidate, slice(0, 1), noise, gains, later)
            return np.array([quantile(each, NINE_IN_TEN) for each in found.values()])

        in_draws = deciles(1 + GAIN_SPREAD * np.linspace(-1, 1, BATCH_SIZE))
        return in_draws if candidate.cglp is not None else np.maximum(in_draws, deciles(1.0))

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

    def rows(self, candidates: FactorBatch) -> list[Floats]:
        if self._by_formula:
            return self._by_formula.rows(candidates)
        rows = self._rows(candidates)
        return rows if self.pieces.is_whole else list(map(np.multiply, rows, self._scales))

    @lazy
    def _runs_for_rows(self) -> list[tuple[int, float]]:
        """The piece and the gain of each batch."""
        if self.pieces.is_whole:
            sides = (0,) if self._is_coarse else (0, -1, 1)
            return [(0, 1 + side * _GAIN_AT_DECILE) for side in sides]
        evenly = np.linspace(0, BATCH_SIZE - 1, _PIECES_FOR_ROWS).astype(int)
        worst = self.survey(AS_GIVEN, np.empty(0)).worst_at
        return [(int(piece), 1.0) for piece in np.union1d(evenly, worst)]

    @lazy
    def _scales(self) -> Floats:
        """The factors from the figures in a few pieces to those in all, as given."""
        in_few = np.array([rows.max() for rows in self._rows(AS_GIVEN)])
        return np.divide(self.as_given, in_few, out=np.ones(in_few.size), where=in_few > 0)

    def _rows(self, candidates: FactorBatch) -> list[Floats]:
        """The rows from runs with a perfect sensor, so that they are smooth."""
        additions, count = self.model.additions(candidates), candidates.gain.size
        static_factor = np.resize(candidates.gain, BATCH_SIZE)
        found: dict[str, list[Floats]] = {name: [] for name in self.names}
        for piece, gain in self._runs_for_rows:
            inputs = replace(self.batch.inputs, gains=gain)
            response = self.batch.run(additions, inputs, slice(piece, piece + 1), 0, static_factor)
            settled_by = self._settled_by(candidates, gain)
            for name, rows in found.items():
                rows.append(self._rows_of_run(name, response, settled_by)[:, :count])
        if "rms_error" in found and not self.pieces.is_whole:
            found["rms_error"] = [of_all_runs("rms_error", np.array(found["rms_error"]))]
        return [np.vstack(rows) for rows in found.values()]

    def _rows_of_run(self, name: str, response: BatchResponse, settled_by: float) -> Floats:
        if name == TAIL:
            return rows_in_time(response.deviation_from(settled_by))
        if name == "settling_time":
            logs = self._log_settling(response, _BAND_SHARE_WITHOUT_NOISE, _KINK_WIDTH)
            return np.exp(rows_in_time(logs, both_signs=False))
        if name == "overshoot":
            return rows_in_time(response.beyond_final(), both_signs=False)
        if name == "rms_error":
            return response.figure(name)[None]
        return rows_in_time(response.error if name == "peak_error" else response.actuator)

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
        settled_by = self._settled_by(candidates, gains)
        found = {name: self._figure(name, response, settled_by) for name in self.names}
        return {name: np.nan_to_num(values, nan=np.inf) for name, values in found.items()}

    def _settled_by(self, candidates: FactorBatch, gains: Floats | float) -> float:
        is_drawn = candidates.cglp is None and np.any(gains != 1)
        return self._limit_in_draws if is_drawn else self._limit

    def _figure(self, name: str, response: BatchResponse, settled_by: float) -> Floats:
        if name == TAIL:
            return peak_of(response.deviation_from(settled_by))
        if name == "settling_time":
            return np.exp(self._log_settling(response, _BAND_SHARE, 0.0).max(axis=0))
        return np.maximum(response.figure(name), LEAST_OVERSHOOT if name == "overshoot" else 0)

    def _log_settling(
        self, response: BatchResponse, band_share: float, kink_width: float
    ) -> Floats:
        """Values by sample and run, whose highest is ln of a settling time without jumps.

        That time counts from a little before the signal's end.
        """
        period_s = self.model.period / self.model.rate
        since = response.time - max(rest_time(self.scenario) - _PERIODS_BEFORE_REST * period_s, 0)
        deviation = abs(response.error - response.final_error)
        level = np.log(deviation / (band_share * self.batch.band) + 1e-300)
        inside = (level - np.sqrt(level**2 + kink_width**2)) / 2
        weight = _POWER_OUTSIDE * level + (_POWER_INSIDE - _POWER_OUTSIDE) * inside
        return np.log(np.maximum(since, 1e-3 * period_s)) + weight
