"""Compiled kernels: one sample of the controller, and the closed loop around a plant.

The C and MATLAB templates repeat `step` operation for operation, so that they round alike.
"""

from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Indices
from synth.runtime.compiling import compiled_exactly, inlined

# The rows of the controller's memory: the stored states, the carries of Kahan's sum, each state's
# change in this sample, and the reset element's state x, which includes this sample's input.
STATE, CARRY, CHANGE, OWN = range(4)
# The last columns of its first row: the samples for which the dwell still blocks a reset, the
# count of faults, the previous output, and the last trigger that was not ignored.
EXTRA_COLUMNS = 4
WAIT, FAULTS, OUTPUT, TRIGGER = range(-EXTRA_COLUMNS, 0)

# A state below this becomes zero. It would end as a subnormal number, which is slow to work with.
TINY = {np.float32: 1e-30, np.float64: 1e-200}


class Tables(NamedTuple):
    """A `Controller` as arrays, in the precision in which it runs."""

    rows: Floats
    """b0, b1, b2, a1, a2 of each `Section`."""
    ends: Indices
    """The first section of each of the controller's `ROLES`, and then the number of sections."""
    element: Floats
    """The arrays of the `Element` side by side: growth, drive, C and gamma."""
    winding: Floats
    """For anti-windup: the sign with which each integrating state moves the output; else 0."""
    conditioning: Floats
    """For anti-windup: each state's change for each unit that the limits add to the output."""
    D: float
    lowest: float
    highest: float
    tiny: float
    wait: float
    """The number of samples after a reset in which the trigger is ignored."""
    skips_zero: bool
    """Whether a trigger of exactly zero is ignored, so that only a change of sign resets."""


class HeldPlant(NamedTuple):
    """The sampled plant x ← A x + B u, y = C x. u is the controller's output `lag` samples ago."""

    A: Floats
    B: Floats
    C: Floats
    lag: int


class RigInputs(NamedTuple):
    """What acts on the loop in some consecutive samples."""

    reference: Floats
    displacement: Floats
    """What is added to y."""
    late_force: Floats
    """What was added to the controller's output `lag` samples earlier."""
    noise: Floats
    """The sensor's noise, with a row for each run."""
    quantum: float


class Runs(NamedTuple):
    """The state and the outputs of several runs of one loop. The first axis is the run."""

    drive: Floats
    """The plant's B, with the gain of this run."""
    memory: Floats
    plant_state: Floats
    """The state in the first row, and room to work in the second."""
    reading: Floats
    """Room for one number in the controller's precision, which all runs share."""
    lengths: Indices
    """The number of samples that are done."""
    error: Floats
    actuator: Floats
    crossings: Floats
    """The trigger's zeros, in samples, at which the element reset under the last inputs."""
    resets: Indices
    """The number of those."""


def cleared(states: int, precision: type[np.floating]) -> Floats:
    """The memory of a controller at rest."""
    return np.zeros((4, states + EXTRA_COLUMNS), precision)


@inlined
def _resets(wait: float, before: float, now: float) -> bool:
    """Whether the dwell is over, and the remembered trigger has reached or passed zero."""
    return not wait > 0 and (before > 0 >= now or before < 0 <= now)


@inlined
def _run_sections(rows: Floats, first: int, end: int, memory: Floats, signal: float) -> float:
    """Pass a sample through sections in delta form. Their states' changes are not yet applied."""
    for index in range(first, end):
        row, state = rows[index], 2 * index
        output = row[0] * signal + memory[STATE, state]
        change = row[1] * signal - row[3] * output + memory[STATE, state + 1]
        memory[CHANGE, state], memory[CHANGE, state + 1] = change, row[2] * signal - row[4] * output
        signal = output
    return signal


@inlined
def _limited(tables: Tables, unlimited: float) -> float:
    if unlimited > tables.highest:
        return tables.highest
    return tables.lowest if unlimited < tables.lowest else unlimited


@inlined
def _apply_change(memory: Floats, state: int, tiny: float) -> None:
    """Kahan's sum: what rounding drops from a small change is carried to the next sample."""
    before, change = memory[STATE, state], memory[CHANGE, state] + memory[CARRY, state]
    after = before + change
    is_tiny = abs(after) < tiny  # used without a branch, which allows vector instructions
    memory[CARRY, state] = 0.0 if is_tiny else change - (after - before)
    memory[STATE, state] = 0.0 if is_tiny else after


