"""A sampled controller around a continuous plant, run one sample at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Complexes, Floats
from synth.controller.cascades import in_samples
from synth.controller.controller import Controller, Precision
from synth.errors import InputError
from synth.linear.block import Block
from synth.linear.statespace import System, realised
from synth.loop.reset import resolvent
from synth.runtime.threads import lazy, stop_if_cancelled
from synth.simulation.draws import NOMINAL, Draw
from synth.simulation.settling import slowest_time_constant

if TYPE_CHECKING:
    from synth.controller.kernel import HeldPlant, Tables

_RUNAWAY = 1e6  # times the size of the inputs
# Ctrl-C cannot interrupt the kernel, and so many samples stay in the processor's cache.
_SAMPLES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Signals:
    """What acts on the loop at each sample; a number stands for a constant.

    `force` is added to the plant's input and held like it; the others are in the units of y.
    `displacement` is added to y itself, and `noise` to its measurement.
    """

    reference: Floats | float = 0.0
    displacement: Floats | float = 0.0
    noise: Floats | float = 0.0
    force: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Recording:
    """r − y and the controller's output, cut short where the loop diverged.

    `crossings` are the trigger's zeros in samples, interpolated; each reset came at the next one.
    """

    error: Floats
    actuator: Floats
    crossings: Floats


@dataclass(frozen=True, eq=False)
class Rig:
    """The sampled loop. The plant's delay and the controller's act after the hold, exactly.

    If their sum is negative it counts as zero, unless the plant `may_lead` by that much.
    """

    controller: Controller
    plant: Block
    precision: Precision = np.float64
    may_lead: bool = False

    @property
    def sample_rate(self) -> float:
        return self.controller.sample_rate

    @lazy
    def held_plant(self) -> "HeldPlant":
        """The exact samples of the plant behind the hold. Its last state is the previous input."""
        from scipy.linalg import expm

        from synth.controller import kernel

        plant, delay = realised(self.plant, "plant"), self.plant.delay + self.controller.delay
        lag, fraction = in_samples(delay, self.sample_rate)
        rates = np.pad(np.column_stack([plant.A, plant.B]), ((0, 1), (0, 0))) / self.sample_rate
        with np.errstate(all="ignore"):
            advance, by_new_input = expm(rates), expm(rates * (1 - fraction))[:, -1]
        if not np.isfinite(advance).all():
            raise InputError(
                f"At {self.sample_rate:.4g} Hz the unstable plant runs away within one sample; "
                "give a higher sample rate."
            )
        advance[:, -1] -= by_new_input
        output = np.append(plant.C, plant.D)
        if self.may_lead and delay < 0:
            # The output is read that much later. The new input is not known yet, and would hardly
            # move a plant with this delay, so the previous one is used instead.
            output = output @ expm(rates * (-delay * self.sample_rate))
        return kernel.HeldPlant(advance, by_new_input.copy(), output, lag)

    def open_loop(self, hz: Floats) -> Complexes:
        """The response of the sampled loop without resets, at frequencies below Nyquist."""
        z = np.exp(2j * np.pi * hz / self.sample_rate)
        controller, (A, B, C, lag) = self.controller.without_resets(), self.held_plant
        # In powers of z − 1, so that the poles near 1 keep their digits.
        delta, plant = np.expm1(2j * np.pi * hz / self.sample_rate), System(A, B, C, 0.0)
        response = z**-lag
        for part in (controller, plant):
            states = resolvent(part.A - np.eye(part.order), part.B, delta)
            response = response * (states @ part.C + part.D)
        return response

    def closed_with(self, controller: System) -> Floats:
        """The state matrix of the closed loop, on the states of controller, delay and plant."""
        A, B, C, lag = self.held_plant
        loop = controller.then(_delay_line(lag)).then(System(A, B, C, 0.0))
        return loop.A - np.outer(loop.B, loop.C)

    @lazy
    def _poles(self) -> Complexes:
        """The closed-loop poles without resets, in the z-plane."""
        controller = self.controller.without_resets(self.precision)
        return np.linalg.eigvals(self.closed_with(controller)) + 0j

    @property
    def stable_without_resets(self) -> bool:
        # An integrator that the loop cannot see stays on the unit circle, and does no harm.
        return bool(abs(self._poles).max() < 1 + 1e-8)

    @property
    def time_constant(self) -> float:
        """The time constant, in samples, of the slowest transient that the loop can see."""
        exponents = np.log(np.maximum(abs(self._poles), 1e-300)) + 1j * np.angle(self._poles)
        return slowest_time_constant(exponents[abs(exponents) > 1e-8])

    @lazy
    def tables(self) -> "Tables":
        return self.controller.tables(self.precision)

    @lazy
    def compliance(self) -> float:
        """The plant's gain over a thousand samples: the scale of y under a unit force."""
        return float(abs(self.plant((1 + 1j) * 1e-3 * self.sample_rate)))

    def run(self, signals: Signals, draw: Draw = NOMINAL) -> Recording:
        """The response from rest. The element resets where its trigger reaches or passes zero."""
        return Recorder(self, draw).extend(signals)


