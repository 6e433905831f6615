"""The attempt to prove the loop around each plant stable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from synth.arrays import Floats
from synth.errors import SynthError
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.stability import is_stable, require_stable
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
_CANNOT_BE_FORMED = "Its matrices cannot be formed: {}."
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
        How many times its rounding error the worst eigenvalue lies on the right side of zero.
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
    # Set while the program is still to be solved.
    _pending: HybridLoop | None = None

    @property
    def proved(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        return f"<The loop with {self.plant}: {self.status}, {len(self.states)} states>"


def method_for(sampling: Sampling) -> Method:
    return "continuous" if sampling.is_assumed else "sampled"


def set_up(case: Case, trigger: Block | None, sampling: Sampling) -> PlantProof:
    """The matrices of `case` with this C_s, and the outcome if it is clear without the program."""
    unstable = PlantProof(
        plant=case.name, status="not decided", reason=_NEEDS_RESETS if case.resets else _NOT_STABLE
    )
    pade = None
    try:
        # A model that only stands for the plant could be stable where the true loop is not.
        if sampling.is_assumed or not isinstance(case.plant, Block):
            if not is_stable(case):
                return unstable
            require_stable(case)
        if sampling.is_assumed:
            loop, pade = continuous_matrices(case.with_trigger(trigger))
        else:
            loop = sampled_matrices(case, trigger, sampling)
    except SynthError as error:
        return PlantProof(plant=case.name, reason=_CANNOT_BE_FORMED.format(str(error).rstrip(".")))
    found = {**_matrices_of(loop), "pade": pade, "model": fitted_model_of(case)}
    if not _decays(loop):
        return replace(unstable, **found)
    return PlantProof(plant=case.name, **found, _pending=loop)


def sizes_to_solve(proofs: Sequence[PlantProof]) -> list[int]:
    """The number of states in each program that is still to be solved."""
    return [len(each.states) for each in proofs if each._pending]


def solved(proofs: Sequence[PlantProof]) -> list[PlantProof]:
    return parallel_step(_solved, proofs, "Proving stability")


def left_untried(proofs: Sequence[PlantProof], reason: str) -> list[PlantProof]:
    return [
        replace(each, reason=reason, _pending=None) if each._pending else each for each in proofs
    ]


def weakest(proofs: Sequence[PlantProof]) -> PlantProof:
    """The first of those that are furthest from a proof. Its status is that of them all."""
    return min(proofs, key=lambda each: ["not decided", "not tried", "proved"].index(each.status))


def _solved(proof: PlantProof) -> PlantProof:
    if proof._pending is None:
        return proof
    found, proof = lyapunov_function(proof._pending), replace(proof, _pending=None)
    if found is None:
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
