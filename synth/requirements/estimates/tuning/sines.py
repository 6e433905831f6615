"""The estimates from runs under sines: the peak of |e|, and σ₂ over its bound."""

from abc import abstractmethod
from collections.abc import Collection, Mapping

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import local_maxima, log_grid
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.spec import Spec
from synth.requirements.estimates.batch import BATCH_SIZE
from synth.requirements.estimates.tuning.estimate import Estimate, Survey
from synth.requirements.estimates.tuning.factors import AS_GIVEN, Factors
from synth.requirements.estimates.tuning.model import CaseModel, Inputs
from synth.simulation.rig.error_peaks import NEAR_DWELL

# The steps in ln f. They differ from the verifier's, so that its frequencies are new ones.
_COARSE_STEP, _FINE_STEP, _DWELL_STEP = 0.053, 0.0057, 0.0029
_HIGH = 0.8  # of the highest value
_FAR_BELOW_LIMIT = 0.3  # where the limit is about 1; the coarse grid is then enough
_MAXIMA, _JITTER = 3, 0.015
# Sines are run where the loop gain without resets lies between these.
_LOWEST_GAIN, _HIGHEST_GAIN = 0.05, 5
_SLOWEST_SINE = 1 / 30  # of the crossover


class SineEstimate(Estimate):
    """The highest value that a figure has under any one sine."""

    fine_sines: int

    @abstractmethod
    def band(self, candidate: Factors) -> tuple[float, float]:
        """The frequencies in Hz between which the figure can be highest."""

    @abstractmethod
    def values(self, candidates: Factors, hz: Floats, *, short: bool) -> Floats:
        """The figure in each run of a batch, each under its own sine."""

    def survey(self, candidate: Factors, names: Collection[str], also_hz: Floats) -> Survey:
        low, high = self.band(candidate)
        hz, values = np.empty(0), np.empty(0)

        def add(new_hz: Floats) -> None:
            nonlocal hz, values
            new_hz = np.sort(np.resize(new_hz, -(-new_hz.size // BATCH_SIZE) * BATCH_SIZE))
            found = [
                self.values(candidate, row, short=False) for row in new_hz.reshape(-1, BATCH_SIZE)
            ]
            hz, first = np.unique(np.append(hz, new_hz), return_index=True)
            values = np.nan_to_num(np.append(values, found), nan=np.inf, posinf=1e300)[first]

        def is_high(other_hz: Floats, share: float) -> np.ndarray:
            return np.interp(other_hz, hz, values) > share * values.max()

        add(np.append(log_grid(low, high, _COARSE_STEP), also_hz))
        if values.max() < _FAR_BELOW_LIMIT:
            return Survey(dict.fromkeys(names, float(values.max())), hz[local_maxima(values, 1)])
        fine = log_grid(low, high, _FINE_STEP)
        fine = fine[np.argsort(-np.interp(fine, hz, values), kind="stable")[: self.fine_sines]]
        near_dwell = self.skipping_hz(candidate) * log_grid(*NEAR_DWELL, _DWELL_STEP)
        near_dwell = near_dwell[(near_dwell < high) & is_high(near_dwell, _HIGH**2)]
        add(np.append(fine[is_high(fine, _HIGH)], near_dwell))
        worst_at = hz[local_maxima(values, _MAXIMA)]
        return Survey(dict.fromkeys(names, float(values.max())), worst_at)

    def skipping_hz(self, candidates: Factors) -> Floats:
        """The frequency from which each candidate's dwell skips resets."""
        return self.model.rate / (2 * (candidates.element(self.model.rate)[2] + 1))

    def gain_band(self, candidate: Factors) -> tuple[float, float]:
        """The frequencies between which the loop gain is neither very high nor very low."""
        model = self.model
        gain = abs(model.open_loops[0] * model.factor(candidate)[0])
        is_slow = model.hz < _SLOWEST_SINE * model.sampling.crossover_hz
        hz = model.hz[(gain > _LOWEST_GAIN) & (gain < _HIGHEST_GAIN) & ~is_slow]
        return (hz[0], hz[-1]) if hz.size > 1 else (model.hz[~is_slow][0], model.hz[-1])


class SineErrorEstimate(SineEstimate):
    """The peak of |e| over that of the user's controller. On a measurement, also by the data."""

    fine_sines = 128
    # In periods of the crossover: the wait and the window of a short run, and of any other.
    _SHORT, _LONG = (4, 3), (10, 10)

    def __init__(self, model: CaseModel) -> None:
        super().__init__(model)
        self._peaks_as_given = model.sensitivity(AS_GIVEN).max(axis=2, keepdims=True)

    def needs_runs(self, candidates: Factors) -> bool:
        return candidates.cglp is not None

    def band(self, candidate: Factors) -> tuple[float, float]:
        return self.gain_band(candidate)

    def survey(self, candidate: Factors, names: Collection[str], also_hz: Floats) -> Survey:
        if not self.needs_runs(candidate):
            return Survey(dict.fromkeys(names, float(self._without_resets(candidate).max())))
        also_hz = np.append(also_hz, self._resonance_hz(candidate))
        return super().survey(candidate, names, also_hz)

    def compare(
        self, candidates: Factors, names: Collection[str], known: Survey, rng: np.random.Generator
    ) -> Mapping[str, Floats]:
        if not self.needs_runs(candidates):
            return dict.fromkeys(names, self._without_resets(candidates).max(axis=1))
        resonance_hz = self._resonance_hz(candidates)
        # The first candidate is the one that is known. Its peaks may move with its dwell.
        skipping_hz = self.skipping_hz(candidates)
        sines = [resonance_hz * np.exp(rng.normal(0, 0.15))]
        for hz in known.worst_at:
            follows_dwell = NEAR_DWELL[0] < hz / skipping_hz[0] < NEAR_DWELL[1]
            centre = hz * (skipping_hz / skipping_hz[0] if follows_dwell else np.ones(BATCH_SIZE))
            sines.append(centre * np.exp(rng.normal(0, _JITTER)))
        sines.append(np.minimum(skipping_hz * rng.uniform(NEAR_DWELL[0], 1), 3 * resonance_hz))
        highest = self.model.hz[-1]
        peaks = [self.values(candidates, np.minimum(hz, highest), short=True) for hz in sines]
        return dict.fromkeys(names, np.max(peaks, axis=0))

    def values(self, candidates: Factors, hz: Floats, *, short: bool) -> Floats:
        model = self.model
        wait, window = map(model.samples, self._SHORT if short else self._LONG)
        window = max(window, round(model.rate / hz.min()))
        # Just below where the dwell skips resets, a loop that has begun to skip can go on doing so,
        # with a larger error. So these runs come from above. In a survey, every other one does.
        skipping_hz = self.skipping_hz(candidates)
        from_above = (NEAR_DWELL[0] * skipping_hz < hz) & (hz < skipping_hz)
        from_above &= short | (np.arange(BATCH_SIZE) % 2 == 0)
        lead_in_hz = np.where(from_above, NEAR_DWELL[1] * skipping_hz, hz)
        inputs = Inputs(hz=hz, lead_in=wait // 2, lead_in_hz=lead_in_hz)
        error = model.run(candidates, inputs, wait // 2 + window, wait // 2)[0]
        peaks = np.maximum(error.max(axis=0), -error.min(axis=0))
        # The data move the peak as much as they move |S| without resets.
        nearest = np.minimum(model.hz.searchsorted(hz), model.hz.size - 1)
        which = np.arange(BATCH_SIZE) % candidates.gain.size
        sensitivity = model.sensitivity(candidates)[:, which, nearest]
        return peaks * (sensitivity / sensitivity[0] / self._peaks_as_given[:, 0]).max(axis=0)

    def _without_resets(self, candidates: Factors) -> Floats:
        return (self.model.sensitivity(candidates) / self._peaks_as_given).max(axis=0)

    def _resonance_hz(self, candidates: Factors) -> Floats:
        peak_hz = self.model.hz[self._without_resets(candidates).argmax(axis=1)]
        return np.maximum(peak_hz, _SLOWEST_SINE * self.model.sampling.crossover_hz)


class Sigma2Estimate(SineEstimate):
    """σ₂ over its bound."""

    fine_sines = 32
    # In periods of the crossover. At low frequencies the error is small beside its transient.
    _WAITS, _WINDOW = (15, 60), 8

    def __init__(self, model: CaseModel, spec: Spec) -> None:
        super().__init__(model)
        self.spec = spec

    def band(self, candidate: Factors) -> tuple[float, float]:
        slowest = _SLOWEST_SINE * self.model.sampling.crossover_hz
        low, high = np.clip([slowest, self.gain_band(candidate)[1]], *self.spec.band)
        return low, max(high, 1.001 * low)

    def survey(self, candidate: Factors, names: Collection[str], also_hz: Floats) -> Survey:
        if candidate.cglp is None:
            return Survey(dict.fromkeys(names, 0.0))
        return super().survey(candidate, names, also_hz)

    def compare(
        self, candidates: Factors, names: Collection[str], known: Survey, rng: np.random.Generator
    ) -> Mapping[str, Floats]:
        others = known.worst_at[1:] if known.worst_at.size > 1 else known.worst_at
        centres = known.worst_at[0], rng.choice(others)
        sines = np.clip(centres * np.exp(rng.normal(0, [_JITTER, 0.1])), *self.spec.band)
        found = [self.values(candidates, np.full(BATCH_SIZE, hz), short=True) for hz in sines]
        return dict.fromkeys(names, np.max(found, axis=0))

    def values(self, candidates: Factors, hz: Floats, *, short: bool) -> Floats:
        model = self.model
        shortest, longest = map(model.samples, self._WAITS)
        wait = shortest if short else int(np.clip(model.transient, shortest, longest))
        window = max(model.samples(self._WINDOW), round(model.rate / hz.min()))
        error = model.run(candidates, Inputs(hz=hz), wait + window, wait)[0]
        # Twenty points in a period are enough for the harmonics that the loop passes.
        stride = max(int(model.rate / (20 * max(hz.max(), 2 * model.sampling.crossover_hz))), 1)
        error = np.nan_to_num(error[::stride].T, nan=1e100).clip(-1e100, 1e100)[:, :, None]
        angle = np.outer(2 * np.pi * hz / model.rate, np.arange(0, window, stride))
        basis = np.stack([np.cos(angle), np.sin(angle), np.ones(angle.shape)], axis=1)
        weights = np.linalg.solve(basis @ basis.mT, basis @ error)
        rest = np.mean((error - basis.mT @ weights) ** 2, axis=(1, 2))
        first_harmonic = np.sum(weights[:, :2, 0] ** 2, axis=1) / 2
        return sigma2_of(rest / first_harmonic) / self.spec.bound(hz)
