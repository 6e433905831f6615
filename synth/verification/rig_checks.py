"""The verdict on a whole controller: its runs on the rig, around every plant and corner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from synth.arrays import Floats
from synth.controller.controller import Controller, Limits, Precision
from synth.errors import InputError
from synth.linear.block import Block
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.scenario import Scenario
from synth.runtime.progress import part
from synth.runtime.threads import lazy, parallel_map
from synth.simulation.event_loop.steady import Simulator
from synth.simulation.figures import Figures, figures_alone, scenario_figure
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.rig import precision
from synth.simulation.rig import sampled_loop as bench
from synth.simulation.rig.precision import SinglePrecision
from synth.simulation.rig.rig import Rig, Sensor
from synth.simulation.rig.scenarios import Entrant, ScenarioRun, obstacle, run_scenario
from synth.simulation.rig.sweep import Sweep, Swept, worst_frequencies
from synth.simulation.scenarios import each_kind_once, how_it_fails, load_step, with_step
from synth.verification.checks import Check, Curve, Peak, tightest
from synth.verification.evidence import CaseEvidence, Evidence
from synth.verification.sampling_remarks import about_length, about_limits

_NEAR_THE_TOP, _NOTABLE_SCATTER = 0.8, 0.03
_OVERDRIVES = (3, 10, 30)  # times the limit, that a step asks of the actuator
# A run then waits for 20 periods of the crossover, and a well damped loop needs about that many.
_MOST_SAMPLES_A_PERIOD = bench.MOST_SETTLING / 20

# For each scenario, the figures of the loop as "given" and of the "design".
_Runs = dict[Scenario, dict[str, Figures]]


@dataclass(frozen=True, eq=False)
class _Station:
    """The controller around one plant. `evidence` is of the continuous loop around the same.

    A measured plant has one model for sines and another `for_transients`.
    """

    controller: Controller
    as_given: Controller
    plant: bench.Mounted
    for_transients: bench.Mounted
    evidence: CaseEvidence

    @lazy
    def sweep(self) -> Sweep:
        """Without the actuator's limits, since the bound on σ₂ names no amplitude."""
        rig = Rig(replace(self.controller, limits=None), self.plant.model)
        return Sweep(rig, self.plant, self.plant.transient([rig], self.evidence.filter.block))

    @lazy
    def continuous(self) -> Curve:
        return self.evidence.simulated if self.evidence.states else self.evidence.formula

    @lazy
    def suspect_hz(self) -> Floats:
        return worst_frequencies(self.evidence.spec, self.continuous.hz, self.continuous.values)

    @lazy
    def swept(self) -> Swept:
        if not self.sweep.rig.stable_without_resets:
            # Resets may keep it bounded under one sine, but under little else.
            return Swept(self.suspect_hz[:1], np.array([math.inf]), 0.0)
        return self.sweep.over(self.evidence.spec, self.suspect_hz)

    @property
    def sigma2(self) -> Curve:
        return self.evidence.curve(self.swept.hz, self.swept.sigma2)

    def sigma2_check(self, curve: Curve) -> Check:
        return curve.against("sigma2_simulated", self.evidence.spec.bound(curve.hz))

    @lazy
    def checks(self) -> list[Check]:
        with part(0.85, "Running sines on the rig"):
            of_sines = self.sigma2_check(self.sigma2)
        with part(0.15, "Running scenarios on the rig"):
            return [of_sines, *self._scenario_checks(self.scenario_runs)]

    @lazy
    def _given(self) -> Entrant:
        return Entrant(Rig(self.as_given, self.for_transients.model), self.for_transients.case)

    @lazy
    def _transient(self) -> float:
        """In samples. Limits do not change it, since it is that of the linear loop."""
        rigs = self._given.rig, Rig(self.controller, self.for_transients.model)
        return self.for_transients.transient(rigs, self.evidence.filter.block)

    def _entrant(self, limits: Limits | None, precision: Precision = np.float64) -> Entrant:
        plant = self.for_transients
        rig = Rig(replace(self.controller, limits=limits), plant.model, precision)
        return Entrant(rig, plant.case)

    def _run_alone(self, scenario: Scenario, limits: Limits | None = None) -> ScenarioRun:
        entrants = {"": self._entrant(limits)}
        return run_scenario(scenario, entrants, "", self._transient, Sensor())[""]

    @lazy
    def scenario_runs(self) -> _Runs:
        return self._scenario_runs(np.float64)

    def _scenario_runs(self, precision: Precision) -> _Runs:
        """One that cannot be run is left out; if it has limits, that is an `InputError`."""
        stated, found = self.evidence.spec.scenarios, {}
        for scenario in (every := with_step(stated)):
            if scenario.limits or not obstacle(scenario, self._given):
                # The step that is always run has no amplitude of the user's to hold against limits.
                limits = self.controller.limits if scenario in stated else None
                entrants = {"given": self._given, "design": self._entrant(limits, precision)}
                with part(1 / len(every)):
                    runs = run_scenario(scenario, entrants, "given", self._transient, Sensor())
                found[scenario] = {label: figures_alone(run) for label, run in runs.items()}
        return found

    def _scenario_checks(self, found: _Runs) -> Iterator[Check]:
        """A limit such as "1.25x" is on the loop as given, run on the same rig."""
        plant = self.evidence.name
        for scenario, runs in found.items():
            finding = runs["design"].finding
            if finding.never_rests:
                yield Check("settles", math.inf, math.inf, None, plant, scenario.name)
            for name, limit in scenario.limits.items():
                asked = limit.against(getattr(runs["given"], name))
                achieved = math.inf if finding.bad else getattr(runs["design"], name)
                yield Check(name, asked, achieved, None, plant, scenario.name)

    def scenarios_not_judged(self) -> Iterator[str]:
        rate = self.controller.sample_rate
        for scenario in with_step(self.evidence.spec.scenarios):
            if scenario not in self.scenario_runs:
                reason = obstacle(scenario, self._given)
                yield f"'{scenario.name}' was not run on the rig: {reason}."
            elif self.scenario_runs[scenario]["design"].finding is Outcome.TOO_SLOW:
                yield (
                    f"In '{scenario.name}' the sampled loop has not settled within the "
                    f"{bench.LONGEST_WINDOW / rate:.3g} s that the rig can follow at this rate, so "
                    "it is not known whether it comes to rest."
                )

    def warnings(self) -> Iterator[str]:
        yield from self.plant.warnings
        yield from about_length(self.sweep.transient, self.controller.sample_rate)
        low, band = self.sweep.reach[0], self.evidence.spec.band
        # The top of the reach is so near to Nyquist that nothing of note lies above it.
        if band[0] < low:
            yield (
                f"At this rate the rig cannot run sines below {low:.3g} Hz, so from {band[0]:g} Hz "
                "up to there σ₂ is known for the continuous loop alone."
            )

    def checks_in_single(self) -> list[Check]:
        """The tightest runs once more."""
        rig = Rig(self.sweep.rig.controller, self.plant.model, np.float32)
        hz = worst_frequencies(self.evidence.spec, self.sigma2.hz, self.sigma2.values)
        sigma2 = [replace(self.sweep, rig=rig).sigma2(one) for one in hz]
        curve = self.evidence.curve(hz, np.array(sigma2))
        return [self.sigma2_check(curve), *self._scenario_checks(self._scenario_runs(np.float32))]

    def doubts(self, with_load_step: bool) -> Iterator[str]:
        if with_load_step:
            yield from self._about_load_step()
        low, high = self.sweep.reach
        worst = self.sigma2_check(self.continuous)
        if worst.hz and worst.utilisation > _NEAR_THE_TOP and not low <= worst.hz <= high:
            yield (
                f"The continuous loop comes nearest to the bound at {worst.hz:.4g} Hz, and at this "
                f"sample rate the rig runs only from {low:.3g} to {high:.4g} Hz."
            )
        tightest_run, scatter = self.sigma2_check(self.sigma2), self.swept.scatter
        if scatter > _NOTABLE_SCATTER and tightest_run.utilisation * (1 + scatter) > 1:
            yield (
                f"The sampled loop does not repeat itself near its worst frequencies, and its σ₂ "
                f"changes by {100 * scatter:.2g} % of itself from run to run, which is more than "
                f"is left to the bound. {_more_margin(tightest_run.utilisation * (1 + scatter))}"
            )
        if size := self._step_that_saturation_spoils():
            yield (
                f"After a step of {size:g} the actuator saturates and the loop does not come to "
                "rest. Keep the reference smooth enough to stay within the limits. To see it, run "
                f"'synth simulate --scenario step --amplitude {size:g}' with the same limits."
            )
        if self.plant.misfit > bench.NOTABLE_MISFIT and (on_data := self._load_on_data()) > 1:
            yield (
                f"The rig runs a model that is {100 * self.plant.misfit:.2g} % away from the data "
                f"of {self.evidence.name}. If sampling costs as much on the data as on that model, "
                f"σ₂ is {on_data:.3g} times the bound. {_more_margin(on_data)}"
            )

    def _about_load_step(self) -> Iterator[str]:
        scenario = load_step(self.evidence.case)
        # The rig keeps only the start of such a run, which does not show the size of the swing.
        if (finding := self._run_alone(scenario).finding).never_rests:
            yield f"On the sampled rig: {how_it_fails(scenario, finding)}"

    def _step_that_saturation_spoils(self) -> float | None:
        """The size of a step that the actuator could hold, and after which the loop swings on."""
        if not _has_room_both_ways(limits := self.controller.limits):
            return None
        reach = min(map(abs, limits))
        if (unit := self._run_alone(Scenario())).finding.bad or unit.actuator is None:
            return None
        for overdrive in _OVERDRIVES:
            size = float(f"{overdrive * reach / abs(unit.actuator).max():.2g}")
            can_hold = size * abs(unit.actuator[-1]) < reach / 2
            if can_hold and self._run_alone(Scenario(amplitude=size), limits).finding.never_rests:
                return size
        return None

    def _load_on_data(self) -> float:
        """The continuous loop's on the data, times what sampling multiplies it by on the model."""
        loads = self.sigma2.values / self.evidence.spec.bound(self.sigma2.hz)
        hz = self.sigma2.hz[loads > _NEAR_THE_TOP * loads.max()]
        case = replace(self.evidence.case, plant=self.plant.with_hold, offset=Block())
        try:
            simulator = Simulator(JumpSpectrum(case.with_filter(self.evidence.filter.block)))
        except CannotSimulate:
            return float(loads.max() * (1 + self.plant.misfit))
        on_model = Curve("", hz, np.array([state.sigma2 for state in simulator(hz)]))
        cost = loads.max() / self.sigma2_check(on_model).utilisation
        return float(cost * self.sigma2_check(self.continuous).utilisation)


