"""The estimates from runs under sines: the peak of |e|, and σ₂ over its bound."""

from abc import abstractmethod

import numpy as np
from numpy.random import Generator

from synth.arrays import Floats
from synth.estimators.controllers.estimate import Estimate, Estimated, rows_in_frequency
from synth.estimators.controllers.model import CaseModel
from synth.estimators.sampled.batch import BATCH_SIZE, Inputs
from synth.estimators.sampled.scenario import peak_of
from synth.families.factor_batch import AS_GIVEN, FactorBatch
from synth.linear.grids import local_maxima, log_grid
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.spec import Spec
from synth.simulation.rig.error_peaks import NEAR_DWELL, SEVERAL_PATTERNS, spread_evenly

# The steps in ln f. They differ from the verifier's, so that its frequencies are new ones.
_COARSE_STEP, _FINE_STEP = 0.053, 0.0057
_HIGH = 0.8  # of the highest value
_FAR_BELOW_LIMIT = 0.3  # where the limit is about 1; the coarse grid is then enough
_JITTER, _APART = 0.02, 0.4  # in ln f
# Sines are run where the loop gain without resets lies between these.
_LOWEST_GAIN, _HIGHEST_GAIN = 0.05, 5
_SLOWEST_SINE = 1 / 30  # of the crossover
_FASTEST_SINE = 0.45  # of the sample rate
_FORCING_DWELL = 0.7  # in periods of the sine
_STILL_SKIPS = 0.97  # the share of the peak under that dwell
_OTHER_STARTS, _WORTH_STARTS = 4 * BATCH_SIZE, 0.75
# Aliases are highest beside the highest rate of the resets, and then beside these fractions of the
# sample rate. The distances are in multiples of the crossover.
_OTHER_FRACTIONS, _DISTANCES = (1 / 3, 1 / 4, 2 / 5, 3 / 7), np.linspace(-0.6, 0.6, BATCH_SIZE)
_USUAL_DISTANCE_AT_NYQUIST, _USUAL_DISTANCE = -0.48, 0.1


class SineEstimate(Estimate):
    """The highest value that a figure has under any one sine."""

    fine_sines: int

    @abstractmethod
    def band(self, candidate: FactorBatch) -> tuple[float, float]:
        """The frequencies in Hz between which the figure can be highest."""

    @abstractmethod
    def values(self, candidates: FactorBatch, hz: Floats, *, short: bool) -> Floats:
        """The figure in each run of a batch, each under its own sine."""

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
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

        add(np.append(log_grid(low, high, _COARSE_STEP), also_hz[also_hz <= high]))
        if values.max() > _FAR_BELOW_LIMIT:
            fine = log_grid(low, high, _FINE_STEP)
            expected = np.interp(fine, hz, values)
            highest = np.argsort(-expected, kind="stable")[: self.fine_sines]
            add(fine[highest[expected[highest] >= _HIGH * expected.max()]])
        return Estimated(values.max(), _two_peaks(hz, values))


class SineErrorEstimate(SineEstimate):
    """The peak of |e| over that of the user's controller. On a measurement, also by the data."""

    fine_sines = 128
    # In periods of the crossover: the wait and the window of a short run, and of any other.
    _SHORT, _LONG = (4, 3), (10, 10)

    def __init__(self, model: CaseModel) -> None:
        super().__init__(model)
        self._peaks_as_given = model.sensitivity(AS_GIVEN).max(axis=2, keepdims=True)

    def needs_runs(self, candidates: FactorBatch) -> bool:
        return candidates.cglp is not None

    def band(self, candidate: FactorBatch) -> tuple[float, float]:
        """The frequencies between which the loop gain is neither very high nor very low."""
        model = self.model
        gain = abs(model.open_loops[0] * model.factor(candidate)[0])
        is_slow = model.hz < _SLOWEST_SINE * model.sampling.crossover_hz
        hz = model.hz[(gain > _LOWEST_GAIN) & (gain < _HIGHEST_GAIN) & ~is_slow]
        return (hz[0], hz[-1]) if hz.size > 1 else (model.hz[~is_slow][0], model.hz[-1])

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        if not self.needs_runs(candidate):
            return Estimated(self._without_resets(candidate).max())
        also_hz = np.append(also_hz, self._resonance_hz(candidate))
        return super().survey(candidate, also_hz)

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        if not self.needs_runs(candidates):
            return self._without_resets(candidates).max(axis=1)
        sines = [self._resonance_hz(candidates) * np.exp(rng.normal(0, 0.15))]
        for hz in known.worst_at:
            sines.append(np.full(BATCH_SIZE, hz * np.exp(rng.normal(0, _JITTER))))
        highest = self.model.hz[-1]
        peaks = [self.values(candidates, np.minimum(hz, highest), short=True) for hz in sines]
        return np.max(peaks, axis=0)

    def rows(self, candidates: FactorBatch) -> list[Floats]:
        return [rows_in_frequency(self._without_resets(candidates))]

    def values(self, candidates: FactorBatch, hz: Floats, *, short: bool) -> Floats:
        wait, window = map(self.model.samples, self._SHORT if short else self._LONG)
        return self._peaks(candidates, Inputs(hz=hz), wait, window)

    def _peaks(self, candidates: FactorBatch, inputs: Inputs, wait: int, window: int) -> Floats:
        model, hz = self.model, np.asarray(inputs.hz)
        window = max(window, round(model.rate / hz.min()))
        error = model.respond(candidates, inputs, wait + window, wait)[0]
        peaks = peak_of(error)
        # The data move the peak as much as they move |S| without resets.
        nearest = np.minimum(model.hz.searchsorted(hz), model.hz.size - 1)
        which = np.arange(BATCH_SIZE) % candidates.gain.size
        sensitivity = model.sensitivity(candidates)[:, which, nearest]
        return peaks * (sensitivity / sensitivity[0] / self._peaks_as_given[:, 0]).max(axis=0)

    def _without_resets(self, candidates: FactorBatch) -> Floats:
        return (self.model.sensitivity(candidates) / self._peaks_as_given).max(axis=0)

    def _resonance_hz(self, candidates: FactorBatch) -> Floats:
        peak_hz = self.model.hz[self._without_resets(candidates).argmax(axis=1)]
        return np.maximum(peak_hz, _SLOWEST_SINE * self.model.sampling.crossover_hz)


