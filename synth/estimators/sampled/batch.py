"""The loop as given, sampled, in which a search makes 32 runs at once.

Each run has its own inputs. It may have its own candidate too, which is what is added to the
controller: F and F⁻¹ or a factor on the trigger for `design`, and a whole factor for `tune`.
"""

import math
import threading
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from synth.arrays import Floats, Indices
from synth.controller.biquads import Tustin
from synth.controller.cascades import direct_rows
from synth.loop.case import Case
from synth.loop.scenario import ScenarioInput
from synth.runtime.threads import lazy, stop_if_cancelled
from synth.simulation.rig.sampling import Sampling

if TYPE_CHECKING:
    from synth.estimators.sampled.kernel import BatchState

BATCH_SIZE = 32
# A faster machine is searched on at this many samples in a period of the crossover.
_MOST_SAMPLES_A_PERIOD = 500
_SAMPLES_AT_ONCE = 2**14
_CACHE_LINE = 64  # bytes
_STAGES = ("pre", "trigger", "parallel", "post")
# The share of each kind of input in the reference, the force and the sensor's reading.
_ENTRIES = {
    "reference": (1, 0, 0),
    "disturbance": (0, 1, 0),
    "noise": (0, 0, 1),
    "error": (1, 0, 0),
}
NO_SECTIONS = np.empty((0, 6, 1))
# Each thread keeps the memory of its outputs, since new memory takes as long as the run itself.
_outputs = threading.local()


class BatchElement(NamedTuple):
    """A reset element as the kernel takes it. `wait` is the dwell in samples, less one."""

    matrix: Floats
    D: Floats
    wait: Floats
    skips_zero: bool


class Additions(NamedTuple):
    """What candidates add to the controller. The last axis has one entry, or one for each run.

    There are SciPy's sections `before` the element, in its `trigger`, and `after` it. An `element`
    replaces the loop's own.
    """

    before: Floats = NO_SECTIONS
    trigger: Floats = NO_SECTIONS
    after: Floats = NO_SECTIONS
    element: BatchElement | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """What acts on each run of a batch. A number stands for the same value in all runs.

    Each run starts at its own one of the `first_samples` of `signal`, and gets a unit sine of `hz`
    on top, from `phase` in radians on. `noise` is by sample, and by run unless it has one column.
    A `dwell` in seconds replaces the candidates' own: throughout, or for so many samples of a
    `lead_in` before the run. The loop as given starts in the `state`, or else at rest. A logged
    error has a `force` for each sample of its signal.
    """

    signal: Floats | None = None
    force: Floats | None = None
    first_samples: Indices | int = 0
    input: ScenarioInput = "reference"
    hz: Floats | float = 0.0
    phase: Floats | float = 0.0
    dwell: Floats | None = None
    lead_in: int = 0
    noise: Floats | None = None
    quantum: float = 0.0
    gains: Floats | float = 1.0
    state: "BatchState | None" = None


