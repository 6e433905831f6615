"""The loop between resets as one linear system, opened at its delay."""

import math
from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.linear.block import Block, from_polynomials
from synth.linear.statespace import System, realised
from synth.loop.case import Case
from synth.loop.scenario import ScenarioInput
from synth.simulation.outcome import CannotSimulate


@dataclass(frozen=True, eq=False)
class Equations:
    """The state equations (`rates`) and output equations of the loop, as rows of matrices.

    The columns are the states (the reset element's first), the input, and the delayed output.
    `outputs` are the error, the actuator, the trigger, and y before its delay. `states` names the
    part that each state belongs to.
    """

    rates: Floats
    outputs: Floats
    states: tuple[str, ...]

    @property
    def poles(self) -> Complexes:
        return np.linalg.eigvals(self.rates[:, :-2]) + 0j


def equations(case: Case, plant: Block, input: ScenarioInput) -> Equations:
    """The equations of the loop around `plant`. If that has no delay, the loop is closed."""
    reset = case.reset
    element = System(reset.A, reset.B, reset.C, reset.D)
    if not case.resets:  # `* 1` cancels common roots, so no placeholder state is left
        element = realised(reset.base_linear * 1, "reset")
    post, plant_system, drive = _post_and_plant(case.post, plant, case.span[1])
    # An improper trigger filter can run only together with pre.
    behind_pre = case.trigger.relative_degree >= 0
    trigger = case.trigger if behind_pre else case.pre * case.trigger
    systems = {
        "element": element,
        "pre": realised(case.pre, "pre"),
        "parallel": realised(case.parallel, "parallel"),
        "trigger": realised(trigger, "trigger"),
        "post": post,
        "plant": plant_system,
    }
    if input == "error":
        assert case.linear is not None
        systems["linear"] = realised(case.linear, "linear")
    ends = np.cumsum([system.order for system in systems.values()])
    slices = {
        name: slice(end - systems[name].order, end) for name, end in zip(systems, ends, strict=True)
    }
    rates = np.zeros((ends[-1], ends[-1] + 2))

    def through(name: str, source: Floats) -> Floats:
        """Connect `source` to the input of the named system, and return its output."""
        system, states = systems[name], slices[name]
        rates[states, states] += system.A
        rates[states] += np.outer(system.B, source)
        output = system.D * source
        output[states] += system.C
        return output

    signal, delayed = np.eye(ends[-1] + 2)[-2:]
    zero = np.zeros_like(signal)
    error = (signal if input in ("reference", "error") else zero) - delayed
    sensed = error - signal if input == "noise" else error
    inner = through("pre", sensed)
    actuator = through("post", through("element", inner) + through("parallel", inner))
    force = signal if input == "disturbance" else zero
    if input == "error":
        force = -through("linear", signal)
    y = through("plant", force) + drive.D * actuator
    rates[slices["plant"]] += np.outer(drive.B, actuator)
    trigger_row = through("trigger", inner if behind_pre else sensed)
    rows = np.vstack([rates, error, actuator, trigger_row, y])
    if not plant.delay:
        if abs(1 - y[-1]) < 1e-9:
            raise CannotSimulate("the loop gain tends to −1 at high frequency; add a lowpass")
        rows += np.outer(rows[:, -1], (y - delayed) / (1 - y[-1]))
    states = tuple(name for name, system in systems.items() for _ in range(system.order))
    return Equations(rows[:-4], rows[-4:], states)


def with_pade(plant: Block, order: int) -> Block:
    """`plant` with Padé's all-pass in place of its delay."""
    if not plant.delay:
        return plant
    terms = [math.comb(order, k) / math.perm(2 * order, k) for k in range(order, -1, -1)]
    poles = from_polynomials([1], terms).poles / plant.delay
    zeros = np.append(plant.zeros, -poles)
    return Block(zeros, np.append(plant.poles, poles), plant.gain * (-1) ** order)


def _post_and_plant(post: Block, plant: Block, top_hz: float) -> tuple[System, System, System]:
    """State-space forms of post, of the plant, and of the plant as post's output drives it.

    An improper post gets poles that make it proper, and the plant's drive the zeros that undo them:
    (s + a) · C(sI − A)⁻¹B is C(sI − A)⁻¹(A + aI)B + CB. So the plant's states exist only once.
    """
    system = drive = realised(plant, "plant")
    corner = float(abs(post.zeros).max(initial=0)) or top_hz
    for _ in range(-post.relative_degree):
        post = Block(post.zeros, np.append(post.poles, -corner), post.gain)
        new_b = drive.A @ drive.B + corner * drive.B
        drive = System(drive.A, new_b, drive.C, float(drive.C @ drive.B))
    return realised(post, "post"), system, drive