class SkippingErrorEstimate(SineErrorEstimate):
    """The peak of |e| where the dwell leaves one reset in a period, and not two.

    A loop that has begun to skip resets can go on doing so at a somewhat lower frequency, with a
    larger error. Few runs from rest get there, so these start with a dwell that forces it.
    """

    is_for_resets = True

    def covers(self, candidate: FactorBatch, hz: float) -> bool:
        return bool(NEAR_DWELL[0] < hz / self._skipping_hz(candidate)[0] < NEAR_DWELL[1])

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        hz = self._skipping_hz(candidate) * np.geomspace(*NEAR_DWELL, BATCH_SIZE)
        if candidate.cglp is None or hz[0] > self.band(candidate)[1]:
            return Estimated(0.0)
        forced = self._forced(candidate, hz)
        wait, window = map(self.model.samples, self._LONG)
        inputs = Inputs(hz=hz, lead_in=wait, dwell=_FORCING_DWELL / hz)
        released = self._peaks(candidate, inputs, wait // 2, window)
        found = [np.where(released < _STILL_SKIPS * forced, 0, released)]
        # Patterns over several periods are higher still, and are reached from few phases only.
        others = self._skipping_hz(candidate) * np.geomspace(*SEVERAL_PATTERNS, _OTHER_STARTS)
        phases = 2 * np.pi * spread_evenly(_OTHER_STARTS)
        for first in range(0, _OTHER_STARTS if forced.max() > _WORTH_STARTS else 0, BATCH_SIZE):
            runs = slice(first, first + BATCH_SIZE)
            inputs = Inputs(hz=others[runs], phase=phases[runs])
            found.append(self._peaks(candidate, inputs, wait, window // 2))
        hz, peaks = np.append(hz, others), np.nan_to_num(np.concatenate(found), nan=np.inf)
        return Estimated(peaks.max(), hz[[peaks.argmax()]])

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        if not known.worst_at.size:
            return np.zeros(BATCH_SIZE)
        # The first candidate is the one that is known, and the worst sine moves with the dwell.
        skipping_hz = self._skipping_hz(candidates)
        hz = np.minimum(known.worst_at[0] * skipping_hz / skipping_hz[0], self.model.hz[-1])
        return self._forced(candidates, hz)

    def _forced(self, candidates: FactorBatch, hz: Floats) -> Floats:
        wait, window = map(self.model.samples, self._SHORT)
        inputs = Inputs(hz=hz, dwell=_FORCING_DWELL / hz)
        return self._peaks(candidates, inputs, wait, window)

    def _skipping_hz(self, candidates: FactorBatch) -> Floats:
        """The frequency from which each candidate's dwell always skips resets."""
        return self.model.rate / (2 * (candidates.element(self.model.rate)[2] + 1))


class AliasErrorEstimate(SineErrorEstimate):
    """The peak of |e| where sampling or the dwell folds the resets' harmonics down.

    Under such a sine the loop can keep up a slow oscillation, which would take long to grow from
    rest. So each run starts with a pulse.
    """

    is_for_resets = True
    _SHORT, _LONG = (6, 3), (30, 10)

    def values(self, candidates: FactorBatch, hz: Floats, *, short: bool) -> Floats:
        wait, window = map(self.model.samples, self._SHORT if short else self._LONG)
        pulse = np.append(np.ones(self.model.samples(0.5)), 0)
        return self._peaks(candidates, Inputs(hz=hz, signal=pulse), wait, window)

    def covers(self, candidate: FactorBatch, hz: float) -> bool:
        return hz > self.band(candidate)[1]

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        if candidate.cglp is None:
            return Estimated(0.0)
        model = self.model
        distances = _DISTANCES * model.rate / model.period
        others = np.resize(_OTHER_FRACTIONS, BATCH_SIZE) * model.rate + distances
        failed = also_hz[also_hz > self.band(candidate)[1]][-BATCH_SIZE // 2 :]
        others[: failed.size] = failed
        beside, elsewhere = (
            np.nan_to_num(self.values(candidate, hz, short=False), nan=np.inf)
            for hz in (self._reset_hz(candidate) + distances, others)
        )
        peak = float(max(beside.max(), elsewhere.max()))
        return Estimated(peak, distances[[beside.argmax()]])

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        if not known.worst_at.size:
            return np.zeros(BATCH_SIZE)
        # The first candidate is the one that is known. Its distance holds for others of its kind.
        reset_hz, crossover_hz = self._reset_hz(candidates), self.model.rate / self.model.period
        at_nyquist = reset_hz == self.model.rate / 2
        usual = crossover_hz * np.where(at_nyquist, _USUAL_DISTANCE_AT_NYQUIST, _USUAL_DISTANCE)
        distances = np.where(at_nyquist == at_nyquist[0], known.worst_at[0], usual)
        return self.values(candidates, reset_hz + distances, short=True)

    def _reset_hz(self, candidates: FactorBatch) -> Floats:
        """One over each candidate's dwell, or the Nyquist frequency if that is lower."""
        return self.model.rate / np.maximum(candidates.element(self.model.rate)[2] + 1, 2)


class Sigma2Estimate(SineEstimate):
    """σ₂ over its bound."""

    is_for_resets, fine_sines = True, 32
    # In periods of the crossover. At low frequencies the error is small beside its transient.
    _WAITS, _WINDOW = (15, 60), 8

    def __init__(self, model: CaseModel, spec: Spec) -> None:
        super().__init__(model)
        self.spec = spec

    def band(self, candidate: FactorBatch) -> tuple[float, float]:
        slowest = _SLOWEST_SINE * self.model.sampling.crossover_hz
        low, high = np.clip([slowest, _FASTEST_SINE * self.model.rate], *self.spec.band)
        return low, max(high, 1.001 * low)

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        if candidate.cglp is None:
            return Estimated(0.0)
        return super().survey(candidate, also_hz)

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        sines = np.clip(known.worst_at * np.exp(rng.normal(0, [_JITTER, 0.1])), *self.spec.band)
        found = [self.values(candidates, np.full(BATCH_SIZE, hz), short=True) for hz in sines]
        return np.max(found, axis=0)

    def values(self, candidates: FactorBatch, hz: Floats, *, short: bool) -> Floats:
        model = self.model
        shortest, longest = map(model.samples, self._WAITS)
        wait = shortest if short else int(np.clip(model.transient, shortest, longest))
        window = max(model.samples(self._WINDOW), round(model.rate / hz.min()))
        error = model.respond(candidates, Inputs(hz=hz), wait + window, wait)[0]
        # Twenty points in a period are enough for the harmonics that the loop passes.
        stride = max(int(model.rate / (20 * max(hz.max(), 2 * model.sampling.crossover_hz))), 1)
        error = np.nan_to_num(error[::stride].T, nan=1e100).clip(-1e100, 1e100)[:, :, None]
        angle = np.outer(2 * np.pi * hz / model.rate, np.arange(0, window, stride))
        basis = np.stack([np.cos(angle), np.sin(angle), np.ones(angle.shape)], axis=1)
        weights = np.linalg.solve(basis @ basis.mT, basis @ error)
        rest = np.mean((error - basis.mT @ weights) ** 2, axis=(1, 2))
        first_harmonic = np.sum(weights[:, :2, 0] ** 2, axis=1) / 2
        return sigma2_of(rest / first_harmonic) / self.spec.bound(hz)


def _two_peaks(hz: Floats, values: Floats) -> Floats:
    """The frequencies of the highest value and of the highest well apart from it.

    A search that knew of one peak alone would lower it by raising the other.
    """
    highest = hz[values.argmax()]
    is_apart = abs(np.log(hz / highest)) > _APART
    peaks = [index for index in local_maxima(values, values.size) if is_apart[index]]
    return np.array([highest, hz[peaks[0] if peaks else np.argmax(values * is_apart)]])
