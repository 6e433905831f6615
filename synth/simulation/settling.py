"""Whether a loop has settled. The stepper and the rig both leave that decision to this module.

Times are in time constants of the slowest linear mode, those of F and F⁻¹ included. A run has
settled once the error has stayed within half the band for 3, and is still falling. A swing that
neither decays nor grows after 30 is a limit cycle or noise; with limits on the actuator the wait is
120. A loop that rests on a reset state is reset by force, as the least noise would do, and must
stay in its band.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from synth.arrays import Complexes, Floats
from synth.loop.case import Case
from synth.loop.scenario import Scenario, has_default_band
from synth.simulation.figures import Trace, narrowed_band
from synth.simulation.outcome import Outcome
from synth.simulation.runnable import TRIGGER, final_error, static_gains
from synth.simulation.signals import rest_time

# The steps that follow the end of the signal: at least, at most, and at most in the first try.
FEWEST_STEPS, MOST_STEPS, _MOST_FIRST_STEPS = 1000, 2_000_000, 50_000
# From one quarter of a run to the next: a swing that neither decays nor grows lies between these.
DECAYING, GROWING = 0.97, 1.5
# In time constants of the slowest mode: after so long within half the band, the error stays in the
# band; and what has not died out after so long never will.
_QUIET_TIME, LONGEST_WAIT = 3, 30
_NEGLIGIBLE = 1e-3  # of the band
UNDAMPED = 1e-7  # a mode with less damping is waited for as if it had this much
# An error that crosses its mean less often than this in half a run may be a slow transient.
_CROSSINGS_OF_A_CYCLE = 8


class Simulation(ABC):
    """One loop under one scenario, from rest. It can be continued.

    `case` is the continuous loop around a model of the plant. `step`, the slowest mode's
    `time_constant`, the `longest_wait` for it and the time of the `start` are in seconds.
    `outcome` is set once the run has shown that the loop fails.
    """

    step: float
    time_constant: float
    longest_wait: float
    start: float
    has_actuator = True
    is_unstable = False
    """Whether the loop is known to diverge, however small its error still is."""

    def __init__(self, case: Case, scenario: Scenario) -> None:
        self.case, self.scenario = case, scenario
        self.final = final_error(case, scenario)
        self.error: Floats = np.empty(0)
        self.actuator: Floats = np.empty(0)
        self.outcome: Outcome | None = None

    @abstractmethod
    def advance(self, steps: int) -> None:
        """Extend `error` and `actuator` to so many steps, or set the `outcome` that prevents it."""

    @abstractmethod
    def force_reset(self) -> None:
        """Reset the element now, whatever its trigger is."""

    @property
    def is_saturated(self) -> bool:
        """Whether the actuator is at one of its limits now."""
        return False

    def continue_to(self, steps: int) -> bool:
        """Run on to so many steps. Returns whether the loop has not been found to fail."""
        if not self.outcome:
            self.advance(steps)
        return not self.outcome

    def steps_in(self, seconds: float) -> int:
        return math.ceil(seconds / self.step)

    def trace(self, judged_from: float = 0.0) -> Trace:
        """The response so far."""
        return Trace(
            self.start + self.step * np.arange(self.error.size),
            self.error - self.final,
            self.actuator if self.has_actuator else None,
            self.final,
            self.start + judged_from,
            Outcome.DIVERGES if self.is_unstable else self.outcome,
        )


def slowest_time_constant(poles: Complexes) -> float:
    """The time in which the slowest of these modes decays or grows by a factor e."""
    return float(1 / np.maximum(abs(poles.real), UNDAMPED * abs(poles)).min(initial=np.inf))


def until_settled(run: Simulation, at_least: float = 0.0) -> Trace:
    """Continue `run` until it has settled or is seen not to, and for `at_least` seconds."""
    scenario = run.scenario
    assert scenario.within is not None
    band = scenario.within
    # A force's default band is in the wrong units, and may hide the whole response.
    has_no_own_band = scenario.input == "disturbance" and has_default_band(scenario)
    rest = run.steps_in(rest_time(scenario))
    quiet_steps = max(_QUIET_TIME * (run.time_constant / run.step), 1)
    first_tail = int(np.clip(quiet_steps, FEWEST_STEPS, _MOST_FIRST_STEPS))
    tail = max(first_tail, min(run.steps_in(at_least) - rest, MOST_STEPS))
    while run.continue_to(rest + tail):
        swing = abs(run.error[rest:] - run.final)
        before, now = (quarter.max() for quarter in np.array_split(swing, 4)[2:])
        narrowed = narrowed_band(scenario.within, float(abs(run.error - run.final).max()))
        if has_no_own_band:
            band = narrowed
        is_quiet = tail - np.flatnonzero(swing > narrowed / 2).max(initial=0) > quiet_steps
        if run.is_unstable or (is_quiet and now <= max(before, _NEGLIGIBLE * band)):
            break
        persists = tail * run.step > run.longest_wait and DECAYING < now / before < GROWING
        if persists and max(before, now) > band:
            run.outcome = Outcome.NEVER_SETTLES
        elif tail >= MOST_STEPS:
            run.outcome = _outcome_at_step_limit(run, tail, before, now, band)
            break
        elif persists and now < before / DECAYING:  # a limit cycle, or noise, within the band
            break
        tail = min(tail * 3 // 2, MOST_STEPS)
    trace = run.trace()
    if not trace.finding and _is_undone_by_resets(run, band, first_tail):
        run.continue_to(2 * run.error.size)  # to show the cycle that those resets start
        run.outcome = run.outcome or Outcome.NEVER_SETTLES
        return run.trace()
    return trace


def _outcome_at_step_limit(
    run: Simulation, tail: int, before: float, now: float, band: float
) -> Outcome | None:
    """The outcome of a run that has used all its steps, from the swing in its last two quarters."""
    is_small = max(before, now) <= band / 2
    if not is_small and tail * run.step < run.longest_wait and not run.is_saturated:
        last_half = run.error[-tail // 2 :]
        if np.count_nonzero(np.diff(last_half > last_half.mean())) < _CROSSINGS_OF_A_CYCLE:
            return Outcome.TOO_SLOW
    if now > GROWING * before and now > _NEGLIGIBLE * band:
        return Outcome.DIVERGES if now > band else Outcome.TOO_SLOW
    if is_small:
        return None
    may_still_settle = now < DECAYING * before and not run.is_saturated
    return Outcome.TOO_SLOW if may_still_settle else Outcome.NEVER_SETTLES


def _is_undone_by_resets(run: Simulation, band: float, steps: int) -> bool:
    """Whether the loop rests on a reset state, as on a Clegg integrator that holds a load.

    Its trigger is then zero, so the least noise resets it. That is done here, again and again,
    since an integrator beside it can take the load over.
    """
    at_rest = static_gains(run.case, run.scenario.input)
    if at_rest[TRIGGER] or not at_rest[TRIGGER + 1 :][run.case.reset.gamma != 1].any():
        return False
    before = math.inf
    while True:
        run.force_reset()
        if not run.continue_to(run.error.size + steps):
            return True
        now = abs(run.error[-steps:] - run.final).max()
        if now <= band or now > DECAYING * before:
            return bool(now > band)
        before = now
