"""The attempt to prove the loop around each plant stable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from synth.arrays import Floats
from synth.errors import SynthError
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.stability import is_stable, require_rolling_off
from synth.runtime.threads import parallel_step
from synth.simulation.rig.sampling import Sampling
from synth.verification.stability.conditions import HybridLoop, Method
from synth.verification.stability.matrices import (
    FittedModel,
    Pade,
    continuous_matrices,
    fitted_model_of,
    sampled_matrices,
)
from synth.verification.stability.program import lyapunov_function

ProofStatus = Literal["proved", "not decided", "not tried"]

# A mode that decays by less than this share of the fastest rate counts as undamped.
_UNDAMPED = 1e-11
_NO_FUNCTION = (
    "No quadratic Lyapunov function was found. The loop may be stable even so, or may diverge."
)
_NOT_STABLE = "It has a mode that does not decay."
_NEEDS_RESETS = (
    "Without its resets it has a mode that does not decay. The proof does not cover such a loop."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PlantProof:
    """The loop around one plant or corner, and V = xᵀPx if that proves it stable.

    Attributes
    ----------
    plant : str
    status : {"proved", "not decided", "not tried"}
    reason : str
        Why it is not proved.
    A0, A1, dwell
        Sampled: the next state is A0 x, or A1 x at a reset, and the dwell is in samples. In
        continuous time: ẋ = A0 x, a reset gives A1 x, and the dwell is in seconds. The matrices
        are None if the loop has no such form.
    M : ndarray or None
        Sampled: xᵀMx is the previous trigger times the present one. Else it is zero.
    states, scale
        The part that each state belongs to, and the power of two by which it is multiplied. The
        last is the previous trigger if sampled, and else the trigger.
    P, a, b
        P, which is None unless proved, and the multipliers of M.
    margin : float
        The least ratio of an eigenvalue in the proof to its rounding error.
    pade, model
        The all-pass that stands for the delay, and the model that stands for a measurement.
    """

    plant: str
    status: ProofStatus = "not tried"
    reason: str = ""
    A0: Floats | None = None
    A1: Floats | None = None
    dwell: float = 0.0
    M: Floats | None = None
    states: tuple[str, ...] = ()
    scale: Floats | None = None
    P: Floats | None = None
    a: float = 0.0
    b: float = 0.0
    margin: float = 0.0
    pade: Pade | None = None
    model: FittedModel | None = None

    @property
    def proved(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        return f"<The loop with {self.plant}: {self.status}, {len(self.states)} states>"


def method_for(sampling: Sampling) -> Method:
    return "continuous" if sampling.is_assumed else "sampled"


def prove(
    cases: Sequence[Case],
    trigger: Block | None,
    sampling: Sampling,
    why_too_large: Callable[[list[int]], str | None],
) -> list[PlantProof]:
    """The outcome on each of the `cases`, with this C_s.

    `why_too_large` gets the number of states in each program. If it gives a reason, none is solved.
    """
    prepared = [_prepared(case, trigger, sampling) for case in cases]
    sizes = [len(loop.states) for _, loop in prepared if loop]
    if sizes and (reason := why_too_large(sizes)):
        return [replace(proof, reason=reason) if loop else proof for proof, loop in prepared]
    return parallel_step(lambda pair: _solved(*pair), prepared, "Proving stability")


def weakest(proofs: Sequence[PlantProof]) -> PlantProof:
    """The first of those that are furthest from a proof. Its status is that of them all."""
    return min(proofs, key=lambda each: ["not decided", "not tried", "proved"].index(each.status))


def _prepared(
    case: Case, trigger: Block | None, sampling: Sampling
) -> tuple[PlantProof, HybridLoop | None]:
    """The record with its matrices, and the loop for the program; None if the outcome is clear."""
    unstable = PlantProof(
        plant=case.name, status="not decided", reason=_NEEDS_RESETS if case.resets else _NOT_STABLE
    )
    pade = None
    try:
        # A model that only stands for the plant could be stable where the true loop is not.
        if sampling.is_assumed or not isinstance(case.plant, Block):
            if not is_stable(case):
                return unstable, None
            require_rolling_off(case)
        if sampling.is_assumed:
            loop, pade = continuous_matrices(case.with_trigger(trigger))
        else:
            loop = sampled_matrices(case, trigger, sampling)
    except SynthError as error:
        reason = f"Its matrices cannot be formed: {str(error).rstrip('.')}."
        return PlantProof(plant=case.name, reason=reason), None
    found = {**_matrices_of(loop), "pade": pade, "model": fitted_model_of(case)}
    if not _decays(loop):
        return replace(unstable, **found), None
    return PlantProof(plant=case.name, **found), loop


def _solved(proof: PlantProof, loop: HybridLoop | None) -> PlantProof:
    if loop is None:
        return proof
    if (found := lyapunov_function(loop)) is None:
        return replace(proof, status="not decided", reason=_NO_FUNCTION)
    proof = replace(proof, **_matrices_of(found.loop))
    return replace(proof, status="proved", P=found.P, a=found.a, b=found.b, margin=found.margin)


def _matrices_of(loop: HybridLoop) -> dict[str, Any]:
    return {name: getattr(loop, name) for name in ("A0", "A1", "dwell", "M", "states", "scale")}


def _decays(loop: HybridLoop) -> bool:
    poles = np.linalg.eigvals(loop.A0)
    if loop.method == "sampled":
        return bool(np.all(abs(poles) < 1 - _UNDAMPED))
    return bool(np.all(poles.real < -_UNDAMPED * abs(poles).max()))
