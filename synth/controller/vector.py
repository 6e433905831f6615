"""A test vector: a short input and the controller's output, to check a port on its target."""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.controller.controller import LARGEST_ERROR, Controller

_SAMPLES = 120
_PERIODS = (37.3, 11.9)  # in samples, and unrelated, so that resets fall at many phases

# Relative to the output's peak: far above the effect of reordered operations, far below a mistake.
_DOUBLE_TOLERANCE, _SINGLE_TOLERANCE = 1e-9, 1e-4


@dataclass(frozen=True, eq=False)
class Vector:
    """An input `error`, the output `actuator` from rest, and its tolerance in each precision."""

    error: Floats
    actuator: Floats
    double_tolerance: float
    single_tolerance: float


def vector_for(controller: Controller) -> Vector:
    """A test vector of two growing sines that reach any limits. Each sample is exact in float."""
    time = np.arange(1, _SAMPLES + len(controller.rows) + 1)  # time for any delay to pass
    slow, fast = (np.sin(2 * np.pi * time / period) for period in _PERIODS)
    error = np.ceil(256 * (0.2 + time / time.size) * (slow + fast / 3)) / 256 - 1 / 512
    if controller.limits:
        unlimited = replace(controller, limits=None).run(error)
        overdrive = 2 * np.ptp([0, *controller.limits]) / np.ptp(unlimited)
        error *= min(2.0 ** np.round(np.log2(overdrive)), LARGEST_ERROR / 4)
    actuator = controller.run(error)
    peak = float(abs(actuator).max())
    return Vector(error, actuator, _DOUBLE_TOLERANCE * peak, _SINGLE_TOLERANCE * peak)
