"""A block as a cascade of sections in δ = z − 1, the form in which the whole controller runs.

In powers of z⁻¹ a slow pole is a small difference between coefficients near 1 and 2, which single
precision loses. In powers of 1/δ it is a small coefficient of its own, and an integrator is an
exact zero (Middleton and Goodwin's delta operator).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Complexes, Floats
from synth.controller.biquads import Tustin
from synth.errors import InputError
from synth.linear.block import Block

# Pairs of zeros and poles within this factor of each other are one notch, and share a section.
_NOTCH_SPREAD = 2.0
MAX_DELAY_SAMPLES = 1000

_Roots = list[complex]


@dataclass(frozen=True, eq=False)
class Section:
    """(b0 + b1/δ + b2/δ²) / (1 + a1/δ + a2/δ²), with `row` = b0, b1, b2, a1, a2.

    `source` has the continuous roots, or the delay, that it stands for.
    """

    row: Floats
    source: Block = field(default_factory=Block)

    @property
    def order(self) -> int:
        return 1 if self.source.delay else self.source.poles.size

    @property
    def direct_form(self) -> Floats:
        """The same section in powers of z⁻¹, as SciPy's row b0 b1 b2 1 a1 a2."""
        rows = np.array([self.row[:3], [1, *self.row[3:]]])
        for order in range(self.order, 0, -1):  # Horner's shift from z − 1 to z
            for index in range(1, order + 1):
                rows[:, index] -= rows[:, index - 1]
        return rows.ravel()

    def times(self, gain: float) -> "Section":
        return replace(self, row=self.row * [gain, gain, gain, 1, 1] + 0.0)


Cascade = tuple[Section, ...]
UNIT = Section(np.array([1.0, 0, 0, 0, 0]))


def cascade(block: Block, rule: Tustin, role: str) -> Cascade:
    """The sections of `block` without its delay; `role` names it in errors. A gain of 1 has none.

    The gain comes first and the slowest poles last, so that an integrator's state is in the units
    of the output and acts on it at once.
    """
    if block.relative_degree < 0:
        raise InputError(
            f"{role} has more zeros than poles, so it cannot run in time; add a lowpass to it."
        )
    factors = [_normalised(zeros, poles) for zeros, poles in grouped_roots(block)]
    factors.sort(key=lambda factor: (-abs(factor.poles).min(), -factor.zeros.size))
    sections = [_section(factor, rule) for factor in factors]
    gain = block.gain
    for factor in factors:
        gain /= factor.gain
    if not sections:
        return () if gain == 1 else (UNIT.times(gain),)
    return (sections[0].times(gain), *sections[1:])


def direct_rows(sections: Cascade) -> Floats:
    """The sections as SciPy's rows, b0 b1 b2 1 a1 a2."""
    return np.array([section.direct_form for section in sections]).reshape(-1, 6)


def in_samples(delay: float, sample_rate: float) -> tuple[int, float]:
    """A delay in seconds as whole samples and a fraction of one."""
    # Rounded, so that 3e-4 s at 10 kHz is three samples and not slightly less.
    whole, fraction = divmod(round(max(delay, 0) * sample_rate, 12), 1)
    if whole > MAX_DELAY_SAMPLES:
        raise InputError(
            f"A delay of {delay:g} s is {whole:.0f} samples, and the limit is "
            f"{MAX_DELAY_SAMPLES}; lower the sample rate."
        )
    return int(whole), fraction


def delay_cascade(delay: float, sample_rate: float) -> Cascade:
    """A section for each whole sample, and one that interpolates the fraction left over."""
    whole, fraction = in_samples(delay, sample_rate)
    shares = [1.0] * whole
    if fraction > 0:
        shares.append(fraction)
    return tuple(
        Section(np.array([1 - share, 1, 0, 1, 0]), Block(delay=share / sample_rate))
        for share in shares
    )


