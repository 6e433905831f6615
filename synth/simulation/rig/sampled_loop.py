"""Setting up the rig. `simulate` and `export --controller` both run their controllers this way."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from synth.controller.controller import Controller, Precision
from synth.errors import InputError
from synth.linear.block import Block
from synth.loop.case import Case, Input
from synth.loop.scenario import Scenario
from synth.loop.stability import require_usable
from synth.runtime.progress import progress_step
from synth.runtime.threads import lazy
from synth.simulation.draws import NOMINAL, Draw
from synth.simulation.figures import Role, Run
from synth.simulation.fitting import HIGHEST_ORDER, fitted_model
from synth.simulation.rig.rig import Rig, Signals
from synth.simulation.rig.scenarios import RigSimulation, obstacle
from synth.simulation.rig.sines import (
    TRANSIENT_TIME_CONSTANTS,
    Schedule,
    SineResponse,
    sine_response,
)

_NOTABLE_LAG = 0.005  # of the hold's; less is the rounding of a delay that was typed


@dataclass(frozen=True, eq=False)
class SampledPlant:
    """A plant as a `model`, less the `hold` seconds of its delay that the rig supplies.

    `misfit` is that of a model fitted to data. `added_lag` is the time in seconds by which the hold
    exceeds the loop's whole delay.
    """

    model: Block
    hold: float
    misfit: float = 0.0
    added_lag: float = 0.0

    @classmethod
    def of(cls, case: Case, hold: float) -> "SampledPlant":
        if isinstance(case.plant, Block):
            plant = case.plant * case.offset
            lag = hold - plant.delay - case.pre.delay - case.post.delay
            added_lag = lag if lag > _NOTABLE_LAG * hold else 0.0
            return cls(plant * Block(delay=-hold), hold, added_lag=added_lag)
        if (fit := fitted_model(case)) is None:
            require_usable(case)
            raise InputError(
                f"No causal model of up to {HIGHEST_ORDER} poles is near the data of {case.name} "
                "and gives a stable loop, so the plant cannot run in time. Check the sign of its "
                "phase, average more, or give the plant as an expression."
            )
        return cls(fit.model * case.offset * Block(delay=-hold), hold, fit.misfit)

    @property
    def with_hold(self) -> Block:
        """The model as a continuous loop has it."""
        return self.model * Block(delay=self.hold)


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """The plant of `case`, and the `controllers` that take turns around it in this `precision`.

    `filter` is the design's F, and `linear` the case under the "linear" controller. With
    `add_hold` the hold's delay comes on top of the plant's, and else it is a part of that.
    """

    case: Case
    controllers: Mapping[Role, Controller]
    filter: Block
    add_hold: bool
    linear: Case | None = None
    precision: Precision = np.float64

    @property
    def sample_rate(self) -> float:
        return next(iter(self.controllers.values())).sample_rate

    @lazy
    def plant(self) -> SampledPlant:
        return SampledPlant.of(self.case, self._hold)

    @property
    def _hold(self) -> float:
        return 0.0 if self.add_hold else 0.5 / self.sample_rate

    @lazy
    def rigs(self) -> dict[Role, Rig]:
        # A measurement contains the hold's delay, although its fitted model has no pure delay.
        is_fitted = not isinstance(self.case.plant, Block)
        return {
            role: Rig(controller, self._model(role), self.precision, may_lead=is_fitted)
            for role, controller in self.controllers.items()
        }

    def _model(self, role: Role) -> Block:
        """The plant's model. A fit is accurate for one loop, so a linear loop gets its own."""
        linear = self.linear if role == "linear" else None
        if linear and not isinstance(linear.plant, Block) and fitted_model(linear):
            return SampledPlant.of(linear, self._hold).model
        return self.plant.model

    def transient(self, roles: Iterable[Role]) -> float:
        """How many samples a transient lasts, under the slowest of these controllers."""
        slowest = max(self.rigs[role].time_constant for role in roles)
        if not isinstance(plant := self.case.plant, Block):
            # A fitted mode that is slower than the data can resolve is noise, and is weak.
            decay = abs(self.filter.roots.real).min(initial=2 * np.pi * plant.frequency_hz[0])
            slowest = min(slowest, self.sample_rate / decay)
        return TRANSIENT_TIME_CONSTANTS * slowest

    def sine(self, schedule: Schedule, input: Input = "reference", size: float = 1.0) -> Signals:
        """The rig's signals for a sine of this `size` at this `input`."""
        if input == "reference":
            return Signals(reference=size * schedule.phasor.imag)
        # The plant is linear, so a sine at its input adds a sine to y, exactly.
        hz = schedule.frequency
        with np.errstate(all="ignore"):
            gain = complex(self.case.plant.at(hz) * self.case.offset.at(hz))
        if not 0 < abs(gain) < math.inf:
            raise InputError(
                f"The plant has an undamped root at {hz:g} Hz; give another frequency."
            )
        return Signals(displacement=(size * gain * schedule.phasor).imag)

    def run_sine(
        self, schedule: Schedule, input: Input, size: float, draw: Draw
    ) -> dict[Role, SineResponse]:
        """A run of each controller under the same sine and the same noise."""
        signals, runs = self.sine(schedule, input, size), {}
        for role, rig in self.rigs.items():
            with progress_step():
                runs[role] = sine_response(rig.run(signals, draw), schedule)
        return runs

    def obstacle(self, scenario: Scenario) -> str | None:
        """Why the rig cannot run this scenario, with the cure; None if it can."""
        return obstacle(self.model_case, scenario, self.sample_rate)

    def simulation(self, role: Role, scenario: Scenario, draw: Draw = NOMINAL) -> RigSimulation:
        """One controller under `scenario`, ready to run."""
        if reason := self.obstacle(scenario):
            raise InputError(
                f"'{scenario.name}' cannot be run at {self.sample_rate:g} Hz: {reason}."
            )
        case = self._linear_case if role == "linear" else self.model_case
        transient = self.transient([role] if role == "linear" else self.controllers)
        return RigSimulation(self.rigs[role], case, scenario, transient, draw)

    def run_scenario(self, scenario: Scenario, draw: Draw = NOMINAL) -> dict[Role, Run]:
        """A run of each controller. They share the RMS window of `linear`, or else as given."""
        rms_until, runs = None, {}
        for role in sorted(self.rigs, key=["linear", "given", "design"].index):
            with progress_step():
                runs[role], rms_until = self.simulation(role, scenario, draw).run(rms_until)
            if role == "linear" and runs[role].finding.bad:
                rms_until = None
        return {role: runs[role] for role in self.rigs}

    @lazy
    def model_case(self) -> Case:
        return replace(self.case, plant=self.plant.model, offset=Block())

    @property
    def _linear_case(self) -> Case:
        assert self.linear is not None
        return replace(self.linear, plant=self.rigs["linear"].plant, offset=Block())
