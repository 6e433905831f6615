"""A loop's margins, by describing function and without resets, and a band around its crossovers.

The describing function credits the loop with the phase that the resets add. They add it only while
one sine drives the trigger. When noise or a second tone dominates it, the machine behaves like
the loop without resets.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from synth.arrays import Floats
from synth.linear.grids import peaks
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.frequency_test import StabilityTest, frequency_test
from synth.loop.stability import (
    MIN_CRITICAL_DISTANCE,
    OpenLoop,
    crossover_at_fault,
    crossovers,
    gain_margins,
    is_stable,
    phase_margins,
    without_resets,
)

# The usual 30° and 6 dB would flag nearly every reset loop, since resets are there to make up for
# less. These two go with a damping ratio near 0.17, at which a transient rings for six cycles.
THIN_PHASE_MARGIN_DEG, THIN_SENSITIVITY_DB = 20, 10
# Harmonics peak well below the crossover, and a decade above it feedback has little effect.
_FACTOR_BELOW, _FACTOR_ABOVE = 100, 10
_MAX_BAND_RATIO = 1e6


@dataclass(frozen=True)
class LinearMargins:
    """The figures of one open-loop frequency response, as in `Margins`."""

    crossover_hz: float | None
    phase_margin_deg: float | None
    gain_margin_db: float | None
    sensitivity_peak: float


@dataclass(frozen=True)
class Margins:
    """The margins with one plant: those of the first harmonic, and those `without_resets`.

    Attributes
    ----------
    crossovers_hz : tuple of float
        Every frequency at which |L₁| crosses 1; empty if there is none.
    crossover_hz, phase_margin_deg : float or None
        Of the crossover with the least phase margin.
    stability_test : {"passed", "not decided", "not applicable"}
        The frequency test, which suffices for the continuous loop with its resets to stay bounded.
        It says nothing of settling, or of the sampled loop.
    gain_margin_db : float or None
        The least change of gain that puts L₁ on −1: negative if that is a fall, None if none does.
    without_resets : LinearMargins or None
        Of the base-linear loop. None in a result that was saved by version 0.1.
    error_peak, error_peak_hz : float or None
        The true peak of |e| under a unit sine, over the band. None if it was not simulated, or
        if the loop diverges.
    """

    plant: str
    crossovers_hz: tuple[float, ...]
    crossover_hz: float | None
    phase_margin_deg: float | None
    sensitivity_peak: float
    sensitivity_peak_hz: float
    stability_test: StabilityTest
    gain_margin_db: float | None = None
    without_resets: LinearMargins | None = None
    error_peak: float | None = None
    error_peak_hz: float | None = None


def margins(case: Case) -> Margins:
    """Both sets of margins. If the loop is unstable, its crossover is the one at fault."""
    at_fault = None if is_stable(case) else crossover_at_fault(case)
    base, crossovers_hz, peak_hz = _figures(without_resets(case), case.grid, at_fault)
    first = base
    if case.resets:
        first, crossovers_hz, peak_hz = _figures(case.open_loop, case.grid)
    return Margins(
        plant=case.name,
        crossovers_hz=tuple(crossovers_hz.tolist()),
        sensitivity_peak_hz=peak_hz,
        stability_test=frequency_test(case).outcome,
        without_resets=base,
        **asdict(first),
    )


def is_linear(found: Margins) -> bool:
    """Whether both sets of margins are equal, as they are in a loop with no resets."""
    by_describing_function = LinearMargins(
        found.crossover_hz, found.phase_margin_deg, found.gain_margin_db, found.sensitivity_peak
    )
    return by_describing_function == found.without_resets


def peak_in_decibels(peak: float) -> str:
    """A peak of |S| or |e| as text. With a pole on the imaginary axis it is unbounded."""
    return f"{20 * math.log10(peak):z.1f} dB" if peak < 1 / MIN_CRITICAL_DISTANCE else "unbounded"


def is_thin(base: LinearMargins) -> bool:
    """Whether a loop with these margins rings for long."""
    phase = base.phase_margin_deg
    return (phase is not None and abs(phase) < THIN_PHASE_MARGIN_DEG) or (
        20 * math.log10(base.sensitivity_peak) > THIN_SENSITIVITY_DB
    )


def _figures(
    open_loop: OpenLoop, hz: Floats, at_fault_hz: float | None = None
) -> tuple[LinearMargins, Floats, float]:
    """The margins, every crossover, and the frequency at which the sensitivity peaks."""
    loop = open_loop(hz)
    crossovers_hz = crossovers(hz, loop)
    crossover = phase_margin = None
    if crossovers_hz.size:
        phases = phase_margins(open_loop(crossovers_hz))
        chosen = abs(phases if at_fault_hz is None else crossovers_hz - at_fault_hz).argmin()
        crossover, phase_margin = float(crossovers_hz[chosen]), float(phases[chosen])
    gain_margin = min(gain_margins(open_loop, hz, loop).tolist(), key=abs, default=None)
    where, height = peaks(lambda f: abs(1 / (1 + open_loop(f))), hz, 1 / abs(1 + loop), most=3)
    found = LinearMargins(crossover, phase_margin, gain_margin, float(height[0]))
    return found, crossovers_hz, float(where[0])


def band_around(cases: Sequence[Case], margins: Sequence[Margins]) -> tuple[float, float]:
    """A band with round ends, from far below the crossovers to above them, within any data."""
    crossovers = [hz for found in margins for hz in found.crossovers_hz]
    low, high = cases[0].span
    crossovers = crossovers or [(low * high) ** 0.5]
    high = round_number(max(crossovers) * _FACTOR_ABOVE)
    low = max(round_number(min(crossovers) / _FACTOR_BELOW), high / _MAX_BAND_RATIO)
    for case in cases:
        if isinstance(case.plant, Measured):
            first, last = case.plant.frequency_hz[[0, -1]].tolist()
            if 2 * max(low, first) < min(high, last):
                low, high = max(low, first), min(high, last)
    return low, high


def round_number(value: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    decade = math.floor(math.log10(value))
    choices = (float(f"{digit}e{decade}") for digit in (1, 2, 5, 10))
    return min(choices, key=lambda choice: abs(math.log(choice / value)))
