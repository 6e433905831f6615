"""The verdict on a whole controller: its runs on the rig, around every plant and corner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.harmonics.impulse import CannotSimulate
from synth.harmonics.spectrum import JumpSpectrum
from synth.harmonics.steady import Simulator
from synth.machine import bench, precision
from synth.machine.controller import Controller, Precision
from synth.machine.precision import SinglePrecision
from synth.machine.rig import Rig, Sensor
from synth.machine.scenario_runs import Entrant, ScenarioRun, can_follow, run_scenario
from synth.machine.sweep import Sweep, Swept, worst_frequencies
from synth.model.block import Block
from synth.model.scenario import Scenario
from synth.model.threads import lazy, side_by_side
from synth.transients.findings import with_step
from synth.verification.checks import Check, Curve, Peak, tightest
from synth.verification.evidence import CaseEvidence, Evidence

_NEAR_THE_TOP, _NOTABLE_SCATTER = 0.8, 0.03
_OVERDRIVES = (3, 10, 30)  # times the limit, that a step asks of the actuator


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
        return [self.sigma2_check(self.sigma2), *self._scenario_checks(np.float64)]

    def _scenario_checks(self, precision: Precision) -> Iterator[Check]:
        """A limit such as "1.25x" is on the loop as given, run on the same rig."""
        plant, stated = self.for_transients, self.evidence.spec.scenarios
        given = Entrant(Rig(self.as_given, plant.model), plant.case)
        for scenario in with_step(stated):
            # The step that is always run has no amplitude of the user's to hold against limits.
            limits = self.controller.limits if scenario in stated else None
            rig = Rig(replace(self.controller, limits=limits), plant.model, precision)
            transient = plant.transient([given.rig, rig], self.evidence.filter.block)
            if not (scenario.limits or can_follow(scenario, rig.sample_rate, transient)):
                continue
            entrants = {"given": given, "design": Entrant(rig, plant.case)}
            runs = run_scenario(scenario, entrants, "given", transient, Sensor())
            fails = runs["design"].finding.bad
            if fails:
                yield Check("settles", math.inf, math.inf, None, plant.case.name, scenario.name)
            for name, limit in scenario.limits.items():
                asked = limit.against(getattr(runs["given"], name))
                achieved = math.inf if fails else getattr(runs["design"], name)
                yield Check(name, asked, achieved, None, plant.case.name, scenario.name)

    def checks_in_single(self) -> list[Check]:
        """The tightest runs once more."""
        rig = Rig(self.sweep.rig.controller, self.plant.model, np.float32)
        hz = worst_frequencies(self.evidence.spec, self.sigma2.hz, self.sigma2.values)
        sigma2 = [replace(self.sweep, rig=rig).sigma2(one) for one in hz]
        curve = self.evidence.curve(hz, np.array(sigma2))
        return [self.sigma2_check(curve), *self._scenario_checks(np.float32)]

    def doubts(self) -> Iterator[str]:
        low, high = self.sweep.reach
        worst = self.sigma2_check(self.continuous)
        if worst.hz and worst.load > _NEAR_THE_TOP and not low <= worst.hz <= high:
            yield (
                f"The continuous loop comes nearest to the bound at {worst.hz:.4g} Hz, and at this "
                f"sample rate the rig runs only from {low:.3g} to {high:.4g} Hz."
            )
        tightest_run, scatter = self.sigma2_check(self.sigma2), self.swept.scatter
        if scatter > _NOTABLE_SCATTER and tightest_run.load * (1 + scatter) > 1:
            yield (
                f"The sampled loop does not repeat itself near its worst frequencies, and its σ₂ "
                f"changes by {100 * scatter:.2g} % of itself from run to run, which is more than "
                f"is left to the bound. {_more_margin(tightest_run.load * (1 + scatter))}"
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

    def _step_that_saturation_spoils(self) -> float | None:
        """The size of a step that the actuator could hold, and after which the loop swings on."""
        if not (reach := min(map(abs, self.controller.limits or [0]))):
            return None
        plant = self.for_transients
        free = Rig(replace(self.controller, limits=None), plant.model)
        transient = plant.transient([free], self.evidence.filter.block)

        def run(rig: Rig, size: float) -> ScenarioRun:
            entrants = {"": Entrant(rig, plant.case)}
            return run_scenario(Scenario(amplitude=size), entrants, "", transient, Sensor())[""]

        if (unit := run(free, 1.0)).finding.bad or unit.actuator is None:
            return None
        for overdrive in _OVERDRIVES:
            size = float(f"{overdrive * reach / abs(unit.actuator).max():.2g}")
            can_hold = size * abs(unit.actuator[-1]) < reach / 2
            if can_hold and run(Rig(self.controller, plant.model), size).finding.bad:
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
        cost = loads.max() / self.sigma2_check(on_model).load
        return float(cost * self.sigma2_check(self.continuous).load)


def _more_margin(load: float) -> str:
    return (
        f"To be sure, design with {0.99 / load**2:.2g} times the sigma2_max, and verify that "
        "filter against the bound as it is."
    )


class Acceptance:
    """Each finding is made when it is first asked for."""

    def __init__(
        self, controller: Controller, as_given: Controller, evidence: Evidence, add_hold: bool
    ) -> None:
        cases, rate = [one.case for one in evidence.given.cases], controller.sample_rate
        self.plants = bench.mount(cases, rate, add_hold)
        for_transients = bench.mount(cases, rate, add_hold, for_transients=True)
        self._spec = evidence.spec
        self._stations = [
            _Station(controller, as_given, *parts)
            for parts in zip(self.plants, for_transients, evidence.cases, strict=True)
        ]

    @lazy
    def checks(self) -> list[Check]:
        found = side_by_side(lambda one: one.checks, self._stations)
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
        found = precision.on_the_rig(self._stations[0].sweep, self._spec.band)
        if not (self.met and found.adequate):
            return found
        again = side_by_side(_Station.checks_in_single, self._stations)
        return replace(found, keeps_verdict=all(one.met for checks in again for one in checks))

    @property
    def doubts(self) -> list[str]:
        """Those of the first plant that has any, since the corners would only repeat them."""
        found = (list(one.doubts()) for one in self._stations if self.met)
        return next(filter(None, found), [])
