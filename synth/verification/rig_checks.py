"""The verdict on a whole controller, from its runs on the rig around every plant and corner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from synth.controller.controller import Controller, Limits, Precision
from synth.errors import InputError
from synth.linear.block import Block
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.scenario import Scenario
from synth.remarks import Remark, doubt, first_of_each_kind, note, warning
from synth.runtime.progress import progress_share
from synth.runtime.threads import lazy, parallel_map
from synth.simulation import settling
from synth.simulation.event_loop.steady import Simulator
from synth.simulation.figures import Figures, Role, Run, only_figures, scenario_figure
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.rig.precision import SinglePrecision, controller_in_single
from synth.simulation.rig.sampled_loop import SampledLoop
from synth.simulation.rig.sines import MOST_SETTLING
from synth.simulation.rig.sweep import Sweep, SweepResult, worst_frequencies
from synth.simulation.scenarios import load_step, with_step
from synth.verification.checks import Check, Curve, Peak, tightest
from synth.verification.evidence import CaseEvidence, Evidence
from synth.verification.sampling_remarks import NOTABLE_MISFIT, about_limits, about_set_up
from synth.wording import Kind

_NEAR_THE_TOP, _NOTABLE_SCATTER = 0.8, 0.03
_OVERDRIVES = (3, 10, 30)  # times the limit, that a step asks of the actuator
# A run then waits for 20 periods of the crossover, and a well damped loop needs about that many.
_MOST_SAMPLES_A_PERIOD = MOST_SETTLING / 20

_FiguresByScenario = dict[Scenario, dict[Role, Figures]]


@dataclass(frozen=True, eq=False)
class _PlantOnRig:
    """The runs around one plant. `evidence` is that of the continuous loop around the same."""

    loop: SampledLoop
    evidence: CaseEvidence

    @lazy
    def sweep(self) -> Sweep:
        """The runs under sines. The actuator does not saturate: σ₂'s bound has no amplitude."""
        rig = self.loop.design_rig(with_saturation=False)
        return Sweep(rig, self.loop, self.loop.transient(["design"]))

    @property
    def is_stable(self) -> bool:
        return self.loop.rigs["design"].stable_without_resets

    @lazy
    def continuous(self) -> Curve:
        """σ₂ of the continuous loop."""
        return self.evidence.simulated if self.evidence.states else self.evidence.formula

    @lazy
    def swept(self) -> SweepResult:
        spec = self.evidence.spec
        likely_peak_hz = worst_frequencies(spec, self.continuous.hz, self.continuous.values)
        if not self.is_stable:
            # Resets may keep it bounded under one sine, but under little else.
            return SweepResult(likely_peak_hz[:1], np.array([math.inf]), 0.0)
        return self.sweep.over(spec, likely_peak_hz)

    @property
    def sigma2(self) -> Curve:
        """σ₂ of the sampled loop."""
        return self.evidence.curve(self.swept.hz, self.swept.sigma2)

    def sigma2_check(self, curve: Curve) -> Check:
        return curve.against("sigma2_simulated", self.evidence.spec.bound(curve.hz))

    @lazy
    def checks(self) -> list[Check]:
        with progress_share(0.85, "Running sines on the rig"):
            of_sines = self.sigma2_check(self.sigma2)
        with progress_share(0.15, "Running scenarios on the rig"):
            return [of_sines, *self._scenario_checks(self.scenarios)]

    def checks_in_single(self) -> list[Check]:
        """The checks in single precision, from the worst sines and every scenario."""
        rig = self.loop.design_rig(with_saturation=False, precision=np.float32)
        worst_hz = worst_frequencies(self.evidence.spec, self.sigma2.hz, self.sigma2.values)
        sigma2 = [replace(self.sweep, rig=rig).sigma2(hz) for hz in worst_hz]
        curve = self.evidence.curve(worst_hz, np.array(sigma2))
        return [self.sigma2_check(curve), *self._scenario_checks(self._run_scenarios(np.float32))]

    @lazy
    def scenarios(self) -> _FiguresByScenario:
        return self._run_scenarios(np.float64)

    def _run_scenarios(self, precision: Precision) -> _FiguresByScenario:
        """Leaves out a scenario that cannot be run; if that has limits, raises `InputError`."""
        listed, found = self.evidence.spec.scenarios, {}
        scenarios = with_step(listed)
        for scenario in scenarios:
            if scenario.limits or not self.loop.obstacle(scenario):
                # The default step has an arbitrary amplitude, so it runs without saturation.
                design = self.loop.design_rig(
                    with_saturation=scenario in listed, precision=precision
                )
                with progress_share(1 / len(scenarios)):
                    runs = self.loop.run_scenario(scenario, self.loop.rigs | {"design": design})
                found[scenario] = {role: only_figures(run) for role, run in runs.items()}
        return found

    def _run_design(self, scenario: Scenario, *, with_saturation: bool = False) -> Run:
        rig = self.loop.design_rig(with_saturation=with_saturation)
        return self.loop.run_scenario(scenario, {"design": rig})["design"]

    def _scenario_checks(self, found: _FiguresByScenario) -> Iterator[Check]:
        """The checks of each scenario. A limit such as "1.25x" is on a run of the same rig."""
        plant = self.evidence.name
        for scenario, runs in found.items():
            outcome = runs["design"].finding
            if outcome.never_rests:
                # An infinite figure fails, whatever is asked.
                yield Check("settles", math.inf, math.inf, plant=plant, scenario=scenario.name)
            for name, limit in scenario.limits.items():
                asked = limit.against(getattr(runs["given"], name))
                achieved = math.inf if outcome.bad else getattr(runs["design"], name)
                yield Check(name, asked, achieved, plant=plant, scenario=scenario.name)

    def about_what_is_not_judged(self) -> Iterator[Remark]:
        """Remarks on the set-up, and on the sines and scenarios that are beyond the rig."""
        rate, spec = self.loop.sample_rate, self.evidence.spec
        yield from about_set_up(self.loop.plant, self.sweep.transient, rate)
        # The highest sine is so near to Nyquist that nothing of note lies above it.
        if spec.band[0] < (lowest := self.sweep.frequency_range[0]):
            yield warning(Kind.BAND_BELOW_RIG, lowest=lowest, low=spec.band[0])
        for scenario in with_step(spec.scenarios):
            if scenario not in self.scenarios:
                reason = self.loop.obstacle(scenario)
                yield doubt(Kind.NOT_RUN_ON_RIG, scenario=scenario.name, reason=reason)
            elif self.scenarios[scenario]["design"].finding is Outcome.TOO_SLOW:
                seconds = settling.MOST_STEPS / rate
                yield doubt(Kind.TOO_SLOW_FOR_RIG, scenario=scenario.name, seconds=seconds)

    def doubts_if_met(self, with_load_step: bool) -> Iterator[Remark]:
        """The reasons why a controller that passes every check may still fail on the machine."""
        if with_load_step:
            scenario = load_step(self.evidence.case)
            if (outcome := self._run_design(scenario).finding).never_rests:
                yield doubt(
                    Kind.LOAD_STEP_FAILS_ON_RIG, clause=outcome.clause, within=scenario.within
                )
        lowest, highest = self.sweep.frequency_range
        worst = self.sigma2_check(self.continuous)
        if worst.hz and worst.utilisation > _NEAR_THE_TOP and not lowest <= worst.hz <= highest:
            yield doubt(Kind.WORST_SINE_NOT_RUN, hz=worst.hz, lowest=lowest, highest=highest)
        scatter = self.swept.scatter
        at_worst = self.sigma2_check(self.sigma2).utilisation * (1 + scatter)
        if scatter > _NOTABLE_SCATTER and at_worst > 1:
            yield doubt(Kind.RUNS_SCATTER, scatter=scatter, factor=_safe_factor(at_worst))
        if size := self._step_that_saturation_spoils():
            yield doubt(Kind.SATURATION_NEVER_RESTS, size=size)
        misfit = self.loop.plant.misfit
        if misfit > NOTABLE_MISFIT and (on_data := self._utilisation_on_data()) > 1:
            facts = {"misfit": misfit, "name": self.evidence.name, "utilisation": on_data}
            yield doubt(Kind.MODEL_HIDES_MISS, factor=_safe_factor(on_data), **facts)

    def _step_that_saturation_spoils(self) -> float | None:
        """The size of a step after which saturation keeps the loop oscillating, if one is found.

        Only steps count whose final value needs well below the actuator's limit.
        """
        if not _is_on_both_sides_of_zero(limits := self.loop.controllers["design"].limits):
            return None
        nearest_limit, unit_step = min(map(abs, limits)), self._run_design(Scenario())
        if unit_step.finding.bad or unit_step.actuator is None:
            return None
        for overdrive in _OVERDRIVES:
            size = float(f"{overdrive * nearest_limit / abs(unit_step.actuator).max():.2g}")
            is_reachable = size * abs(unit_step.actuator[-1]) < nearest_limit / 2
            step = Scenario(amplitude=size)
            if is_reachable and self._run_design(step, with_saturation=True).finding.never_rests:
                return size
        return None

    def _utilisation_on_data(self) -> float:
        """An estimate of σ₂/bound for the sampled loop around the measured plant, not its fit.

        It is continuous(data) × sampled(fit) / continuous(fit).
        """
        sampled = self.sigma2.values / self.evidence.spec.bound(self.sigma2.hz)
        hz = self.sigma2.hz[sampled > _NEAR_THE_TOP * sampled.max()]
        case = replace(self.evidence.case, plant=self.loop.plant.with_hold, offset=Block())
        try:
            simulator = Simulator(JumpSpectrum(case.with_filter(self.evidence.filter.block)))
        except CannotSimulate:
            return float(sampled.max() * (1 + self.loop.plant.misfit))
        on_model = Curve("", hz, np.array([state.sigma2 for state in simulator(hz)]))
        factor = sampled.max() / self.sigma2_check(on_model).utilisation
        return float(factor * self.sigma2_check(self.continuous).utilisation)


