"""σ₂ of one case over frequency, with its filters built in: by formula, and in the true loop."""

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.loop.case import Case
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.runtime.threads import lazy
from synth.simulation.event_loop.steady import Simulator, SteadyState
from synth.simulation.event_loop.survey import columns, survey, within_a_tenth_of_the_peak
from synth.simulation.outcome import CannotSimulate
from synth.verification.filters import ContinuousFilter


class Sigma2Curves:
    """The curves with `filter` around the reset element. `case` has its trigger already."""

    def __init__(self, case: Case, filter: ContinuousFilter | None = None) -> None:
        self.case, self.filter = case, filter or ContinuousFilter()

    @lazy
    def spectrum(self) -> JumpSpectrum:
        block = self.filter.block
        return JumpSpectrum(self.case.with_filter(block) if block.roots.size else self.case)

    def formula_rho(self, hz: Floats, cut: int | None = None) -> Floats:
        """ρ by the formula. Its sum is converged, unless it is `cut` after that harmonic."""
        return self.filter.formula_rho(self.spectrum, hz, cut)

    @lazy
    def simulator(self) -> Simulator | CannotSimulate:
        """What finds the true steady states, or why there is nothing that can."""
        try:
            return self.filter.simulator(self.spectrum)
        except CannotSimulate as reason:
            return reason

    def steady_states(self, hz: Floats) -> list[SteadyState]:
        """The true steady states; none if the loop cannot be simulated."""
        return self.simulator(hz) if isinstance(self.simulator, Simulator) else []

    def methods(self, harmonics: Harmonics) -> tuple[bool, bool]:
        """Whether the formula counts, and the simulation. Without a simulator the formula does."""
        is_simulated = harmonics != "hosidf" and isinstance(self.simulator, Simulator)
        return harmonics != "simulated" or not is_simulated, is_simulated

    def sigma2_at(self, hz: Floats, harmonics: Harmonics) -> Floats:
        """The higher σ₂ of the `methods` that count."""
        by_formula, is_simulated = self.methods(harmonics)
        curves = [sigma2_of(self.formula_rho(hz))] if by_formula else []
        if is_simulated:
            curves.append(columns(self.steady_states(hz))[1])
        return np.max(curves, axis=0)

    def surveyed(self, hz: Floats) -> list[SteadyState]:
        """The `steady_states` at `hz`, and at more frequencies near the peaks of σ₂."""
        if isinstance(self.simulator, CannotSimulate):
            return []
        return survey(self.simulator, hz, within_a_tenth_of_the_peak)
