"""A filter as its second-order sections, in the form that the verifier judges.

The lines of the error come from the loop with the continuous F built in. The filter law then
replaces F by the exported coefficients: a line at ν under an input at f changes by
|F_d(f)/F(f)|² / |F_d(ν)/F(ν)|². A line above Nyquist is an image of some lower frequency, and is
given the least gain that F_d has anywhere, which can only overstate σ₂.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.arrays import Complexes, Floats
from synth.controller.biquads import Tustin, response
from synth.linear.block import Block
from synth.linear.grids import highest
from synth.loop.harmonics.formula import formula_batches
from synth.loop.harmonics.lines import Lines
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.simulation.event_loop.steady import Simulator, SteadyState, reweighted
from synth.verification.filters import ContinuousFilter


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteFilter(ContinuousFilter):
    """A sampled filter: a `block` with gain 1 at 0 Hz, and the `rule` that discretises it."""

    rule: Tustin

    @property
    def sample_rate(self) -> float:
        return self.rule.sample_rate

    @cached_property
    def sos(self) -> Floats:
        return self.rule.sections(self.block)

    @cached_property
    def grid(self) -> Floats:
        below = self.rule.grid(self.block)
        return np.concatenate([below, self.sample_rate - below, self.sample_rate + below])

    @property
    def time_domain_block(self) -> Block:
        """The block with each slow root moved to the frequency and decay of its image in z."""
        scale = self.rule.scale

        def mapped(roots: Complexes) -> Complexes:
            roots = roots.copy()
            slow = abs(roots) < scale / 2  # the image of a much faster root alternates in sign
            roots[slow] = 2 * self.sample_rate * np.arctanh(roots[slow] / scale)
            return roots

        block = self.block
        return Block(mapped(block.zeros), mapped(block.poles), block.gain, block.delay)

    def gain(self, hz: Floats) -> Floats:
        return abs(response(self.sos, self.sample_rate, hz))

    def moved_hz(self, hz: Floats) -> Floats:
        return self.rule.discrete_hz(hz)

    def formula_rho(self, spectrum: JumpSpectrum, hz: Floats, cut: int | None) -> Floats:
        tables = formula_batches(spectrum, hz, cut)
        return np.concatenate([self.applied_to(lines).rho() for lines in tables])

    def simulator(self, spectrum: JumpSpectrum) -> Simulator:
        return _DiscreteFilterSimulator(spectrum, self)

    @cached_property
    def least_gain(self) -> float:
        return 1 / highest(lambda hz: 1 / self.gain(hz), self.rule.grid(self.block))

    def applied_to(self, lines: Lines) -> Lines:
        """`lines` of the loop with the continuous filter, as they are with this one."""
        at_input = self.gain(lines.input_hz) / abs(self.block.at(lines.input_hz))
        gain = np.where(lines.hz > self.rule.nyquist, self.least_gain, self.gain(lines.hz))
        at_line = gain / abs(self.block.at(lines.hz))
        return replace(lines, weight=lines.weight * (at_input[lines.row] / at_line) ** 2)


class _DiscreteFilterSimulator(Simulator):
    """A simulator that gives the discrete filter's σ₂, so that a survey refines at its peaks."""

    def __init__(self, spectrum: JumpSpectrum, filter: DiscreteFilter) -> None:
        super().__init__(spectrum)
        self.filter = filter

    def __call__(self, input_hz: Floats) -> list[SteadyState]:
        return [reweighted(state, self.filter.applied_to) for state in super().__call__(input_hz)]
