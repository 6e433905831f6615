"""Setting the rig up: a plant that can run in time, and a sine that lasts long enough."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from synth.errors import InputError
from synth.linear.block import Block
from synth.loop.case import Case, Input
from synth.simulation.fitting import fitted_plant
from synth.simulation.rig.rig import Rig, Signals
from synth.simulation.rig.sines import Schedule

USUAL_WINDOW, LONGEST_WINDOW = 100_000, 2_000_000
SAMPLES_A_PERIOD = 2.01  # the fewest: at 2, a sine cannot be told from its alias
NOTABLE_MISFIT = 0.01
_NOTABLE_LAG = 0.005  # of the hold's; less is the rounding of a delay that was typed

MOST_SETTLING = 1_000_000
_TIME_CONSTANTS = 14  # leave 1e-6 of a transient


@dataclass(frozen=True, eq=False)
class Mounted:
    """The plant of `case` as a model, less the `hold` seconds of its delay that the rig supplies.

    `misfit` is that of a model fitted to data. `added_lag` is the time in seconds by which the hold
    exceeds the loop's whole delay.
    """

    case: Case
    model: Block
    hold: float
    misfit: float = 0.0
    added_lag: float = 0.0

    @property
    def with_hold(self) -> Block:
        """The model as a continuous loop has it."""
        return self.model * Block(delay=self.hold)

    @property
    def warnings(self) -> list[str]:
        lag = (
            f"The hold delays by half a sample, which is {1e6 * self.added_lag:.4g} µs more than "
            "the loop's whole delay. The run has that much more lag than the design."
        )
        fit = (
            f"The run uses a model of {self.model.poles.size} poles fitted to the data, and "
            f"{100 * self.misfit:.2g} % away from them; its figures are uncertain by a few times "
            "that share."
        )
        return [lag] * (self.added_lag > 0) + [fit] * (self.misfit > NOTABLE_MISFIT)

    def transient(self, rigs: Iterable[Rig], filter: Block) -> float:
        """How many samples it takes to die out, in the slowest of these rigs."""
        rigs = list(rigs)
        slowest = max(rig.time_constant for rig in rigs)
        if not isinstance(plant := self.case.plant, Block):
            # A fitted mode that is slower than the data can tell is noise, and is weak.
            decay = abs(filter.roots.real).min(initial=2 * np.pi * plant.frequency_hz[0])
            slowest = min(slowest, rigs[0].sample_rate / decay)
        return _TIME_CONSTANTS * slowest

    def sine(self, schedule: Schedule, input: Input = "reference", size: float = 1.0) -> Signals:
        if input == "reference":
            return Signals(reference=size * np.sin(schedule.phase))
        # The plant is linear, so a sine at its input adds a sine to y, exactly.
        hz = schedule.frequency
        with np.errstate(all="ignore"):
            gain = complex(self.case.plant.at(hz) * self.case.offset.at(hz))
        if not 0 < abs(gain) < math.inf:
            raise InputError(
                f"The plant has an undamped root at {hz:g} Hz; give another frequency."
            )
        return Signals(displacement=size * abs(gain) * np.sin(schedule.phase + np.angle(gain)))


def mount(
    cases: Iterable[Case], sample_rate: float, add_hold: bool, *, for_transients: bool = False
) -> list[Mounted]:
    """A measurement is fitted once, and its corners of gain and delay share the model."""
    hold = 0.0 if add_hold else 0.5 / sample_rate
    fits: dict[tuple[int, float], tuple[Block, float]] = {}
    mounted = []
    for case in cases:
        if isinstance(case.plant, Block):
            plant = case.plant * case.offset
            lag = hold - plant.delay - case.pre.delay - case.post.delay
            added = lag if lag > _NOTABLE_LAG * hold else 0.0
            mounted.append(Mounted(case, plant * Block(delay=-hold), hold, added_lag=added))
            continue
        # The rig cannot run a negative delay, so the fit takes what is missing as phase lead.
        advance = max(hold - case.offset.delay, 0.0)
        if (key := (id(case.plant), advance)) not in fits:
            fits[key] = fitted_plant(case, advance, for_transients=for_transients)
        model, misfit = fits[key]
        model = model * case.offset * Block(delay=advance - hold)
        mounted.append(Mounted(case, model, hold, misfit))
    return mounted


def usual_periods(frequency: float, sample_rate: float, window: int = USUAL_WINDOW) -> int:
    """4 to 100, in about `window` samples; even, so that the halves can be compared."""
    return 2 * int(np.clip(window * frequency / sample_rate / 2, 2, 50))


def schedule_for(
    frequency: float, sample_rate: float, periods: int, transient: float, patience: int = 2
) -> Schedule:
    """It waits `patience` times the transient; twice leaves nothing that a comparison can see."""
    settling = min(max(patience * transient, periods / 2 * sample_rate / frequency), MOST_SETTLING)
    return Schedule(frequency, sample_rate, math.ceil(settling), periods)
