"""The problem that `tune` solves: the user's, with what it leaves out filled in and announced."""

import copy
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from synth.errors import InputError
from synth.jobs.arguments import with_assumed_bound
from synth.linear.block import Block
from synth.linear.measured import Measured
from synth.loop.assembly import is_one, is_only_linear
from synth.loop.goal import TuningGoal
from synth.loop.loop import Loop, as_given, cases
from synth.loop.margins import Margins, round_number
from synth.loop.problem import require_linear_for_errors
from synth.loop.scenario import LIMIT_KEYS, Scenario
from synth.loop.sensor import PERFECT_SENSOR, Sensor
from synth.loop.spec import Spec, with_noise_bandwidth
from synth.remarks import Remark, note
from synth.simulation.figures import FIGURE_NAMES
from synth.simulation.rig.sampling import assumed_rate
from synth.simulation.scenarios import is_reference_step
from synth.simulation.signals import listed_hz
from synth.verification.controller_figures import unfiltered_figures, white_noise
from synth.verification.given import GivenLoop
from synth.verification.machine_remarks import export_refusal, unstable_when_sampled
from synth.wording import Kind

_DATA_RELIANCE_MAX = 0.1
_AS_LINEAR, _NEARLY_LINEAR, _TWICE_LINEAR = "1x linear", "1.05x linear", "2x linear"
# The sensor's noise as a share of the RMS error in a steady state, and of a settling band.
_NOISE_OF_ERROR, _NOISE_OF_BAND = 0.2, 0.1
# The band of the step that is added: over the noise, and as a share of the step.
_BAND_OVER_NOISE, _BAND_ON_A_MODEL, _BAND_ON_DATA = 50, 0.01, 0.05
# The force is flat between the first two multiples of the crossover, and then falls as 1/f².
_FORCE_CORNERS = 0.01, 0.1, 3.0


