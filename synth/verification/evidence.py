"""The figures of the loop with the filters built in. Requirements are measured from these alone.

A search can only add frequencies to simulate. The figures never use the filter law as the estimates
do, so an error in either shows as a disagreement. Each is found when it is first asked for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.controller.biquads import Tustin
from synth.linear.block import Block
from synth.linear.grids import around_roots, peaks
from synth.loop.constraint import Constraint
from synth.loop.harmonics.formula import psi
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.loop import Loop
from synth.loop.margins import Margins, margins
from synth.loop.scenario import Scenario
from synth.loop.spec import Room, Spec
from synth.loop.stability import require_usable
from synth.runtime.progress import progress_step
from synth.runtime.threads import lazy, parallel_step
from synth.simulation.event_loop.steady import Simulator, SteadyState
from synth.simulation.event_loop.survey import columns, require_bounded
from synth.simulation.outcome import CannotSimulate
from synth.simulation.rig.sampling import Sampling
from synth.simulation.rig.sweep import Sweep, SweepResult, WorstSines, worst_frequencies
from synth.simulation.scenario_runs import ScenarioRuns, load_step_findings
from synth.simulation.scenarios import ScenarioFindings
from synth.verification.checks import Curve
from synth.verification.controller_figures import ControllerFigures, unfiltered_figures
from synth.verification.discrete_filter import DiscreteFilter
from synth.verification.filters import ContinuousFilter, Filters, psi_side
from synth.verification.given import GivenCase, GivenLoop
from synth.verification.machine_remarks import export_refusal, unstable_when_sampled
from synth.verification.scans import error_peaks, fine_grid, formula_maxima, independent_survey
from synth.verification.sigma2 import Sigma2Curves


@dataclass(frozen=True)
class Terms:
    """The conditions that filters must meet. A design adds a `room`, and perhaps the Ψ bound.

    `sines_on_rig` says whether σ₂ of the sampled controller counts, if the loop has a sample rate.
    `subject_to` has the user's own constraints.
    """

    spec: Spec
    harmonics: Harmonics = "both"
    by_psi: bool = False
    room: Room | None = None
    sines_on_rig: bool = True
    subject_to: tuple[Constraint, ...] = ()


class CaseEvidence(Sigma2Curves):
    """The evidence on one plant or corner.

    `also_hz` are extra frequencies to simulate, and `known` the findings of earlier sweeps.
    """

    def __init__(
        self,
        given: GivenCase,
        spec: Spec,
        filters: Filters,
        sampling: Sampling,
        also_hz: Floats,
        known: Sequence[WorstSines],
    ) -> None:
        self.given, self.spec, self.sampling, self.also_hz = given, spec, sampling, also_hz
        self.name, self.trigger, self.known = given.case.name, filters.trigger, known
        self.is_shaped = filters.trigger is not None
        super().__init__(given.case, filters.filter)
        if filters.trigger is not None:
            self.case = given.case.with_trigger(self.filter.of(filters.trigger).time_domain_block)
            require_usable(self.case)

    @lazy
    def margins(self) -> Margins:
        return margins(self.case) if self.is_shaped else self.given.margins

    @lazy
    def formula(self) -> Curve:
        """σ₂ by the formula, at its maxima and at those of σ₂ over its bound."""

        def sigma2(hz: Floats) -> Floats:
            return sigma2_of(self.formula_rho(hz))

        moved = self.filter.moved_hz(around_roots(self.filter.block.roots))
        grid = fine_grid(self.spectrum, self.spec, moved)
        return self.curve(*formula_maxima(sigma2, grid, self.spec))

    @lazy
    def over_psi(self) -> Curve:
        """|F|·max|F⁻¹| over Ψ, at its maxima."""
        side = psi_side(self.filter.block)
        unfiltered = Sigma2Curves(self.case) if self.is_shaped else self.given

        def utilisation(hz: Floats) -> Floats:
            return side(hz) / psi(self.spec, hz, unfiltered.formula_rho(hz))

        grid = fine_grid(unfiltered.spectrum, self.spec, around_roots(self.filter.block.roots))
        return self.curve(*peaks(utilisation, grid, utilisation(grid)))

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
        return self.steady_states(self.error_peaks.hz) if self.is_shaped else self.states

    @lazy
    def controller(self) -> ControllerFigures:
        return ControllerFigures(self.given.case, self.sampling, self.filter.block, self.trigger)

    @property
    def sweep(self) -> Sweep:
        return self.controller.sweep

    @property
    def continuous(self) -> Curve:
        """The best estimate of σ₂ in the continuous loop."""
        return self.simulated if self.states else self.formula

    @lazy
    def swept(self) -> SweepResult:
        """The runs over the band; only the worst again, if this very loop was swept before."""
        sweep = self.sweep
        for worst in self.known:
            if worst.digest == sweep.digest(self.spec, worst.hz):
                return sweep.repeated(worst)
        if self.case.resets:
            likely_peak_hz = worst_frequencies(self.spec, *self.continuous[1:])
        else:  # there are no harmonics to look for, so one run is enough
            hz = np.clip(self.margins.sensitivity_peak_hz, *sweep.frequency_range)
            likely_peak_hz = np.array([float(f"{hz:.4g}")])
        if not sweep.rig.stable_without_resets:
            # Resets may keep it bounded under one sine, but under little else.
            nothing = WorstSines((), 1, 0.0, "")
            return SweepResult(likely_peak_hz[:1], np.array([math.inf]), nothing)
        if not self.case.resets:
            return sweep.repeated(WorstSines(tuple(likely_peak_hz.tolist()), 1, 0.0, ""))
        return sweep.over(self.spec, likely_peak_hz)

    @property
    def sampled(self) -> Curve:
        """σ₂ of the sampled controller on the rig."""
        return self.curve(self.swept.hz, self.swept.sigma2)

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
    # These are shared by the copies under other terms.
    _runs: dict[Scenario, tuple[ScenarioRuns, ...]] = field(default_factory=dict)
    _discrete: dict[Tustin, "Evidence"] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        given: GivenLoop,
        filters: Filters,
        terms: Terms,
        also_hz: Floats | None = None,
        known: Sequence[WorstSines] = (),
    ) -> "Evidence":
        also_hz = np.empty(0) if also_hz is None else also_hz
        cases = tuple(
            CaseEvidence(case, terms.spec, filters, given.sampling, also_hz, known)
            for case in given.cases
        )
        return cls(given, filters, terms, cases)

    def under(self, terms: Terms) -> "Evidence":
        """A copy with other terms, of the same band and bound. It keeps the figures found."""
        return replace(self, terms=terms)

    def in_loop(self, loop: Loop) -> "Evidence":
        """The evidence on the same filters, under the same terms, in another loop."""
        return Evidence.of(GivenLoop(loop, self.spec), self.filters, self.terms)

    @property
    def spec(self) -> Spec:
        return self.terms.spec

    @lazy
    def simulated(self) -> list[CaseEvidence]:
        """The cases that are judged by simulation."""
        if self.terms.harmonics == "hosidf":
            return []
        parallel_step(lambda case: case.states, self.cases, "Simulating sines")
        return [case for case in self.cases if case.states]

    @lazy
    def by_formula(self) -> list[CaseEvidence]:
        """The cases that are judged by the formula, including all that cannot be simulated."""
        left_out = self.simulated if self.terms.harmonics == "simulated" else []
        cases = [case for case in self.cases if case not in left_out]
        parallel_step(lambda case: case.formula, cases, "Evaluating the formula")
        return cases

    @lazy
    def rig_refusal(self) -> str | None:
        """Why the sampled controller cannot be judged at the stated rate, if it cannot."""
        given, filter, trigger = self.given, self.filters.filter.block, self.filters.trigger
        return export_refusal(given.sampling, given.unfiltered, self.spec, filter, trigger)

    @lazy
    def discrete(self) -> "Evidence | None":
        """The evidence on these filters as an export has them; None without a rate that can run.

        Nothing but the filters and the rate decides it, so a design and its export agree.
        """
        sampling, filter = self.given.sampling, self.filters.filter
        if sampling.is_assumed or filter.sample_rate or self.rig_refusal:
            return None
        terms = replace(self.terms, by_psi=False, room=None)
        if sampling.rule not in self._discrete:
            filters = replace(self.filters, filter=DiscreteFilter(filter.block, rule=sampling.rule))
            found = Evidence.of(self.given, filters, terms)
            self._discrete[sampling.rule] = replace(found, _runs=self._runs)
        return self._discrete[sampling.rule].under(terms)

    @lazy
    def on_rig(self) -> list[CaseEvidence]:
        """The cases, with discrete filters, whose σ₂ is judged on the rig: all or none."""
        if self.discrete:
            return self.discrete.on_rig
        if not (self.terms.sines_on_rig and self.filters.filter.sample_rate):
            return []
        parallel_step(lambda case: case.swept, self.cases, "Running sines in the sampled loop")
        return list(self.cases)

    @lazy
    def unstable_without_sweep(self) -> list[str]:
        """The cases that are unstable at the stated rate, where the rig judges no σ₂ to show it."""
        if not self.terms.sines_on_rig or self.on_rig:
            return []
        unstable = unstable_when_sampled(self.given.sampling, self.given.unfiltered)
        return [case.name for case in unstable]

    @property
    def controllers(self) -> list[tuple[ControllerFigures, ControllerFigures]]:
        """On each case, the figures of the whole controller and those of the linear one."""
        cases = (self.discrete or self).cases
        linear = self.given.linear or self.given.unfiltered
        return [
            (case.controller, unfiltered_figures(other, self.given.sampling))
            for case, other in zip(cases, linear, strict=True)
        ]

    def runs(self, scenario: Scenario) -> tuple[ScenarioRuns, ...]:
        """The runs of `scenario` on each case: on the rig if there is a rate, else continuous."""
        if scenario not in self._runs:
            blocks = self.filters.filter.block, self.filters.trigger  # the rig discretises them
            if self.given.sampling.is_assumed:
                blocks = self._time_domain_blocks
            self._runs[scenario] = self.given.runs(scenario, *blocks)
        return self._runs[scenario]

    def findings(self, scenario: Scenario) -> list[ScenarioFindings]:
        """The findings of `scenario` on each case, as far as a verdict needs them."""
        return parallel_step(
            lambda runs: runs.findings, self.runs(scenario), "Running the scenarios"
        )

    @lazy
    def load_steps(self) -> list[ScenarioFindings]:
        if self.given.loop.reset is None:  # a linear loop that is stable comes to rest
            return []
        with progress_step("Running the load step"):
            return load_step_findings(self.given.unfiltered, *self._time_domain_blocks)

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
