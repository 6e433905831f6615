"""The sampled loop around one plant, in which candidates are evaluated in frequency and time."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from synth.arrays import Complexes, Flags, Floats, Indices
from synth.controller.cascades import direct_rows
from synth.linear.discrete import unwarped
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.scenario import ScenarioInput
from synth.requirements.estimates.batch import (
    BATCH_SIZE,
    advance,
    at_rest,
    entry_of,
    for_each_run,
    slowed,
)
from synth.requirements.estimates.tuning.factors import Factors
from synth.simulation.rig.sampling import Sampling

# Between two points of the grid, ln f and ln L together move by about this much.
_GRID_STEP, _MOST_POINTS = 0.04, 1500
_COARSE_BELOW = 0.01  # of the crossover
_NOISE_SAMPLES = 2**14  # after which a survey's noise repeats


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """What acts on each run of a batch. A number stands for the same value in all runs.

    Each run starts at its own one of the `first_samples` of `signal`, and gets a unit sine of `hz`
    on top, from `phase` in radians on. `noise` is by sample, and by run unless it has one column.
    A `dwell` in seconds replaces the candidates' own: throughout, or for so many samples of a
    `lead_in` before the run.
    """

    signal: Floats | None = None
    first_samples: Indices | int = 0
    input: ScenarioInput = "reference"
    hz: Floats | float = 0.0
    phase: Floats | float = 0.0
    dwell: Floats | None = None
    lead_in: int = 0
    noise: Floats | None = None
    quantum: float = 0.0
    gains: Floats | float = 1.0


class CaseModel:
    """The plant of `case` under the user's linear controller, to which candidates add a factor.

    A measured plant runs as the model that is fitted for the loop `fitted_for`. `open_loops` has a
    row for the loop with that model and, for a measurement, one with the data.
    """

    def __init__(self, case: Case, sampling: Sampling, fitted_for: Case | None = None) -> None:
        self.case, self.name, self.sampling = case, case.name, slowed(sampling, case)
        self.rate, self.period = self.sampling.sample_rate, self.sampling.samples_a_period
        self._share_of_rate = self.rate / sampling.sample_rate
        loop = self.sampling.loop(case, ["given"])
        plant = self.sampling.loop(fitted_for, ["given"]).plant if fitted_for else loop.plant
        self.rig = replace(loop.rigs["given"], plant=plant.model)
        self.model_case = replace(loop.model_case, plant=plant.model)
        self.transient = loop.transient(["given"])
        self._sections = for_each_run(direct_rows(self.rig.controller.stages["post"]))

        self.hz = _thinned_grid(case, self.rate, sampling.crossover_hz)
        self.open_loops = self.rig.open_loop(self.hz)[None]
        if isinstance(case.plant, Measured):
            data = case.plant.at(self.hz) * case.offset.at(self.hz)
            on_data = self.open_loops * data / plant.with_hold.at(self.hz)
            self.open_loops = np.vstack([self.open_loops, on_data])

    def noise(self, candidates: Factors) -> float:
        """The RMS of the sensor's noise in a sample of the search.

        If the search runs at a lower rate, a linear loop needs the same spectral density. A reset
        loop needs the same RMS, since that decides when its trigger crosses zero.
        """
        scale = math.sqrt(self._share_of_rate) if candidates.cglp is None else 1.0
        return scale * self.sampling.sensor.noise

    def samples(self, periods: float) -> int:
        """The number of samples in so many periods of the crossover as given."""
        return math.ceil(periods * self.period)

    @lru_cache(32)  # noqa: B019 (several estimates need the same)
    def factor(self, candidates: Factors) -> Complexes:
        """The sampled factors without resets, by candidate and frequency."""
        return candidates.without_resets(unwarped(self.hz, self.rate))

    @lru_cache(32)  # noqa: B019
    def sensitivity(self, candidates: Factors) -> Floats:
        """|S| without resets, by row of `open_loops`, candidate and frequency."""
        return 1 / abs(1 + self.open_loops[:, None] * self.factor(candidates))

    def is_stable(self, candidates: Factors) -> Flags:
        """Whether each loop without resets is stable: 1 + L then turns as often as given."""
        loops = self.open_loops[:, None]
        ratio = (1 + loops * self.factor(candidates)) * (1 + loops).conj()
        before, after = ratio[..., :-1], ratio[..., 1:]
        upward = np.diff((ratio.imag > 0).astype(np.int8))
        passes_left = upward * (before.real * after.imag - after.real * before.imag) < 0
        turns = np.sum(upward * passes_left, axis=-1)
        return np.all((turns == 0) & (ratio[..., 0].real > 0), axis=0)

    def run(
        self, candidates: Factors, inputs: Inputs, samples: int, first_judged: int = 0
    ) -> tuple[Floats, Floats]:
        """The error and the actuator by sample and run, from the sample `first_judged` on.

        There is a candidate for each run, or one for all. The next run overwrites the arrays.
        """
        from synth.requirements.estimates.batch_kernel import Batch, BatchControllers

        before, after = candidates.sections(self.rate)
        sos = np.concatenate([_in_each_run(np.array([*before, *after])), self._sections])
        ends = np.array([len(before)] * 3 + [len(sos)])
        matrix, D, wait = map(_in_each_run, candidates.element(self.rate))
        controllers = BatchControllers(sos, ends, matrix, D, wait, candidates.crossing == "sign")
        plant, angle = self.rig.held_plant, _in_each_run(2 * np.pi * inputs.hz / self.rate)
        batch = Batch(
            plant.A,
            plant.B,
            plant.C,
            _in_each_run(inputs.gains),
            np.empty(0) if inputs.signal is None else inputs.signal,
            np.append(np.cos(angle), np.sin(angle)),
            entry_of(inputs.input),
            np.zeros((1, 1)) if inputs.noise is None else inputs.noise,
            inputs.quantum,
        )
        state = at_rest(plant.B.size, plant.lag, len(controllers.element), len(sos))
        state.phasor[:] = _in_each_run(np.cos(inputs.phase)), _in_each_run(np.sin(inputs.phase))
        first_samples = _in_each_run(inputs.first_samples)
        if inputs.dwell is not None:
            forced = controllers._replace(wait=inputs.dwell * self.rate)
            advance(batch, forced, state, first_samples, inputs.lead_in)
            controllers = controllers if inputs.lead_in else forced
        error, actuator = advance(batch, controllers, state, first_samples, samples)
        return error[first_judged:], actuator[first_judged:]


@lru_cache(4)
def survey_noise(rms: float) -> Floats:
    """Other noise for each run of a batch. It is the same for all candidates that are compared."""
    return rms * np.random.default_rng(0).standard_normal((_NOISE_SAMPLES, BATCH_SIZE))


def _in_each_run(values: Floats | Indices | float) -> np.ndarray:
    """`values` with a last axis that has an entry for each run."""
    values = np.atleast_1d(values)
    return values if values.shape[-1] == BATCH_SIZE else values.repeat(BATCH_SIZE, axis=-1)


def _thinned_grid(case: Case, rate: float, crossover_hz: float) -> Floats:
    """Those frequencies of the case that resolve the loop of any candidate, up to Nyquist."""
    top = 0.499 * rate
    hz = np.union1d(case.grid[case.grid < top], np.geomspace(crossover_hz, top, 200))
    loop = case.base_linear(2j * np.pi * hz)
    # Where the gain is far from 1, no factor brings the loop near −1.
    gain = abs(loop[1:])
    closeness = np.minimum(np.minimum(20 * gain, 10 / gain), 1)
    fineness = np.where(hz[1:] < _COARSE_BELOW * crossover_hz, 0.1, 1)
    steps = np.maximum(
        closeness * abs(np.log(loop[1:] / loop[:-1])) / 2, fineness * np.diff(np.log(hz))
    )
    path = np.append(0, np.cumsum(steps))
    first_of_each = np.unique(path // max(_GRID_STEP, path[-1] / _MOST_POINTS), return_index=True)[
        1
    ]
    return np.union1d(hz[first_of_each], [top])
