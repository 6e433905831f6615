"""The verifier's simulator: the true hybrid loop in state space, with F and F⁻¹ built in.

Each step is a matrix exponential, exact for a cubic input. The delay is a whole number of steps,
over each of which the output is kept as a cubic too. The run chooses its own step and length.

A delay of under half a step is Padé's all-pass. Sines and random signals get twelve time constants
before their window, and 16 times that if the error does not repeat, since resets can slowly build
up an oscillation.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Floats
from synth.linear.block import damping
from synth.linear.grids import around_roots, log_grid, merged
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.runtime.threads import stop_if_cancelled
from synth.simulation.figures import Trace, rms_of
from synth.simulation.limitations import band_too_fine, signal_too_long
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.runnable import ERROR, Runnable, error_scale, runnable, to_signals
from synth.simulation.settling import (
    DECAYING,
    FEWEST_STEPS,
    GROWING,
    LONGEST_WAIT,
    MOST_STEPS,
    UNDAMPED,
    Simulation,
    slowest_time_constant,
    until_settled,
)
from synth.simulation.signals import (
    missed_peak,
    repeat_time,
    signal_at,
    signal_time,
    step_for_peaks,
    time_step,
)
from synth.simulation.stepper.equations import Equations, equations, with_pade

if TYPE_CHECKING:
    from synth.simulation.stepper.kernel import SteppedLoop

# Steps per period: at the loop's bandwidth, of a sine at its input, and of its weakest ringing.
_STEPS_IN_BAND, _STEPS_IN_SINE, _STEPS_IN_RINGING = 100, 80, 12
_BAND_LEVEL, _RINGING_LEVEL = 0.3, 0.02
# Where a reset puts a kink in the error, the settling time may be off by a whole step.
_STEPS_AT_KINKS = 1000
# A signal may take this many steps, and these may be stretched this much to make it fit.
_MAX_SIGNAL_STEPS, _MAX_STRETCH = 4_000_000, 4
_STEPS_AT_ONCE = 50_000
_MAX_TICKS = 2**62  # longer than any run, and within the kernel's integers
_TRANSIENT = 12  # the wait for a steady state, in time constants of the slowest mode
_MAX_PERIODS = 500  # of the slowest mode, in the wait for a loop to settle
# An error that changes by less than this from one window to the next is steady. Any other gets a
# wait that is this many times as long.
_STEADY_TOLERANCE, _LONGER_WAIT = 2e-3, 16
_RUNAWAY = 1e6  # times the error's natural scale
# A record is not run if its peaks can fall between the steps by this share of its size.
_MISSED_PEAK_LIMIT = 0.2
# The first substep after a jump, in radians of the fastest mode.
_FIRST_SUBSTEP_RAD = 0.03
# Maps values at the ends and thirds of a step to the cubic's value and derivatives at its start.
_THIRDS = np.linspace(0, 1, 4)
_TO_CUBIC = np.linalg.inv(np.vander(_THIRDS, increasing=True) / [1, 1, 2, 6]).T


def respond(case: Case, scenario: Scenario, *, at_least: float = 0.0) -> Trace:
    """The response from rest, for as long as it takes to know its figures and `at_least` seconds.

    Raises `CannotSimulate` for a loop that cannot run in time, or a signal that is too long for it.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # a loop that diverges is a finding
        run = _Stepper(runnable(case), scenario)
        return until_settled(run, at_least) if scenario.settles else run.until_steady()