class BatchLoop:
    """The loop of `case`. A measured plant runs as the model that suits the loop `fitted_for`."""

    def __init__(self, case: Case, sampling: Sampling, fitted_for: Case | None = None) -> None:
        self.case, self.sampling = case, slowed(sampling, case)
        self.rate, self.period = self.sampling.sample_rate, self.sampling.samples_a_period
        self._loop = loop = self.sampling.loop(case, ["given"])
        self.plant = self.sampling.loop(fitted_for, ["given"]).plant if fitted_for else loop.plant
        self.rig = replace(loop.rigs["given"], plant=self.plant.model)
        self.model_case = replace(loop.model_case, plant=self.plant.model)
        stages, tables = self.rig.controller.stages, self.rig.tables
        self._stages = [direct_rows(stages[role])[..., None] for role in _STAGES]
        self._element = BatchElement(
            tables.element[..., None], _per_run(tables.D), _per_run(tables.wait), tables.skips_zero
        )

    @lazy
    def transient(self) -> float:
        """The samples that the loop as given needs to reach a steady state."""
        return self._loop.transient(["given"])

    def samples(self, periods: float) -> int:
        """The number of samples in so many periods of the crossover as given."""
        return math.ceil(periods * self.period)

    def run(self, additions: Additions, inputs: Inputs, samples: int) -> tuple[Floats, Floats]:
        """The error and the actuator by sample and run. This thread's next run overwrites them."""
        state = self._start(additions, inputs)
        if inputs.dwell is not None:
            element = (additions.element or self._element)._replace(wait=inputs.dwell * self.rate)
            forced = additions._replace(element=element)
            self._advance(forced, inputs, state, inputs.lead_in)
            additions = additions if inputs.lead_in else forced
        return self._advance(additions, inputs, state, samples)

    def state_as_given(self, inputs: Inputs) -> "BatchState":
        """The state of the loop as given at the first sample of each run, from rest at sample 0."""
        first_samples, done = _per_run(inputs.first_samples), 0
        state, found = self._start(Additions(), inputs), self._start(Additions(), inputs)
        for run in np.argsort(first_samples).tolist():
            while (samples := min(first_samples[run] - done, _SAMPLES_AT_ONCE)) > 0:
                self._advance(Additions(), replace(inputs, first_samples=done), state, samples)
                done += samples
            for target, source in zip(found, state, strict=True):
                target[..., run] = source[..., run]
        return found

    def _sections(self, additions: Additions) -> list[Floats]:
        """All sections in the kernel's order. Every second entry is of the loop as given."""
        pre, trigger, parallel, post = self._stages
        return [pre, additions.before, trigger, additions.trigger, parallel, additions.after, post]

    def _start(self, additions: Additions, inputs: Inputs) -> "BatchState":
        from synth.estimators.sampled.kernel import BatchState

        plant, counts = self.rig.held_plant, [len(part) for part in self._sections(additions)]
        if inputs.state is None:
            element = len((additions.element or self._element).matrix)
            shapes = (plant.B.size,), (plant.lag + 1,), (element,), (2,), (2,), (sum(counts), 2)
            state = BatchState(*(_aligned_zeros(*shape) for shape in shapes))
        else:  # the added sections start at rest
            state = BatchState(*map(_aligned, inputs.state))
            state = state._replace(sections=_aligned_zeros(sum(counts), 2))
            state.sections[np.repeat(np.arange(len(counts)) % 2 == 0, counts)] = (
                inputs.state.sections
            )
        state.phasor[0], state.phasor[1] = np.cos(inputs.phase), np.sin(inputs.phase)
        return state

    def _advance(
        self, additions: Additions, inputs: Inputs, state: "BatchState", samples: int
    ) -> tuple[Floats, Floats]:
        """Run the kernel from `state` on, which moves on too."""
        from synth.estimators.sampled import kernel

        stop_if_cancelled()
        parts, element = self._sections(additions), additions.element or self._element
        sos = _aligned(np.concatenate([_per_run(part) for part in parts if len(part)]))
        controllers = kernel.BatchControllers(
            sos.reshape(-1, 6 * BATCH_SIZE),
            np.cumsum([0, *map(len, parts)])[[0, 2, 4, 5, 7]],
            _aligned(element.matrix),
            _per_run(element.D),
            _per_run(element.wait),
            element.skips_zero,
        )
        plant, angle = self.rig.held_plant, _per_run(2 * np.pi * inputs.hz / self.rate)
        batch = kernel.Batch(
            plant.A,
            plant.B,
            plant.C,
            _per_run(inputs.gains),
            np.empty(0) if inputs.signal is None else inputs.signal,
            np.empty(0) if inputs.force is None else inputs.force,
            np.append(np.cos(angle), np.sin(angle)),
            np.array(_ENTRIES[inputs.input], float),
            np.zeros((1, 1)) if inputs.noise is None else inputs.noise,
            inputs.quantum,
        )
        end_to_end = state._replace(
            trigger=state.trigger.ravel(),
            phasor=state.phasor.ravel(),
            sections=state.sections.reshape(-1, 2 * BATCH_SIZE),
        )
        if len(getattr(_outputs, "memory", ())) <= 2 * samples:
            _outputs.memory = _aligned_zeros(2 * samples + 1)
        error, actuator = _outputs.memory[: 2 * samples].reshape(2, samples, BATCH_SIZE)
        first_samples = _per_run(inputs.first_samples)
        work = _aligned_zeros(kernel.WORK_SIZE // BATCH_SIZE).ravel()
        assert first_samples.size == batch.gains.size == controllers.wait.size == kernel.RUNS
        scratch = _aligned_zeros(max(len(state.plant), len(state.element)))
        kernel.run_batch(
            batch, controllers, end_to_end, first_samples, work, scratch, error, actuator
        )
        state.delay_line[:] = np.roll(state.delay_line, -samples, axis=0)
        return error, actuator


def slowed(
    sampling: Sampling, case: Case, samples_a_period: float = _MOST_SAMPLES_A_PERIOD
) -> Sampling:
    """`sampling`, or a lower rate at which to search if it has more `samples_a_period`."""
    if sampling.samples_a_period <= samples_a_period:
        return sampling
    slower = replace(sampling, rule=Tustin(samples_a_period * sampling.crossover_hz))
    needs_own_rate = replace(slower, is_assumed=True).refusal(case)
    return sampling if needs_own_rate else slower


def _per_run(values: Floats | Indices | float) -> np.ndarray:
    """`values` with a last axis that has an entry for each run. Fewer entries are repeated."""
    values = np.atleast_1d(values)
    if (count := values.shape[-1]) == BATCH_SIZE:
        return values
    return values.take(np.arange(BATCH_SIZE) % count, axis=-1)


def _aligned_zeros(*shape: int) -> Floats:
    """Zeros with a further axis for the runs. They start on a cache line, which is much faster."""
    size = math.prod(shape) * BATCH_SIZE
    memory = np.zeros(size + _CACHE_LINE)
    first = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[first : first + size].reshape(*shape, BATCH_SIZE)


def _aligned(values: Floats) -> Floats:
    """A copy of `values` with an entry for each run, which starts on a cache line."""
    copy = _aligned_zeros(*values.shape[:-1])
    copy[:] = _per_run(values)
    return copy