class RigVerdict:
    """The checks and remarks on `controller`. Each is found when it is first asked for."""

    def __init__(
        self, controller: Controller, as_given: Controller, evidence: Evidence, add_hold: bool
    ) -> None:
        _require_runnable(evidence.given.cases[0].margins.crossover_hz, controller.sample_rate)
        self._evidence, self._limits = evidence, controller.limits
        controllers: dict[Role, Controller] = {"given": as_given, "design": controller}
        self._plants = [
            _PlantOnRig(
                SampledLoop(case.given.case, controllers, case.filter.block, add_hold), case
            )
            for case in evidence.cases
        ]

    @lazy
    def checks(self) -> list[Check]:
        found = parallel_map(lambda plant: plant.checks, self._plants, share=1)
        return tightest(check for checks in found for check in checks)

    @property
    def met(self) -> bool:
        return all(check.met for check in self.checks)

    def fails_at(self, hz: float) -> bool:
        """Whether σ₂ is above its bound under this one sine, which is far quicker than `met`."""
        bound = self._evidence.spec.bound(np.array([hz]))[0]
        return any(plant.sweep.sigma2(hz) > bound for plant in self._plants)

    @property
    def peak(self) -> Peak:
        return max((plant.sigma2.peak for plant in self._plants), key=lambda peak: peak.sigma2)

    @property
    def unstable(self) -> list[str]:
        """The plants with which the sampled loop is unstable without its resets."""
        return [plant.evidence.name for plant in self._plants if not plant.is_stable]

    @property
    def added_lag(self) -> float:
        """The seconds by which the hold exceeds the loop's whole delay, with the first plant."""
        return self._plants[0].loop.plant.added_lag

    @lazy
    def single_precision(self) -> SinglePrecision:
        with progress_share(0.4):
            found = controller_in_single(self._plants[0].sweep, self._evidence.spec.band)
        if not (self.met and found.adequate):
            return found
        again = parallel_map(_PlantOnRig.checks_in_single, self._plants, share=0.6)
        return replace(found, keeps_verdict=all(check.met for checks in again for check in checks))

    def remarks(self) -> list[Remark]:
        """Each kind of remark once, since the corners would only repeat it."""
        groups = [list(plant.about_what_is_not_judged()) for plant in self._plants]
        if self.met:
            # The result has a remark already if the continuous loop fails under a load.
            with_load_step = not any(run.finding.never_rests for run in self._evidence.load_steps)
            groups += parallel_map(
                lambda plant: list(plant.doubts_if_met(with_load_step)), self._plants, share=1
            )
        found = [self._what_was_run(), *first_of_each_kind(groups)]
        if self._limits and not _is_on_both_sides_of_zero(self._limits):
            found.append(warning(Kind.SATURATION_NOT_RUN))
        return [*found, *about_limits(self._limits)]

    def _what_was_run(self) -> Remark:
        first = self._plants[0]
        hz = first.swept.hz
        runs = [f"{hz.size} sines from {hz[0]:.4g} to {hz[-1]:.4g} Hz" if hz.size > 1 else "a sine"]
        for scenario, figures in first.scenarios.items():
            design = figures["design"]
            outcome = str(design.finding)
            if design.finding is Outcome.SETTLES:
                outcome += f" in {scenario_figure('settling_time', design.settling_time)}"
            runs.append(f"'{scenario.name}' ({outcome})")
        with_plant = f", with {first.evidence.name}" if len(self._plants) > 1 else ""
        return note(Kind.RUN_ON_RIG, with_plant=with_plant, runs="; ".join(runs))


def _is_on_both_sides_of_zero(limits: Limits | None) -> TypeGuard[Limits]:
    return limits is not None and limits[0] < 0 < limits[1]


def _safe_factor(utilisation: float) -> float:
    """The factor by which to tighten a bound: by about twice the excess, and 1 % more."""
    return 0.99 / utilisation**2


def _require_runnable(crossover_hz: float | None, sample_rate: float) -> None:
    if crossover_hz and sample_rate > (highest := _MOST_SAMPLES_A_PERIOD * crossover_hz):
        raise InputError(
            f"The sample rate, {sample_rate:g} Hz, is {sample_rate / crossover_hz:,.0f} times the "
            f"crossover at {crossover_hz:.4g} Hz, and the rig's runs would end before the loop has "
            f"settled. Check that the rate is in Hz and keep it below {0.99 * highest:.3g} Hz, or "
            "export the filters alone, without --controller."
        )
