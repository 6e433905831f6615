"""State-space realisations of blocks, for simulation in time."""

import itertools
from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.linear.block import Block


@dataclass(frozen=True, eq=False)
class System:
    """A state-space system: A x + B u is the derivative or next value of x, and y = C x + D u."""

    A: Floats
    B: Floats
    C: Floats
    D: float

    @property
    def order(self) -> int:
        return self.B.size

    def then(self, other: "System") -> "System":
        """This system, followed by `other`."""
        first = self.order
        dynamics = np.zeros((self.order + other.order,) * 2)
        dynamics[:first, :first], dynamics[first:, first:] = self.A, other.A
        dynamics[first:, :first] = np.outer(other.B, self.C)
        return System(
            dynamics,
            np.concatenate([self.B, other.B * self.D]),
            np.concatenate([other.D * self.C, other.C]),
            other.D * self.D,
        )


def realised(block: Block, role: str) -> System:
    """`block` without its delay, as a chain of well-scaled sections; `role` names it in errors."""
    if block.relative_degree < 0:
        raise InputError(
            f"{role} has more zeros than poles, so it cannot run in time; add a lowpass to it."
        )
    chain, gain = System(np.empty((0, 0)), np.empty(0), np.empty(0), 1.0), block.gain
    groups = in_twos(block.zeros), in_twos(block.poles)
    for zeros, poles in itertools.zip_longest(*groups, fillvalue=np.empty(0, complex)):
        section = _section(zeros, poles)
        size = max(abs(section.C).max(), abs(section.D))
        chain, gain = _scaled(chain.then(section), 1 / size), gain * size
    return _scaled(chain, gain)


def _scaled(system: System, gain: float) -> System:
    return System(system.A, system.B, gain * system.C, gain * system.D)


def _section(zeros: Complexes, poles: Complexes) -> System:
    """Π(s − zero)/Π(s − pole) in companion form, with time in units of its fastest pole."""
    omega, order = abs(poles).max() or 1.0, poles.size
    den = np.poly(poles / omega).real
    num = np.atleast_1d(np.poly(zeros / omega).real) * omega ** (zeros.size - order)
    num = np.pad(num, (order - zeros.size, 0))
    companion = np.vstack([-den[1:], np.eye(order - 1, order)])
    return System(omega * companion, omega * np.eye(order)[0], (num - num[0] * den)[1:], num[0])


def in_twos(roots: Complexes) -> list[Complexes]:
    """The roots in conjugate or real pairs, by rising frequency, and then any real root left over.

    The slowest real root goes with the fastest: two slow ones in a section cost precision.
    """
    is_real = abs(roots.imag) <= 1e-8 * abs(roots)
    real = sorted(roots[is_real].real, key=abs)
    pairs = [[root, root.conjugate()] for root in roots[~is_real & (roots.imag > 0)]]
    while len(real) > 1:
        pairs.append([real.pop(0), real.pop()])
    pairs.sort(key=lambda pair: abs(pair[0] * pair[1]))
    return [np.array(group, complex) for group in [*pairs, real] if group]
