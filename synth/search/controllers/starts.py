"""The points from which the searches start."""

import math

import numpy as np

from synth.arrays import Floats
from synth.families.controllers import Biquad, CgLp, ControllerSpace

# fl, ff and fr as multiples of the crossover, gamma, and the dwell in its periods. Good controllers
# are of two kinds: with a dwell that keeps the noise from resetting, or with a negative gamma.
_CGLPS = (
    (0.45, 5.0, 0.8, 0.4, 0.25),
    (0.6, 2.5, 0.7, 0.6, 0.2),
    (0.6, 2.8, 1.8, -0.5, 0.0),
    (0.7, 2.2, 0.6, -0.8, 0.0),
)


def linear_starts(space: ControllerSpace) -> list[Floats]:
    """Most good controllers have poles near 0.15 and zeros near 0.3 of the crossover."""
    hz = space.crossover_hz
    lift = 0.3 * hz, 0.5, 0.15 * hz, 0.3
    return [
        space.point(1.0, lift, (3 * hz, 1.0, 3 * hz, 1.0)),
        space.point(1.0, lift, (3.5 * hz, 0.6, 3 * hz, 0.35)),
        space.point(1.5, (0.5 * hz, 0.6, 0.25 * hz, 0.5), (5 * hz, 2.0, 4 * hz, 1.0)),
        space.neutral,
    ]


def reset_starts(
    space: ControllerSpace, linear: ControllerSpace, best: Floats, hz: float
) -> list[Floats]:
    """The gain and the slower biquad of the `best` linear point, whose crossover is at `hz`."""
    biquads = [_biquad(values) for values in linear.factors(best).biquads]
    slower = min(biquads, key=lambda biquad: biquad[0] * biquad[2])
    gain = linear.gain_at_crossover(best)
    cglps: list[CgLp] = [
        (fl * hz, ff * hz, fr * hz, gamma, dwell / hz) for fl, ff, fr, gamma, dwell in _CGLPS
    ]
    return [space.point(gain, slower, cglp, (hz, 1.0, hz, 1.0)) for cglp in cglps]


def with_filters(points: list[Floats], hz: float) -> list[Floats]:
    """The points with F: first with none in effect, and then with a notch at `hz`."""
    filters = (hz, 0.5, hz, 0.5), (hz, 0.2, hz, 0.5)
    return [np.append(point, np.log(filter)) for point in points for filter in filters]


def without_resets(linear: ControllerSpace, space: ControllerSpace, point: Floats) -> Floats:
    """The linear point that is the reset controller at `point` with its resets switched off."""
    factors = space.factors(point)
    assert factors.cglp is not None
    fl, ff, fr = factors.cglp[:3, 0].tolist()
    second = *_pair(fl, fr * ff / fl), *_pair(fr, ff)
    return linear.point(space.gain_at_crossover(point), _biquad(factors.biquads[0]), second)


def _pair(first_hz: float, second_hz: float) -> tuple[float, float]:
    """The frequency and the damping of two real roots."""
    hz = math.sqrt(first_hz * second_hz)
    return hz, (first_hz + second_hz) / (2 * hz)


def _biquad(values: Floats) -> Biquad:
    zero_hz, zero_damping, pole_hz, pole_damping = values[:, 0].tolist()
    return zero_hz, zero_damping, pole_hz, pole_damping
