"""The filters to verify: F, in the form in which it runs, and the trigger filter if shaped."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.linear.block import Block
from synth.linear.grids import around_roots, log_grid, merged, peaks
from synth.loop.harmonics.formula import formula_rho
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.simulation.event_loop.steady import Simulator


@dataclass(frozen=True, eq=False)
class ContinuousFilter:
    """A filter that runs in continuous time. `DiscreteFilter` overrides what sampling changes."""

    block: Block = field(default_factory=Block)

    def of(self, block: Block) -> Self:
        """A filter that runs another block in the same way."""
        return replace(self, block=block)

    @property
    def sample_rate(self) -> float | None:
        return None

    @cached_property
    def grid(self) -> Floats:
        """Frequencies that resolve `gain` wherever it changes."""
        return wide_grid(self.block)

    @property
    def time_domain_block(self) -> Block:
        """The continuous block whose transients are this filter's."""
        return self.block

    def gain(self, hz: Floats) -> Floats:
        return abs(self.block.at(hz))

    def moved_hz(self, hz: Floats) -> Floats:
        """The frequencies to which sampling moves the block's features at `hz`; none here."""
        return hz[:0]

    def formula_rho(self, spectrum: JumpSpectrum, hz: Floats, cut: int | None) -> Floats:
        """ρ with this filter, from the loop that has `block` built in."""
        return formula_rho(spectrum, hz, cut)

    def simulator(self, spectrum: JumpSpectrum) -> Simulator:
        """A steady-state simulator for this filter, from the loop that has `block` built in."""
        return Simulator(spectrum)


@dataclass(frozen=True, eq=False)
class Filters:
    """F around the reset element, and the whole C_s where it is not the loop's own.

    `parameters` are those from which a family has built them.
    """

    filter: ContinuousFilter = field(default_factory=ContinuousFilter)
    trigger: Block | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, filter: Block, trigger: Block | None = None) -> "Filters":
        return cls(ContinuousFilter(filter), trigger)


def require_invertible(filter: Block) -> None:
    """Raise `InputError` unless both F and F⁻¹ can run in a controller."""
    if filter.gain == 0 or filter.delay or filter.relative_degree:
        raise InputError(
            "The filter must be non-zero, free of delay and biproper (as many zeros as poles), "
            "since its inverse runs too."
        )
    for name, roots in (("pole", filter.poles), ("zero", filter.zeros)):
        if np.any(roots.real >= 0):
            raise InputError(
                f"The filter has a {name} at {roots[roots.real.argmax()]:.4g} rad/s, so "
                f"{'F' if name == 'pole' else 'F⁻¹'} is not stable; "
                "move every pole and zero into the left half-plane."
            )


def psi_side(filter: Block) -> Callable[[Floats], Floats]:
    """The function |F(f)| · max |F⁻¹(nf)| over odd n ≥ 3, which the paper keeps below Ψ.

    The maximum is at n = 3, at n → ∞, or at an odd n next to one of the peaks of |F⁻¹|.
    """
    grid = wide_grid(filter)
    peak_hz, _ = peaks(lambda hz: 1 / abs(filter.at(hz)), grid, 1 / abs(filter.at(grid)))

    def side(hz: Floats) -> Floats:
        below = np.maximum(2 * np.floor((peak_hz / hz[:, None] - 1) / 2) + 1, 3)
        n = np.hstack([np.full((hz.size, 1), 3), below, below + 2])
        lowest = np.minimum(abs(filter.at(n * hz[:, None])).min(axis=1), abs(filter.gain))
        return abs(filter.at(hz)) / lowest

    return side


def wide_grid(filter: Block) -> Floats:
    """A grid in Hz that reaches five decades beyond the filter's corners on each side."""
    corners = abs(filter.roots[filter.roots != 0]) / (2 * np.pi)
    corners = corners if corners.size else np.ones(1)
    ends = corners.min() * 1e-5, corners.max() * 1e5
    return merged(*ends, log_grid(*ends, 0.05), around_roots(filter.roots))
