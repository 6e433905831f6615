"""The specification, judged again with the discrete filter in the continuous one's place.

The lines of the error come from the loop with the continuous F built in, as in the verifier. The
filter law then trades F for the exported coefficients: a line at ν under an input at f changes by
|F_d(f)/F(f)|² / |F_d(ν)/F(ν)|². A line above Nyquist is an image of some lower frequency, and is
given the least gain that F_d has anywhere, which can only overstate σ₂.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.harmonics.formula import formula_batches
from synth.harmonics.impulse import CannotSimulate
from synth.harmonics.lines import Lines, sigma2_of
from synth.harmonics.spectrum import JumpSpectrum
from synth.harmonics.steady import Simulator, SteadyState, reweighted
from synth.harmonics.survey import columns
from synth.machine.biquads import Tustin, response
from synth.model.block import Block
from synth.model.case import Case
from synth.model.grids import around_roots, highest
from synth.model.spec import Spec, band_mean, noise_mean
from synth.model.stability import require_usable
from synth.verification.costs import costs
from synth.verification.scans import fine_grid, formula_maxima, fresh_survey
from synth.verification.verdict import Peak, Requirement, Worst


@dataclass(frozen=True, eq=False)
class DiscreteFilter:
    """A `continuous` filter with F(0) = 1, and the `rule` that samples it."""

    continuous: Block
    rule: Tustin

    @cached_property
    def sos(self) -> Floats:
        return self.rule.sections(self.continuous)

    @cached_property
    def grid(self) -> Floats:
        return self.rule.grid(self.continuous)

    def gain(self, hz: Floats) -> Floats:
        return abs(response(self.sos, self.rule.sample_rate, hz))

    @cached_property
    def least_gain(self) -> float:
        return 1 / highest(lambda hz: 1 / self.gain(hz), self.grid)

    def swapped_into(self, lines: Lines) -> Lines:
        """`lines` of the loop with the continuous filter, as they are with this one."""
        at_input = self.gain(lines.input_hz) / abs(self.continuous.at(lines.input_hz))
        gain = np.where(lines.hz > self.rule.nyquist, self.least_gain, self.gain(lines.hz))
        at_line = gain / abs(self.continuous.at(lines.hz))
        return replace(lines, weight=lines.weight * (at_input[lines.row] / at_line) ** 2)


@dataclass(frozen=True)
class Recheck:
    """Asked against achieved, and the highest σ₂, with the discrete filter."""

    requirements: tuple[Requirement, ...]
    peak: Peak

    @property
    def failed(self) -> list[Requirement]:
        return [one for one in self.requirements if not one.met]


def recheck(
    cases: tuple[Case, ...],
    spec: Spec,
    filter: DiscreteFilter,
    harmonics: Harmonics,
    also_simulate_hz: Floats,
) -> Recheck:
    """Judge σ₂ itself on every case, and the limits. Ψ is only a means to σ₂, and is left out."""
    worst = Worst(spec)
    for case in cases:
        require_usable(case)
        spectrum = JumpSpectrum(case.with_filter(filter.continuous))
        true = harmonics != "hosidf" and _simulated(spectrum, spec, filter, also_simulate_hz)
        if true:
            worst.record("sigma2_simulated", case, *true)
        if harmonics != "simulated" or not true:
            worst.record("sigma2_formula", case, *_by_formula(spectrum, spec, filter))
    peak = max(worst.highest.values(), key=lambda peak: peak.sigma2)
    return Recheck((*worst.bounds, *_limits(filter, spec, cases[0].pre)), peak)


def _by_formula(
    spectrum: JumpSpectrum, spec: Spec, filter: DiscreteFilter
) -> tuple[Floats, Floats]:
    """The maxima of σ₂, and of σ₂ over its bound."""

    def sigma2(hz: Floats) -> Floats:
        tables = formula_batches(spectrum, hz)
        return sigma2_of(np.concatenate([filter.swapped_into(lines).rho() for lines in tables]))

    moved = filter.rule.discrete_hz(around_roots(filter.continuous.roots))
    return formula_maxima(sigma2, fine_grid(spectrum, spec, moved), spec)


class _SwappingSimulator(Simulator):
    """Its states have the discrete filter's σ₂, so that a survey looks closely where that peaks."""

    def __init__(self, spectrum: JumpSpectrum, filter: DiscreteFilter) -> None:
        super().__init__(spectrum)
        self.filter = filter

    def __call__(self, input_hz: Floats) -> list[SteadyState]:
        return [reweighted(state, self.filter.swapped_into) for state in super().__call__(input_hz)]


def _simulated(
    spectrum: JumpSpectrum, spec: Spec, filter: DiscreteFilter, also_hz: Floats
) -> tuple[Floats, Floats] | None:
    """The true σ₂ over the band, or None for a loop that the verifier cannot simulate either."""
    try:
        simulator = _SwappingSimulator(spectrum, filter)
    except CannotSimulate:
        return None

    moved = filter.rule.discrete_hz(filter.continuous.roots.imag / (2 * np.pi))
    return columns(fresh_survey(simulator, spec, np.append(also_hz, moved)))[:2]


def _limits(filter: DiscreteFilter, spec: Spec, pre: Block) -> list[Requirement]:
    """Tustin's rule takes ∞ to Nyquist and only moves the other gains, so the range stays."""
    rate, unchanged = filter.rule.sample_rate, costs(filter.continuous, spec, pre)
    with_images = np.concatenate([filter.grid, rate - filter.grid, rate + filter.grid])
    noise_hz, noise_weights = noise_mean(spec, pre, with_images)
    band_hz, band_weights = band_mean(spec, filter.grid)
    noise = np.average(filter.gain(noise_hz) ** 2, weights=noise_weights)
    signal = np.average(filter.gain(band_hz) ** -2, weights=band_weights)
    jump_gain = highest(filter.gain, band_hz) / abs(filter.continuous.gain)
    return [
        Requirement("noise_gain", spec.noise_gain_max, float(np.sqrt(noise * signal))),
        Requirement("jump_gain", spec.jump_gain_max, jump_gain),
        Requirement("gain_range_db", spec.gain_range_db, unchanged.gain_range_db),
        Requirement("min_damping", spec.min_damping, unchanged.min_damping),
    ]