def _has_room_both_ways(limits: Limits | None) -> TypeGuard[Limits]:
    return limits is not None and limits[0] < 0 < limits[1]


def _require_runnable(crossover_hz: float | None, sample_rate: float) -> None:
    if crossover_hz and sample_rate > (highest := _MOST_SAMPLES_A_PERIOD * crossover_hz):
        raise InputError(
            f"The sample rate, {sample_rate:g} Hz, is {sample_rate / crossover_hz:,.0f} times the "
            f"crossover at {crossover_hz:.4g} Hz, and the rig's runs would end before the loop has "
            f"settled. Check that the rate is in Hz and keep it below {0.99 * highest:.3g} Hz, or "
            "export the filters alone, without --controller."
        )


def _more_margin(load: float) -> str:
    return (
        f"To be sure, design with {0.99 / load**2:.2g} times the sigma2_max, and verify that "
        "filter against the bound as it is."
    )


class RigVerdict:
    """Each finding is made when it is first asked for."""

    def __init__(
        self, controller: Controller, as_given: Controller, evidence: Evidence, add_hold: bool
    ) -> None:
        cases, rate = [one.case for one in evidence.given.cases], controller.sample_rate
        _require_runnable(evidence.given.cases[0].margins.crossover_hz, rate)
        self.plants = bench.mount(cases, rate, add_hold)
        for_transients = bench.mount(cases, rate, add_hold, for_transients=True)
        self._spec, self._evidence, self._limits = evidence.spec, evidence, controller.limits
        self._stations = [
            _Station(controller, as_given, *parts)
            for parts in zip(self.plants, for_transients, evidence.cases, strict=True)
        ]

    @lazy
    def checks(self) -> list[Check]:
        found = parallel_map(lambda one: one.checks, self._stations, share=1)
        return tightest(check for checks in found for check in checks)

    @property
    def met(self) -> bool:
        return all(check.met for check in self.checks)

    def fails_at(self, hz: float) -> bool:
        """By one run on each plant, which spares the rest of them where the answer is yes."""
        bound = self._spec.bound(np.array([hz]))[0]
        return any(one.sweep.sigma2(hz) > bound for one in self._stations)

    @property
    def peak(self) -> Peak:
        return max((one.sigma2.peak for one in self._stations), key=lambda peak: peak.sigma2)

    @property
    def unstable(self) -> list[str]:
        """The plants with which the sampled loop is unstable without its resets."""
        unstable = (one for one in self._stations if not one.sweep.rig.stable_without_resets)
        return [one.evidence.name for one in unstable]

    @lazy
    def single_precision(self) -> SinglePrecision:
        with part(0.4):
            found = precision.on_the_rig(self._stations[0].sweep, self._spec.band)
        if not (self.met and found.adequate):
            return found
        again = parallel_map(_Station.checks_in_single, self._stations, share=0.6)
        return replace(found, keeps_verdict=all(one.met for checks in again for one in checks))

    @property
    def doubts(self) -> list[str]:
        """Each kind once, since the corners would only repeat it."""
        found = [text for one in self._stations for text in one.scenarios_not_judged()]
        if self.met:
            # What the continuous loop does under a load has been said with the result.
            is_new = not any(one.finding.never_rests for one in self._evidence.load_steps)
            of_plants = parallel_map(lambda one: [*one.doubts(is_new)], self._stations, share=1)
            found += [text for texts in of_plants for text in texts]
        return each_kind_once(found)

    @property
    def warnings(self) -> list[str]:
        found = each_kind_once(text for one in self._stations for text in one.warnings())
        if self._limits and not _has_room_both_ways(self._limits):
            found.append(
                "The steps that saturate the actuator were not run, since they need limits on both "
                "sides of zero; list a scenario that is as large as your moves."
            )
        return [*found, *about_limits(self._limits)]

    @property
    def what_was_run(self) -> str:
        """In one sentence, for the first plant."""
        first = self._stations[0]
        hz, runs = first.swept.hz, []
        for scenario, figures in first.scenario_runs.items():
            design = figures["design"]
            outcome = str(design.finding)
            if design.finding is Outcome.SETTLES:
                outcome += f" in {scenario_figure('settling_time', design.settling_time)}"
            runs.append(f"; '{scenario.name}' ({outcome})")
        sines = f"{hz.size} sines from {hz[0]:.4g} to {hz[-1]:.4g} Hz" if hz.size > 1 else "a sine"
        plant = f", with {first.evidence.name}" if len(self._stations) > 1 else ""
        return f"Run on the rig{plant}: {sines}{''.join(runs)}."
