"""The state from which a controller takes over from another without a bump.

One state holds the actuator's value, and that is an integrator wherever there is one. The other
integrators start empty, and all else is in its steady state.
"""

from contextlib import suppress

import numpy as np

from synth.arrays import Flags, Floats
from synth.model.statespace import System

# The output is looked at after 1, 2, 4, ... samples, so many times.
_DOUBLINGS = 21


def resting_states(system: System, integrates: Flags, gamma: Floats) -> Floats:
    """X, such that from the state X @ (error, actuator) that error gives that actuator's value.

    `system` is the controller without resets, and a reset multiplies its states by `gamma`.
    """
    with np.errstate(all="ignore"):  # an unstable controller overflows, and then ranks last
        by_actuator = _holding_state(system, integrates, gamma)
    by_error = _steady(system, ~integrates, system.B)
    by_error -= (system.C @ by_error + system.D) * by_actuator
    return np.column_stack([by_error, by_actuator]) + 0.0


def _steady(system: System, free: Flags, drive: Floats) -> Floats:
    """The state at which `drive` does not move the `free` entries, and the others are zero."""
    state, growth = np.zeros(free.size), system.A - np.eye(free.size)
    with suppress(np.linalg.LinAlgError):  # then there is no steady state, and all start empty
        state[free] = np.linalg.solve(growth[np.ix_(free, free)], -drive[free])
    return state


def _holding_state(system: System, integrates: Flags, gamma: Floats) -> Floats:
    """The state whose output is 1 without an error, and stays so for longest."""
    best, least_drift = np.zeros(integrates.size), np.inf
    for holder, alone in enumerate(np.eye(integrates.size)):
        state = alone + _steady(system, ~integrates & (alone == 0), system.A[:, holder])
        state /= system.C @ state
        drift = round(_drift(system, state) + _drift(system, gamma * state), 6)
        if np.isfinite(state).all() and drift <= least_drift:
            best, least_drift = state, drift
    return best


def _drift(system: System, state: Floats) -> float:
    """The sum of the output's distances from 1, at ever later samples."""
    total, advance = 0.0, system.A
    for _ in range(_DOUBLINGS):
        total += float(np.fmin(abs(system.C @ advance @ state - 1), 1e6))
        advance = advance @ advance
    return total
