"""How the machine runs a controller: its rate, its sensor, and its actuator's limits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from synth.controller.biquads import Tustin
from synth.controller.controller import (
    Controller,
    Limits,
    Precision,
    linear_controller,
    reset_controller,
)
from synth.errors import SynthError
from synth.linear.block import Block
from synth.linear.values import rounded_up
from synth.loop.case import Case
from synth.loop.loop import Loop
from synth.loop.margins import Margins
from synth.loop.scenario import Scenario
from synth.loop.sensor import PERFECT_SENSOR, Sensor, noise_with_rounding
from synth.simulation.figures import Role
from synth.simulation.rig.sampled_loop import SampledLoop
from synth.simulation.rig.sines import MOST_SETTLING
from synth.simulation.signals import noise_in_error

_ASSUMED_SAMPLES_A_PERIOD = 200  # of the crossover
# A run then waits for 20 periods of the crossover, and a well damped loop needs about that many.
_MOST_SAMPLES_A_PERIOD = MOST_SETTLING / 20
_CACHE_SIZE = 64
# Noise that a log lacks is left out if it is below this share of the sensor's.
_NEGLIGIBLE_NOISE = 0.3
# Fast noise causes extra resets. A signal that ends below this multiple of the crossover holds only
# the sensor's noise up to there, however large it is.
_FAST_NOISE = 10


@dataclass(frozen=True)
class Sampling:
    """The settings from which a loop is set up on the rig.

    `crossover_hz` is 0 for a loop that has none. A rate that `is_assumed` is not the machine's:
    the loop is then judged in continuous time, and is sampled only to try it with noise.
    """

    rule: Tustin
    crossover_hz: float
    sensor: Sensor = PERFECT_SENSOR
    limits: Limits | None = None
    add_hold: bool = False
    precision: Precision = np.float64
    is_assumed: bool = False

    @classmethod
    def of(cls, loop: Loop, margins: Margins) -> "Sampling":
        """The settings that `loop` states. `margins` are those as given, with the first plant."""
        rule = Tustin(loop.sample_rate or assumed_rate(margins))
        crossover_hz = margins.crossover_hz or 0.0
        return cls(rule, crossover_hz, loop.sensor, is_assumed=loop.sample_rate is None)

    @property
    def sample_rate(self) -> float:
        return self.rule.sample_rate

    @property
    def samples_a_period(self) -> float:
        """The samples in one period of the crossover, or a usual number if there is none."""
        if not self.crossover_hz:
            return _ASSUMED_SAMPLES_A_PERIOD
        return self.sample_rate / self.crossover_hz

    def in_scenario(self, scenario: Scenario) -> "Sampling":
        """These settings, without that part of the sensor's noise which a logged error holds."""
        if scenario.input != "error" or self.sensor.is_perfect:
            return self
        stated, (held, top_hz) = noise_with_rounding(self.sensor), noise_in_error(scenario)
        if top_hz < _FAST_NOISE * self.crossover_hz:
            held = min(held, stated * math.sqrt(2 * top_hz / self.sample_rate))
        lacking = math.sqrt(max(stated**2 - held**2, 0))
        noise = lacking if lacking > _NEGLIGIBLE_NOISE * stated else 0.0
        return replace(self, sensor=Sensor(noise=noise))

    def controller(
        self, case: Case, filter: Block | None = None, trigger: Block | None = None
    ) -> Controller:
        """The controller of `case`, with F and the whole C_s where they are given."""
        return reset_controller(case, self.rule, self.crossover_hz, self.limits, filter, trigger)

    def loop(
        self,
        case: Case,
        roles: Iterable[Role],
        filter: Block | None = None,
        trigger: Block | None = None,
        linear: Case | None = None,
    ) -> SampledLoop:
        """The plant of `case` with a controller for each of these `roles`.

        `linear` is the same case under the linear controller.
        """
        controllers: dict[Role, Controller] = {}
        for role in roles:
            if role == "linear":
                assert linear is not None
                settings = self.sample_rate, self.crossover_hz, self.limits
                controllers[role] = linear_controller(linear.post, *settings)
            elif role == "design":
                controllers[role] = self.controller(case, filter, trigger)
            else:
                controllers[role] = self.controller(case)
        filter = filter or Block()
        return SampledLoop(case, controllers, filter, self.add_hold, linear, self.precision)

    @lru_cache(_CACHE_SIZE)  # noqa: B019 (the settings are small, and are compared by value)
    def refusal(
        self, case: Case, filter: Block | None = None, trigger: Block | None = None
    ) -> str | None:
        """Why the rig cannot run this design around the plant of `case`; None if it can."""
        if self.samples_a_period > _MOST_SAMPLES_A_PERIOD:
            return (
                f"The sample rate, {self.sample_rate:g} Hz, is {self.samples_a_period:,.0f} times "
                f"the crossover at {self.crossover_hz:.4g} Hz, and the rig's runs would end before "
                "the loop has settled. Check that the rate is in Hz and keep it below "
                f"{0.99 * _MOST_SAMPLES_A_PERIOD * self.crossover_hz:.3g} Hz, or export the "
                "filters alone, without --controller."
            )
        try:
            rig = self.loop(case, ["given", "design"], filter, trigger).rigs["design"]
            _ = rig.held_plant
        except SynthError as error:
            return str(error)
        if self.is_assumed and not rig.stable_without_resets:
            return f"At an assumed rate of {self.sample_rate:.4g} Hz the linear loop is unstable."
        return None


def assumed_rate(margins: Margins, at_least: float = 0.0) -> float:
    """The sample rate for a loop that states none: 200 times its crossover, to two digits."""
    usual = _ASSUMED_SAMPLES_A_PERIOD * (margins.crossover_hz or margins.sensitivity_peak_hz)
    return max(float(f"{usual:.2g}"), at_least and rounded_up(at_least, 2))
