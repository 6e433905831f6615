"""The compiled kernel of the searches' sampled loop, which makes 32 runs at once.

The last axis of every array is the run, and the innermost loops go along it. Rows that are used
together lie end to end at fixed distances, so that the compiler can use vector instructions. Short
loops take their length from an array: with a constant length they are unrolled as scalar code.
"""

from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Indices
from synth.runtime.compiling import compiled, inlined_fast

RUNS = 32
# Where each row starts in the array `work`.
_POSITION, _INPUT, _NOISE, _SHAPED, _TRIGGER, _PARALLEL, _TOTAL, _RESETS, WORK_SIZE = range(
    0, 9 * RUNS, RUNS
)
# Where each of SciPy's coefficients starts in a section. The one that is always 1 is left unread.
_B0, _B1, _B2, _, _A1, _A2 = range(0, 6 * RUNS, RUNS)


class Batch(NamedTuple):
    """The plant, as the rig has it, and what acts on it."""

    plant_A: Floats
    plant_B: Floats
    plant_C: Floats
    gains: Floats
    signal: Floats
    force: Floats  # empty, or a force of its own for each sample of the signal
    rotation: Floats  # the cosine and then the sine of the angle by which the phasor turns a sample
    entry: Floats  # the signal's share in the reference, the force and the sensor's reading
    noise: Floats  # by sample and run, or one column for all runs; it repeats after its last row
    quantum: float


class BatchControllers(NamedTuple):
    """The controller of each run. All have the same number of sections in each place."""

    sos: Floats  # before the element, of the trigger, of the parallel path and after the element
    ends: Indices  # 0, and then where each of these four ends
    element: Floats  # growth, drive, C and gamma, side by side
    element_D: Floats
    wait: Floats
    skips_zero: bool  # whether only a change of sign resets


class BatchState(NamedTuple):
    plant: Floats
    delay_line: Floats  # the plant's inputs, in a ring that is written from its first row on
    element: Floats
    trigger: Floats  # its previous value, and then the samples for which the dwell blocks a reset
    phasor: Floats  # the real and then the imaginary part; the latter is added to the signal
    sections: Floats  # the two states of each


@compiled
def run_batch(
    batch: Batch,
    controllers: BatchControllers,
    state: BatchState,
    first_samples: Indices,
    work: Floats,
    scratch: Floats,
    error: Floats,
    actuator: Floats,
) -> None:
    """Fill `error` and `actuator`, each run starting at its own sample of the signal.

    `scratch` has a row for each state of the plant or of the element.
    """
    order, ring = batch.plant_B.size, len(state.delay_line)
    to_reference, to_force, to_reading = batch.entry[0], batch.entry[1], batch.entry[2]
    runs = first_samples.size
    position, total = work[_POSITION:], work[_TOTAL : _TOTAL + runs]
    for sample in range(len(error)):
        _next_input(batch, state.phasor, first_samples, sample, work)
        _set(position, batch.plant_C[0], state.plant[0])
        for i in range(1, order):
            _add(position, batch.plant_C[i], state.plant[i])
        noise, errors = batch.noise[sample % len(batch.noise)], error[sample]
        if noise.size == 1:
            for run in range(runs):
                work[_NOISE + run] = noise[0]
        else:
            _set(work[_NOISE:], 1.0, noise)
        for run in range(runs):
            reading = work[_POSITION + run] + to_reading * work[_INPUT + run] + work[_NOISE + run]
            if batch.quantum:
                reading = batch.quantum * np.rint(reading / batch.quantum)
            work[_SHAPED + run] = to_reference * work[_INPUT + run] - reading
            errors[run] = to_reference * work[_INPUT + run] - work[_POSITION + run]

        _controller(controllers, state, work, scratch)
        newest, oldest = state.delay_line[sample % ring], state.delay_line[(sample + 1) % ring]
        _set(actuator[sample], 1.0, total)
        if batch.force.size:
            for run in range(runs):
                total[run] += batch.force[min(first_samples[run] + sample, batch.force.size - 1)]
        for run in range(runs):
            newest[run] = batch.gains[run] * (work[_TOTAL + run] + to_force * work[_INPUT + run])
        for i in range(order):
            _set(scratch[i], batch.plant_B[i], oldest)
            for j in range(order):
                _add(scratch[i], batch.plant_A[i, j], state.plant[j])
        for i in range(order):
            _set(state.plant[i], 1.0, scratch[i])


