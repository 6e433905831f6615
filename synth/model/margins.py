"""The classical figures of a loop, by its describing function."""

from dataclasses import dataclass

import numpy as np

from synth.model.case import Case
from synth.model.grids import peaks
from synth.model.stability import StabilityTest, reset_stability_test


@dataclass(frozen=True)
class Margins:
    """Crossovers, phase margin and peak sensitivity of the first harmonic, for one plant.

    Attributes
    ----------
    crossovers_hz : tuple of float
        Every frequency at which |L₁| crosses 1; empty if there is none.
    crossover_hz, phase_margin_deg : float or None
        Of the crossover with the least phase margin.
    stability_test : {"passed", "not decided", "not applicable"}
        A sufficient test for the loop with its resets.
    """

    plant: str
    crossovers_hz: tuple[float, ...]
    crossover_hz: float | None
    phase_margin_deg: float | None
    sensitivity_peak: float
    sensitivity_peak_hz: float
    stability_test: StabilityTest


def margins(case: Case) -> Margins:
    """The margins of a loop whose base-linear part is stable."""
    hz = case.grid
    first = case.open_loop(hz)
    level = np.log(np.maximum(abs(first), 1e-300))
    before = np.flatnonzero(np.diff(level > 0))
    share = level[before] / (level[before] - level[before + 1])
    crossovers = hz[before] * (hz[before + 1] / hz[before]) ** share
    crossover = phase_margin = None
    if crossovers.size:
        margin = np.angle(-case.open_loop(crossovers), deg=True)
        least = abs(margin).argmin()
        crossover, phase_margin = float(crossovers[least]), float(margin[least])
    where, height = peaks(lambda f: abs(case.sensitivity(f)), hz, 1 / abs(1 + first), most=3)
    return Margins(
        plant=case.name,
        crossovers_hz=tuple(crossovers.tolist()),
        crossover_hz=crossover,
        phase_margin_deg=phase_margin,
        sensitivity_peak=float(height[0]),
        sensitivity_peak_hz=float(where[0]),
        stability_test=reset_stability_test(case),
    )
