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
    """`block` without its delay; `role` names it in errors. A gain of 1 has no sections.

    The gain comes first and the slowest poles last, so that an integrator's state is in the units
    of the output and acts on it at once.
    """
    if block.relative_degree < 0:
        raise InputError(
            f"{role} has more zeros than poles, so it cannot run in time; add a lowpass to it."
        )
    factors = [_scaled(zeros, poles) for zeros, poles in _grouped(block)]
    factors.sort(key=lambda one: (-abs(one.poles).min(), -one.zeros.size))
    sections = [_section(factor, rule) for factor in factors]
    gain = block.gain
    for factor in factors:
        gain /= factor.gain
    if not sections:
        return () if gain == 1 else (UNIT.times(gain),)
    return (sections[0].times(gain), *sections[1:])


def delay_cascade(delay: float, sample_rate: float) -> Cascade:
    """A section for each whole sample, and one that interpolates the fraction left over."""
    whole, fraction = in_samples(delay, sample_rate)
    return tuple(
        Section(np.array([1 - share, 1, 0, 1, 0]), Block(delay=share / sample_rate))
        for share in [1.0] * whole + [fraction] * (fraction > 0)
    )


def response(rows: Floats, delta: Complexes) -> Complexes:
    """Of the rows in series, at these values of z − 1."""
    total = np.ones(delta.shape, complex)
    for b0, b1, b2, a1, a2 in rows.astype(float):
        total *= (b2 + delta * (b1 + delta * b0)) / (a2 + delta * (a1 + delta))
    return total


def _section(factor: Block, rule: Tustin) -> Section:
    """By Tustin's rule s − root = ((scale − root) δ − 2 root) / (δ + 2)."""
    top, bottom = np.ones(1, complex), np.ones(1, complex)
    for zero in factor.zeros:
        top = np.convolve(top, [rule.scale - zero, -2 * zero])
    for _ in range(factor.relative_degree):
        top = np.convolve(top, [1, 2])
    for pole in factor.poles:
        bottom = np.convolve(bottom, [rule.scale - pole, -2 * pole])
    if bottom[0] == 0:
        raise InputError(
            "The controller has an unstable pole at twice the sample rate; raise the rate."
        )
    b, a = (np.pad(c.real, (0, 3 - c.size)) / bottom[0].real for c in (factor.gain * top, bottom))
    return Section(np.append(b, a[1:]) + 0.0, factor)  # + 0.0 drops the sign of a zero


def _scaled(zeros: _Roots, poles: _Roots) -> Block:
    """With gain 1 at 0 Hz; or, where it has a root there, about 1 at its fastest corner."""
    corner = max(map(abs, [*zeros, *poles])) or 1.0
    top, bottom = (np.prod([abs(root) or corner for root in roots]) for roots in (zeros, poles))
    return Block(zeros, poles, float(bottom / top))


def _grouped(block: Block) -> list[tuple[_Roots, _Roots]]:
    """The zeros and the poles of each section: notches first, and then slowest with slowest.

    So a PID's integrator gets its own zero, and holding it leaves the other terms at work.
    """
    zeros, poles = _factors(block.zeros), _factors(block.poles)
    groups = []
    for pair in [one for one in zeros if len(one) == 2]:
        spreads = [
            (max(abs(one[0] / pair[0]), abs(pair[0] / one[0])), index)
            for index, one in enumerate(poles)
            if len(one) == 2
        ]
        if spreads and min(spreads)[0] < _NOTCH_SPREAD:
            zeros.remove(pair)
            groups.append((pair, poles.pop(min(spreads)[1])))
    while poles:
        bottom, top = poles.pop(0), zeros.pop(0) if zeros else []
        if len(top) > len(bottom):
            if not (partner := _first_real(poles)):
                # Only pairs are left. A pole is lent, and the next section cancels it.
                partner = [complex(-abs(poles[0][0]))]
                zeros.insert(0, partner)
            bottom = bottom + partner
        elif len(top) == 1 < len(bottom):
            top = top + _first_real(zeros)
        if sum(map(len, zeros)) > sum(map(len, poles)):
            # A lone zero took the room of a pair. It waits for a lone pole.
            top, zeros = zeros[0], [*zeros[1:], top]
        groups.append((top, bottom))
    return groups


def _factors(roots: Complexes) -> list[_Roots]:
    """Each real root alone and each complex one with its conjugate, slowest first."""
    is_real = abs(roots.imag) <= 1e-8 * abs(roots)
    pairs = [[root, root.conjugate()] for root in roots[~is_real & (roots.imag > 0)].tolist()]
    alone = [[complex(root)] for root in roots[is_real].real]
    return sorted(pairs + alone, key=lambda factor: abs(factor[0]))


def _first_real(factors: list[_Roots]) -> _Roots:
    """Takes it out of `factors`. Empty if there is none."""
    index = next((index for index, one in enumerate(factors) if len(one) == 1), None)
    return [] if index is None else factors.pop(index)


MOST_DELAY_SAMPLES = 1000


def in_samples(delay: float, sample_rate: float) -> tuple[int, float]:
    """A delay in seconds as whole samples and a fraction of one."""
    # Rounded, so that 3e-4 s at 10 kHz is three samples and not a shade under.
    whole, fraction = divmod(round(max(delay, 0) * sample_rate, 12), 1)
    if whole > MOST_DELAY_SAMPLES:
        raise InputError(
            f"A delay of {delay:g} s is {whole:.0f} samples, and the limit is "
            f"{MOST_DELAY_SAMPLES}; lower the sample rate."
        )
    return int(whole), fraction
