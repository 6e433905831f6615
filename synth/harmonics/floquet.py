"""Whether a periodic pattern of resets attracts its neighbours.

Far above the bandwidth, the resets that a sine causes can take the phase lead out of the loop
and let a slow oscillation grow. It starts so small that the pattern looks settled for hundreds of
periods, so it is found here from the linearised period map instead of by waiting.
"""

import numpy as np

from synth.arrays import Complexes, Floats
from synth.harmonics.impulse import ResetResponse


def growth_per_period(
    response: ResetResponse,
    gamma: Floats,
    input_hz: float,
    linear_state: Complexes,
    times: Floats,
    jumps: Floats,
) -> float:
    """The largest Floquet multiplier, in size, of the pattern with these resets in one period."""
    period, omega, states = 1 / input_hz, 2 * np.pi * input_hz, gamma.size
    poles = response.poles.repeat(states)
    to_trigger = response.trigger.ravel()
    to_state = response.state.transpose(1, 0, 2).reshape(states, -1)
    kicks = np.tile(jumps, response.poles.size)

    # The rates of change just before each reset, in the periodic motion.
    ages = period - (times[None, :] - times[:, None]) % period
    rates = np.sum(np.exp(ages[:, :, None] * poles) * kicks, axis=1) * poles
    rates /= -np.expm1(poles * period)
    sine_rate = 1j * omega * np.exp(1j * omega * times)
    trigger_rates = (sine_rate + rates @ to_trigger).real
    state_rates = (np.outer(sine_rate, linear_state) + rates @ to_state.T).real

    # A column for each real direction in which the modes can be disturbed.
    disturbed = np.hstack([np.eye(poles.size), 1j * np.eye(poles.size)])
    for k, gap in enumerate(np.diff(times, append=times[0] + period)):
        delay = -(to_trigger @ disturbed).real / trigger_rates[k]
        state = (to_state @ disturbed).real + np.outer(state_rates[k], delay)
        disturbed += np.tile((gamma - 1)[:, None] * state, (response.poles.size, 1))
        disturbed -= np.outer(poles * kicks[k], delay)
        disturbed *= np.exp(poles * gap)[:, None]
    return float(abs(np.linalg.eigvals(np.vstack([disturbed.real, disturbed.imag]))).max())