@inlined_fast
def _next_input(
    batch: Batch, phasor: Floats, first_samples: Indices, sample: int, work: Floats
) -> None:
    signal, rotation, runs = batch.signal, batch.rotation, first_samples.size
    for run in range(runs):
        real, imaginary = phasor[run], phasor[RUNS + run]
        work[_INPUT + run] = imaginary
        phasor[run] = real * rotation[run] - imaginary * rotation[RUNS + run]
        phasor[RUNS + run] = imaginary * rotation[run] + real * rotation[RUNS + run]
    if signal.size:
        for run in range(runs):
            work[_INPUT + run] += signal[min(first_samples[run] + sample, signal.size - 1)]


@inlined_fast
def _controller(
    controllers: BatchControllers, state: BatchState, work: Floats, scratch: Floats
) -> None:
    """One sample from the sensed error, in the row `_SHAPED`, to the actuator in `_TOTAL`."""
    sos, ends, element, feedthrough, waits, skips_zero = controllers
    runs, order = waits.size, len(element)
    shaped, total, memory = work[_SHAPED:], work[_TOTAL:], state.trigger
    # ends[0] is 0, but for a literal 0 Numba would compile `_sections` a second time.
    _sections(sos, ends[0], ends[1], state.sections, shaped)
    for run in range(runs):
        work[_TRIGGER + run] = work[_PARALLEL + run] = work[_SHAPED + run]
        work[_TOTAL + run] = feedthrough[run] * work[_SHAPED + run]
    _sections(sos, ends[1], ends[2], state.sections, work[_TRIGGER:])
    for run in range(runs):
        before, wait, now, dwell = memory[run], memory[RUNS + run], work[_TRIGGER + run], waits[run]
        now = before if skips_zero & (now == 0) else now
        resets = (wait <= 0) & (before != 0) & (before * now <= 0)
        work[_RESETS + run] = resets
        memory[run], memory[RUNS + run] = now, dwell if resets else wait - 1

    for i in range(order):
        own, stored = scratch[i], state.element[i]
        drive, gamma = element[i, order], element[i, order + 2]
        for run in range(runs):
            kept = 1 - (1 - gamma[run]) * work[_RESETS + run]
            own[run] = (stored[run] + drive[run] * work[_SHAPED + run]) * kept
        for run in range(runs):
            stored[run] = own[run] + drive[run] * work[_SHAPED + run]
        _add_products(total, element[i, order + 1], own)
    for i in range(order):
        for j in range(order):
            _add_products(state.element[i], element[i, j], scratch[j])
    if ends[3] > ends[2]:
        _sections(sos, ends[2], ends[3], state.sections, work[_PARALLEL:])
        _add(total, 1.0, work[_PARALLEL : _PARALLEL + runs])
    _sections(sos, ends[3], ends[4], state.sections, total)


@inlined_fast
def _sections(sos: Floats, first: int, end: int, states: Floats, signal: Floats) -> None:
    """Pass `signal` through these sections, in place, in the transposed direct form."""
    for k in range(first, end):
        row, state = sos[k], states[k]
        for run in range(RUNS):
            value = signal[run]
            output = row[_B0 + run] * value + state[run]
            state[run] = row[_B1 + run] * value - row[_A1 + run] * output + state[RUNS + run]
            state[RUNS + run] = row[_B2 + run] * value - row[_A2 + run] * output
            signal[run] = output


@inlined_fast
def _set(target: Floats, factor: float, source: Floats) -> None:
    for run in range(source.size):
        target[run] = factor * source[run]


@inlined_fast
def _add(target: Floats, factor: float, source: Floats) -> None:
    if factor:
        for run in range(source.size):
            target[run] += factor * source[run]


@inlined_fast
def _add_products(target: Floats, factors: Floats, source: Floats) -> None:
    for run in range(source.size):
        target[run] += factors[run] * source[run]