class TuningProblem:
    """`loop` has the user's controller alone, and `spec` all limits. `remarks` list the assumed."""

    def __init__(self, loop: Loop, spec: Spec | None, goal: str | None) -> None:
        self.remarks: list[Remark] = []
        self.loop = self._with_linear_alone(loop)
        spec = spec or Spec()
        require_linear_for_errors(self.loop, spec.scenarios)
        as_stated = GivenLoop(self.loop, spec)
        if not (crossover_hz := as_stated.sampling.crossover_hz):
            raise InputError(
                "The loop gain under linear never crosses 0 dB, so there is nothing to start "
                "from; check the units of plant and controller."
            )
        self._crossover_hz = crossover_hz
        self._assume_rate(spec, as_stated.cases[0].margins)
        spec, assumed = with_assumed_bound(self.loop, spec, self.loop.sample_rate)
        self.spec = with_noise_bandwidth(spec, self.loop.sample_rate)
        self.remarks += assumed
        self._require_sampled_loop()
        if goal is None:
            self.goal = self._assume_goal()
        else:
            self.goal = TuningGoal.of(goal, self.spec.scenarios)
            self._assume_noise(self.goal.scenario_among(self.spec.scenarios))
        self._hold_to_linear()
        if len(cases(self.loop)) == 1:
            self.remarks.append(note(Kind.NO_TOLERANCE))
        self.given = GivenLoop(self.loop, self.spec)
        self._require_goal_figure()

    def _with_linear_alone(self, loop: Loop) -> Loop:
        linear = loop.linear
        if linear is None and loop.reset is None and not (is_one(loop.pre) and is_one(loop.post)):
            linear = loop.post if is_one(loop.pre) else loop.pre * loop.post
        elif linear is None:
            raise InputError(
                "There is no controller to start from; give the linear controller that you have "
                'as linear under [loop], such as linear = "pid(kp=15, fi=20, fd=30, ft=300)".'
            )
        elif not is_only_linear(loop):
            self.remarks.append(note(Kind.ONLY_LINEAR_IS_TUNED))
        kept = ("plant", "delay", "tolerance", "sensor", "name")
        parts = {name: as_given(loop)[name] for name in kept}
        return Loop(**parts, linear=linear, sample_rate=loop.sample_rate)

    def _assume_rate(self, spec: Spec, margins: Margins) -> None:
        if self.loop.sample_rate is not None:
            return
        rate = self.loop.sample_rate = assumed_rate(margins, 2.2 * spec.band[1] if spec.band else 0)
        self.remarks.append(note(Kind.TUNED_AT_ASSUMED_RATE, rate=rate))
        delays = [
            plant.delay + self.loop.delay + cases(self.loop)[0].post.delay
            for plant in self.loop.plants
            if isinstance(plant, Block)
        ]
        if (lacking := 0.5 / rate - min(delays, default=math.inf)) > 0:
            self.loop.delay = float(f"{self.loop.delay + lacking:.6g}")
            self.remarks.append(note(Kind.HOLD_ADDED, delay=self.loop.delay))

    def _require_sampled_loop(self) -> None:
        sampling, plants = GivenLoop(self.loop, self.spec).sampling, cases(self.loop)
        if reason := export_refusal(sampling, plants, self.spec, None, None):
            raise InputError(reason.replace("post has", "linear has"))
        if unstable := unstable_when_sampled(sampling, plants):
            raise InputError(
                f"At {sampling.sample_rate:g} Hz the sampled loop is unstable with "
                f"{unstable[0].name}; raise sample_rate, or lower the gain of linear."
            )

    def _assume_goal(self) -> TuningGoal:
        logged = [each for each in self.spec.scenarios if each.input == "error"]
        random = [each for each in self.spec.scenarios if each.kind == "random"]
        if scenario := next(iter(logged or random), None):
            self.remarks.append(note(Kind.GOAL_ASSUMED, name=scenario.name))
            self._assume_noise(scenario)
            return TuningGoal(scenario.name, "rms_error")
        force = self._broadband_force()
        self._assume_noise(force if not self.spec.scenarios else None, force)
        noise = white_noise(self.loop.sensor)
        size = noise / _NOISE_OF_ERROR / self._rms_error(force)
        force = replace(force, amplitude=1.0 if abs(size - 1) < 0.1 else _short(size))
        self._add(force)
        low, corner, high = listed_hz(force)
        facts = {"name": force.name, "low": low, "corner": corner, "high": high}
        self.remarks.insert(0, note(Kind.FORCE_ASSUMED, **facts))
        return TuningGoal(force.name, "rms_error")

    def _broadband_force(self) -> Scenario:
        low, corner, high = (multiple * self._crossover_hz for multiple in _FORCE_CORNERS)
        high = min(high, (self.loop.sample_rate or math.inf) / 4)
        for plant in self.loop.plants:
            if isinstance(plant, Measured):
                first, last = plant.frequency_hz[[0, -1]].tolist()
                low, high = max(low, 1.06 * first), min(high, last / 1.06)
        low = min(low, high / 4)
        low, corner, high = _short(low), _short(max(corner, 1.5 * low)), _short(high)
        psd = [(low, 1.0), (corner, 1.0), (high, _short((corner / high) ** 4))]
        return Scenario(
            name=self._free_name("force"), signal="random", input="disturbance", psd=psd
        )

    def _assume_noise(self, goal: Scenario | None, fallback: Scenario | None = None) -> None:
        if self.loop.sensor.is_stated:
            return
        levels = [_NOISE_OF_BAND * each.within for each in self.spec.scenarios if each.within]
        steady = goal if goal and not goal.settles else None if levels else fallback
        if steady:
            levels.append(_NOISE_OF_ERROR * self._rms_error(steady))
        self.loop.sensor = Sensor(noise=_short(min(levels)))
        self.remarks.append(note(Kind.NOISE_ASSUMED, noise=self.loop.sensor.noise))

    def _rms_error(self, scenario: Scenario) -> float:
        """That of the user's controller on the first plant, with a perfect sensor."""
        quiet = copy.copy(self.loop)
        quiet.sensor = PERFECT_SENSOR
        found = GivenLoop(quiet, self.spec).runs(scenario)[0].findings
        if not found.rms_error or math.isinf(found.rms_error):
            raise InputError(" ".join(found.doubts) or f"'{scenario.name}' causes no steady error.")
        return found.rms_error

    def _hold_to_linear(self) -> None:
        """Add the limits by which neither tuned controller may be worse than the user's."""
        spec, given = self.spec, GivenLoop(self.loop, self.spec)
        limits: dict[str, Any] = {
            "sine_error_max": _AS_LINEAR,
            "actuator_noise_max": _AS_LINEAR,
            "base_sensitivity_max": _TWICE_LINEAR,
            "load_step_max": _NEARLY_LINEAR,
        }
        if measured := [case for case in cases(self.loop) if isinstance(case.plant, Measured)]:
            figures = (unfiltered_figures(case, given.sampling) for case in measured)
            as_given = max(each.data_reliance.values.max() for each in figures)
            limits["data_reliance_max"] = max(_DATA_RELIANCE_MAX, _short(1.06 * as_given))
        limits = {key: limit for key, limit in limits.items() if getattr(spec, key) is None}

        scenarios = [_against_linear(scenario) for scenario in spec.scenarios]
        steps = []
        for index, scenario in enumerate(scenarios):
            if is_reference_step(scenario):
                held = replace(scenario, settling_max=scenario.settling_max or _AS_LINEAR)
                if _settles(given, held):
                    scenarios[index] = held
                    steps.append(held)
        self.spec = replace(spec, scenarios=scenarios, **limits)
        if not steps:
            self._add_step(on_data=bool(measured))
        elif not any(step.limits["settling_time"].relative for step in steps):
            name = self._free_name(f"{steps[0].name} against linear")
            no_limits: dict[str, Any] = dict.fromkeys(LIMIT_KEYS.values())
            self._add(replace(replace(steps[0], **no_limits), name=name, settling_max=_AS_LINEAR))

    def _add_step(self, *, on_data: bool) -> None:
        share = _BAND_ON_DATA if on_data else _BAND_ON_A_MODEL
        size = round_number(_BAND_OVER_NOISE * white_noise(self.loop.sensor) / share)
        name, within = self._free_name("step"), _short(share * size)
        self._add(Scenario(name=name, amplitude=size, within=within, settling_max=_AS_LINEAR))
        self.remarks.append(note(Kind.STEP_ASSUMED, name=name, size=size, share=share))

    def _require_goal_figure(self) -> None:
        scenario, figure = self.goal.scenario_among(self.spec.scenarios), self.goal.figure
        for each in self.spec.scenarios:
            needed = [*each.limits, *([figure] if each is scenario else [])]
            for runs in self.given.runs(each) if needed else ():
                found = runs.findings
                lacking = [name for name in needed if getattr(found, name) in (None, math.inf)]
                if lacking or not runs.is_sampled:
                    cause = " ".join(remark.text for remark in found.remarks)
                    name = FIGURE_NAMES[(lacking or needed)[0]]
                    raise InputError(
                        f"Under linear, '{each.name}' has no {name} to start from with "
                        f"{found.plant}. {cause or f'There {found.finding.clause}.'}"
                    )
        if not self.goal.worst_in(runs.findings for runs in self.given.runs(scenario)):
            raise InputError(
                f"Under linear, the {FIGURE_NAMES[figure]} in '{scenario.name}' is zero already; "
                "choose another goal."
            )

    def _add(self, scenario: Scenario) -> None:
        self.spec = replace(self.spec, scenarios=[*self.spec.scenarios, scenario])

    def _free_name(self, name: str) -> str:
        taken = {scenario.name for scenario in self.spec.scenarios}
        names: Iterable[str] = itertools.chain([name], (f"{name} {n}" for n in itertools.count(2)))
        return next(each for each in names if each not in taken)


def _against_linear(scenario: Scenario) -> Scenario:
    """`scenario` with its factors on the loop as given, which is `linear` here, on `linear`."""
    changes: dict[str, Any] = {
        LIMIT_KEYS[name]: replace(limit, on_linear=True).stated
        for name, limit in scenario.limits.items()
        if limit.relative
    }
    return replace(scenario, **changes)


def _settles(given: GivenLoop, scenario: Scenario) -> bool:
    return all(runs.findings.settling_time not in (None, math.inf) for runs in given.runs(scenario))


def _short(value: float) -> float:
    return float(f"{value:.2g}")
