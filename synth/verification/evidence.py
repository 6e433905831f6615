"""What the loop itself does with the filters built in. Requirements are measured from this alone.

It trusts nothing from the search, and never uses the filter law that the optimiser does, so an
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
from synth.runtime.progress import part
from synth.runtime.threads import lazy, parallel_map
from synth.simulation.event_loop.steady import Simulator, SteadyState
from synth.simulation.event_loop.survey import columns, require_bounded
from synth.simulation.outcome import CannotSimulate
from synth.simulation.scenarios import ScenarioFindings, load_step_findings
from synth.verification.checks import Curve
from synth.verification.filters import ContinuousFilter, Filters, psi_side
from synth.verification.given import GivenCase, GivenLoop
from synth.verification.scans import error_peaks, fine_grid, formula_maxima, fresh_survey


@dataclass(frozen=True)
class Terms:
    """What filters are held to. A design's must also lie in a `room`, and perhaps below Ψ."""

    spec: Spec
    harmonics: Harmonics = "both"
    by_psi: bool = False
    room: Room | None = None


class CaseEvidence:
    """Of one plant or corner. `also_hz` adds to the verifier's own simulated frequencies."""

    def __init__(self, given: GivenCase, spec: Spec, filters: Filters, also_hz: Floats) -> None:
        self.given, self.spec, self.also_hz = given, spec, also_hz
        self.name, self.filter = given.case.name, filters.filter
        self.is_shaped = filters.trigger is not None
        # With the trigger, but as yet without F.
        self.case = given.case
        if filters.trigger is not None:
            self.case = given.case.with_trigger(self.filter.of(filters.trigger).in_time)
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

        def load(hz: Floats) -> Floats:
            return side(hz) / psi(self.spec, hz, formula_rho(unfiltered, hz))

        grid = fine_grid(unfiltered, self.spec, around_roots(self.filter.block.roots))
        return self.curve(*peaks(load, grid, load(grid)))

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
        states = fresh_survey(self.simulator, self.spec, also_hz)
        if not self.is_shaped:  # else it is the trigger that fails, and another may do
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
        """`states`, and the closer ones by which a trigger's peak of |e| is judged."""
        assert isinstance(self.simulator, Simulator)
        return self.simulator(self.error_peaks.hz) if self.is_shaped else self.states

    def curve(self, hz: Floats, values: Floats) -> Curve:
        # Not a number must fail, and comparisons would let it pass unseen.
        return Curve(self.name, hz, np.where(np.isnan(values), np.inf, values))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Of some filters on every plant and corner."""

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
        cases = tuple(CaseEvidence(one, terms.spec, filters, also_hz) for one in given.cases)
        return cls(given, filters, terms, cases)

    def under(self, terms: Terms) -> "Evidence":
        """The same under other terms with this band and bound, keeping what is found so far."""
        return replace(self, terms=terms)

    @property
    def spec(self) -> Spec:
        return self.terms.spec

    @lazy
    def simulated(self) -> list[CaseEvidence]:
        """The cases that are judged by simulation."""
        if self.terms.harmonics == "hosidf":
            return []
        with part(0.5, "Simulating sines"):
            parallel_map(lambda one: one.states, self.cases, share=1)
        return [one for one in self.cases if one.states]

    @lazy
    def by_formula(self) -> list[CaseEvidence]:
        """The cases that are judged by the formula, as all are that cannot be simulated."""
        left_out = self.simulated if self.terms.harmonics == "simulated" else []
        cases = [one for one in self.cases if one not in left_out]
        with part(0.2, "Evaluating the formula"):
            parallel_map(lambda one: one.formula, cases, share=1)
        return cases

    def findings(self, scenario: Scenario) -> tuple[ScenarioFindings, ...]:
        """On each case, by stepping the loop in state space."""
        if scenario not in self._findings:
            with part(0.3 / (len(self.spec.scenarios) + 1), "Running the scenarios"):
                self._findings[scenario] = self.given.findings(scenario, *self._in_time)
        return self._findings[scenario]

    @lazy
    def load_steps(self) -> list[ScenarioFindings]:
        with part(0.1, "Running the load step"):
            return load_step_findings([one.case for one in self.given.cases], *self._in_time)

    @property
    def _in_time(self) -> tuple[Block, Block | None]:
        filter, trigger = self.filters.filter, self.filters.trigger
        return filter.in_time, trigger and filter.of(trigger).in_time

    @lazy
    def trigger_factor(self) -> ContinuousFilter:
        """What C_s has beyond the loop's own."""
        trigger = self.filters.trigger
        factor = Block() if trigger is None else trigger / self.given.loop.trigger
        return self.filters.filter.of(factor)

    @property
    def tuned(self) -> list[Block]:
        """The blocks that the limits on a filter apply to, one by one."""
        return [self.filters.filter.block, self.trigger_factor.block]
