"""A continuous plant behind a hold, and delays in samples."""

import numpy as np

from synth.errors import InputError
from synth.model.statespace import System

MOST_DELAY_SAMPLES = 1000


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
    # Rounded, so that 3e-4 s at 10 kHz is three samples and not a shade under.
    whole, fraction = divmod(round(max(delay, 0) * sample_rate, 12), 1)
    if whole > MOST_DELAY_SAMPLES:
        raise InputError(
            f"A delay of {delay:g} s is {whole:.0f} samples, and the limit is "
            f"{MOST_DELAY_SAMPLES}; lower the sample rate."
        )
    return int(whole), fraction


def delay_line(samples: int) -> System:
    """A shift register."""
    taps = np.eye(samples + 1)[-1]
    return System(np.eye(samples, k=-1), np.eye(1, samples)[0], taps[1:], float(taps[0]))
