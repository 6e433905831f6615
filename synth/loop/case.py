"""The loop around one plant: what every numerical method works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes, Flags, Floats
from synth.linear.block import Block
from synth.linear.convert import Plant
from synth.linear.grids import around_roots, bisected, log_grid, merged
from synth.linear.measured import Measured
from synth.loop.reset import Reset, pass_through, resolvent

Input = Literal["reference", "disturbance"]

# Rotates jω slightly into the right half-plane, to pass an undamped pole on its stable side.
_BESIDE_AXIS = 1 - 1e-10j
_NEAR_CRITICAL = 0.1  # |1 + L| at 0 Hz


@dataclass(frozen=True, eq=False)
class Case:
    """The loop e → pre → [reset + parallel] → post → plant · offset → y, with e = r − y.

    `post` includes the reset element's own linear part. `offset` is the gain and delay that the
    loop and a tolerance corner add to the plant. If `gain_is_solved`, a factor on the user's `post`
    would change nothing, since `crossover` sets the gain. `linear` is the user's linear controller,
    under which a logged error was taken.
    """

    name: str
    plant: Plant
    offset: Block
    pre: Block
    reset: Reset
    parallel: Block
    post: Block
    trigger: Block
    unfiltered: "Case | None" = None
    gain_is_solved: bool = False
    linear: Block | None = None

    @property
    def resets(self) -> bool:
        """Whether any state is ever reset. If not, the loop is linear."""
        return bool(np.any(self.reset.gamma != 1))

    def with_filter(self, filter: Block) -> "Case":
        """The same loop with F before the reset element and F⁻¹ after it."""
        return replace(self, pre=self.pre * filter, post=self.post / filter, unfiltered=self)

    def with_trigger(self, trigger: Block | None) -> "Case":
        """The same loop with this C_s in place of its own, if one is given."""
        return self if trigger is None else replace(self, trigger=trigger, unfiltered=None)

    def with_linear_controller(self, controller: Block) -> "Case":
        """The same plant under this controller alone."""
        parts = Block(), pass_through(), Block(gain=0), controller, Block()
        return Case(self.name, self.plant, self.offset, *parts, linear=self.linear)

    def forward(self, s: Complexes) -> Complexes:
        """The response from the reset element's output to y."""
        s = s * _BESIDE_AXIS
        return self.plant(s) * self.offset(s) * self.post(s)

    def base_linear(self, s: Complexes) -> Complexes:
        """L_bl, the open loop without resets."""
        return self.forward(s) * self._controller_to_post(s)

    def controller(self, s: Complexes) -> Complexes:
        """The whole controller without resets."""
        return self.post(s * _BESIDE_AXIS) * self._controller_to_post(s)

    def _controller_to_post(self, s: Complexes) -> Complexes:
        s = s * _BESIDE_AXIS
        return self.pre(s) * (self.reset.base_linear(s) + self.parallel(s))

    def jump_to_error(self, hz: Floats) -> Complexes:
        """The spectrum of e after a unit jump of each reset state, states along the last axis."""
        s = 2j * np.pi * hz
        forward = self.forward(s)
        closed = -forward / (1 + forward * self._controller_to_post(s))
        return closed[..., None] * resolvent(self.reset.A.T, self.reset.C, s)

    def open_loop(self, frequency_hz: ArrayLike, n: ArrayLike = 1) -> Complexes:
        """L_n, the n-th harmonic of y under a unit sine for e; the arguments broadcast."""
        hz, n = np.asarray(frequency_hz, float), np.asarray(n)
        pre = self.pre.at(hz)
        element = self.reset.harmonic(hz, n, np.angle(self.trigger.at(hz)))
        element = element + (n == 1) * self.parallel.at(hz)
        return self.forward(2j * np.pi * n * hz) * element * _nth_phase(pre, n)

    def sensitivity(
        self, frequency_hz: ArrayLike, n: ArrayLike = 1, input: Input = "reference"
    ) -> Complexes:
        """S_n, the n-th harmonic of e under a unit sine; the arguments broadcast."""
        hz, n = np.asarray(frequency_hz, float), np.asarray(n)
        first = 1 / (1 + self.open_loop(hz))
        if input == "disturbance":
            first = -first * self.plant.at(hz) * self.offset.at(hz)
        higher = -self.open_loop(hz, n) / (1 + self.base_linear(2j * np.pi * n * hz))
        return np.where(n == 1, first, higher * _nth_phase(first, n))

    @property
    def blocks(self) -> list[Block]:
        """Every part of the base-linear loop that is a model."""
        controller = [self.pre, self.reset.base_linear, self.parallel, self.post]
        return controller if isinstance(self.plant, Measured) else [*controller, self.plant]

    @cached_property
    def span(self) -> tuple[float, float]:
        """Frequencies in Hz below and above which the loop is a plain power of s."""
        corners = abs(np.concatenate([block.roots for block in self.blocks])) / (2 * np.pi)
        if isinstance(self.plant, Measured):
            corners = np.append(corners, self.plant.frequency_hz[[0, -1]])
        # Integrators that rounding has moved off the origin are no corners.
        corners = corners[corners > 1e-7 * np.median(corners)] if corners.any() else np.ones(1)
        corners = corners[corners > 0]
        wide = log_grid(corners.min() * 1e-7, corners.max() * 1e7, 0.5) * 1.0001
        with np.errstate(all="ignore"):
            loop = self.base_linear(2j * np.pi * wide)
        corners = np.append(corners, wide[1:][np.diff(abs(loop) > 1)])
        if (at_rest := abs(1 + loop[0])) < _NEAR_CRITICAL:
            # The closed loop then has a pole far below all corners, where |1 + L| starts to rise.
            corners = np.append(corners, wide[np.argmax(abs(1 + loop) > 2 * at_rest)])
        return float(corners.min() / 300), float(corners.max() * 300)

    @cached_property
    def grid(self) -> Floats:
        """Frequencies in Hz over the span on which 1 + L_bl turns slowly from point to point."""
        # The trigger is no part of L_bl, but the describing function follows its phase.
        blocks = self.trigger, *self.blocks
        seeds = [log_grid(*self.span, 0.02), *(around_roots(block.roots) for block in blocks)]
        if isinstance(self.plant, Measured):
            seeds.append(self.plant.frequency_hz)
        delay = abs(self.offset.delay) + sum(block.delay for block in self.blocks)

        def too_coarse(hz: Floats, loop: Complexes) -> Flags:
            fast = abs(np.log((1 + loop[1:]) / (1 + loop[:-1]))) > 0.05
            # A delay can take L round the critical point and back between two samples.
            hidden = (2 * np.pi * delay * np.diff(hz) > 1) & (abs(loop[1:]) > 0.9)
            return (fast & (abs(loop[1:]) > 0.1) | hidden) & (hz.size < 200_000 + seeds[-1].size)

        grid = merged(*self.span, *seeds)
        return bisected(lambda hz: self.base_linear(2j * np.pi * hz), grid, too_coarse, 30)[0]


def _nth_phase(phasor: Complexes, n: np.ndarray) -> Complexes:
    """`phasor` with n times its phase, which is how a time shift acts on the n-th harmonic."""
    return abs(phasor) * np.exp(1j * n * np.angle(phasor))
