"""The verifier's method: the true hybrid loop in state space, with F and F⁻¹ built in.

Each step is a matrix exponential, exact for a cubic input. The delay is a whole number of steps,
over each of which the output is kept as a cubic too. The run chooses its own step and length.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Floats
from synth.linear.block import damping
from synth.linear.grids import around_roots, log_grid, merged
from synth.loop.case import Case
from synth.loop.scenario import Scenario, has_default_band
from synth.runtime.threads import stop_if_cancelled
from synth.simulation.figures import DECAYING, GROWING, Trace, narrowed_band
from synth.simulation.obstacles import band_too_fine, signal_too_long
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.runnable import (
    ERROR,
    TRIGGER,
    Runnable,
    error_scale,
    final_error,
    runnable,
    static_gains,
    to_signals,
)
from synth.simulation.signals import (
    repeat_time,
    rest_time,
    signal_at,
    signal_time,
    step_for_peaks,
    time_step,
    unseen_peak,
)
from synth.simulation.stepper.equations import Equations, equations, with_pade

if TYPE_CHECKING:
    from synth.simulation.stepper.kernel import SteppedLoop

# Steps in a period: of what the loop passes well, of a sine at its input, of its faintest ringing.
_STEPS_IN_BAND, _STEPS_IN_SINE, _STEPS_IN_RINGING = 100, 80, 12
_PASSED_WELL, _FAINT = 0.3, 0.02
# Where a reset puts a kink in the error, the settling time may be off by a whole step.
_STEPS_AT_KINKS = 1000
# A signal may take this many steps, and these may be stretched this much to make it fit.
_MOST_SIGNAL_STEPS, _MOST_STRETCH = 4_000_000, 4
_MOST_TAIL_STEPS, _FEWEST_STEPS, _STEPS_AT_ONCE = 2_000_000, 1000, 50_000
# In time constants of the slowest mode: the calm after which nothing can come back over the band,
# the wait for a steady state, and the wait after which what has not died out never will.
_CALM, _TRANSIENT, _PATIENCE = 3, 12, 30
# That last wait is no longer than this many of the slowest mode's periods.
_MOST_PERIODS = 500
# An error that changes by less than this from one window to the next is steady. Any other gets a
# wait that is this many times as long.
_REPEATING, _LONGER_WAIT = 2e-3, 16
# As a share of the band, and as a multiple of the error's natural scale.
_UNSEEN, _RUNAWAY = 1e-3, 1e6
# A record is not run if its peaks can fall between the steps by this share of its size.
_MOST_UNSEEN_PEAK = 0.2
# A mode with less damping than this is waited for as if it had this much.
_UNDAMPED = 1e-7
# In radians of the fastest mode: the first piece of a step after a jump.
_HARDLY_MOVING = 0.03
# Values at the ends and thirds of a step, to the cubic's value and derivatives at its start.
_THIRDS = np.linspace(0, 1, 4)
_TO_CUBIC = np.linalg.inv(np.vander(_THIRDS, increasing=True) / [1, 1, 2, 6]).T


def respond(case: Case, scenario: Scenario, *, at_least: float = 0.0) -> Trace:
    """The response from rest, for as long as it takes to know its figures and `at_least` seconds.

    Raises `CannotSimulate` for a loop that cannot run in time, or a signal that is too long for it.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # a loop that diverges is a finding
        run = _Run(runnable(case), scenario)
        return run.until_settled(at_least) if scenario.settles else run.until_steady()