class Recorder:
    """One run of a rig from rest, which can be continued with more of its signals."""

    def __init__(self, rig: Rig, draw: Draw) -> None:
        from synth.controller import kernel

        self.rig, self.sensor = rig, draw.sensor
        self._plant = rig.held_plant._replace(B=draw.gain * rig.held_plant.B)
        self.recording = Recording(np.empty(0), np.empty(0), np.empty(0))
        self._random = draw.noise_source() if draw.sensor.noise else None
        self._memory = kernel.cleared(rig.controller.winding.size, rig.precision)
        self._plant_state = np.zeros((2, rig.held_plant.B.size))
        self._reading = np.zeros(1, rig.precision)
        self._runaway = 0.0
        # The kernel's inputs and outputs in the last samples, which are still within the delay.
        self._past_inputs = np.zeros((4, rig.held_plant.lag))
        self._past_outputs = np.zeros((3, rig.held_plant.lag))

    def extend(self, signals: Signals) -> Recording:
        """Run through these further samples, and return the whole recording."""
        rig, old = self.rig, self.recording
        rows = signals.reference, signals.displacement, signals.noise, signals.force
        *in_y, force = map(_largest_size, rows)
        size = max(in_y) + self.sensor.noise + self.sensor.quantum + force * rig.compliance
        self._runaway = max(self._runaway, _RUNAWAY * size)

        done, count = old.error.size, max(np.size(row) for row in rows)
        error, actuator = np.empty((2, done + count))
        error[:done], actuator[:done], crossings = old.error, old.actuator, [old.crossings]
        has_resets = np.any(rig.controller.element.gamma != 1)
        for first in range(0, count, _SAMPLES_AT_ONCE):
            stop_if_cancelled()
            piece = slice(first, min(first + _SAMPLES_AT_ONCE, count))
            outputs = self._run(rows, piece)
            end = done + outputs.shape[1]
            error[done:end], actuator[done:end], since_crossing = outputs
            resets = np.flatnonzero(~np.isnan(since_crossing) & has_resets)
            crossings.append(done + resets - since_crossing[resets])
            done = end
            if outputs.shape[1] < piece.stop - piece.start:  # it diverges
                break
        self.recording = Recording(error[:done], actuator[:done], np.concatenate(crossings))
        return self.recording

    def _run(self, rows: Sequence[Floats | float], piece: slice) -> Floats:
        """The kernel's outputs for one piece of the signals, cut short where the loop diverges."""
        from synth.controller import kernel

        lag = self._plant.lag
        end = lag + piece.stop - piece.start
        inputs, outputs = np.empty((4, end)), np.empty((3, end))
        inputs[:, :lag], outputs[:, :lag] = self._past_inputs, self._past_outputs
        outputs[2, lag:] = np.nan
        for target, row in zip(inputs, rows, strict=True):
            target[lag:] = row[piece] if isinstance(row, np.ndarray) else row
        if self._random:
            inputs[2, lag:] += self.sensor.noise * self._random.standard_normal(end - lag)
        loop = self.rig.tables, self._memory, self._plant, self._plant_state, self._reading
        quantum = self.sensor.quantum
        reached = kernel.close_loop(*loop, lag, end, inputs, quantum, self._runaway, outputs)
        self._past_inputs = inputs[:, reached - lag : reached]
        self._past_outputs = outputs[:, reached - lag : reached]
        return outputs[:, lag:reached]

    def force_reset(self) -> None:
        """Reset the element now, whatever its trigger is."""
        from synth.controller import kernel

        controller = self.rig.controller
        first = 2 * len(controller.rows)
        self._memory[kernel.STATE, first : controller.winding.size] *= controller.element.gamma


def _largest_size(signal: Floats | float) -> float:
    return float(
        max(signal.max(), -signal.min()) if isinstance(signal, np.ndarray) else abs(signal)
    )


def _delay_line(samples: int) -> System:
    """A shift register."""
    taps = np.eye(samples + 1)[-1]
    return System(np.eye(samples, k=-1), np.eye(1, samples)[0], taps[1:], float(taps[0]))