def response(rows: Floats, delta: Complexes) -> Complexes:
    """The response of the sections `rows` in series, at these values of δ = z − 1."""
    total = np.ones(delta.shape, complex)
    for b0, b1, b2, a1, a2 in rows.astype(float):
        total *= (b2 + delta * (b1 + delta * b0)) / (a2 + delta * (a1 + delta))
    return total


def _section(factor: Block, rule: Tustin) -> Section:
    """`factor` discretised by Tustin's rule: s − root = ((scale − root) δ − 2 root) / (δ + 2)."""
    num, den = np.ones(1, complex), np.ones(1, complex)
    for zero in factor.zeros:
        num = np.convolve(num, [rule.scale - zero, -2 * zero])
    for _ in range(factor.relative_degree):
        num = np.convolve(num, [1, 2])
    for pole in factor.poles:
        den = np.convolve(den, [rule.scale - pole, -2 * pole])
    if den[0] == 0:
        raise InputError(
            "The controller has an unstable pole at twice the sample rate; raise the rate."
        )
    b, a = (np.pad(c.real, (0, 3 - c.size)) / den[0].real for c in (factor.gain * num, den))
    return Section(np.append(b, a[1:]) + 0.0, factor)  # + 0.0 drops the sign of a zero


def _normalised(zeros: _Roots, poles: _Roots) -> Block:
    """A block with gain 1 at 0 Hz or, if it has a root there, about 1 at its fastest corner."""
    corner = max(map(abs, [*zeros, *poles])) or 1.0
    num, den = (np.prod([abs(root) or corner for root in roots]) for roots in (zeros, poles))
    return Block(zeros, poles, float(den / num))


def grouped_roots(block: Block) -> list[tuple[_Roots, _Roots]]:
    """The zeros and the poles of each section: notches first, and then slowest with slowest.

    So a PID's integrator gets its own zero, and holding it leaves the other terms active.
    """
    zeros, poles = _factors(block.zeros), _factors(block.poles)
    groups = []
    for pair in [factor for factor in zeros if len(factor) == 2]:
        spreads = [
            (max(abs(factor[0] / pair[0]), abs(pair[0] / factor[0])), index)
            for index, factor in enumerate(poles)
            if len(factor) == 2
        ]
        if spreads and min(spreads)[0] < _NOTCH_SPREAD:
            zeros.remove(pair)
            groups.append((pair, poles.pop(min(spreads)[1])))
    while poles:
        den = poles.pop(0)
        num = zeros.pop(0) if zeros else []
        if len(num) > len(den):
            if not (partner := _pop_real(poles)):
                # A pair of zeros needs two poles here, but the other poles are all pairs. So add a
                # real pole, and give the next section a zero that cancels it.
                partner = [complex(-abs(poles[0][0]))]
                zeros.insert(0, partner)
            den = den + partner
        elif len(num) == 1 < len(den):
            num = num + _pop_real(zeros)
        if sum(map(len, zeros)) > sum(map(len, poles)):
            # Too few poles remain for the other zeros. Take a pair of zeros here instead, and keep
            # the real zero for a later real pole.
            num, zeros = zeros[0], [*zeros[1:], num]
        groups.append((num, den))
    return groups


def _factors(roots: Complexes) -> list[_Roots]:
    """Each real root alone and each complex one with its conjugate, slowest first."""
    is_real = abs(roots.imag) <= 1e-8 * abs(roots)
    pairs = [[root, root.conjugate()] for root in roots[~is_real & (roots.imag > 0)].tolist()]
    real = [[complex(root)] for root in roots[is_real].real]
    return sorted(pairs + real, key=lambda factor: abs(factor[0]))


def _pop_real(factors: list[_Roots]) -> _Roots:
    """Remove the first real root from `factors` and return it; empty if there is none."""
    index = next((index for index, factor in enumerate(factors) if len(factor) == 1), None)
    return [] if index is None else factors.pop(index)
