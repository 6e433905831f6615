"""The matrices of the loop around one plant: from the rig if sampled, else from the stepper.

F and F⁻¹ are left out. They cancel in the loop around the reset element, and their own modes are
stable and are not moved by a reset.
"""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block, without_delay
from synth.linear.grids import log_grid
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.stability import without_resets
from synth.simulation.fitting import fitted_model
from synth.simulation.outcome import CannotSimulate
from synth.simulation.rig.sampling import Sampling
from synth.simulation.runnable import runnable
from synth.simulation.stepper.equations import equations, with_pade
from synth.verification.stability.conditions import HybridLoop

# Padé's all-pass gets the lowest order that has this error in phase wherever |L| is this high.
PADE_ERROR_DEG, _NOTABLE_GAIN = 1.0, 0.03
_PADE_ORDERS = range(2, 11)


@dataclass(frozen=True)
class Pade:
    """The all-pass that stands for a delay, and up to where it is within `PADE_ERROR_DEG`."""

    order: int
    delay: float
    up_to_hz: float


@dataclass(frozen=True)
class FittedModel:
    """The model that stands for a measurement, and the range of that in Hz."""

    name: str
    order: int
    misfit: float
    band: tuple[float, float]


def sampled_matrices(case: Case, trigger: Block | None, sampling: Sampling) -> HybridLoop:
    """The exported controller around the held plant. Raises `SynthError` if it cannot run."""
    rig = sampling.loop(case, ["design"], trigger=trigger).rigs["design"]
    controller, plant = rig.controller, rig.held_plant
    A0, A1 = (rig.closed_with(controller.one_sample(resets=resets)) for resets in (False, True))
    roles = controller.state_roles[controller.in_use].tolist()
    names = [*roles, "previous trigger", *["delay"] * plant.lag, *["plant"] * plant.B.size]
    # Nothing depends on the plant's previous input if the delay is a whole number of samples.
    order = [*np.flatnonzero(A0.any(axis=0) | A1.any(axis=0)), len(roles)]
    kept, states = np.ix_(order, order), tuple(names[index] for index in order)
    dwell = controller.element.wait + 1
    return HybridLoop("sampled", A0[kept], A1[kept], dwell, states, np.ones(len(states)))


def continuous_matrices(case: Case) -> tuple[HybridLoop, Pade | None]:
    """The continuous loop with an all-pass for each delay, and the one for the longest delay.

    Raises `CannotSimulate` if it has no state-space form.
    """
    from scipy.linalg import matrix_balance

    side_blocks = case.parallel, case.trigger
    # The stepper takes no delay in these two, so they go without one until the order is known.
    parallel, trigger = map(without_delay, side_blocks)
    ready = runnable(replace(case, parallel=parallel, trigger=trigger))
    pade = _pade_for(case, max(block.delay for block in (ready.plant, *side_blocks)))
    plant, parallel, trigger = (
        with_pade(block, pade.order if pade else 0) for block in (ready.plant, *side_blocks)
    )
    system = equations(replace(ready.case, parallel=parallel, trigger=trigger), plant, "reference")
    A, names = system.rates[:, :-2], list(system.states)
    if not names:
        raise CannotSimulate("the loop has no states")
    jump = np.ones(len(A))
    if case.resets:
        jump[: case.reset.gamma.size] = case.reset.gamma
        # The trigger takes the place of the state that it depends on most, and goes last.
        _, _, row, _ = system.outputs[:, :-2]  # the error, the actuator, the trigger and y
        sizes = matrix_balance(A, permute=False)[1].diagonal()
        replaced = int(abs(row * sizes).argmax())
        A = _in_states(A, replaced, row)
        jump = np.append(np.delete(jump, replaced), 1)
        names = [*names[:replaced], *names[replaced + 1 :], "trigger"]
    loop = HybridLoop(
        "continuous", A, np.diag(jump), case.reset.dwell, tuple(names), np.ones(len(A))
    )
    return loop, pade


def fitted_model_of(case: Case) -> FittedModel | None:
    """The model that both kinds of matrices have for a measured plant; None for any other."""
    if not isinstance(plant := case.plant, Measured) or (fit := fitted_model(case)) is None:
        return None
    first, last = plant.frequency_hz[[0, -1]].tolist()
    return FittedModel(plant.name, fit.model.poles.size, fit.misfit, (first, last))


def _in_states(A: Floats, replaced: int, row: Floats) -> Floats:
    """A for the states without the `replaced` one, and with row · x as the last."""
    forward = np.vstack([np.delete(np.eye(len(A)), replaced, axis=0), row])
    recovered = np.append(-np.delete(row, replaced), 1) / row[replaced]
    return forward @ A @ np.insert(np.eye(len(A))[:-1], replaced, recovered, axis=0)


def _pade_for(case: Case, delay: float) -> Pade | None:
    if not delay:
        return None
    needed_hz = case.grid[abs(without_resets(case)(case.grid)) > _NOTABLE_GAIN].max(initial=0)
    hz, exact = log_grid(0.01 / delay, 10 / delay, 0.01), Block(delay=delay)
    for order in _PADE_ORDERS:
        error = abs(np.angle(with_pade(exact, order).at(hz) / exact.at(hz), deg=True))
        up_to_hz = float(hz[np.argmax(error > PADE_ERROR_DEG) - 1])
        if up_to_hz >= needed_hz:
            break
    return Pade(order, delay, up_to_hz)
