"""A band of frequencies for a loop that comes without one."""

import math
from collections.abc import Sequence

from synth.model.case import Case
from synth.model.margins import Margins
from synth.model.measured import Measured

# Harmonics peak well below the crossover, and a decade above it the loop has let go.
_BELOW, _ABOVE = 100, 10
_WIDEST_RATIO = 1e6


def band_around(cases: Sequence[Case], margins: Sequence[Margins]) -> tuple[float, float]:
    """From far below the first crossover to above the last, in round figures, within any data."""
    crossovers = [hz for one in margins for hz in one.crossovers_hz]
    low, high = cases[0].span
    crossovers = crossovers or [(low * high) ** 0.5]
    high = _round(max(crossovers) * _ABOVE)
    low = max(_round(min(crossovers) / _BELOW), high / _WIDEST_RATIO)
    for case in cases:
        if isinstance(case.plant, Measured):
            first, last = case.plant.frequency_hz[[0, -1]].tolist()
            if 2 * max(low, first) < min(high, last):
                low, high = max(low, first), min(high, last)
    return low, high


def _round(hz: float) -> float:
    decade = math.floor(math.log10(hz))
    choices = (float(f"{digit}e{decade}") for digit in (1, 2, 5, 10))
    return min(choices, key=lambda choice: abs(math.log(choice / hz)))
