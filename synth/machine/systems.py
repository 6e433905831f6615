"""Sampled forms of a system: by Tustin's rule, or behind a hold."""

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.model.statespace import System

MOST_DELAY_SAMPLES = 1000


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
