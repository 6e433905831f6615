"""Fast simulation of one scenario on the sampled controller, under many filters and draws.

Each run of the batch has its own gain and noise. A long signal, or one that goes on, is not
followed whole. Each run then takes one piece of it, and starts from the state that the loop as
given has there.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Floats, Indices
from synth.controller.biquads import Tustin, inverted
from synth.controller.cascades import direct_rows
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.scenario import Scenario, ScenarioInput
from synth.runtime.threads import stop_if_cancelled
from synth.simulation.draws import Draw
from synth.simulation.figures import Trace
from synth.simulation.rig.sampling import Sampling
from synth.simulation.runnable import final_errors
from synth.simulation.signals import rest_time, signal_at, signal_time

if TYPE_CHECKING:
    from synth.requirements.estimates.batch_kernel import Batch, BatchControllers, BatchState

BATCH_SIZE = 32
# A faster machine is searched on at this many samples in a period of the crossover.
_MOST_SAMPLES_A_PERIOD = 500
# In periods of the crossover: a signal that is run in pieces, a piece, and the wait before it.
_LONG_SIGNAL, _PIECE, _WARM_UP = 60, 10, 15
_SAMPLES_AT_ONCE = 2**14
# The sections before the element, of the trigger, of the parallel path and after the element.
_STAGES = ("pre", "trigger", "parallel", "post")
_INPUTS = ("reference", "disturbance", "noise")
# Each thread keeps the memory of its outputs, since new memory takes as long as the run itself.
_outputs = threading.local()


def signal_periods(scenario: Scenario, sampling: Sampling) -> float:
    """For how many periods of the crossover a run has to follow the signal."""
    return signal_time(scenario) * sampling.sample_rate / sampling.samples_a_period


def is_in_pieces(scenario: Scenario, sampling: Sampling) -> bool:
    """Whether the signal is too long for a search to follow it whole."""
    return not scenario.settles or signal_periods(scenario, sampling) > _LONG_SIGNAL


class SampledBatch:
    """The search's simulator of `scenario` in the unfiltered `case`, up to `horizon` seconds.

    There is a run for each of the 32 `draws`, which share one sensor. `given` is a response of the
    loop as given. The arrays `time`, `reference` and `is_judged` are by sample and run; the last is
    false while a piece warms up.
    """

    def __init__(
        self,
        case: Case,
        scenario: Scenario,
        sampling: Sampling,
        draws: Sequence[Draw],
        horizon: float,
        given: Trace,
        settling_limit: float | None = None,
    ) -> None:
        from synth.requirements.estimates.batch_kernel import Batch

        self._rule, rate = sampling.rule, sampling.sample_rate
        loop = sampling.loop(case, ["given"])
        rig, gains, runs = loop.rigs["given"], np.array([draw.gain for draw in draws]), len(draws)
        self._stages = [direct_rows(rig.controller.stages[role]) for role in _STAGES]

        piece, warm_up = (math.ceil(n * sampling.samples_a_period) for n in (_PIECE, _WARM_UP))
        if not scenario.settles:  # so that the last whole pieces come after the transient
            horizon += 2 * piece / rate
        samples = math.ceil(horizon * rate) + 1
        signal = signal_at(scenario, np.arange(samples) / rate)
        self.is_in_pieces = is_in_pieces(scenario, sampling)
        start = -rig.controller.delay if scenario.input == "disturbance" else 0.0
        judged_from: Indices = np.zeros(runs, np.int64)
        self._first_samples = judged_from
        if self.is_in_pieces:
            pieces = numbers_of_pieces(scenario, given, settling_limit, piece / rate, horizon, runs)
            judged_from = piece * pieces
            self._first_samples = np.maximum(judged_from - warm_up, 0)
            samples = warm_up + piece
        index = self._first_samples + np.arange(samples)[:, None]
        self.time = start + index / rate
        self.is_judged = (index >= judged_from) & (index < signal.size)
        entry = entry_of(scenario.input)
        self.reference = entry[0] * signal[np.minimum(index, signal.size - 1)]
        self.final_error = final_errors(loop.model_case, scenario)(gains)

        plant, tables = rig.held_plant, rig.tables
        self._lag = plant.lag
        self._element = [for_each_run(part) for part in (tables.element, tables.D, tables.wait)]
        self._skips_zero = tables.skips_zero
        noise = [draw.noise_source().standard_normal(samples) for draw in draws]
        self._batch = Batch(
            plant.A,
            plant.B,
            plant.C,
            gains,
            signal,
            np.zeros(2 * runs),
            entry,
            draws[0].sensor.noise * np.column_stack(noise),
            draws[0].sensor.quantum,
        )
        self._initial = self._states_as_given()

    def run(self, filter: Block, trigger: Block | None = None) -> tuple[Floats, Floats]:
        """The error and the actuator with F and F⁻¹ in the loop, and a further factor on C_s.

        The next run on this thread overwrites them.
        """
        from synth.requirements.estimates.batch_kernel import BatchState

        sos, factor = (_sections(self._rule, block) for block in (filter, trigger))
        pre, own_trigger, parallel, post = self._stages
        parts = [pre, sos, own_trigger, factor, parallel, inverted(sos), post]
        ends = np.cumsum(list(map(len, parts)))[[1, 3, 4, 6]]
        # The designed sections start at rest.
        is_given = np.repeat([True, False, True, False, True, False, True], list(map(len, parts)))
        state = BatchState(*map(np.copy, self._initial))
        state = state._replace(sections=np.zeros((is_given.size, 2, BATCH_SIZE)))
        state.sections[is_given] = self._initial.sections
        return self._advance(
            np.concatenate(parts), ends, state, self._first_samples, len(self.time)
        )

    def _advance(
        self, sos: Floats, ends: Indices, state: "BatchState", first_samples: Indices, samples: int
    ) -> tuple[Floats, Floats]:
        from synth.requirements.estimates.batch_kernel import BatchControllers

        matrix, D, wait = self._element
        controllers = BatchControllers(for_each_run(sos), ends, matrix, D, wait, self._skips_zero)
        return advance(self._batch, controllers, state, first_samples, samples)

    def _states_as_given(self) -> "BatchState":
        """The state of the loop as given at the first sample of each run."""
        runs = self._first_samples.size
        sos, ends = np.concatenate(self._stages), np.cumsum([len(rows) for rows in self._stages])
        orders = self._batch.plant_B.size, self._lag, len(self._element[0]), len(sos)
        state, found = at_rest(*orders), at_rest(*orders)
        done = 0
        for run in np.argsort(self._first_samples).tolist():
            while (left := self._first_samples[run] - done) > 0:
                samples = min(left, _SAMPLES_AT_ONCE)
                self._advance(sos, ends, state, np.full(runs, done), samples)
                done += samples
            for target, source in zip(found, state, strict=True):
                target[..., run] = source[..., run]
        return found


def at_rest(plant: int, lag: int, element: int, sections: int) -> "BatchState":
    """The state at rest, for these orders of the plant and the element, and so many sections."""
    from synth.requirements.estimates.batch_kernel import BatchState

    shapes = (plant,), (lag + 1,), (element,), (2,), (2,), (sections, 2)
    return BatchState(*(np.zeros((*shape, BATCH_SIZE)) for shape in shapes))


def advance(
    batch: "Batch",
    controllers: "BatchControllers",
    state: "BatchState",
    first_samples: Indices,
    samples: int,
) -> tuple[Floats, Floats]:
    """The error and the actuator by sample and run, from `state` on. That moves on too.

    The next call on this thread overwrites the two arrays.
    """
    from synth.requirements.estimates.batch_kernel import RUNS, WORK_SIZE, run_batch

    stop_if_cancelled()
    assert first_samples.size == batch.gains.size == controllers.wait.size == RUNS
    if len(getattr(_outputs, "memory", ())) <= 2 * samples:
        _outputs.memory = np.empty((2 * samples + 1, RUNS))
    error, actuator = _outputs.memory[: 2 * samples].reshape(2, samples, RUNS)
    scratch = np.zeros((max(len(state.plant), len(state.element)), RUNS))
    controllers = controllers._replace(sos=controllers.sos.reshape(-1, 6 * RUNS))
    end_to_end = state._replace(
        trigger=state.trigger.ravel(),
        phasor=state.phasor.ravel(),
        sections=state.sections.reshape(-1, 2 * RUNS),
    )
    work = np.zeros(WORK_SIZE)
    run_batch(batch, controllers, end_to_end, first_samples, work, scratch, error, actuator)
    state.delay_line[:] = np.roll(state.delay_line, -samples, axis=0)
    return error, actuator


def slowed(sampling: Sampling, case: Case) -> Sampling:
    """`sampling`, or a lower rate at which to search if it is very high."""
    if sampling.samples_a_period <= _MOST_SAMPLES_A_PERIOD:
        return sampling
    slower = replace(sampling, rule=Tustin(_MOST_SAMPLES_A_PERIOD * sampling.crossover_hz))
    needs_own_rate = replace(slower, is_assumed=True).refusal(case)
    return sampling if needs_own_rate else slower


def entry_of(input: ScenarioInput) -> Floats:
    """The share of a signal at this `input` in the reference, the force and the reading."""
    return np.array([input == name for name in _INPUTS], float)


def for_each_run(values: Floats | float) -> Floats:
    """The same `values` for each run, along a new last axis."""
    return np.repeat(np.asarray(values, float)[..., None], BATCH_SIZE, axis=-1)


@lru_cache(16)  # the batches of all scenarios and plants ask for the same block
def _sections(rule: Tustin, block: Block | None) -> Floats:
    return rule.sections(block) if block and block.roots.size else np.empty((0, 6))


def numbers_of_pieces(
    scenario: Scenario,
    given: Trace,
    settling_limit: float | None,
    length: float,
    horizon: float,
    count: int,
) -> Indices:
    """The numbers of `count` pieces of this `length` in seconds. Some may come more than once.

    After a signal that comes to rest, they include those where the response as given is largest,
    and several draws of those that follow the `settling_limit`. The others are spread evenly.
    """
    if not scenario.settles:
        last = math.floor(horizon / length) - 1
        first = max(last + 1 - math.ceil(signal_time(scenario) / length), 0)
        return np.linspace(first, last, count).round().astype(np.int64)
    chosen = []
    for values in (given.error, given.actuator):
        if values is not None:
            largest_first = (given.time[np.argsort(-abs(values))] // length).clip(0).tolist()
            chosen += list(dict.fromkeys(largest_first))[: count // 8]
    if settling_limit is not None:
        chosen += [settling_limit // length + later for later in (0, 0, 0, 1)] * (count // 8)
    evenly = np.linspace(0, rest_time(scenario) // length + 1, count - len(chosen)).round()
    return np.minimum([*chosen, *evenly], horizon // length).astype(np.int64)
