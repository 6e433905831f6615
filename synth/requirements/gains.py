"""The limits on a filter's gain. None of them depends on the filter's scale."""

import math
from collections.abc import Iterator

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block
from synth.linear.grids import highest, peaks
from synth.loop.spec import Spec, band_mean, noise_mean
from synth.requirements.requirement import Requirement
from synth.verification.checks import Check
from synth.verification.evidence import Evidence
from synth.verification.filters import ContinuousFilter, wide_grid


class NoiseGain(Requirement):
    """The limit on √(⟨|F|²⟩_noise ⟨|F|⁻²⟩_band), where F includes any designed trigger factor."""

    name, label, key = "noise_gain", "noise gain", "noise_gain_max"
    loosest = 100.0

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        yield self.check(noise_gain_in(evidence), evidence.spec)


def noise_gain_in(evidence: Evidence) -> float:
    path = NoisePath(evidence.filters.filter, evidence.trigger_factor)
    return path.mean(evidence.spec, evidence.given.loop.pre)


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
    loosest = 100.0

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        filter = evidence.filters.filter
        top = highest(filter.gain, band_mean(evidence.spec, filter.grid)[0])
        yield self.check(top / abs(filter.block.gain), evidence.spec)


class GainRange(Requirement):
    """The limit on max|F| / min|F| over all frequencies. Sampling only warps the frequency axis."""

    name, label, key, unit = "gain_range_db", "gain range", "gain_range_db", " dB"
    loosest = 60.0

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        return (self.check(_range_db(block), evidence.spec) for block in evidence.tuned)


def _range_db(block: Block) -> float:
    if block.relative_degree or not block.roots.all():
        return math.inf
    grid = wide_grid(block)
    top = highest(lambda hz: abs(block.at(hz)), grid)
    dip = highest(lambda hz: 1 / abs(block.at(hz)), grid)
    return 20 * math.log10(top * dip)
