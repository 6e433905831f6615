"""The points from which the searches start.

A new biquad starts with its zeros on its poles, so it changes nothing. The loop is then stable, and
the slopes shape the biquad into what this loop needs: a lift, a lead, a lag or a notch.
"""

import numpy as np

from synth.arrays import Floats
from synth.families.controllers import Biquad, CgLp, ControllerSpace, FactorParts
from synth.linear.convert import Plant
from synth.linear.grids import local_maxima
from synth.loop.case import Case

_DAMPING, _SHARP_DAMPING = 0.6, 0.2
# In multiples of the crossover: the lowest and the highest biquad of each new guess, with the
# damping of the highest. Then where one biquad is added to the best controller of the order below.
_GUESSES = (
    (0.12, 3.5, _DAMPING),
    (0.25, 2.75, _SHARP_DAMPING),
    (0.25, 4.7, _DAMPING),
    (0.15, 1.5, _DAMPING),
    (0.3, 1.3, _SHARP_DAMPING),
    (0.7, 2.5, _DAMPING),
)
_ADDED_AT = 0.1, 0.3, 1.0, 4.0
# The fourth biquad gains little, and mostly as a sharp one. It is tried in more places.
_MANY_BIQUADS, _SHARP_ONE_ADDED_AT = 4, (0.2, 0.35, 0.5, 0.75, 1.1, 1.6, 2.5)
_RANDOM_STARTS, _RANDOM_CORNERS, _RANDOM_DAMPINGS = 16, (0.04, 10), (0.15, 2.5)
# fl, ff and fr as multiples of the crossover, gamma, and the dwell in its periods. The best of each
# group goes on: one without a dwell, and one whose dwell keeps the noise from resetting.
_NEGATIVE_GAMMA, _SHORT_DWELL = (1.5, 3.0, 1.5, -0.7, 0.0), (0.8, 1.3, 0.8, 0.2, 0.12)
_CGLPS_FOR_A_MASS = (_NEGATIVE_GAMMA,), (_SHORT_DWELL,)
# Integral control and a lag with dead time do better from a slow element with a wide lead.
_CGLPS_FOR_OTHERS = (
    (_NEGATIVE_GAMMA, (1.5, 6.0, 0.5, 0.0, 0.0)),
    (_SHORT_DWELL, (0.5, 4.0, 0.8, 0.4, 0.2)),
)
_SLOPE_OF_A_MASS = -1.5  # of ln |plant| over ln f, or steeper
# The first steps of CMA-ES. The load step leaves a biquad below half the crossover little room.
_STEP_IF_SLOW, _STEP_IF_FAST, _STEP_OF_GAIN, _STEP_OF_CGLP = 0.07, 0.2, 0.14, 0.3
_SLOW = 0.5


def linear_starts(space: ControllerSpace, case: Case, lower: FactorParts | None) -> list[Floats]:
    """Guesses for the loop of `case`, and the best of the `lower` order with one more biquad."""
    hz, at_mode = space.crossover_hz, _at_highest_mode(case, space)
    starts = []
    for lowest, highest, damping in _GUESSES[: len(_GUESSES) // 2] if lower else _GUESSES:
        *slower, last = np.geomspace(lowest * hz, highest * hz, space.biquad_count).tolist()
        starts.append(FactorParts(1.0, (*map(_neutral, slower), _neutral(last, damping))))
    starts += [FactorParts(1.0, (*starts[0].biquads[:-1], biquad)) for biquad in at_mode]
    if lower:
        added = [*(_neutral(multiple * hz) for multiple in _ADDED_AT), *at_mode]
        if space.biquad_count >= _MANY_BIQUADS:
            added += [_neutral(multiple * hz, _SHARP_DAMPING) for multiple in _SHARP_ONE_ADDED_AT]
        starts += [lower._replace(biquads=(*lower.biquads, biquad)) for biquad in added]
    return [space.point(parts) for parts in starts]


def random_starts(space: ControllerSpace, rng: np.random.Generator) -> list[Floats]:
    """Linear controllers whose biquads lie anywhere around the crossover."""
    shape = _RANDOM_STARTS, space.biquad_count
    multiples, dampings = (
        low * (high / low) ** rng.random(shape) for low, high in (_RANDOM_CORNERS, _RANDOM_DAMPINGS)
    )
    rows = zip((space.crossover_hz * multiples).tolist(), dampings.tolist(), strict=True)
    return [space.point(FactorParts(1.0, tuple(map(_neutral, *row)))) for row in rows]


def reset_starts(
    space: ControllerSpace, plant: Plant, linear: FactorParts, hz: float
) -> list[list[Floats]]:
    """Groups of starts: each CgLp with a `linear` controller whose crossover is at `hz`.

    If that has a biquad too many, the CgLp takes the place of the fastest.
    """
    biquads = tuple(sorted(linear.biquads, key=_middle_hz))[: space.biquad_count]

    def point(cglp: CgLp) -> Floats:
        fl, ff, fr, gamma, dwell = cglp
        return space.point(
            FactorParts(linear.gain, biquads, (fl * hz, ff * hz, fr * hz, gamma, dwell / hz))
        )

    below, above = abs(plant.at(hz * np.array([0.7, 1.4])))
    is_mass = np.log2(above / below) < _SLOPE_OF_A_MASS
    groups = _CGLPS_FOR_A_MASS if is_mass else _CGLPS_FOR_OTHERS
    return [[point(cglp) for cglp in group] for group in groups]


def with_filters(space: ControllerSpace, parts: FactorParts, hz: float) -> list[Floats]:
    """The points of `parts` with F: first with none in effect, and then with a notch at `hz`."""
    filters = (hz, 0.5, hz, 0.5), (hz, 0.2, hz, 0.5)
    return [space.point(parts._replace(filter=filter)) for filter in filters]


def first_steps(space: ControllerSpace, point: Floats) -> Floats:
    """The size of the first steps from `point`, in each parameter."""
    steps = [_STEP_OF_GAIN]
    for biquad in space.parts(point).biquads:
        is_slow = _middle_hz(biquad) < _SLOW * space.crossover_hz
        steps += [_STEP_IF_SLOW if is_slow else _STEP_IF_FAST] * len(biquad)
    return np.pad(steps, (0, point.size - len(steps)), constant_values=_STEP_OF_CGLP)


def _at_highest_mode(case: Case, space: ControllerSpace) -> list[Biquad]:
    """A sharp biquad at the highest peak of the loop gain above the crossover, if it has one."""
    hz = case.grid[(case.grid > space.crossover_hz) & (case.grid < space.room.highest_hz)]
    peaks = local_maxima(abs(case.base_linear(2j * np.pi * hz)), hz.size)
    modes_hz = hz[peaks[(peaks > 0) & (peaks < hz.size - 1)]].tolist()
    return [_neutral(mode_hz, _SHARP_DAMPING) for mode_hz in modes_hz[:1]]


def _neutral(hz: float, damping: float = _DAMPING) -> Biquad:
    return hz, damping, hz, damping


def _middle_hz(biquad: Biquad) -> float:
    return (biquad[0] * biquad[2]) ** 0.5
