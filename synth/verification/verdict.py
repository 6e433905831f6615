"""What the verifier found: the checks, and what should be known beside them."""

from dataclasses import dataclass

from synth.linear.measured import Measured
from synth.loop.margins import Margins, thin_margin_warnings
from synth.runtime.threads import lazy
from synth.simulation.event_loop.steady import with_error_peak
from synth.simulation.outcome import CannotSimulate
from synth.simulation.scenarios import ScenarioFindings, with_step
from synth.verification import loop_remarks as cautions
from synth.verification.checks import Check, Peak, highest_peak
from synth.verification.evidence import CaseEvidence, Evidence
from synth.verification.loop_remarks import Doubt, Note


@dataclass(frozen=True)
class Remarks:
    """`doubts` undermine the verdict, and are among the `warnings` too; `notes` do not."""

    doubts: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Verdict:
    checks: tuple[Check, ...]
    evidence: Evidence

    @property
    def met(self) -> bool:
        return not self.failed

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.met]

    def achieved(self, name: str) -> float:
        return next(check.achieved for check in self.checks if check.name == name)

    @property
    def formula_peak(self) -> Peak | None:
        return highest_peak(one.formula.peak for one in self.evidence.by_formula)

    @property
    def simulated_peak(self) -> Peak | None:
        return highest_peak(one.simulated.peak for one in self.evidence.simulated)

    @property
    def peak(self) -> Peak:
        peak = highest_peak([self.formula_peak, self.simulated_peak])
        assert peak is not None
        return peak

    @lazy
    def margins(self) -> tuple[Margins, ...]:
        simulated = self.evidence.simulated
        return tuple(
            with_error_peak(one.margins, one.states_at_peaks if one in simulated else [])
            for one in self.evidence.cases
        )

    @property
    def scenarios(self) -> tuple[ScenarioFindings, ...]:
        scenarios = with_step(self.evidence.spec.scenarios)
        return tuple(one for scenario in scenarios for one in self.evidence.findings(scenario))

    @property
    def not_simulated(self) -> tuple[str, ...]:
        if self.evidence.terms.harmonics == "hosidf":
            return ()
        return tuple(one.name for one in self.evidence.cases if not one.states)

    @lazy
    def formula_in_doubt_hz(self) -> cautions.Bands:
        runs: cautions.Bands = ()
        for one in self.evidence.simulated:
            in_doubt = cautions.formula_in_doubt(one.spectrum, one.states)
            runs += cautions.bands(one.simulated.hz, in_doubt)
        return cautions.joined(runs)

    @lazy
    def remarks(self) -> Remarks:
        evidence, loop = self.evidence, self.evidence.given.loop
        found = [(one.name, text) for one in evidence.cases for text in self._about(one)]
        rate = evidence.filters.filter.sample_rate or loop.sample_rate
        general: list[str] = [*map(Doubt, loop.cautions)]
        general += cautions.about_hold(loop, rate, evidence.given.cases[0].margins)
        general += thin_margin_warnings(self.margins)
        general += cautions.about_scenarios(self.scenarios, evidence.spec)
        general += cautions.about_load_step(evidence.load_steps, self.scenarios)
        if evidence.terms.room is None:
            general += cautions.about_corners(evidence.tuned, rate)

        def those(kind: type[str], *, but: type[str] | tuple[()] = ()) -> tuple[str, ...]:
            def wanted(text: str) -> bool:
                return isinstance(text, kind) and not isinstance(text, but)

            of_plants = [(plant, text) for plant, text in found if wanted(text)]
            texts = *cautions.by_plant(of_plants, len(evidence.cases)), *filter(wanted, general)
            return tuple(map(str, texts))

        return Remarks(those(Doubt), those(str, but=Note), those(Note))

    def _about(self, one: CaseEvidence) -> list[str]:
        evidence, plant = self.evidence, one.case.plant
        found: list[str] = [*map(Note, plant.notes)] if isinstance(plant, Measured) else []
        found += cautions.about_margins(one.margins)
        found += cautions.about_data(one.spectrum, evidence.spec)
        curves = [one.formula] if one in evidence.by_formula else []
        if evidence.terms.harmonics != "hosidf":
            if isinstance(one.simulator, CannotSimulate):
                found.append(cautions.not_simulated(one.simulator))
            else:
                curves.append(one.simulated)
                found += cautions.about_states(one.states, evidence.spec)
        return found + cautions.about_uncertainty(one.given.uncertainty, curves, evidence.spec)