class _Stepper(Simulation):
    """The continuous loop under one signal, in steps of a fixed length."""

    def __init__(self, loop: Runnable, scenario: Scenario) -> None:
        super().__init__(loop.case, scenario)
        self.start, self.has_actuator = loop.start(scenario.input), loop.has_actuator
        case, plant = loop.case, loop.plant
        self.step = _step_for(loop, scenario)
        # A delay of less than a step is Padé's all-pass, to better than a part in a billion.
        self.lag = math.ceil(plant.delay / self.step) if plant.delay > self.step / 2 else 0
        if self.lag:
            self.step = plant.delay / self.lag
        closed = equations(case, with_pade(plant, 6 if self.lag else 2), scenario.input)
        poles = closed.poles
        # An integrator that is hidden from the loop stays at the origin, and does no harm.
        poles = poles[abs(poles) > 0.01 * case.span[0]]
        self.is_unstable = not case.resets and bool(np.any(damping(poles) < -UNDAMPED))
        self.time_constant = slowest_time_constant(poles)
        longest_period = 2 * np.pi / abs(poles).min(initial=np.inf)
        self.longest_wait = min(LONGEST_WAIT * self.time_constant, _MAX_PERIODS * longest_period)
        system = equations(case, plant, scenario.input) if self.lag else closed
        gamma = case.reset.gamma if case.resets else np.empty(0)
        self.stepped = _stepped_loop(system, gamma, case.reset.dwell, self.step, self.lag)
        self.runaway = _RUNAWAY * error_scale(case, scenario)

    def until_steady(self) -> Trace:
        """The response to sines or a random signal, until it repeats or is seen not to."""
        window = repeat_time(self.scenario)
        transient = _TRANSIENT * self.time_constant / self.step
        first_wait = wait = int(np.clip(transient, FEWEST_STEPS, MOST_STEPS))
        if self.scenario.sines is not None:
            # A window as long as the transient holds the slow beats that resets can sustain.
            window *= math.ceil(wait * self.step / window)
        steps = self.steps_in(window)
        previous_rms = math.inf
        while self.continue_to(wait + steps):
            last = np.arange(self.error.size - first_wait // 4, self.error.size)
            earlier = np.interp(
                last - window / self.step, np.arange(wait + 2), self.error[: wait + 2]
            )
            rms = rms_of(self.error[-steps:])
            if rms_of(self.error[last] - earlier) <= _STEADY_TOLERANCE * rms:
                break
            # What does not repeat may be an oscillation that the resets are slowly building up.
            if wait >= _LONGER_WAIT * first_wait and rms <= previous_rms / DECAYING:
                break
            if wait >= MOST_STEPS:
                self.outcome = Outcome.DIVERGES if rms > GROWING * previous_rms else None
                break
            wait, previous_rms = min(2 * wait, MOST_STEPS), rms
        return self.trace(max(self.step * (self.error.size - 1) - window, 0))

    def force_reset(self) -> None:
        gamma = self.stepped.gamma
        self.stepped.state[: gamma.size] *= gamma

    def advance(self, steps: int) -> None:
        from synth.simulation.stepper.kernel import take_steps

        done = self.error.size
        error, actuator = (np.pad(row, (0, steps - done)) for row in (self.error, self.actuator))
        while done < steps and not self.outcome:
            stop_if_cancelled()
            # Short pieces at first, so that a loop that diverges is stopped before it overflows.
            piece = slice(done, min(steps, done + int(np.clip(done, 200, _STEPS_AT_ONCE))))
            times = (np.arange(piece.start, piece.stop)[:, None] + _THIRDS) * self.step
            cubics = signal_at(self.scenario, times) @ _TO_CUBIC
            done += take_steps(self.stepped, cubics, error[piece], actuator[piece])
            if done < piece.stop:
                self.outcome = Outcome.PILES_UP
            elif (diverged := ~(abs(error[piece]) < self.runaway)).any():
                self.outcome, done = Outcome.DIVERGES, piece.start + int(diverged.argmax())
        self.error, self.actuator = error[: max(done, 1)], actuator[: max(done, 1)]


def _step_for(loop: Runnable, scenario: Scenario) -> float:
    """A step that resolves the loop and the signal."""
    case = loop.case
    roots = np.concatenate([block.roots for block in case.blocks])
    hz = merged(*case.span, log_grid(*case.span, 0.05), around_roots(roots)[::3])

    def last_above(size: Floats, share: float) -> float:
        """The frequency above which `size` stays below this share of its peak; 0 if none."""
        above = np.flatnonzero(size > share * size.max())
        return float(hz[above[-1]]) if above.size and above[-1] < hz.size - 1 else 0.0

    s = 2j * np.pi * hz
    gain = case.base_linear(s)
    closed_loop = np.minimum(abs(gain / (1 + gain)), 1)
    to_trigger = abs(case.pre(s) * case.trigger(s)) * abs(case.jump_to_error(hz)).sum(axis=1)
    ringing = [last_above(closed_loop, _RINGING_LEVEL), last_above(to_trigger * hz, _RINGING_LEVEL)]
    if scenario.input == "disturbance":
        to_error = abs(to_signals(case, "disturbance", s)[:, ERROR])
        ringing.append(last_above(to_error, _RINGING_LEVEL))
    kinked = case.resets and loop.plant.relative_degree + case.post.relative_degree <= 1
    in_band = _STEPS_AT_KINKS if kinked and scenario.settles else _STEPS_IN_BAND
    rate = max(in_band * last_above(closed_loop, _BAND_LEVEL), _STEPS_IN_RINGING * max(ringing))
    rate = rate or case.span[1]
    # A filter rings in the trigger and its inverse in the actuator, though the loop gain hides it.
    controller_poles = np.concatenate([case.pre.poles, case.post.poles, case.trigger.poles])
    ringing_hz = abs(controller_poles[damping(controller_poles) < 0.5]).max(initial=0) / (2 * np.pi)
    loop_step = 1 / float(np.clip(_STEPS_IN_RINGING * ringing_hz, rate, 10 * rate))

    step = step_for_peaks(scenario, time_step(scenario, loop_step, _STEPS_IN_SINE), loop_step)
    longest = _MAX_STRETCH * _MAX_SIGNAL_STEPS * (loop_step if scenario.settles else step)
    if reason := signal_too_long(scenario, longest) or band_too_fine(case, scenario):
        raise CannotSimulate(reason)
    step = max(step, signal_time(scenario) / _MAX_SIGNAL_STEPS)
    if missed_peak(scenario, step) > _MISSED_PEAK_LIMIT:
        raise CannotSimulate(
            f"the record has peaks that would fall between steps of {step:.2g} s; smooth it over "
            f"{_STEPS_IN_RINGING * step:.2g} s"
        )
    return step


def _stepped_loop(
    system: Equations, gamma: Floats, dwell: float, step: float, lag: int
) -> "SteppedLoop":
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
    input_gain = abs(rates[:order, columns[-2:]] / scale[:, None]).max(axis=0, initial=0)
    scale = np.append(scale, 1 / np.where(input_gain > 0, input_gain, 1).repeat(4))
    shares = 0.5 ** np.arange(LEVELS, -1, -1)[:, None, None]
    advance = expm(shares * (rates * scale / scale[:, None])) * scale[:, None] / scale
    fastest = abs(np.linalg.eigvals(balanced)).max(initial=0)
    return SteppedLoop(
        advance=np.ascontiguousarray(advance),
        rows=np.vstack([rows, rows[-1] @ rates]),
        gamma=gamma,
        dwell=min(round(2**LEVELS * dwell / step), _MAX_TICKS),
        finest=math.ceil(2**LEVELS * _FIRST_SUBSTEP_RAD / max(fastest, _FIRST_SUBSTEP_RAD)),
        state=np.zeros(order + 8),
        scratch=np.zeros(order + 8),
        past=np.zeros((max(lag, 1), 4)),
        largest=np.zeros(1),
        counts=np.zeros(6, np.int64),
    )
