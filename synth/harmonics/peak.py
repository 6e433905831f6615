"""The true peak of |e| over a band, which stands beside the margins."""

from collections.abc import Sequence
from dataclasses import replace

from synth.harmonics.steady import SteadyState
from synth.model.margins import Margins


def with_error_peak(margins: Margins, states: Sequence[SteadyState]) -> Margins:
    """`margins` with the highest |e| among the steady `states`; without one if any diverges."""
    if any(state.diverges for state in states):
        return margins
    # The lines cannot add up to more than their sizes, which spares most states their waveform.
    ceilings = [(abs(state.phasors).sum(), state) for state in states if state.periods]
    peak, hz = 0.0, None
    for ceiling, state in sorted(ceilings, key=lambda pair: -pair[0]):
        if ceiling <= peak:
            break
        if (height := state.pseudo_sensitivity) > peak:
            peak, hz = height, state.frequency_hz
    return margins if hz is None else replace(margins, error_peak=peak, error_peak_hz=hz)
