"""The compiled kernel of the search's sampled loop, which makes many runs at once.

The last axis of every array is the run. The innermost loops go along it, so that the processor
uses its vector instructions: a run takes about a fifth of the time that it takes on the rig.
"""

from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Indices
from synth.runtime.compiling import compiled, inlined

# The rows of the array `work`. The plant's next state, or the element's own, follows them.
_POSITION, _SHAPED, _TRIGGER, _PARALLEL, _TOTAL, _RESETS, WORK_ROWS = range(7)
# The rows of `BatchState.trigger`.
_PREVIOUS, _WAIT = range(2)


class Batch(NamedTuple):
    """All that no filter changes. The plant and the element are as the rig has them."""

    plant_A: Floats
    plant_B: Floats
    plant_C: Floats
    gains: Floats
    element: Floats  # growth, drive, C and gamma, side by side
    element_D: float
    wait: float
    signal: Floats
    entry: Floats  # the signal's share in the reference, the force and the sensor's reading
    noise: Floats  # by sample and run; it repeats after its last row
    quantum: float


class BatchState(NamedTuple):
    plant: Floats
    delay_line: Floats  # the plant's input now, a sample ago, and so on
    element: Floats
    trigger: Floats
    sections: Floats  # two rows for each


@compiled
def run_batch(
    batch: Batch,
    sos: Floats,
    ends: Indices,
    state: BatchState,
    first_samples: Indices,
    work: Floats,
    error: Floats,
    actuator: Floats,
) -> None:
    """Fill `error` and `actuator`, each run starting at its own sample of the signal.

    `sos` has the sections before the element, of the trigger, of the parallel path and after the
    element. `ends` says where each of these four ends.
    """
    order, runs = batch.plant_B.size, batch.gains.size
    for sample in range(len(error)):
        _set(work[_POSITION], 0.0, state.delay_line[0])
        for i in range(order):
            _add(work[_POSITION], batch.plant_C[i], state.plant[i])
        for age in range(len(state.delay_line) - 1, 0, -1):
            _set(state.delay_line[age], 1.0, state.delay_line[age - 1])
        signal, noise = work[_TOTAL], batch.noise[sample % len(batch.noise)]
        for run in range(runs):
            signal[run] = batch.signal[min(first_samples[run] + sample, batch.signal.size - 1)]
        to_reference, to_force, to_reading = batch.entry[0], batch.entry[1], batch.entry[2]
        for run in range(runs):
            reading = work[_POSITION, run] + to_reading * signal[run] + noise[run]
            if batch.quantum:
                reading = batch.quantum * np.rint(reading / batch.quantum)
            work[_SHAPED, run] = to_reference * signal[run] - reading
            error[sample, run] = to_reference * signal[run] - work[_POSITION, run]
        _set(state.delay_line[0], to_force, signal)

        _controller(batch, sos, ends, state, work)
        _set(actuator[sample], 1.0, work[_TOTAL])
        _add(state.delay_line[0], 1.0, work[_TOTAL])

        for run in range(runs):
            work[_TOTAL, run] = batch.gains[run] * state.delay_line[-1, run]
        for i in range(order):
            _set(work[WORK_ROWS + i], batch.plant_B[i], work[_TOTAL])
            for j in range(order):
                _add(work[WORK_ROWS + i], batch.plant_A[i, j], state.plant[j])
        for i in range(order):
            _set(state.plant[i], 1.0, work[WORK_ROWS + i])


@inlined
def _controller(batch: Batch, sos: Floats, ends: Indices, state: BatchState, work: Floats) -> None:
    """One sample from the sensed error, in the row `_SHAPED`, to the actuator in `_TOTAL`."""
    element, order, runs = batch.element, len(batch.element), batch.gains.size
    shaped, trigger, total = work[_SHAPED], work[_TRIGGER], work[_TOTAL]
    _sections(sos, 0, ends[0], state.sections, shaped)
    _set(trigger, 1.0, shaped)
    _sections(sos, ends[0], ends[1], state.sections, trigger)
    for run in range(runs):
        before, wait, now = state.trigger[_PREVIOUS, run], state.trigger[_WAIT, run], trigger[run]
        resets = (wait <= 0) & (before != 0) & (before * now <= 0)
        work[_RESETS, run] = resets
        state.trigger[_PREVIOUS, run] = now
        state.trigger[_WAIT, run] = batch.wait if resets else wait - 1

    _set(total, batch.element_D, shaped)
    for i in range(order):
        own, drive, lost = work[WORK_ROWS + i], element[i, order], 1 - element[i, order + 2]
        for run in range(runs):
            before_reset = state.element[i, run] + drive * shaped[run]
            own[run] = before_reset * (1 - lost * work[_RESETS, run])
            state.element[i, run] = own[run] + drive * shaped[run]
        _add(total, element[i, order + 1], own)
    for i in range(order):
        for j in range(order):
            _add(state.element[i], element[i, j], work[WORK_ROWS + j])
    if ends[2] > ends[1]:
        _set(work[_PARALLEL], 1.0, shaped)
        _sections(sos, ends[1], ends[2], state.sections, work[_PARALLEL])
        _add(total, 1.0, work[_PARALLEL])
    _sections(sos, ends[2], ends[3], state.sections, total)


@inlined
def _sections(sos: Floats, first: int, end: int, states: Floats, signal: Floats) -> None:
    """Pass `signal` through these sections, in place, in the transposed direct form."""
    for k in range(first, end):
        b0, b1, b2, a1, a2 = sos[k, 0], sos[k, 1], sos[k, 2], sos[k, 4], sos[k, 5]
        for run in range(signal.size):
            value = signal[run]
            signal[run] = output = b0 * value + states[2 * k, run]
            states[2 * k, run] = b1 * value - a1 * output + states[2 * k + 1, run]
            states[2 * k + 1, run] = b2 * value - a2 * output


@inlined
def _set(target: Floats, factor: float, source: Floats) -> None:
    for run in range(target.size):
        target[run] = factor * source[run]


@inlined
def _add(target: Floats, factor: float, source: Floats) -> None:
    if factor:
        for run in range(target.size):
            target[run] += factor * source[run]
