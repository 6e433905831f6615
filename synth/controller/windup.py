"""Anti-windup: what the controller's slow states do while the actuator is at a limit.

An integrator is held: it does not move in the direction that takes the output further out.

That is not enough if other slow poles add lag. Such a loop is stable only at high gain, and
saturation lowers the gain. So the states x also get M · (clipped − unclipped output), and M moves
those poles onto zeros of the controller. Then only its fast part acts through the saturation. This
is the conditioning technique of Hanus, Kinnaert and Henrotte (1987): if the last section has just
those poles and zeros, M is its B/D. Here M is solved for, so the slow poles may be in any part.

Within the limits neither has any effect.
"""

import math

import numpy as np

from synth.arrays import Complexes, Flags, Floats, Indices
from synth.controller.cascades import Cascade, grouped_roots
from synth.linear.block import Block
from synth.linear.statespace import System
from synth.loop.reset import Reset

_INTEGRATOR_SHARE = 0.1  # a real pole below this share of the crossover acts as an integrator
_LEAST_DAMPING = 0.1  # of a moved pair of poles, so that it does not ring for long
_NOTABLE_GAIN = 1.2  # poles that raise the gain by less, as those of a notch or a lead, stay
# M is fitted at points on a line into the right half-plane, which passes no stable pole.
_FIT_POINTS, _FIT_DIRECTION = 100, np.exp(1.2j)
_ROUNDING, _NEGLIGIBLE_MISS = 1e-9, 1e-6


def crossover_in_rad_per_s(crossover_hz: float, sample_rate: float) -> float:
    """The crossover in rad/s. For a loop without one, that of 1 % of the sample rate."""
    return 2 * np.pi * (crossover_hz or sample_rate / 100)


def integrator_corner(crossover: float) -> float:
    """The rad/s below which a pole counts as an integrator."""
    return _INTEGRATOR_SHARE * crossover


def section_winding(sections: Cascade, gain_after: float, crossover: float) -> Floats:
    """`Controller.winding` for the states of `sections`.

    `gain_after` is the gain from the last section to the actuator, at s = `integrator_corner`.
    """
    signs = np.zeros((len(sections), 2))
    for index, section in reversed(list(enumerate(sections))):
        poles = section.source.poles
        integrators = np.count_nonzero(_integrates(poles, crossover))
        # Both states add to the section's output. The later one holds the slower pole.
        signs[index, poles.size - integrators : poles.size] = np.sign(gain_after)
        gain_after *= float(np.sign(section.source(integrator_corner(crossover)).real))
    return signs.ravel()


def element_winding(reset: Reset, crossover: float) -> Floats:
    """The sign with which each integrating state moves the element's output; else 0."""
    # A state integrates if it keeps over half of a change for as long as 1/corner.
    corner = integrator_corner(crossover)
    resolvent = np.linalg.inv(corner * np.eye(reset.gamma.size) - reset.A)
    return np.sign(reset.C @ resolvent) * (corner * np.diag(resolvent) > 0.5)


def slow_part(controller: Block, crossover: float) -> Block:
    """The poles of `controller` that conditioning moves, with their new places as the zeros."""
    moved: list[complex] = []
    unused_zeros: list[complex] = []
    for zeros, poles in grouped_roots(controller):
        lagging = _lagging_poles(np.array(zeros, complex), np.array(poles), crossover)
        moved += lagging.tolist()
        is_notch = len(zeros) == 2 and all(np.imag([*zeros, *poles])) and not lagging.size
        if not is_notch:
            unused_zeros += zeros
    integrators = np.count_nonzero(_integrates(controller.poles, crossover))
    places = _target_poles(np.array(unused_zeros, complex), len(moved), int(integrators), crossover)
    return Block(places, moved)


