"""The state from which a controller takes over from another without a bump.

One state holds the actuator's value, if possible an integrator that is never reset. The other
integrators start at zero, and all else is in its steady state.
"""

from contextlib import suppress

import numpy as np

from synth.arrays import Flags, Floats
from synth.linear.statespace import System

_DOUBLINGS = 21  # enough to reach a million samples
_LARGE_DRIFT = 1.1  # an output that starts at 1 and drifts this far may have changed sign


def resting_states(system: System, integrates: Flags, is_reset: Flags) -> Floats:
    """The matrix X for which the state X @ (error, actuator) gives that output under that error.

    `system` is the controller without resets. The flags are for its states.
    """
    with np.errstate(all="ignore"):  # an unstable controller overflows, and then ranks last
        by_actuator = _holding_state(system, integrates, is_reset)
    by_error = _steady_state(system, ~integrates, system.B)
    by_error -= (system.C @ by_error + system.D) * by_actuator
    return np.column_stack([by_error, by_actuator]) + 0.0


def _steady_state(system: System, free: Flags, drive: Floats) -> Floats:
    """The state at which `drive` does not move the `free` entries, and the others are zero."""
    state = np.zeros(free.size)
    growth = system.A - np.eye(free.size)
    with suppress(np.linalg.LinAlgError):  # then there is no steady state, and all start at zero
        state[free] = np.linalg.solve(growth[np.ix_(free, free)], -drive[free])
    return state


def _holding_state(system: System, integrates: Flags, is_reset: Flags) -> Floats:
    """The state whose output is 1 without an error, and stays so for longest."""
    from scipy.sparse.csgraph import shortest_path

    # Rounding must leave exactly zero in the states that the holding one does not drive.
    drives = np.isfinite(shortest_path(system.A.T != 0, unweighted=True))
    later_outputs = _later_outputs(system)
    candidates = []
    for holder in np.flatnonzero(drives @ (system.C != 0)):
        driven = drives[holder] & ~integrates
        driven[holder] = False
        state = _steady_state(system, driven, system.A[:, holder])
        state[holder] = 1
        state /= system.C @ state
        if np.isfinite(state).all():
            drift = np.fmin(abs(later_outputs @ state - 1), 1e6)
            rank = (
                drift.max() > _LARGE_DRIFT,
                not integrates[holder],
                is_reset[holder],
                round(drift.sum(), 6),
                -holder,  # among equals, the one that comes last
            )
            candidates.append((rank, state))
    if not candidates:  # a plain gain
        return np.zeros(integrates.size)
    return min(candidates, key=lambda pair: pair[0])[1]


def _later_outputs(system: System) -> Floats:
    """Rows that give the output of a state after 1, 2, 4, ... samples without an error."""
    rows, transition = [], system.A
    for _ in range(_DOUBLINGS):
        rows.append(system.C @ transition)
        transition = transition @ transition
    return np.array(rows)
