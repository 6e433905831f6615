"""The bands of frequencies in which something holds, such as that the formula is wrong."""

import numpy as np

from synth.arrays import Flags, Floats
from synth.loop.harmonics.formula import formula_rho
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.simulation.event_loop.steady import SteadyState
from synth.simulation.event_loop.survey import columns

Bands = tuple[tuple[float, float], ...]
"""The first and the last frequency of each band, in Hz."""

_FORMULA_ERROR = 0.1
_TOUCHING = 1.05  # the ratio of two frequencies


def where_formula_fails(spectrum: JumpSpectrum, states: list[SteadyState]) -> Bands:
    """Where the loop does not reset twice a period, or the formula's σ₂ is over 10 % off."""
    hz, simulated, resets = columns(states)
    formula = sigma2_of(formula_rho(spectrum, hz))
    is_off = abs(formula - simulated) > _FORMULA_ERROR * simulated + 1e-6
    has_other_resets = (resets != 2) & (simulated > 0)
    return bands_where(hz, is_off | has_other_resets | [not state.periodic for state in states])


def bands_where(hz: Floats, flagged: Flags) -> Bands:
    """The stretches of `flagged` points among rising frequencies."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flagged, [False]])))
    return tuple((float(hz[first]), float(hz[end - 1])) for first, end in edges.reshape(-1, 2))


def joined(bands: Bands) -> Bands:
    """`bands` in order, with those that overlap or nearly touch made one."""
    result: list[tuple[float, float]] = []
    for first, last in sorted(bands):
        if result and first <= result[-1][1] * _TOUCHING:
            first, earlier_last = result.pop()
            last = max(last, earlier_last)
        result.append((first, last))
    return tuple(result)
