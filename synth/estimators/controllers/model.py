"""The sampled loop around one plant, in which candidates are evaluated in frequency and time."""

import math
from functools import lru_cache

import numpy as np

from synth.arrays import Complexes, Flags, Floats
from synth.estimators.sampled.batch import (
    BATCH_SIZE,
    NO_SECTIONS,
    Additions,
    BatchElement,
    BatchLoop,
    Inputs,
    slowed,
)
from synth.families.factor_batch import FactorBatch
from synth.linear.discrete import unwarped
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.runtime.threads import lazy
from synth.simulation.rig.sampling import Sampling

# Between two points of the grid, ln f and ln L together move by about this much.
_GRID_STEP, _MOST_POINTS = 0.04, 1500
_COARSE_BELOW = 0.01  # of the crossover
_COARSE_SAMPLES_A_PERIOD = 40
_NOISE_SAMPLES = 2**14  # after which a survey's noise repeats


class CaseModel(BatchLoop):
    """The plant of `case` under the user's linear controller, to which candidates add a factor.

    `open_loops` has a row for the loop with the model and, for a measurement, one with the data.
    """

    def __init__(self, case: Case, sampling: Sampling, fitted_for: Case | None = None) -> None:
        super().__init__(case, sampling, fitted_for)
        self._fitted_for = fitted_for
        self._share_of_rate = self.rate / sampling.sample_rate
        self.hz = thinned_grid(case, self.rate, sampling.crossover_hz)
        self.open_loops = self.rig.open_loop(self.hz)[None]
        if isinstance(case.plant, Measured):
            data = case.plant.at(self.hz) * case.offset.at(self.hz)
            on_data = self.open_loops * data / self.plant.with_hold.at(self.hz)
            self.open_loops = np.vstack([self.open_loops, on_data])

    @lazy
    def coarse(self) -> "CaseModel":
        """The same loop at a low rate, for quick runs of linear candidates."""
        # Tustin's rule moves a notch off its mode unless that has many samples in a period too.
        zeros, crossover_hz = self.case.post.zeros, self.sampling.crossover_hz
        highest_hz = (abs(zeros[zeros.imag != 0]) / (2 * np.pi)).max(initial=crossover_hz)
        samples_a_period = _COARSE_SAMPLES_A_PERIOD * highest_hz / crossover_hz
        sampling = slowed(self.sampling, self.case, samples_a_period)
        return CaseModel(self.case, sampling, self._fitted_for)

    def with_sampling(self, sampling: Sampling) -> "CaseModel":
        """This model, or a new one of the same loop if `sampling` has another sensor."""
        if sampling.sensor == self.sampling.sensor:
            return self
        return CaseModel(self.case, sampling, self._fitted_for)

    def noise(self, candidates: FactorBatch) -> float:
        """The RMS of the sensor's noise in a sample of the search.

        If the search runs at a lower rate, a linear loop needs the same spectral density. A reset
        loop needs the same RMS, since that decides when its trigger crosses zero.
        """
        scale = math.sqrt(self._share_of_rate) if candidates.cglp is None else 1.0
        return scale * self.sampling.sensor.noise

    @lru_cache(32)  # noqa: B019 (several estimates need the same)
    def factor(self, candidates: FactorBatch) -> Complexes:
        """The sampled factors without resets, by candidate and frequency."""
        return candidates.without_resets(unwarped(self.hz, self.rate))

    @lru_cache(32)  # noqa: B019
    def sensitivity(self, candidates: FactorBatch) -> Floats:
        """|S| without resets, by row of `open_loops`, candidate and frequency."""
        return 1 / abs(1 + self.open_loops[:, None] * self.factor(candidates))

    def is_stable(self, candidates: FactorBatch) -> Flags:
        """Whether each loop without resets is stable: 1 + L then turns as often as given."""
        loops = self.open_loops[:, None]
        ratio = (1 + loops * self.factor(candidates)) * (1 + loops).conj()
        before, after = ratio[..., :-1], ratio[..., 1:]
        upward = np.diff((ratio.imag > 0).astype(np.int8))
        passes_left = upward * (before.real * after.imag - after.real * before.imag) < 0
        turns = np.sum(upward * passes_left, axis=-1)
        return np.all((turns == 0) & (ratio[..., 0].real > 0), axis=0)

    def respond(
        self, candidates: FactorBatch, inputs: Inputs, samples: int, first_judged: int = 0
    ) -> tuple[Floats, Floats]:
        """As `run`, from the sample `first_judged` on, with one candidate or one for each run."""
        error, actuator = self.run(self.additions(candidates), inputs, samples)
        return error[first_judged:], actuator[first_judged:]

    @lru_cache(32)  # noqa: B019
    def additions(self, candidates: FactorBatch) -> Additions:
        before, after = candidates.sections(self.rate)
        element = BatchElement(*candidates.element(self.rate), candidates.crossing == "sign")
        return Additions(np.array(before), NO_SECTIONS, np.array(after), element)


@lru_cache(4)
def survey_noise(rms: float) -> Floats:
    """Other noise for each run of a batch. It is the same for all candidates that are compared."""
    return rms * np.random.default_rng(0).standard_normal((_NOISE_SAMPLES, BATCH_SIZE))


def thinned_grid(case: Case, rate: float, crossover_hz: float) -> Floats:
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
    cells = path // max(_GRID_STEP, path[-1] / _MOST_POINTS)
    first_of_each = np.unique(cells, return_index=True)[1]
    return np.union1d(hz[first_of_each], [top])
