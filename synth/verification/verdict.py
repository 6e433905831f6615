"""What the verifier found: the checks, the figures to report, and the remarks."""

from dataclasses import dataclass

from synth.loop.margins import Margins
from synth.remarks import Remark
from synth.runtime.progress import progress_step
from synth.runtime.threads import lazy
from synth.simulation.event_loop.steady import SteadyState, with_error_peak
from synth.simulation.outcome import CannotSimulate
from synth.simulation.scenario_runs import full_findings
from synth.simulation.scenarios import ScenarioFindings, with_step
from synth.verification.checks import Check, Peak, highest_peak
from synth.verification.evidence import CaseEvidence, Evidence
from synth.verification.loop_remarks import PlantFacts, about_load_step, about_loop, about_scenarios
from synth.verification.machine_remarks import about_machine
from synth.verification.rig_remarks import about_sines_on_rig
from synth.verification.scans import Bands, joined, where_formula_fails
from synth.verification.stability.summary import Stability, stability_of


@dataclass(frozen=True, eq=False)
class Verdict:
    """The tightest check of each kind, and the evidence from which they were measured."""

    checks: tuple[Check, ...]
    evidence: Evidence

    @property
    def met(self) -> bool:
        return not self.failed

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.met]

    @property
    def holds_in_draws(self) -> bool:
        """Whether every limit on a scenario is kept in nine of ten standard draws."""
        return all(spread.holds for found in self.scenarios for spread in found.spread)

    def achieved(self, name: str) -> float:
        return next(check.achieved for check in self.checks if check.name == name)

    def filter_cost(self, name: str) -> float:
        """The noise gain or the jump gain. A loop without a reset element has no filter, and 1."""
        return 1.0 if self.evidence.given.loop.reset is None else self.achieved(name)

    @property
    def formula_peak(self) -> Peak | None:
        return highest_peak(case.formula.peak for case in self.evidence.by_formula)

    @property
    def simulated_peak(self) -> Peak | None:
        return highest_peak(case.simulated.peak for case in self.evidence.simulated)

    @property
    def sampled_peak(self) -> Peak | None:
        return highest_peak(case.sampled.peak for case in self.evidence.on_rig)

    @property
    def peak(self) -> Peak:
        peak = highest_peak([self.formula_peak, self.simulated_peak, self.sampled_peak])
        assert peak is not None
        return peak

    @lazy
    def margins(self) -> tuple[Margins, ...]:
        simulated = self.evidence.simulated
        return tuple(
            with_error_peak(case.margins, case.states_at_peaks if case in simulated else [])
            for case in self.evidence.cases
        )

    @lazy
    def stability(self) -> Stability | None:
        given, trigger = self.evidence.given, self.evidence.filters.trigger
        margins = [case.margins for case in self.evidence.cases]
        return stability_of(given.unfiltered, trigger, given.sampling, margins)

    @lazy
    def scenarios(self) -> tuple[ScenarioFindings, ...]:
        scenarios = with_step(self.evidence.spec.scenarios)
        found: list[ScenarioFindings] = []
        for scenario in scenarios:
            with progress_step("Running the draws"):
                found += full_findings(self.evidence.runs(scenario))
        return tuple(found)

    @property
    def not_simulated(self) -> tuple[str, ...]:
        if self.evidence.terms.harmonics == "hosidf":
            return ()
        return tuple(case.name for case in self.evidence.cases if not case.states)

    @lazy
    def formula_in_doubt_hz(self) -> Bands:
        bands: Bands = ()
        for case in self.evidence.simulated:
            bands += where_formula_fails(case.spectrum, case.states)
        return joined(bands)

    @lazy
    def remarks(self) -> list[Remark]:
        evidence, given = self.evidence, self.evidence.given
        plants = [self._facts(case) for case in evidence.cases]
        filter, trigger = evidence.filters.filter.block, evidence.filters.trigger
        return [
            *about_loop(given.loop, evidence.spec, plants, evidence.tuned),
            *about_scenarios(self.scenarios, evidence.spec),
            *about_load_step(evidence.load_steps, self.scenarios),
            *about_machine(given.sampling, given.unfiltered, evidence.spec, filter, trigger),
            *about_sines_on_rig(evidence, self.met),
        ]

    def _facts(self, case: CaseEvidence) -> PlantFacts:
        sigma2 = [case.formula] if case in self.evidence.by_formula else []
        states: list[SteadyState] | CannotSimulate = []
        if case in self.evidence.simulated:
            states = case.states
            sigma2.append(case.simulated)
        elif case.name in self.not_simulated and isinstance(case.simulator, CannotSimulate):
            states = case.simulator
        return PlantFacts(case.margins, case.spectrum, states, sigma2, case.given.uncertainty)