def conditioning_gains(system: System, inputs: Indices, slow: Block, sample_rate: float) -> Floats:
    """The M that moves the poles of `slow` to its zeros, and leaves all other poles.

    `system` is the controller without resets and integrators. `inputs` are the states that may get
    a share, from the output backwards. No more of them are used than are needed.
    """
    # In δ = z − 1 the condition is 1 + C (δ − growth)⁻¹ M = slow(δ), which is linear in M.
    zeros, poles = (2 * roots / (2 * sample_rate - roots) for roots in (slow.zeros, slow.poles))
    in_delta = Block(zeros, poles)
    points = np.geomspace(abs(in_delta.zeros).min() / 100, 10, _FIT_POINTS) * _FIT_DIRECTION
    identity, wanted = np.eye(system.order), in_delta(points) - 1
    growth = system.A - identity
    rows = np.array([np.linalg.solve(at * identity - growth.T, system.C) for at in points])
    # Each equation is divided by its size, so that the fit is good at all frequencies.
    rows, wanted = rows[:, inputs] / abs(wanted)[:, None], wanted / abs(wanted)
    rows, right = np.vstack([rows.real, rows.imag]), np.append(wanted.real, wanted.imag)
    scales = np.linalg.norm(rows, axis=0)
    scales[scales == 0] = math.inf  # a state that does not reach the output

    fits, misses = [], []
    for count in range(1, inputs.size + 1):
        columns = rows[:, :count] / scales[:count]
        shares = np.linalg.lstsq(columns, right, rcond=_ROUNDING)[0]
        fits.append(np.where(abs(shares) > _ROUNDING, shares, 0) / scales[:count])
        misses.append(abs(columns @ shares - right).max())
    enough = 2 * min(misses) + _NEGLIGIBLE_MISS
    shortest = next(fit for fit, miss in zip(fits, misses, strict=True) if miss <= enough)
    gains = np.zeros(system.order)
    gains[inputs[: shortest.size]] = shortest
    return gains + 0.0


def _integrates(poles: Complexes, crossover: float) -> Flags:
    return (abs(poles) < integrator_corner(crossover)) & (abs(poles.imag) <= abs(poles.real))


def _lagging_poles(zeros: Complexes, poles: Complexes, crossover: float) -> Complexes:
    """A section's poles that are unstable, or slow and not those of a notch or of a lead."""
    is_slow = (abs(poles) < crossover) | (poles.real > 0)
    slow = poles[is_slow & ~_integrates(poles, crossover)]
    if not slow.size or slow.real.max() >= 0:
        return slow
    # The slowest zeros belong to integrators, and the crossover stands for a missing one.
    ends = np.append(zeros, np.full(poles.size - zeros.size, -crossover))
    ends = ends[np.count_nonzero(_integrates(poles, crossover)) :][: slow.size]
    s = np.append(0, 1j * abs(slow))[:, None]
    gains = np.prod(abs(s - ends) / abs(s - slow), axis=1)
    return slow if gains.max() > _NOTABLE_GAIN else slow[:0]


def _target_poles(
    zeros: Complexes, count: int, integrators: int, crossover: float
) -> list[complex]:
    """`count` stable places for poles, at the `zeros` below the crossover as far as there are any.

    The closed loop has its slowest poles near the least damped pairs and the slowest real zero, and
    saturation does not excite a pole that is cancelled. So these come first. Then come the fastest
    real zeros, so that the others are left to give lead.
    """
    zeros = zeros[(abs(zeros) < crossover) & (zeros != 0)]
    pairs = sorted(zeros[zeros.imag > 0], key=lambda zero: abs(zero.real / zero))
    places = []
    for zero in pairs[: count // 2]:
        damping = max(abs(zero.real / zero), _LEAST_DAMPING)
        place = abs(zero) * complex(-damping, math.sqrt(max(1 - damping**2, 0)))
        places += [place, place.conjugate()]
    real = sorted(abs(zeros[zeros.imag == 0]))[integrators:]  # each integrator keeps one
    sizes = [*real[:1], *reversed(real[1:]), *[crossover] * count]
    return places + [complex(-size) for size in sizes[: count - len(places)]]
