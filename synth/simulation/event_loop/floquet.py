"""The stability of a periodic pattern of resets, by its Floquet multipliers.

Far above the bandwidth, the resets that a sine causes can take the phase lead out of the loop
and let a slow oscillation grow. It starts so small that the pattern looks settled for hundreds of
periods, so it is found here from the linearised period map instead of by waiting.
"""

import numpy as np

from synth.arrays import Complexes, Flags, Floats
from synth.simulation.event_loop.impulse import ResetResponse

# Growth by less than this in one natural period of the loop is within the fit's error.
_MIN_GROWTH = 1e-3
# After 2²⁶ periods the largest multiplier alone decides the size of a disturbance.
_MAX_SQUARINGS = 26
_SURELY_GROWING = 1e30


def is_unstable(maps: Floats, natural_periods: Floats) -> Flags:
    """Whether each map, which spans `natural_periods` of the loop, has a multiplier above 1."""
    powers = maps / (1 + _MIN_GROWTH * natural_periods)[:, None, None]
    # Squaring tells whether the powers die out, in a fraction of the time of the eigenvalues.
    growing, undecided = np.ones(len(maps), bool), np.arange(len(maps))
    for _ in range(_MAX_SQUARINGS):
        powers = powers @ powers
        size = np.einsum("fij,fij->f", powers, powers)
        growing[undecided[size < 1]] = False
        pending = (size >= 1) & (size < _SURELY_GROWING**2)
        if not pending.all():
            powers, undecided = powers[pending], undecided[pending]
    return growing


def period_maps(
    response: ResetResponse,
    gamma: Floats,
    input_hz: Floats,
    linear_state: Complexes,
    times: Floats,
    jumps: Floats,
) -> Floats:
    """The linearised period map of each pattern. All must have the same number of resets."""
    period, omega = 1 / input_hz[:, None], 2 * np.pi * input_hz[:, None]
    states, modes = gamma.size, response.poles.size
    poles = response.poles.repeat(states)
    to_trigger = response.trigger.ravel()
    to_state = response.state.transpose(1, 0, 2).reshape(states, -1)
    mode_jumps = np.tile(jumps, modes)
    decays = np.exp(np.diff(times, append=times[:, :1] + period)[:, :, None] * poles)

    # The modes just before the first reset, in the periodic motion.
    steady = np.zeros((input_hz.size, poles.size), complex)
    for k in range(times.shape[1]):
        steady = (steady + mode_jumps[:, k]) * decays[:, k]
    steady /= -np.expm1(poles * period)

    # A column for each real direction in which the modes can be disturbed.
    is_complex = poles.imag != 0
    directions = np.hstack([np.eye(poles.size), 1j * np.eye(poles.size)[:, is_complex]])
    disturbed = np.tile(directions, (input_hz.size, 1, 1))
    for k in range(times.shape[1]):
        sine_rate, rates = 1j * omega * np.exp(1j * omega * times[:, k, None]), steady * poles
        trigger_rate = (sine_rate + (rates @ to_trigger)[:, None]).real
        state_rate = (sine_rate * linear_state + rates @ to_state.T).real
        delay = (-(to_trigger @ disturbed).real / trigger_rate)[:, None, :]
        state = (to_state @ disturbed).real + state_rate[:, :, None] * delay
        disturbed += np.tile((gamma - 1)[:, None] * state, (1, modes, 1))
        disturbed -= (poles * mode_jumps[:, k])[:, :, None] * delay
        disturbed *= decays[:, k, :, None]
        steady = (steady + mode_jumps[:, k]) * decays[:, k]
    return np.concatenate([disturbed.real, disturbed.imag[:, is_complex]], axis=1)
