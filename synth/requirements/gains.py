"""The limits on a filter's gain. None of them depends on the filter's scale."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block
from synth.linear.grids import highest, peaks
from synth.loop.spec import Spec, band_mean, noise_mean
from synth.requirements.estimates.evaluation import ConvexVariables, Evaluation, Rows, RowSource
from synth.requirements.estimates.groups import GainPeaks
from synth.requirements.estimates.inequalities import noise_weights
from synth.requirements.estimates.place import Scoring
from synth.requirements.estimates.tuning.estimate import Row
from synth.requirements.estimates.tuning.formulas import FilterEstimate, FilterGains
from synth.requirements.estimates.tuning.model import CaseModel
from synth.requirements.requirement import OVERCORRECTION, Requirement
from synth.verification.checks import Check
from synth.verification.evidence import Evidence
from synth.verification.filters import ContinuousFilter, wide_grid

if TYPE_CHECKING:
    import cvxpy

# A trigger with the least σ₂ is at its noise gain limit, and Tustin's rule raises that gain a bit.
_SAMPLING_MARGIN = 0.005
NEPERS_PER_DB = math.log(10) / 20


class NoiseGain(Requirement):
    """The limit on √(⟨|F|²⟩_noise ⟨|F|⁻²⟩_band), where F includes any designed trigger factor."""

    name, label, key = "noise_gain", "noise gain", "noise_gain_max"
    backoff, loosest = 5e-5, 100.0

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        path = NoisePath(evidence.filters.filter, evidence.trigger_factor)
        yield self.check(path.mean(evidence.spec, evidence.given.loop.pre), evidence.spec)

    def rows(self, scoring: Scoring) -> RowSource:
        spec, place = scoring.terms.spec, scoring.place
        on_noise, on_band = noise_weights(
            spec, place.given.loop.pre, scoring.nodes, place.trigger_factor
        )
        limit = math.log(self.limit(spec)) - scoring.backoff[self.name]
        if place.changes_resets or place.trigger_factor.roots.size:
            limit -= _SAMPLING_MARGIN

        def rows(evaluation: Evaluation) -> Rows:
            noise, band = on_noise / evaluation.inverse_power, on_band * evaluation.inverse_power
            noise_sum, band_sum = noise.sum(), band.sum()
            value = np.log(max(noise_sum * band_sum, 1e-300)) / 2 - limit
            slope = (noise / noise_sum - band / band_sum) @ evaluation.log_power_slopes / 2
            return Rows(np.array([value]), slope[None])

        return rows

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterator[Row]:
        estimate = FilterEstimate(models[0], given.spec, FilterGains.noise_gain)
        yield Row(estimate, self.name, self.limit(given.spec), self.name)

    def convex(self, variables: ConvexVariables) -> "cvxpy.Constraint":
        return variables.noise_gain_squared / self.limit(variables.spec) ** 2 <= 1


class NoisePath:
    """The filters that both the sine and the noise pass on their way to the trigger."""

    def __init__(self, *filters: ContinuousFilter) -> None:
        self.filters = [filter for filter in filters if filter.block.roots.size]
        self.grid = np.concatenate([filter.grid for filter in filters])

    def gain(self, hz: Floats) -> Floats:
        return math.prod((filter.gain(hz) for filter in self.filters), start=np.ones(hz.shape))

    def mean(self, spec: Spec, pre: Block) -> float:
        """The factor on the jitter of the reset instants, as a mean over sines in the band."""
        if not self.filters:
            return 1.0
        hz, weights = band_mean(spec, self.grid)
        return self._rms_gain_on_noise(spec, pre) * math.sqrt(weights @ self.gain(hz) ** -2)

    def worst(self, spec: Spec, pre: Block) -> tuple[float, float]:
        """The highest factor on the jitter for any sine in the band, and that sine's frequency."""
        grid = band_mean(spec, self.grid)[0]
        hz, attenuation = peaks(lambda hz: 1 / self.gain(hz), grid, 1 / self.gain(grid))
        return self._rms_gain_on_noise(spec, pre) * float(attenuation[0]), float(hz[0])

    def _rms_gain_on_noise(self, spec: Spec, pre: Block) -> float:
        hz, weights = noise_mean(spec, pre, self.grid)
        return math.sqrt(np.average(self.gain(hz) ** 2, weights=weights))


class JumpGain(Requirement):
    """The limit on max|F| / |F(∞)|, with the maximum taken over the band."""

    name, label, key = "jump_gain", "jump gain", "jump_gain_max"
    backoff, loosest = 2e-4, 100.0

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        filter = evidence.filters.filter
        top = highest(filter.gain, band_mean(evidence.spec, filter.grid)[0])
        yield self.check(top / abs(filter.block.gain), evidence.spec)

    def rows(self, scoring: Scoring) -> RowSource | None:
        if not scoring.place.has_inverse:
            return None
        spec = scoring.terms.spec
        gain_peaks = GainPeaks(scoring.nodes, (1,), spec.band)
        limit = 2 * (math.log(self.limit(spec)) - scoring.backoff[self.name])

        def rows(evaluation: Evaluation) -> Rows:
            heights, slopes = gain_peaks(evaluation)
            return Rows(heights - limit, slopes)

        return rows

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterator[Row]:
        estimate = FilterEstimate(models[0], given.spec, FilterGains.jump_gain)
        yield Row(estimate, self.name, self.limit(given.spec), self.name)

    def convex(self, variables: ConvexVariables) -> "cvxpy.Constraint":
        return variables.y[-1] / self.limit(variables.spec) ** 2 <= variables.y[variables.in_band]


class GainRange(Requirement):
    """The limit on max|F| / min|F| over all frequencies. Sampling only warps the frequency axis."""

    name, label, key, unit = "gain_range_db", "gain range", "gain_range_db", " dB"
    backoff, loosest = 4e-4, 60.0

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        return (self.check(_range_db(block), evidence.spec) for block in evidence.tuned)

    def rows(self, scoring: Scoring) -> RowSource:
        """The rows that keep ln|F|² between a free floor and that floor plus the allowed range."""
        gain_peaks = GainPeaks(scoring.nodes, (1, -1))
        limit = 2 * (self.limit(scoring.terms.spec) * NEPERS_PER_DB - scoring.backoff[self.name])
        limits = np.where(gain_peaks.signs > 0, limit, 0)

        def rows(evaluation: Evaluation) -> Rows:
            heights, slopes = gain_peaks(evaluation)
            return Rows(heights - limits, slopes, floor=-gain_peaks.signs)

        return rows

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterator[Row]:
        estimate = FilterEstimate(models[0], given.spec, FilterGains.gain_range)
        yield Row(estimate, self.name, 10 ** (self.limit(given.spec) / 20), self.name)

    def convex(self, variables: ConvexVariables) -> "cvxpy.Constraint":
        return variables.highest[0] <= 10 ** (self.limit(variables.spec) / 10) * variables.lowest

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        backoff[self.name] += OVERCORRECTION * (missed.achieved - missed.asked) * NEPERS_PER_DB


def _range_db(block: Block) -> float:
    if block.relative_degree or not block.roots.all():
        return math.inf
    grid = wide_grid(block)
    top = highest(lambda hz: abs(block.at(hz)), grid)
    dip = highest(lambda hz: 1 / abs(block.at(hz)), grid)
    return 20 * math.log10(top * dip)
