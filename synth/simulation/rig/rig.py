"""A sampled controller around a continuous plant, run one sample at a time."""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.controller import kernel
from synth.controller.cascades import in_samples
from synth.controller.controller import Controller, Precision
from synth.linear.block import Block
from synth.linear.statespace import System, realised
from synth.runtime.threads import lazy, stop_if_cancelled

_RUNAWAY = 1e6
_SAMPLES_AT_ONCE = 100_000  # Ctrl-C cannot interrupt the kernel


@dataclass(frozen=True, eq=False, kw_only=True)
class Signals:
    """What acts on the loop at each sample; a number stands for a constant.

    `force` is added to the plant's input and held like it; the others are in the units of y.
    `displacement` is added to y itself, and `quantum` is the encoder's step.
    """

    reference: Floats | float = 0.0
    displacement: Floats | float = 0.0
    noise: Floats | float = 0.0
    force: Floats | float = 0.0
    quantum: float = 0.0


@dataclass(frozen=True)
class Sensor:
    """The RMS of its white noise, and the encoder's step."""

    noise: float = 0.0
    quantum: float = 0.0
    seed: int = 0

    def added_to(self, signals: Signals, samples: int) -> Signals:
        if self.noise:
            white = np.random.default_rng(self.seed).standard_normal(samples)
            signals = replace(signals, noise=signals.noise + self.noise * white)
        return replace(signals, quantum=self.quantum)


@dataclass(frozen=True, eq=False)
class Recording:
    """r − y and the controller's output, cut short where the loop ran away.

    `crossings` are the trigger's zeros in samples, interpolated; each reset came at the next one.
    """

    error: Floats
    actuator: Floats
    crossings: Floats


class Rig:
    """The loop. The plant's delay and the controller's act after the hold, exactly."""

    def __init__(
        self, controller: Controller, plant: Block, precision: Precision = np.float64
    ) -> None:
        self.controller, self.plant, self.precision = controller, plant, precision
        self.sample_rate = rate = controller.sample_rate
        self._lag, fraction = in_samples(plant.delay + controller.delay, rate)
        self._held = behind_hold(realised(plant, "plant"), rate, fraction)
        self._tables = controller.tables(precision)

    @lazy
    def _radii(self) -> Floats:
        """The size of each closed-loop pole without resets."""
        loop = self.controller.without_resets(self.precision)
        loop = loop.then(delay_line(self._lag)).then(self._held)
        closed = loop.A - np.outer(loop.B, loop.C)
        return abs(np.linalg.eigvals(closed))

    @property
    def stable_without_resets(self) -> bool:
        # An integrator that the loop cannot see stays on the unit circle, and does no harm.
        return bool(self._radii.max() < 1 + 1e-8)

    @property
    def time_constant(self) -> float:
        """In samples, of the slowest transient that dies out or grows."""
        rates = abs(np.log(np.maximum(self._radii, 1e-300)))
        return float(1 / rates[rates > 1e-8].min())

    def run(self, signals: Signals) -> Recording:
        """From rest. The element resets in each sample where its trigger reaches or passes zero."""
        rows = signals.reference, signals.displacement, signals.noise, signals.force
        inputs = np.array(np.broadcast_arrays(*rows), float)
        sizes = abs(inputs).max(axis=1)
        runaway = _RUNAWAY * (sizes[:3].max() + signals.quantum + sizes[3] * self._compliance)
        plant = kernel.HeldPlant(self._held.A, self._held.B.copy(), self._held.C, self._lag)
        memory = kernel.cleared(self.controller.winding.size, self.precision)
        outputs = np.full((3, inputs.shape[1]), np.nan)
        loop = self._tables, memory, plant, np.zeros(plant.B.size)
        for first in range(0, inputs.shape[1], _SAMPLES_AT_ONCE):
            stop_if_cancelled()
            end = min(first + _SAMPLES_AT_ONCE, inputs.shape[1])
            count = kernel.close_loop(
                *loop, first, end, inputs, float(signals.quantum), runaway, outputs
            )
            if count < end:
                break
        error, actuator, earlier = outputs[:, :count]
        resets = np.flatnonzero(~np.isnan(earlier) & np.any(self.controller.element.gamma != 1))
        return Recording(error, actuator, resets - earlier[resets])

    @lazy
    def _compliance(self) -> float:
        """The plant's gain over a thousand samples: the scale of y under a unit force."""
        return float(abs(self.plant((1 + 1j) * 1e-3 * self.sample_rate)))


def behind_hold(plant: System, sample_rate: float, fraction: float) -> System:
    """The exact samples of `plant`, whose held input changes `fraction` of a sample late.

    The last state is the previous input. The output is read before the new input acts.
    """
    from scipy.linalg import expm

    generator = np.pad(np.column_stack([plant.A, plant.B]), ((0, 1), (0, 0))) / sample_rate
    advance, by_new_input = expm(generator), expm(generator * (1 - fraction))[:, -1]
    advance[:, -1] -= by_new_input
    return System(advance, by_new_input, np.append(plant.C, plant.D), 0.0)


def delay_line(samples: int) -> System:
    """A shift register."""
    taps = np.eye(samples + 1)[-1]
    return System(np.eye(samples, k=-1), np.eye(1, samples)[0], taps[1:], float(taps[0]))
