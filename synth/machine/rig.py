"""A sampled controller around a continuous plant, run one sample at a time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.arrays import Floats
from synth.machine.controller import Controller
from synth.machine.systems import behind_hold, delay_line, in_samples
from synth.model.block import Block
from synth.model.statespace import realised

_RUNAWAY = 1e6


@dataclass(frozen=True, eq=False)
class Signals:
    """What acts on the loop at each sample, in the units of y; `quantum` is the encoder's step."""

    reference: Floats
    disturbance: Floats
    noise: Floats
    quantum: float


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

    def __init__(self, controller: Controller, plant: Block, sample_rate: float) -> None:
        self.controller = controller
        self._lag, fraction = in_samples(plant.delay + controller.delay, sample_rate)
        self._plant = behind_hold(realised(plant, "plant"), sample_rate, fraction)

    @cached_property
    def _radii(self) -> Floats:
        """The size of each closed-loop pole without resets."""
        plant, flow = delay_line(self._lag).then(self._plant), self.controller.flow
        own, from_error = flow[:, :-1], -np.outer(flow[:, -1], plant.C)
        closed = np.block([
            [own[:-1], from_error[:-1]],
            [np.outer(plant.B, own[-1]), plant.A + np.outer(plant.B, from_error[-1])],
        ])  # fmt: skip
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
        flow, jump, trigger = self.controller.flow, self.controller.jump, self.controller.trigger
        held, quantum, lag = self._plant, signals.quantum, self._lag
        advance = np.column_stack([held.A, held.B])
        advance = np.vstack([advance, held.C @ advance])
        # The last entry of each carries its input into a product, and its output out of it.
        inner, outer = np.zeros(len(flow)), np.zeros(len(advance))
        columns = np.array([signals.reference, signals.disturbance, signals.noise])
        limit = _RUNAWAY * (abs(columns).max() + quantum)
        errors, outputs, crossings, before = [], [0.0] * lag, [], 0.0
        for sample, (reference, disturbance, noise) in enumerate(columns.T.tolist()):
            position = outer.item(-1) + disturbance
            if not abs(position) < limit:
                break
            sensed = position + noise
            if quantum:
                sensed -= math.remainder(sensed, quantum)
            inner[-1] = reference - sensed
            now = float(trigger.dot(inner))
            if before > 0 >= now or before < 0 <= now:
                crossings.append(sample - now / (now - before))
                inner = jump.dot(inner)
            else:
                inner = flow.dot(inner)
            before = now
            errors.append(reference - position)
            outputs.append(inner.item(-1))
            outer[-1] = outputs[sample]
            outer = advance.dot(outer)
        return Recording(np.array(errors), np.array(outputs[lag:]), np.array(crossings))
