"""The linear controller, the loop as given and the design, each on a rig of its own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from synth.controller.biquads import Tustin
from synth.controller.controller import Limits, linear_controller, reset_controller
from synth.errors import InputError
from synth.linear.block import Block
from synth.loop.case import Case, Input
from synth.loop.reset import pass_through
from synth.loop.scenario import Scenario
from synth.runtime.progress import part
from synth.simulation.outcome import Outcome
from synth.simulation.rig import sampled_loop as bench
from synth.simulation.rig.rig import Rig, Sensor
from synth.simulation.rig.scenarios import Entrant, ScenarioRun, run_scenario
from synth.simulation.rig.sines import Run, run_of
from synth.simulation.signals import listed_hz
from synth.verification.sampling_remarks import about_length, about_limits

Runs = Mapping[str, Run] | Mapping[str, ScenarioRun]


class RigOutcome(NamedTuple):
    runs: Runs
    settling_samples: int
    warnings: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Lineup:
    """The controllers around the plant of `case`, behind one `sensor`."""

    case: Case
    has_element: bool
    linear: Block | None
    filter: Block
    trigger: Block | None
    rule: Tustin
    crossover_hz: float
    limits: Limits | None
    add_hold: bool
    sensor: Sensor

    def under_sine(self, hz: float, amplitude: float, input: Input, periods: int) -> RigOutcome:
        rate = self.rule.sample_rate
        plant, entrants, transient = self._set_up(for_transients=False)
        schedule = bench.schedule_for(hz, rate, periods, transient)
        signals = self.sensor.added_to(plant.sine(schedule, input, amplitude), schedule.samples)
        runs = {}
        for label, entrant in entrants.items():
            with part(0.6 / len(entrants), "Running"):
                runs[label] = run_of(entrant.rig.run(signals), schedule)
        warnings = [*about_length(transient, rate), *plant.warnings, *self._about(entrants, runs)]
        return RigOutcome(runs, schedule.settling, warnings)

    def under_scenario(self, scenario: Scenario) -> RigOutcome:
        plant, entrants, transient = self._set_up(for_transients=True)
        with part(0.6, "Running"):
            runs = run_scenario(scenario, entrants, self._as_given, transient, self.sensor)
        warnings = [*about_length(transient, self.rule.sample_rate), *plant.warnings]
        if (fastest := listed_hz(scenario).max(initial=0)) > self.rule.nyquist:
            warnings.append(
                f"The signal reaches {fastest:g} Hz, and what lies above {self.rule.nyquist:g} Hz "
                "is run as its alias; raise the sample rate."
            )
        return RigOutcome(runs, 0, [*warnings, *self._about(entrants, runs)])

    @property
    def _as_given(self) -> str:
        return "without F" if self.has_element or self.linear else "linear"

    @part(0.3, "Setting up the rig")
    def _set_up(self, for_transients: bool) -> tuple[bench.Mounted, dict[str, Entrant], float]:
        """The plant, the controllers around it by label, and the samples that a transient lasts."""
        case, rate, common = self.case, self.rule.sample_rate, (self.crossover_hz, self.limits)
        found = {}
        if self.linear:
            alone = replace(
                case, pre=Block(), reset=pass_through(), parallel=Block(gain=0), post=self.linear
            )
            found["linear"] = linear_controller(self.linear, rate, *common), alone
        found[self._as_given] = reset_controller(case, self.rule, *common), case
        if designed := ["F"] * bool(self.filter.roots.size) + ["C_s"] * bool(self.trigger):
            if not self.has_element:
                raise InputError(
                    f"The loop has no reset element, so {designed[0]} would change nothing; add "
                    "one, or run the loop without a filter and a trigger."
                )
            design = reset_controller(case, self.rule, *common, self.filter, self.trigger)
            found[f"with {' and '.join(designed)}"] = design, case
        (plant,) = bench.mount([case], rate, self.add_hold, for_transients=for_transients)
        entrants = {
            label: Entrant(Rig(controller, plant.model), continuous)
            for label, (controller, continuous) in found.items()
        }
        return plant, entrants, plant.transient((one.rig for one in entrants.values()), self.filter)

    def _about(self, entrants: Mapping[str, Entrant], runs: Runs) -> Iterator[str]:
        yield from about_limits(self.limits)
        for label, run in runs.items():
            if not entrants[label].rig.stable_without_resets:
                outcome = "diverges" if run.finding == "diverges" else "is not to be trusted"
                yield (
                    f"The run '{label}' {outcome}: the sampled linear loop is unstable. "
                    "Raise the sample rate, or add phase lead."
                )
            elif run.finding == "diverges" and self.limits:
                yield f"The run '{label}' diverges; widen the limits, or lower the amplitude."
            elif run.finding == "diverges":
                yield (
                    f"The run '{label}' diverges, although the loop is stable without resets. "
                    "Retune the controller, for example with gamma nearer to 1."
                )
            elif run.finding == "unsteady":
                yield (
                    f"In the run '{label}' the RMS error changes by over 5 % within the window; "
                    "measure more periods."
                )
        if any(run.finding == Outcome.NEVER_SETTLES for run in runs.values()):
            if self.sensor.noise or self.sensor.quantum:
                yield "Noise and the encoder can keep the error outside its band; widen 'within'."
            elif self.limits:
                yield "The limits can keep the loop from its final value; lower the amplitude."
