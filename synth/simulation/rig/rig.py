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
    from synth.controller.kernel import HeldPlant, RigInputs, Tables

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
        return Recorder(self, [draw]).extend(signals)[0]


class Recorder:
    """Runs of a rig from rest, which can be continued with more of their signals.

    There is one for each of the `draws`, which have the same sensor.
    """

    def __init__(self, rig: Rig, draws: Sequence[Draw]) -> None:
        from synth.controller import kernel

        self.rig, self.sensor = rig, draws[0].sensor
        self._random = [draw.noise_source() for draw in draws] if self.sensor.noise else []
        plant, count = rig.held_plant, len(draws)
        at_rest = kernel.cleared(rig.controller.winding.size, rig.precision)
        self._runs = kernel.Runs(
            drive=np.outer([draw.gain for draw in draws], plant.B),
            memory=np.repeat(at_rest[None], count, axis=0),
            plant_state=np.zeros((count, 2, plant.B.size)),
            reading=np.zeros(1, rig.precision),
            lengths=np.zeros(count, np.int64),
            error=np.empty((count, 0)),
            actuator=np.empty((count, 0)),
            crossings=np.empty((count, 0)),
            resets=np.zeros(count, np.int64),
        )
        self._crossings: list[list[Floats]] = [[np.empty(0)] for _ in draws]
        self._force_in_delay = np.zeros(plant.lag)
        self._runaway = 0.0

    @property
    def recordings(self) -> list[Recording]:
        runs = self._runs
        rows = zip(runs.lengths.tolist(), runs.error, runs.actuator, self._crossings, strict=True)
        return [
            Recording(error[:length], actuator[:length], np.concatenate(crossings))
            for length, error, actuator, crossings in rows
        ]

    def extend(self, signals: Signals) -> list[Recording]:
        """Run through these further samples, and return the whole recordings."""
        from synth.controller import kernel

        rig, (count, done) = self.rig, self._runs.error.shape
        rows = signals.reference, signals.displacement, signals.noise, signals.force
        *in_y, force = map(_largest_size, rows)
        size = max(in_y) + self.sensor.noise + self.sensor.quantum + force * rig.compliance
        self._runaway = max(self._runaway, _RUNAWAY * size)

        samples = max(np.size(row) for row in rows)
        error, actuator = np.empty((2, count, done + samples))
        error[:, :done], actuator[:, :done] = self._runs.error, self._runs.actuator
        room = np.empty((count, min(samples, _SAMPLES_AT_ONCE)))
        runs = self._runs = self._runs._replace(error=error, actuator=actuator, crossings=room)
        has_resets = np.any(rig.controller.element.gamma != 1)
        for first in range(0, samples, _SAMPLES_AT_ONCE):
            if runs.lengths.max() < done + first:  # all have diverged
                break
            stop_if_cancelled()
            inputs = self._inputs(rows, slice(first, min(first + _SAMPLES_AT_ONCE, samples)))
            runs.resets[:] = 0
            kernel.close_loop(rig.tables, rig.held_plant, inputs, runs, done + first, self._runaway)
            for run in np.flatnonzero(runs.resets).tolist() if has_resets else ():
                self._crossings[run].append(room[run, : runs.resets[run]].copy())
        return self.recordings

    def _inputs(self, rows: Sequence[Floats | float], piece: slice) -> "RigInputs":
        """The next `piece` of the signals in `rows`, as the kernel takes it."""
        from synth.controller.kernel import RigInputs

        samples = piece.stop - piece.start
        reference, displacement, own_noise, force = pieces = np.empty((4, samples))
        for target, row in zip(pieces, rows, strict=True):
            target[:] = row[piece] if isinstance(row, np.ndarray) else row
        late_force = np.concatenate([self._force_in_delay, force])
        self._force_in_delay = late_force[samples:]
        noise = np.zeros((self._runs.lengths.size, samples))
        for run, random in enumerate(self._random):
            random.standard_normal(out=noise[run])
        noise *= self.sensor.noise
        noise += own_noise
        return RigInputs(reference, displacement, late_force, noise, float(self.sensor.quantum))

    def force_reset(self) -> None:
        """Reset the element now, whatever its trigger is."""
        from synth.controller import kernel

        controller = self.rig.controller
        states = slice(2 * len(controller.rows), controller.winding.size)
        self._runs.memory[:, kernel.STATE, states] *= controller.element.gamma


def _largest_size(signal: Floats | float) -> float:
    return float(
        max(signal.max(), -signal.min()) if isinstance(signal, np.ndarray) else abs(signal)
    )


def _delay_line(samples: int) -> System:
    """A shift register."""
    taps = np.eye(samples + 1)[-1]
    return System(np.eye(samples, k=-1), np.eye(1, samples)[0], taps[1:], float(taps[0]))
