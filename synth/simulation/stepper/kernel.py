"""The stepper's kernel: exact steps of a linear system, halved until they end on a reset."""

from typing import NamedTuple

from synth.arrays import Floats, Indices
from synth.runtime.compiling import compiled, inner

# A step has 2¹⁴ ticks, and a reset is placed to one of them.
LEVELS = 14
ERROR, ACTUATOR, TRIGGER, OUTPUT, OUTPUT_SLOPE = range(5)

# A substep grows by the time since the last jump divided by this, so no fast peak is missed.
_AGE_PER_SUBSTEP = 12
# A reset state this far below its largest value holds rounding errors, and is left alone.
_NEGLIGIBLE = 1e-9
# Resets pile up when so many in a row each come within a step of the last.
_MAX_RAPID_RESETS = 50
# A dwell of this many ticks leaves so few resets in a step that they cannot pile up.
_RESOLVED_DWELL = 1 << (LEVELS - 4)
# In its first steps away from rest, the trigger can cross zero by the error of a cubic or of
# Padé's all-pass. Such a reset moves nothing, and must not start the dwell.
_ONSET_STEPS = 2


class SteppedLoop(NamedTuple):
    """The discretised loop. Its state ends with a cubic of the input and one of the delayed output,
    each as a value and three derivatives with the step as the unit of time.
    """

    advance: Floats  # [level, :, :] moves the state by 2^level ticks
    rows: Floats  # from the state to ERROR, ACTUATOR and so on
    gamma: Floats  # of the first states
    dwell: int  # ticks after a reset in which a zero crossing is ignored
    finest: int  # ticks within which even the fastest mode hardly moves
    state: Floats
    scratch: Floats
    past: Floats  # the output's cubic in each step of the delay
    largest: Floats  # the largest possible jump so far
    # Steps taken, the trigger's side, ticks since a jump, rapid resets in a row, ticks left of the
    # dwell, and steps that ended with the trigger still at rest.
    counts: Indices


@compiled
def take_steps(loop: SteppedLoop, cubics: Floats, error: Floats, actuator: Floats) -> int:
    """Take a step for each of the input's `cubics`, or fewer if resets pile up. Returns how many.

    `error` gets the value at the start of each step, and `actuator` the extreme within it.
    """
    state, trial, rows, past = loop.state, loop.scratch, loop.rows, loop.past
    size, counts = state.size, loop.counts
    side, age, rapid, wait, at_rest = counts[1], counts[2], counts[3], counts[4], counts[5]
    for step in range(error.size):
        slot = (counts[0] + step) % past.shape[0]
        for k in range(4):
            state[size - 8 + k], state[size - 4 + k] = cubics[step, k], past[slot, k]
        error[step], extreme = _dot(rows[ERROR], state), _dot(rows[ACTUATOR], state)
        start, start_slope = _dot(rows[OUTPUT], state), _dot(rows[OUTPUT_SLOPE], state)

        tick, longest = 0, LEVELS
        while tick < 1 << LEVELS:
            level = longest
            while tick % (1 << level) or (1 << level) > loop.finest + age // _AGE_PER_SUBSTEP:
                level -= 1
            # A substep ends with the dwell, so that each crossing is either before or after that.
            while 0 < wait < 1 << level:
                level -= 1
            for k in range(size):
                trial[k] = _dot(loop.advance[level, k], state)
            trigger = _dot(rows[TRIGGER], trial)
            resets = _would_jump(loop, trial) and side * trigger < 0 and wait == 0
            if resets and level > 0:
                longest = level - 1
                continue
            tick, age, wait = tick + (1 << level), age + (1 << level), max(wait - (1 << level), 0)
            side = side if trigger == 0 else 1 if trigger > 0 else -1
            for k in range(size):
                state[k] = trial[k]
            if resets:
                for k in range(loop.gamma.size):
                    state[k] *= loop.gamma[k]
                rapid = rapid + 1 if age < 1 << LEVELS else 0
                if rapid > _MAX_RAPID_RESETS and loop.dwell < _RESOLVED_DWELL:
                    return step
                age, longest = 0, LEVELS
                if counts[0] + step >= at_rest + _ONSET_STEPS:
                    wait = loop.dwell
            effort = _dot(rows[ACTUATOR], state)
            extreme = effort if abs(effort) > abs(extreme) else extreme
        actuator[step] = extreme
        if side == 0:
            at_rest += 1

        rise, end_slope = _dot(rows[OUTPUT], state) - start, _dot(rows[OUTPUT_SLOPE], state)
        past[slot, 0], past[slot, 1] = start, start_slope
        past[slot, 2] = 6 * rise - 4 * start_slope - 2 * end_slope
        past[slot, 3] = 6 * (start_slope + end_slope) - 12 * rise
    counts[0], counts[1], counts[2], counts[3] = counts[0] + error.size, side, age, rapid
    counts[4], counts[5] = wait, at_rest
    return error.size


@inner
def _would_jump(loop: SteppedLoop, state: Floats) -> bool:
    """Whether a reset would change `state` by more than rounding errors. Updates `largest`."""
    jump = 0.0
    for k in range(loop.gamma.size):
        jump += abs((loop.gamma[k] - 1) * state[k])
    if jump > loop.largest[0]:
        loop.largest[0] = jump
    return jump > _NEGLIGIBLE * loop.largest[0]


@inner
def _dot(row: Floats, state: Floats) -> float:
    total = 0.0
    for k in range(state.size):
        total += row[k] * state[k]
    return total
