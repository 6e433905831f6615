"""The figures of the loop with the filters built in. Requirements are measured from these alone.

They take nothing from the search, and never use the filter law as the optimiser does, so an
error in either shows as a disagreement. Each figure is found when it is first asked for.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.linear.block import Block
from synth.linear.grids import around_roots, peaks
from synth.loop.harmonics.formula import formula_rho, psi
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.margins import Margins, margins
from synth.loop.scenario import Scenario
from synth.loop.spec import Room, Spec
from synth.loop.stability import require_usable
from synth.runtime.progress import progress_share
from synth.runtime.threads import lazy, parallel_map
from synth.simulation.event_loop.steady import Simulator, SteadyState
from synth.simulation.event_loop.survey import columns, require_bounded
from synth.simulation.outcome import CannotSimulate
from synth.simulation.scenarios import ScenarioFindings, load_step_findings
from synth.verification.checks import Curve
from synth.verification.filters import ContinuousFilter, Filters, psi_side
from synth.verification.given import GivenCase, GivenLoop
from synth.verification.scans import error_peaks, fine_grid, formula_maxima, independent_survey


@dataclass(frozen=True)
class Terms:
    """The conditions that filters must meet. A design adds a `room`, and perhaps the Ψ bound."""

    spec: Spec
    harmonics: Harmonics = "both"
    by_psi: bool = False
    room: Room | None = None


class CaseEvidence:
    """The evidence on one plant or corner. `also_hz` are extra frequencies to simulate."""

    def __init__(self, given: GivenCase, spec: Spec, filters: Filters, also_hz: Floats) -> None:
        self.given, self.spec, self.also_hz = given, spec, also_hz
        self.name, self.filter = given.case.name, filters.filter
        self.is_shaped = filters.trigger is not None
        # This case has the trigger filter, but not F.
        self.case = given.case
        if filters.trigger is not None:
            self.case = given.case.with_trigger(self.filter.of(filters.trigger).time_domain_block)
            require_usable(self.case)

    @lazy
    def spectrum(self) -> JumpSpectrum:
        return JumpSpectrum(self.case.with_filter(self.filter.block))

    @lazy
    def margins(self) -> Margins:
        return margins(self.case) if self.is_shaped else self.given.margins

    @lazy
    def formula(self) -> Curve:
        """σ₂ by the formula, at its maxima and at those of σ₂ over its bound."""

        def sigma2(hz: Floats) -> Floats:
            return sigma2_of(self.filter.formula_rho(self.spectrum, hz))

        moved = self.filter.moved_hz(around_roots(self.filter.block.roots))
        grid = fine_grid(self.spectrum, self.spec, moved)
        return self.curve(*formula_maxima(sigma2, grid, self.spec))

    @lazy
    def over_psi(self) -> Curve:
        """|F|·max|F⁻¹| over Ψ, at its maxima."""
        side = psi_side(self.filter.block)
        unfiltered = JumpSpectrum(self.case) if self.is_shaped else self.given.spectrum

        def utilisation(hz: Floats) -> Floats:
            return side(hz) / psi(self.spec, hz, formula_rho(unfiltered, hz))

        grid = fine_grid(unfiltered, self.spec, around_roots(self.filter.block.roots))
        return self.curve(*peaks(utilisation, grid, utilisation(grid)))

    @lazy
    def simulator(self) -> Simulator | CannotSimulate:
        try:
            return self.filter.simulator(self.spectrum)
        except CannotSimulate as reason:
            return reason

    @lazy
    def states(self) -> list[SteadyState]:
        """Steady states over the band; none if the loop cannot be simulated."""
        if isinstance(self.simulator, CannotSimulate):
            return []
        moved = self.filter.moved_hz(self.filter.block.roots.imag / (2 * np.pi))
        also_hz = np.hstack([self.also_hz, moved, self.margins.sensitivity_peak_hz])
        states = independent_survey(self.simulator, self.spec, also_hz)
        if not self.is_shaped:  # a shaped trigger may be the cause, and can be replaced
            require_bounded(self.case, states)
        return states

    @lazy
    def simulated(self) -> Curve:
        return self.curve(*columns(self.states)[:2])

    @lazy
    def error_peaks(self) -> Curve:
        """The true peak of |e| under a unit sine, of a loop that can be simulated."""
        assert isinstance(self.simulator, Simulator)
        return self.curve(*error_peaks(self.simulator, self.states))

    @property
    def states_at_peaks(self) -> list[SteadyState]:
        """`states`; if the trigger is shaped, also those on a finer grid near the peaks of |e|."""
        assert isinstance(self.simulator, Simulator)
        return self.simulator(self.error_peaks.hz) if self.is_shaped else self.states

    def curve(self, hz: Floats, values: Floats) -> Curve:
        # NaN must fail a check, but comparisons would let it pass.
        return Curve(self.name, hz, np.where(np.isnan(values), np.inf, values))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The figures of one set of filters on every plant and corner."""

    given: GivenLoop
    filters: Filters
    terms: Terms
    cases: tuple[CaseEvidence, ...]
    _findings: dict[Scenario, tuple[ScenarioFindings, ...]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, given: GivenLoop, filters: Filters, terms: Terms, also_hz: Floats | None = None
    ) -> "Evidence":
        also_hz = np.empty(0) if also_hz is None else also_hz
        cases = tuple(CaseEvidence(case, terms.spec, filters, also_hz) for case in given.cases)
        return cls(given, filters, terms, cases)

    def under(self, terms: Terms) -> "Evidence":
        """A copy with other terms, of the same band and bound. It keeps the figures found."""
        return replace(self, terms=terms)

    @property
    def spec(self) -> Spec:
        return self.terms.spec

    @lazy
    def simulated(self) -> list[CaseEvidence]:
        """The cases that are judged by simulation."""
        if self.terms.harmonics == "hosidf":
            return []
        with progress_share(0.5, "Simulating sines"):
            parallel_map(lambda case: case.states, self.cases, share=1)
        return [case for case in self.cases if case.states]

    @lazy
    def by_formula(self) -> list[CaseEvidence]:
        """The cases that are judged by the formula, including all that cannot be simulated."""
        left_out = self.simulated if self.terms.harmonics == "simulated" else []
        cases = [case for case in self.cases if case not in left_out]
        with progress_share(0.2, "Evaluating the formula"):
            parallel_map(lambda case: case.formula, cases, share=1)
        return cases

    def findings(self, scenario: Scenario) -> tuple[ScenarioFindings, ...]:
        """The findings of `scenario` on each case, from a simulation in state space."""
        if scenario not in self._findings:
            with progress_share(0.3 / (len(self.spec.scenarios) + 1), "Running the scenarios"):
                self._findings[scenario] = self.given.findings(scenario, *self._time_domain_blocks)
        return self._findings[scenario]

    @lazy
    def load_steps(self) -> list[ScenarioFindings]:
        with progress_share(0.1, "Running the load step"):
            cases = [given.case for given in self.given.cases]
            return load_step_findings(cases, *self._time_domain_blocks)

    @property
    def _time_domain_blocks(self) -> tuple[Block, Block | None]:
        filter, trigger = self.filters.filter, self.filters.trigger
        return filter.time_domain_block, filter.of(trigger).time_domain_block if trigger else None

    @lazy
    def trigger_factor(self) -> ContinuousFilter:
        """The factor by which C_s differs from the trigger filter of the loop as given."""
        trigger = self.filters.trigger
        factor = Block() if trigger is None else trigger / self.given.loop.trigger
        return self.filters.filter.of(factor)

    @property
    def tuned(self) -> list[Block]:
        """The blocks that the limits on a filter apply to, one by one."""
        return [self.filters.filter.block, self.trigger_factor.block]
