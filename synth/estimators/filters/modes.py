"""Signals as sums of modes, Re Σ amplitude · e^{pt}, and a filter's response to them."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.linear.block import Block

# Partial fractions this much larger than their sum lose too many digits: poles nearly repeat.
_MAX_CANCELLATION = 1e4
_COMPLEX_STEP = 1e-5
# A filter's pole is kept this far from a signal's, relative to its size.
_MIN_GAP = 1e-8
# Below this |p · step| the integrals of a step come from their series.
_SMALL, _SERIES_TERMS = 0.5, 14
# From a cubic's moments to the weights of its samples at −1, 0, 1 and 2.
_TO_WEIGHTS = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True))


@dataclass(frozen=True, eq=False)
class PartialFractions:
    """A filter as direct + Σ residue / (s − pole), with only the real part of its output used."""

    direct: complex
    poles: Complexes
    residues: Complexes

    @classmethod
    def of(cls, zeros: Complexes, poles: Complexes, gain: float) -> "PartialFractions":
        """The partial fractions of a proper filter G, even if its poles repeat.

        In that case G / (1 + jδG) is expanded. Its real part is G to within δ², its poles lie apart
        by δ^(1/m) for m equal ones, and it is as smooth in G's parameters as G is.
        """
        direct = gain if zeros.size == poles.size else 0.0
        size = abs(direct) or abs(gain * zeros.prod() / poles.prod())
        with np.errstate(all="ignore"):
            residues = _residues(zeros, poles, gain)
            terms = abs(residues / poles).sum()
        if terms < _MAX_CANCELLATION * size:
            return cls(direct, poles, residues)
        minimal = Block(zeros, poles, gain) * 1  # without the roots that cancel
        size = max(size, float(abs(minimal(0))))
        j_delta = 1j * _COMPLEX_STEP / size
        denominator = np.polyadd(np.poly(minimal.poles), j_delta * gain * np.poly(minimal.zeros))
        apart = np.roots(denominator) + 0j
        divisor = 1 + j_delta * direct
        return cls(direct / divisor, apart, _residues(minimal.zeros, apart, gain / divisor))

    def on_modes(self, poles: Complexes, amplitudes: Complexes) -> tuple[Complexes, Complexes]:
        """The poles and amplitudes of the filtered signal: `poles` first, then the filter's."""
        own, both = self.poles[:, None], np.concatenate([poles, poles.conj()])
        gaps = own - both
        if (too_close := abs(gaps) < _MIN_GAP * abs(own)).any():
            own = own * (1 + 10 * _MIN_GAP * too_close.any(axis=1, keepdims=True))
            gaps = own - both
        shares = self.residues[:, None] / (2 * gaps)
        gains = self.direct / 2 - shares.sum(axis=0)
        kept = amplitudes * (gains[: poles.size] + gains[poles.size :].conj())
        excited = np.concatenate([amplitudes, amplitudes.conj()], axis=-1) @ shares.T
        return np.concatenate([poles, own[:, 0]]), np.concatenate([kept, excited], axis=-1)

    def on_samples(self, samples: Floats, step: float) -> Floats:
        """The filtered rows of `samples`, which must start from rest and have no jump."""
        from synth.estimators.filters.modes_kernel import add_filtered

        exponents = self.poles * step
        weights = _moments(exponents) @ _TO_WEIGHTS * (step * self.residues)[:, None]
        filtered = self.direct.real * samples
        add_filtered(np.exp(exponents), weights, samples, filtered)
        return filtered


def _residues(zeros: Complexes, poles: Complexes, gain: complex) -> Complexes:
    between = poles[:, None] - poles
    between.flat[:: poles.size + 1] = 1
    return gain * (poles[:, None] - zeros).prod(axis=1) / between.prod(axis=1)


def _moments(exponents: Complexes) -> Complexes:
    """∫₀¹ e^{z(1 − x)} xᵏ dx for each exponent z, and k from 0 to 3."""
    moments = np.empty((exponents.size, 4), complex)
    for row, (z, rise) in enumerate(zip(exponents.tolist(), np.expm1(exponents), strict=True)):
        # The recurrence k · m[k − 1] = 1 + z · m[k] is stable downward for small z, else upward.
        if abs(z) < _SMALL:
            terms = [0j]
            for k in range(_SERIES_TERMS, 0, -1):
                terms.append((1 + z * terms[-1]) / k)
            moments[row] = terms[:-5:-1]
        else:
            terms = [rise / z]
            for k in (1, 2, 3):
                terms.append((k * terms[-1] - 1) / z)
            moments[row] = terms
    return moments
