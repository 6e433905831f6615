"""Linear blocks in state space, and their sampled forms: by Tustin's rule, or behind a hold."""

import itertools
from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.machine.biquads import in_twos
from synth.model.block import Block

MOST_DELAY_SAMPLES = 1000


@dataclass(frozen=True, eq=False)
class System:
    """A x + B u is the state's derivative, or its next value; the output is C x + D u."""

    A: Floats
    B: Floats
    C: Floats
    D: float

    @property
    def order(self) -> int:
        return self.B.size

    def then(self, other: "System") -> "System":
        """This system, followed by `other`."""
        nothing = np.zeros((self.order, other.order))
        return System(
            np.block([[self.A, nothing], [np.outer(other.B, self.C), other.A]]),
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
    chain, gain = _static(1.0), block.gain
    groups = in_twos(block.zeros), in_twos(block.poles)
    for zeros, poles in itertools.zip_longest(*groups, fillvalue=np.empty(0, complex)):
        section = _section(zeros, poles)
        size = max(abs(section.C).max(), abs(section.D))
        chain, gain = chain.then(section).then(_static(1 / size)), gain * size
    return chain.then(_static(gain))


def _static(gain: float) -> System:
    return System(np.empty((0, 0)), np.empty(0), np.empty(0), gain)


def _section(zeros: Complexes, poles: Complexes) -> System:
    """Π(s − zero)/Π(s − pole) in companion form, with time in units of its fastest pole."""
    omega, order = abs(poles).max() or 1.0, poles.size
    bottom = np.poly(poles / omega).real
    top = np.atleast_1d(np.poly(zeros / omega).real) * omega ** (zeros.size - order)
    top = np.pad(top, (order - zeros.size, 0))
    companion = np.vstack([-bottom[1:], np.eye(order - 1, order)])
    return System(omega * companion, omega * np.eye(order)[0], (top - top[0] * bottom)[1:], top[0])


def by_tustin(system: System, sample_rate: float, keep: Floats | float = 1.0) -> System:
    """The trapezoidal rule, x[k] = keep · (M x[k−1] + N (u[k−1] + u[k])).

    What is stored is M x[k−1] + N u[k−1], so that `keep` acts on the continuous system's own
    state: with gamma for it, this is a sample in which a reset element resets.
    """
    identity, half = np.eye(system.order), system.A / (2 * sample_rate)
    try:
        solved = np.linalg.solve(identity - half, np.column_stack([identity + half, system.B]))
    except np.linalg.LinAlgError:
        raise InputError(
            "The controller has an unstable pole at twice the sample rate; raise the rate."
        ) from None
    advance, drive = solved[:, :-1] * keep, solved[:, -1] / (2 * sample_rate)
    output = system.C * keep
    return System(advance, advance @ drive + drive, output, system.D + float(output @ drive))


def behind_hold(plant: System, sample_rate: float, fraction: float) -> System:
    """The exact samples of `plant`, whose held input changes `fraction` of a sample late.

    The last state is the previous input. The output is read before the new input acts.
    """
    from scipy.linalg import expm

    generator = np.pad(np.column_stack([plant.A, plant.B]), ((0, 1), (0, 0))) / sample_rate
    advance, by_new_input = expm(generator), expm(generator * (1 - fraction))[:, -1]
    advance[:, -1] -= by_new_input
    return System(advance, by_new_input, np.append(plant.C, plant.D), 0.0)


def in_samples(delay: float, sample_rate: float) -> tuple[int, float]:
    """A delay in seconds as whole samples and a fraction of one."""
    whole, fraction = divmod(max(delay, 0) * sample_rate, 1)
    if whole > MOST_DELAY_SAMPLES:
        raise InputError(
            f"A delay of {delay:g} s is {whole:.0f} samples, and the limit is "
            f"{MOST_DELAY_SAMPLES}; lower the sample rate."
        )
    return int(whole), fraction


def delay_line(whole: int, fraction: float = 0.0) -> System:
    """A shift register, read between two of its taps."""
    order = whole + (fraction > 0)
    taps = np.append(np.zeros(whole), [1 - fraction, fraction])[: order + 1]
    return System(np.eye(order, k=-1), np.eye(1, order)[0], taps[1:], float(taps[0]))
