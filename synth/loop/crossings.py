"""Where an open loop passes 0 dB and −180°, between the points at which it is sampled."""

from collections.abc import Callable

import numpy as np

from synth.arrays import Complexes, Flags, Floats

OpenLoop = Callable[[Floats], Complexes]

# Further from 0 dB than this, a pass through −180° is an undamped root or rounding.
_MAX_MARGIN_DB = 120


def crossovers(hz: Floats, loop: Complexes) -> Floats:
    """The frequencies at which |L| passes 1, for `loop` sampled at `hz`."""
    level = np.log(np.maximum(abs(loop), 1e-300))
    return _zeros(hz, level, np.diff(level > 0))


def phase_margins(loop: Complexes) -> Floats:
    """The angle from −1 to each value of `loop`, in degrees from −180 to 180."""
    return np.angle(-loop, deg=True)


def gain_margins(open_loop: OpenLoop, hz: Floats, loop: Complexes) -> Floats:
    """Each change of gain, in dB, that puts L on the critical point."""
    phase = np.angle(-loop)
    on_axis = open_loop(_zeros(hz, phase, np.diff(phase > 0) & (abs(np.diff(phase)) < np.pi)))
    # A finite, negative gain at 0 Hz lies on the axis too, as around an unstable plant.
    static = open_loop(hz[:1] / 1000)
    if abs(static[0] - loop[0]) < 0.1 * abs(loop[0]):
        on_axis = np.append(static, on_axis)
    changes = -20 * np.log10(abs(on_axis[on_axis.real < 0]))
    return changes[abs(changes) < _MAX_MARGIN_DB]


def _zeros(hz: Floats, values: Floats, passes: Flags) -> Floats:
    """The zero of `values` in each interval that `passes` flags, interpolated in log-frequency."""
    before = np.flatnonzero(passes)
    share = values[before] / (values[before] - values[before + 1])
    return hz[before] * (hz[before + 1] / hz[before]) ** share