@compiled_exactly
def unguarded_step(tables: Tables, memory: Floats, error: float) -> float:
    """Advance one sample; return the output before the limits, in the arguments' precision."""
    rows, ends, element, winding, conditioning = tables[:5]
    feedthrough, lowest, highest, tiny, wait, skips_zero = tables[5:]
    order, offset = len(element), 2 * len(rows)  # the element's states follow the sections'
    drive, C, gamma = order, order + 1, order + 2  # columns of `element`
    # The sections are pre and F, the trigger, the parallel path, and then F⁻¹ and post.
    # `start` is 0, but for a literal 0 Numba would compile `_run_sections` a second time.
    start, trigger_start, parallel_start, inverse_start = ends[0], ends[2], ends[3], ends[4]
    shaped = _run_sections(rows, start, trigger_start, memory, error)
    trigger = _run_sections(rows, trigger_start, parallel_start, memory, shaped)
    if skips_zero and trigger == 0:
        trigger = memory[STATE, TRIGGER]
    resets = _resets(memory[STATE, WAIT], memory[STATE, TRIGGER], trigger)
    memory[STATE, TRIGGER] = trigger
    if resets:
        memory[STATE, WAIT] = wait
    elif memory[STATE, WAIT] > 0:
        memory[STATE, WAIT] -= 1

    total = feedthrough * shaped
    for i in range(order):
        own = memory[STATE, offset + i] + element[i, drive] * shaped
        if resets:
            kept = element[i, gamma] * own
            memory[STATE, offset + i] += kept - own
            own = kept
        memory[OWN, i] = own
        total += element[i, C] * own
    for i in range(order):
        change = element[i, drive] * (shaped + shaped)  # this trapezoid's end, and the next's start
        for j in range(order):
            change += element[i, j] * memory[OWN, j]
        memory[CHANGE, offset + i] = change
    if inverse_start > parallel_start:
        total += _run_sections(rows, parallel_start, inverse_start, memory, shaped)

    unlimited = _run_sections(rows, inverse_start, len(rows), memory, total)
    if unlimited > highest or unlimited < lowest:
        clipping = _limited(tables, unlimited) - unlimited
        for i in range(winding.size):
            memory[CHANGE, i] += conditioning[i] * clipping
            # Anti-windup: an integrator stops while it would take the output further past a limit.
            push = winding[i] * memory[CHANGE, i]
            if not (push > 0 if unlimited > highest else push < 0):
                _apply_change(memory, i, tiny)
    else:
        for i in range(winding.size):
            _apply_change(memory, i, tiny)
    return unlimited


@compiled_exactly
def step(tables: Tables, memory: Floats, error: float, largest_error: float) -> float:
    """The actuator's signal for this sample: finite and within the limits, whatever the error."""
    if abs(error) < largest_error:
        sum_of_all = memory[STATE, OUTPUT] = unguarded_step(tables, memory, error)
        for i in range(tables.winding.size):
            sum_of_all += memory[STATE, i]
        if not np.isfinite(sum_of_all):  # an overflow, after which the states mean nothing
            faults = memory[STATE, FAULTS]
            memory.fill(0)
            memory[STATE, FAULTS] = faults + 1
    else:
        memory[STATE, FAULTS] += 1
    return _limited(tables, memory[STATE, OUTPUT])


@compiled_exactly
def run_rows(sos: Floats, states: Floats, signal: Floats) -> None:
    """Filter `signal` in place by rows of b0 b1 b2 1 a1 a2, as the export of the filters does.

    This is `scipy.signal.sosfilt`, whose import would take a third of an export's time.
    """
    for sample in range(signal.size):
        for row in range(len(sos)):
            value = signal[sample]
            signal[sample] = output = sos[row, 0] * value + states[row, 0]
            states[row, 0] = sos[row, 1] * value - sos[row, 4] * output + states[row, 1]
            states[row, 1] = sos[row, 2] * value - sos[row, 5] * output


@compiled_exactly
def close_loop(
    tables: Tables, plant: HeldPlant, inputs: RigInputs, runs: Runs, start: int, runaway: float
) -> None:
    """Continue the `runs` from sample `start` through the `inputs`, or until |y| reaches `runaway`.

    The controller runs unguarded, so that a loop that diverges shows it.
    """
    order, reading, quantum = plant.B.size, runs.reading, inputs.quantum
    for run in range(runs.lengths.size):
        if runs.lengths[run] < start:  # it has diverged
            continue
        memory, state, drive = runs.memory[run], runs.plant_state[run], runs.drive[run]
        error, actuator, noise = runs.error[run], runs.actuator[run], inputs.noise[run]
        crossings, resets, sample = runs.crossings[run], 0, start
        for step in range(noise.size):
            position = inputs.displacement[step]
            for i in range(order):
                position += plant.C[i] * state[0, i]
            if not abs(position) < runaway:
                break
            sensed = position + noise[step]
            if quantum:
                sensed = quantum * np.rint(sensed / quantum)
            reading[0] = inputs.reference[step] - sensed
            wait, before = memory[STATE, WAIT], memory[STATE, TRIGGER]
            error[sample] = inputs.reference[step] - position
            actuator[sample] = _limited(tables, unguarded_step(tables, memory, reading[0]))
            now = memory[STATE, TRIGGER]
            if _resets(wait, before, now):
                crossings[resets] = sample - now / (now - before)
                resets += 1
            sent = sample - plant.lag
            plant_input = actuator[sent] + inputs.late_force[step] if sent >= 0 else 0.0
            for i in range(order):
                value = drive[i] * plant_input
                for j in range(order):
                    value += plant.A[i, j] * state[0, j]
                state[1, i] = value
            for i in range(order):
                state[0, i] = state[1, i]
            sample += 1
        runs.lengths[run], runs.resets[run] = sample, resets
