"""How far the sum over harmonics is taken line by line, and the integral that ends it.

The weight of the sum lies near the base-linear resonance whatever the input frequency, so the
lines are cut by frequency. Past the cut the summand is smooth from one line to the next, and the
sum equals an integral that is computed once for all input frequencies.
"""

import numpy as np

from synth.arrays import Floats, Indices
from synth.linear.block import damping
from synth.linear.grids import local_maxima, log_grid, merged
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.runtime.threads import lazy

_MIN_HARMONICS, _MAX_HARMONICS = 61, 4001
_TAIL_EDGES = np.array([1, 1.1, 1.25, 1.45, 1.7, 2, 2.5, 3.2, 4.5, 7, 12, 25, 60, 200, np.inf])


class JumpSpectrum:
    """The power that a jump of the reset state puts into the error, at each frequency."""

    def __init__(self, case: Case) -> None:
        self.case = case
        low, high = case.span[0], 1e3 * case.span[1]
        self.hz = merged(low, high, case.grid, log_grid(low, high, 0.02))
        response = case.jump_to_error(self.hz)
        self._density = (response[:, :, None] * response[:, None, :].conj()).real
        self._power = np.trace(self._density, axis1=1, axis2=2)

    @lazy
    def resonances_hz(self) -> Floats:
        """The frequencies of the strongest peaks. σ₂ peaks wherever a harmonic meets one."""
        return self.hz[local_maxima(self._power * self.hz, 25)]

    @lazy
    def _smooth_above_hz(self) -> float:
        roots = np.concatenate([block.roots for block in self.case.blocks])
        sharp = abs(roots[(damping(roots) < 0.3) & (roots.imag > 0)]) / (2 * np.pi)
        strong = self.hz[abs(self.case.base_linear(2j * np.pi * self.hz)) > 0.3]
        # Where the loop gain never falls off, neither does the ripple that a delay causes.
        strong = strong[strong < self.case.span[1] / 100]
        top = 3 * max([*sharp, *strong[-1:], self.resonances_hz[0]])
        if isinstance(self.case.plant, Measured):
            return max(top, self.case.plant.frequency_hz[-1])
        return top

    def last_harmonic(self, input_hz: Floats) -> Indices:
        """The highest harmonic, an odd one, that is taken as a line of its own."""
        count = np.clip(self._smooth_above_hz / input_hz, _MIN_HARMONICS, _MAX_HARMONICS)
        return count.astype(int) | 1

    @lazy
    def _integral_above(self) -> Floats:
        integrand = self._density * self.hz[:, None, None]
        strips = np.diff(np.log(self.hz))[:, None, None] * ((integrand[1:] + integrand[:-1]) / 2)
        return np.concatenate([np.cumsum(strips[::-1], axis=0)[::-1], 0 * strips[:1]])

    def tail(self, start_hz: Floats, jump_products: Floats) -> tuple[Floats, Floats]:
        """∫ Σ_k |E(ν) Δ_k|² dν from each `start_hz` upward, in bins: their centre Hz and integral.

        `jump_products` is Σ_k Δ_k Δ_kᵀ for each start.
        """
        edges = start_hz[:, None] * _TAIL_EDGES
        states = range(jump_products.shape[-1])
        above = sum(
            jump_products[:, i, j, None] * np.interp(edges, self.hz, self._integral_above[:, i, j])
            for i in states
            for j in states
        )
        centres = np.sqrt(edges[:, :-1] * np.minimum(edges[:, 1:], 9 * edges[:, :-1]))
        return centres, np.maximum(-np.diff(above), 0)
