"""F discretised by Tustin's rule, as second-order sections in SciPy's rows: b0 b1 b2 1 a1 a2.

Each root is mapped on its own, since a single high-order polynomial loses the slow roots.
"""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError, positive
from synth.linear.block import Block
from synth.linear.grids import around_roots, log_grid, merged
from synth.linear.statespace import in_twos


@dataclass(frozen=True)
class Tustin:
    """The rule s = scale · (z − 1)/(z + 1), exact at 0 Hz and at `prewarp` Hz."""

    sample_rate: float
    prewarp: float | None = None

    @property
    def nyquist(self) -> float:
        return self.sample_rate / 2

    @property
    def scale(self) -> float:
        if self.prewarp is None:
            return 2 * self.sample_rate
        return float(2 * np.pi * self.prewarp / np.tan(np.pi * self.prewarp / self.sample_rate))

    def continuous_hz(self, hz: Floats) -> Floats:
        """The frequencies at which a block has the response that its discrete form has at `hz`."""
        return self.scale * np.tan(np.pi * hz / self.sample_rate) / (2 * np.pi)

    def discrete_hz(self, hz: Floats) -> Floats:
        """The inverse of `continuous_hz`."""
        return np.arctan(2 * np.pi * hz / self.scale) * self.sample_rate / np.pi

    def grid(self, filter: Block) -> Floats:
        """Frequencies up to Nyquist that resolve the discrete form of `filter`."""
        corners = np.append(abs(filter.roots) / (2 * np.pi), self.nyquist)
        wide = log_grid(corners.min() * 1e-4, corners.max() * 1e4, 0.02)
        hz = self.discrete_hz(np.concatenate([wide, around_roots(filter.roots)]))
        return merged(hz.min(), self.nyquist, hz)

    def sections(self, filter: Block) -> Floats:
        """The rows of a biproper `filter`, each with gain 1 at 0 Hz."""
        rows = []
        for zeros, poles in zip(in_twos(filter.zeros), in_twos(filter.poles), strict=True):
            num, den = self._polynomial(zeros), self._polynomial(poles)
            rows.append(np.concatenate([num, den]) / den[0])
        return np.array(rows or [[1.0, 0, 0, 1, 0, 0]])

    def _polynomial(self, roots: Complexes) -> Floats:
        """Π (1 − s/root)(1 + z⁻¹), in rising powers of z⁻¹."""
        product = np.ones(1, complex)
        for ratio in self.scale / roots:
            product = np.convolve(product, [1 - ratio, 1 + ratio])
        return np.pad(product.real, (0, 3 - product.size))


def as_rule(sample_rate: float, prewarp: float | None) -> Tustin:
    """Tustin's rule with the user's `prewarp`, which must lie below the Nyquist frequency."""
    if prewarp is not None and (prewarp := positive("prewarp", prewarp)) >= sample_rate / 2:
        raise InputError(
            f"prewarp is {prewarp:g} Hz; give a frequency below Nyquist, {sample_rate / 2:g} Hz."
        )
    return Tustin(sample_rate, prewarp)


def inverted(sos: Floats) -> Floats:
    """Each section's inverse, in the same order."""
    return np.roll(sos, 3, axis=1) / sos[:, :1]


def response(sos: Floats, sample_rate: float, hz: Floats) -> Complexes:
    """The frequency response of the sections at `hz`. It repeats every `sample_rate`."""
    # In powers of z⁻¹ − 1, so that nothing cancels near 0 Hz but the coefficients themselves.
    step = np.expm1(-2j * np.pi * hz / sample_rate)
    total = np.ones(step.shape, complex)
    for section in sos.astype(float).reshape(-1, 2, 3):
        num, den = (c0 + c1 + c2 + step * (c1 + 2 * c2 + step * c2) for c0, c1, c2 in section)
        total *= num / den
    return total


def is_stable(sos: Floats) -> bool:
    """Whether every section's poles lie inside the unit circle, by Jury's test."""
    a1, a2 = sos.astype(float)[:, 4:].T
    return bool(np.all((abs(a2) < 1) & (abs(a1) < 1 + a2)))
