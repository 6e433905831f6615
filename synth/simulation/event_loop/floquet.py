"""Whether a periodic pattern of resets attracts its neighbours.

Far above the bandwidth, the resets that a sine causes can take the phase lead out of the loop
and let a slow oscillation grow. It starts so small that the pattern looks settled for hundreds of
periods, so it is found here from the linearised period map instead of by waiting.
"""

import numpy as np

from synth.arrays import Complexes, Flags, Floats
from synth.simulation.event_loop.impulse import ResetResponse

# Growth by less than this in one period of the loop's own ringing is within the fit's error.
_LEAST_GROWTH = 1e-3
# After 2²⁶ periods the largest multiplier alone decides the size of a disturbance.
_MOST_SQUARINGS = 26
_SURELY_GROWING = 1e30


def repels(maps: Floats, ringing_periods: Floats) -> Flags:
    """Whether a Floquet multiplier exceeds 1, for `maps` over so many of the loop's own periods."""
    powers = maps / (1 + _LEAST_GROWTH * ringing_periods)[:, None, None]
    # Squaring tells whether the powers die out, in a fraction of the time of the eigenvalues.
    growing, undecided = np.ones(len(maps), bool), np.arange(len(maps))
    for _ in range(_MOST_SQUARINGS):
        powers = powers @ powers
        size = np.einsum("fij,fij->f", powers, powers)
        growing[undecided[size < 1]] = False
        still = (size >= 1) & (size < _SURELY_GROWING**2)
        if not still.all():
            powers, undecided = powers[still], undecided[still]
    return growing


def period_maps(
    response: ResetResponse,
    gamma: Floats,
    input_hz: Floats,
    linear_state: Complexes,
    times: Floats,
    jumps: Floats,
) -> Floats:
    """How a period changes a small disturbance, for patterns with equally many resets."""
    period, omega, states = 1 / input_hz[:, None], 2 * np.pi * input_hz[:, None], gamma.size
    poles, modes = response.poles.repeat(states), response.poles.size
    to_trigger = response.trigger.ravel()
    to_state = response.state.transpose(1, 0, 2).reshape(states, -1)
    kicks = np.tile(jumps, modes)
    decays = np.exp(np.diff(times, append=times[:, :1] + period)[:, :, None] * poles)

    # The modes just before the first reset, in the periodic motion.
    steady = np.zeros((input_hz.size, poles.size), complex)
    for k in range(times.shape[1]):
        steady = (steady + kicks[:, k]) * decays[:, k]
    steady /= -np.expm1(poles * period)

    # A column for each real direction in which the modes can be disturbed.
    turning = poles.imag != 0
    directions = np.hstack([np.eye(poles.size), 1j * np.eye(poles.size)[:, turning]])
    disturbed = np.tile(directions, (input_hz.size, 1, 1))
    for k in range(times.shape[1]):
        sine_rate, rates = 1j * omega * np.exp(1j * omega * times[:, k, None]), steady * poles
        trigger_rate = (sine_rate + (rates @ to_trigger)[:, None]).real
        state_rate = (sine_rate * linear_state + rates @ to_state.T).real
        delay = (-(to_trigger @ disturbed).real / trigger_rate)[:, None, :]
        state = (to_state @ disturbed).real + state_rate[:, :, None] * delay
        disturbed += np.tile((gamma - 1)[:, None] * state, (1, modes, 1))
        disturbed -= (poles * kicks[:, k])[:, :, None] * delay
        disturbed *= decays[:, k, :, None]
        steady = (steady + kicks[:, k]) * decays[:, k]
    return np.concatenate([disturbed.real, disturbed.imag[:, turning]], axis=1)
