"""A test vector: a short input and the controller's output, to check a port on its target."""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.controller.controller import LARGEST_ERROR, Controller

_SAMPLES = 120
_PERIODS = (37.3, 11.9)  # in samples, and unrelated, so that resets fall at many phases
# A square wave tests the dwell. It lasts this many samples longer than the dwell, and has one of
# these half periods: the shortest finds a miscount by one, but may not pass the filters.
_BEYOND_DWELL, _HALF_PERIODS = 60, (1, 2, 3, 5, 8, 13, 21)
_LONGEST_DWELL = 2000  # samples; the end of a longer dwell is not tested
# The error touches zero and turns back, and then passes it, which tells the crossing rules apart.
_TOUCHING_ZERO = np.array([1, 1, 1, 0, 1, 1, 0, 0, -1, -1, -1, 0, -1, 0, 1, 1]) / 8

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
    """A test vector of two growing sines that reach any limits. Each sample is exact in float.

    With a dwell, a square wave follows, whose zero crossings come within the dwell and after it.
    """
    time = np.arange(1, _SAMPLES + len(controller.rows) + 1)  # time for any delay to pass
    slow, fast = (np.sin(2 * np.pi * time / period) for period in _PERIODS)
    error = np.ceil(256 * (0.2 + time / time.size) * (slow + fast / 3)) / 256 - 1 / 512
    if controller.element.crossing == "sign":
        error = np.append(_TOUCHING_ZERO, error)
    if not 0 < controller.element.wait < _LONGEST_DWELL:
        return _vector_from(controller, error)
    time = np.arange(controller.element.dwell_samples + _BEYOND_DWELL)
    waves = ((-1.0) ** (time // half_period) for half_period in _HALF_PERIODS)
    vectors = (_vector_from(controller, np.append(error, wave)) for wave in waves)
    return max(vectors, key=lambda vector: _dwell_score(controller, vector))


def _dwell_score(controller: Controller, vector: Vector) -> tuple[bool, ...]:
    """Whether the right port passes in single precision, and whether each wrong one fails.

    The wrong ones, most important first: no dwell, one that never ends, and a miscount by one.
    """

    def fails(dwell_samples: int) -> bool:
        port = replace(controller, element=replace(controller.element, dwell_samples=dwell_samples))
        miss = abs(port.run(vector.error, np.float32) - vector.actuator).max()
        return bool(miss > vector.single_tolerance)

    right = controller.element.dwell_samples
    return not fails(right), *map(fails, (0, vector.error.size, right - 1, right + 1))


def _vector_from(controller: Controller, error: Floats) -> Vector:
    """The vector of this input, scaled by a power of two to reach any limits."""
    if controller.limits:
        unlimited = replace(controller, limits=None).run(error)
        overdrive = 2 * np.ptp([0, *controller.limits]) / np.ptp(unlimited)
        error = error * min(2.0 ** np.round(np.log2(overdrive)), LARGEST_ERROR / 4)
    actuator = controller.run(error)
    peak = float(abs(actuator).max())
    return Vector(error, actuator, _DOUBLE_TOLERANCE * peak, _SINGLE_TOLERANCE * peak)