class _Run:
    """One loop under one signal, which can be continued."""

    def __init__(self, loop: Runnable, scenario: Scenario) -> None:
        self.loop, self.scenario = loop, scenario
        case, plant = loop.case, loop.plant
        self.step = _step_for(loop, scenario)
        # A delay of less than a step is Padé's all-pass, to better than a part in a billion.
        self.lag = math.ceil(plant.delay / self.step) if plant.delay > self.step / 2 else 0
        if self.lag:
            self.step = plant.delay / self.lag
        closed = equations(case, with_pade(plant, 6 if self.lag else 2), scenario.input)
        poles = closed.poles
        # An integrator that the loop cannot see stays at the origin, and does no harm.
        poles = poles[abs(poles) > 0.01 * case.span[0]]
        self.doomed = not case.resets and bool(np.any(damping(poles) < -_UNDAMPED))
        rates = np.maximum(abs(poles.real), _UNDAMPED * abs(poles))
        self.time_constant = float(1 / rates.min(initial=np.inf))
        longest_period = 2 * np.pi / abs(poles).min(initial=np.inf)
        self.patience = min(_PATIENCE * self.time_constant, _MOST_PERIODS * longest_period)
        system = equations(case, plant, scenario.input) if self.lag else closed
        gamma = case.reset.gamma if case.resets else np.empty(0)
        self.machine = _machine(system, gamma, self.step, self.lag)
        self.final = final_error(case, scenario)
        self.runaway = _RUNAWAY * error_scale(case, scenario)
        self.error, self.actuator = np.empty(0), np.empty(0)
        self.finding: Outcome | None = None

    def until_settled(self, at_least: float) -> Trace:
        assert self.scenario.within is not None
        band = stated = self.scenario.within
        # A force's default band is in the wrong units, and may hide the whole response.
        has_no_own_band = self.scenario.input == "disturbance" and has_default_band(self.scenario)
        rest = self._steps(rest_time(self.scenario))
        slowest = self.time_constant / self.step
        first_tail = int(np.clip(_CALM * slowest, _FEWEST_STEPS, _STEPS_AT_ONCE))
        tail = max(first_tail, min(self._steps(at_least) - rest, _MOST_TAIL_STEPS))
        while self._continue_to(rest + tail):
            swing = abs(self.error[rest:] - self.final)
            before, now = (quarter.max() for quarter in np.array_split(swing, 4)[2:])
            narrowed = narrowed_band(stated, float(abs(self.error - self.final).max()))
            band = narrowed if has_no_own_band else stated
            calm = tail - np.flatnonzero(swing > narrowed / 2).max(initial=0)
            if self.doomed or (calm > _CALM * slowest and now <= max(before, _UNSEEN * band)):
                break
            lasting = tail * self.step > self.patience and DECAYING < now / before < GROWING
            if lasting and max(before, now) > band:
                self.finding = Outcome.NEVER_SETTLES
            elif tail >= _MOST_TAIL_STEPS:
                self.finding = _at_the_last(before, now, band)
                break
            elif lasting and now < before / DECAYING:  # a limit cycle within the band
                break
            tail = min(tail * 3 // 2, _MOST_TAIL_STEPS)
        trace = self._trace(0.0)
        if not trace.finding and self._rest_is_undone_by_a_reset(band, first_tail):
            self._continue_to(2 * self.error.size)  # to show the cycle that those resets start
            self.finding = self.finding or Outcome.NEVER_SETTLES
            return self._trace(0.0)
        return trace

    def _rest_is_undone_by_a_reset(self, band: float, steps: int) -> bool:
        """Whether the loop rests on a reset state, as on a Clegg integrator that holds a load.

        Its trigger is then zero, so the least noise resets it. That is done here, again and again,
        since an integrator beside it can take the load over.
        """
        gamma = self.machine.gamma
        at_rest = static_gains(self.loop.case, self.scenario.input)
        if not gamma.size or at_rest[TRIGGER] or not at_rest[TRIGGER + 1 :][gamma != 1].any():
            return False
        before = math.inf
        while True:
            self.machine.state[: gamma.size] *= gamma
            if not self._continue_to(self.error.size + steps):
                return True
            now = abs(self.error[-steps:] - self.final).max()
            if now <= band or now > DECAYING * before:
                return bool(now > band)
            before = now

    def until_steady(self) -> Trace:
        window = repeat_time(self.scenario)
        transient = _TRANSIENT * self.time_constant / self.step
        first = wait = int(np.clip(transient, _FEWEST_STEPS, _MOST_TAIL_STEPS))
        if self.scenario.sines is not None:
            # A window as long as the transient holds the slow beats that resets can keep up.
            window *= math.ceil(wait * self.step / window)
        steps, before = self._steps(window), math.inf
        while self._continue_to(wait + steps):
            last = np.arange(self.error.size - first // 4, self.error.size)
            earlier = np.interp(
                last - window / self.step, np.arange(wait + 2), self.error[: wait + 2]
            )
            now = _rms(self.error[-steps:])
            if _rms(self.error[last] - earlier) <= _REPEATING * now:
                break
            # What does not repeat may be an oscillation that the resets are slowly building up.
            if wait >= _LONGER_WAIT * first and now <= before / DECAYING:
                break
            if wait >= _MOST_TAIL_STEPS:
                self.finding = Outcome.DIVERGES if now > GROWING * before else None
                break
            wait, before = min(2 * wait, _MOST_TAIL_STEPS), now
        return self._trace(max(self.step * (self.error.size - 1) - window, 0))

    def _steps(self, seconds: float) -> int:
        return math.ceil(seconds / self.step)

    def _continue_to(self, steps: int) -> bool:
        """Whether the loop got there, and has not been found to fail."""
        from synth.simulation.stepper.kernel import take_steps

        if self.finding:
            return False
        done = self.error.size
        error, actuator = (np.pad(row, (0, steps - done)) for row in (self.error, self.actuator))
        while done < steps and not self.finding:
            stop_if_cancelled()
            # Short pieces at first, so that a loop that runs away is stopped before it overflows.
            piece = slice(done, min(steps, done + int(np.clip(done, 200, _STEPS_AT_ONCE))))
            times = (np.arange(piece.start, piece.stop)[:, None] + _THIRDS) * self.step
            cubics = signal_at(self.scenario, times) @ _TO_CUBIC
            done += take_steps(self.machine, cubics, error[piece], actuator[piece])
            if done < piece.stop:
                self.finding = Outcome.PILES_UP
            elif (wild := ~(abs(error[piece]) < self.runaway)).any():
                self.finding, done = Outcome.DIVERGES, piece.start + int(wild.argmax())
        self.error, self.actuator = error[: max(done, 1)], actuator[: max(done, 1)]
        return not self.finding

    def _trace(self, judged_from: float) -> Trace:
        start = self.loop.start(self.scenario.input)
        return Trace(
            start + self.step * np.arange(self.error.size),
            self.error - self.final,
            self.actuator if self.loop.has_actuator else None,
            self.final,
            start + judged_from,
            Outcome.DIVERGES if self.doomed else self.finding,
        )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _at_the_last(before: float, now: float, band: float) -> Outcome | None:
    """The finding for a run that has used all its steps, from the swing in its last quarters."""
    if now > GROWING * before and now > _UNSEEN * band:
        return Outcome.DIVERGES if now > band else Outcome.TOO_SLOW
    if max(before, now) <= band / 2:
        return None
    return Outcome.TOO_SLOW if now < DECAYING * before else Outcome.NEVER_SETTLES


def _step_for(loop: Runnable, scenario: Scenario) -> float:
    """A step that resolves the loop and the signal."""
    case = loop.case
    roots = np.concatenate([block.roots for block in case.blocks])
    hz = merged(*case.span, log_grid(*case.span, 0.05), around_roots(roots)[::3])

    def last_above(size: Floats, share: float) -> float:
        """Where `size` falls below this share of its peak for good; 0 if it never does."""
        above = np.flatnonzero(size > share * size.max())
        return float(hz[above[-1]]) if above.size and above[-1] < hz.size - 1 else 0.0

    s = 2j * np.pi * hz
    gain = case.base_linear(s)
    passed = np.minimum(abs(gain / (1 + gain)), 1)
    to_trigger = abs(case.pre(s) * case.trigger(s)) * abs(case.jump_to_error(hz)).sum(axis=1)
    ringing = [last_above(passed, _FAINT), last_above(to_trigger * hz, _FAINT)]
    if scenario.input == "disturbance":
        ringing.append(last_above(abs(to_signals(case, "disturbance", s)[:, ERROR]), _FAINT))
    kinked = case.resets and loop.plant.relative_degree + case.post.relative_degree <= 1
    in_band = _STEPS_AT_KINKS if kinked and scenario.settles else _STEPS_IN_BAND
    rate = max(in_band * last_above(passed, _PASSED_WELL), _STEPS_IN_RINGING * max(ringing))
    rate = rate or case.span[1]
    # A filter rings in the trigger and its inverse in the actuator, though the loop gain hides it.
    own = np.concatenate([case.pre.poles, case.post.poles, case.trigger.poles])
    sharp = abs(own[damping(own) < 0.5]).max(initial=0) / (2 * np.pi)
    loop_step = 1 / float(np.clip(_STEPS_IN_RINGING * sharp, rate, 10 * rate))

    step = step_for_peaks(scenario, time_step(scenario, loop_step, _STEPS_IN_SINE), loop_step)
    longest = _MOST_STRETCH * _MOST_SIGNAL_STEPS * (loop_step if scenario.settles else step)
    if reason := signal_too_long(scenario, longest) or band_too_fine(case, scenario):
        raise CannotSimulate(reason)
    step = max(step, signal_time(scenario) / _MOST_SIGNAL_STEPS)
    if unseen_peak(scenario, step) > _MOST_UNSEEN_PEAK:
        raise CannotSimulate(
            f"the record has peaks that would fall between steps of {step:.2g} s; smooth it over "
            f"{_STEPS_IN_RINGING * step:.2g} s"
        )
    return step


def _machine(system: Equations, gamma: Floats, step: float, lag: int) -> "SteppedLoop":
    """The system in steps, with the input and the delayed output as cubics."""
    from scipy.linalg import expm, matrix_balance

    from synth.simulation.stepper.kernel import LEVELS, SteppedLoop

    order = len(system.rates)
    columns = [*range(order), order, order + 4]
    rates, rows = np.zeros((order + 8, order + 8)), np.zeros((4, order + 8))
    rates[:order, columns], rows[:, columns] = step * system.rates, system.outputs
    rates[order:, order:] = np.kron(np.eye(2), np.eye(4, k=1))
    # Balanced, with the inputs on the states' scale, the exponential is accurate in any units.
    balanced, (scale, _) = matrix_balance(rates[:order, :order], permute=False, separate=True)
    reach = abs(rates[:order, columns[-2:]] / scale[:, None]).max(axis=0, initial=0)
    scale = np.append(scale, 1 / np.where(reach > 0, reach, 1).repeat(4))
    shares = 0.5 ** np.arange(LEVELS, -1, -1)[:, None, None]
    advance = expm(shares * (rates * scale / scale[:, None])) * scale[:, None] / scale
    fastest = abs(np.linalg.eigvals(balanced)).max(initial=0)
    return SteppedLoop(
        advance=np.ascontiguousarray(advance),
        rows=np.vstack([rows, rows[-1] @ rates]),
        gamma=gamma,
        finest=math.ceil(2**LEVELS * _HARDLY_MOVING / max(fastest, _HARDLY_MOVING)),
        state=np.zeros(order + 8),
        spare=np.zeros(order + 8),
        past=np.zeros((max(lag, 1), 4)),
        largest=np.zeros(1),
        counts=np.zeros(4, np.int64),
    )
