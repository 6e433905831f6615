"""The sampled controller as two matrices: one for an ordinary sample, and one for a reset."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.machine.systems import by_tustin, delay_line, in_samples
from synth.model.block import Block
from synth.model.case import Case
from synth.model.statespace import System, realised


@dataclass(frozen=True, eq=False)
class Controller:
    """`flow` and `jump` take [state, error] to [next state, output]; `trigger`, to the trigger.

    `delay` is that of the blocks in series, in seconds. It commutes with the rest, so the plant
    takes it over and applies it exactly.
    """

    flow: Floats
    jump: Floats
    trigger: Floats
    delay: float


def linear_controller(block: Block, sample_rate: float) -> Controller:
    system = by_tustin(realised(block, "linear"), sample_rate)
    matrix = np.vstack([np.column_stack([system.A, system.B]), np.append(system.C, system.D)])
    return Controller(matrix, matrix, np.zeros(system.order + 1), block.delay)


def reset_controller(case: Case, sample_rate: float) -> Controller:
    def sampled(role: str) -> System:
        return by_tustin(realised(getattr(case, role), role), sample_rate)

    pre, post, reset = sampled("pre"), sampled("post"), case.reset
    trigger, parallel = (
        sampled(role).then(delay_line(*in_samples(getattr(case, role).delay, sample_rate)))
        for role in ("trigger", "parallel")
    )
    element = System(reset.A, reset.B, reset.C, reset.D)
    # Every signal is a row of weights on [state, error].
    ends = np.cumsum([part.order for part in (pre, trigger, element, parallel, post)])
    of_pre, of_trigger, of_element, of_parallel, of_post, error = np.split(
        np.eye(ends[-1] + 1), ends
    )
    next_pre, shaped = _sample(pre, of_pre, error[0])
    next_trigger, triggering = _sample(trigger, of_trigger, shaped)
    next_parallel, beside = _sample(parallel, of_parallel, shaped)

    def matrix(keep: Floats | float) -> Floats:
        next_element, own = _sample(by_tustin(element, sample_rate, keep), of_element, shaped)
        next_post, output = _sample(post, of_post, own + beside)
        return np.vstack([next_pre, next_trigger, next_element, next_parallel, next_post, output])

    delay = case.pre.delay + case.post.delay
    return Controller(matrix(1.0), matrix(reset.gamma), triggering, delay)


def _sample(system: System, state: Floats, input: Floats) -> tuple[Floats, Floats]:
    """The next state and the output."""
    return system.A @ state + np.outer(system.B, input), system.C @ state + system.D * input
